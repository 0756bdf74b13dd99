"""A table is read at many points by finding which interval holds each, and evaluating a cubic there.

The cubics are SciPy's, whose module takes longer to import than a small price takes to run.
"""

import math

import numpy as np
from numpy.typing import NDArray

from vixbounds.arrays import Array

_MOST_CELLS = 2**15


class Bins:
    """A quick count of the increasing `edges` that lie under each value.

    A table of equal cells gives the count to within one, and a comparison settles it. Edges too crowded for a
    small table are searched instead.
    """

    def __init__(self, edges: Array) -> None:
        self._edges, self._table = edges, None
        if len(edges) > 2 and (cell := float(np.diff(edges).min()) / 2) * _MOST_CELLS > edges[-1] - edges[0]:
            self._origin, self._density = float(edges[0]), 1 / cell
            self._last = math.ceil((edges[-1] - edges[0]) / cell)
            # A quarter of a cell early, so that rounding cannot make the count too high.
            counts = np.searchsorted(edges, edges[0] + cell * (np.arange(self._last + 1) - 0.25))
            self._table = counts, np.append(edges, np.inf).astype(edges.dtype)[counts]

    def __call__(self, values: Array) -> NDArray[np.intp]:
        if self._table is None:
            return np.searchsorted(self._edges, values)
        position = values - self._origin
        position *= self._density
        cells = position.clip(0, self._last, out=position).astype(np.intp)
        counts: NDArray[np.intp] = self._table[0].take(cells, mode="clip")
        counts += values > self._table[1].take(cells, mode="clip")
        return counts


class PiecewiseCubic:
    """A cubic with given values and slopes at increasing knots. The end pieces carry on beyond them."""

    def __init__(self, knots: Array, values: Array, slopes: Array) -> None:
        widths = np.diff(knots)
        chords = np.diff(values) / widths
        bend = (slopes[:-1] + slopes[1:] - 2 * chords) / widths
        self.knots, self._piece = knots, Bins(knots[1:-1])
        self._coefficients = values[:-1], slopes[:-1], (chords - slopes[:-1]) / widths - bend, bend / widths

    def __call__(self, x: Array) -> Array:
        piece = self._piece(x)
        offset = x - self.knots.take(piece)
        value, slope, square, cube = (coefficients.take(piece) for coefficients in self._coefficients)
        return value + slope * offset + square * (offset * offset) + cube * (offset * offset * offset)


def increasing_spline(knots: Array, values: Array) -> PiecewiseCubic:
    """Join strictly increasing values without overshoot: each slope is a harmonic mean of the chords beside it."""
    widths = np.diff(knots)
    chords = np.diff(values) / widths
    if len(chords) == 1:
        return PiecewiseCubic(knots, values, chords.repeat(2))
    before, after = 2 * widths[1:] + widths[:-1], widths[1:] + 2 * widths[:-1]
    inner = 1 / ((before / chords[:-1] + after / chords[1:]) / (before + after))
    ends, beside = [0, -1], [1, -2]
    leaning = (2 * widths[ends] + widths[beside]) * chords[ends] - widths[ends] * chords[beside]
    first, last = np.maximum(leaning / (widths[ends] + widths[beside]), 0)
    return PiecewiseCubic(knots, values, np.concatenate([[first], inner, [last]]))


def smooth_spline(knots: Array, values: Array) -> PiecewiseCubic:
    """Return the not-a-knot spline, for evenly spaced knots."""
    chords = np.diff(values) / np.diff(knots)
    size = len(knots)
    system = np.eye(size, k=-1) + 4 * np.eye(size) + np.eye(size, k=1)
    system[0, :2] = system[-1, :-3:-1] = 2, 4
    sides = [5 * chords[0] + chords[1], *3 * (chords[:-1] + chords[1:]), 5 * chords[-1] + chords[-2]]
    return PiecewiseCubic(knots, values, np.linalg.solve(system, sides))
