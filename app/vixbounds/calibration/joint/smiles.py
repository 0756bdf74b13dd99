"""The SPX quotes of the fit: a few options that stand for each smile."""

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np
from numpy.polynomial import Legendre
from numpy.polynomial.legendre import leggauss

from vixbounds.calibration.conditional.prices import Options
from vixbounds.engine.dynamics import Array
from vixbounds.market import black
from vixbounds.market.market import Expiry
from vixbounds.market.smile import Smile
from vixbounds.methods.resources import Resources

_VOL_UNIT = 0.005  # the acceptable error, unless the spread is over four times as wide
_LEAST_DELTA = 0.02
_STRIKES = 8
_WEEK = 7 / 365
_FLOOR = 1e-3  # of the market's price: below it, the implied volatility of a few paths is no guide


class Smiles(NamedTuple):
    """Options that stand for the quotes from 2% to 98% delta, as the nodes of a Gauss rule stand for an integral."""

    options: Options
    moneyness: Array
    deviation: Array
    """The market's σ√T."""
    scale: Array
    """Turns errors in σ√T into residuals whose squares add up to the mean square over the quotes, in units."""
    at_the_money: Array
    """The volatility of each expiry."""

    @classmethod
    def of(cls, expiries: Sequence[Expiry], resources: Resources) -> Self:
        [tables] = resources.map([functools.partial(_tables, expiries)])
        moneyness, deviation, scale, count = np.hstack(tables)
        options = Options([each.expiry for each in expiries], [table[0] for table in tables])
        central = np.array([np.interp(1, *table[:2]) for table in tables]) / np.sqrt(options.expiries)
        return cls(options, moneyness, deviation, scale * np.sqrt(count / count.sum()), central)

    def errors(self, prices: Array) -> tuple[Array, Array]:
        """The residuals at these prices over the forward, and their derivatives in them."""
        one = np.ones(1)
        floor = _FLOOR * black.out_of_the_money_price(one, self.moneyness, self.deviation)
        kept = prices.clip(floor, 0.99 * np.minimum(self.moneyness, 1))
        deviation = black.implied_deviation(kept, one, self.moneyness)
        slope = self.scale / black.vega(one, self.moneyness, deviation)
        return self.scale * (deviation - self.deviation) + slope * (prices - kept), slope


def _tables(expiries: Sequence[Expiry]) -> list[Array]:
    return [_representatives(expiry.smile()) for expiry in expiries]


def _representatives(smile: Smile) -> Array:
    """Rows of moneyness, σ√T, one over the acceptable error in it, and the count of quotes stood for."""
    bid, mid, ask = smile.vol(np.array([smile.bid, smile.mid, smile.ask]))
    distance = np.abs(smile.delta(mid) - 0.5)
    kept = distance <= max(0.5 - _LEAST_DELTA, distance.min())
    moneyness, vol = smile.strike[kept] / smile.forward, mid[kept]
    unit, count = np.maximum((ask - bid)[kept] / 4, _VOL_UNIT), np.ones(len(vol))
    if len(vol) > 2 * _STRIKES:
        nodes, weights = leggauss(_STRIKES)
        chosen = ((nodes + 1) / 2 * len(vol)).astype(int)
        smooth = Legendre.fit(moneyness, vol, _STRIKES - 1, w=1 / unit, full=True)[0]
        unit, count = np.array([np.median(part) for part in np.array_split(unit, _STRIKES)]), weights / 2 * len(vol)
        moneyness, vol = moneyness[chosen], smooth(moneyness[chosen]).clip(vol.min(), vol.max())
    # A diffusion cannot bend the smile of the next few days, and should not spoil the rest by trying.
    root, trust = math.sqrt(smile.expiry), min(smile.expiry / _WEEK, 1) ** 2
    return np.array([moneyness, vol * root, trust / (unit * root), count])
