"""SPX options in the Heston family and in any model with leverage: on a grid, or with jumps by simulation."""

import functools
from collections.abc import Sequence

import numpy as np

from vixbounds.calibration.spx.grid_prices import grid_prices
from vixbounds.calibration.spx.marching import Leg, step_edges
from vixbounds.calibration.task import Prices, Tracker
from vixbounds.engine.dynamics import Array
from vixbounds.engine.paths import random_steps, walk_twice
from vixbounds.engine.randomness import Purpose
from vixbounds.market.market import Expiry
from vixbounds.market.smile import Smile
from vixbounds.methods.resources import Resources
from vixbounds.processes.heston_family.parameters import HestonFamily
from vixbounds.processes.heston_family.process import HestonProcess
from vixbounds.processes.model import GridModel, Model

_BATCHES, _BATCH_PATHS = 32, 4096
_STANDARD_ERRORS = 2.0
_UNSEEN = 1.0  # forwards paid in all by events that no path met: at 95% confidence three paths, at a third each


def spx_prices(
    model: Model, expiries: Sequence[Expiry], seed: int, resources: Resources, report: Tracker
) -> list[Prices]:
    smiles = [expiry.smile() for expiry in expiries]
    if isinstance(model, GridModel) and (diffusion := model.diffusion()) is not None:
        tables = grid_prices(diffusion, smiles, resources, report)
    else:
        assert isinstance(model, HestonFamily)
        tables = _simulated_prices(model.dynamics(), smiles, seed, resources, report)
    return [
        Prices(*(smile.discount * smile.forward * table.clip(0))) for smile, table in zip(smiles, tables, strict=True)
    ]


def _simulated_prices(
    process: HestonProcess, smiles: Sequence[Smile], seed: int, resources: Resources, report: Tracker
) -> list[Array]:
    """The interval holds the noise, and twice the change from doubling the time step."""
    batches = (functools.partial(_simulate, process, smiles, seed, batch) for batch in range(_BATCHES))
    means = []
    for done, batch in enumerate(resources.map(batches), start=1):
        means.append(batch)
        report(done / _BATCHES, "pricing the SPX quotes")
    price, square, coarse = np.mean(means, axis=0)
    paths = _BATCHES * _BATCH_PATHS
    error = _STANDARD_ERRORS * np.sqrt((square - price**2).clip(0) / paths) + 2 * np.abs(price - coarse)
    error += _UNSEEN / paths
    return np.split(np.array([price, price - error, price + error]), np.cumsum([len(s.strike) for s in smiles])[:-1], 1)


def _simulate(process: HestonProcess, smiles: Sequence[Smile], seed: int, batch: int) -> Array:
    """For all the quotes: the mean payoff, its mean square, and the mean payoff at twice the step."""
    edges = step_edges([smile.expiry for smile in smiles], ())
    times = [0.0, *(end for _, end in Leg(edges[-1], edges).steps(2))]
    steps = random_steps(process.traits, times, _BATCH_PATHS, (seed, Purpose.PATHS, batch))
    states = walk_twice(process, _BATCH_PATHS, steps, [times.index(smile.expiry) for smile in smiles])
    tables = []
    for smile, pair in zip(smiles, states, strict=True):
        fine, coarse = (_moments(np.exp(x.astype(float) - process.drift * smile.expiry), smile) for x, _ in pair)
        tables.append([*fine, coarse[0]])
    return np.concatenate(tables, axis=1)


def _moments(levels: Array, smile: Smile) -> tuple[Array, Array]:
    """Of the payoffs, from running sums over the sorted levels."""
    levels, strikes = np.sort(levels), smile.strike / smile.forward
    sums = np.pad(np.cumsum([np.ones_like(levels), levels, levels**2], axis=1), ((0, 0), (1, 0))) / len(levels)
    below = sums[:, np.searchsorted(levels, strikes)]
    chance, first, second = np.where(smile.is_call, sums[:, -1:] - below, below)
    return np.abs(first - strikes * chance), second - 2 * strikes * first + strikes**2 * chance
