"""Synthetic SPX chains, shaped like the market's."""

import numpy as np

from vixbounds.engine.resources import Resources
from vixbounds.market.black import out_of_the_money_price
from vixbounds.market.market import Market
from vixbounds.market.quotes import Expiry, Quote
from vixbounds.runtime.cache import CoefficientCache
from vixbounds.runtime.inline import Inline

FORWARD, DISCOUNT, TICK = 4000.0, 0.99, 0.05
RESOURCES = Resources(Inline(), CoefficientCache(0))


def deviations(moneyness, variance):
    """Gatheral and Jacquier's SSVI, with a skew like the SPX's."""
    rho, bend = -0.7, 1.1 / np.sqrt(variance * (1 + variance)) * moneyness
    return np.sqrt(variance / 2 * (1 + rho * bend + np.sqrt((bend + rho) ** 2 + 1 - rho**2)))


def chain(expiries, variances=None, spread=0.002, noise=0.0, reach=(-6, 2.5)):
    """`variances` are total, at the money. `spread` and `noise` are in volatility, before rounding out to ticks."""
    rng, listed = np.random.default_rng(0), []
    for expiry, variance in zip(expiries, variances or [0.03 * each for each in expiries], strict=True):
        moneyness = np.sqrt(variance) * np.linspace(*reach, 35)
        strikes = FORWARD * np.exp(moneyness)
        shifts = (noise * rng.uniform(-1, 1, len(strikes)) + np.array([[-spread], [spread]])) * np.sqrt(expiry)
        bids, asks = (
            DISCOUNT * out_of_the_money_price(FORWARD, strikes, deviations(moneyness, variance) + shifts) / TICK
        )
        quotes = [
            Quote(type="put" if strike < FORWARD else "call", strike=strike, bid=TICK * bid, ask=TICK * ask)
            for strike, bid, ask in zip(strikes, np.floor(bids), np.ceil(asks), strict=True)
        ]
        listed.append(Expiry(underlying="SPX", expiry=expiry, forward=FORWARD, discount=DISCOUNT, quotes=quotes))
    return Market(expiries=listed)
