"""A search sees each surface of `lsv_ou` through its log, which is a cubic spline in each period between expiries.

A period's knots are spread over the range that its variable has by then, so one set of penalties suits them all.
"""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy.interpolate import CubicSpline

from vixbounds.arrays import Array
from vixbounds.grids.diffusion import COINCIDENT
from vixbounds.grids.mesh import stretched
from vixbounds.models.lsv_ou import FactorSurface, deviation
from vixbounds.processes.leverage import MAX_LEVERAGE, MAX_TIMES, LeverageSurface, Rows

_FACTOR_KNOTS = np.array([-4, -2.6, -1.8, -1.1, -0.5, 0, 0.5, 1.1, 1.7, 2.3, 2.9, 3.6, 5.0])
"""Knots of log g, in standard deviations of Z."""
_LEVERAGE_KNOTS = np.array(
    [-3.8, -3, -2.4, -2, -1.65, -1.35, -1.05, -0.78, -0.52, -0.26, 0, 0.22, 0.44, 0.68, 0.95, 1.3, 1.8]
)
"""Knots of log L, in asinh(log S / (1.6 σ√T)): even near the money, and reaching 36 standard deviations down."""
_LEVERAGE_CORE = 1.6

_LEVELS, _SPOT_SPACING, _MOST_SPOTS = 81, 0.06, 400  # A returned surface is a table of the splines at these.
_LOG_SPOTS = (-8.0, 2.0)
_LEAST_TIME = 5 / 365  # Z has hardly moved before then, and knots that close would only fit noise.
_SHORTEST_PERIOD = 1e-4  # This is about an hour.
_DIGITS = 6


@dataclass(frozen=True)
class SplineSurface:
    """A surface that is constant in time up to each of `ends`. Its heights have a row of knots for each period."""

    ends: Array
    knots: Array
    scales: Array
    """The variable is divided by its period's scale before it meets the knots."""
    columns: Array
    """The surface is tabulated at these values of Z, or of log S."""
    is_leverage: bool

    @classmethod
    def of_factor(cls, ends: Sequence[float] | Array, kappa: float, least_time: float = _LEAST_TIME) -> Self:
        kept = _period_ends(ends)
        middles = (np.append(0, kept[:-1]) + kept) / 2
        scales = np.array([deviation(kappa, max(time, least_time)) for time in middles.tolist()])
        levels = stretched(-4.2 * scales[-1], 5.2 * scales[-1], 3 * scales[0], _LEVELS).round(_DIGITS + 2)
        return cls(kept, _FACTOR_KNOTS, scales, levels, is_leverage=False)

    @classmethod
    def of_leverage(cls, expiries: Sequence[float], deviations: Sequence[float]) -> Self:
        """`deviations` has σ√T at the money for each expiry."""
        ends = _period_ends(expiries)
        scales = _LEVERAGE_CORE * np.maximum.accumulate(np.interp(ends, expiries, deviations))
        low, high = np.clip(scales[-1] * np.sinh(_LEVERAGE_KNOTS[[0, -1]]), *_LOG_SPOTS).tolist()
        count = min(math.ceil(np.ptp(np.arcsinh(np.array([low, high]) / scales[0])) / _SPOT_SPACING), _MOST_SPOTS)
        return cls(ends, _LEVERAGE_KNOTS, scales, stretched(low, high, scales[0], count), is_leverage=True)

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.ends), len(self.knots)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def period(self, time: float) -> int:
        return int(np.searchsorted(self.ends[:-1], time))

    @functools.cached_property
    def bases(self) -> Array:
        """For each period, the matrix from its heights to its log values at the columns. It is flat past the knots."""
        standard = self.columns / self.scales[:, None]
        places = np.arcsinh(standard) if self.is_leverage else standard
        return _cardinal_splines(tuple(self.knots))(places.clip(self.knots[0], self.knots[-1]))

    def __getstate__(self) -> dict[str, Any]:
        """The bases are quicker to rebuild than to send."""
        return {name: value for name, value in vars(self).items() if name != "bases"}

    def values(self, heights: Array) -> Array:
        """Return the table, with a row for each period."""
        logs = (self.bases @ heights.reshape(*self.shape, 1))[..., 0]
        return np.exp(np.minimum(logs, math.log(0.99 * MAX_LEVERAGE)))

    def rows(self, values: Array) -> dict[str, Any]:
        """Return a surface's `times` and `values`, which spell each jump as a row just before it and one just after."""
        jumps = self.ends[:-1, None] + np.array([-0.2, 0.2]) * COINCIDENT
        times = [0.0, *jumps.ravel().round(9).tolist()]
        return {"times": tuple(times), "values": values.repeat(2, axis=0)[:-1]}

    def nearest(self, rows: Rows, columns: Array, age: float = 0.0) -> Array:
        """Return the heights that come nearest to another surface, which has these columns and is `age` years older."""
        heights, flatness = [], 1e-4 * np.diff(np.eye(len(self.knots)), axis=0)
        for basis, start, end in zip(self.bases, np.append(0, self.ends) + age, self.ends + age, strict=False):
            row = np.interp(self.columns, columns, rows.root_mean_square(start + COINCIDENT, end - COINCIDENT))
            wanted = np.append(np.log(np.maximum(row, 1e-4)), np.zeros(len(flatness)))
            heights.append(np.linalg.lstsq(np.vstack([basis, flatness]), wanted)[0])
        return np.concatenate(heights)

    def roughness(self, bend: float, slope: float, reshape: float, shift: float = 0.0) -> Array:
        """Return a penalty's matrix, which weighs a period's curvature and slope, and its change of shape and level."""
        (periods, knots), gaps = self.shape, np.diff(self.knots)
        slopes = np.diff(np.eye(knots), axis=0) * (np.median(gaps) / gaps)[:, None]
        centre = np.eye(knots)[self.knots == 0]
        within = np.vstack([bend * np.diff(slopes, axis=0), slope * slopes])
        between = np.vstack([reshape * np.diff(np.eye(knots), axis=0), shift * centre])
        return np.vstack([np.kron(np.eye(periods), within), np.kron(np.diff(np.eye(periods), axis=0), between)])


