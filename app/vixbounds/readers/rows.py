"""The lines of any table with named columns become quotes. Each line that does not is counted, by its reason."""

import datetime
import math
import re
import statistics
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from vixbounds.market.calendar import day_of, is_last_trading_day, next_settlement
from vixbounds.market.symbols import read_type
from vixbounds.market.timestamps import When
from vixbounds.readers.columns import NAME_A_COLUMN, PRICES
from vixbounds.readers.contracts import Description, Term, contracts_of, expiries_of, knowing_expiries, moments_of
from vixbounds.readers.roles import STATED, chosen, dates_if_clear, sides_of
from vixbounds.readers.sheets import UNSAVED_FORMULAS, Warnings, refusal
from vixbounds.readers.tables import BLANKS, Column, Table
from vixbounds.schema import shown

_HIGHEST_RATE = 0.25
# The middle strike of a chain tells its index, and whether its strikes are in thousandths of a point.
_HIGHEST_VIX, _LOWEST_SPX = 120, 700
_THOUSANDTHS = {"VIX": 5_000, "SPX": 100_000, None: 100_000}
_LAST_YEAR_OF_MANY_ROOTS = 2010  # Until then the SPX had a root for each range of strikes, such as SXY.
_IS_MORNING = {"1": 1.0, "am": 1.0, "true": 1.0, "0": 0.0, "pm": 0.0, "false": 0.0}
_FIRM_SHARE, _FEWEST_TRADES = 0.2, 5  # With this many contracts traded on one day, a table is surely of that day.
_BINARY_ROOTS = ("BSZ", "BSK", "BVZ")


class Row(NamedTuple):
    """A row is a quote as its table gave it. What the table leaves out is None or NaN."""

    underlying: str | None
    expiry: Term | None
    type: str
    strike: float
    bid: float
    ask: float
    quoted: datetime.date | None = None
    is_morning: bool | None = None
    years: float = math.nan  # This is used only where there is no `expiry`.
    forward: float = math.nan
    discount: float = math.nan
    rate: float = math.nan
    spot: float = math.nan


class Download(NamedTuple):
    """A download has a time of its own, from which that of its quotes is worked out."""

    moment: datetime.date
    delay: datetime.timedelta
    trades_overnight: bool
    guess: str | None = None  # This says what had to be guessed in reading the time.


@dataclass
class Listing:
    """A listing is what one table holds, before the day is chosen and the files are joined."""

    name: str
    rows: list[Row] = field(default_factory=list)
    columns: list[Column] = field(default_factory=list)  # These were used.
    dropped: Counter[str] = field(default_factory=Counter)
    warnings: Warnings = field(default_factory=Warnings)
    spot: float | None = None
    # The rest are clues to the time, for rows that have none of their own.
    download: Download | None = None
    quoted: datetime.date | None = None
    time_source: str = ""
    last_trade: datetime.date | None = None
    is_liquid: bool = False  # So many contracts traded on the day of `last_trade` that it is the quotes' day.
    front: datetime.date | None = None  # The first expiry, in a list of every contract that was trading.
    is_history: bool = False


class _Unused(NamedTuple):
    """`detail` is the other underlying, or what could not be read."""

    reason: str
    detail: str = ""


def read_listing(table: Table, holds_indices: bool = False, is_final: bool = False) -> Listing:
    """With `holds_indices`, telling SPX from VIX needs no warning. With `is_final`, nothing is second-guessed."""
    listing, unused = Listing(table.name), []
    for side, half in sides_of(table).items():
        contracts = contracts_of(half)
        half = chosen(knowing_expiries(half, contracts), contracts)
        for outcome in _outcomes(half, contracts, side or _side_by_name(table)):
            if isinstance(outcome, Row):
                listing.rows.append(outcome)
            else:
                unused.append(outcome)
        listing.columns += half.columns
        trades = filter(None, [listing.last_trade, _last_trade(half)])
        listing.is_liquid |= _is_liquid(half)
        listing.last_trade = max(trades, key=datetime.date.isoformat, default=None)
    _count_unused(table, listing, unused)
    if not is_final:
        _check_prices(table, listing)
        _scale_strikes(listing)
    _name_the_underlying(listing, holds_indices)
    if not is_final:
        _move_to_settlements(listing)
    if quoted := next((each for each in listing.columns if each.heading.role == "quoted"), None):
        listing.time_source = f"The time is from the column {shown(quoted.header)} of {table.name}"
    return listing


