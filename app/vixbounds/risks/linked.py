"""Positions that are linked to the VIX without being on it: SPX options, index futures, SPY and the VIX funds.

An SPX option is valued in the fit if that was fitted to the SPX, and else at its quote or its mark. The rest are at
their marks.
"""

import datetime
import functools
import math
from collections.abc import Callable, Mapping, Sequence
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from vixbounds.engine.resources import Resources
from vixbounds.fits.index import IndexMarket, IndexQuote
from vixbounds.fits.result import CalibrationResult
from vixbounds.market import black
from vixbounds.market.calendar import HOUR, day_of, years_between
from vixbounds.market.dates import Resolved
from vixbounds.market.underlyings import NAMES, UNDERLYINGS, Underlying
from vixbounds.methods.spx.options import IndexOptions
from vixbounds.methods.spx.route import cached_index_prices, refusing_unstable_grids
from vixbounds.risks.lines import ValuedBy
from vixbounds.risks.request import Position
from vixbounds.risks.settlements import expiry_moment
from vixbounds.schema import shown

_NEVER = 1000.0  # The years to a share's expiry.
_HALF_CENT = 0.0051
_UNKNOWN_CARRY = 0.06  # A year's rate less dividends may be this far from what a forward by marks assumes.
_WILDEST_INDEX, _WILDEST_FUND = 1.5, 5.0  # A mark that implies a higher volatility is in other units.
_FARTHEST_STRIKE = 100  # times the forward, or that many times less


class Linked(NamedTuple):
    """A position that can be valued. `place` is its index in the request, and a share has no `expiry`."""

    place: int
    position: Position
    underlying: Underlying
    expiry: Resolved | None
    forward: float
    rate: float
    valued_by: ValuedBy
    prices: tuple[float, float, float] = (math.nan,) * 3
    """The price and the ends of its interval. The model's wait for `priced_in_model`."""
    quote: IndexQuote | None = None

    @property
    def years(self) -> float:
        return self.expiry.years if self.expiry else _NEVER

    @property
    def strike(self) -> float:
        """A share or a future has 0."""
        return vars(self.position).get("strike", 0.0)

    @property
    def is_on_the_spx(self) -> bool:
        """True of an SPX or XSP option, which a model of the index can price."""
        return bool(self.strike) and not self.underlying.has_shares

    @property
    def multiplier(self) -> float:
        return self.position.dollars_a_point(on_a_future=False)

    @property
    def discount(self) -> float:
        return math.exp(-self.rate * self.years)

    @property
    def intrinsic(self) -> float:
        return _intrinsic(self.position.type, self.forward, self.strike)


def _intrinsic(kind: str, level: float, strike: float) -> float:
    return max(strike - level if kind == "put" else level - strike, 0.0)