@dataclass(frozen=True)
class JointCoordinates:
    """A point of the joint search has the heights of log L, then those of log g, then log kappa and rho."""

    leverage: SplineSurface
    factor: SplineSurface

    @property
    def size(self) -> int:
        return self.leverage.size + self.factor.size + 2

    def point(self, log_leverage: Array | float, log_factor: Array | float, log_kappa: float, rho: float) -> Array:
        parts = np.broadcast_to(log_leverage, self.leverage.size), np.broadcast_to(log_factor, self.factor.size)
        return np.concatenate([*parts, [log_kappa, rho]], dtype=float)

    def tables(self, point: Array) -> tuple[Array, Array]:
        """Return the values of L and of g, with a row for each period."""
        return self.leverage.values(point[: self.leverage.size]), self.factor.values(point[self.leverage.size : -2])


def factor_surface(surface: SplineSurface, values: Array) -> FactorSurface:
    """Build the table of g without validation, which would take longer than a price."""
    return FactorSurface.model_construct(levels=tuple(surface.columns.tolist()), **surface.rows(values))


def leverage_surface(surface: SplineSurface, values: Array, spot: float) -> LeverageSurface:
    """Build the leverage table without validation, which would take longer than a price."""
    return LeverageSurface.model_construct(
        spots=tuple((spot * np.exp(surface.columns)).tolist()), **surface.rows(values)
    )


def rounded(surface: FactorSurface | LeverageSurface) -> dict[str, Any]:
    """Return a surface's fields as a result holds them, with no more digits than matter."""
    fields = {name: np.asarray(numbers) for name, numbers in surface}
    for name, digits in (("values", _DIGITS), ("spots", _DIGITS + 2)):
        if name in fields:
            fields[name] = np.char.mod(f"%.{digits}g", fields[name]).astype(float)
    return {name: numbers.tolist() for name, numbers in fields.items()}


def _period_ends(times: Sequence[float] | Array) -> Array:
    """A time ends a period unless the next follows it too closely, or a surface has no more rows for it."""
    ends = np.array(times)
    gaps = np.append(np.diff(ends), np.inf)
    widest = np.argsort(-gaps / ends, kind="stable")[: MAX_TIMES // 2]
    return ends[np.sort(widest[gaps[widest] >= _SHORTEST_PERIOD])]


@functools.cache
def _cardinal_splines(knots: tuple[float, ...]) -> CubicSpline:
    return CubicSpline(knots, np.eye(len(knots)), bc_type="natural")
