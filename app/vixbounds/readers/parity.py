"""Put-call parity, C − P = D (F − K), gives forwards and discount factors, and shows which quotes are stale.

The fits are unmoved by a minority of bad quotes. A quote is stale if it offers an arbitrage against the rest of its
expiry, so no model is involved.
"""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from vixbounds.arrays import Array
from vixbounds.readers.rows import Row

Key = tuple[str, float]
"""An option of one expiry is known by its type and strike."""

_TUKEY = 4.685  # Residuals past this many scales get no weight, which is 95% efficient for normal errors.
_ROUNDS = 5
_LEAST_SCALE = 0.25  # This is in half-spreads. A market maker's mids err together, so they scatter too little.
_RATES = (-0.03, 0.2)
_RATE_SLOPE = 0.01  # The rate may move this far for each year between two expiries.
_NEIGHBOURS = 3
_TICK = 0.01


class Synthetics(NamedTuple):
    """A call less a put is a synthetic forward. Each strike with both has its mid, `gap`, and half its spread."""

    strike: Array
    gap: Array
    width: Array


class Rate(NamedTuple):
    value: float
    error: float


def rough_discount(synthetics: Synthetics) -> float | None:
    """Return the median slope between strikes half the chain apart, or None with under four strikes."""
    if (half := synthetics.strike.size // 2) < 2:
        return None
    rise, run = (values[half : 2 * half] - values[:half] for values in (synthetics.gap, synthetics.strike))
    return -_median(rise / run)


def implied_rate(synthetics: Synthetics, expiry: float) -> Rate | None:
    """Return the rate from the slope of the line, or None if that is not believable."""
    strike, gap, width = synthetics
    if (discount := rough_discount(synthetics)) is None:
        return None
    line, error = _median(gap + discount * strike) - discount * strike, math.inf
    for _ in range(_ROUNDS):
        weight = _weights(gap - line, width)
        if np.count_nonzero(weight) < 3:
            return None
        offset, level = strike - np.average(strike, weights=weight), np.average(gap, weights=weight)
        error = float(weight @ offset**2) ** -0.5
        discount = -float(weight @ (offset * gap)) * error**2
        line = level - discount * offset
    if (
        not math.exp(-_RATES[1] * expiry) - 3 * error < discount < math.exp(-_RATES[0] * expiry) + 3 * error
        or discount <= 0
    ):
        return None
    return Rate(-math.log(discount) / expiry, error / discount / expiry)


def pooled_rates(expiries: Sequence[float], rates: Sequence[Rate | None]) -> list[float] | None:
    """A short expiry's slope says little, so each rate is averaged with the others, by their errors and distances."""
    known = [
        (expiry, *rate) for expiry, rate in zip(expiries, rates, strict=True) if rate and rate.error < _RATES[1] / 4
    ]
    if not known:
        return None
    times, values, errors = np.array(known).T
    pooled = (np.average(values, weights=1 / (errors**2 + (_RATE_SLOPE * (times - time)) ** 2)) for time in expiries)
    return [float(np.clip(rate, *_RATES)) for rate in pooled]


def implied_forward(synthetics: Synthetics, discount: float) -> float:
    """Tight quotes count the most."""
    forwards = synthetics.strike + synthetics.gap / discount
    order = np.argsort(forwards)
    votes = np.cumsum(1 / _floored(synthetics.width)[order] ** 0.5)
    forward = float(forwards[order][np.searchsorted(votes, votes[-1] / 2)])
    for _ in range(_ROUNDS):
        forward = float(np.average(forwards, weights=_weights(discount * (forwards - forward), synthetics.width)))
    return forward


def _floored(width: Array) -> Array:
    """A locked quote, or a single price, is not exact."""
    return np.maximum(width, max(_median(width) / 4, 1e-9))


def _weights(residual: Array, width: Array) -> Array:
    """The weight is Tukey's biweight over the variance, which is in proportion to the squared spread."""
    width = _floored(width)
    scale = width * max(1.4826 * _median(np.abs(residual) / width), _LEAST_SCALE)
    return (np.maximum(1 - (residual / (_TUKEY * scale)) ** 2, 0) / scale) ** 2


def _median(values: Array) -> float:
    """Return the lower median, which is one of the values. NumPy's costs ten times as much on arrays this short."""
    return float(np.sort(values)[(values.size - 1) // 2])


def out_of_order(options: Mapping[Key, Row]) -> list[Key]:
    """Calls fall with the strike and puts rise. A quote that breaks this against two neighbours is at fault."""
    stale = []
    for side in ("call", "put"):
        keys = sorted((key for key, row in options.items() if key[0] == side and row.ask), reverse=side == "put")
        bid, ask = np.array([(options[key].bid, options[key].ask) for key in keys]).reshape(-1, 2).T
        breaks = [bid[step:] > ask[:-step] + _TICK / 2 for step in range(1, _NEIGHBOURS + 1)]
        counts, rivals = np.zeros(len(keys)), np.zeros(len(keys))
        for step, broken in enumerate(breaks, 1):
            counts[step:] += broken
            counts[:-step] += broken
        for step, broken in enumerate(breaks, 1):
            rivals[step:] = np.maximum(rivals[step:], broken * counts[:-step])
            rivals[:-step] = np.maximum(rivals[:-step], broken * counts[step:])
        stale += [keys[i] for i in np.flatnonzero((counts >= 2) & (counts >= rivals))]
    return stale


def stale_in_the_money(options: Mapping[Key, Row], forward: float, discount: float) -> list[Key]:
    """Return the options in the money that have no twin to check them, and offer an arbitrage against the smile.

    By parity every quote is one for a put, and puts rise with the strike; and likewise for calls, which fall. It
    takes two quotes out of the money to convict one in it, unless there is only one.
    """
    outer = {strike: row for (side, strike), row in options.items() if (side == "call") == (strike >= forward)}
    quoted = [(strike, row.bid, row.ask or math.inf) for strike, row in outer.items()]
    strikes, bids, asks = np.array(quoted).reshape(-1, 3).T
    stale = []
    for (side, strike), row in options.items():
        twin = outer.get(strike)
        if row is twin or not row.bid or (twin and twin.bid):
            continue
        sign = 1 if side == "call" else -1  # A call in the money stands for a put, which is worth more further up.
        intrinsic, others = discount * sign * (forward - strike), discount * np.maximum(sign * (strikes - forward), 0)
        is_dearer = sign * (strikes - strike) >= 0
        too_high = is_dearer & (row.bid - intrinsic > asks + others + 2 * _TICK)
        too_low = ~is_dearer & (row.ask - intrinsic < bids + others - 2 * _TICK) & (bids > 0)
        if too_high.sum() >= np.clip(is_dearer.sum(), 1, 2) or too_low.sum() >= 2 or too_high[strikes == strike].any():
            stale.append((side, strike))
    return stale


def off_parity(options: Mapping[Key, Row], synthetics: Synthetics, forward: float, discount: float) -> list[Key]:
    """Return the options offered under their intrinsic value, and one of each pair whose spread misses parity."""
    misses = synthetics.gap - discount * (forward - synthetics.strike)
    # The forward and the discount have errors of their own, and single prices are noisy.
    slack = 2 * _TICK + 5 * float(np.median(np.abs(misses))) if misses.size else 0.01 * forward
    stale = {
        (side, strike)
        for (side, strike), row in options.items()
        if row.bid and row.ask < 0.995 * discount * (forward - strike if side == "call" else strike - forward) - slack
    }
    is_off = np.abs(misses) > synthetics.width + slack
    if is_off.any() and not is_off.all():
        outer = [options["call" if strike >= forward else "put", strike] for strike in synthetics.strike.tolist()]
        mids = np.array([(row.bid + row.ask) / 2 for row in outer])
        surprises = mids - np.exp(np.interp(synthetics.strike, synthetics.strike[~is_off], np.log(mids[~is_off])))
        for i in np.flatnonzero(is_off):
            # The option in the money trades least, so it is blamed unless the other's neighbours explain the miss.
            row, sign = outer[i], 1 if outer[i].type == "call" else -1
            is_outer = abs(sign * surprises[i] - misses[i]) < abs(misses[i]) / 2
            stale.add((row.type if is_outer else "put" if sign > 0 else "call", row.strike))
    return sorted(stale)
