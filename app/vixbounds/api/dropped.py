"""What a file that was dropped on the page holds. It is known by its content, never by its name.

This runs in the reader's process, which has no web stack.
"""

import contextlib
import re
from collections.abc import Mapping
from typing import Any

from pydantic import ValidationError
from pydantic_core import to_json

from vixbounds.errors import InvalidRequestError, UnreadableRequestError
from vixbounds.fits.saved import SavedFit
from vixbounds.library.files import File
from vixbounds.market.market import Market
from vixbounds.readers.book import Book, read_book
from vixbounds.readers.quotes import coverage_of, read_market
from vixbounds.risks.book import screened
from vixbounds.risks.fields import PositionRisk
from vixbounds.risks.request import Scenario
from vixbounds.risks.result import RiskResult
from vixbounds.schema import Schema, read_json, validated
from vixbounds.schema.saved import is_a_fit

_QUANTITY = re.compile(r"quantity|qty|position|^pos$|lots|contracts", re.IGNORECASE)
_HELD = (
    "id",
    "type",
    "strike",
    "exponent",
    "points",
    "future",
    "minus",
    "quantity",
    "multiplier",
    "cost",
    "trade_date",
)


class _Saved(Schema):
    fit: SavedFit


def dropped_text(file: File, date: str | None, columns: object, takes_any_list: bool) -> str:
    """Return JSON with a `fit`, a `risk`, a `request`, `scenarios`, a `book` or `quotes`, or else the `faults`.

    A workbook may hold both a book and quotes. `takes_any_list` is for pricing, which needs no quantities.
    """
    return to_json(_saved(file) or _tables(file, date, columns, takes_any_list), inf_nan_mode="strings").decode()


def _saved(file: File) -> dict[str, object] | None:
    try:
        saved = read_json(file[1])
    except UnreadableRequestError:
        return None
    if isinstance(saved, list) and saved and all(map(_is_a_scenario, saved)):
        return {"scenarios": saved}
    if not isinstance(saved, Mapping):
        return None
    try:
        if is_a_fit(saved) and "run" in saved:
            return {"fit": validated(_Saved, {"fit": saved}).fit}
        if {"positions", "total", "run"} <= saved.keys():
            return _with_its_book(RiskResult.model_validate(saved))
    except (InvalidRequestError, ValidationError):
        raise InvalidRequestError.at(
            "files", f"{file[0]} is a saved result, but damaged or from a later release"
        ) from None
    return {"request": saved} if {"model", "instruments"} <= saved.keys() else None


def _is_a_scenario(entry: object) -> bool:
    return isinstance(entry, Mapping) and entry.keys() <= Scenario.model_fields.keys()


def _with_its_book(risk: RiskResult) -> dict[str, object]:
    """A saved result's positions become the book, to be valued again."""
    skipped = [each.model_dump(exclude={"index"}) for each in risk.skipped]
    book = {"positions": [_position(each, risk) for each in risk.positions], "skipped": skipped, "marks": risk.marks}
    return {"risk": risk, "book": book}


def _position(held: PositionRisk, risk: RiskResult) -> dict[str, Any]:
    fields: dict[str, Any] = held.model_dump(include=set(_HELD)) | {"expiry": held.date or held.expiry}
    dates = {each.expiry: each.date for each in risk.expiries if held.date}
    fields |= {leg: dates.get(fields[leg]) or fields[leg] for leg in ("future", "minus")}
    if held.underlying != "VIX":
        fields |= {"underlying": held.underlying, "mark": held.price if held.valued_by == "mark" else None}
    return {name: value for name, value in fields.items() if value is not None}


def _tables(file: File, date: str | None, columns: object, takes_any_list: bool) -> dict[str, object]:
    faults: dict[str, object] = {}
    market = book = None
    try:
        market = read_market([file], date, columns)
    except InvalidRequestError as error:
        faults["quotes"] = [fault._asdict() for fault in error.errors]
    if not market or _has_other_sheets(market) or any(map(_QUANTITY.search, _ignored(market))):
        try:
            book = screened(read_book(file, columns))
        except InvalidRequestError as error:
            faults["book"] = error.errors[0].message
    if book and not _is_a_book(book, is_quotes_too=bool(market), takes_any_list=takes_any_list):
        book, faults["book"] = None, f"{file[0]} has no column that is known to hold quantities"
    if book and market and not any(each.code == "positions_as_quotes" for each in market.warnings):
        # A broker's chain has a column for positions too, but it is nearly empty.
        is_a_chain = len(book.skipped) + len(book.ignored) > len(book.positions)
        market, book = (market, book) if _has_other_sheets(market) else (market, None) if is_a_chain else (None, book)
    elif book:
        market = None
    quotes = None
    if market or not book:
        with contextlib.suppress(InvalidRequestError):
            quotes = coverage_of(market or file, date, columns)._asdict()
    return {"book": book and dict(book), "market": market, "quotes": quotes, "faults": faults}


def _is_a_book(book: Book, is_quotes_too: bool, takes_any_list: bool) -> bool:
    """Without quantities, other columns may be a chain's prices, or quantities under a name that is not known."""
    if not any(each.code == "quantity_assumed" for each in book.warnings):
        return True
    return not is_quotes_too and (takes_any_list or not _ignored(book))


def _has_other_sheets(market: Market) -> bool:
    return any(not sheet.layout for source in market.sources for sheet in source.sheets)


def _ignored(read: Market | Book) -> list[str]:
    return [header for source in read.sources for sheet in source.sheets for header in sheet.ignored]
