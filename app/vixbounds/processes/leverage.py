"""The leverage L(t, S) is a power law or a surface. Paths read it here, and step the index under it."""

import bisect
import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import AfterValidator, Field, model_validator

from vixbounds.arrays import Array
from vixbounds.engine.interpolation import Bins
from vixbounds.schema import Lenient, Schema, rejection
from vixbounds.schema.fields import Time, increasing

MAX_LEVERAGE = 100
MAX_TIMES = 200
_STEEPEST = 8.0  # Beyond this elasticity, a wiggle in the surface is too narrow for a Taylor step to follow.


@dataclass(frozen=True)
class PowerLaw:
    """The leverage is e^(elasticity · (x + offset)) at all times."""

    elasticity: float = 0.0
    offset: float = 0.0

    def __call__(self, start: float, end: float) -> Self:
        return self

    @property
    def kinks(self) -> Array:
        return np.empty(0)

    def squared(self, x: Array) -> Array:
        if not self.elasticity:
            return np.ones_like(x)
        exponent = 2 * self.elasticity * (x + self.offset if self.offset else x)
        # This is within the type's range, and V can be tiny enough to need it.
        most = 60 if exponent.dtype == np.float32 else 400
        exponent.clip(-60, most, out=exponent)
        return np.exp(exponent, out=exponent)

    def with_elasticity(self, x: Array) -> tuple[Array, float]:
        return self.squared(x), self.elasticity


class LeverageSurface(Schema):
    """L(t, S) on a grid: bilinear inside it, flat outside."""

    times: Annotated[tuple[Time, ...], AfterValidator(increasing)] = Field(
        min_length=1, max_length=MAX_TIMES, description="Times of the rows, in years, increasing."
    )
    spots: Annotated[tuple[Annotated[float, Field(ge=0, le=1e9), Lenient], ...], AfterValidator(increasing)] = Field(
        min_length=1, max_length=500, description="Index levels of the columns, increasing."
    )
    values: tuple[tuple[Annotated[float, Lenient], ...], ...] = Field(
        max_length=500, description="One row for each time, with one leverage (0 to 100) for each spot."
    )

    @model_validator(mode="after")
    def _values_fit_the_grid(self) -> Self:
        check_values(self.values, len(self.times), len(self.spots), "spot", "a leverage is a multiplier")
        return self


def check_values(values: Sequence[Sequence[float]], rows: int, columns: int, column: str, unit: str) -> None:
    """Raise unless a surface has a value for each time and each `column`, from 0 to `MAX_LEVERAGE`."""
    lengths = [len(row) for row in values]
    wanted = f"give {rows} rows (one for each time) of {columns} values (one for each {column})"
    if len(set(lengths)) > 1:
        row = next(i for i, length in enumerate(lengths) if length != columns)
        raise rejection(("values", f"ragged: row {row} has {lengths[row]} values; {wanted}"))
    if lengths != [columns] * rows:
        problem = "transposed" if lengths == [rows] * columns else "the wrong shape"
        raise rejection(("values", f"{problem}: got {len(lengths)} rows of {max(lengths, default=0)}; {wanted}"))
    table = np.array(values)
    for row, place in np.argwhere((table < 0) | (table > MAX_LEVERAGE)):
        problem = "negative" if table[row, place] < 0 else "too large"
        found = f"{problem}: row {row}, column {place} is {table[row, place]:g}"
        raise rejection(("values", f"{found}; {unit} from 0 to {MAX_LEVERAGE}"))


def check_index(leverage: LeverageSurface | None, spot: float | None, vol_floor: float, vol_cap: float) -> None:
    """Raise unless these fields of a model agree."""
    if leverage is not None and spot is None:
        raise rejection(("spot", "is required with leverage: give today's index level, in the units of its spots"))
    if vol_floor > vol_cap:
        raise rejection(("vol_floor", f"must not exceed vol_cap ({vol_cap:g}), got {vol_floor:g}"))


