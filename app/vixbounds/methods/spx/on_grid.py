"""SPX options from the law of the index on three levels of a grid."""

import functools
from collections.abc import Sequence

import numpy as np

from vixbounds.arrays import Array
from vixbounds.engine.batches import run, together
from vixbounds.engine.resources import Resources
from vixbounds.grids.diffusion import Diffusion
from vixbounds.grids.grid import Distribution, Grid, limit
from vixbounds.methods.spx.options import IndexOptions

_CELLS = ((100,), (14, 70), (7, 5, 34))  # The cells for each level, by the number of factors.
_LEVELS = (2, 3, 4)
_LEAST_ERROR = 2e-7  # The ends of the mesh may hide this share of the forward.


def grid_prices(diffusion: Diffusion, smiles: Sequence[IndexOptions], resources: Resources) -> list[Array]:
    """Return three rows for each smile: prices and both ends of their intervals, undiscounted and over the forward."""
    expiries = [smile.expiry for smile in smiles]
    grids = [Grid.through(expiries, diffusion, level, _CELLS[len(diffusion.factors)]) for level in _LEVELS]
    by_level = run(together(grid.distributions(expiries) for grid in grids), resources.map)
    resources.report(0.9)
    return list(resources.map(functools.partial(_with_intervals, *row) for row in zip(smiles, *by_level, strict=True)))


def _with_intervals(smile: IndexOptions, *laws: Distribution) -> Array:
    price, error = limit(_LEVELS, *(law.option_prices(smile.moneyness) for law in laws))
    # The error can cross zero at one strike by accident, but not at its neighbours too.
    error = np.lib.stride_tricks.sliding_window_view(np.pad(error, 1, "edge"), 3).max(axis=1) + _LEAST_ERROR
    return np.array([price, price - error, price + error])
