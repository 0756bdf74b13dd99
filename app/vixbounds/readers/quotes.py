"""Files of quotes become one Market. This is the whole pipeline, and each step has a file of its own."""

import datetime
import statistics
from collections import Counter
from collections.abc import Sequence, Set
from dataclasses import dataclass, replace
from typing import NamedTuple

from vixbounds.errors import InvalidRequestError
from vixbounds.market.calendar import day_of
from vixbounds.market.dates import read_moment
from vixbounds.market.market import Market
from vixbounds.market.outliers import without_outliers
from vixbounds.market.quotes import SourceSheet
from vixbounds.market.strip import cboe_vix
from vixbounds.readers import checks
from vixbounds.readers.chains import chains_of, expiries_of_chains
from vixbounds.readers.columns import PRICES, Headings
from vixbounds.readers.contracts import expiry_day
from vixbounds.readers.files import Input, sheets_of, source_of
from vixbounds.readers.layouts import layout_of
from vixbounds.readers.roles import sides_of
from vixbounds.readers.rows import Listing
from vixbounds.readers.sheets import MAX_LINES, Sheet, Warnings, refusal, text_sheet, too_many_lines
from vixbounds.readers.tables import Table, read_table
from vixbounds.readers.timing import choose_time
from vixbounds.schema import is_blank, plain, validated

_SPOT_VIX = (5, 200)
_OTHER_NAMES = "Columns with other names can be named (--column ROLE=HEADER on the command line)"
_NO_PRICES = f"has no prices: it needs the columns bid and ask, or price. {_OTHER_NAMES}"
_NO_HEADER = (
    "has no header that names the columns of quotes: it needs expiry, strike, type, bid and ask, "
    f"or expiry, strike, call bid, call ask, put bid and put ask. {_OTHER_NAMES}"
)


@dataclass
class _Reading:
    """One sheet gave a listing, or else a fault."""

    file: int
    name: str
    summary: SourceSheet
    listing: Listing | None = None
    fault: InvalidRequestError | None = None
    holds_positions: bool = False


class Coverage(NamedTuple):
    """When a file's quotes were made, and the underlying, the expiry and the type of each."""

    valuation_date: datetime.date | None
    holds: Set[tuple[str, str, str]]


def read_market(inputs: Sequence[Input], date: object = None, columns: object = None) -> Market:
    """`date` overrules the time that the files give, and `columns` maps roles to headers."""
    given = _given_time(date)
    if not inputs:
        raise InvalidRequestError.at("files", "is required: give at least one file of quotes")
    if isinstance(readings := _readings(inputs, given, columns), Market):
        return readings
    warnings = Warnings()
    market = _market(_listings(readings, warnings), given, warnings)
    sheets: list[list[SourceSheet]] = [[] for _ in inputs]
    for reading in readings:
        sheets[reading.file].append(reading.summary)
    return market.model_copy(update={"sources": tuple(map(source_of, inputs, sheets))})


def coverage_of(source: Market | Input, date: object = None, columns: object = None) -> Coverage:
    """Say what a market or a file quotes. The file may be no market by itself, as one of calls alone is not."""
    given = _given_time(date)
    read = source if isinstance(source, Market) else _readings([source], given, columns)
    if isinstance(read, Market):
        holds = {(e.underlying, str(e.date), quote.type) for e in read.expiries for quote in e.quotes or [e.future()]}
        return Coverage(read.valuation_date, holds)
    listings = _listings(read, Warnings())
    moment = choose_time(listings, given, Warnings()).moment
    rows = {(row.underlying or "VIX", row.expiry, row.type) for listing in listings for row in listing.rows}
    days = {(name, moment and term and expiry_day(term, day_of(moment), name), kind) for name, term, kind in rows}
    return Coverage(moment, {(name, str(day), kind) for name, day, kind in days})


def _given_time(date: object) -> datetime.date | None:
    try:
        return None if is_blank(date) else read_moment(plain(date))
    except ValueError as error:
        raise InvalidRequestError.at("date", str(error)) from None


