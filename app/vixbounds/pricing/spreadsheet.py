"""Rows as CSV that is safe to open in a spreadsheet."""

import csv
import io
from collections.abc import Mapping, Sequence

_FORMULA_STARTS = ("=", "+", "-", "@")


def to_csv(rows: Sequence[Mapping[str, object]]) -> str:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    text = io.StringIO()
    writer = csv.DictWriter(text, list(rows[0]))
    writer.writeheader()
    writer.writerows({name: _guarded(cell) for name, cell in row.items()} for row in rows)
    # Excel reads UTF-8 as the local code page unless it is marked; pandas skips the mark.
    return text.getvalue() if text.getvalue().isascii() else "\N{ZERO WIDTH NO-BREAK SPACE}" + text.getvalue()


def _guarded(cell: object) -> object:
    is_formula = isinstance(cell, str) and (
        cell.lstrip().startswith(_FORMULA_STARTS) or cell.startswith(tuple("\t\r\n"))
    )
    return f"'{cell}" if is_formula else cell
