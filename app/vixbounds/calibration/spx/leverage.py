"""By Gyöngy's theorem, a diffusion has the smiles of a local volatility σ if its leverage makes E[V L² | S] = σ².

The law of (V, S) is carried forward on a mesh, and each step takes its leverage from the law halfway through it.
What is solved for is the gain, L² E[V] / σ², which is smooth where L is not.

The market's variance jumps at an expiry, as a weekend or an announcement begins, and so does the surface: it has a row
an instant before, and another an instant after. Between jumps its rows are the least-squares line through the steps.
"""

import bisect
import dataclasses
import functools
import itertools
import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from vixbounds.arrays import Array
from vixbounds.calibration.spx.local_vol import LocalVol
from vixbounds.engine.resources import Reporter, Resources
from vixbounds.grids.diffusion import Diffusion
from vixbounds.grids.grid import Distribution, Grid
from vixbounds.grids.transition import NodalLeverage, Transition
from vixbounds.processes.leverage import MAX_LEVERAGE, MAX_TIMES, LeverageSurface

_RESOLUTIONS = ((2, None), (4, (11, 60)), (2, (9, 5, 90)))  # The level and cells, by the number of factors.
_LEAST_MASS = 1e-5  # This is for the whole mesh. A node with less than its share says little about the gain.
_NOISE = 3.0  # The mesh's error is taken as this multiple of its negative masses.
_SLOPE, _BEND = 0.02, 1.0  # These weigh the penalties on the log gain, against a node that is believed in full.
# The gain stays within this factor of 1, which keeps the wings tame when the smile is out of reach.
_WIDEST_GAIN = 50.0

_INSTANT, _APART = 2e-7, 1e-5  # years
_MOST_JUMPS = 90
_ROW_GROWTH = 0.25  # The widest gap between rows, in log time, while there are rows to spare.
_FIRST_ROWS = (0, 1 / 16, 1 / 4, 1 / 2, 1)  # These are shares of the first period, in which the law spreads fastest.
_DECIMALS = 4


class StepLeverages(NamedTuple):
    """A row of leverages for each step, at the spots of the local volatility."""

    edges: Array
    rows: Array


def fit_leverage(
    diffusion: Diffusion, local: LocalVol, stops: Sequence[float], resources: Resources, report: Reporter
) -> StepLeverages:
    """The diffusion's own leverage is not used."""
    central = np.array([diffusion.central_variance(time) for time in local.ends.tolist()])
    rough = dataclasses.replace(diffusion, leverage=local.leverage(central))  # It is enough to place the nodes.
    grid = Grid.through(stops, rough, *_RESOLUTIONS[len(diffusion.factors)])
    steps, rows = list(itertools.pairwise(grid.march_times(stops[-1]))), list[Array]()
    edges = np.array([0, *(end for _, end in steps)])
    if not diffusion.factors:
        middles = [(start + end) / 2 for start, end in steps]
        return StepLeverages(edges, np.array([local.at(t) / math.sqrt(diffusion.central_variance(t)) for t in middles]))

    law, log_gain = None, np.zeros(grid.shape[-1])
    for chunk in grid.chunks(steps, cost=2):  # Each step is tried first.
        [(law, log_gain, found)] = resources.map([functools.partial(_solve_steps, grid, local, chunk, law, log_gain)])
        rows += found
        report(len(rows) / len(steps), "fitting the leverage")
    return StepLeverages(edges, np.array(rows))


def _solve_steps(
    grid: Grid, local: LocalVol, steps: Sequence[tuple[float, float]], law: Distribution | None, log_gain: Array
) -> tuple[Distribution, Array, list[Array]]:
    """Return the law and the log gain at its nodes after these steps, and the leverage of each step."""
    law, spots, rows = law or grid.today(), np.log(local.spots), []
    for start, end in steps:
        _, mesh, masses = grid.ready_for(law, end)
        time, x, subcells = (start + end) / 2, mesh.index.nodes, mesh.index.subcells(np.empty(0))
        log_gain, vols = np.interp(x, law.mesh.index.nodes, log_gain), local.at(time)
        mean = max(float((masses * grid.diffusion.unlevered(time, mesh.points[:-1])).sum()), 1e-12)
        target = 1 / subcells.means(np.interp(np.exp(subcells.middles), local.spots, vols) ** -2)

        trial = Transition(grid.diffusion, mesh, start, end, NodalLeverage(target / mean * np.exp(log_gain)))
        on_surface = (x > spots[0]) & (x < spots[-1])
        log_gain = _corrected(log_gain, (masses + trial.forward(masses)) / 2, trial.variance / target, on_surface)
        law = grid.stepped(law, start, end, NodalLeverage(target / mean * np.exp(log_gain)))
        rows.append(vols * np.sqrt(np.exp(np.interp(spots, x, log_gain)) / mean))
    return law, log_gain, rows


