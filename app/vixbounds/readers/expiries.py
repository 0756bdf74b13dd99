"""A table's columns of time: each row's expiry, when it was quoted, and when it last traded."""

import datetime
import math
import re

from vixbounds.errors import InvalidRequestError
from vixbounds.market.dates import read_expiry
from vixbounds.readers.cells import When
from vixbounds.readers.listing import Term
from vixbounds.readers.sheet import refusal
from vixbounds.readers.table import Column, Table
from vixbounds.schema import is_blank, shown

_PER_YEAR = {"years": 1, "minutes": 365 * 24 * 60, "days": 365}
_MOST_SPELLINGS = 20_000  # each is slow to read, and a day has under a hundred
_SMALL_NUMBER = re.compile(r"\d{1,3}([.,]\d+)?(e-\d+)?", re.IGNORECASE)
# A month in digits (202703, 2027-03), or letters with at most two numbers (3M, Mar 2027, VX11/H7).
_NOT_A_DAY = re.compile(r"\d{6}|\d+[-/]\d+|(?=.*[A-Za-z])(\D*[\d.]+){1,2}\D*")
_DATED_SYMBOL = re.compile(r"\d{6}[CP]|\|\d{8}\|", re.IGNORECASE)


def expiries_of(table: Table) -> tuple[list[Term | None], list[float]]:
    """Each row's expiry as a day, a time or a contract, and as years. Either may be missing."""
    if (column := table.column("expiry")) and len(set(column.cells)) > _MOST_SPELLINGS:
        raise refusal(table.name, f"its column {shown(column.title)} has too many different values to be expiries")
    terms, years = _days(table, _settlement_column(table) or column), [math.nan] * len(table.lines)
    if counted := next(filter(None, map(table.column, _PER_YEAR)), None):
        years = [math.nan if n is None else n / _PER_YEAR[counted.heading.role] for n in table.numbers(counted)]
    for i, expiry in enumerate(column.map(_spelt) if column else []):
        if isinstance(expiry, str):
            terms[i] = terms[i] or expiry
        elif expiry is not None:
            years[i] = expiry if math.isnan(years[i]) else years[i]
        elif not terms[i] and column and not is_blank(column.cells[i]):
            years[i] = math.nan  # an expiry that cannot be read must not pass for one that was left out
    return terms, years


def _days(table: Table, column: Column | None) -> list[Term | None]:
    try:
        if column:
            return list(_moments(table, column))
    except InvalidRequestError:  # the dates read two ways, which does no harm beside symbols
        if not any(_DATED_SYMBOL.search(cell) for each in table.every("symbol") for cell in each.cells[:100]):
            raise
    return [None] * len(table.lines)


def _spelt(cell: str) -> str | float | None:
    """Years, a tenor, a month or a contract. Whole dates are the table's to read."""
    is_number = _SMALL_NUMBER.fullmatch(cell)
    try:
        if is_number or (len(cell) < 30 and _NOT_A_DAY.fullmatch(cell)):
            return read_expiry(cell.replace(",", ".") if is_number else cell)
    except ValueError:
        pass
    return None


def _settlement_column(table: Table) -> Column | None:
    """A column called `date` is the quotes' date, unless nothing else gives the expiry's or it moves with them."""
    if not (date := table.column("date")):
        return None
    if not (timed := next(filter(None, map(table.column, ("expiry", *_PER_YEAR))), None)):
        return None if any(re.search(r"\d", "".join(each.cells[:100])) for each in table.every("symbol")) else date
    if not all(map(_SMALL_NUMBER.fullmatch, timed.cells[:100])):
        return None
    pairs, dates = set(zip(timed.cells, date.cells, strict=True)), set(date.cells)
    moves_with_it = len(pairs) == len(set(timed.cells)) and len(dates) >= max(len(pairs) / 2, 2)
    return date if table.column("quoted") or moves_with_it else None


def quote_times(table: Table) -> list[datetime.date | None]:
    """Each row's own date or time, or nothing if the table has no such column."""
    column = table.column("quoted") or (None if _settlement_column(table) else table.column("date"))
    return _moments(table, column) if column else []


def _moments(table: Table, column: Column) -> list[datetime.date | None]:
    whens = table.dates(column)
    moments = {when: when and when.moment() for when in set(whens)}
    return [moments[when] for when in whens]


def last_trade(table: Table) -> datetime.date | None:
    """The latest trade, which is nearly always of the quotes' day. Vendors differ on the zone of a bare time."""
    if not (trades := {when for column in table.every("traded") for when in _trades(table, column) if when}):
        return None
    latest = max(trades, key=lambda when: (when.day, when.time or datetime.time()))
    return latest.moment() if latest.zone else latest.day


def traded_earlier(table: Table) -> set[int]:
    """The lines whose last trade was before the day of the table's latest."""
    trades = _trades(table, column) if (column := table.column("traded")) else []
    days = {line: when.day for line, when in zip(table.lines, trades, strict=False) if when}
    latest = max(days.values(), default=None)
    return {line for line, day in days.items() if day != latest}


def _trades(table: Table, column: Column) -> list[When | None]:
    try:
        return table.dates(column)
    except InvalidRequestError:  # they read two ways, so they tell nothing
        return []
