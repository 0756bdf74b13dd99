"""The rows of one expiry: cleaned, given a forward, and made an Expiry."""

import datetime
import functools
import math
import statistics
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from vixbounds.market.market import FARTHEST_STRIKE, FORWARDS, HIGHEST_PRICE, Expiry, Quote, Underlying
from vixbounds.readers.listing import Remarks, Row
from vixbounds.readers.parity import Pairs, implied_forward, rough_discount
from vixbounds.readers.staleness import off_parity, out_of_order

_QUOTE_FIELDS = set(Quote.model_fields)
_NO_EXTRAS = {"__pydantic_extra__": None, "__pydantic_private__": None}
_SLOPES = (0.1, 2.0)  # a slope of parity outside these means that the types or the units are wrong
_HALF_TICK = 0.025  # of a VIX future
_USUAL_GAP = 0.01  # of the forward, between a future's settlement and parity at the options' close


class Stated(NamedTuple):
    """What the table itself says of an expiry."""

    forward: float | None
    discount: float | None
    rate: float | None


@dataclass
class Chain:
    """Rows with no bid stay until the end, since they bound parity and end Cboe's strip. Add all rows first."""

    underlying: Underlying
    date: datetime.date | None
    expiry: float
    remarks: Remarks
    options: dict[tuple[str, float], Row] = field(default_factory=dict)
    future: Row | None = None
    conflicts: int = 0

    def add(self, row: Row) -> None:
        if not (row.bid > 0 and row.ask > 0):
            row = row._replace(bid=row.bid if row.bid == row.bid else 0.0, ask=row.ask if row.ask == row.ask else 0.0)
        if reason := self._fault(row):
            self.remarks.dropped[reason] += 1
            return
        earlier = self.future if row.type == "future" else self.options.get((row.type, row.strike))
        if earlier:
            self.remarks.dropped["duplicate"] += 1
            self.conflicts += bool(earlier.bid and row.bid and (earlier.bid, earlier.ask) != (row.bid, row.ask))
            row = earlier if earlier.bid else row
        if row.type == "future":
            self.future = row
        else:
            self.options[row.type, row.strike] = row

    def _fault(self, row: Row) -> str | None:
        if min(row.bid, row.ask) < 0 or max(row.bid, row.ask) > HIGHEST_PRICE:
            return "impossible"
        if row.ask < row.bid:
            return "crossed" if row.ask else "zero_ask"
        if row.type != "future":
            return None if 0 < row.strike <= HIGHEST_PRICE else "impossible"
        return None if row.bid else "zero_bid"

    @functools.cached_property
    def stated(self) -> Stated:
        rows = [*self.options.values(), *filter(None, [self.future])]
        columns = ([value for row in rows if (value := getattr(row, name)) == value] for name in Stated._fields)
        return Stated(*(statistics.median_low(values) if values else None for values in columns))

    @functools.cached_property
    def pairs(self) -> Pairs:
        """The strikes where the call and the put both have a bid."""
        return self._pairs(with_bids=True)

    def _pairs(self, with_bids: bool) -> Pairs:
        rows = [
            (strike, (call.bid + call.ask - put.bid - put.ask) / 2, (call.ask - call.bid + put.ask - put.bid) / 2)
            for (side, strike), call in self.options.items()
            if side == "call" and (put := self.options.get(("put", strike)))
            if (call.bid and put.bid if with_bids else call.ask and put.ask and call.bid + put.bid)
        ]
        return Pairs(*np.array(sorted(rows)).reshape(-1, 3).T)

    def settle(self, discount: float) -> Expiry | None:
        """With the quotes that have no bid still in it. None if there is no forward or no quote."""
        is_finished = None not in (self.stated.forward, self.stated.discount)
        forward = self.stated.forward if is_finished else self._forward(discount)
        low, high = FORWARDS[self.underlying]
        if forward is None or not low <= forward <= high:
            self._drop(list(self.options), "no_parity" if self.pairs.strike.size else "no_forward")
            self.remarks.dropped["impossible"] += bool(self.future)
            return None
        self._drop([key for key, row in self.options.items() if _is_impossible(row, forward, discount)], "impossible")
        if not is_finished:  # a table with its own forwards and discounts has been cleaned by whoever found them
            self._drop(out_of_order(self.options), "stale")
            self._drop(off_parity(self.options, self.pairs, forward, discount), "stale")
        quotes = [*self._future(forward), *(self.options[key] for key in sorted(self.options))]
        self.remarks.dropped["zero_bid"] += sum(not row.bid for row in quotes)
        if not any(row.bid for row in quotes):
            return None
        return Expiry.model_construct(
            underlying=self.underlying,
            date=self.date,
            expiry=self.expiry,
            forward=forward,
            discount=discount,
            quotes=tuple(map(_quote, quotes)),
        )

    def _forward(self, discount: float) -> float | None:
        """Parity comes first, since it is of the same instant as the options."""
        if (pairs := self.pairs).strike.size:
            slope = rough_discount(pairs)
            return implied_forward(pairs, discount) if slope is None or _SLOPES[0] < slope < _SLOPES[1] else None
        if self.future:
            return (self.future.bid + self.future.ask) / 2
        if self.stated.forward:
            return self.stated.forward
        return implied_forward(pairs, discount) if (pairs := self._pairs(with_bids=False)).strike.size else None

    def _future(self, forward: float) -> list[Row]:
        """A future that the options contradict would pull a fit away from them."""
        if not (future := self.future):
            return []
        if forward / 2 <= future.bid <= forward + _HALF_TICK and forward - _HALF_TICK <= future.ask <= 2 * forward:
            return [future]
        self.remarks.dropped["superseded"] += 1
        if not math.isclose(mid := (future.bid + future.ask) / 2, forward, rel_tol=_USUAL_GAP):
            message = f"the {self} future is {mid:g}, but its options give {forward:.3f}, which is used"
            self.remarks.warn("future_disagrees", f"{message}: are the files of one day?")
        return []

    def _drop(self, keys: list[tuple[str, float]], reason: str) -> None:
        for key in keys:
            self.remarks.dropped[reason if self.options.pop(key).bid else "zero_bid"] += 1
        if keys:
            self.pairs = self._pairs(with_bids=True)

    def __str__(self) -> str:
        return f"{self.underlying} {self.date or f'{self.expiry:.4g}-year'}"


def _is_impossible(row: Row, forward: float, discount: float) -> bool:
    is_far = not 1 / FARTHEST_STRIKE <= row.strike / forward <= FARTHEST_STRIKE
    return is_far or row.bid >= discount * (forward if row.type == "call" else row.strike)


def _quote(row: Row) -> Quote:
    """Made as if unpickled. The cleaning has done the validation, which would take longer than all the reading."""
    fields = {"type": row.type, "strike": None if row.type == "future" else row.strike, "bid": row.bid, "ask": row.ask}
    quote = Quote.__new__(Quote)
    quote.__setstate__({"__dict__": fields, "__pydantic_fields_set__": _QUOTE_FIELDS, **_NO_EXTRAS})
    return quote
