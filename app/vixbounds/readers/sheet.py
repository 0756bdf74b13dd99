"""Rows of text: the one form that every kind of file is brought to."""

import datetime
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from vixbounds.errors import InvalidRequestError

MAX_LINES = 1_000_000
MAX_COLUMNS = 256


class Sheet(NamedTuple):
    name: str
    rows: Iterable[Sequence[str]]
    is_part: bool = False  # of an archive or a workbook, so it may well hold something else
    is_delimited: bool = False  # so a lost or stray separator shifts its cells


def refusal(name: str, message: str) -> InvalidRequestError:
    return InvalidRequestError.at("files", f"{name}: {message}")


def printable(name: str) -> str:
    """A file's name as a message may show it."""
    text = "".join(letter if letter.isprintable() else "?" for letter in name[-200:])
    return text if len(name) <= 200 else "..." + text


def too_many_lines(name: str) -> InvalidRequestError:
    return refusal(name, f"is over the limit of {MAX_LINES:,} rows: keep one day's SPX and VIX quotes")


def cell_text(value: object) -> str:
    """A typed cell as a text file would hold it. `repr` loses no digit of a float."""
    if isinstance(value, str):
        return value
    if isinstance(value, float):
        return repr(float(value)).removesuffix(".0") if value == value else ""
    if isinstance(value, dict):
        return ""
    if isinstance(value, datetime.timedelta):
        return f"{value.total_seconds() / 86400:f} days"
    return "" if value is None or type(value).__name__ in ("NAType", "NaTType") else str(value)
