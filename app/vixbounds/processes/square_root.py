"""The square-root process dV = (inflow − kappa V) dt + eta √V dW: its moments and its exact law."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr

from vixbounds.engine.dynamics import Array
from vixbounds.engine.splines import increasing_spline
from vixbounds.processes.chi_square import root_quantiles

_SMALL_BALL = 1e-3  # the relative error allowed to the power law near zero


def decayed_time(rate: float, time: float) -> float:
    """∫₀ᵗ e^(−rate·s) ds, also when the rate is tiny or zero."""
    return -math.expm1(-rate * time) / rate if abs(rate * time) > 1e-12 else time


class SquareRoot(NamedTuple):
    inflow: float
    kappa: float
    eta: float

    def moments(self, v: Array, time: float) -> tuple[Array, Array]:
        """The mean and the variance of V after `time`."""
        held = decayed_time(self.kappa, time)
        mean = v + (self.inflow * held - self.kappa * held * v)
        scale = self.eta**2 * held
        return mean, scale * math.exp(-self.kappa * time) * v + scale * self.inflow * held / 2

    def average(self, time: float) -> tuple[float, float]:
        """(a, b) such that the mean of V over the next `time` is a + b V."""
        x = self.kappa * time
        lag = (x + math.expm1(-x)) / x**2 if x > 1e-4 else 0.5 - x / 6
        return self.inflow * time * lag, 1 - x * lag

    @property
    def freedom(self) -> float:
        """V after any time is a scaled non-central chi-square with these degrees of freedom."""
        return 4 * self.inflow / max(self.eta**2, 1e-24)

    def exact_near_zero(self, v: Array, moved: Array, time: float, normals: Array) -> Array:
        """A tabulated step from `v` to `moved` rounds a tiny V, which a vast leverage would show. Its law there is

        P(V < 2 · scale · y) = e^(−centre / 2) y^a / Γ(a + 1), for a chi-square of 2a degrees of freedom.
        """
        a, scale = self.freedom / 2, self.eta**2 * decayed_time(self.kappa, time) / 4
        if not (0 < a < 1 and scale > 0):
            return moved
        small = np.flatnonzero(moved < 100 * _SMALL_BALL * scale)
        centre = v[small].astype(np.float64) * math.exp(-self.kappa * time) / scale
        log_y = (log_ndtr(normals[small]) + centre / 2 + math.lgamma(a + 1)) / a
        tiny = log_y + np.log1p(centre / a) < math.log(_SMALL_BALL)
        mended = moved.copy()
        mended[small[tiny]] = 2 * scale * np.exp(log_y[tiny])
        return mended

    def quantiles(self, start: float, time: float) -> Callable[[Array], Array]:
        """The increasing map from a standard normal to V after `time`."""
        held = decayed_time(self.kappa, time)
        scale, fresh, kept = self.eta**2 * held / 4, self.inflow * held, start * math.exp(-self.kappa * time)
        if scale <= 1e-20 * (fresh + kept) or fresh + kept <= 1e-12 * scale:
            return lambda normals: np.full(normals.shape, fresh + kept)
        curve = increasing_spline(*root_quantiles(fresh / scale, kept / scale, nodes=600))
        return lambda normals: scale * curve(normals.astype(np.float64).clip(*curve.knots[[0, -1]])) ** 2
