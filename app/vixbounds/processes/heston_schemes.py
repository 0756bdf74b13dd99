"""The Heston family has two schemes. The state is (x, V), with x = log(S / spot).

`Euler` is the paper's, and serves `guo_loeper` and `nested`. `SecondOrder` serves `adaptive`.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from vixbounds.arrays import Array
from vixbounds.engine.dynamics import Arrivals, Dynamics, Features, Move, State, Step, Traits
from vixbounds.grids.diffusion import Leverage, Slice
from vixbounds.processes.jumps import NO_JUMPS, Jumps
from vixbounds.processes.leverage import PowerLaw, log_return
from vixbounds.processes.square_root import Shock, SquareRoot, chi_square_steps


@dataclass(frozen=True)
class HestonProcess(Dynamics):
    """Here σ² = V L(t, S)², held between `floor` and `cap`, where V is a square-root process with jumps."""

    v0: float
    root: SquareRoot
    rho: float
    jumps: Jumps | None
    leverage: Leverage
    drift: float = 0.0
    floor: float = 0.0
    cap: float = math.inf
    order: float = 1.75
    cost: float = 1.0

    @property
    def traits(self) -> Traits:
        jumps = self.jumps or NO_JUMPS
        return Traits(
            factors=2,
            jump_rate=jumps.intensity if self.jumps else None,
            least_variance=self.floor + self.jump_variance,
            greatest_variance=self.cap + self.jump_variance,
            pace=self.root.kappa + min(self.root.eta**2 / self.typical_variance, 40) + 1,
            order=self.order,
            cost=self.cost + 0.4 * (self.jumps is not None) + jumps.intensity / 5,
        )

    @property
    def jump_variance(self) -> float:
        return self.jumps.log_contract_variance if self.jumps else 0.0

    @property
    def log_drift(self) -> float:
        return self.drift - (self.jumps.compensator if self.jumps else 0.0)

    @property
    def compensated(self) -> SquareRoot:
        """Return a process without jumps whose mean is that of V."""
        jumps = self.jumps or NO_JUMPS
        return self.root._replace(inflow=self.root.inflow + jumps.intensity * jumps.variance_mean)

    @property
    def typical_variance(self) -> float:
        level, slope = self.compensated.average(1.0)
        return max(level + slope * self.v0, 1e-4)

    def start(self) -> tuple[float, float]:
        return 0.0, self.v0

    def variance(self, time: float, state: State) -> Array:
        x, v = state
        return self.clipped(self.leverage(time, time).squared(x) * v) + self.jump_variance

    def clipped(self, variance: Array) -> Array:
        return variance.clip(self.floor, self.cap)

    def jumped(self, state: State, arrivals: Arrivals | None, chosen: Array | slice = slice(None)) -> State:
        """Return the state after the chosen arrivals."""
        if self.jumps is None or arrivals is None:
            return state
        paths, (x, v) = arrivals.paths[chosen], (array.copy() for array in state)
        variance_jumps, log_jumps = self.jumps.sizes(arrivals.marks[:, chosen])
        np.add.at(x, paths, log_jumps.astype(x.dtype))
        np.add.at(v, paths, variance_jumps.astype(v.dtype))
        return x, v

    def jump_martingales(self, arrivals: Arrivals | None, length: float, like: Array) -> list[Array]:
        """Return the sums of J, Y, J·Y and Y² over a step's arrivals, each less its mean."""
        if self.jumps is None:
            return []
        mean_j, mean_y = self.jumps.variance_mean, self.jumps.log_mean
        coupled = self.jumps.coupling * mean_j
        means = (mean_j, mean_y, mean_j * (mean_y + coupled), mean_y**2 + coupled**2 + self.jumps.stdev**2)
        sums = [np.full_like(like, -self.jumps.intensity * length * mean) for mean in means]
        if arrivals is not None:
            j, y = self.jumps.sizes(arrivals.marks)
            for total, sizes in zip(sums, (j, y, j * y, y * y), strict=True):
                np.add.at(total, arrivals.paths, sizes.astype(like.dtype))
        return sums