class LinkedMarket:
    """The prices that a book's linked positions can be valued at: a fit's, the request's `marks`, and their own."""

    def __init__(
        self,
        fit: CalibrationResult,
        valuation: datetime.date | None,
        positions: Sequence[Position],
        marks: Mapping[str, float],
        own_mark: Callable[[Position], float | None] = attrgetter("mark"),
        years_earlier: float = 0.0,
    ) -> None:
        self.index, self._valuation = IndexMarket(fit, valuation), valuation
        self._given, self._own_mark, self._years_earlier = marks, own_mark, years_earlier
        self._rate, self._forward = functools.cache(self.index.rate), functools.cache(self.index.forward)
        self._quoted = functools.cache(self.index.quoted)
        self._expiries: dict[tuple[str, object], Resolved] = {}
        self.marks: dict[str, float] = {}
        """Each underlying's price, where it is known."""
        self._futures: dict[float, float] = {}
        self._months: set[float] = set()
        for position in reversed(positions):
            self._take_mark(position)
        self.marks |= marks
        # Months differ by the cost of carry, so one price for ES is the nearest month's alone.
        if self._months and (price := self._index_future()):
            self._futures.setdefault(min(self._months), price)

    def _take_mark(self, position: Position) -> None:
        if position.underlying == "VIX":
            return
        try:
            underlying = _underlying_of(position)
            expiry = self._expiry(position)
        except ValueError:
            return  # It is skipped in its turn.
        if position.type == "future" and expiry:
            self._months.add(expiry.years)
        if (mark := self._own_mark(position)) and mark > 0 and position.type == "share":
            self.marks[underlying.name] = mark
        elif mark and mark > 0 and position.type == "future" and expiry:
            self._futures[expiry.years] = mark

    def holding(self, place: int, position: Position) -> Linked:
        """Raise `ValueError`, with what to give, for a position that cannot be valued."""
        underlying, expiry, mark = _underlying_of(position), self._expiry(position), self._own_mark(position)
        if underlying.leverage and self._valuation is None:
            raise ValueError("a fund's futures depend on the day, and the fit has none: give valuation_date")
        if mark is not None and mark < 0:
            raise ValueError(f"its mark is {mark:g}: give the price of one unit, without a sign")
        if expiry and position.type in ("call", "put"):
            return self._option(Linked(place, position, underlying, expiry, 0.0, self._rate(expiry.years), "mark"))
        if expiry:
            price = mark or self._futures.get(expiry.years)
        else:
            price = self._given.get(underlying.name) or mark or self.marks.get(underlying.name)
        if not price:
            is_later = expiry and expiry.years > min(self._months)
            raise ValueError(
                "it has no price: give its mark" + ("" if is_later else f", or {_give_a_mark(underlying.name)}")
            )
        return Linked(place, position, underlying, expiry, price, 0.0, "mark", (price,) * 3)

    def _expiry(self, position: Position) -> Resolved | None:
        if position.type == "share":
            return None
        if isinstance(position.expiry, float):
            return Resolved(position.expiry + self._years_earlier, None)
        if self._valuation is None:
            raise ValueError(f"'{position.expiry}' is a date, and the fit has none: give valuation_date, or years")
        if (key := (position.underlying, position.expiry)) not in self._expiries:
            moment = expiry_moment(position, day_of(self._valuation))
            self._expiries[key] = Resolved(years_between(self._valuation, moment), day_of(moment))
        if (expiry := self._expiries[key]).years <= 0:
            raise ValueError(f"it expired on {expiry.date}")
        return expiry

    def _index_future(self) -> float | None:
        return self.marks.get("ES") or self.marks.get("MES")

    def _index_mark(self) -> float | None:
        return self.marks.get("SPX") or self.marks.get("XSP", 0) / UNDERLYINGS["XSP"].of_index

    def marked_forward(self, years: float) -> float | None:
        """Return the index's forward by the marks alone. Dividends are not known, so it grows at the rate."""
        if spot := self._index_mark():
            return spot * math.exp(self._rate(years) * years)
        if self._futures:
            nearest = min(self._futures, key=lambda each: abs(each - years))
            return self._futures[nearest] * math.exp(self._rate(years) * (years - nearest))
        return self._index_future()

    def index_level(self) -> float | None:
        """Return the price of the nearest index future, or else the best that is known of the index."""
        known = self._futures.get(min(self._futures, default=0)) or self._index_future() or self._index_mark()
        known = known or (self._forward(0.0) if self.index.expiries else None)
        return known or self.marks.get("SPY", 0) / UNDERLYINGS["SPY"].of_index or None

    def _option(self, held: Linked) -> Linked:
        underlying = held.underlying
        if underlying.has_shares:
            spot = self.marks.get(underlying.name)
            return self._marked(held, spot and spot / held.discount, spot)
        found = self.in_fit(held) if self.index.expiries else None
        has_mark = self._own_mark(held.position) is not None
        if found and self.is_fitted(found):
            return found
        if found and found.quote:
            mid = (found.quote.bid + found.quote.ask) / 2
            return found._replace(valued_by="quote", prices=(mid,) * 3)
        if found and self.index.fitted_years and not has_mark:
            return found  # Nothing else gives a price, and a warning says that this one is extrapolated.
        if found and not self._index_mark():
            return self._marked(found, found.forward, None)
        forward = self.marked_forward(held.years)
        return self._marked(held, forward and underlying.of_index * forward, None)

    def is_fitted(self, held: Linked) -> bool:
        return self.index.fitted_years > 0 and held.years <= self.index.fitted_years + HOUR

    def in_fit(self, held: Linked) -> Linked:
        """Return an SPX or XSP option on the fit's own forward and discount, with its quote, for the model to price."""
        assert held.expiry
        scale, quoted = held.underlying.of_index, self._quoted(held.expiry)
        expiry = held.expiry._replace(years=quoted.expiry) if quoted else held.expiry
        quote = self.index.quote(quoted, held.position.type, held.strike / scale) if quoted else None
        if quote and scale != 1:
            quote = IndexQuote(scale * quote.bid, scale * quote.ask, by_parity=True)
        forward, rate = scale * self._forward(expiry.years), self._rate(expiry.years)
        return _with_a_likely_strike(
            held._replace(expiry=expiry, forward=forward, rate=rate, valued_by="model", quote=quote)
        )

    def _marked(self, held: Linked, forward: float | None, spot: float | None) -> Linked:
        """An option on shares may be exercised today, so `spot` sets its intrinsic value."""
        name, kind, mark = held.underlying.name, held.position.type, self._own_mark(held.position)
        if mark is None:
            fit_it = "" if held.underlying.has_shares else ", or fit the SPX's quotes too"
            raise ValueError(f"it has no price: give its mark{fit_it}")
        if not forward:
            raise ValueError(f"its Greeks need the price of {name}: {_give_a_mark(name)}")
        held = _with_a_likely_strike(held._replace(forward=forward, valued_by="mark", prices=(mark,) * 3))
        level = spot or forward * held.discount
        least = _intrinsic(kind, level, held.strike)
        least = least if spot else min(least, held.discount * held.intrinsic)
        if mark < least - _HALF_CENT - (0 if spot else _UNKNOWN_CARRY * min(held.years, 0.5) * level):
            fact = f"its mark of {mark:g} is under its intrinsic value of {least:.2f}, with {name} at {level:.2f}"
            raise ValueError(f"{fact}: give both marks as of one time")
        vol = _WILDEST_FUND if held.underlying.leverage else _WILDEST_INDEX
        wildest = black.out_of_the_money_price(*np.array([forward, held.strike, vol * math.sqrt(held.years)]))
        if mark > max(least, held.intrinsic) + wildest + 0.01 * level:
            raise ValueError(f"its mark of {mark:g} implies a volatility over {vol:.0%}: give it for one unit")
        return held


