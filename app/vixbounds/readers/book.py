"""A book of instruments, from a spreadsheet or a DataFrame."""

import contextlib
import itertools
import json
import math
from typing import Any

from vixbounds.market.symbols import instrument_of, read_type
from vixbounds.readers.contracts import contracts_of
from vixbounds.readers.sheet import Sheet, refusal
from vixbounds.readers.sources import Source, sheets_of
from vixbounds.readers.table import Column, Table, read_table
from vixbounds.schema import is_blank, shown, type_name

_GUARDED = ("=", "+", "-", "@")
_SYMBOLS = "write it as VXH27 or VIX270317C00020000, or add the columns type, expiry and strike"
_NO_BOOK = "is not a book of instruments: it needs a header with the columns type, expiry and strike, or symbol"


def read_book(source: Source) -> list[dict[str, Any]]:
    """Instruments as a request spells them, one for each row. Other columns, such as prices, are passed over.

    A cell that is not understood is handed on as it is, for the request's validation to name.
    """
    name, tables = "the file", []
    for sheet in sheets_of([source]):
        if isinstance(sheet, Sheet):
            name = sheet.name
            tables.append(read_table(_with_a_header(sheet), least=1))
    books = [table for table in tables if table and _is_book(table)]
    if not (instruments := [instrument for table in books for instrument in _instruments(table)]):
        raise refusal(name, "has a header but no instruments" if books else _NO_BOOK)
    return instruments


def _is_book(table: Table) -> bool:
    roles = {column.heading.role for column in table.columns if not column.heading.side}
    return "symbol" in roles or ("type" in roles and len(roles) > 1)


def _with_a_header(sheet: Sheet) -> Sheet:
    """A bare list of symbols needs none."""
    rows = iter(sheet.rows)
    top = list(itertools.islice(rows, 1))
    with contextlib.suppress(ValueError):
        if top and top[0] and instrument_of(top[0][0]):
            top.insert(0, ["symbol"])
    return sheet._replace(rows=itertools.chain(top, rows))


def _instruments(table: Table) -> list[dict[str, Any]]:
    if table.long:
        raise refusal(table.name, f"row {min(table.long)} has more cells than the header: quote any that hold a comma")
    fields = {"type": _types(table), "expiry": _expiries(table)}
    fields |= {role: _numbers(table, column) for role in ("strike", "exponent") if (column := table.column(role))}
    if column := table.column("points"):
        fields["points"] = column.map(_points)
    instruments, labels = [], next(iter(table.every("id")), None)
    for i, (line, contract) in enumerate(zip(table.lines, contracts_of(table), strict=True)):
        if contract.root and contract.underlying != "VIX":
            raise refusal(table.name, f"row {line} is on {contract.root}: only VIX instruments are priced")
        named = {"type": contract.type, "expiry": contract.expiry and str(contract.expiry), "strike": contract.strike}
        given = {name: cells[i] for name, cells in fields.items() if not is_blank(cells[i])}
        if contract.strike and any(given.get(name, value) != value for name, value in named.items()):
            raise refusal(table.name, f"row {line}: its symbol disagrees with its other columns: correct one of them")
        instruments.append({name: value for name, value in named.items() if value} | given)
        if "type" not in instruments[-1] and (symbols := table.column("symbol")) and not table.column("type"):
            raise refusal(table.name, f"row {line}: cannot read the symbol {shown(symbols.cells[i])}: {_SYMBOLS}")
        if label := labels and labels.cells[i]:
            instruments[-1]["id"] = _label(table.name, label)
    return instruments


def _types(table: Table) -> list[Any]:
    """A column called `side` may as well say buy or sell, and one called `instrument` may hold types."""
    if column := table.column("type"):
        return column.map(read_type if column.heading.spelling in ("side", "flag") else type_name)
    if column := table.spelt("instrument"):
        return column.map(lambda cell: None if any(map(str.isdigit, cell)) else type_name(cell))
    return [None] * len(table.lines)


def _expiries(table: Table) -> list[Any]:
    """Our own results have both years and a date. The date is the one that stays true on another day."""
    expiries: list[Any] = [None] * len(table.lines)
    for role, unit in (("minutes", "min"), ("days", "d")):
        if column := table.column(role):
            expiries = [cell and cell + unit for cell in column.cells]
    if column := table.column("years"):
        expiries = _numbers(table, column)
    if column := table.column("expiry"):
        expiries = [old if is_blank(new) else new for old, new in zip(expiries, _days(table, column), strict=True)]
    is_ours = table.spelt("expiry") and table.spelt("price") and all(isinstance(each, float) for each in expiries)
    if (column := table.column("date")) and (is_ours or all(map(is_blank, expiries))):
        expiries = [old if is_blank(new) else new for old, new in zip(expiries, _days(table, column), strict=True)]
    return expiries


def _days(table: Table, column: Column) -> list[Any]:
    """A large number stays text, since 202703 is a month."""
    cells = zip(table.dates(column), _numbers(table, column, below=1000), strict=True)
    return [str(when.day) if when and not when.time else other for when, other in cells]


def _numbers(table: Table, column: Column, below: float = math.inf) -> list[Any]:
    """A percentage stays text, since a strike of 20% is 20 and not 0.2."""
    cells = zip(column.cells, table.numbers(column), strict=True)
    return [cell if number is None or number >= below or "%" in cell else number for cell, number in cells]


def _points(cell: str) -> object:
    try:
        return json.loads(cell.replace("(", "[").replace(")", "]"))
    except (ValueError, RecursionError):
        return cell


def _label(name: str, cell: str) -> str:
    """Without the apostrophe that keeps a spreadsheet from running a label as a formula."""
    if "\N{REPLACEMENT CHARACTER}" in cell:
        raise refusal(name, f"the id {shown(cell)} is in an unknown encoding: save the file as UTF-8")
    is_guarded = cell[0] == "'" and (cell[1:].lstrip().startswith(_GUARDED) or cell[1:2] in ("\t", "\r", "\n"))
    return cell[1:] if is_guarded else cell
