"""The rows of one time are grouped by expiry, cleaned, and given forwards and discount factors."""

import datetime
import functools
import math
import statistics
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Literal, NamedTuple, cast

import numpy as np

from vixbounds.market.calendar import day_of, years_between
from vixbounds.market.quotes import (
    DISCOUNTS,
    FARTHEST_STRIKE,
    FORWARDS,
    HALF_TICK,
    HIGHEST_PRICE,
    LONGEST_EXPIRY,
    MOST_EXPIRIES,
    SHORTEST_EXPIRY,
    Expiry,
    Quote,
    Underlying,
)
from vixbounds.readers.contracts import Term, settlement_time
from vixbounds.readers.parity import (
    Key,
    Rate,
    Synthetics,
    implied_forward,
    implied_rate,
    off_parity,
    out_of_order,
    pooled_rates,
    rough_discount,
    stale_in_the_money,
)
from vixbounds.readers.rows import Listing, Row
from vixbounds.readers.sheets import Warnings, refusal

_MINUTE = 1 / (365 * 24 * 60)
_SLOPES = (0.1, 2.0)  # A slope of parity outside these means that the types or the units are wrong.
_USUAL_GAP = 0.01  # A future's settlement and parity at the options' close may differ by this share of the forward.


class Stated(NamedTuple):
    """The table itself says this of an expiry."""

    forward: float | None
    discount: float | None
    rate: float | None


@dataclass
class Chain:
    """A chain holds the rows of one expiry. All of them are added before anything is asked of it."""

    underlying: Underlying
    date: datetime.date | None
    expiry: float
    dropped: Counter[str]
    options: dict[Key, Row] = field(default_factory=dict)
    future: Row | None = None
    conflicts: int = 0

    def add(self, row: Row) -> None:
        if not (row.bid > 0 and row.ask > 0):
            row = row._replace(bid=row.bid if row.bid == row.bid else 0.0, ask=row.ask if row.ask == row.ask else 0.0)
        if reason := _fault(row):
            self.dropped[reason] += 1
            return
        if earlier := self.future if row.type == "future" else self.options.get((row.type, row.strike)):
            self.dropped["duplicate"] += 1
            self.conflicts += bool(earlier.bid and row.bid and (earlier.bid, earlier.ask) != (row.bid, row.ask))
            row = earlier if earlier.bid else row
        if row.type == "future":
            self.future = row
        else:
            self.options[row.type, row.strike] = row

    @functools.cached_property
    def stated(self) -> Stated:
        rows = [*self.options.values(), *filter(None, [self.future])]
        columns = ([value for row in rows if (value := getattr(row, name)) == value] for name in Stated._fields)
        return Stated(*(statistics.median_low(values) if values else None for values in columns))

    @property
    def stated_discount(self) -> float | None:
        _, discount, rate = self.stated
        if discount is not None and DISCOUNTS[0] <= discount <= DISCOUNTS[1]:
            return discount
        return None if rate is None else math.exp(-self.expiry * rate)

    @functools.cached_property
    def synthetics(self) -> Synthetics:
        """Parity is read at the strikes where the call and the put both have a bid."""
        return self._synthetics(with_bids=True)

    @functools.cached_property
    def implied_rate(self) -> Rate | None:
        return implied_rate(self.synthetics, self.expiry)

    def _synthetics(self, with_bids: bool) -> Synthetics:
        rows = [
            (strike, (call.bid + call.ask - put.bid - put.ask) / 2, (call.ask - call.bid + put.ask - put.bid) / 2)
            for (side, strike), call in self.options.items()
            if side == "call" and (put := self.options.get(("put", strike)))
            if (call.bid and put.bid if with_bids else call.ask and put.ask and call.bid + put.bid)
        ]
        return Synthetics(*np.array(sorted(rows)).reshape(-1, 3).T)

    def cleaned(self, discount: float, warnings: Warnings) -> Expiry | None:
        """Return None if there is no forward or no bid. Options with no bid stay, since they end Cboe's strip."""
        is_finished = None not in (self.stated.forward, self.stated.discount)
        forward = self.stated.forward if is_finished else self._forward(discount)
        low, high = FORWARDS[self.underlying]
        if forward is None or not low <= forward <= high:
            self._drop(list(self.options), "no_parity" if self.synthetics.strike.size else "no_forward")
            self.dropped["impossible"] += bool(self.future)
            return None
        self._drop([key for key, row in self.options.items() if _is_impossible(row, forward, discount)], "impossible")
        if not is_finished:  # A table with its own forwards and discounts has been cleaned by whoever found them.
            self._drop(out_of_order(self.options), "stale")
            self._drop(off_parity(self.options, self.synthetics, forward, discount), "stale")
            self._drop(stale_in_the_money(self.options, forward, discount), "stale")
        rows = [*self._future(forward, warnings), *(self.options[key] for key in sorted(self.options))]
        self.dropped["zero_bid"] += sum(not row.bid for row in rows)
        if not any(row.bid for row in rows):
            return None
        quotes = tuple(map(_quote, rows))
        return Expiry.model_construct(
            underlying=self.underlying,
            date=self.date,
            expiry=self.expiry,
            forward=forward,
            discount=discount,
            quotes=quotes,
        )

    def _forward(self, discount: float) -> float | None:
        """Parity comes first, since it is of the same instant as the options."""
        if self.synthetics.strike.size:
            slope = rough_discount(self.synthetics)
            is_parity = slope is None or _SLOPES[0] < slope < _SLOPES[1]
            return implied_forward(self.synthetics, discount) if is_parity else None
        if self.future:
            return (self.future.bid + self.future.ask) / 2
        if self.stated.forward:
            return self.stated.forward
        with_one_bid = self._synthetics(with_bids=False)
        return implied_forward(with_one_bid, discount) if with_one_bid.strike.size else None

    def _future(self, forward: float, warnings: Warnings) -> list[Row]:
        """A future that the options contradict would pull a fit away from them."""
        if not (future := self.future):
            return []
        if forward / 2 <= future.bid <= forward + HALF_TICK and forward - HALF_TICK <= future.ask <= 2 * forward:
            return [future]
        self.dropped["superseded"] += 1
        if not math.isclose(mid := (future.bid + future.ask) / 2, forward, rel_tol=_USUAL_GAP):
            fact = f"the {self} future is {mid:g}, but its options give {forward:.3f}, which is used"
            warnings.add("future_disagrees", f"{fact}: are the files of one day?")
        return []

    def _drop(self, keys: list[Key], reason: str) -> None:
        for key in keys:
            self.dropped[reason if self.options.pop(key).bid else "zero_bid"] += 1
        if keys:
            self.synthetics = self._synthetics(with_bids=True)

    def __str__(self) -> str:
        return f"{self.underlying} {self.date or f'{self.expiry:.4g}-year'}"


