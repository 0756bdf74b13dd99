"""From files to a Market."""

import datetime
import functools
import math
from collections.abc import Iterable, Sequence

from vixbounds.errors import InvalidRequestError
from vixbounds.market.calendar import day_of, years_between
from vixbounds.market.dates import read_moment
from vixbounds.market.market import LONGEST_EXPIRY, MOST_EXPIRIES, SHORTEST_EXPIRY, Market
from vixbounds.market.strip import cboe_vix, is_cut_short, vix_terms
from vixbounds.readers.chain import Chain
from vixbounds.readers.layouts import LAYOUTS
from vixbounds.readers.listing import Listing, Remarks
from vixbounds.readers.parity import implied_rate, pooled_rates
from vixbounds.readers.settlement import settlement_time
from vixbounds.readers.sheet import Sheet, refusal
from vixbounds.readers.sources import Source, sheets_of
from vixbounds.readers.table import read_table
from vixbounds.readers.valuation import choose_valuation
from vixbounds.schema import is_blank, plain, validated

_NO_TABLE = (
    "is not a table of quotes: no row names the columns. It needs a header with expiry, strike, type, bid and ask, "
    "or with expiry, strike, call bid, call ask, put bid and put ask"
)


def read_market(sources: Sequence[Source], date: object = None) -> Market:
    """`date` is needed only when no source says when it was quoted."""
    try:
        given = None if is_blank(date) else read_moment(plain(date))
    except ValueError as error:
        raise InvalidRequestError.at("date", str(error)) from None
    if not sources:
        raise InvalidRequestError.at("files", "is required: give at least one file of quotes")
    remarks, listings, skipped = Remarks(), [], []
    for sheet in sheets_of(sources):
        if isinstance(sheet, Market):
            if len(sources) == 1 and given is None:
                return sheet
            remarks.dropped.update(sheet.dropped)
            sheet = Sheet("the saved market", [line.split(",") for line in sheet.to_csv().splitlines()])
        table = read_table(sheet, least=2)
        if table and (layout := next((layout for layout in LAYOUTS if layout.recognises(table)), None)):
            listings.append(layout.read(table, remarks))
            continue
        skipped.append(refusal(sheet.name, "has no prices: it needs bid and ask, or price" if table else _NO_TABLE))
        if not sheet.is_part:
            raise skipped[-1]
        remarks.warn("unused_file", f"{sheet.name} holds no table of quotes")
    if not listings:
        raise skipped[0]
    return _market(listings, choose_valuation(listings, given, remarks), remarks)


def _market(listings: Sequence[Listing], valuation: datetime.date | None, remarks: Remarks) -> Market:
    chains = _chains(listings, valuation, remarks)
    expiries = [
        expiry
        for chain, discount in zip(chains, _discounts(chains, remarks), strict=True)
        if (expiry := chain.settle(discount))
    ]
    dropped = {reason: count for reason, count in sorted(remarks.dropped.items()) if count}
    if not expiries:
        raise _nothing_usable(listings, dropped)
    if "no_forward" in dropped:
        remarks.warn("no_forward", "some expiries have no forward: add their other side, or a file of futures")
    if clash := next((chain for chain in chains if chain.conflicts), None):
        remarks.warn("conflicting_quotes", f"{clash} has contracts quoted twice at different prices: the first is used")
    if (vix := cboe_vix(expiries)) and any(map(is_cut_short, vix_terms(expiries) or ())):
        remarks.warn("vix_understated", "the SPX strikes stop near the money, so `vix` is too low: download them all")
    quoted = [each.model_copy(update={"quotes": tuple(q for q in each.quotes if q.bid)}) for each in expiries]
    fields = {"valuation_date": valuation, "vix": vix, "dropped": dropped, "warnings": remarks.warnings}
    return validated(Market, {"expiries": quoted, **fields})


def _chains(listings: Sequence[Listing], valuation: datetime.date | None, remarks: Remarks) -> list[Chain]:
    @functools.cache
    def term(
        underlying: str, expiry: datetime.date | str, is_morning: bool | None
    ) -> tuple[datetime.date | None, float]:
        assert valuation
        try:
            settlement = settlement_time(underlying, expiry, is_morning, day_of(valuation))
        except ValueError:  # a weekly's code that contradicts itself
            return None, math.inf
        return day_of(settlement), years_between(valuation, settlement)

    chains: dict[tuple[str, int], Chain] = {}
    for listing in listings:
        for row in listing.rows:
            underlying = str(row.underlying)
            date, years = term(underlying, row.expiry, row.is_morning) if row.expiry else (None, row.years)
            if not 2 * SHORTEST_EXPIRY <= years <= LONGEST_EXPIRY:
                remarks.dropped["expired" if years < 1 else "impossible"] += 1
                continue
            if (key := (underlying, round(years / SHORTEST_EXPIRY / 2))) not in chains:
                chains[key] = Chain(underlying, date, years, remarks)
                if len(chains) > MOST_EXPIRIES:
                    raise refusal(listing.name, f"is over the limit of {MOST_EXPIRIES} expiries: is it of one day?")
            chains[key].add(row)
    return [chains[key] for key in sorted(chains)]


def _discounts(chains: Sequence[Chain], remarks: Remarks) -> list[float]:
    """The table's own where it has them, and otherwise from one curve of rates through SPX and VIX parity."""
    times = [chain.expiry for chain in chains]
    rates = pooled_rates(times, [implied_rate(chain.pairs(), chain.expiry) for chain in chains])
    discounts, is_assumed = [], False
    for index, chain in enumerate(chains):
        if (discount := chain.given("discount")) is None or not 0.01 <= discount <= 2:
            rate = chain.given("rate")
            is_assumed |= rate is None and not rates and bool(chain.options)
            discount = math.exp(-chain.expiry * (rate if rate is not None else rates[index] if rates else 0.0))
        discounts.append(min(max(discount, 0.01), 2.0))
    if is_assumed:
        remarks.warn(
            "rate_assumed", "parity does not tell the interest rate, so it is taken as 0: a column rate gives it"
        )
    return discounts


def _nothing_usable(listings: Iterable[Listing], dropped: dict[str, int]) -> InvalidRequestError:
    counts = ", ".join(f"{count} {reason.replace('_', ' ')}" for reason, count in dropped.items())
    if "no_forward" in dropped:
        fix = "a forward needs both calls and puts, so add the other side or a file of futures"
    elif dropped.get("expired", 0) >= dropped.get("zero_bid", 0):
        fix = "check the date, or download the chain again"
    else:
        fix = "download the chain again while the market is open"
    return refusal(", ".join(each.name for each in list(listings)[:3]), f"no usable quote ({counts}): {fix}")
