"""All the payoffs of one expiry are summed over paths at a cost that hardly grows with the strikes.

With x the squared VIX, both concave parts of a polyline are combinations of

    1,   √x,   the hinges (√x − K)⁺,   and the ramps (x − K²)⁺ / 2K.

Paths are binned between the strikes once, and cumulative sums give every hinge and ramp.
"""

import itertools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array, csr_array

from vixbounds.arrays import Array
from vixbounds.engine.bounds import Groups
from vixbounds.engine.interpolation import Bins
from vixbounds.payoffs.shapes import Curve, Payoff, Polyline


class Part(NamedTuple):
    """A concave part of a polyline has a weight on 1, on √x, and on the hinge and the ramp of each kink."""

    level: float
    root: float
    hinges: Sequence[float]
    ramps: Sequence[float]


def tightest_part(line: Polyline) -> Part:
    """Return the part that bends only where the payoff is concave in x: on rising segments and at downward kinks."""
    rises = [max(slope, 0.0) for slope in line.slopes]
    hinges = [after - before for before, after in itertools.pairwise(rises)]
    ramps = [min(turn, 0.0) - hinge for (_, turn), hinge in zip(line.kinks, hinges, strict=True)]
    return Part(line.level, rises[0], hinges, ramps)


def long_legs(line: Polyline) -> Part:
    """The paper writes a payoff as futures and caps, and takes those held long as its part."""
    hinges = [min(turn, 0.0) for _, turn in line.kinks]
    return Part(line.level, max(line.slopes[-1], 0.0) - sum(hinges), hinges, [0.0] * len(hinges))


class _Tails:
    def __init__(self, strikes: Array) -> None:
        self._bins, self._count = Bins(strikes), len(strikes) + 1

    def __call__(self, x: Array, groups: Groups, *columns: Array) -> list[Array]:
        """Total each column over all paths, then over those above each strike, in the shape (1 + strikes, groups)."""
        cells = self._bins(x) * groups.size + groups.labels
        binned = (np.bincount(cells, column, self._count * groups.size).reshape(-1, groups.size) for column in columns)
        return [totals[::-1].cumsum(axis=0)[::-1] for totals in binned]


class PayoffSet:
    """Several payoffs, each written as f₁ − f₂, where `split` chooses f₁ for a polyline."""

    def __init__(self, payoffs: Sequence[Payoff], split: Callable[[Polyline], Part] = tightest_part) -> None:
        self.size = len(payoffs)
        self._curves = [(row, curve) for row, curve in enumerate(payoffs) if isinstance(curve, Curve)]
        lines = [(row, line) for row, line in enumerate(payoffs) if isinstance(line, Polyline)]
        strikes = sorted({strike for _, line in lines for strike, _ in line.kinks})
        self._strikes = np.array(strikes)
        self._tails = _Tails(self._strikes)
        place = {strike: 2 + i for i, strike in enumerate(strikes)}
        rows: list[int] = []
        columns: list[int] = []
        weights: list[float] = []
        for row, line in lines:
            hinges = [place[strike] for strike, _ in line.kinks]
            used = [0, 1, *hinges, *(column + len(strikes) for column in hinges)]
            whole = [line.level, line.slope, *(turn for _, turn in line.kinks), *[0.0] * len(hinges)]
            part = split(line)
            first = [part.level, part.root, *part.hinges, *part.ramps]
            rows += [row] * len(used) + [self.size + row] * len(used)
            columns += used * 2
            weights += first + [a - b for a, b in zip(first, whole, strict=True)]
        self._matrix = coo_array((weights, (rows, columns)), (2 * self.size, 2 + 2 * len(strikes))).tocsr()

    def totals(self, variance: Array, weights: Array, groups: Groups) -> Array:
        vix, strikes = np.sqrt(variance), self._strikes[:, None]
        count, first, second = self._tails(vix, groups, weights, weights * vix, weights * variance)
        hinges = first[1:] - strikes * count[1:]
        ramps = (second[1:] - strikes**2 * count[1:]) / (2 * strikes)
        sums = self._combine(count[:1], first[:1], hinges, ramps)
        for row, curve in self._curves:
            sums[0, row] = groups.totals(weights * curve.function(variance))
        return sums

    def slope_totals(self, variance: Array, weights: Array, groups: Groups) -> Array:
        vix = np.sqrt(variance)
        count, slope = self._tails(vix, groups, weights, weights / (2 * vix))
        sums = self._combine(np.zeros_like(count[:1]), slope, count[1:] / (2 * self._strikes[:, None]))
        for row, curve in self._curves:
            sums[0, row] = groups.totals(weights * curve.derivative(variance))
        return sums

    def _combine(self, *basis: Array) -> Array:
        sums: Array = self._matrix @ np.concatenate(basis)
        return sums.reshape(2, self.size, -1)


class PolylineSet:
    """Several polylines p of a number of either sign, such as a spread. Sums have shape (payoffs, groups)."""

    def __init__(self, payoffs: Sequence[Payoff]) -> None:
        lines = [line for line in payoffs if isinstance(line, Polyline)]
        assert len(lines) == len(payoffs)
        self.strikes = np.unique([strike for line in lines for strike, _ in line.kinks])
        self._tails, self._levels = _Tails(self.strikes), np.array([[line.level] for line in lines])
        # Column 0 is for all paths, and the others for those above each strike.
        rows = np.repeat(np.arange(len(lines)), [len(line.slopes) for line in lines])
        starts = [strike for line in lines for strike in (-np.inf, *(strike for strike, _ in line.kinks))]
        places, shape = (rows, np.searchsorted(self.strikes, starts, "right")), (len(lines), 1 + len(self.strikes))
        slopes = [each for line in lines for each in (line.slope, *(turn for _, turn in line.kinks))]
        steepness = [b - a for line in lines for a, b in itertools.pairwise([0, *map(abs, line.slopes)])]
        self._slopes, self._steepness = csr_array((slopes, places), shape), csr_array((steepness, places), shape)
        self.turns = self._slopes[:, 1:]

    def totals(self, x: Array, weights: Array, groups: Groups) -> Array:
        """Return Σ weight · p(x)."""
        return self._levels * groups.totals(weights) + self._slopes @ self._beyond(x, x, weights, groups)

    def slope_totals(self, x: Array, weights: Array, groups: Groups) -> Array:
        """Return Σ weight · p′(x)."""
        return self._slopes @ self._tails(x, groups, weights)[0]

    def steepness_totals(self, x: Array, weights: Array, groups: Groups) -> Array:
        """Return Σ weight · |p′(x)|."""
        return self._steepness @ self._tails(x, groups, weights)[0]

    def overshoots(self, x: Array, moved: Array, weights: Array, groups: Groups) -> Array:
        """Return Σ weight · |moved − strike| over the paths that cross each strike, in the shape (strikes, groups)."""
        sums = self._beyond(moved, moved, weights, groups) - self._beyond(x, moved, weights, groups)
        return np.maximum(sums[1:], 0)

    def _beyond(self, x: Array, values: Array, weights: Array, groups: Groups) -> Array:
        """Return Σ weight · value, and then Σ weight · (value − strike) over the paths whose x is above each strike."""
        count, total = self._tails(x, groups, weights, weights * values)
        return total - np.append(0, self.strikes)[:, None] * count
