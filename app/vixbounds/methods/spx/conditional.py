"""Without leverage the index is lognormal given the path of its volatility, and that prices the SPX options.

Prices are extrapolated to a time step of zero, with intervals for the noise and for what the step leaves.
"""

import functools
import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from vixbounds.arrays import Array
from vixbounds.engine.estimates import Estimates
from vixbounds.engine.quasi import PathBlock
from vixbounds.engine.randomness import Key, Purpose, random_normals
from vixbounds.engine.resources import Resources
from vixbounds.engine.sobol import SCRAMBLES, sobol_normals
from vixbounds.engine.step_error import step_error
from vixbounds.errors import overflow
from vixbounds.market import black
from vixbounds.methods.spx.options import IndexOptions
from vixbounds.methods.spx.volatility import Integrals, Volatility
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

_CONFIDENCE = 0.95
_GRIDS = 3
_PATHS = 2**13  # on all three grids
_KNOTS = 25  # strikes priced in a longer smile; odd, so that every other one spans it too
_LEAST_PRICE = 1e-7  # over the forward: a smaller mean says nothing of the implied volatility
_ROUNDING = 1e-4  # of a price, for float32 and the fast normal distribution
_UNSEEN_PATHS = 3  # if no path of n pays, the chance of paying is under 3 / n, at 95%


def step_times(volatility: Volatility, expiries: Sequence[float], halvings: int) -> Array:
    """Steps are even in √t between expiries and breaks, so that a short expiry has many steps too."""
    edges = np.unique([0.0, *expiries, *(time for time in volatility.breaks if time < expiries[-1])])
    edges = edges[np.diff(edges, prepend=-1) > _LEAST_GAP]
    density = _DENSITY if volatility.order >= 2 else 2 * _DENSITY
    pace = min(volatility.pace / _TURNS, _MOST_PACED_STEPS / expiries[-1])
    counts = np.ceil(np.maximum(density * np.diff(np.sqrt(edges)), pace * np.diff(edges))).astype(int) << halvings
    spans = zip(itertools.pairwise(np.sqrt(edges)), counts, strict=True)
    return np.concatenate([[0.0], *(np.linspace(*roots, count + 1)[1:] ** 2 for roots, count in spans)])


