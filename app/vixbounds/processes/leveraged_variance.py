"""The index's variance is a forward variance times a leverage: σ² = ξ_t(t) L(t, S)², clipped.

The state is (log(S / spot), X_1, X_2). The factors step exactly and log S by an Itô-Taylor step, whose weak order
is one where the surface has kinks.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from vixbounds.arrays import Array
from vixbounds.engine.dynamics import Dynamics, Features, Move, State, Step, Traits, saturate
from vixbounds.grids.diffusion import Leverage
from vixbounds.processes.gaussian import GaussianFactors
from vixbounds.processes.leverage import log_return
from vixbounds.processes.square_root import decayed_time

_NUDGE = 0.05  # The driver moves by this much, to measure how the variance responds to it.


class FactorVariance(Protocol):
    """A forward variance that is a function of two Gaussian factors."""

    @property
    def factors(self) -> GaussianFactors: ...

    def exposures(self, lags: Array) -> Array:
        """Return the exposures of the variance's one driver to the two factors, at each lag."""

    def average(self, time: float, horizon: float, state: State) -> Array:
        """Return roughly the average of ξ_t(u) over the horizon."""

    def realise(self, state: State, step: Step) -> tuple[State, Array]:
        """Return the factors after the step, and the average of ξ_t(t) over it."""

    def variance(self, time: float, state: State) -> Array:
        """Return ξ_t(t)."""


class _Outlook(NamedTuple):
    """The average variance ahead, with the index a typical move up or down."""

    guess: Array
    slope: Array
    bend: Array
    """The first and second derivatives in log S."""
    coordinates: list[Array]


