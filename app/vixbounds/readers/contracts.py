"""The contract that each row of a table names: its underlying and type, its expiry, and when it settles."""

import contextlib
import datetime
import functools
import math
import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

from vixbounds.errors import InvalidRequestError
from vixbounds.market.calendar import AFTERNOON, MORNING, day_of, in_session, last_open_day, spx_monthly_date
from vixbounds.market.dates import date_of, read_expiry
from vixbounds.market.symbols import (
    FUTURES_ROOTS,
    index_of,
    is_a_series_root,
    read_future_symbol,
    read_index_future,
    read_option_symbol,
    read_series,
    read_type,
    root_of,
)
from vixbounds.market.timestamps import normalised, read_month, readings
from vixbounds.market.underlyings import UNDERLYINGS
from vixbounds.readers.sheets import refusal
from vixbounds.readers.tables import BLANKS, Column, Table, number_readings
from vixbounds.schema import is_blank, shown

Term = datetime.date | str
"""A term is a day, a time of settlement, a month or a contract such as VXH7."""

SATURDAY = 5
PER_YEAR = {"years": 1, "minutes": 365 * 24 * 60, "days": 365}
SMALL_NUMBER = re.compile(r"\d{1,3}([.,]\d+)?(e-\d+)?", re.IGNORECASE)

ROOT_COLUMNS = ("root", "optionroot", "rootsymbol", "tradingclass")
TICKER_COLUMNS = (*ROOT_COLUMNS, "symbol", "actsymbol", "ticker", "product", "secid")
_IS_MORNING = {"SPXO": True, "SPXW": False, "SPXPM": False, "SPXQ": False}
# A description may end in the symbol: (SPXW1128A1075-E), (prev. /VXH7) or [VIX   270317C00020000 100].
_IN_BRACKETS = re.compile(r"\((?:PREV\. )?(\S+)\)$|\[(.+?)(?: 1000?)?\]$")
_DATED_ROOT = re.compile(r"/?(VIX|VXM?|M?ES) (.{5,12}?)(?: FUT\w*)?(?: @CFE| @CME)?")  # VIX MAR2027
_OTHER_FUTURE = re.compile(r"[/@]?([A-Z][A-Z\d]{1,2})[FGHJKMNQUVXZ]\d\d?(?::\w+| INDEX| COMDTY)?")
_HISTORY_LABEL = re.compile(r"([A-Z]) \([A-Z]{3} (\d\d|\d{4})\)")  # Q (Aug 2020)
_TICKER = re.compile(r"(?!OPTION)[$^.]?(\d?[A-Z]{1,6}\d?|SECID \d+)(?: US)?(?: INDEX| EQUITY)?")
_INDEX_WORD = re.compile(r"\b(?:SPX|VIX)W?\b")
_FULL_NAMES = {"VIX": re.compile(r"(CBOE )?VOLATILITY INDEX"), "SPX": re.compile(r"S&?P ?500( INDEX)?")}
_MOST_SPELLINGS = 20_000  # Each is slow to read, and a day has under a hundred expiries.


class Description(NamedTuple):
    """A `root` with no `underlying` is some other security, though another column may list it under an index."""

    root: str | None = None
    underlying: str | None = None
    type: str | None = None
    expiry: Term | None = None
    strike: float | None = None
    is_morning: bool | None = None
    listed_under: str | None = None


_UNKNOWN = Description()


def contracts_of(table: Table) -> list[Description]:
    """Return what each row's symbols, roots and type say together."""
    if not (columns := table.every("symbol", "type")):
        return [_UNKNOWN] * len(table.lines)
    readers = [functools.cache(_reader(column)) for column in columns]

    @functools.cache
    def merged(cells: tuple[str, ...]) -> Description:
        return _merged(columns, [read(cell) for read, cell in zip(readers, cells, strict=True)])

    rows = zip(*(column.cells for column in columns), strict=True)
    # An option's symbol says all, so a row that has one needs no other column.
    symbols = next((each for each in columns if each.cells and _reader(each)(each.cells[0]).strike), columns[0])
    firsts = symbols.map(_reader(symbols))
    return [
        first if first.strike and first.underlying else merged(row) for first, row in zip(firsts, rows, strict=True)
    ]


