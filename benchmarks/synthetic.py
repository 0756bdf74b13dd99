"""Synthetic quotes in Cboe's layout. python -m benchmarks.synthetic rewrites the two example chains from one model."""

import datetime
import math
from pathlib import Path

import numpy as np

import vixbounds
from vixbounds.calibration.summary import smile_prices
from vixbounds.engine.resources import Resources
from vixbounds.market.black import out_of_the_money_price
from vixbounds.market.calendar import AFTERNOON, CLOSE, MORNING, in_new_york, settlement_date, years_between
from vixbounds.market.market import Market
from vixbounds.market.quotes import Expiry, Quote
from vixbounds.models.quintic_ou import QuinticOu
from vixbounds.runtime.cache import CoefficientCache
from vixbounds.runtime.inline import Inline

EXAMPLES = Path(__file__).parents[1] / "examples"
VALUATION = in_new_york(datetime.date(2027, 1, 15), CLOSE)
SPOT, RATE, YIELD = 6000.0, 0.04, 0.013
MODEL = {
    "type": "quintic_ou",
    "forward_variance": {
        "times": [0.03, 0.07, 0.12, 0.18, 0.26, 0.35, 0.45, 0.6],
        "values": [0.024, 0.027, 0.031, 0.034, 0.039, 0.043, 0.047, 0.05],
    },
    "lambda_x": 16.0,
    "lambda_y": 2.0,
    "theta": 0.85,
    "alpha": [0.012, 0.013, 0.0, 0.12, 0.0, 1.0],
    "rho": -0.75,
}
VIX_DATES = [datetime.date(2027, *day) for day in [(1, 27), (2, 3), (2, 10)]] + [
    settlement_date(2027, month) for month in range(1, 8)
]
VIX_STRIKES = np.r_[10:15:0.5, 15:30, 30:50:2.5, 50:101:5]
SPX_DATES = [
    datetime.date(2027, *day)
    for day in [(1, 22), (1, 29), (2, 12), (2, 19), (3, 19), (4, 16), (5, 21), (6, 17), (8, 20)]
]
SPX_WEEKLIES = 3
_SIDE = "Last Sale,Net,Bid,Ask,Volume,IV,Delta,Gamma,Open Interest"


def root(expiry):
    """By the hour of settlement for the SPX, and by the day for the VIX."""
    if expiry.underlying == "VIX":
        return "VIX" if expiry.date == settlement_date(expiry.date.year, expiry.date.month) else "VIXW"
    return "SPXW" if expiry.expiry > years_between(VALUATION, in_new_york(expiry.date, MORNING)) + 1e-6 else "SPX"


def symbol(expiry, side, strike):
    return f"{root(expiry)}{expiry.date:%y%m%d}{side[0].upper()}{round(1000 * strike):08}"


def by_strike(expiry):
    """Each strike with its call and its put."""
    quotes = {(quote.type, quote.strike): quote for quote in expiry.quotes}
    for strike in sorted({quote.strike for quote in expiry.quotes}):
        yield (
            strike,
            *(quotes.get((side, strike)) or Quote(type=side, strike=strike, bid=0, ask=0) for side in ("call", "put")),
        )


def cboe_csv(market):
    """The form that Cboe has used since 2022. Columns that no reader needs hold zeros."""
    moment, level = market.valuation_date, market.spot_vix or 0
    title = f"SYNTHETIC {market.expiries[0].underlying} quotes generated from a model - not market data"
    lines = [
        "",
        f"{title},Last: {level:g},Change: 0",
        f'"Date: {moment:%B %d, %Y at %I:%M %p} {moment.tzname()}",Bid: 0,Ask: 0,Size: 1*1,Volume: 0',
        f"Expiration Date,Calls,{_SIDE},Strike,Puts,{_SIDE}",
    ]
    for expiry in market.expiries:
        for strike, *quotes in by_strike(expiry):
            call, put = (f"{symbol(expiry, q.type, strike)},0,0,{q.bid:g},{q.ask:g},0,0,0,0,0" for q in quotes)
            lines.append(f"{expiry.date:%a %b %d %Y},{call},{strike:.2f},{put}")
    return "\n".join(lines) + "\n"


