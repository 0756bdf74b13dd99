"""Two Ornstein-Uhlenbeck factors, dX_i = −k_i X_i dt + dW_i from 0. Their law is known exactly."""

import math
from typing import NamedTuple

import numpy as np

from vixbounds.engine.dynamics import Array, State
from vixbounds.processes.square_root import decayed_time


class GaussianFactors(NamedTuple):
    rates: tuple[float, float]
    correlation: float
    """Of the two Brownian motions. At 1 they are the same, and the factors differ only by their rates."""

    def decay(self, lags: Array) -> Array:
        """What is expected to remain of each factor after each lag. Shape (lags, 2)."""
        remains: Array = np.exp(-np.outer(lags, self.rates))
        return remains

    def covariance(self, time: float) -> Array:
        """What the factors gain over this time."""
        k1, k2 = self.rates
        shared = self.correlation * decayed_time(k1 + k2, time)
        return np.array([[decayed_time(2 * k1, time), shared], [shared, decayed_time(2 * k2, time)]])

    def cholesky(self, time: float) -> Array:
        """The lower triangular root of `covariance`, which may be singular."""
        (first, cross), (_, second) = self.covariance(time).tolist()
        root = math.sqrt(first)
        shared = cross / (root or 1.0)
        return np.array([[root, 0], [shared, math.sqrt(max(second - shared**2, 0))]])

    def advance(self, state: State, length: float, shocks: Array) -> State:
        """The exact step, from two independent standard normals for each path."""
        noise = self.cholesky(length).astype(shocks.dtype) @ shocks
        return tuple(math.exp(-k * length) * x + dx for k, x, dx in zip(self.rates, state, noise, strict=True))
