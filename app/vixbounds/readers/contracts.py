"""Which contract each row of a table is, from its symbols, roots and type."""

import datetime
import functools
import re
import statistics
from collections.abc import Callable
from typing import NamedTuple

from vixbounds.market.dates import normalised
from vixbounds.market.symbols import index_of, read_future_symbol, read_option_symbol, read_type
from vixbounds.readers.cells import BLANKS, number_readings
from vixbounds.readers.listing import Row, Term
from vixbounds.readers.sheet import refusal
from vixbounds.readers.table import Table
from vixbounds.schema import shown

_AFTERNOON_ROOTS = ("SPXW", "SPXPM", "SPXQ")
_IN_BRACKETS = re.compile(r"\((\S+)\)$")  # 11 Jan 1075.00 (SPXW1128A1075-E)
_HISTORY_LABEL = re.compile(r"([A-Z]) \([A-Z]{3} (\d\d|\d{4})\)")  # Q (Aug 2020)
_TICKER = re.compile(r"(?!OPTION)[$^.]?([A-Z]{1,6}\d?|SECID \d+)(?: US)?(?: INDEX| EQUITY)?")
_INDEX_WORD = re.compile(r"\b(?:SPX|VIX)W?\b")
_FULL_NAMES = {"VIX": re.compile(r"(CBOE )?VOLATILITY INDEX"), "SPX": re.compile(r"S&?P ?500( INDEX)?")}
_HIGHEST_VIX, _LOWEST_SPX = 120, 700  # of a chain's middle strike


class Contract(NamedTuple):
    """A `root` with no `underlying` is some other security."""

    root: str | None = None
    underlying: str | None = None
    type: str | None = None
    expiry: Term | None = None
    strike: float | None = None
    is_morning: bool | None = None


_UNKNOWN = Contract()


def contracts_of(table: Table) -> list[Contract]:
    columns = [column.map(_reader(column.heading.spelling)) for column in table.every("symbol")]
    columns += [column.map(lambda cell: Contract(type=_type(cell))) for column in table.every("type")]
    if len(columns) < 2:
        return columns[0] if columns else [_UNKNOWN] * len(table.lines)
    merged = functools.cache(_merged)
    return [parts[0] if parts[0].strike else merged(parts) for parts in zip(*columns, strict=True)]


def _merged(parts: tuple[Contract, ...]) -> Contract:
    """An option's symbol is trusted over all else. Failing one, SPX or VIX in any column names the underlying."""
    if option := next((part for part in parts if part.strike), None):
        return option
    named = max(parts, key=lambda part: (bool(part.underlying), bool(part.expiry), bool(part.root)))
    kind = next((part.type for part in parts if part.type), None)
    return named._replace(type=kind, is_morning=False if any(part.is_morning is False for part in parts) else None)


def _reader(spelling: str) -> Callable[[str], Contract]:
    """A word that names no contract may name another security, but only in a column that is meant for one."""
    if spelling.startswith("underlying"):
        return _underlying
    return _ticker if spelling in ("symbol", "ticker", "root", "product", "secid") else _contract


def _ticker(cell: str) -> Contract:
    if (contract := _contract(cell)) != _UNKNOWN or cell.lower() in BLANKS:
        return contract
    return Contract(ticker[1]) if (ticker := _TICKER.fullmatch(cell.upper())) else _UNKNOWN


def _underlying(cell: str) -> Contract:
    """A number is the underlying's price."""
    if (contract := _ticker(cell)) != _UNKNOWN or number_readings(cell):
        return contract
    word = _INDEX_WORD.search(cell[:60].upper())
    return _contract(word[0]) if word else Contract(shown(cell))


def _contract(cell: str) -> Contract:
    """Most symbols end in the OCC's eight digits of strike, and share what comes before with a whole expiry."""
    digits = cell[-8:]
    if 15 < len(cell) < 30 and digits.isascii() and digits.isdigit() and (series := _series(cell[:-8])).strike:
        return Contract(
            series.root, series.underlying, series.type, series.expiry, int(digits) / 1000, series.is_morning
        )
    return _any_contract(cell)


@functools.lru_cache(maxsize=4096)
def _series(start: str) -> Contract:
    return _any_contract(start + "00001000")


def _any_contract(cell: str) -> Contract:
    if len(cell) > 60 or cell.lower() in BLANKS:
        return _UNKNOWN
    text = normalised(cell).upper() or "?"
    if option := read_option_symbol(inner[1] if text[-1] == ")" and (inner := _IN_BRACKETS.search(text)) else text):
        is_morning = False if option.root in _AFTERNOON_ROOTS else None
        return Contract(option.root, index_of(option.root), option.type, option.date, option.strike, is_morning)
    label = _HISTORY_LABEL.fullmatch(text)
    if future := read_future_symbol(f"VX{label[1]}{label[2]}" if label else text.partition(" (")[0]):
        return Contract("VX", "VIX", "future", str(future))
    if len(text) > 1 and (kind := _type(text)):
        return Contract(type=kind)
    if index := index_of(text) or next((name for name, full in _FULL_NAMES.items() if full.fullmatch(text)), None):
        return Contract(text, index, is_morning=False if text.lstrip("^$") in _AFTERNOON_ROOTS else None)
    return _UNKNOWN


def _type(cell: str) -> str | None:
    return read_type(cell.lower().removesuffix(" option"))


def inferred_underlying(name: str, rows: list[Row]) -> str:
    """Where a table names none: the VIX is low and settles early in the week, and little is as high as the SPX."""
    levels = [level for row in rows if (level := row.bid if row.type == "future" else row.strike) > 0]
    level = statistics.median(levels or [0])
    if level >= _LOWEST_SPX:
        return "SPX"
    days = {row.expiry for row in rows if isinstance(row.expiry, datetime.date)}
    if level <= _HIGHEST_VIX and 2 * sum(day.weekday() in (1, 2) for day in days) >= len(days):
        return "VIX"
    raise refusal(name, "names no underlying, and looks like neither SPX nor VIX: if it is, add a column underlying")