def _fault(row: Row) -> str | None:
    if min(row.bid, row.ask) < 0 or max(row.bid, row.ask) > HIGHEST_PRICE:
        return "impossible"
    if row.ask < row.bid:
        return "crossed" if row.ask else "zero_ask"
    if row.type != "future":
        return None if 0 < row.strike <= HIGHEST_PRICE else "impossible"
    return None if row.bid else "zero_bid"


def _quote(row: Row) -> Quote:
    """The cleaning has done the validation, which would take as long as all the reading."""
    kind = cast(Literal["call", "put", "future"], row.type)
    return Quote.model_construct(type=kind, strike=None if kind == "future" else row.strike, bid=row.bid, ask=row.ask)


def _is_impossible(row: Row, forward: float, discount: float) -> bool:
    is_far = not 1 / FARTHEST_STRIKE <= row.strike / forward <= FARTHEST_STRIKE
    return is_far or row.bid >= discount * (forward if row.type == "call" else row.strike)


def chains_of(listings: Sequence[Listing], valuation: datetime.date | None, dropped: Counter[str]) -> list[Chain]:
    """Return the chains that have yet to settle, in the order of a Market's expiries."""

    @functools.cache
    def resolved(underlying: str, expiry: Term, is_morning: bool | None) -> tuple[datetime.date | None, float]:
        assert valuation
        settlement = settlement_time(underlying, expiry, is_morning, day_of(valuation))
        return day_of(settlement), years_between(valuation, settlement)

    chains: dict[tuple[str, int], Chain] = {}
    for listing in listings:
        for row in listing.rows:
            underlying: Underlying = "VIX" if row.underlying == "VIX" else "SPX"
            date, years = resolved(underlying, row.expiry, row.is_morning) if row.expiry else (None, row.years)
            if not SHORTEST_EXPIRY <= years <= LONGEST_EXPIRY:
                dropped["expired" if years < SHORTEST_EXPIRY else "impossible"] += 1
                continue
            if (key := (underlying, round(years / _MINUTE))) not in chains:
                chains[key] = Chain(underlying, date, years, dropped)
                if len(chains) > MOST_EXPIRIES:
                    raise refusal(listing.name, f"is over the limit of {MOST_EXPIRIES} expiries: is it of one day?")
            chains[key].add(row)
    return [chains[key] for key in sorted(chains)]


def expiries_of_chains(chains: Sequence[Chain], warnings: Warnings) -> list[Expiry]:
    """Discounts are the table's own where it has them, and otherwise from one curve through SPX and VIX parity."""
    curve = pooled_rates([chain.expiry for chain in chains], [chain.implied_rate for chain in chains])
    if not curve and any(chain.options and chain.stated_discount is None for chain in chains):
        warnings.add("rate_assumed", "parity does not tell the interest rate, so it is 0: a column rate can give it")
    expiries = []
    for chain, rate in zip(chains, curve or [0.0] * len(chains), strict=True):
        discount = chain.stated_discount or math.exp(-chain.expiry * rate)
        expiries.append(chain.cleaned(min(max(discount, DISCOUNTS[0]), DISCOUNTS[1]), warnings))
    return list(filter(None, expiries))
