"""A VIX future far off the curve of the others is stale or mistyped, and would pull a fit from its neighbours.

The evidence is the quotes' own, and no model is involved. Real curves have kinks, such as the three points of an
election month, so only a gross one counts between monthlies. Between weeklies, whose 30 days overlap, far less does.
"""

import math
from collections import Counter
from collections.abc import Iterator, Sequence

from vixbounds.market.market import Market
from vixbounds.market.quotes import Expiry
from vixbounds.schema.output import Caveat

_OVERLAPPING = 36 / 365  # Neighbours this close share nearly all of the variance in the window between them.
# How far a future may lie outside its two neighbours, as a share of the nearer: where they overlap, and elsewhere.
_WEEKLY_KINK, _MONTHLY_KINK = 0.06, 0.25
_END_RATIO = 1.7  # On 2018-02-05, the steepest day, the first future closed at under 1.2 times the second.
_FEWEST_FOR_TWO = 8  # With fewer expiries, two outliers are no longer a few.


def without_outliers(market: Market) -> Market:
    """Drop the one or two VIX expiries that are off the curve, and name them. If there are more, only warn."""
    curve, outliers = list(market.expiries_of("VIX")), list[tuple[Expiry, str]]()
    most = 1 + (len(curve) >= _FEWEST_FOR_TWO)
    while len(outliers) <= most and (place := _worst(curve)) is not None:
        beside = " and ".join(
            f"{each.forward:.2f}" for each in curve[max(place - 1, 0) : place + 2] if each is not curve[place]
        )
        outlier = curve.pop(place)
        name = outlier.date or f"{outlier.expiry:.4g} years"
        outliers.append((outlier, f"the VIX future of {name} is {outlier.forward:.2f}, beside {beside}"))
    if len(outliers) > most:
        warning = Caveat(code="ragged_curve", message=f"{outliers[0][1]}, and others are as far out: check the quotes")
        return market.model_copy(update={"warnings": tuple(dict.fromkeys([*market.warnings, warning]))})
    if not outliers:
        return market
    dropped, warnings = Counter(market.dropped), list(market.warnings)
    for outlier, fact in outliers:
        dropped["off_curve"] += max(sum(quote.bid > 0 for quote in outlier.quotes), 1)
        warnings.append(Caveat(code="off_curve", message=f"{fact}, so that expiry is left out as stale or mistyped"))
    expiries = (*market.expiries_of("SPX"), *curve)
    return market.model_copy(update={"expiries": expiries, "dropped": dict(dropped), "warnings": tuple(warnings)})


def _worst(curve: Sequence[Expiry]) -> int | None:
    """Return the place of the furthest outlier. An end is judged last, since it has only its neighbour to go by."""
    if excesses := list(_inner_excesses(curve)):
        return max(excesses)[1]
    for end, neighbour in ((0, 1), (len(curve) - 1, -2)) if len(curve) >= 3 else ():
        if abs(math.log(curve[end].forward / curve[neighbour].forward)) > math.log(_END_RATIO):
            return end
    return None


def _inner_excesses(curve: Sequence[Expiry]) -> Iterator[tuple[float, int]]:
    for place, (before, expiry, after) in enumerate(zip(curve, curve[1:], curve[2:], strict=False), 1):
        low, high = sorted((before.forward, after.forward))
        kink = _WEEKLY_KINK if after.expiry - before.expiry <= _OVERLAPPING else _MONTHLY_KINK
        # A steep curve may also bend by as much as it moves between the neighbours.
        excess = max(math.log(expiry.forward / high), math.log(low / expiry.forward)) - math.log(high / low)
        if excess > kink:
            yield excess, place
