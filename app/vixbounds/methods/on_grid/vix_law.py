"""A grid gives the squared VIX as a function of the state at expiry, and so a law from which any payoff follows."""

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from vixbounds.arrays import Array
from vixbounds.engine.batches import Procedure, together
from vixbounds.engine.bounds import Groups, payoff_of
from vixbounds.grids.grid import Distribution, Grid
from vixbounds.grids.mesh import stretched
from vixbounds.grids.window import GridVariance, Window
from vixbounds.payoffs.sums import PayoffSet

NEIGHBOURS = (1.0, 0.8, 1.25)
"""Payoffs are also valued on these multiples of the VIX, which stand for the strikes on either side."""
BINS = 512
"""A law has this many values of the VIX for each level of its grid."""

_NEGLIGIBLE_MASS = 1e-15


class VixLaws(NamedTuple):
    """Several laws of the VIX are held as masses on the same values. They are all that a price needs of a grid."""

    vix: Array
    masses: Array
    """A row of masses for each law."""

    @classmethod
    def of(cls, pairs: Sequence[tuple[Distribution, GridVariance]], bins: int) -> Self:
        return cls.binned([(law.masses, variance.vix_on(law.mesh)) for law, variance in pairs], bins)

    @classmethod
    def binned(cls, pairs: Sequence[tuple[Array, Array]], bins: int) -> Self:
        """Bin pairs of masses and the VIX at their nodes. The values are closest around the mean of the first."""
        cells = [_Cells.of(*pair) for pair in pairs]
        mean = cells[0].masses @ cells[0].vix
        core = math.sqrt(np.abs(cells[0].masses) @ np.square(cells[0].vix - mean)) + 1e-7 * mean
        low = min((each.vix - 2 * each.reach).min() for each in cells) - mean
        high = max((each.vix + 2 * each.reach).max() for each in cells) - mean
        vix = mean + stretched(low - 1e-5 * core, high + 1e-5 * core, core, bins)
        masses = np.array([each.binned(vix, 1e-6 * core) for each in cells])
        return cls(vix, masses / masses.sum(axis=1, keepdims=True))

    def payoffs(self, payoff_set: PayoffSet) -> Array:
        """Return E p(X), of shape (laws, `NEIGHBOURS`, payoffs)."""
        laws, scales = len(self.masses), np.array(NEIGHBOURS)[:, None]
        groups = Groups(np.arange(laws * len(scales)).repeat(len(self.vix)), laws * len(scales))
        squares = np.tile(np.square(scales * self.vix).ravel(), laws)
        sums = payoff_of(payoff_set.totals(squares, (self.masses[:, None] / scales).ravel(), groups))
        return sums.T.reshape(laws, len(scales), -1)

    def binning_error(self, strikes: Array) -> Array:
        """Return the most that sharing masses between two values can have added to an option, in the first law."""
        gaps, masses = np.diff(self.vix), np.abs(self.masses[0])
        errors = np.concatenate([[0.0], gaps * np.minimum(masses[1:], masses[:-1]), [0.0]])
        return errors[np.searchsorted(self.vix, strikes)]


def cell_reach(vix: Array) -> Array:
    """Return how far the VIX reaches either way within each node's cell. It stays clear of 0 even at twice that."""
    squares = np.zeros_like(vix)
    for dimension in range(vix.ndim):
        lines = np.moveaxis(vix, dimension, 0)
        np.moveaxis(squares, dimension, 0)[1:-1] += np.square((lines[2:] - lines[:-2]) / 4)
    return np.minimum(np.sqrt(squares), 0.45 * vix)


class _Cells(NamedTuple):
    """The nodes that hold any mass."""

    vix: Array
    reach: Array
    masses: Array

    @classmethod
    def of(cls, masses: Array, vix: Array) -> "_Cells":
        kept = np.abs(masses) > _NEGLIGIBLE_MASS
        return cls(vix[kept], cell_reach(vix)[kept], masses[kept])

    def binned(self, values: Array, least_reach: float) -> Array:
        """Return masses on these values. Each takes what lies under its hat function, which keeps the mean.

        A node's mass is first spread evenly over its reach, so that it hardly matters where a strike falls between
        nodes. A negative share is spread twice as far, which takes away the variance that the spreading adds.
        """
        reach, gaps = np.maximum(self.reach, least_reach), np.diff(values)
        edges = (self.vix + np.outer([-1, 1, -2, 2], reach)).ravel()
        density_jumps = np.outer([2 / 3, -2 / 3, -1 / 12, 1 / 12], self.masses / reach).ravel()
        bins = np.searchsorted(values[1:-1], edges)
        rest = (values[bins + 1] - edges) / gaps[bins]  # Each jump in the density holds for this share of its bin.
        jumps, first, second = (np.bincount(bins, density_jumps * power, len(gaps)) for power in (1, rest, rest**2 / 2))
        density = np.cumsum(jumps) - jumps
        return np.append(gaps * (density / 2 + second), 0) + np.append(0, gaps * (density / 2 + first - second))


def plain_payoffs(
    grid: Grid, expiries: Sequence[float], window: float, payoff_sets: Sequence[PayoffSet]
) -> Procedure[list[Array]]:
    """Return each expiry's payoffs by this grid alone, uncertified, in the shape (`NEIGHBOURS`, payoffs)."""
    solves = [Window(grid, expiry, window).solve() for expiry in expiries]
    laws, *variances = yield from together([grid.distributions(expiries), *solves])
    rows = zip(laws, variances, payoff_sets, strict=True)
    return (yield [functools.partial(_plain_payoffs, *row, BINS * grid.level) for row in rows])


def _plain_payoffs(law: Distribution, variance: GridVariance, payoff_set: PayoffSet, bins: int) -> Array:
    return VixLaws.of([(law, variance)], bins).payoffs(payoff_set)[0]