def _side_by_name(table: Table) -> str | None:
    """A workbook may keep calls and puts on sheets of those names."""
    return read_type(part) if (part := table.sheet.part) and len(part) > 2 else None


def _outcomes(table: Table, contracts: Sequence[Description], side: str | None) -> Iterator[Row | _Unused]:
    """Yield one outcome for each line. `side` is the type that the table's own place gives its prices."""
    (expiries, years), times = expiries_of(table, contracts), _quote_times(table)
    strikes, (bids, asks), stated = _numbers(table, "strike"), _prices(table, contracts), _stated(table)
    stale = set() if table.every("bid") or table.column("price") else _traded_earlier(table)
    is_curve = not table.every("strike", "type")
    # One symbol beside both sides' prices gives the strike and the expiry, but cannot give the type.
    sides = {each.heading.role for each in table.columns if each.heading.side}
    is_side_final = side and sides and sides.isdisjoint(("symbol", "type"))
    for i, (line, contract) in enumerate(zip(table.lines, contracts, strict=True)):
        strike, bid, ask, quoted = _strike(contract.strike, strikes[i]), bids[i], asks[i], times[i]
        kind = side if is_side_final else contract.type or side or ("future" if strike != strike and is_curve else None)
        # A future's own date is exact. An option's symbol outlasts a spreadsheet's rewriting of dates.
        expiry = (expiries[i] or contract.expiry) if kind == "future" else (contract.expiry or expiries[i])
        underlying = contract.underlying or _index_of_an_old_root(contract, quoted or expiry)
        if line in table.misshapen:
            yield _Unused("unreadable", f"{table.where(i)}: too {table.misshapen[line]} cells for the header")
        elif contract.root and not underlying:
            yield _Unused("other_underlying", contract.root)
        elif not kind:
            yield _unreadable(table, i, "type", "call, put or future")
        elif not expiry and not years[i] >= 0:
            yield _unreadable(table, i, "expiry", "a date")
        elif strike is None and contract.strike:
            yield _Unused("unreadable", f"{table.where(i)}: its symbol and its strike disagree")
        elif strike is None or (kind != "future" and strike != strike):
            yield _unreadable(table, i, "strike", "a number")
        elif bid is None or ask is None:
            role = next(role for role in ("bid" if bid is None else "ask", "price", "last") if table.every(role))
            yield _unreadable(table, i, role, "a price")
        elif quoted is False:
            yield _unreadable(table, i, "quoted", "a date")
        elif line in stale:
            yield _Unused("stale")
        else:
            morning, *others = stated[i]
            is_morning = bool(morning) if morning in (0, 1) else contract.is_morning
            yield Row(underlying, expiry, kind, strike, bid, ask, quoted, is_morning, years[i], *others)


def _strike(of_symbol: float | None, of_column: float | None) -> float | None:
    """Return None if the two disagree. Either may be in thousandths of a point."""
    if not of_symbol:
        return of_column
    if of_column == of_symbol or not of_column or math.isnan(of_column):
        return of_symbol
    low, high = sorted((of_symbol, of_column))
    return low if math.isclose(high, 1000 * low) else of_symbol if math.isclose(high, low) else None


def _index_of_an_old_root(contract: Description, when: Term | None) -> str | None:
    """Since 2010 a strange root under an index is another product, such as a binary or a FLEX option."""
    is_old = isinstance(when, datetime.date) and when.year <= _LAST_YEAR_OF_MANY_ROOTS
    return contract.listed_under if is_old and contract.root not in _BINARY_ROOTS else None


def _numbers(table: Table, role: str) -> list[float | None]:
    column = table.column(role)
    return table.numbers(column) if column else [math.nan] * len(table.lines)


def _stated(table: Table) -> Sequence[tuple[float, ...]]:
    """Return what a table says beside its quotes. A cell that is no number says nothing."""
    if not table.every(*STATED):
        return [(math.nan,) * len(STATED)] * len(table.lines)
    columns = {role: [math.nan if n is None else n for n in _numbers(table, role)] for role in STATED}
    if morning := table.column("morning"):
        columns["morning"] = morning.map(lambda cell: _IS_MORNING.get(cell.lower().removesuffix(".0"), math.nan))
    if any(abs(rate) > _HIGHEST_RATE for rate in columns["rate"]):
        raise refusal(table.name, "its rates look like percentages: write decimals, as in 0.045 for 4.5%")
    return list(zip(*columns.values(), strict=True))