@dataclass(frozen=True)
class LeveragedVariance(Dynamics):
    forward: FactorVariance
    correlations: tuple[float, float]
    """The correlations of the index with the two factors."""
    leverage: Leverage
    floor: float
    cap: float
    pace: float

    @property
    def traits(self) -> Traits:
        return Traits(factors=3, least_variance=self.floor, greatest_variance=self.cap, pace=self.pace, cost=2.5)

    def start(self) -> tuple[float, float, float]:
        return 0.0, 0.0, 0.0

    def variance(self, time: float, state: State) -> Array:
        return self._clipped(self.leverage(time, time).squared(state[0]) * self.forward.variance(time, state[1:]))

    def advance(self, state: State, step: Step) -> State:
        return self._diffuse(state, step)[0]

    def realise(self, state: State, step: Step) -> tuple[State, Array]:
        return self._realised(state, step)[:2]

    def features(self, time: float, horizon: float, state: State) -> Features:
        view = self._outlook(time, horizon, state)
        spread = horizon / 2 * view.guess
        return Features([view.guess, view.bend * spread, view.slope * np.sqrt(spread)], view.coordinates)

    def hedged_advance(self, state: State, step: Step, remaining: float) -> Move:
        """Step with hedges, each a Hermite polynomial of a normal shock times something known before the step."""
        after, variance, deviation = self._realised(state, step)
        view = self._outlook(step.time + step.length / 2, remaining, state)
        index, driver = self._index_loadings(step.length), self._driver_loadings(step.length, remaining / 2)
        z, value = _combined(index, step.shocks), remaining * view.guess

        # The value ahead moves about lognormally, by `move`, whose variance is `spread`.
        by_index = (view.slope / view.guess * deviation).clip(-1, 1)
        by_driver = self._with_response(step.time, remaining, state[1:])[1]
        move = by_index * z + by_driver * _combined(driver, step.shocks)
        spread = by_index**2 + by_driver * (2 * by_index * float(index @ driver) + by_driver * float(driver @ driver))
        curved = (move * move - spread) / 2 + move * (move * move - 3 * spread) / 6
        gains = [value * (move + curved), *(math.sqrt(step.length) * value * step.shocks)]
        convexities = [value * curved, remaining * view.bend * deviation * deviation * (z * z - 1)]
        return Move(after, variance, view.coordinates, gains, convexities)

    def _realised(self, state: State, step: Step) -> tuple[State, Array, Array]:
        """Do as `_diffuse` does, but return σ² in place of ξ, with the leverage averaged over the step's ends."""
        after, forward, deviation = self._diffuse(state, step)
        leverage = self.leverage(step.time, step.time + step.length)
        ends = self.forward.variance(step.time, state[1:]), self.forward.variance(step.time + step.length, after[1:])
        late = (ends[1] + 1e-20) / (ends[0] + ends[1] + 2e-20)
        squared = (1 - late) * leverage.squared(state[0]) + late * leverage.squared(after[0])
        return after, self._clipped(squared * forward), deviation

    def _diffuse(self, state: State, step: Step) -> tuple[State, Array, Array]:
        """Return the state after the step, the average of ξ over it, and the deviation of log S expected before it.

        The index's shock is a, which is tied to the factors, plus an independent rest. While the factors' driver moves
        by b, √ξ moves by response · b / 2 of itself, so Milstein's scheme (Kloeden and Platen, section 10.3) gives

            ∫√ξ dW ≈ √(ξ dt) · (a + response / 4 · (a b − E[a b])).

        That term is the index's skew. It is scaled down by √(1 + excess · skew²) to keep the step's variance at ξ dt.
        """
        (x, *factors), dt = state, step.length
        moved, forward = self.forward.realise(tuple(factors), step._replace(shocks=step.shocks[:2]))
        mean, response = self._with_response(step.time, dt, tuple(factors))
        squared, elasticity = self.leverage(step.time, step.time + dt).with_elasticity(x)
        expected, realised = self._clipped(squared * mean), self._clipped(squared * forward)
        free = (realised > self.floor) & (realised < self.cap)

        index, driver = self._index_loadings(dt), self._driver_loadings(dt, 0.0)
        tied, shared = _combined(index[:2], step.shocks), float(index @ driver)
        skew = response / 4 * ((expected > self.floor) & (expected < self.cap))
        excess = float(driver @ driver) + shared**2 / max(float(index[:2] @ index[:2]), 1e-12)
        tied += skew * (tied * _combined(driver, step.shocks) - shared)
        shock = np.sqrt(dt * expected / (1 + excess * skew * skew)) * tied
        shock += float(index[2]) * np.sqrt(dt * realised) * step.shocks[2]
        return (x + log_return(shock, dt * realised, free * elasticity), *moved), forward, np.sqrt(dt * expected)

    def _with_response(self, time: float, horizon: float, factors: State) -> tuple[Array, Array]:
        """Return the average of ξ ahead, and the derivative of its log in the driver."""
        exposure = self.forward.exposures(np.zeros(1))[0]
        nudges = (_NUDGE * exposure / (exposure @ exposure)).tolist()
        nudged = tuple(factor + nudge for factor, nudge in zip(factors, nudges, strict=True))
        mean = self.forward.average(time, horizon, factors)
        return mean, np.log((self.forward.average(time, horizon, nudged) + 1e-20) / (mean + 1e-20)) / _NUDGE

    def _index_loadings(self, dt: float) -> Array:
        """Return the loadings of the index's standardised increment on three shocks, of which two move the factors."""
        factors, dt = self.forward.factors, max(dt, 1e-12)
        covariances = [rho * decayed_time(k, dt) for rho, k in zip(self.correlations, factors.rates, strict=True)]
        tied = np.linalg.lstsq(factors.cholesky(dt), covariances, rcond=1e-6)[0] / math.sqrt(dt)
        return np.append(tied, math.sqrt(max(1 - tied @ tied, 0)))

    def _driver_loadings(self, dt: float, lag: float) -> Array:
        """Return the loadings, on the three shocks, of the step's surprise in the variance's driver at this lag."""
        return np.append(self.forward.exposures(np.array([lag]))[0] @ self.forward.factors.cholesky(dt), 0.0)

    def _outlook(self, time: float, horizon: float, state: State) -> _Outlook:
        (x, first, second), leverage = state, self.leverage(time, time + horizon)
        forward = self.forward.average(time, horizon, (first, second))
        middle = self._clipped(leverage.squared(x) * forward)
        reach = np.sqrt(horizon / 2 * middle + 1e-5)
        up, down = (self._clipped(leverage.squared(x + move) * forward) for move in (reach, -reach))
        guess = (up + middle + down) * (1 / 3) + 1e-8
        typical = float(self.forward.average(0.0, time + horizon, (np.zeros(1), np.zeros(1)))[0]) + 1e-8
        growth = np.log(forward / typical + 1e-20)
        coordinates = [saturate(growth / 4), saturate(x / (3 * math.sqrt(typical * (time + horizon))))]
        coordinates.append(saturate(first - second))
        return _Outlook(guess, (up - down) / (2 * reach), (up - 2 * middle + down) / (reach * reach), coordinates)

    def _clipped(self, variance: Array) -> Array:
        return variance.clip(self.floor, self.cap)


def _combined(loadings: Array, shocks: Array) -> Array:
    return loadings.astype(shocks.dtype) @ shocks[: len(loadings)]
