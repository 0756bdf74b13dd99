"""From the rows of one time to a Market."""

import datetime
import functools
import math
from collections.abc import Sequence

from vixbounds.errors import InvalidRequestError
from vixbounds.market.calendar import day_of, years_between
from vixbounds.market.market import (
    DISCOUNTS,
    LONGEST_EXPIRY,
    MOST_EXPIRIES,
    SHORTEST_EXPIRY,
    Expiry,
    Market,
    Underlying,
)
from vixbounds.market.strip import cboe_vix, is_cut_short, vix_terms
from vixbounds.readers.chain import Chain
from vixbounds.readers.doubts import doubt
from vixbounds.readers.listing import Listing, Remarks, Term
from vixbounds.readers.parity import implied_rate, pooled_rates
from vixbounds.readers.settlement import settlement_time
from vixbounds.readers.sheet import refusal
from vixbounds.schema import validated

_MINUTE = 1 / (365 * 24 * 60)
# What to do when a reason takes whole expiries, the likeliest cause first.
_ADVICE = {
    "no_parity": "the calls and puts are far from parity, so check their types and the units of the strikes",
    "no_forward": "a forward needs both calls and puts, so add the other side or a file of futures",
    "expired": "check the date, or download the chain again",
    "zero_bid": "download the chain again while the market is open",
    "impossible": "prices and strikes must be in index points, and a number as an expiry in years",
}


def assemble(listings: Sequence[Listing], valuation: datetime.date | None, remarks: Remarks) -> Market:
    chains = _chains(listings, valuation, remarks)
    expiries = list(filter(None, map(Chain.settle, chains, _discounts(chains, remarks))))
    dropped = {reason: count for reason, count in sorted(remarks.dropped.items()) if count}
    if not expiries:
        raise _nothing_usable(listings, dropped)
    for reason in ("no_parity", "no_forward"):
        if reason in dropped:
            remarks.warn(reason, f"some expiries are left out: {_ADVICE[reason]}")
    doubt(expiries, remarks)
    if clash := next((chain for chain in chains if chain.conflicts), None):
        remarks.warn("conflicting_quotes", f"{clash} has contracts quoted twice at different prices: the first is used")
    if (vix := cboe_vix(expiries)) and any(map(is_cut_short, vix_terms(expiries) or ())):
        remarks.warn("vix_understated", "the SPX strikes stop near the money, so `vix` is too low: download them all")
    fields = {"valuation_date": valuation, "vix": vix, "dropped": dropped, "warnings": remarks.warnings}
    return validated(Market, {"expiries": list(map(_with_bids, expiries)), **fields})


def _chains(listings: Sequence[Listing], valuation: datetime.date | None, remarks: Remarks) -> list[Chain]:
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
                remarks.dropped["expired" if years < SHORTEST_EXPIRY else "impossible"] += 1
                continue
            if (key := (underlying, round(years / _MINUTE))) not in chains:
                chains[key] = Chain(underlying, date, years, remarks)
                if len(chains) > MOST_EXPIRIES:
                    raise refusal(listing.name, f"is over the limit of {MOST_EXPIRIES} expiries: is it of one day?")
            chains[key].add(row)
    return [chains[key] for key in sorted(chains)]


def _discounts(chains: Sequence[Chain], remarks: Remarks) -> list[float]:
    """The table's own where it has them, and otherwise from one curve of rates through SPX and VIX parity."""
    times = [chain.expiry for chain in chains]
    curve = pooled_rates(times, [implied_rate(chain.pairs, chain.expiry) for chain in chains])
    if not curve and any(chain.options and chain.stated.discount is chain.stated.rate is None for chain in chains):
        remarks.warn("rate_assumed", "parity does not tell the interest rate, so it is 0: a column rate can give it")
    discounts = []
    for chain, implied in zip(chains, curve or [0.0] * len(chains), strict=True):
        _, discount, rate = chain.stated
        if discount is None or not DISCOUNTS[0] <= discount <= DISCOUNTS[1]:
            discount = math.exp(-chain.expiry * (implied if rate is None else rate))
        discounts.append(min(max(discount, DISCOUNTS[0]), DISCOUNTS[1]))
    return discounts


def _with_bids(expiry: Expiry) -> Expiry:
    return expiry.model_copy(update={"quotes": tuple(quote for quote in expiry.quotes if quote.bid)})


def _nothing_usable(listings: Sequence[Listing], dropped: dict[str, int]) -> InvalidRequestError:
    counts = ", ".join(f"{count} {reason.replace('_', ' ')}" for reason, count in dropped.items())
    advice = next((text for reason, text in _ADVICE.items() if reason in dropped), "check the columns' names")
    return refusal(", ".join(each.name for each in listings[:3]), f"no usable quote ({counts}): {advice}")