def _prices(table: Table, contracts: Sequence[Description]) -> tuple[list[float | None], list[float | None]]:
    """A single price stands for bid and ask, but an option's last trade never stands in for a missing quote."""
    if not table.every(*PRICES):
        raise refusal(table.name, f"has no prices: it needs bid and ask, or price; {NAME_A_COLUMN.format('ask')}")
    bids, asks, has_quotes = _numbers(table, "bid"), _numbers(table, "ask"), bool(table.every("bid"))
    if lacking := [i for i in range(len(bids)) if bids[i] != bids[i] and asks[i] != asks[i]]:
        prices, lasts, has_prices = _numbers(table, "price"), _numbers(table, "last"), table.column("price")
        for i in lacking:
            may_be_a_trade = contracts[i].type == "future" or not (has_quotes or has_prices)
            is_priced = prices[i] == prices[i] and prices[i] != 0
            bids[i] = asks[i] = lasts[i] if may_be_a_trade and not is_priced else prices[i]
    return bids, asks


def _quote_times(table: Table) -> list[datetime.date | Literal[False] | None]:
    """Return each row's own date or time: None where it has none, and False where it cannot be read."""
    if not (column := table.column("quoted")):
        return [None] * len(table.lines)
    moments = moments_of(table, column)
    if table.is_dated_by_user and not any(moments):
        return [None] * len(table.lines)
    if (time := table.column("time")) and not any(isinstance(moment, datetime.datetime) for moment in set(moments)):
        clocks = map(_clock, table.numbers(time)) if time.heading.spelling == "msofday" else time.cells
        stamps = [f"{day} {clock}" if day else "" for day, clock in zip(moments, clocks, strict=True)]
        timed = moments_of(table, Column(time.header, time.heading, stamps))
        moments = [with_time or day for with_time, day in zip(timed, moments, strict=True)]
    is_blank = column.map(lambda cell: cell.lower() in BLANKS or cell == "0")
    return [moment or (None if blank else False) for moment, blank in zip(moments, is_blank, strict=True)]


def _clock(milliseconds: float | None) -> str:
    return str(datetime.timedelta(milliseconds=milliseconds)) if milliseconds and 0 < milliseconds < 8.64e7 else ""


def _trades(table: Table) -> list[When | None]:
    return dates_if_clear(table, column) if (column := table.column("traded")) else []


def _last_trade(table: Table) -> datetime.date | None:
    """The latest trade is nearly always of the quotes' day. Vendors differ on the zone of a bare time."""
    if not (trades := set(filter(None, _trades(table)))):
        return None
    latest = max(trades, key=lambda when: (when.day, when.time or datetime.time()))
    return latest.moment() if latest.zone else latest.day


def _is_liquid(table: Table) -> bool:
    days = [when.day for when in _trades(table) if when]
    return bool(days) and days.count(max(days)) >= max(_FEWEST_TRADES, _FIRM_SHARE * len(days))


def _traded_earlier(table: Table) -> set[int]:
    """Return the lines whose last trade was before the day of the table's latest."""
    days = {line: when.day for line, when in zip(table.lines, _trades(table), strict=False) if when}
    latest = max(days.values(), default=None)
    return {line for line, day in days.items() if day != latest}


def _unreadable(table: Table, index: int, role: str, wanted: str) -> _Unused:
    if column := table.column(role):
        fault = f", column {shown(column.header)}: {shown(column.cells[index])} is not {wanted}"
    else:
        fault = (
            f": nothing gives its {role}: add a column {role}, or contracts' symbols, or {NAME_A_COLUMN.format(role)}"
        )
    return _Unused("unreadable", table.where(index) + fault)