def _merged(columns: Sequence[Column], parts: Sequence[Description]) -> Description:
    """An option's symbol is trusted over all else. Failing one, SPX or VIX in any column names the underlying."""
    index = next((part.underlying for part in parts if part.underlying), None)
    if option := next((part for part in parts if part.strike), None):
        return option if option.underlying else option._replace(listed_under=index)
    kind = next((part.type for part in parts if part.type), None)
    # A broker may list an ES future or an XSP option under the SPX.
    if linked := [part for part in parts if part.root in UNDERLYINGS and not part.underlying and index != "VIX"]:
        return max(linked, key=lambda part: bool(part.expiry))._replace(type=kind, listed_under=index)
    for column, part in zip(columns, parts, strict=True):
        if column.heading.spelling in ROOT_COLUMNS and part.root and not part.underlying:
            return Description(part.root, type=kind, listed_under=index)
    best = max(parts, key=lambda part: (bool(part.underlying), bool(part.expiry), bool(part.root)))
    root = "VXM" if any(part.root == "VXM" for part in parts) else best.root
    is_morning = next((part.is_morning for part in parts if part.is_morning is not None), None)
    return best._replace(root=root, type=kind, is_morning=is_morning)


def _reader(column: Column) -> Callable[[str], Description]:
    """A word that names no contract may name another security, but only in a column that is meant for one."""
    if column.heading.role == "type":
        return lambda cell: Description(type=_type(cell))
    if column.heading.spelling.startswith("underlying"):
        return _underlying
    return _ticker if column.heading.spelling in TICKER_COLUMNS else contract_in


def _ticker(cell: str) -> Description:
    if (contract := contract_in(cell)) != _UNKNOWN or cell.lower() in BLANKS:
        return contract
    return Description(ticker[1]) if (ticker := _TICKER.fullmatch(cell.upper())) else _UNKNOWN


def _underlying(cell: str) -> Description:
    """A number is the underlying's price."""
    if (contract := _ticker(cell)) != _UNKNOWN or number_readings(cell):
        return contract
    word = _INDEX_WORD.search(cell[:60].upper())
    return contract_in(word[0]) if word else Description(shown(cell))


def contract_in(cell: str) -> Description:
    """Return what a symbol or a description says of its contract."""
    # Most symbols end in the OCC's eight digits of strike, and share what comes before with a whole expiry.
    digits = cell[-8:]
    if 15 < len(cell) < 30 and digits.isascii() and digits.isdigit() and (series := _series(cell[:-8])).strike:
        root, underlying, kind, expiry, _, is_morning, _ = series
        return Description(root, underlying, kind, expiry, int(digits) / 1000, is_morning)
    return _any_contract(cell)


@functools.lru_cache(maxsize=4096)
def _series(start: str) -> Description:
    return _any_contract(start + "00001000")


def _any_contract(cell: str) -> Description:
    if len(cell) > 100 or cell.lower() in BLANKS:
        return _UNKNOWN
    text = normalised(cell).upper().lstrip("'") or "?"
    inner = (found[1] or found[2]) if text[-1] in ")]" and (found := _IN_BRACKETS.search(text)) else text
    if option := read_option_symbol(inner):
        underlying = None if option.root in FUTURES_ROOTS else index_of(option.root)
        return Description(
            option.root, underlying, option.type, option.date, option.strike, _IS_MORNING.get(option.root)
        )
    series, terms = read_series(inner)
    if series or is_a_series_root(text):
        root, expiry = (series.root, str(series)) if series else (text, None)
        return Description(root, None, terms.get("type"), expiry, terms.get("strike"))
    label = _HISTORY_LABEL.fullmatch(text)
    outer = f"VX{label[1]}{label[2]}" if label else text.partition(" (")[0]
    if future := read_future_symbol(outer) or read_future_symbol(inner):
        return Description("VXM" if future.is_mini else "VX", "VIX", "future", str(future))
    if index_future := read_index_future(outer) or read_index_future(inner):
        return Description(index_future.root, None, "future", str(index_future))
    if len(text) > 1 and (kind := _type(text)):
        return Description(type=kind)
    if index := index_of(text) or next((name for name, full in _FULL_NAMES.items() if full.fullmatch(text)), None):
        return Description(text.lstrip("/"), index, is_morning=_IS_MORNING.get(text.lstrip("^$")))
    if (dated := _DATED_ROOT.fullmatch(text)) and (term := _month_or_day(dated[2])):
        return Description(dated[1], index_of(dated[1]), expiry=term)
    if root_of(text) in UNDERLYINGS:
        return Description(root_of(text))
    return Description(other[1]) if (other := _OTHER_FUTURE.fullmatch(inner)) else _UNKNOWN


