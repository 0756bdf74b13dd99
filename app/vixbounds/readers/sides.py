"""Which of a book's positions are short. Where the quantities have no sign, any column may be the one that says."""

import re

from vixbounds.market.symbols import read_type
from vixbounds.readers.columns import NAME_A_COLUMN, UNKNOWN
from vixbounds.readers.sheets import Warnings, refusal
from vixbounds.readers.tables import BLANKS, Column, Table
from vixbounds.schema import shown

_WORDS = dict.fromkeys(("buy", "bought", "bot", "long", "kauf", "achat"), 1)
_WORDS |= dict.fromkeys(("sell", "sold", "sld", "short", "write", "written", "verkauf", "vente"), -1)
# A side only under a header that says so.
_LETTERS = {"b": 1, "l": 1, "+": 1, "1": 1, "s": -1, "-": -1, "-1": -1}
_IS_SHORT = {"true": -1, "y": -1, "yes": -1, "false": 1, "n": 1, "no": 1}
_SIDE_HEADER = re.compile(r"side|dir|richtung|^sign$|pos|buy|sell|long|short|\+/-", re.IGNORECASE)
_TERM_HEADER = re.compile("term|period|tax|holding|horizon", re.IGNORECASE)  # Long and short are also lengths of time.
_ADVICE = f"sign the quantities, or {NAME_A_COLUMN.format('side')}"


def sign_in(cell: str) -> int | None:
    """Return the sign that a word or two give, as in `Sell`, `Short Put` or `PositionSide.LONG`."""
    words = re.split(r"[ ._]", cell.lower())
    return _WORDS.get(words[0]) or _WORDS.get(words[-1]) if len(words) <= 2 and "term" not in words else None


def _sign(column: Column, cell: str) -> int | None:
    if column.heading.role != "direction" and not _SIDE_HEADER.search(column.header):
        return sign_in(cell)
    is_a_flag = column.heading.spelling in ("short", "isshort")
    return sign_in(cell) or (_IS_SHORT if is_a_flag else _LETTERS).get(cell.lower())


class Sides:
    """A table's `columns` of sides."""

    def __init__(self, table: Table, is_signed: bool, warnings: Warnings) -> None:
        worded = [each for each in table.every("type") if any(_sign(each, cell) for cell in set(each.cells))]
        self.columns = [*table.every("direction"), *worded]
        if not self.columns and not is_signed:
            self.columns = _found_in_cells(table, warnings)

    def signed(self, row: int, quantity: float) -> float:
        for column in self.columns:
            side = column.cells[row]
            if sign := _sign(column, side):
                if quantity < 0 < sign:
                    raise ValueError(f"its quantity is negative, but its side is {shown(side)}: correct one of them")
                return sign * abs(quantity)
            is_meant_for_sides = column.heading.role != "type" or column.heading.spelling == "side"
            if is_meant_for_sides and side.lower() not in BLANKS and not read_type(side):
                raise ValueError(f"its side is {shown(side)}: write buy or sell, or long or short")
        return quantity


def _found_in_cells(table: Table, warnings: Warnings) -> list[Column]:
    """Return the one column that marks the shorts. Refuse a table that marks them in a way that cannot be trusted."""
    others = [each for each in table.every(UNKNOWN, "short") if not _TERM_HEADER.search(each.header)]
    for column in sorted(others, key=lambda each: not _SIDE_HEADER.search(each.header)):
        signs = [_sign(column, cell) for cell in column.cells if cell and cell != "--"]
        if -1 not in signs or 2 * signs.count(None) > len(signs) or set(column.cells) <= {"-", ""}:
            continue
        if not _SIDE_HEADER.search(column.header):
            if 1 not in signs:
                raise refusal(table.name, f"{shown(column.header)} may mark shorts: {_ADVICE}")
            warnings.add("side_assumed", f"{table.name}: {shown(column.header)} is taken for the side")
        return [column]
    cells = {cell.lower() for each in table.every("symbol", "id", UNKNOWN) for cell in each.cells}
    if cells >= {"debit", "credit"} or not cells.isdisjoint(("short positions", "shorts")):
        raise refusal(table.name, f"seems to hold shorts, but no column gives their side: {_ADVICE}")
    return []
