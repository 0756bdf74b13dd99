"""The four-factor path-dependent volatility model of Guyon and Lekeufack."""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Annotated, Literal, NamedTuple, TypeVar

import numpy as np
from pydantic import Field
from scipy.sparse import coo_array

from vixbounds.arrays import Array
from vixbounds.engine.dynamics import Features, Move, State, Step, Traits, saturate
from vixbounds.models.base import MarkovModel
from vixbounds.processes.square_root import decayed_time
from vixbounds.schema import Lenient, number
from vixbounds.schema.fields import Variance, share

_SHAPE = (192, 32)
_STEPS = 256

_NODES, _MASSES = np.polynomial.hermite_e.hermegauss(4)
_HERMITE_PROJECTION = (np.polynomial.hermite_e.hermevander(_NODES, 3) / [1, 1, 2, 6]).T[1:] * _MASSES / _MASSES.sum()

_REACH = math.sqrt(0.5)  # Halfway through a step, a path has gone this many of the step's standard deviations.
_Term = TypeVar("_Term", float, Array)
_Rate = Annotated[float, Field(ge=0, le=500), Lenient]
_Trend = Annotated[float, Field(ge=-20, le=20), Lenient]


class Lattice:
    """The state is (a trend of either sign, a positive variance). Nodes crowd within each one's `scale`."""

    def __init__(
        self,
        advance: Callable[[State, Step], State],
        variance: Callable[[State], Array],
        scales: tuple[float, float],
        horizon: float,
    ) -> None:
        self._scales, self._step = scales, horizon / _STEPS
        across, up = (np.indices(_SHAPE).reshape(2, -1) + 0.5) / np.array(_SHAPE)[:, None]
        signed = 2 * across - 1
        nodes = (scales[0] * signed / (1 - np.abs(signed)), scales[1] * (up / (1 - up)) ** 2)
        size = len(across)
        rows, columns, weights = [], [], []
        shocks, masses = np.polynomial.hermite_e.hermegauss(5)
        for shock, mass in zip(shocks, masses / masses.sum(), strict=True):
            cell, x, y = self._locate(*advance(nodes, Step(0.0, self._step, np.full((1, size), shock))))
            rows += [np.arange(size)] * 4
            columns += [cell, cell + 1, cell + _SHAPE[1], cell + _SHAPE[1] + 1]
            weights += [mass * a * b for a in (1 - x, x) for b in (1 - y, y)]
        entries = (np.concatenate(weights), (np.concatenate(rows), np.concatenate(columns)))
        transition = coo_array(entries, (size, size)).tocsr()

        self._instant = variance(nodes).astype(np.float32)
        half = self._step / 2 * variance(nodes)
        self._integrals = np.zeros((_STEPS + 1, size), np.float32)
        for step in range(_STEPS):
            self._integrals[step + 1] = half + transition @ (half + self._integrals[step])

    def integral(self, time: float, pause: float = 0.0) -> Callable[[Array, Array], Array]:
        """Return the map from the state to E∫σ² dt over `time`, plus the present σ² held for `pause`."""
        position = max(time, 0.0) / self._step
        below = min(int(position), _STEPS - 1)
        earlier, later = self._integrals[below : below + 2]
        values = earlier + (position - below) * (later - earlier) + pause * self._instant
        along_y = np.roll(values, -1) - values
        along_x, twist = (np.roll(table, -_SHAPE[1]) - table for table in (values, along_y))
        patches = np.stack([values, along_y, along_x, twist], axis=1)

        def at(trend: Array, variance: Array) -> Array:
            cell, x, y = self._locate(trend, variance)
            corner, by_y, by_x, by_both = np.moveaxis(patches.take(cell, axis=0, mode="clip"), -1, 0)
            return corner + y * by_y + x * (by_x + y * by_both)

        return at

    def _locate(self, trend: Array, variance: Array) -> tuple[Array, Array, Array]:
        """Return the cell that holds each state, and how far across it the state is."""
        vol = np.sqrt(variance / self._scales[1])
        x = (_SHAPE[0] / 2 * trend / (np.abs(trend) + self._scales[0]) + (_SHAPE[0] - 1) / 2).clip(0, _SHAPE[0] - 1.001)
        y = (_SHAPE[1] * vol / (vol + 1) - 0.5).clip(0, _SHAPE[1] - 1.001)
        i, j = np.floor(x), np.floor(y)
        return (i * _SHAPE[1] + j).astype(np.intp).clip(0, (_SHAPE[0] - 1) * _SHAPE[1] - 2), x - i, y - j