class Rows:
    """A surface is linear in time between its rows, and flat outside them."""

    def __init__(self, times: Sequence[float], values: ArrayLike) -> None:
        self.times, self._values = list(times), np.array(values, np.float64)

    def at(self, time: float) -> Array:
        after = bisect.bisect_right(self.times, time)
        if after in (0, len(self.times)):
            return self._values[max(after - 1, 0)]
        (early, late), (first, second) = self.times[after - 1 : after + 1], self._values[after - 1 : after + 1]
        return first + (time - early) / (late - early) * (second - first)

    def root_mean_square(self, start: float, end: float) -> Array:
        """Average over a period, taking in every row of it, so that none is stepped over."""
        if end <= start:
            return self.at(start)
        first, last = bisect.bisect_right(self.times, start), bisect.bisect_left(self.times, end)
        rows = np.concatenate([self.at(start)[None], self._values[first:last], self.at(end)[None]])
        shares = [(b - a) / (3 * (end - start)) for a, b in itertools.pairwise([start, *self.times[first:last], end])]
        p, q = rows[:-1], rows[1:]
        return np.sqrt(np.dot(shares, p * (p + q) + q * q))


class Bilinear:
    """L(t, S) as a surface gives it, with S relative to today's spot."""

    def __init__(self, surface: LeverageSurface, spot: float) -> None:
        self.rows, self.spots = Rows(surface.times, surface.values), np.array(surface.spots) / spot
        self.gaps, self.bins = np.diff(self.spots), Bins(self.spots.astype(np.float32))
        self.kinks = np.log(self.spots[self.spots > 0])

    def __call__(self, start: float, end: float) -> "_Row":
        return _Row(self, self.rows.root_mean_square(start, end))


class _Row:
    """At one time, the leverage is a straight line in S between two spots, and flat beyond the grid."""

    def __init__(self, surface: Bilinear, values: Array) -> None:
        self.kinks, self._bins = surface.kinks, surface.bins
        self._lines = lines = np.zeros((len(values) + 1, 2), np.float32)
        lines[1:-1, 1] = (values[1:] - values[:-1]) / surface.gaps
        lines[0, 0], lines[1:, 0] = values[0], values - lines[1:, 1] * surface.spots

    def squared(self, x: Array) -> Array:
        intercept, rise = self._segments(x)
        rise += intercept
        return np.square(rise, out=rise)

    def with_elasticity(self, x: Array) -> tuple[Array, Array]:
        intercept, rise = self._segments(x)
        leverage = intercept + rise
        return leverage * leverage, (rise / (np.abs(leverage) + 1e-6)).clip(-_STEEPEST, _STEEPEST)

    def _segments(self, x: Array) -> tuple[Array, Array]:
        """Return a and b S, where L = a + b S around each path, and S is relative to today's spot."""
        index = np.exp(x.clip(-60, 60))
        intercept, slope = self._lines.take(self._bins(index), axis=0, mode="clip").T
        index *= slope
        return intercept, index


def log_return(shock: Array, variance: Array, elasticity: Array | float) -> Array:
    """Return the change of log S over a step, for a driftless S with σ locally proportional to S^elasticity.

    `shock` is ∫σ dW and `variance` is ∫σ² dt, both with S frozen. With N, A and e for the three, the
    Itô-Taylor terms of weak order two are

        N − A/2 + e (N² − A)/2 − 3e(1 + e) N A/4 + e² N³/3 − e(2e − 1) A²/4.
    """
    # Damping changes only third-order terms, and keeps a collapsing index finite.
    e = elasticity / (1 + (elasticity * elasticity + 0.1) * variance)
    bent, skewed = e * shock, e * variance
    return (
        shock * (1 + bent * (0.5 + bent * (1 / 3)) - 0.75 * (1 + elasticity) * skewed)
        - 0.5 * skewed
        - variance * (0.5 + (0.5 * elasticity - 0.25) * skewed)
    )