class Euler(HestonProcess):
    def advance(self, state: State, step: Step) -> State:
        return self._step(state, step)[0]

    def realise(self, state: State, step: Step) -> tuple[State, Array]:
        """Realised variance is summed at the left points."""
        after, variance, _ = self._step(state, step)
        return after, variance + self.jump_variance

    def features(self, time: float, horizon: float, state: State) -> Features:
        return Features([np.ones_like(state[0])], self._coordinates(state))

    def hedged_advance(self, state: State, step: Step, remaining: float) -> Move:
        """The delta and vega hedges are σ ΔW^S and ΔW^V."""
        after, variance, index_shock = self._step(state, step)
        gains = [index_shock, step.shocks[0], *self.jump_martingales(step.arrivals, step.length, variance)[:2]]
        return Move(after, variance + self.jump_variance, self._coordinates(state), gains)

    def _coordinates(self, state: State) -> list[Array]:
        """Measure log S and √V from their starting values."""
        x, v = state
        return [x, np.sqrt(v.clip(0, np.inf)) - math.sqrt(self.v0)]

    def _step(self, state: State, step: Step) -> tuple[State, Array, Array]:
        (x, v), dt, (inflow, kappa, eta) = state, step.length, self.root
        positive = v.clip(0, np.inf)
        variance = self.clipped(self.leverage(step.time, step.time).squared(x) * positive)
        shock = self.rho * math.sqrt(dt) * step.shocks[0]
        shock += math.sqrt((1 - self.rho**2) * dt) * step.shocks[1]
        shock *= np.sqrt(variance)
        x = x + shock
        x -= dt / 2 * variance
        if self.log_drift:
            x += self.log_drift * dt
        change = np.sqrt(positive)
        change *= step.shocks[0]
        change *= eta * math.sqrt(dt)
        change += inflow * dt
        positive *= kappa * dt
        change -= positive
        change += v
        return self.jumped((x, change), step.arrivals), variance, shock


class _Diffused(NamedTuple):
    """A step, with the parts of it that the hedge is built from."""

    state: State
    v_shock: Shock
    along: Array
    """The index shock is along · xi + across · (the second normal)."""
    across: Array
    shock: Array


class _Outlook(NamedTuple):
    """The average variance ahead, from V on its mean path and S a typical move up or down."""

    mean_v: Array
    guess: Array
    response: Array
    """The guess moves by this for a proportional change in the unclipped variance. It fades at the floor and cap."""
    tilt: Array
    bend: Array
    """The first and second differences in x, over `reach`."""
    reach: Array
    coordinates: list[Array]


