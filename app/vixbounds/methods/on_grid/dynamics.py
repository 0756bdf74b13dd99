"""How each VIX future moves in a model of both markets: with the index over a day, and in all over a week."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from vixbounds.arrays import Array
from vixbounds.engine.batches import Procedure, together
from vixbounds.grids.diffusion import Diffusion
from vixbounds.grids.grid import Distribution, Grid
from vixbounds.grids.rollback import Claim, roll_back
from vixbounds.grids.window import vix_on_the_march
from vixbounds.market.calendar import WINDOW
from vixbounds.market.history import INDEX_MOVE, ONE_DAY, ONE_WEEK

_LEVEL = 2


class FutureMoves(NamedTuple):
    index_sensitivity: float
    """The slope of the future's move over the next day on the index's, in points for a rise of 1%."""
    volatility: float
    """Of its log over the next week, or up to its settlement if that is sooner."""


def regression_weights(tomorrow: Distribution) -> Array:
    """Return the w at each node of the index for which E[w F] is the sensitivity of any F: 1% · move / E[move²]."""
    moves = np.expm1(tomorrow.mesh.index.nodes)
    return INDEX_MOVE * moves / np.sum(tomorrow.masses * moves**2)


def future_moves(diffusion: Diffusion, expiries: Sequence[float]) -> Procedure[list[FutureMoves]]:
    """Roll each future back to next week, and then to tomorrow. The expiries increase, and none is before tomorrow."""
    soon = [min(expiry, ONE_WEEK) for expiry in expiries]
    dates = sorted({ONE_DAY, *soon})
    grid = Grid(diffusion, _LEVEL, stops=tuple(sorted({*dates, *expiries})), first_horizon=ONE_DAY)
    found, vix = yield from together([grid.distributions(dates), vix_on_the_march(grid, expiries, WINDOW)])
    laws = dict(zip(dates, found, strict=True))
    next_week = yield from futures_at(grid, soon, expiries, vix)
    tomorrow = yield from futures_at(grid, [ONE_DAY] * len(soon), soon, next_week)
    weighted = laws[ONE_DAY].masses * regression_weights(laws[ONE_DAY])
    return [
        FutureMoves(float(np.sum(weighted * early)), _log_deviation(laws[date], late) / math.sqrt(date))
        for date, early, late in zip(soon, tomorrow, next_week, strict=True)
    ]


def futures_at(
    grid: Grid, dates: Sequence[float], ends: Sequence[float], values: Sequence[Array]
) -> Procedure[list[Array]]:
    """Roll each future back from its values at its end to its date, on the meshes of the march at both."""
    rows = enumerate(zip(dates, ends, values, strict=True))
    claims = {i: Claim(date, end, grid.horizon(date), own) for i, (date, end, own) in rows if date < end}
    found = (yield from roll_back(grid, grid.legs([*dates, *ends]), list(claims.values()))) if claims else []
    rolled = dict(zip(claims, found, strict=True))
    return [rolled.get(i, own) for i, own in enumerate(values)]


def _log_deviation(law: Distribution, future: Array) -> float:
    logs = np.log(np.maximum(future, 1e-6))
    return math.sqrt(max(np.sum(law.masses * np.square(logs - np.sum(law.masses * logs))), 0))