def _count_unused(table: Table, listing: Listing, unused: list[_Unused]) -> None:
    """A few unreadable lines are damage, and are counted. A majority is a misunderstanding, and is refused."""
    faults = [each.detail for each in unused if each.reason == "unreadable"]
    others = Counter(each.detail for each in unused if each.reason == "other_underlying")
    if table.sheet.lacks_values and not any(row.bid > 0 for row in listing.rows):
        raise refusal(table.name, UNSAVED_FORMULAS)
    if not listing.rows and others.total() > len(faults):
        roots = ", ".join(root for root, _ in others.most_common(3))
        raise refusal(table.name, f"holds quotes on {roots}, not on SPX or VIX: download one of those chains")
    if not listing.rows or len(faults) > len(listing.rows) + others.total():
        raise refusal(table.name, faults[0] if faults else "has a header but no quotes")
    if faults:
        fact = f"{len(faults)} of its quotes could not be read"
        listing.warnings.add("unreadable", f"{table.name}: {fact}, first at {faults[0]}")
    if strange := [root for root in others if root.startswith(("SPX", "VIX"))]:
        fact = f"{table.name}: the quotes on {', '.join(strange[:3])} are left out, since that root is not known"
        listing.warnings.add("unknown_root", fact)
    listing.dropped.update(each.reason for each in unused)


def _check_prices(table: Table, listing: Listing) -> None:
    """Single prices are a poor substitute for quotes, so the user is told where there seem to be better."""
    roles = {each.heading.role for each in listing.columns}
    if "bid" in roles or all(row.type == "future" for row in listing.rows):
        return
    lookalike = next((header for header in table.headers if re.search("bid|ask", header.lower())), None)
    if lookalike or "price" not in roles:
        used = next(each.header for each in listing.columns if each.heading.role in PRICES)
        fact = f"{table.name}: options are priced by {shown(used)}, not by bid and ask, and may be hours old"
        advice = f": if {shown(lookalike)} is a bid or an ask, {NAME_A_COLUMN.format('ROLE')}" if lookalike else ""
        listing.warnings.add("single_prices", fact + advice)


def _scale_strikes(listing: Listing) -> None:
    """Several vendors write strikes in thousandths of a point, as the OCC's symbols do."""
    for underlying in {row.underlying for row in listing.rows}:
        strikes = [row.strike for row in listing.rows if row.underlying == underlying and row.strike > 0]
        if strikes and (middle := statistics.median(strikes)) >= _THOUSANDTHS[underlying]:
            listing.rows = [
                row._replace(strike=row.strike / 1000) if row.underlying == underlying else row for row in listing.rows
            ]
            listing.warnings.add("strike_units", f"{listing.name}: strikes near {middle:g} are read as thousandths")


def _name_the_underlying(listing: Listing, holds_indices: bool) -> None:
    if not (unnamed := [row for row in listing.rows if row.underlying is None]):
        return
    named = {row.underlying for row in listing.rows} - {None}
    underlying = named.pop() if len(named) == 1 else _inferred_underlying(listing.name, unnamed)
    listing.rows = [row._replace(underlying=row.underlying or underlying) for row in listing.rows]
    if not holds_indices:
        fact = f"rows that name no underlying are read as {underlying}"
        listing.warnings.add("underlying_assumed", f"{listing.name}: {fact}")


def _inferred_underlying(name: str, rows: list[Row]) -> str:
    """The VIX is low and settles early in the week, and little is as high as the SPX."""
    levels = [level for row in rows if (level := row.bid if row.type == "future" else row.strike) > 0]
    level = statistics.median(levels or [0])
    if level >= _LOWEST_SPX:
        return "SPX"
    days = {row.expiry for row in rows if isinstance(row.expiry, datetime.date)}
    if level <= _HIGHEST_VIX and 2 * sum(day.weekday() in (1, 2) for day in days) >= len(days):
        return "VIX"
    raise refusal(name, "names no underlying, and looks like neither SPX nor VIX: if it is, add a column underlying")


def _move_to_settlements(listing: Listing) -> None:
    """Vendors give VIX contracts their last trading day, or an hour of their own. Only the settlement counts."""
    terms = {row.expiry for row in listing.rows if row.underlying == "VIX" and isinstance(row.expiry, datetime.date)}
    days = {term: day_of(term) for term in terms}
    if early := sorted(day for day in days.values() if is_last_trading_day(day)):
        days = {term: next_settlement(day) if day in early else day for term, day in days.items()}
        fact = f"{early[0]} is the last trading day of the VIX options of {next_settlement(early[0])}"
        listing.warnings.add("tuesday_expiries", f"{listing.name}: {fact}, so such days are read as the settlements")
    moves: dict[object, datetime.date] = {term: day for term, day in days.items() if term != day}
    if moves:
        listing.rows = [
            row._replace(expiry=moves[row.expiry]) if row.underlying == "VIX" and row.expiry in moves else row
            for row in listing.rows
        ]
