"""SPX options in a model that fits on a grid, from three ever finer solves of its forward equation."""

import functools
from collections.abc import Mapping, Sequence

import numpy as np

from vixbounds.calibration.spx.dupire import OptionPrices
from vixbounds.calibration.spx.marching import Leg, Masses, Resolution, on_index, plan_legs
from vixbounds.calibration.task import Tracker
from vixbounds.engine.dynamics import Array
from vixbounds.market.smile import Smile
from vixbounds.methods.resources import Resources
from vixbounds.processes.diffusion import Diffusion
from vixbounds.processes.grids.stepping import Transition

_CELLS = ((100,), (14, 70), (7, 5, 34))  # by the number of factors
_LEVELS = (2, 3, 4)
_LEAST_ERROR = 2e-7  # of the forward: what the ends of the mesh may hide


def grid_prices(diffusion: Diffusion, smiles: Sequence[Smile], resources: Resources, report: Tracker) -> list[Array]:
    """For each smile, undiscounted and over the forward: rows of prices, and of both ends of their intervals."""
    levels = [Resolution(_CELLS[len(diffusion.factors)], 1).times(level) for level in _LEVELS]
    legs = plan_legs([smile.expiry for smile in smiles], diffusion.breaks, levels[-1])
    masses: Sequence[Masses | None] = [None] * len(levels)
    prices = []
    for done, leg in enumerate(legs, start=1):
        due = {s.expiry: s.strike / s.forward for s in smiles if leg.times[0] < s.expiry <= leg.times[-1]}
        batches = (functools.partial(_march, diffusion, leg, due, *level) for level in zip(levels, masses, strict=True))
        masses, found = zip(*resources.map(batches), strict=True)
        prices += [_extrapolated(np.array(solves)) for solves in zip(*found, strict=True)]
        report(done / len(legs), "pricing the SPX quotes")
    return prices


def _march(
    diffusion: Diffusion, leg: Leg, strikes: Mapping[float, Array], resolution: Resolution, before: Masses | None
) -> tuple[Masses, list[Array]]:
    """The masses after the leg, and the prices at each expiry in it."""
    horizon, mesh, masses = Masses.entering(leg, before, diffusion, resolution)
    levels, prices = np.exp(mesh.index.nodes), []
    for start, end in leg.steps(resolution.cuts):
        masses = Transition(diffusion, mesh, start, end).forward(masses)
        if end in strikes:
            prices.append(OptionPrices.of(levels, on_index(masses)).at(strikes[end]))
    return Masses(horizon, mesh, masses), prices


def _extrapolated(solves: Array) -> Array:
    """Richardson's price, and its interval: the whole correction, and twice what the coarser pair disputes of it."""
    corrections = np.diff(solves, axis=0) / (np.square(np.divide(_LEVELS[1:], _LEVELS[:-1])) - 1)[:, None]
    rough, price = solves[1:] + corrections
    error = np.abs(corrections[-1]) + 2 * np.abs(price - rough) + _LEAST_ERROR
    # The error can cross zero at one strike by accident, but not at its neighbours too.
    error = np.lib.stride_tricks.sliding_window_view(np.pad(error, 1, "edge"), 3).max(axis=1)
    return np.array([price, price - error, price + error])