class _Return(NamedTuple):
    """∫σ dW over a step, as a cubic in its shock."""

    linear: Array
    quadratic: Array
    cubic: Array

    def at(self, z: Array) -> Array:
        return z * (self.linear + z * (self.quadratic + z * self.cubic)) - self.quadratic


class _Transition(NamedTuple):
    """A step, with the parts of it that the hedge is built from."""

    state: State
    variance: Array
    """The average over the step."""
    trend: Array
    vol: Array
    """R1 and σ just before the shock."""
    history: Array
    """R2 after the step, as predicted before the shock."""
    returns: _Return


class Pdv(MarkovModel):
    """Path-dependent volatility: σ = min(vol_cap, beta0 + beta1 R1 + beta2 √R2 + beta12 max(R1, 0)²).

    R1 and R2 are weighted averages of past returns and of their squares. Choose it to fit the index and VIX
    smiles together.
    """

    type: Literal["pdv"] = Field("pdv", description="The model.")
    beta0: float = number("Baseline volatility, as a decimal.", ge=0, le=1)
    beta1: float = number("Response of volatility to the trend R1; negative for equities.", ge=-1, le=1)
    beta2: float = number("Response of volatility to the historical volatility √R2.", ge=0, le=1)
    beta12: float = number("Response of volatility to the square of an upward trend.", 0.0, ge=0, le=2)
    theta1: float = share("Weight of the second of the pair `r1` in R1.")
    theta2: float = share("Weight of the second of the pair `r2` in R2.")
    lambda1: tuple[_Rate, _Rate] = Field(description="Speeds at which the two trends forget, per year.")
    lambda2: tuple[_Rate, _Rate] = Field(description="Speeds at which the two variances forget, per year.")
    r1: tuple[_Trend, _Trend] = Field(description="Today's two trends: annualised returns, as decimals.")
    r2: tuple[Variance, Variance] = Field(description="Today's two historical variances, as decimals.")
    vol_cap: float = number("Greatest volatility, as a decimal: 1.5 is 150%.", 1.5, ge=0.01, le=10)

    @property
    def traits(self) -> Traits:
        speed = _mix(self.lambda1, self.theta1)
        pace = speed + 8 * (self.beta1 * speed) ** 2 + _mix(self.lambda2, self.theta2)
        # A step takes 15.5 ns where a second-order Heston step takes 18.4.
        return Traits(pace=pace, order=2.0, cost=0.85, extrapolate=True)

    def start(self) -> tuple[float, ...]:
        return *self.r1, *self.r2

    def variance(self, time: float, state: State) -> Array:
        return self._vol(_mix(state[:2], self.theta1), self._base(_mix(state[2:], self.theta2))) ** 2

    def features(self, time: float, horizon: float, state: State) -> Features:
        """Return the expected variance of the two-factor twin, and its change as slow factors get their due."""
        integral = self._twin(horizon).integral(horizon)
        trend, history = _mix(state[:2], self.theta1), _mix(state[2:], self.theta2)
        slow_trend = _mix(state[:2], _lasting_weight(self.lambda1, self.theta1, horizon))
        slow_history = _mix(state[2:], _lasting_weight(self.lambda2, self.theta2, horizon))
        guess = integral(trend, history) / horizon + 1e-8
        changes = [integral(*pair) / horizon - guess for pair in ((slow_trend, history), (trend, slow_history))]
        return Features([guess, *changes], self._coordinates(state))

    def hedged_advance(self, state: State, step: Step, remaining: float) -> Move:
        """The twin's value after the step is a curved function of the shock: hedge its Hermite expansion."""
        z, dt = step.shocks[0], step.length
        integral = self._twin(remaining).integral(remaining - dt / 2, pause=dt / 2)
        after, average, trend, vol, history, returns = self._transition(state, step)
        speed = _mix(self.lambda1, self.theta1)
        trends = math.exp(-speed * dt / 2) * (trend + speed * returns.at(_NODES.astype(z.dtype)[:, None]))
        values = integral(trends, history)
        linear, quadratic, cubic = _HERMITE_PROJECTION.astype(z.dtype) @ values
        size = np.abs(vol) * np.sqrt(remaining * dt * np.abs(values[1]))
        square = z * z - 1
        convexities = [quadratic * square, cubic * z * (square - 2), math.sqrt(dt) * size * square]
        return Move(after, average, self._coordinates(state), [linear * z, size * z], convexities)

    def _twin(self, horizon: float) -> Lattice:
        return _twin_lattice(self, 2.0 ** max(math.ceil(math.log2(horizon)), -3))

    def _coordinates(self, state: State) -> list[Array]:
        base, spread = (
            self._base(_mix(state[2:], self.theta2)),
            (state[0] - state[1]) / (1 + np.abs(state[0]) + np.abs(state[1])),
        )
        return [saturate(0.5 * _mix(state[:2], self.theta1)), base / (base + 0.3) - 1 / 3, spread]

    def _base(self, history: Array) -> Array:
        """Return the volatility when there is no trend."""
        return self.beta0 + self.beta2 * np.sqrt(history)

    def _response(self, trend: Array) -> Array:
        """Return what the trend adds to the volatility."""
        return trend * (self.beta1 + self.beta12 * trend.clip(0, np.inf))

    def _vol(self, trend: Array, base: Array) -> Array:
        return self._capped(base + self._response(trend))

    def _capped(self, vol: Array) -> Array:
        return vol.clip(-np.inf, self.vol_cap)

    def advance(self, state: State, step: Step) -> State:
        return self._transition(state, step).state

    def realise(self, state: State, step: Step) -> tuple[State, Array]:
        return self._transition(state, step)[:2]

    def _transition(self, state: State, step: Step) -> _Transition:
        """Splitting gives weak order two: the trends decay, and the variances remember, on either side of the shock."""
        decays = [math.exp(-rate * step.length / 2) for rate in self.lambda1]
        uptakes = [-math.expm1(-rate * step.length) for rate in self.lambda2]
        trends = [decay * trend for decay, trend in zip(decays, state[:2], strict=True)]
        variances = [(1 - uptake) * variance for uptake, variance in zip(uptakes, state[2:], strict=True)]
        trend, base = _mix(trends, self.theta1), self._base(_mix(state[2:], self.theta2))
        response = self._response(trend)
        before = np.square(self._capped(base + response))
        history = _mix(variances, self.theta2) + _mix(uptakes, self.theta2) * before
        predicted = self._base(history)

        base = 0.5 * (base + predicted)
        vol = self._capped(base + response)
        returns = self._returns(trend, base, vol, step.length)
        change = returns.at(step.shocks[0])
        after = np.square(self._vol(trend + _mix(self.lambda1, self.theta1) * change, predicted))
        average = 0.5 * (before + after)
        trends = [decay * (old + rate * change) for decay, old, rate in zip(decays, trends, self.lambda1, strict=True)]
        variances = [old + uptake * average for old, uptake in zip(variances, uptakes, strict=True)]
        return _Transition((*trends, *variances), average, trend, vol, history, returns)

    def _returns(self, trend: Array, base: Array, vol: Array, dt: float) -> _Return:
        """Return √dt ((σ + c/4) z + s (z² − 1)/2 + (s²/σ + c)(z³ − 3z)/6), for σ's slope s and curvature c in z.

        Weak order two needs no cubic term. But σ can double within a day, and that term removes most of the
        error at steps that can be afforded.
        """
        root = math.sqrt(dt)
        reach = _mix(self.lambda1, self.theta1) * root * _REACH * vol
        up, down = self._vol(trend + reach, base), self._vol(trend - reach, base)
        slope, curvature = (up - down) * (0.5 / _REACH), (up + down - 2 * vol) * _REACH**-2
        square = slope * slope
        # s²/σ is damped, so that a long step or a vanishing σ stays finite.
        cubic = square * vol / (vol * vol + 0.1 * square + 1e-20) + curvature
        return _Return(root * (vol + 0.25 * curvature - 0.5 * cubic), root / 2 * slope, root / 6 * cubic)


def _mix(pair: Sequence[_Term], weight: float) -> _Term:
    return (1 - weight) * pair[0] + weight * pair[1]


def _lasting_weight(rates: tuple[float, float], weight: float, horizon: float) -> float:
    """Return the second factor's share of what a pair contributes over the first half of the horizon."""
    first, second = (decayed_time(rate, horizon / 2) for rate in rates)
    return weight * second / _mix((first, second), weight)


@functools.lru_cache(maxsize=4)
def _twin_lattice(model: Pdv, horizon: float) -> Lattice:
    """Solve the twin model whose two trends forget at one speed, as do its two variances."""
    speeds = _mix(model.lambda1, model.theta1), _mix(model.lambda2, model.theta2)
    twin = model.model_copy(update={"lambda1": (speeds[0],) * 2, "lambda2": (speeds[1],) * 2})

    def doubled(state: State) -> State:
        return state[0], state[0], state[1], state[1]

    return Lattice(
        lambda state, step: twin.advance(doubled(state), step)[1:3],
        lambda state: twin.variance(0.0, doubled(state)),
        (0.3 * math.sqrt(speeds[0] + 1), 0.05),
        horizon,
    )
