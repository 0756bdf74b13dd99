"""Turning Sobol points toward what moves the VIX."""

import itertools
from typing import NamedTuple

import numpy as np

from vixbounds.engine.dynamics import Array, Dynamics, Step
from vixbounds.engine.grids import Grid
from vixbounds.engine.paths import PRECISION, walk
from vixbounds.engine.randomness import Key, random_normals, stream

_ROTATED = 64  # most shocks a path takes from Sobol points; Brownian bridges fill in finer steps
_SURVEY_PATHS = 96
_NUDGE = 0.25
_ITERATIONS = 3  # more would sort the directions better, and turn them more abruptly as a parameter moves
_SPREAD = 0.7  # a power of the influence: under 1, lesser directions get some stretch, which pays where there are many
_RIDGE = 1e-5  # directions with less than this share of the influence stay where they began


class Outline(NamedTuple):
    """The long steps of a grid whose shocks come from Sobol points."""

    edges: tuple[int, ...]
    """Places in the grid."""
    rotation: Array
    """An orthogonal map from Sobol coordinates to those shocks, with the most influential direction first."""
    stretches: Array
    """What the coordinates are scaled by, so that the VIX's tails are sampled often. Paths are reweighted for it."""


def survey(dynamics: Dynamics, grid: Grid, window: float, key: Key) -> Outline:
    """Any orthogonal map leaves the law of a path unchanged, so a poor survey costs only noise."""
    steps = grid.stops[-1]
    if not steps:
        return Outline((0,), np.empty((0, 0), np.float32), np.empty(0, np.float32))
    even = np.linspace(0, steps, min(steps, max(_ROTATED // dynamics.traits.factors, 1)) + 1)
    edges = sorted({*np.rint(even).astype(int).tolist(), *grid.stops})
    coarse = Grid(tuple(grid.times[edge] for edge in edges), tuple(map(edges.index, grid.stops)))
    gradients = _gradients(dynamics, coarse, window, key)
    rotation = _principal_directions(gradients, dynamics.traits.factors)
    return Outline(tuple(edges), np.ascontiguousarray(rotation, np.float32), _stretches(rotation.T @ gradients))


def _stretches(gradients: Array) -> Array:
    """The more influential, the more stretched. The added variances have norm 1, which keeps the weights tame."""
    added = np.square(gradients).sum(axis=1) ** _SPREAD
    stretches: Array = np.sqrt(1 + added / (np.linalg.norm(added) + 1e-100)).astype(np.float32)
    return stretches


def _gradients(dynamics: Dynamics, grid: Grid, window: float, key: Key) -> Array:
    """Of the guessed VIX against the shocks: a column for each of a few paths at each expiry."""
    factors = dynamics.traits.factors
    size = grid.stops[-1] * factors
    paths = min(_SURVEY_PATHS, 8192 // size + 1)
    nudges = _NUDGE * np.eye(size, size + 1, 1, dtype=PRECISION)
    shocks = 1.25 * random_normals(stream(key), size, 1, paths) + nudges[:, :, None]
    periods = zip(itertools.pairwise(grid.times), shocks.reshape(-1, factors, (size + 1) * paths), strict=True)
    steps = (Step(start, end - start, shock) for (start, end), shock in periods)
    gradients = []
    for stop, state in zip(grid.stops, walk(dynamics, (size + 1) * paths, steps, grid.stops), strict=True):
        guess = dynamics.features(grid.times[stop], window, state).levels[0]
        vix = np.sqrt(guess, dtype=np.float64).reshape(size + 1, paths)
        gradient = np.nan_to_num(vix[1:] - vix[0], posinf=0, neginf=0)
        # No single wild path may choose the directions.
        length = np.linalg.norm(gradient, axis=0)
        gradients.append(gradient / np.maximum(1, length / (np.quantile(length, 0.9) + 1e-30)))
    return np.concatenate(gradients, axis=1)


def _principal_directions(gradients: Array, factors: int) -> Array:
    """Nearly their principal components, by a few steps of orthogonal iteration.

    Eigenvectors flip, and swap where eigenvalues cross, which would make a price jump as a parameter moves.
    These are continuous in the gradients. They start from each factor's cosines, reflected so that the first
    is the mean gradient.
    """
    size, steps = len(gradients), len(gradients) // factors
    influence = gradients @ gradients.T
    influence = influence / (np.trace(influence) + 1e-300) + _RIDGE * np.eye(size)
    cosines = np.cos(np.pi / steps * np.outer(np.arange(steps) + 0.5, np.arange(steps)))
    directions = np.kron(cosines / np.linalg.norm(cosines, axis=0), np.eye(factors))
    mean = gradients.mean(axis=1)
    mirror = directions[:, 0] + mean / (np.linalg.norm(mean) + 1e-300)
    directions -= np.outer(mirror, 2 * mirror @ directions / (mirror @ mirror + 1e-300))
    for _ in range(_ITERATIONS):
        directions, triangle = np.linalg.qr(influence @ directions)
        directions *= np.where(triangle.diagonal() < 0, -1, 1)
    return directions
