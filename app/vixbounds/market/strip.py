"""Strips of options price variance without a model. They give Cboe's VIX, and the basis between the two markets."""

import datetime
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from vixbounds.arrays import Array
from vixbounds.market import black
from vixbounds.market.calendar import DAY, WINDOW, is_open
from vixbounds.market.market import Market
from vixbounds.market.quotes import Expiry, Quote, Smile, money_side

_TERMS = (7 / 365, 70 / 365)  # what Cboe's rule could choose when it used monthly expiries alone
_FEWEST_STRIKES = 5
_REACH = 6.0  # in log strike
# Of total variance in the log strike, beyond the quotes. The VIX's is held flat: its calls are quoted to many times the
# future, and by Lee's formula E[VIX²] is infinite from a slope of 0.34, so extrapolation would outweigh the quotes.
_STEEPEST = {"SPX": 1.0, "VIX": 0.0}


class RootMeanSquareVix(NamedTuple):
    """√E[VIX²] at a VIX expiry as each market implies it, in points. In any one model the two are equal."""

    date: datetime.date | None
    expiry: float
    vix: float
    spx: float


def cboe_vix(expiries: Sequence[Expiry]) -> float | None:
    """Return the index by Cboe's white paper, or None without SPX strips near 30 days."""
    if not (terms := vix_terms(expiries)):
        return None
    near, far = terms
    weight = (far.expiry - WINDOW) / (far.expiry - near.expiry)
    total = weight * near.expiry * cboe_variance(near) + (1 - weight) * far.expiry * cboe_variance(far)
    return 100 * math.sqrt(total / WINDOW) if total > 0 else None


def vix_terms(expiries: Sequence[Expiry]) -> tuple[Expiry, Expiry] | None:
    """Return the two SPX expiries around 30 days: Fridays if possible, and the morning's where a day has two."""
    by_day: dict[object, Expiry] = {}
    for each in sorted(expiries, key=lambda each: each.expiry):
        if each.underlying == "SPX" and _TERMS[0] <= each.expiry <= _TERMS[1] and _has_both_wings(each):
            by_day.setdefault(each.date or each.expiry, each)
    every = list(by_day.values())
    fridays = [each for each in every if each.date and _ends_the_week(each.date)]
    for terms in (fridays, every):
        near, far = [each for each in terms if each.expiry <= WINDOW], [each for each in terms if each.expiry > WINDOW]
        if near and far:
            return near[-1], far[0]
    # In the week that the front month was rolled, the monthly rule extrapolated from the next two.
    rolled = len(fridays) > 1 and WINDOW < fridays[0].expiry < WINDOW + _TERMS[0]
    return (fridays[0], fridays[1]) if rolled else None


def _ends_the_week(day: datetime.date) -> bool:
    return day.weekday() == 4 or (day.weekday() == 3 and not is_open(day + DAY))


def _has_both_wings(expiry: Expiry) -> bool:
    """Cboe's strip takes only options out of the money, and never makes one by parity."""
    quotes = tuple(quote for quote in expiry.quotes if not money_side(expiry, quote))
    return _is_strip(expiry.model_copy(update={"quotes": quotes}).smile())


def _is_strip(smile: Smile) -> bool:
    return smile.strike.size >= _FEWEST_STRIKES and smile.strike[0] < smile.forward < smile.strike[-1]


def is_cut_short(expiry: Expiry) -> bool:
    """Tell whether the strikes stop where the options are still worth enough to matter to a strip."""
    mid = expiry.smile().mid
    return bool(max(mid[0], mid[-1]) > 0.03 * mid.max())


