"""JSON is a saved market, or else it is flattened into a sheet, in one way for every vendor.

A record is an object that names a contract and gives its price or quantity. Its nested objects become dotted columns,
such as `last_quote.bid`. What the objects around it say of its underlying, expiry or time is handed down to it, and so
are the keys above it, as in `{"calls": {"2027-02-17": [...]}}`.
"""

import functools
import itertools
import json
import re
from collections.abc import Collection
from typing import Any

from vixbounds.errors import InvalidRequestError, UnreadableRequestError
from vixbounds.market.market import Market
from vixbounds.market.symbols import read_future_symbol, read_option_symbol, read_type
from vixbounds.readers.columns import MAX_COLUMNS, PRICES, QUANTITIES, Headings
from vixbounds.readers.sheets import MAX_LINES, Sheet, cell_text, refusal, too_many_lines
from vixbounds.schema import read_json, validated
from vixbounds.schema.saved import is_a_fit

_Record = dict[str, Any]

_NESTED = frozenset((dict, list))
_DEEPEST = 10
_MOST_VALUES = 5 * MAX_LINES
_HANDED_DOWN = ("type", "expiry", "strike", "quoted", "date", "spot")
_MOST_HANDED_DOWN = 20  # Each is copied into every record.
_UNDERLYINGS = ("symbol", "ticker", "root", "underlying", "underlyingsymbol", "underlyingticker")


def read_document(name: str, text: str, headings: Headings) -> Sheet | Market:
    if text.count("{") + text.count("[") > MAX_LINES or text.count(",") > _MOST_VALUES:
        raise too_many_lines(name)
    try:
        document = _parsed(text)
        if isinstance(document, dict) and (market := _saved_market(document)):
            return market
    except (UnreadableRequestError, InvalidRequestError) as error:
        raise refusal(name, str(error)) from None
    if is_a_fit(document):
        raise refusal(name, "is a saved fit: give it as the model (--model on the command line)")
    # A book may list bare instruments. That is tried last, since part of a vendor's record would pass for one.
    records = _Flattener(headings, (*PRICES, *QUANTITIES)).records(document)
    records = records or _Flattener(headings, ("type", "symbol")).records(document)
    header = list(dict.fromkeys(itertools.chain.from_iterable(records)))
    known = list(filter(headings.kept, header))[:MAX_COLUMNS]
    ignored = [key for key in header if key not in known][:MAX_COLUMNS]  # Only their names are needed.
    rows = (list(map(cell_text, map(record.get, known))) for record in records)
    return Sheet(name, itertools.chain([known + ignored], rows), first_line=None)


def _parsed(text: str) -> Any:
    try:
        return json.loads(text)
    except (ValueError, RecursionError):
        return read_json(text.encode(errors="replace"))  # This is slower, but it explains.


def _saved_market(document: _Record) -> Market | None:
    """Vendors have a key `expiries` too. A market is known by its version, or by its expiries' own fields."""
    if "expiries" not in document:
        return None
    try:
        return validated(Market, document)
    except InvalidRequestError:
        first = expiries[0] if isinstance(expiries := document["expiries"], list) and expiries else None
        if "format_version" in document or (isinstance(first, dict) and {"underlying", "forward"} <= first.keys()):
            raise
    return None