def quoted(underlying, settlement, forward, strikes, time_values, rng):
    """Bids and asks around a model's prices: rounded out to ticks, uneven, and wider where the option is dear."""
    years = years_between(VALUATION, settlement)
    discount, quotes = math.exp(-RATE * years), []
    least, share, ticks = (0.015, 0.02, (0.01, 0.05)) if underlying == "VIX" else (0.08, 0.006, (0.05, 0.1))
    for side, sign in (("call", 1), ("put", -1)):
        for strike, time_value in zip(strikes, time_values, strict=True):
            price = discount * (time_value + max(sign * (forward - strike), 0))
            tick = ticks[bool(price >= 3)]
            below, above = (least + share * min(price, 0.4 * forward)) * rng.uniform(0.5, 1.5, 2)
            bid, ask = max(math.floor((price - below) / tick), 0) * tick, math.ceil((price + above) / tick) * tick
            quotes.append(Quote(type=side, strike=strike, bid=round(bid, 2), ask=round(ask, 2)))
    return Expiry(
        underlying=underlying, date=settlement.date(), expiry=years, forward=forward, discount=discount, quotes=quotes
    )


def vix_market():
    rng, expiries = np.random.default_rng(0), []
    for date in sorted(VIX_DATES):
        instruments = [{"type": "future", "expiry": date}]
        instruments += [{"type": "call", "expiry": date, "strike": strike} for strike in VIX_STRIKES]
        request = {"model": MODEL, "instruments": instruments, "valuation_date": VALUATION}
        future, *calls = (each.price for each in vixbounds.price(request | {"method": {"tolerance": 0.001}}).results)
        time_values = np.maximum(calls - np.maximum(future - VIX_STRIKES, 0), 0)
        expiries.append(quoted("VIX", in_new_york(date, MORNING), future, VIX_STRIKES, time_values, rng))
    [spot] = vixbounds.price(model=MODEL, instruments=[{"type": "future", "expiry": 0}]).results
    return Market.model_construct(valuation_date=VALUATION, spot_vix=round(spot.price, 2), expiries=expiries)


def spx_market():
    """The strikes thin out from the money, and reach further for later expiries."""
    rng, times, blanks = np.random.default_rng(1), [], []
    for index, date in enumerate(SPX_DATES):
        times.append(in_new_york(date, AFTERNOON if index < SPX_WEEKLIES else MORNING))
        years = years_between(VALUATION, times[-1])
        forward = SPOT * math.exp((RATE - YIELD) * years)
        strikes = np.unique(
            25 * np.round(SPOT * np.exp(0.12 * math.sqrt(years) * np.sinh(np.linspace(-3, 1.6, 60))) / 25)
        )
        # The pricer takes quotes, and uses their prices only to place its knots.
        guesses = 0.2 + out_of_the_money_price(np.array(forward), strikes, np.array(0.15 * math.sqrt(years)))
        blanks.append(quoted("SPX", times[-1], forward, strikes, guesses, rng))
    resources = Resources(Inline(), CoefficientCache(0))
    prices = smile_prices(QuinticOu(**MODEL), [each.smile() for each in blanks], 0, resources)
    expiries = [
        quoted("SPX", time, blank.forward, blank.smile().strike, each.price / blank.discount, rng)
        for time, blank, each in zip(times, blanks, prices, strict=True)
    ]
    return Market.model_construct(valuation_date=VALUATION, expiries=expiries)


def lognormal_market(underlying, settlements, strikes):
    """A skewed Black-76 smile at each settlement time: quick at any size, and with its forwards known."""
    rng, expiries = np.random.default_rng(0), []
    for settlement in settlements:
        years = years_between(VALUATION, settlement)
        forward = 17 + 5 * years if underlying == "VIX" else SPOT * math.exp((RATE - YIELD) * years)
        level, skew = (0.8, 0.4) if underlying == "VIX" else (0.18, -0.12)
        deviation = (level + skew * np.tanh(np.log(strikes / forward))) * math.sqrt(years)
        prices = out_of_the_money_price(np.array(forward), strikes, deviation)
        expiries.append(quoted(underlying, settlement, forward, strikes, prices, rng))
    return Market.model_construct(valuation_date=VALUATION, expiries=expiries)


if __name__ == "__main__":
    for name, generate in (("quotes", vix_market), ("spx_quotes", spx_market)):
        (EXAMPLES / f"{name}.csv").write_text(cboe_csv(generate()), newline="")
