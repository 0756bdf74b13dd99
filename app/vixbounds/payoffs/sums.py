"""All the payoffs of one expiry are summed over paths at a cost that hardly grows with the strikes.

With x the squared VIX, both concave parts of a polyline are combinations of

    1,   √x,   the hinges (√x − K)⁺,   and the ramps (x − K²)⁺ / 2K.

Paths are binned between the strikes once, and cumulative sums give every hinge and ramp.
"""

import itertools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array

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


class PayoffSet:
    """Several payoffs, each written as f₁ − f₂, where `split` chooses f₁ for a polyline."""

    def __init__(self, payoffs: Sequence[Payoff], split: Callable[[Polyline], Part] = tightest_part) -> None:
        self.size = len(payoffs)
        self._curves = [(row, curve) for row, curve in enumerate(payoffs) if isinstance(curve, Curve)]
        lines = [(row, line) for row, line in enumerate(payoffs) if isinstance(line, Polyline)]
        strikes = sorted({strike for _, line in lines for strike, _ in line.kinks})
        self._strikes = np.array(strikes)
        self._bins = Bins(self._strikes)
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

    def _tails(self, vix: Array, groups: Groups, *columns: Array) -> list[Array]:
        """Total each column over all paths, then over those above each strike, in the shape (1 + strikes, groups)."""
        cells = self._bins(vix) * groups.size + groups.labels
        size = (len(self._strikes) + 1) * groups.size
        binned = (np.bincount(cells, column, size).reshape(-1, groups.size) for column in columns)
        return [totals[::-1].cumsum(axis=0)[::-1] for totals in binned]

    def _combine(self, *basis: Array) -> Array:
        sums: Array = self._matrix @ np.concatenate(basis)
        return sums.reshape(2, self.size, -1)
