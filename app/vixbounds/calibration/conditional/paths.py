"""Brownian paths through the expiries, and the lognormal law of the index given each."""

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from vixbounds.calibration.conditional.volatility import Integrals, Volatility
from vixbounds.engine.dynamics import Array
from vixbounds.engine.quasi import Block
from vixbounds.engine.randomness import Key, random_normals
from vixbounds.engine.sobol import SCRAMBLES, sobol_normals
from vixbounds.processes.jumps import Jumps

_DENSITY = 40  # steps for each unit of √t at order two: 6 in the first week, 40 in the first year
_TURNS = 2.0  # rate · step of the fastest factor, on the coarsest grid
_MOST_PACED_STEPS = 400  # beyond it the steps lengthen, and the interval shows their error
_BLOCK_WORK = 2**21  # steps × paths, which take about a tenth of a second
_MOST_POINTS = 64
_QUASI_WAVES = 24  # the slowest waves of each motion come from Sobol points
_LEAST_GAP = 1e-7  # closer times are one
# The minimax fit of N(d) by (1 + tanh(d · polynomial(d²))) / 2, constant first. It errs by under 1.5e-6.
_ODDS = (0.79786971, 0.036392286, -8.7826497e-05, -3.6693457e-05, 1.4250065e-06)


def step_times(volatility: Volatility, expiries: Sequence[float], halvings: int) -> Array:
    """Even in √t between expiries and breaks, so that a short expiry has many steps too."""
    edges = np.unique([0.0, *expiries, *(time for time in volatility.breaks if time < expiries[-1])])
    edges = edges[np.diff(edges, prepend=-1) > _LEAST_GAP]
    density = _DENSITY if volatility.order >= 2 else 2 * _DENSITY
    pace = min(volatility.pace / _TURNS, _MOST_PACED_STEPS / expiries[-1])
    counts = np.ceil(np.maximum(density * np.diff(np.sqrt(edges)), pace * np.diff(edges))).astype(int) << halvings
    spans = zip(itertools.pairwise(np.sqrt(edges)), counts, strict=True)
    return np.concatenate([[0.0], *(np.linspace(*roots, count + 1)[1:] ** 2 for roots, count in spans)])


def blocks_of(key: Key, paths: int, work: int) -> list[Block]:
    """`paths` is a multiple of 2048. `work` is that of one path, in steps: more gives smaller blocks."""
    points = min(2 ** max(int(math.log2(_BLOCK_WORK / (SCRAMBLES * work))), 0), _MOST_POINTS)
    return [Block(key, points, number) for number in range(paths // (SCRAMBLES * points))]


def steps_to(times: Array, expiries: Sequence[float]) -> Array:
    steps: Array = np.searchsorted(times, np.array(expiries) - 2 * _LEAST_GAP)
    return steps


def brownian_increments(times: Array, motions: int, block: Block) -> Array:
    """Shape (motions, steps, paths). Replacing orthonormal components of white noise leaves its law as it was."""
    steps = len(times) - 1
    count = min(_QUASI_WAVES, steps)
    waves = np.cos(np.pi / steps * np.outer(np.arange(count), np.arange(steps) + 0.5))
    waves = (waves / np.linalg.norm(waves, axis=1, keepdims=True)).astype(np.float32)
    quasi = sobol_normals(block.key, count * motions, block.points, block.number).reshape(count, motions, -1)
    noise = random_normals(block.source(), motions, steps, block.paths)
    noise += waves.T @ (quasi.swapaxes(0, 1) - waves @ noise)
    noise *= np.sqrt(np.diff(times), dtype=np.float32)[:, None]
    return noise


def up_to(stops: Array, integrals: Integrals) -> Array:
    """The integrals from 0 to each stop. Shape (2, stops, paths)."""
    passed = (np.arange(len(integrals[0])) < stops[:, None]).astype(np.float32)
    return np.array([passed @ integral for integral in integrals])


class Lognormal(NamedTuple):
    """The index over its forward, given the path: it has mean e^`growth`, and its log has this variance."""

    growth: Array
    variance: Array

    @classmethod
    def of(cls, gain: Array, variance: Array, rho: float) -> Self:
        """From ∫σ dB and ∫σ² dt."""
        return cls(rho * gain - rho**2 / 2 * variance, (1 - rho**2) * variance + 1e-14)

    def with_jumps(self, jumps: Jumps, expiries: Sequence[float], block: Block) -> Self:
        """Given their number too, normal jumps leave it lognormal."""
        source = np.random.Generator(block._replace(key=(*block.key, 1)).source())
        times = np.array(expiries, np.float32)[:, None]
        counts = source.poisson(jumps.intensity * times, self.growth.shape).astype(np.float32)
        growth = counts * (jumps.mean + jumps.stdev**2 / 2) - jumps.compensator * times
        return type(self)(self.growth + growth, self.variance + counts * jumps.stdev**2)

    def prices(self, moneyness: Array, groups: int = 1) -> Array:
        """Of the out-of-the-money options at these strikes over the forward, in each group of consecutive paths."""
        d1, deviation = self._d1(moneyness)
        sign, mean = _sign(moneyness), np.exp(self.growth).reshape(groups, -1, 1)
        asset, cash = (_exercised(d, sign).reshape(len(sign), groups, 1, -1) for d in (d1, d1 - deviation))
        totals: Array = (asset @ mean)[..., 0, 0] - moneyness[:, None] * (cash @ np.ones_like(mean))[..., 0, 0]
        return totals / (2 * mean.shape[1])

    def slopes(self, moneyness: Array) -> tuple[Array, Array]:
        """Of each path's price, in `growth` and in `variance`. Shape (strikes, paths)."""
        (d1, deviation), mean = self._d1(moneyness), np.exp(self.growth)
        density = np.exp(-0.5 * np.square(d1.clip(-10, 10)))  # subnormal numbers are slow
        return mean / 2 * _exercised(d1, _sign(moneyness)), mean / (math.sqrt(8 * math.pi) * deviation) * density

    def _d1(self, moneyness: Array) -> tuple[Array, Array]:
        deviation = np.sqrt(self.variance)
        d1 = self.growth + self.variance / 2 - np.log(moneyness).astype(np.float32)[:, None]
        d1 /= deviation
        return d1, deviation


def _sign(moneyness: Array) -> Array:
    return np.where(moneyness < 1, -1, 1).astype(np.float32)[:, None]


def _exercised(d: Array, sign: Array) -> Array:
    """2 N(d) for a call and −2 N(−d) for a put, ten times as fast as by SciPy's N."""
    square = np.square(d)
    odd: Array = _ODDS[-1] * square
    for coefficient in _ODDS[-2:0:-1]:
        odd += coefficient
        odd *= square
    odd += _ODDS[0]
    odd *= d
    np.tanh(odd, out=odd)
    odd += sign
    return odd
