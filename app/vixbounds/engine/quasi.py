"""Quasi-random paths come from Sobol points, rotated toward what moves the VIX and stretched into its tails."""

import bisect
import itertools
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from vixbounds.arrays import Array
from vixbounds.engine import paths
from vixbounds.engine.dynamics import Dynamics, Law, Step
from vixbounds.engine.paths import PRECISION, TimeGrid, walk
from vixbounds.engine.randomness import JumpClock, Key, Stream, random_normals, skip_normals, stream
from vixbounds.engine.sobol import SCRAMBLES, sobol_normals
from vixbounds.engine.steps import Cursor, JumpRates, Steps

_ROTATED = 64  # most shocks a path takes from Sobol points; Brownian bridges fill in finer steps
_PILOT_PATHS = 96
_NUDGE = 0.25
_ITERATIONS = 3  # more would sort the directions better, and turn them more abruptly as a parameter moves
_SPREAD = 0.7  # a power of the influence: under 1, lesser directions get some stretch, which pays where there are many
_RIDGE = 1e-5  # directions with less than this share of the influence stay where they began

_LEADING_JUMPS = 2

ROOT_GROWTH = 0.5
"""Futures and options grow as this power of the variance."""
FURTHEST_TAIL = 8.0
"""An exact law is sampled well if what matters lies within this many standard deviations of its leading normal."""
_LARGEST_NORMAL = 12.5  # a lognormal term can reach exp(z² / 2), which must fit in float32
_LEAST_STRETCH = 1.4  # what `sobol_rotation` gives to a lone direction
_PEAK = 2.0  # standard deviations; one path in 44 lies beyond it


class SobolRotation(NamedTuple):
    """The long steps of a grid whose shocks come from Sobol points."""

    edges: tuple[int, ...]
    """The long steps begin and end at these places in the grid."""
    matrix: Array
    """An orthogonal map from Sobol coordinates to those shocks, with the most influential direction first."""
    stretches: Array
    """The coordinates are scaled by these, so that the VIX's tails are sampled often. Paths are reweighted for it."""


