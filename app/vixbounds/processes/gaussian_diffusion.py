"""A leveraged function of two Gaussian factors, on a grid."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from vixbounds.engine.dynamics import Array, State, Step
from vixbounds.processes.diffusion import TAIL, Diffusion, Point, stretched
from vixbounds.processes.square_root import decayed_time

_CORE = 3.0  # standard deviations within which nodes are about evenly spaced


@dataclass(frozen=True)
class OrnsteinUhlenbeck:
    """dy = −rate · y dt + dW."""

    rate: float
    correlation: float
    loading: float
    """Of log V on y, at most. Prices weigh y as if its mean were raised by loading · Var(y) / 2."""
    start: float = 0.0

    def drift(self, time: float, y: Array) -> Array:
        return -self.rate * y

    def volatility(self, time: float, y: Array) -> Array:
        return np.ones_like(y)

    def nodes(self, horizon: float, count: int) -> Array:
        deviation = math.sqrt(decayed_time(2 * self.rate, horizon))
        low, high = 1 - TAIL, TAIL - 1 + min(self.loading * deviation / 2, 2)
        return deviation * stretched(low, high, _CORE, count)


@dataclass(frozen=True, kw_only=True)
class GaussianDiffusion(Diffusion):
    """The scheme's state is (x, X₁, X₂). A factor that does not move V is left off the grid, and held at 0."""

    places: tuple[int, ...]
    """Of the grid's factors among the two."""
    spot_variance: Callable[[float, State], Array]

    def unlevered(self, time: float, factors: Sequence[Array]) -> Array:
        return self.spot_variance(time, self._both(factors, np.zeros(1)))

    def advance(self, point: Point, step: Step) -> Point:
        *factors, x = point
        x, *both = self.scheme.advance((x, *self._both(factors, np.zeros_like(x))), step)
        return [*(both[place] for place in self.places), x]

    def _both(self, factors: Sequence[Array], zero: Array) -> State:
        given = dict(zip(self.places, factors, strict=True))
        return given.get(0, zero), given.get(1, zero)