class _Flattener:
    """Finds the records that name a contract and have one of the `wanted` roles."""

    def __init__(self, headings: Headings, wanted: Collection[str]) -> None:
        self._headings, self._wanted = headings, wanted
        self._roles = functools.lru_cache(maxsize=256)(self._roles_of)

    def records(self, node: Any, key: str = "", depth: int = 0) -> list[_Record]:
        if depth > _DEEPEST or type(node) not in _NESTED:
            return []
        if type(node) is dict and _NESTED.isdisjoint(map(type, node.values())):
            return self._record(key, node)
        if type(node) is list or type(node := _transposed(node)) is list:
            return self._listed(node, key, depth)
        inner = {name: self.records(child, name, depth + 1) for name, child in node.items() if type(child) in _NESTED}
        if not any(inner.values()):
            return self._record(key, _flat(node))
        around = _flat({name: child for name, child in node.items() if not inner.get(name)})
        context = _meaning_of(key) | self._handed_down(around)
        found = itertools.chain.from_iterable(inner.values())
        return [context | record for record in found] if context else list(found)

    def _listed(self, entries: list[Any], key: str, depth: int) -> list[_Record]:
        """Where one entry is a record, the rest are rows too, so that none is lost in silence."""

        def as_row(entry: Any) -> _Record:
            return _meaning_of(key) | (_flat(entry) if isinstance(entry, dict) else {"symbol": entry})

        found = []
        for entry in entries:
            records = self.records(entry, key, depth + 1)
            if len(records) == 1 and records == [as_row(entry)]:
                return list(map(as_row, entries))
            found += records
        return found

    def _roles_of(self, keys: tuple[str, ...]) -> dict[str, list[str]]:
        roles: dict[str, list[str]] = {}
        for key in keys:
            if heading := self._headings.of(key):
                roles.setdefault(heading.role, []).append(key)
        return roles

    def _record(self, key: str, fields: _Record) -> list[_Record]:
        """Return the one record that the fields make, or none."""
        record = meaning | fields if (meaning := _meaning_of(key)) else fields
        roles = self._roles(tuple(record))
        if roles.keys().isdisjoint(self._wanted):
            return []
        symbols = (str(record[name]) for name in roles.get("symbol", ()))
        names_a_contract = "strike" in roles or "expiry" in roles or any(re.search(r"\d", each) for each in symbols)
        return [record] if names_a_contract else []

    def _handed_down(self, around: _Record) -> _Record:
        """The prices around a record are its underlying's, and must not become its own."""
        context = {}
        for key, value in around.items():
            if (heading := self._headings.of(key)) and type(value) not in _NESTED:
                if heading.spelling in _UNDERLYINGS:
                    context["underlying"] = value
                elif heading.role in _HANDED_DOWN or heading.is_named:
                    context[key] = value
        return dict(itertools.islice(context.items(), _MOST_HANDED_DOWN))


def _flat(node: _Record, prefix: str = "", depth: int = 0) -> _Record:
    flat: _Record = {}
    for key, value in node.items():
        if isinstance(value, dict) and depth < _DEEPEST:
            flat |= _flat(value, f"{prefix}{key[:60]}.", depth + 1)
        else:
            flat[prefix + key] = value
    return flat


def _transposed(node: _Record) -> _Record | list[_Record]:
    """Return rows for an object of columns, as pandas and some vendors write a table, and any other as it is."""
    if isinstance(node.get("columns"), list) and isinstance(node.get("data"), list):
        names = list(map(str, node["columns"]))
        return [dict(zip(names, row, strict=False)) for row in node["data"] if isinstance(row, list)]
    columns = {name: cells for name, cells in node.items() if _is_column(cells)}
    if len(columns) < max(len(node) / 2, 3) or len(set(map(len, columns.values()))) > 1:
        return node
    cells = (each.values() if isinstance(each, dict) else each for each in columns.values())
    return [dict(zip(columns, row, strict=True)) for row in zip(*cells, strict=True)]


def _is_column(cells: Any) -> bool:
    if type(cells) is dict:
        return bool(cells) and all(map(str.isdigit, cells)) and _NESTED.isdisjoint(map(type, cells.values()))
    return type(cells) is list and bool(cells) and _NESTED.isdisjoint(map(type, cells))


@functools.lru_cache(maxsize=256)
def _meaning_of(key: str) -> _Record:
    """A key may be a type, an expiry, a strike or a symbol. Each gets a column that a record's own would outrank."""
    if len(key) > 2 and read_type(key) in ("call", "put"):
        return {"key.type": key}
    if day := re.match(r"\d{4}-\d\d-\d\d", key):
        return {"key.expiry": day[0]}
    if re.fullmatch(r"\d{1,5}\.\d+", key):
        return {"key.strike": key}
    return {"key.symbol": key} if len(key) < 40 and (read_option_symbol(key) or read_future_symbol(key)) else {}
