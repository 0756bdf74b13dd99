"""How far each VIX future moves with the index, which only a model of both can say."""

import functools
import math
from collections.abc import Sequence

import numpy as np

from vixbounds.engine.batches import Procedure, together
from vixbounds.grids.diffusion import Diffusion
from vixbounds.grids.grid import Distribution, Grid
from vixbounds.grids.window import GridVariance, Window
from vixbounds.market.calendar import WINDOW

DAY_AHEAD, _INDEX_MOVE, _LEVEL = 1 / 365, 0.01, 2


def index_sensitivities(diffusion: Diffusion, expiries: Sequence[float]) -> Procedure[list[float]]:
    """Returns, for a 1% rise of the index over the next day, the move of each future: its slope in a regression.

    A future is a martingale, so its covariance with tomorrow's index is that of the VIX at expiry. The masses of
    tomorrow are therefore weighted by the index's move, and marched on. No expiry may come before then.
    """
    grid = Grid.through(sorted({DAY_AHEAD, *expiries}), diffusion, _LEVEL, None)
    [law] = yield from grid.distributions([DAY_AHEAD])
    moves = np.expm1(law.mesh.index.nodes)
    deviation = math.sqrt(np.sum(law.masses * moves**2))
    weighted = law._replace(masses=law.masses * moves / deviation)
    windows = [Window(grid, expiry, WINDOW).solve() for expiry in expiries]
    laws, *variances = yield from together([grid.march(expiries, since=(DAY_AHEAD, weighted)), *windows])
    covariances = yield [functools.partial(_mean_vix, *pair) for pair in zip(laws, variances, strict=True)]
    return [_INDEX_MOVE * each / deviation for each in covariances]


def _mean_vix(law: Distribution, variance: GridVariance) -> float:
    return float(np.sum(law.masses * variance.vix_on(law.mesh)))
