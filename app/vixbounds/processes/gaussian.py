"""Ornstein-Uhlenbeck factors follow dX = −k X dt + dW from 0. They step exactly, and have a form on a grid."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from vixbounds.arrays import Array
from vixbounds.engine.dynamics import State, Step
from vixbounds.grids.diffusion import TAIL, Diffusion
from vixbounds.grids.mesh import Point, stretched
from vixbounds.processes.square_root import decayed_time

_CORE = 3.0  # Within this many standard deviations, the nodes are about evenly spaced.


class GaussianFactors(NamedTuple):
    rates: tuple[float, float]
    correlation: float
    """The correlation of the two Brownian motions. At 1, the factors differ only by their rates."""

    def decay(self, lags: Array) -> Array:
        """Return what is expected to remain of each factor after each lag, in the shape (lags, 2)."""
        return np.exp(-np.outer(lags, self.rates))

    def covariance(self, time: float) -> Array:
        """Return the covariance that the factors gain over this time."""
        k1, k2 = self.rates
        shared = self.correlation * decayed_time(k1 + k2, time)
        return np.array([[decayed_time(2 * k1, time), shared], [shared, decayed_time(2 * k2, time)]])

    def cholesky(self, time: float) -> Array:
        """Return the lower triangular root of `covariance`, which may be singular."""
        (first, cross), (_, second) = self.covariance(time).tolist()
        root = math.sqrt(first)
        shared = cross / (root or 1.0)
        return np.array([[root, 0], [shared, math.sqrt(max(second - shared**2, 0))]])

    def advance(self, state: State, length: float, shocks: Array) -> State:
        """Take the exact step, from two independent standard normals for each path."""
        noise = self.cholesky(length).astype(shocks.dtype) @ shocks
        return tuple(math.exp(-k * length) * x + dx for k, x, dx in zip(self.rates, state, noise, strict=True))


@dataclass(frozen=True)
class OrnsteinUhlenbeck:
    """The factor dy = −rate · y dt + noise · dW."""

    rate: float
    correlation: float
    loading: float
    """The greatest slope of log V in y. Prices weigh y as if its mean were raised by loading · Var(y) / 2."""
    noise: float = 1.0
    start: float = 0.0

    def drift(self, time: float, y: Array) -> Array:
        return -self.rate * y

    def volatility(self, time: float, y: Array) -> Array:
        return np.full_like(y, self.noise)

    def nodes(self, horizon: float, count: int) -> Array:
        deviation = self.noise * math.sqrt(decayed_time(2 * self.rate, horizon))
        low, high = 1 - TAIL, TAIL - 1 + min(self.loading * deviation / 2, 2)
        return deviation * stretched(low, high, _CORE, count)


@dataclass(frozen=True, kw_only=True)
class GaussianDiffusion(Diffusion):
    """The scheme's state is (x, X₁, X₂). A factor that does not move V is left off the grid, and held at 0."""

    places: tuple[int, ...]
    """The positions of the grid's factors among the scheme's two."""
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
