"""SPX options in the Heston family with jumps, which no grid holds, by plain simulation."""

import functools
import math
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from vixbounds.arrays import Array
from vixbounds.engine.paths import grid_through, random_steps, walk_twice
from vixbounds.engine.randomness import Purpose
from vixbounds.engine.resources import Resources
from vixbounds.methods.spx.options import IndexOptions
from vixbounds.processes.heston_schemes import HestonProcess

_BATCHES, _BATCH_PATHS = 32, 4096
_STEP_PAIRS = 20  # A year has about twice this many pairs of steps, and an earlier expiry has shorter ones.
_STANDARD_ERRORS = 2.0
_UNSEEN = 1.0  # Events that no path met pay this many forwards in all: at 95% confidence, three paths at a third each.


def simulated_prices(
    process: HestonProcess, smiles: Sequence[IndexOptions], seed: int, resources: Resources
) -> list[Array]:
    """The interval holds the noise, and twice the change from doubling the time step."""
    batches = (functools.partial(_simulate, process, smiles, seed, batch) for batch in range(_BATCHES))
    means = []
    for done, batch in enumerate(resources.map(batches), start=1):
        means.append(batch)
        resources.report(done / _BATCHES)
    price, square, coarse = np.mean(means, axis=0)
    paths = _BATCHES * _BATCH_PATHS
    error = _STANDARD_ERRORS * np.sqrt((square - price**2).clip(0) / paths) + 2 * np.abs(price - coarse)
    error += _UNSEEN / paths
    return np.split(
        np.array([price, price - error, price + error]), np.cumsum([len(s.moneyness) for s in smiles])[:-1], 1
    )


def _simulate(process: HestonProcess, smiles: Sequence[IndexOptions], seed: int, batch: int) -> Array:
    """Return, for every quote, the mean payoff, its mean square, and the mean payoff at twice the step."""
    expiries = [smile.expiry for smile in smiles]
    counts = [2 * math.ceil(_STEP_PAIRS * (math.sqrt(b) - math.sqrt(a)) / b**0.25) for a, b in pairwise([0, *expiries])]
    times, stops = grid_through(expiries, counts)
    steps = random_steps(process.traits, times, _BATCH_PATHS, (seed, Purpose.PATHS, batch))
    states = walk_twice(process, _BATCH_PATHS, steps, stops)
    tables = []
    for smile, pair in zip(smiles, states, strict=True):
        fine, coarse = (_moments(np.exp(x.astype(float) - process.drift * smile.expiry), smile) for x, _ in pair)
        tables.append([*fine, coarse[0]])
    return np.concatenate(tables, axis=1)


def _moments(levels: Array, smile: IndexOptions) -> tuple[Array, Array]:
    """Return the mean and the mean square of each payoff, from running sums over the sorted levels."""
    levels, strikes = np.sort(levels), smile.moneyness
    sums = np.pad(np.cumsum([np.ones_like(levels), levels, levels**2], axis=1), ((0, 0), (1, 0))) / len(levels)
    below = sums[:, np.searchsorted(levels, strikes)]
    chance, first, second = np.where(strikes >= 1, sums[:, -1:] - below, below)
    return np.abs(first - strikes * chance), second - 2 * strikes * first + strikes**2 * chance
