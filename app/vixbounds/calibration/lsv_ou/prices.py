"""Every target of the joint fit, priced on one grid by a march forward and one roll back of all the VIX's windows."""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from vixbounds.arrays import Array
from vixbounds.calibration.lsv_ou.quotes import JointQuotes
from vixbounds.engine.batches import Procedure, together
from vixbounds.grids.diffusion import Diffusion
from vixbounds.grids.grid import Distribution, Grid
from vixbounds.grids.window import vix_on_the_march
from vixbounds.market.calendar import WINDOW
from vixbounds.market.history import ONE_DAY
from vixbounds.methods.on_grid.dynamics import regression_weights
from vixbounds.methods.on_grid.vix_law import BINS, VixLaws

_CELLS = (12, 96)  # The spreads of SPX options need more nodes along the index than the VIX does.

Laws = dict[float, Distribution]


class JointPrices(NamedTuple):
    """The prices on one grid, and what their derivatives need."""

    prices: Array
    laws: Laws
    """By time: at every step on the coarsest grid, and otherwise at each expiry."""
    weighted: Laws
    """The same from tomorrow on, with each path weighted so that the mean of the VIX is its future's sensitivity."""
    vix: list[Array]
    """At each VIX expiry, on the mesh of its law."""


def grid_for(quotes: JointQuotes, diffusion: Diffusion, level: int) -> Grid:
    """Return a grid whose march lands on every expiry, and on tomorrow if sensitivities are wanted."""
    expiries = {*quotes.spx_expiries, *quotes.vix.expiries}
    grid = Grid.through(sorted(expiries), diffusion, level, _CELLS)
    return grid.stopping_at(ONE_DAY) if quotes.moving else grid


def joint_prices(quotes: JointQuotes, grid: Grid) -> Procedure[JointPrices]:
    vix = quotes.vix
    first_day = (yield from _laws(grid, 0.0, ONE_DAY, grid.today())) if quotes.moving else None
    (laws, weighted), levels = yield from together(
        [_march(grid, first_day), vix_on_the_march(grid, vix.expiries, WINDOW)]
    )
    smiles = [
        (laws[expiry].masses, level, vix.strike[rows], vix.sign[rows])
        for expiry, level, rows in zip(vix.expiries, levels, vix.rows, strict=True)
    ]
    half, bins = len(smiles) // 2, BINS * grid.level
    # The SPX needs only the index's own law, which is a small thing to send.
    of_index = [laws[t]._replace(masses=laws[t].masses.sum(axis=0)) for t in quotes.spx_expiries]
    *of_vix, of_spx = yield [
        *(functools.partial(_vix_prices, some, bins) for some in (smiles[:half], smiles[half:]) if some),
        functools.partial(_spx_prices, of_index, quotes.spx_strikes),
    ]
    sensitivities = [np.sum(weighted[t].masses * levels[vix.expiries.index(t)]) for t in quotes.moving]
    return JointPrices(np.concatenate([of_spx, *of_vix, sensitivities]), laws, weighted, levels)


def _march(grid: Grid, first_day: Laws | None) -> Procedure[tuple[Laws, Laws]]:
    """Return the plain laws, and if the first day's are given, the weighted ones too.

    A future is a martingale, so its covariance with tomorrow's index is that of the VIX at its expiry. So from
    tomorrow on, the march also carries the masses weighted by the index's move.
    """
    if first_day is None:
        return (yield from _laws(grid, 0.0, grid.stops[-1], grid.today())), {}
    tomorrow = first_day[ONE_DAY]
    start = tomorrow._replace(masses=np.array([tomorrow.masses, tomorrow.masses * regression_weights(tomorrow)]))
    both = yield from _laws(grid, ONE_DAY, grid.stops[-1], start)
    plain, weighted = ({time: law._replace(masses=law.masses[i]) for time, law in both.items()} for i in (0, 1))
    return first_day | plain, weighted


def _laws(grid: Grid, start: float, end: float, first: Distribution) -> Procedure[Laws]:
    times = [leg.end for leg in grid.legs([0.0, *grid.stops])] if grid.level == 1 else grid.stops
    later = [time for time in times if start < time <= end]
    return {start: first} | dict(zip(later, (yield from grid.march(later, since=(start, first))), strict=True))


def _spx_prices(laws: Sequence[Distribution], strikes: Sequence[Array]) -> Array:
    return np.concatenate([law.option_prices(own) for law, own in zip(laws, strikes, strict=True)])


def _vix_prices(smiles: Sequence[tuple[Array, Array, Array, Array]], bins: int) -> Array:
    prices = []
    for masses, levels, strikes, signs in smiles:
        vix, [odds] = VixLaws.binned([(masses, levels)], bins)
        prices.append(np.maximum(signs[:, None] * (vix - strikes[:, None]), 0) @ odds)
    return np.concatenate(prices)
