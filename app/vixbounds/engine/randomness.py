"""Seeded streams supply standard normals and Poisson arrivals."""

import enum
import math

import numpy as np
from numpy.typing import NDArray
from scipy.special import log_ndtr, ndtri

from vixbounds.arrays import Array
from vixbounds.engine.dynamics import Arrivals

Bits = NDArray[np.uint32]
Stream = np.random.PCG64DXSM
Key = tuple[int, ...]
"""The name of a stream: the seed, a purpose, then whatever tells its batches apart."""


class Purpose(enum.IntEnum):
    """Streams of different purposes are independent, which keeps pricing paths apart from the fit."""

    FIT = 0
    ROTATION = 1
    PATHS = 2
    WINDOW_PATHS = 3
    WINDOW = 4
    INNER = 5


def stream(key: Key) -> Stream:
    return Stream(np.random.SeedSequence(key[0], spawn_key=key[1:]))


def random_bits(source: Stream, *shape: int) -> Bits:
    count = math.prod(shape)
    return source.random_raw((count + 1) // 2).view(np.uint32)[:count].reshape(shape)


_QUANTILES = ndtri((np.arange(2**16) + 0.5) / 2**16).astype(np.float32)
_TAIL = np.float32(2.9)


def to_normals(bits: Bits) -> Array:
    """Invert the normal distribution: from a table of 2^16 cells, and on all 32 bits in the tails.

    The law is symmetric, and its variance is 1 within 1e-7.
    """
    flat = bits.reshape(-1)
    normals = _QUANTILES.take(flat >> 16, mode="wrap")
    tails = np.flatnonzero(np.abs(normals) > _TAIL)
    normals[tails] = ndtri((flat[tails] + 0.5) / 2**32)
    return normals.reshape(bits.shape)


def random_normals(source: Stream, *shape: int) -> Array:
    return to_normals(random_bits(source, *shape))


def skip_normals(source: Stream, draws: int, *shape: int) -> None:
    """Move on as that many calls of `random_normals` would."""
    source.advance(draws * ((math.prod(shape) + 1) // 2))


class JumpClock:
    """The arrivals of a marked Poisson process, handed out in the order of time.

    A path's k-th arrival depends on the path and k alone. So a different rate or time step sees the same
    jumps, and the first arrivals can come from quasi-random `leading` normals, shape (arrivals, 3, paths).
    """

    def __init__(self, rate: float, start: float, paths: int, source: Stream, leading: Array | None = None) -> None:
        self._mean_wait = 1 / max(rate, 1e-30)
        self._salt = np.uint64(source.random_raw())
        self._leading = np.empty((0, 3, paths)) if leading is None else leading
        self.counts = np.zeros(paths, np.intp)
        """The arrivals that each path has had so far."""
        self._times = np.full(paths, start, np.float64)
        self._marks = np.empty((2, paths), np.float32)
        self._draw_next(np.arange(paths))

    def until(self, end: float) -> Arrivals:
        due = np.flatnonzero(self._times < end)
        rounds = [Arrivals(due, self._times[due], self._marks[:, due])]
        while due.size:
            self.counts[due] += 1
            self._draw_next(due)
            due = due[self._times[due] < end]
            rounds.append(Arrivals(due, self._times[due], self._marks[:, due]))
        return join_arrivals(*rounds)

    def _draw_next(self, paths: NDArray[np.intp]) -> None:
        count = self.counts[paths]
        counters = 3 * (count * len(self.counts) + paths) + np.arange(3)[:, None]
        normals = to_normals(_split_mix(counters.astype(np.uint64) + self._salt))
        early = count < len(self._leading)
        normals[:, early] = self._leading[count[early], :, paths[early]].T
        self._times[paths] += self._mean_wait * to_exponentials(normals[0])
        self._marks[:, paths] = normals[1:]


def join_arrivals(*parts: Arrivals) -> Arrivals:
    return Arrivals(*(np.concatenate(column, axis=-1) for column in zip(*parts, strict=True)))


def to_exponentials(normals: Array) -> Array:
    return -log_ndtr(-normals.astype(np.float64))


def _split_mix(counters: NDArray[np.uint64]) -> Bits:
    """Read the SplitMix64 generator of Steele, Lea and Flood at any positions."""
    x = counters * np.uint64(0x9E3779B97F4A7C15)
    x = (x ^ (x >> 30)) * np.uint64(0xBF58476D1CE4E5B9)
    x = (x ^ (x >> 27)) * np.uint64(0x94D049BB133111EB)
    return ((x ^ (x >> 31)) >> 32).astype(np.uint32)
