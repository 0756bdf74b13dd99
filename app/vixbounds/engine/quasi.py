"""Quasi-random paths: Sobol points, rotated by a survey and stretched into the VIX's tails."""

import bisect
import itertools
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from vixbounds.engine import paths
from vixbounds.engine.dynamics import Array, Law, Step
from vixbounds.engine.randomness import JumpClock, Key, Source, random_normals, skip_normals, stream
from vixbounds.engine.sobol import SCRAMBLES, sobol_normals
from vixbounds.engine.steps import JumpRates, Reader, Steps
from vixbounds.engine.survey import Outline

_STRETCH = np.array([1.4], np.float32)  # of an exact law's leading normal, as a survey would choose
_LEADING_JUMPS = 2


class Block(NamedTuple):
    """`points` consecutive points from each scramble, a power of two."""

    key: Key
    points: int
    number: int

    @property
    def paths(self) -> int:
        return SCRAMBLES * self.points

    @property
    def place(self) -> Key:
        """Differs between any two blocks, so that each has its own pseudo-random numbers."""
        return self.points, self.number

    def source(self) -> Source:
        return stream((*self.key, *self.place))


def blocks_of(key: Key, span: range, most_paths: int) -> Iterator[Block]:
    """The fewest blocks that hold a span of paths, whose ends are multiples of the number of scrambles."""
    done, last = span.start // SCRAMBLES, span.stop // SCRAMBLES
    while done < last:
        points = most_paths // SCRAMBLES
        while done % points or done + points > last:
            points //= 2
        yield Block(key, points, done // points)
        done += points


class QuasiSteps(Steps):
    def __init__(
        self, factors: int, rates: JumpRates | None, times: Sequence[float], outline: Outline, block: Block
    ) -> None:
        super().__init__(times, block.paths, rates)
        self._factors, self._outline, self._block = factors, outline, block

    def _open(self, taken: int) -> Reader:
        if not self._outline.rotation.size:
            return Reader(taken, iter(()), None, np.ones(self.paths))
        source = self._block.source()
        _, rotation, stretches = self._outline
        normals, clock, weights = _draw(len(rotation), stretches, self._rates, self._block, source)
        return Reader(taken, self._shocks(normals, taken, source), clock, weights)

    def _shocks(self, normals: Array, taken: int, source: Source) -> Iterator[Array]:
        edges, rotation, _ = self._outline
        wholes = (rotation @ normals).reshape(-1, self._factors, self.paths)
        del normals
        done = bisect.bisect_right(edges, taken) - 1
        skip_normals(source, edges[done] - done, self._factors, self.paths)  # a bridge over n steps draws n − 1
        for whole, (first, last) in zip(wholes[done:], itertools.pairwise(edges[done:]), strict=True):
            shocks = _bridge(whole, self.times[first : last + 1], source)
            yield from itertools.islice(shocks, max(taken - first, 0), None)


def quasi_variances(law: Law, rates: JumpRates | None, block: Block) -> tuple[Array, Array]:
    """A block drawn from an exact law, and the likelihood ratio of each draw."""
    normals, clock, weights = _draw(law.factors, _STRETCH, rates, block, block.source())
    step = Step(0.0, 1.0, normals.astype(paths.PRECISION, copy=False), clock.until(1.0) if clock else None)
    return law.variance(step), weights * rates.likelihood_ratio(1.0, clock.counts) if rates and clock else weights


def _draw(
    size: int, stretches: Array, rates: JumpRates | None, block: Block, source: Source
) -> tuple[Array, JumpClock | None, Array]:
    """Normals whose first rows are stretched, the jumps, and the likelihood ratio of the normals."""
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


def _bridge(whole: Array, times: Sequence[float], source: Source) -> Iterator[Array]:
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