def sobol_rotation(dynamics: Dynamics, grid: TimeGrid, window: float, key: Key) -> SobolRotation:
    """Any orthogonal map leaves the law of a path unchanged, so a poor rotation costs only noise."""
    steps = grid.stops[-1]
    if not steps:
        return SobolRotation((0,), np.empty((0, 0), np.float32), np.empty(0, np.float32))
    even = np.linspace(0, steps, min(steps, max(_ROTATED // dynamics.traits.factors, 1)) + 1)
    edges = sorted({*np.rint(even).astype(int).tolist(), *grid.stops})
    coarse = TimeGrid(tuple(grid.times[edge] for edge in edges), tuple(map(edges.index, grid.stops)))
    gradients = _gradients(dynamics, coarse, window, key)
    rotation = _principal_directions(gradients, dynamics.traits.factors)
    return SobolRotation(tuple(edges), np.ascontiguousarray(rotation, np.float32), _stretches(rotation.T @ gradients))


def _stretches(gradients: Array) -> Array:
    """A more influential direction is stretched more. The added variances have norm 1, which keeps the weights tame."""
    added = np.square(gradients).sum(axis=1) ** _SPREAD
    return np.sqrt(1 + added / (np.linalg.norm(added) + 1e-100)).astype(np.float32)


def _gradients(dynamics: Dynamics, grid: TimeGrid, window: float, key: Key) -> Array:
    """Differentiate the guessed VIX against the shocks, with a column for each of a few paths at each expiry."""
    factors = dynamics.traits.factors
    size = grid.stops[-1] * factors
    paths = min(_PILOT_PATHS, 8192 // size + 1)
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
    """Approach their principal components by a few steps of orthogonal iteration.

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


class PathBlock(NamedTuple):
    """A block takes `points` consecutive points from each scramble, and `points` is a power of two."""

    key: Key
    points: int
    number: int

    @property
    def paths(self) -> int:
        return SCRAMBLES * self.points

    @property
    def place(self) -> Key:
        """A key that differs between any two blocks, so that each has its own pseudo-random numbers."""
        return self.points, self.number

    def source(self) -> Stream:
        return stream((*self.key, *self.place))


def blocks_of(key: Key, span: range, most_paths: int) -> Iterator[PathBlock]:
    """Return the fewest blocks that hold a span of paths, whose ends are multiples of the number of scrambles."""
    done, last = span.start // SCRAMBLES, span.stop // SCRAMBLES
    while done < last:
        points = most_paths // SCRAMBLES
        while done % points or done + points > last:
            points //= 2
        yield PathBlock(key, points, done // points)
        done += points


class QuasiSteps(Steps):
    def __init__(
        self, factors: int, rates: JumpRates | None, times: Sequence[float], rotation: SobolRotation, block: PathBlock
    ) -> None:
        super().__init__(times, block.paths, rates)
        self._factors, self._rotation, self._block = factors, rotation, block

    def _open(self, taken: int) -> Cursor:
        if not self._rotation.matrix.size:
            return Cursor(taken, iter(()), None, np.ones(self.paths))
        source = self._block.source()
        _, rotation, stretches = self._rotation
        normals, clock, weights = _draw(len(rotation), stretches, self._rates, self._block, source)
        return Cursor(taken, self._shocks(normals, taken, source), clock, weights)

    def _shocks(self, normals: Array, taken: int, source: Stream) -> Iterator[Array]:
        edges, rotation, _ = self._rotation
        wholes = (rotation @ normals).reshape(-1, self._factors, self.paths)
        del normals
        done = bisect.bisect_right(edges, taken) - 1
        skip_normals(source, edges[done] - done, self._factors, self.paths)  # a bridge over n steps draws n − 1
        for whole, (first, last) in zip(wholes[done:], itertools.pairwise(edges[done:]), strict=True):
            shocks = _bridge(whole, self.times[first : last + 1], source)
            yield from itertools.islice(shocks, max(taken - first, 0), None)


def quasi_variances(
    law: Law, rates: JumpRates | None, block: PathBlock, growth: float = ROOT_GROWTH
) -> tuple[Array, Array]:
    """Draw a block from an exact law, with likelihood ratios, for payoffs that grow as this power of the variance.

    Such a payoff rests on normals near b = growth · tail. After a stretch by s, its weighted value peaks at
    b / (s − 1/s) standard deviations, so s is chosen to keep that peak where paths are common.
    """
    half = min(growth * law.tail, FURTHEST_TAIL) / _PEAK / 2
    stretch = max(half + math.hypot(half, 1), _LEAST_STRETCH)
    normals, clock, weights = _draw(law.factors, np.array([stretch], np.float32), rates, block, block.source())
    normals[0].clip(-_LARGEST_NORMAL, _LARGEST_NORMAL, out=normals[0])
    step = Step(0.0, 1.0, normals.astype(paths.PRECISION, copy=False), clock.until(1.0) if clock else None)
    return law.variance(step), weights * rates.likelihood_ratio(1.0, clock.counts) if rates and clock else weights


def _draw(
    size: int, stretches: Array, rates: JumpRates | None, block: PathBlock, source: Stream
) -> tuple[Array, JumpClock | None, Array]:
    """Return normals whose first rows are stretched, the jumps, and the likelihood ratio of the normals."""
    extra = 3 * _LEADING_JUMPS if rates else 0
    normals = sobol_normals(block.key, size + extra, block.points, block.number)
    clock = None
    if rates:
        jumps = slice(1, 1 + extra)
        clock = JumpClock(rates.drawn, 0.0, block.paths, source, normals[jumps].reshape(-1, 3, block.paths))
        normals = np.delete(normals, jumps, axis=0)
    leading = normals[: len(stretches)]
    # The density of N(0, 1) over that of N(0, s²), at s z, is s exp(−(s² − 1) z² / 2).
    exponent = np.log(stretches).sum() + (1 - stretches**2) / 2 @ np.square(leading)
    leading *= stretches[:, None]
    return normals, clock, np.exp(exponent, dtype=np.float64)


def _bridge(whole: Array, times: Sequence[float], source: Stream) -> Iterator[Array]:
    """Split the shock from `times[0]` to `times[-1]` into one for each step between them."""
    if len(times) == 2:
        yield whole
        return
    middle = len(times) // 2
    share = (times[middle] - times[0]) / (times[-1] - times[0]) if times[-1] > times[0] else 0.5
    cos, sin = math.sqrt(share), math.sqrt(1 - share)
    fresh = random_normals(source, *whole.shape)
    yield from _bridge(cos * whole + sin * fresh, times[: middle + 1], source)
    yield from _bridge(sin * whole - cos * fresh, times[middle:], source)