def _with_a_likely_strike(held: Linked) -> Linked:
    if not 1 / _FARTHEST_STRIKE < held.strike / held.forward < _FARTHEST_STRIKE:
        fact = f"its strike is {held.strike:g}, and {held.underlying.name} is near {held.forward:.2f}"
        raise ValueError(f"{fact}: give both in the same points")
    return held


def _underlying_of(position: Position) -> Underlying:
    if position.underlying == "VIX":
        raise ValueError("the VIX has no shares: give the fund's ticker as its underlying")
    if not (underlying := UNDERLYINGS.get(position.underlying)):
        fact = f"it is on {shown(position.underlying)}, and a book may hold {NAMES}"
        raise ValueError(f"{fact}: for another fund, give the futures that it holds")
    if position.type not in underlying.multipliers or position.futures:
        held = " or a ".join(underlying.multipliers)
        raise ValueError(f"on {underlying.name}, only a plain {held} can be valued: correct its type or underlying")
    return underlying


def _give_a_mark(name: str) -> str:
    return f"give {name} among the marks (--mark {name}=PRICE on the command line)"


def priced_in_model(
    fit: CalibrationResult, holdings: Sequence[Linked], seed: int, resources: Resources
) -> list[Linked]:
    """Fill in the prices that are the model's. Each strike is priced once, as its option out of the money."""
    smiles: dict[float, set[float]] = {}
    for held in holdings:
        if held.valued_by == "model" and held.years > 0:
            smiles.setdefault(held.years, set()).add(held.strike / held.forward)
    expiries = [IndexOptions(years, np.array(sorted(smiles[years]))) for years in sorted(smiles)]
    with np.errstate(all="ignore"), refusing_unstable_grids("fit"):
        tables = cached_index_prices(fit.model, expiries, seed, resources) if expiries else []
    time_values = {
        (each.expiry, moneyness): prices
        for each, table in zip(expiries, tables, strict=True)
        for moneyness, prices in zip(each.moneyness.tolist(), table.T.tolist(), strict=True)
    }

    def priced(held: Linked) -> Linked:
        shares = time_values.get((held.years, held.strike / held.forward), (0.0,) * 3)
        price, low, high = (held.discount * (held.intrinsic + held.forward * share) for share in shares)
        return held._replace(prices=(price, low, high))

    return [priced(held) if held.valued_by == "model" else held for held in holdings]