class SecondOrder(HestonProcess):
    def advance(self, state: State, step: Step) -> State:
        return self._diffuse(state, step, self.leverage(step.time, step.time + step.length)).state

    def features(self, time: float, horizon: float, state: State) -> Features:
        view = self._outlook(time, horizon, state)
        levels = [view.guess + self.jump_variance, view.bend, view.tilt]
        return Features(levels, view.coordinates)

    def hedged_advance(self, state: State, step: Step, remaining: float) -> Move:
        leverage = self.leverage(step.time, step.time + step.length)
        after, v_shock, along, across, shock = self._diffuse(state, step, leverage)
        deviation, xi = v_shock.deviation, v_shock.xi
        xi_square = chi_square_steps(self.root.freedom).mean_square(v_shock)
        # These weights on the two ends are exact for the mean of V, however fast it reverts.
        x = self.root.kappa * step.length
        late = -1 / math.expm1(-x) - 1 / x if x > 1e-4 else 0.5
        average = (1 - late) * self.clipped(leverage.squared(state[0]) * state[1])
        average += late * self.clipped(leverage.squared(after[0]) * after[1])

        view = self._outlook(step.time + step.length / 2, remaining, state)
        vega = remaining * self.root.average(remaining)[1] * view.response / view.mean_v
        delta = remaining * view.tilt / view.reach
        gamma = remaining * view.bend / (view.reach * view.reach)
        vanna = delta / view.mean_v
        gains = [vega * deviation * xi, delta * shock]
        convexities = [
            vanna * deviation * (xi * shock - along * xi_square),
            gamma * (shock * shock - along * along * xi_square - across * across),
            gamma * shock,
            vega * deviation * deviation / (view.mean_v + deviation) * (xi * xi - xi_square),
        ]
        if jumps := self.jump_martingales(step.arrivals, step.length, average):
            gains += [vega * jumps[0], delta * jumps[1]]
            convexities += [vanna * jumps[2], gamma * jumps[3]]
        return Move(after, average + self.jump_variance, view.coordinates, gains, convexities)

    def _diffuse(self, state: State, step: Step, leverage: Slice) -> _Diffused:
        dt, arrivals = step.length, step.arrivals
        early = np.zeros(0, bool) if arrivals is None else arrivals.times < step.time + dt / 2
        x, v = self.jumped(state, arrivals, early)
        if self.log_drift:
            x = x + self.log_drift * dt / 2
        mean, variance = self.root.moments(v, dt)
        v_shock = chi_square_steps(self.root.freedom).draw(mean, variance, step.shocks[0])
        v_next = np.abs(mean + v_shock.deviation * v_shock.xi)  # Only rounding can make it negative.
        if self.root.freedom < 1 and isinstance(leverage, PowerLaw) and leverage.elasticity:
            # V is often tiny, and this leverage has no limit.
            v_next = self.root.exact_near_zero(v, v_next, dt, step.shocks[0])

        squared, elasticity = leverage.with_elasticity(x)
        half = 0.5 * squared
        unclipped = half * (v + v_next)
        expected, realised = self.clipped(half * (v + mean)), self.clipped(unclipped)
        along = self.rho * math.sqrt(dt) * np.sqrt(expected)
        across = math.sqrt((1 - self.rho**2) * dt) * np.sqrt(realised)
        shock = along * v_shock.xi + across * step.shocks[1]
        x = x + log_return(shock, dt * realised, (unclipped == realised).astype(x.dtype) * elasticity)
        if self.log_drift:
            x += self.log_drift * dt / 2
        return _Diffused(self.jumped((x, v_next), arrivals, ~early), v_shock, along, across, shock)

    def _outlook(self, time: float, horizon: float, state: State) -> _Outlook:
        """Guess the average of σ² = L(x)² V up to the horizon, and how it responds to the state.

        V's mean is exact. L² is averaged over x and x ± reach, with reach = σ √(horizon / 2). The floor and the cap
        enter as raw · max(1, floor / raw) / max(1, raw / cap), with each max smoothed. The guess only shapes regressors
        and hedges, so its error can widen the bounds but never break them.
        """
        (x, v), leverage = state, self.leverage(time, time + horizon)
        level, slope = self.compensated.average(horizon)
        mean_v = slope * v + (level + 1e-8)

        def unclipped(at: Array) -> Array:
            return (leverage.squared(at) * mean_v).clip(1e-10, 100 * self.cap)

        middle = unclipped(x)
        reach = np.sqrt(horizon / 2 * self.clipped(middle) + 1e-5)
        up, down = unclipped(x + reach), unclipped(x - reach)
        raw = (up + middle + down) * (1 / 3)
        tilt = (up - down) / raw

        # The floor and the cap are felt from as far as the variance may wander.
        blur = (horizon / 3 * self.root.eta**2 / mean_v + tilt * tilt / 6).clip(1e-4, 2)
        lift, floored = _softened(self.floor / raw, blur)
        squeeze, capped = _softened(raw * (1 / self.cap), blur)
        guess = raw * lift / squeeze
        response = guess * (1 - floored) * (1 - capped)
        vol, typical = np.sqrt(guess), self.typical_variance
        coordinates = [vol / (vol + 4 * math.sqrt(typical)) - 0.2, v / (v + typical) - 0.5, floored - capped]
        return _Outlook(mean_v, guess, response, response * tilt, response * (1 - middle / raw), reach, coordinates)


def _softened(ratio: Array, blur: Array) -> tuple[Array, Array]:
    """Smooth max(1, ratio), and the step where the ratio passes 1, over a relative variance of `blur`."""
    excess = ratio - 1
    root = np.sqrt(excess * excess + blur * ratio)
    return 1 + 0.5 * (excess + root), 0.5 + 0.5 * excess / root