def _readings(inputs: Sequence[Input], given: datetime.date | None, columns: object) -> list[_Reading] | Market:
    """Read each sheet. A saved market that comes alone is returned as it is."""
    headings, readings, lines = Headings(columns), [], 0
    for file, sheet in sheets_of(inputs, headings):
        saved = sheet if isinstance(sheet, Market) else None
        if isinstance(sheet, Market):
            if len(inputs) == 1 and _is_alone(inputs[0]) and given in (None, sheet.valuation_date):
                return sheet
            sheet = text_sheet("the saved market", sheet.to_csv(), headings)
        table = read_table(sheet, headings, least=2)
        if (lines := lines + (len(table.lines) if table else 0)) > MAX_LINES:
            raise too_many_lines(sheet.name)
        readings.append(_read_sheet(file, sheet, table, given))
        if saved and (listing := readings[-1].listing):
            listing.spot = saved.spot_vix
            listing.dropped.update({reason: count for reason, count in saved.dropped.items() if reason != "zero_bid"})
    headings.check_all_seen()
    return readings


def _is_alone(given: Input) -> bool:
    """A saved market in a zip may have other files beside it."""
    return not given[1].startswith(b"PK")


def _read_sheet(file: int, sheet: Sheet, table: Table | None, given: datetime.date | None) -> _Reading:
    try:
        if not table or not any(half.every(*PRICES) for half in sides_of(table).values()):
            raise refusal(sheet.name, _NO_PRICES if table else _NO_HEADER)
        layout, days = layout_of(table), frozenset([day_of(given)] if given else [])
        listing = layout.read(replace(table, known_days=days, is_dated_by_user=bool(given)))
    except InvalidRequestError as fault:
        return _Reading(file, sheet.name, SourceSheet(name=sheet.part), fault=fault)
    holds_positions = bool(table.column("quantity")) and not table.every("bid")
    return _Reading(file, sheet.name, table.summary(layout.name, listing.columns), listing, None, holds_positions)


def _listings(readings: Sequence[_Reading], warnings: Warnings) -> list[Listing]:
    """Return the sheets' quotes. Each file must give some, but a workbook or an archive may hold other things too.

    The prices of positions are marks or costs, so they pass for quotes only if there is nothing else.
    """
    usable = {each.file for each in readings if each.listing}
    for reading in sorted(readings, key=lambda each: _NO_HEADER in str(each.fault)):
        if reading.fault and reading.file not in usable:
            raise reading.fault
    has_quotes = any(each.listing and not each.holds_positions for each in readings)
    listings = []
    for reading in readings:
        if reading.listing and not (reading.holds_positions and has_quotes):
            listings.append(reading.listing)
            for warning in reading.listing.warnings:
                warnings.add(warning.code, warning.message)
            if reading.holds_positions:
                fact = f"{reading.name} has quantities, so it may be a book, whose prices are not quotes"
                warnings.add("positions_as_quotes", fact)
            continue
        fault = reading.fault and reading.fault.errors[0].message.removeprefix(f"{reading.name}: ")
        note = (
            "holds no table of quotes" if fault in (_NO_HEADER, _NO_PRICES) else fault or "holds positions, not quotes"
        )
        reading.summary = SourceSheet(name=reading.summary.name, note=note)
        warnings.add("unused_file", f"{reading.name} is not used: {note}")
    return listings


def _market(listings: Sequence[Listing], given: datetime.date | None, warnings: Warnings) -> Market:
    valuation = choose_time(listings, given, warnings)
    dropped = sum((listing.dropped for listing in listings), Counter[str]())
    chains = chains_of(listings, valuation.moment, dropped)
    checks.check_chains(chains, warnings)
    if not (expiries := expiries_of_chains(chains, warnings)):
        raise checks.nothing_usable(listings, dropped)
    checks.check_losses(chains, expiries, dropped, warnings)
    checks.check_date(listings, valuation, warnings)
    checks.check_units(expiries, warnings)
    if vix := cboe_vix(expiries):
        checks.check_index(expiries, valuation, warnings)
    fields = {
        "valuation_date": valuation.moment,
        "time_source": valuation.source,
        "vix": vix,
        "spot_vix": _spot_vix(listings),
        "expiries": expiries,
        "dropped": {reason: count for reason, count in sorted(dropped.items()) if count},
        "warnings": warnings,
    }
    return without_outliers(validated(Market, fields))


def _spot_vix(listings: Sequence[Listing]) -> float | None:
    """Some vendors call each expiry's future its underlying. The index is the same on every row, or nearly."""
    for listing in listings:
        rows = [row for row in listing.rows if row.underlying == "VIX"]
        levels = [row.spot for row in rows if row.spot > 0] or ([listing.spot] if rows and listing.spot else [])
        if levels and _SPOT_VIX[0] < min(levels) <= max(levels) < min(1.01 * min(levels), _SPOT_VIX[1]):
            return statistics.median_low(levels)
    return None
