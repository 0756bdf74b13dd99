"""A valued position of any kind, and the sums over a book of them."""

import math
from collections.abc import Hashable, Iterable, Sequence
from typing import Any, Literal, NamedTuple

from vixbounds.market.dates import Resolved
from vixbounds.market.underlyings import UNDERLYINGS
from vixbounds.risks.request import Position
from vixbounds.risks.strips import GREEKS

ValuedBy = Literal["model", "quote", "mark", "settlement"]
LINKED_GREEKS = ("index_delta", "index_gamma", "index_vega", "fund_vega")
ALL_GREEKS = (*GREEKS, *LINKED_GREEKS)

# A cost is doubted beyond these ratios to the price. Options do move that far, so an option's P&L stands with a
# warning, unless it would also have lost more points than options do. Those points suit a VIX strike near 20,
# and an index strike near 200, since options on the index cost a tenth as much.
_FUTURE_RATIO, _OPTION_RATIO, _LEAST_DOUBTED, _FARTHEST_FALL = 6, 30, 1.5, 10
_USUAL_STRIKE, _INDEX_STRIKE = 20, 200


class Line(NamedTuple):
    """A position with its price. `place` is its index in the request, and lines of one `contract` are netted."""

    place: int
    position: Position
    contract: Hashable
    expiry: Resolved | None
    futures: tuple[Resolved, ...]
    multiplier: float
    valued_by: ValuedBy
    prices: Sequence[float]
    """The price of one unit, and the two ends of its interval."""
    quote: tuple[float, float] | None = None
    greeks: Sequence[float] = (0.0,) * len(ALL_GREEKS)
    """In dollars, in the order of `ALL_GREEKS`."""

    @property
    def price(self) -> float:
        return self.prices[0]

    @property
    def size(self) -> float:
        """The dollars that it gains for each point of its price."""
        return self.position.signed_quantity * self.multiplier

    @property
    def has_value(self) -> bool:
        """A future is settled daily, and what has expired has been paid."""
        return self.position.type != "future" and self.valued_by != "settlement"

    @property
    def cost(self) -> float | None:
        """The position's cost, unless it is surely in other units."""
        cost = self.position.cost
        if cost is None or not self.doubts_cost():
            return cost
        return None if self.position.type == "future" or cost - self.price > _FARTHEST_FALL * self._scale() else cost

    @property
    def pnl(self) -> float | None:
        return None if (cost := self.cost) is None else self.size * (self.price - cost)

    def doubts_cost(self) -> bool:
        """Tell a cost that is likelier to be in other units than to have moved so far."""
        cost, price = self.position.cost, self.price
        if cost is None or self.position.type not in ("future", "call", "put", "share"):
            return False
        if self.position.type == "future":
            return not price / _FUTURE_RATIO < cost < price * _FUTURE_RATIO
        least = _LEAST_DOUBTED * self._scale() if self.position.type != "share" else 0.0
        return cost < 0 or max(cost, price) > max(_OPTION_RATIO * min(cost or price, price), least)

    def _scale(self) -> float:
        """A fund's shares have fallen a hundredfold in a few years, so no fall is too far for them."""
        if not (underlying := UNDERLYINGS.get(self.position.underlying)):
            return 1.0
        return vars(self.position).get("strike", math.inf) / (_USUAL_STRIKE if underlying.leverage else _INDEX_STRIKE)


def _netted(lines: Iterable[Line]) -> list[tuple[float, Line]]:
    """Return each contract's net dollars a point, with one of its lines."""
    net: dict[Hashable, tuple[float, Line]] = {}
    for line in lines:
        net[line.contract] = net.get(line.contract, (0.0,))[0] + line.size, line
    return list(net.values())


def totals(lines: Sequence[Line], settled: Sequence[Line] | None = None) -> dict[str, Any]:
    """Add up a book. If its futures were last settled at other prices, `settled` is the same book at those.

    The error of a sum is at most the sum of its terms' errors, however they are correlated. So the sum of intervals
    that are each so many standard errors wide is at least as many wide itself.
    """
    paid = {line.place: line.price for line in settled or () if not line.has_value}
    counted = _netted(line for line in lines if line.has_value or line.place in paid)
    dollars = [[size * (price - paid.get(line.place, 0.0)) for price in line.prices] for size, line in counted]
    pnls = [pnl for line in lines if (pnl := line.pnl) is not None]
    greeks = list(zip(*(line.greeks for line in lines), strict=True)) or [()] * len(ALL_GREEKS)
    return {
        "value": math.fsum(each[0] for each in dollars) + 0.0,
        # A short contract is worth least at the top of its interval.
        "interval": tuple(math.fsum(end(each[1:]) for each in dollars) + 0.0 for end in (min, max)),
        "pnl": math.fsum(pnls) if pnls else None,
        **{name: math.fsum(each) + 0.0 for name, each in zip(ALL_GREEKS, greeks, strict=True)},
    }


def at_the_market(lines: Sequence[Line]) -> dict[str, float]:
    """Return the book's mid, bid and ask. Its bid sells the longs at their bids, and buys the shorts at their asks."""
    held = _netted(line for line in lines if line.has_value)
    sides = [[size * price for price in line.quote or (line.price,)] for size, line in held]
    bid, ask = (math.fsum(map(end, sides)) + 0.0 for end in (min, max))
    return {"mid": (bid + ask) / 2, "bid": bid, "ask": ask}
