"""Prices extrapolated to a time step of zero, with intervals for the noise and for what the step leaves."""

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from vixbounds.calibration.conditional.paths import (
    Lognormal,
    blocks_of,
    brownian_increments,
    step_times,
    steps_to,
    up_to,
)
from vixbounds.calibration.conditional.volatility import volatility_of
from vixbounds.calibration.task import Prices, Tracker
from vixbounds.engine.dynamics import Array
from vixbounds.engine.estimates import Estimates
from vixbounds.engine.quasi import Block
from vixbounds.engine.randomness import Purpose
from vixbounds.engine.sobol import SCRAMBLES
from vixbounds.engine.splines import smooth_spline
from vixbounds.engine.step_error import step_error
from vixbounds.errors import overflow
from vixbounds.market import black
from vixbounds.market.market import Expiry
from vixbounds.market.smile import Smile
from vixbounds.methods.resources import Resources
from vixbounds.models.quintic_ou import QuinticOu
from vixbounds.processes.model import Model

_CONFIDENCE = 0.95
_GRIDS = 3
_PATHS = 2**13  # on all three grids
_MORE_PATHS = 2**16  # on the finest, for quintic_ou: it is fitted to these quotes, so its errors are small
_KNOTS = 25  # strikes priced in a longer smile; odd, so that every other one spans it too
_LEAST_PRICE = 1e-7  # over the forward: a smaller mean says nothing of the implied volatility
_ROUNDING = 1e-4  # of a price, for float32 and the fast normal distribution
_UNSEEN_PATHS = 3  # if no path of n pays, the chance of paying is under 3 / n, at 95%


class Options(NamedTuple):
    """The strikes of each expiry, over its forward."""

    expiries: Sequence[float]
    moneyness: Sequence[Array]


def block_means(model: Model, options: Options, times: Array, grids: int, block: Block) -> Array:
    """At these times, and then at every other one. Shape (grids, 2, options, scrambles).

    For each option: its price, and what the index's mean exceeds its forward by, both over the forward.
    """
    volatility, means = volatility_of(model), []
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
    """Prices less their regression on the index's excess, which is noise. A crash moves both, so puts gain most."""
    price, excess = means[0] - means[0].mean(axis=-1, keepdims=True)
    slope = (price * excess).sum(axis=-1) / (np.square(excess).sum(axis=-1) + 1e-14)
    prices: Array = means[:, 0] - slope[:, None] * means[:, 1]
    return prices


def conditional_prices(
    model: Model, expiries: Sequence[Expiry], seed: int, resources: Resources, report: Tracker
) -> list[Prices]:
    """Of each expiry's smile, on paths that no fit has seen."""
    [smiles] = resources.map([functools.partial(_smiles, expiries)])
    options = Options([each.smile.expiry for each in smiles], [each.moneyness for each in smiles])
    volatility = volatility_of(model)
    times = step_times(volatility, options.expiries, _GRIDS - 1)
    count = sum(map(len, options.moneyness))
    work = len(times) + count // 2
    compared = blocks_of((seed, Purpose.PATHS, 0), _PATHS, work)
    more = blocks_of((seed, Purpose.PATHS, 1), _MORE_PATHS * isinstance(model, QuinticOu), work)
    batches = [functools.partial(block_means, model, options, times, _GRIDS, block) for block in compared]
    batches += [functools.partial(block_means, model, options, times, 1, block) for block in more]
    totals = np.zeros((_GRIDS + 1, 2, count, SCRAMBLES))
    for done, (block, means) in enumerate(zip(compared + more, resources.map(batches), strict=True)):
        totals[slice(_GRIDS) if done < len(compared) else slice(_GRIDS, None)] += block.paths * means
        report((done + 1) / len(batches), "pricing the SPX quotes")
    paths = sum(block.paths for block in compared + more)
    # The changes between grids have little noise, so they are added to the best estimate on the finest.
    means = (totals[0] + totals[_GRIDS]) / paths + (totals[:_GRIDS] - totals[0]) / _PATHS
    [prices] = resources.map([functools.partial(_prices, smiles, controlled(means), volatility.order, paths)])
    return prices


class _Knots(NamedTuple):
    """The strikes that are simulated. Between them, implied volatility is a spline in `place`."""

    smile: Smile
    moneyness: Array
    place: Array | None
    """Of each quoted strike, counted in knots. None if the knots are the quoted strikes."""

    def interpolated(self, prices: Array, errors: Array) -> tuple[Array, Array]:
        """The prices at the quoted strikes, and their errors with that of the spline."""
        if self.place is None:
            return prices, errors
        knots, one, known = np.arange(float(len(prices))), np.ones(1), prices > _LEAST_PRICE
        errors = np.interp(self.place, knots, errors)
        if not known.any():
            return np.zeros_like(errors), errors
        deviations = np.interp(knots, knots[known], black.implied_deviation(prices, one, self.moneyness)[known])
        fine, coarse = (
            black.out_of_the_money_price(one, self.smile.strike / self.smile.forward, np.exp(spline(self.place)))
            for spline in (smooth_spline(knots[::every], np.log(deviations[::every])) for every in (1, 2))
        )
        return fine, errors + np.abs(fine - coarse) / 4


def _smiles(expiries: Sequence[Expiry]) -> list[_Knots]:
    return [_knots(expiry.smile()) for expiry in expiries]


def _knots(smile: Smile) -> _Knots:
    """Closest just above the forward, where a smile bends most."""
    moneyness = smile.strike / smile.forward
    if len(moneyness) <= _KNOTS:
        return _Knots(smile, moneyness, None)
    central = smile.where(np.arange(len(moneyness)) == np.abs(moneyness - 1).argmin())
    scale = min(max(float(central.vol(central.mid)[0]), 0.02), 2) * math.sqrt(smile.expiry)
    spread = np.arcsinh(np.log(moneyness) / scale - 0.5)
    knots = np.linspace(spread[0], spread[-1], _KNOTS)
    return _Knots(smile, np.exp(scale * (np.sinh(knots) + 0.5)), (spread - knots[0]) / (knots[1] - knots[0]))


def _prices(smiles: Sequence[_Knots], means: Array, order: float, paths: int) -> list[Prices]:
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


def _with_intervals(smile: Smile, price: Array, error: Array, paths: int) -> Prices:
    moneyness = smile.strike / smile.forward
    ceiling = np.minimum(moneyness, 1)
    # A path that reaches a far strike is taken to pay as much again as it had to travel. That also covers
    # the error of the fast normal distribution in the wings.
    unseen = _UNSEEN_PATHS / paths * np.minimum(np.abs(moneyness - 1), ceiling)
    figures = np.array([price, price - error - unseen, price + error + unseen]).clip(0, ceiling)
    return Prices(*smile.discount * smile.forward * figures)
