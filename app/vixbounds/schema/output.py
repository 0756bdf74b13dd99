"""Every result is made of frozen objects and warnings, and its CSV is safe to open in a spreadsheet."""

import csv
import io
from collections.abc import Mapping, Sequence
from typing import Any

from pydantic import BaseModel, ConfigDict, Field

LONGEST_TEXT = 2**24
"""Any limit makes pydantic decode a text, and so refuse a lone surrogate, which no answer could hold."""

_FORMULA_STARTS = ("=", "+", "-", "@")


class Output(BaseModel):
    model_config = ConfigDict(frozen=True, allow_inf_nan=False, str_max_length=LONGEST_TEXT)


class Caveat(Output):
    """A caveat is something to know before relying on the result."""

    code: str = Field(description="A stable name for programs.")
    message: str = Field(description="What happened, and what to do.")


def status_columns(converged: bool, warnings: Sequence[Caveat]) -> dict[str, Any]:
    """Return what every flat row repeats of the whole result."""
    return {"converged": converged, "warnings": " ".join(dict.fromkeys(warning.code for warning in warnings)) or None}


def to_csv(*tables: Sequence[Mapping[str, object]]) -> str:
    """Write tables, with a blank line between. Text that a spreadsheet would run as a formula gets an apostrophe."""
    text = io.StringIO()
    for rows in tables:
        text.write("\r\n" if text.tell() else "")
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