def _corrected(log_gain: Array, masses: Array, excess: Array, on_surface: Array) -> Array:
    """Return the gain at which `excess`, the variance over its target, would have mean 1 at each level of the index.

    A node is believed as far as its mass stands out from the mesh's error. Across and beyond the others, the gain is
    as flat as it can be: it minimises Σ belief · (its distance from the measured gain)², plus its roughness.
    """
    from scipy.linalg import solveh_banded

    factors, count = tuple(range(masses.ndim - 1)), len(log_gain)
    mass, moment = masses.sum(factors).clip(1e-300), (masses * excess).sum(factors).clip(1e-300)
    noise = _NOISE * (np.maximum(-masses, 0) * (1 + excess)).sum(factors) + _LEAST_MASS / count
    belief = on_surface * (1 - 1 / (1 + np.square(np.minimum(mass, moment) / noise))) + 1e-9
    measured = (log_gain + np.log(mass) - np.log(moment)).clip(-math.log(_WIDEST_GAIN), math.log(_WIDEST_GAIN))
    bands = _roughness(count) + np.outer([0, 0, 1], belief)
    return solveh_banded(bands, belief * measured, check_finite=False)


@functools.cache
def _roughness(count: int) -> Array:
    """Return the penalty's matrix, as its three upper bands."""
    slope, bend = (np.diff(np.eye(count), order, axis=0) for order in (1, 2))
    matrix = _SLOPE * slope.T @ slope + _BEND * bend.T @ bend
    return np.array([np.pad(matrix.diagonal(offset), (offset, 0)) for offset in (2, 1, 0)])


def row_times(ends: Sequence[float], breaks: Iterable[float]) -> list[Array]:
    """Return the rows' times in each stretch between jumps, which are at `ends` and at as many `breaks` as fit."""
    edges = list(ends)
    for time in breaks:
        if len(edges) < _MOST_JUMPS and time < ends[-1] and np.abs(np.subtract([0, *edges], time)).min() > _APART:
            bisect.insort(edges, time)
    spare = MAX_TIMES - len(_FIRST_ROWS) - 2 * len(edges)
    growth = max(_ROW_GROWTH, math.log(edges[-1] / edges[0]) / spare)
    later = (np.geomspace(a, b, math.ceil(math.log(b / a) / growth) + 1) for a, b in itertools.pairwise(edges))
    return [edges[0] * np.array(_FIRST_ROWS), *later]


def surface_through(steps: StepLeverages, stretches: Sequence[Array], spots: Array) -> LeverageSurface:
    middles, weights = (steps.edges[1:] + steps.edges[:-1]) / 2, np.sqrt(np.diff(steps.edges))[:, None]
    times, rows = [], []
    for knots in stretches:
        inside = (middles > knots[0]) & (middles < knots[-1])
        hats = np.array([np.interp(middles[inside], knots, hat) for hat in np.eye(len(knots))]).T
        line = np.linalg.lstsq(weights[inside] * hats, weights[inside] * steps.rows[inside])[0]
        rows += list(line.clip(steps.rows[inside].min(axis=0) / 2, MAX_LEVERAGE))
        times += [knots[0] and knots[0] + _INSTANT, *knots[1:-1], knots[-1] - _INSTANT]
    return LeverageSurface(
        times=np.round(times, 9).tolist(),
        spots=tuple(float(f"{spot:.7g}") for spot in spots),
        values=np.round(rows, _DECIMALS).tolist(),
    )