def cboe_variance(expiry: Expiry) -> float:
    """σ² = 2/T Σ ΔK/K² · Q(K)/D − (F/K₀ − 1)²/T, where K₀ is the strike at or below the forward."""
    calls, puts = (
        {quote.strike: quote for quote in expiry.quotes if quote.type == side and quote.strike}
        for side in ("call", "put")
    )
    forward = _cboe_forward(expiry, calls, puts)
    pivot = max((strike for strike, put in puts.items() if strike <= forward and put.bid), default=min(puts))
    call = calls.get(pivot)
    parity = _mid(call) - _mid(puts[pivot]) if call and call.bid else expiry.discount * (forward - pivot)
    prices = {pivot: _mid(puts[pivot]) + parity / 2}
    prices |= _wing(puts, sorted((strike for strike in puts if strike < pivot), reverse=True))
    prices |= _wing(calls, sorted(strike for strike in calls if strike > pivot))
    strike, price = np.array(sorted(prices.items())).T
    strip = float(np.sum(np.gradient(strike) / strike**2 * price)) if strike.size > 1 else 0.0
    return (2 * strip / expiry.discount - (forward / pivot - 1) ** 2) / expiry.expiry


def _cboe_forward(expiry: Expiry, calls: dict[float, Quote], puts: dict[float, Quote]) -> float:
    """The forward comes from parity at the one strike where the call and the put are closest."""
    gaps = [(_mid(call) - _mid(puts[k]), k) for k, call in calls.items() if k in puts and call.bid and puts[k].bid]
    gap, strike = min(gaps, key=lambda pair: abs(pair[0]), default=(0.0, expiry.forward))
    return strike + gap / expiry.discount


def _wing(quotes: dict[float, Quote], outward: list[float]) -> dict[float, float]:
    """Return the mids, until two strikes running have no bid."""
    prices, misses = {}, 0
    for strike in outward:
        misses = 0 if quotes[strike].bid else misses + 1
        if misses == 2:
            break
        if not misses:
            prices[strike] = _mid(quotes[strike])
    return prices


def _mid(quote: Quote) -> float:
    return (quote.bid + quote.ask) / 2


def basis(market: Market) -> list[RootMeanSquareVix]:
    """Compare each VIX smile whose window lies within the SPX expiries, between which total variance is linear."""
    strips = [smile for expiry in market.expiries_of("SPX") if _is_strip(smile := expiry.smile())]
    times = [0.0, *(smile.expiry for smile in strips)]
    # E[−2 log(S/F)] = 2 ∫ Q(K)/K² dK
    totals = [0.0, *(2 * _integral(smile, -2, _STEEPEST["SPX"]) for smile in strips)]
    rows = []
    for expiry in market.expiries_of("VIX"):
        if expiry.expiry + WINDOW > times[-1] or math.isnan(vix := implied_root_mean_square(expiry.smile())):
            continue
        start, end = np.interp([expiry.expiry, expiry.expiry + WINDOW], times, totals)
        if end > start:
            rows.append(RootMeanSquareVix(expiry.date, expiry.expiry, vix, 100 * math.sqrt((end - start) / WINDOW)))
    return rows


def implied_root_mean_square(smile: Smile) -> float:
    """Return √E[VIX²] from E[VIX²] = F² + 2 ∫ Q(K) dK. It is NaN if the strikes are too few."""
    return math.sqrt(smile.forward**2 + 2 * _integral(smile, 0, _STEEPEST["VIX"])) if _is_strip(smile) else math.nan


def _integral(smile: Smile, power: int, steepest: float) -> float:
    """Return ∫ Kᵖ Q(K) dK of undiscounted mids. Total variance is linear in the log strike, even beyond the quotes."""
    quoted, totals = np.log(smile.strike / smile.forward), smile.vol(smile.mid) ** 2 * smile.expiry
    grid: Array = _REACH * np.linspace(-1, 1, 2001) ** 3  # finest at the kink, where the strike is the forward
    total = np.interp(grid, quoted, totals)
    for end in (0, -1):
        # From halfway out, since the last few quotes are a tick or two and say little of the slope.
        slope = (totals[end] - np.interp(quoted[end] / 2, quoted, totals)) / abs(quoted[end] / 2)
        total += np.clip(slope, 0, steepest) * np.maximum((grid - quoted[end]) * np.sign(quoted[end]), 0)
    strike = smile.forward * np.exp(grid)
    price = black.out_of_the_money_price(np.asarray(smile.forward), strike, np.sqrt(total))
    return float(np.trapezoid(price * strike ** (power + 1), grid))
