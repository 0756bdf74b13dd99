"""From files to a Market."""

import contextlib
import gc
from collections.abc import Iterator, Sequence

from vixbounds.errors import InvalidRequestError
from vixbounds.market.dates import read_moment
from vixbounds.market.market import Market
from vixbounds.readers.assembly import assemble
from vixbounds.readers.layouts import LAYOUTS
from vixbounds.readers.listing import Remarks
from vixbounds.readers.sheet import MAX_LINES, Sheet, refusal, too_many_lines
from vixbounds.readers.sources import Source, sheets_of
from vixbounds.readers.table import read_table
from vixbounds.readers.valuation import choose_valuation
from vixbounds.schema import is_blank, plain

_NO_PRICES = "has no prices: it needs the columns bid and ask, or price"
_NO_HEADER = (
    "has no header that names the columns of quotes: it needs expiry, strike, type, bid and ask, "
    "or expiry, strike, call bid, call ask, put bid and put ask"
)


@contextlib.contextmanager
def _without_collection() -> Iterator[None]:
    """Reading makes many small objects and next to no cycles, and searching them again and again took a fifth of it."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


@_without_collection()
def read_market(sources: Sequence[Source], date: object = None) -> Market:
    """`date` is needed only when no source says when it was quoted."""
    try:
        given = None if is_blank(date) else read_moment(plain(date))
    except ValueError as error:
        raise InvalidRequestError.at("date", str(error)) from None
    if not sources:
        raise InvalidRequestError.at("files", "is required: give at least one file of quotes")
    remarks, listings, skipped, lines = Remarks(), [], [], 0
    for sheet in sheets_of(sources):
        if isinstance(sheet, Market):
            if len(sources) == 1 and given in (None, sheet.valuation_date):
                return sheet
            remarks.dropped.update(sheet.dropped)
            sheet = Sheet("the saved market", [line.split(",") for line in sheet.to_csv().splitlines()])
        table = read_table(sheet, least=2)
        if (lines := lines + (len(table.lines) if table else 0)) > MAX_LINES:
            raise too_many_lines(sheet.name)
        if table and (layout := next((layout for layout in LAYOUTS if layout.recognises(table)), None)):
            listings.append(layout.read(table, remarks))
            continue
        skipped.append(refusal(sheet.name, _NO_PRICES if table else _NO_HEADER))
        if not sheet.is_part:
            raise skipped[-1]
        remarks.warn("unused_file", f"{sheet.name} holds no table of quotes")
    if not listings:
        raise skipped[0]
    return assemble(listings, choose_valuation(listings, given, remarks), remarks)