def _month_or_day(text: str) -> Term | None:
    if month := read_month(text):
        return "{}-{:02}".format(*month)
    with contextlib.suppress(ValueError, KeyError):
        return readings(text)["mdy"].day
    return None


def _type(cell: str) -> str | None:
    return read_type(cell.lower().removesuffix(" option"))


def knowing_expiries(table: Table, contracts: Sequence[Description]) -> Table:
    """The days in a table's symbols settle day against month in its columns."""
    days = {each.expiry for each in contracts if isinstance(each.expiry, datetime.date)}
    return replace(table, known_days=table.known_days | days)


def expiries_of(table: Table, contracts: Sequence[Description]) -> tuple[list[Term | None], list[float]]:
    """Return what each row's columns give as a term, and as years. Either may be missing."""
    terms: list[Term | None] = [None] * len(table.lines)
    years = [math.nan] * len(table.lines)
    if count := table.column(*PER_YEAR):
        years = [math.nan if n is None else n / PER_YEAR[count.heading.role] for n in table.numbers(count)]
    if not (column := table.column("expiry")):
        return terms, years
    if len(set(column.cells)) > _MOST_SPELLINGS:
        raise refusal(table.name, f"its column {shown(column.header)} has too many different values to be expiries")
    try:
        terms = list(moments_of(table, column))
    except InvalidRequestError:  # The dates read two ways, which does no harm beside symbols.
        if not any(contract.strike for contract in contracts):
            raise
    spellings = {
        cell: _spelt(cell) for cell in {cell for cell, term in zip(column.cells, terms, strict=True) if not term}
    }
    for i, cell in enumerate(column.cells if spellings else []):
        if isinstance(spelt := spellings.get(cell), str):
            terms[i] = spelt
        elif spelt is not None:
            years[i] = spelt if math.isnan(years[i]) else years[i]
        elif not terms[i] and not is_blank(cell):
            years[i] = math.nan  # An expiry that cannot be read must not pass for one that was left out.
    return terms, years


def _spelt(cell: str) -> str | float | None:
    """Read years, a tenor, a month or a contract. A large number is a damaged date, and no count of years."""
    with contextlib.suppress(ValueError):
        if SMALL_NUMBER.fullmatch(cell):
            return read_expiry(cell.replace(",", "."))
        if isinstance(expiry := read_expiry(cell), str) or not number_readings(cell):
            return expiry
    return None


def moments_of(table: Table, column: Column) -> list[datetime.date | None]:
    whens = dict(zip(column.cells, table.dates(column), strict=True))
    moments = {cell: when and when.moment() for cell, when in whens.items()}
    return [moments[cell] for cell in column.cells]


def expiry_day(expiry: Term, today: datetime.date, underlying: str | None = "VIX") -> datetime.date:
    if isinstance(expiry, str) and underlying == "SPX" and len(expiry) == len("2027-03") and expiry[0].isdigit():
        return spx_monthly_date(int(expiry[:4]), int(expiry[5:]))
    try:
        day = date_of(expiry, today) if isinstance(expiry, str) else day_of(expiry)
    except ValueError as error:  # A weekly's code may contradict itself.
        raise InvalidRequestError.at("files", str(error)) from None
    # Until 2015 a monthly option expired on paper the day after it settled.
    return last_open_day(day) if day.weekday() == SATURDAY else day


def settlement_time(
    underlying: str | None, expiry: Term, is_morning: bool | None, today: datetime.date
) -> datetime.datetime:
    """The VIX and the SPX's third Fridays settle at the open, and SPXW at the close, unless the table says."""
    if isinstance(expiry, datetime.datetime):
        return expiry
    day = expiry_day(expiry, today, underlying)
    if is_morning is None:
        is_morning = day == spx_monthly_date(day.year, day.month)
    return in_session(day, MORNING if is_morning or underlying == "VIX" else AFTERNOON)
