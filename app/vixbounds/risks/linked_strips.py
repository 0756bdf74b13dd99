"""Linked positions as strips on their underlyings' forwards, which move with the index or with two VIX futures."""

import datetime
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from vixbounds.arrays import Array
from vixbounds.market.calendar import day_of
from vixbounds.market.history import INDEX_MOVE
from vixbounds.market.underlyings import short_term_index
from vixbounds.risks.lines import Line
from vixbounds.risks.linked import Linked
from vixbounds.risks.strips import Strips, implied_vols


class Basket(NamedTuple):
    """The short-term futures index: the years to its two futures, their shares of its contracts, and its level."""

    years: Array
    shares: Array
    level: float

    @classmethod
    def of(cls, day: datetime.date, futures: Mapping[datetime.date | None, tuple[float, float]]) -> Self:
        """`futures` holds the years and the price of each listed future, by its date."""
        shares = short_term_index(day)
        years, prices = np.array([futures[date] for date in shares]).T
        weights = np.array(list(shares.values()))
        return cls(years, weights, max(float(weights @ prices), 1e-6))


NO_BASKET = Basket(np.zeros(2), np.zeros(2), 1.0)


@dataclass(frozen=True)
class LinkedStrips:
    """Linked positions with their prices, as strips. Each array has an entry for one unit of each position."""

    holdings: Sequence[Linked]
    strips: Strips
    sizes: Array
    on_index: Array
    leverage: Array
    basket: Basket

    @classmethod
    def of(cls, holdings: Sequence[Linked], valuation: datetime.date | None, basket: Basket = NO_BASKET) -> Self:
        day = day_of(valuation) if valuation else datetime.date.max
        rows = [
            (
                *(held.years, held.forward, held.rate, held.strike, held.prices[0]),
                *(held.prices[0] / held.discount - held.intrinsic, held.position.type == "put"),
                *(held.position.signed_quantity * held.multiplier, held.underlying.leverage_on(day)),
            )
            for held in holdings
        ]
        years, forward, rate, strike, price, time_value, is_put, sizes, leverage = np.array(rows).reshape(-1, 9).T
        options = np.flatnonzero(strike)
        strips = Strips(
            years=years,
            settlements=np.array([years, years]),
            futures=np.array([forward, np.zeros_like(forward)]),
            is_spread=np.zeros(len(years), bool),
            rate=rate,
            level=is_put * strike,
            slope=(strike == 0) - is_put,
            most_loss=price,
            contract=options,
            strike=strike[options],
            turn=np.ones(options.size),
            vol=implied_vols(years[options], strike[options], forward[options], time_value[options]),
        )
        return cls(holdings, strips, sizes, 1.0 * (leverage == 0), leverage, basket)

    def moved(self, futures: Array, index: float, index_vol: float, fund_vol: float, years: float) -> Strips:
        """Move the basket's two futures by these points, and the index by this return."""
        returns = self.on_index * index + self.leverage * (self.basket.shares @ futures) / self.basket.level
        vols = np.where(self.on_index, index_vol, fund_vol)[self.strips.contract]
        return self.strips.moved(self.strips.futures[0] * returns, vols, years)

    def greeks(self) -> Array:
        """Return each position's `ALL_GREEKS`, in dollars for 1% of the index or for a point of the futures."""
        returns = self.on_index * INDEX_MOVE + self.leverage / self.basket.level
        delta, gamma, vega, theta = self.sizes * self.strips.greeks(self.strips.futures[0] * returns).sum(axis=1)
        of_funds, of_index = (np.array([delta, gamma, vega]) * mask for mask in (1 - self.on_index, self.on_index))
        return np.array([*of_funds[:2], np.zeros_like(vega), theta, *of_index, of_funds[2]]) + 0.0

    def lines(self, greeks: Array) -> Iterator[Line]:
        for held, own in zip(self.holdings, greeks.T.tolist(), strict=True):
            name, position, quote = held.underlying.name, held.position, held.quote
            yield Line(
                place=held.place,
                position=position,
                contract=(name, held.years, position.type, held.strike, held.prices),
                expiry=held.expiry,
                futures=(),
                multiplier=held.multiplier,
                valued_by=held.valued_by,
                prices=held.prices,
                quote=quote[:2] if quote and not quote.by_parity else None,
                greeks=own,
            )
