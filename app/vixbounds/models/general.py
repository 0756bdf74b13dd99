"""The general model of Guo and Loeper's Section 2 is built from a Python user's own functions."""

import math
import re
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from pydantic import Field, model_validator

from vixbounds.arrays import Array
from vixbounds.engine.dynamics import Features, State, Step, Traits, saturate
from vixbounds.models.base import MarkovModel
from vixbounds.models.user_code import UserFunction
from vixbounds.processes.leverage import log_return
from vixbounds.processes.square_root import chi_square_steps
from vixbounds.schema import number, rejection

_BUMP = 0.01  # This relative bump measures the slopes of sigma and a.
_PARAMETERS = {"sigma": "t, s, v", "a": "t, v", "b": "t, v", "rho": "t, s, v", "mu": "t, s"}


class GeneralModel(MarkovModel):
    """dS = mu(t, S) S dt + sigma(t, S, V) S dW^S and dV = a(t, V) dt + b(t, V) dW^V, correlated rho(t, S, V).

    Each function takes a time and arrays with one entry for each path, and returns an array or a number. For jumps,
    or a second factor of volatility, subclass `MarkovModel` instead.
    """

    spot: float = number("Today's index level S.", gt=0)
    v0: float = number("Today's V.")
    sigma: Callable[[float, Array, Array], Array | float]
    a: Callable[[float, Array], Array | float]
    b: Callable[[float, Array], Array | float]
    rho: Callable[[float, Array, Array], Array | float] = lambda t, s, v: 0.0
    mu: Callable[[float, Array], Array | float] = lambda t, s: 0.0
    nonnegative: bool = Field(True, description="Keep V at or above zero. False suits a Gaussian factor.")
    pace: float | None = number(
        "One over the shortest time, in years, on which the functions change. It sets the first steps tried.",
        None,
        gt=0,
    )

    @model_validator(mode="wrap")
    @classmethod
    def _has_no_jumps(cls, fields: Any, validate: Callable[[Any], Any]) -> Any:
        for name in fields if isinstance(fields, Mapping) else ():
            if re.search("jump|intensity|factors", str(name)):
                raise rejection((name, "GeneralModel has one factor and no jumps: subclass vixbounds.MarkovModel"))
        return validate(fields)

    @property
    def has_one_factor(self) -> bool:
        return True

    @property
    def traits(self) -> Traits:
        reversion = abs(float(self._linearised(0.0, np.array([self.v0]))[1][0]))
        return Traits(factors=2, pace=self.pace or 4 + reversion, order=1.5, cost=2.5)

    def start(self) -> tuple[float, float]:
        return 0.0, self.v0

    def variance(self, time: float, state: State) -> Array:
        return self._value("sigma", time, self._index(state[0]), state[1]) ** 2

    def advance(self, state: State, step: Step) -> State:
        """Take the second-order Heston step, with moments and slopes read from the functions."""
        (x, v), dt, time = state, step.length, step.time + step.length / 2
        push, slope = self._linearised(time, v)
        halfway, mean = (self._kept(v + push * _grown(slope, span)) for span in (dt / 2, dt))
        noise = self._value("b", time, halfway)
        deviation = np.abs(noise) * np.sqrt(_grown(2 * slope, dt))
        xi = step.shocks[0]
        if self.nonnegative:
            deviation, xi, *_ = chi_square_steps(self._freedom(time)).draw(mean, deviation * deviation, xi)
        v_next = self._kept(mean + deviation * xi)

        drift = dt / 2 * self._value("mu", time, self._index(x))
        x = x + drift
        expected = self.variance(time, (x, halfway))
        elasticity = np.log((self.variance(time, (x + _BUMP, halfway)) + 1e-20) / (expected + 1e-20)) / (2 * _BUMP)
        realised = (self.variance(time, (x, v)) + self.variance(time, (x, v_next))) / 2
        rho = self._correlation(time, self._index(x), halfway) * np.sign(noise)
        shock = rho * np.sqrt(dt * expected) * xi + np.sqrt((1 - rho * rho) * dt * realised) * step.shocks[1]
        return x + drift + log_return(shock, dt * realised, elasticity).astype(x.dtype), v_next

    def features(self, time: float, horizon: float, state: State) -> Features:
        x, v = state
        push, slope = self._linearised(time, v)
        ahead = self._kept(v + push * _grown(np.minimum(slope, 0), horizon / 2))
        guess = self.variance(time + horizon / 2, (x, ahead)) + 1e-8
        vol = np.sqrt(guess)
        coordinates = [vol / (vol + 1) - 0.2, saturate((v - self.v0) / (2 * abs(self.v0) or 1.0)), saturate(x)]
        return Features([guess, vol], coordinates)

    def _freedom(self, time: float) -> float:
        """Return the degrees of freedom of a square-root process at least as noisy as V, which only shape a step."""
        levels = np.geomspace(1e-6, 10, 8) * max(self.v0, 1)
        noise = np.max(self._function("b")(time, levels) ** 2 / levels)
        freedom = 4 * float(np.min(self._function("a")(time, np.zeros(1)))) / max(float(noise), 1e-12)
        return float(2 ** (math.floor(16 * math.log2(freedom) - 0.1) / 16)) if freedom > 0 else 0.0

    def _index(self, x: Array) -> Array:
        return self.spot * np.exp(x.clip(-60, 60))

    def _linearised(self, time: float, v: Array) -> tuple[Array, Array]:
        """Return the drift of V and its slope. Following that line exactly is stable however fast V reverts."""
        bump = _BUMP * (np.abs(v) + _BUMP)
        push = self._value("a", time, v)
        return push, (self._value("a", time, v + bump) - push) / bump

    def _kept(self, v: Array) -> Array:
        return v.clip(0, np.inf) if self.nonnegative else v

    def _function(self, name: str) -> UserFunction:
        return UserFunction(f"model.{name}", _PARAMETERS[name], getattr(self, name))

    def _value(self, name: str, time: float, *arrays: Array) -> Array:
        function = self._function(name)
        return function.refuse_nan(function(time, *arrays).astype(arrays[-1].dtype, copy=False), time, *arrays)

    def _correlation(self, time: float, index: Array, v: Array) -> Array:
        rho = self._value("rho", time, index, v)
        if abs(worst := rho[np.abs(rho).argmax()]) > 1:
            raise self._function("rho").fault(f"returned {worst:g}: a correlation is from -1 to 1, so -70% is -0.7")
        return rho


def _grown(rate: Array, time: float) -> Array:
    """Return ∫₀ᵗ e^(rate·s) ds."""
    x = rate * time
    return time * np.divide(np.expm1(x), x, out=np.ones_like(x), where=x != 0)