def blocks_of(key: Key, paths: int, work: int) -> list[PathBlock]:
    """`paths` is a multiple of 2048. `work` is that of one path, in steps: more gives smaller blocks."""
    points = min(2 ** max(int(math.log2(_BLOCK_WORK / (SCRAMBLES * work))), 0), _MOST_POINTS)
    return [PathBlock(key, points, number) for number in range(paths // (SCRAMBLES * points))]


def steps_to(times: Array, expiries: Sequence[float]) -> Array:
    return np.searchsorted(times, np.array(expiries) - 2 * _LEAST_GAP)


def brownian_increments(times: Array, motions: int, block: PathBlock) -> Array:
    """The shape is (motions, steps, paths). Replacing orthonormal components of white noise keeps its law."""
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
    """Return the integrals from 0 to each stop, of shape (2, stops, paths)."""
    passed = (np.arange(len(integrals[0])) < stops[:, None]).astype(np.float32)
    return np.array([passed @ integral for integral in integrals])


class Lognormal(NamedTuple):
    """Given the path, the index over its forward has mean e^`growth`, and its log has this variance."""

    growth: Array
    variance: Array

    @classmethod
    def of(cls, gain: Array, variance: Array, rho: float) -> Self:
        """`gain` is ∫σ dB, and `variance` is ∫σ² dt."""
        return cls(rho * gain - rho**2 / 2 * variance, (1 - rho**2) * variance + 1e-14)

    def with_jumps(self, jumps: Jumps, expiries: Sequence[float], block: PathBlock) -> Self:
        """Given their number too, normal jumps leave it lognormal."""
        source = np.random.Generator(block._replace(key=(*block.key, 1)).source())
        times = np.array(expiries, np.float32)[:, None]
        counts = source.poisson(jumps.intensity * times, self.growth.shape).astype(np.float32)
        growth = counts * (jumps.mean + jumps.stdev**2 / 2) - jumps.compensator * times
        return type(self)(self.growth + growth, self.variance + counts * jumps.stdev**2)

    def prices(self, moneyness: Array, groups: int = 1) -> Array:
        """Price the out-of-the-money options at these strikes over the forward, in each group of paths."""
        d1, deviation = self._d1(moneyness)
        sign, mean = _sign(moneyness), np.exp(self.growth).reshape(groups, -1, 1)
        asset, cash = (_exercised(d, sign).reshape(len(sign), groups, 1, -1) for d in (d1, d1 - deviation))
        totals: Array = (asset @ mean)[..., 0, 0] - moneyness[:, None] * (cash @ np.ones_like(mean))[..., 0, 0]
        return totals / (2 * mean.shape[1])

    def slopes(self, moneyness: Array) -> tuple[Array, Array]:
        """Return the slopes of each path's price in `growth` and in `variance`, of shape (strikes, paths)."""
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
    """Return 2 N(d) for a call and −2 N(−d) for a put, ten times as fast as by SciPy's N."""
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


class Options(NamedTuple):
    """Several expiries, each with its own strikes over its forward."""

    expiries: Sequence[float]
    moneyness: Sequence[Array]


def block_means(volatility: Volatility, options: Options, times: Array, grids: int, block: PathBlock) -> Array:
    """The first grid has these times, and the next every other one. The shape is (grids, 2, options, scrambles).

    Each option has its price, and what the index's mean exceeds its forward by, both over the forward.
    """
    means = []
    increments = brownian_increments(times, volatility.motions, block)
    for grid in range(grids):
        if grid:
            times, increments = times[::2], increments[:, ::2] + increments[:, 1::2]
        gain, variance = up_to(steps_to(times, options.expiries), volatility.integrals(times, increments))
        index = Lognormal.of(gain, variance, volatility.rho)
        if volatility.jumps:
            index = index.with_jumps(volatility.jumps, options.expiries, block)
        laws = zip(map(Lognormal, *index), options.moneyness, strict=True)
        prices = np.concatenate([law.prices(moneyness, SCRAMBLES) for law, moneyness in laws])
        excess = np.expm1(index.growth).reshape(len(gain), SCRAMBLES, -1).mean(axis=2)
        means.append([prices, excess.repeat(list(map(len, options.moneyness)), axis=0)])
    return np.array(means)


def controlled(means: Array) -> Array:
    """Price lose their regression on the index's excess, which is noise. A crash moves both, so puts gain most."""
    price, excess = means[0] - means[0].mean(axis=-1, keepdims=True)
    slope = (price * excess).sum(axis=-1) / (np.square(excess).sum(axis=-1) + 1e-14)
    return means[:, 0] - slope[:, None] * means[:, 1]


def conditional_prices(
    volatility: Volatility, expiries: Sequence[IndexOptions], seed: int, resources: Resources, more_paths: int = 0
) -> list[Array]:
    """Price each expiry's smile on paths that no fit has seen. `more_paths` run on the finest grid alone."""
    smiles = list(map(_knots, expiries))
    options = Options([each.smile.expiry for each in smiles], [each.moneyness for each in smiles])
    times = step_times(volatility, options.expiries, _GRIDS - 1)
    count = sum(map(len, options.moneyness))
    work = len(times) + count // 2
    compared = blocks_of((seed, Purpose.PATHS, 0), _PATHS, work)
    more = blocks_of((seed, Purpose.PATHS, 1), more_paths, work)
    batches = [functools.partial(block_means, volatility, options, times, _GRIDS, block) for block in compared]
    batches += [functools.partial(block_means, volatility, options, times, 1, block) for block in more]
    totals = np.zeros((_GRIDS + 1, 2, count, SCRAMBLES))
    for done, (block, means) in enumerate(zip(compared + more, resources.map(batches), strict=True)):
        totals[slice(_GRIDS) if done < len(compared) else slice(_GRIDS, None)] += block.paths * means
        resources.report((done + 1) / len(batches))
    paths = sum(block.paths for block in compared + more)
    # The changes between grids have little noise, so they are added to the best estimate on the finest.
    means = (totals[0] + totals[_GRIDS]) / paths + (totals[:_GRIDS] - totals[0]) / _PATHS
    [prices] = resources.map([functools.partial(_prices, smiles, controlled(means), volatility.order, paths)])
    return prices


class _Knots(NamedTuple):
    """Only these strikes are simulated. Between them, implied volatility is a spline in `place`."""

    smile: IndexOptions
    moneyness: Array
    place: Array | None
    """Each quoted strike's position, counted in knots, or None if the knots are the quoted strikes."""

    def interpolated(self, prices: Array, errors: Array) -> tuple[Array, Array]:
        """Return the prices at the quoted strikes, and their errors with that of the spline."""
        from scipy.interpolate import CubicSpline

        if self.place is None:
            return prices, errors
        knots, one, known = np.arange(float(len(prices))), np.ones(1), prices > _LEAST_PRICE
        errors = np.interp(self.place, knots, errors)
        if not known.any():
            return np.zeros_like(errors), errors
        deviations = np.interp(knots, knots[known], black.implied_deviation(prices, one, self.moneyness)[known])
        fine, coarse = (
            black.out_of_the_money_price(one, self.smile.moneyness, np.exp(spline(self.place)))
            for spline in (CubicSpline(knots[::every], np.log(deviations[::every])) for every in (1, 2))
        )
        return fine, errors + np.abs(fine - coarse) / 4


def _knots(smile: IndexOptions) -> _Knots:
    """Choose the strikes to simulate. They are closest just above the forward, where a smile bends most."""
    moneyness = smile.moneyness
    if len(moneyness) <= _KNOTS:
        return _Knots(smile, moneyness, None)
    scale = min(max(smile.vol, 0.02), 2) * math.sqrt(smile.expiry)
    spread = np.arcsinh(np.log(moneyness) / scale - 0.5)
    knots = np.linspace(spread[0], spread[-1], _KNOTS)
    return _Knots(smile, np.exp(scale * (np.sinh(knots) + 0.5)), (spread - knots[0]) / (knots[1] - knots[0]))


def _prices(smiles: Sequence[_Knots], means: Array, order: float, paths: int) -> list[Array]:
    """Richardson's extrapolation gives the price. The interval keeps the whole error of the finest step."""
    if not np.isfinite(means).all():
        raise overflow()
    best = Estimates.of(means[0] + (means[0] - means[1]) / (2**order - 1))
    ends = np.cumsum([len(knots.moneyness) for knots in smiles])
    rows = np.split(np.arange(ends[-1]), ends[:-1])
    alone = np.arange(ends[-1])[None]  # neighbouring knots differ too much in price to answer for each other
    errors = best.margin(_CONFIDENCE) + step_error(means, alone, order).total + _ROUNDING * np.abs(best.value)
    return [
        _with_intervals(knots.smile, *knots.interpolated(best.value[own], errors[own]), paths)
        for knots, own in zip(smiles, rows, strict=True)
    ]


def _with_intervals(smile: IndexOptions, price: Array, error: Array, paths: int) -> Array:
    moneyness = smile.moneyness
    ceiling = np.minimum(moneyness, 1)
    # A path that reaches a far strike is taken to pay as much again as it had to travel. That also covers
    # the error of the fast normal distribution in the wings.
    unseen = _UNSEEN_PATHS / paths * np.minimum(np.abs(moneyness - 1), ceiling)
    return np.array([price, price - error - unseen, price + error + unseen]).clip(0, ceiling)
