"""The tolerant table reader: finds the header under any title, and reads whole columns of numbers and dates."""

import functools
import itertools
import re
import statistics
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self, TypeVar

from vixbounds.errors import InvalidRequestError
from vixbounds.readers.cells import BLANKS, When, date_readings, number_readings
from vixbounds.readers.columns import Heading, header_score, heading_of
from vixbounds.readers.sheet import MAX_COLUMNS, MAX_LINES, Sheet, refusal, too_many_lines
from vixbounds.schema import shown

_Value = TypeVar("_Value")
_TITLE_ROWS = 100
_NUMERIC = ("strike", "bid", "ask", "price", "last", "forward", "years", "expiry", "exponent")
_DATED = ("expiry", "quoted", "date", "traded")


class Column(NamedTuple):
    title: str
    heading: Heading
    cells: list[str]

    def map(self, read: Callable[[str], _Value]) -> list[_Value]:
        """Each distinct cell is read once."""
        values = {cell: read(cell) for cell in set(self.cells)}
        return [values[cell] for cell in self.cells]


@dataclass(frozen=True)
class Table:
    """The columns that have a known name. `notes` are the rows above the header, and any footer."""

    name: str
    columns: tuple[Column, ...]
    lines: list[int]
    notes: list[str]
    short: frozenset[int]  # lines with fewer cells than most, so cut off or shifted
    long: frozenset[int]  # lines with values past the header's end

    def every(self, role: str) -> list[Column]:
        return sorted((each for each in self.columns if each.heading.role == role), key=lambda each: each.heading.rank)

    def column(self, role: str) -> Column | None:
        """The best column for a role that is not wholly blank."""
        return next((each for each in self.every(role) if any(c.lower() not in BLANKS for c in each.cells)), None)

    def spelt(self, spelling: str) -> Column | None:
        return next((each for each in self.columns if each.heading.spelling == spelling), None)

    def without(self, *roles: str) -> Self:
        return replace(self, columns=tuple(each for each in self.columns if each.heading.role not in roles))

    def numbers(self, column: Column) -> list[float | None]:
        """NaN for a blank, and None for a cell that is no number. `1.500` is 1.5 unless decimals have commas."""
        values = self._decide(column, number_readings, _NUMERIC, lambda cell: None if "," in cell else ".")
        return [values.get(cell) for cell in column.cells]

    def dates(self, column: Column) -> list[When | None]:
        """None for a cell that is no date. Dots put the day first, as everywhere that writes them."""
        values = self._decide(column, date_readings, _DATED, lambda cell: "dmy" if re.match(r"\d+\.", cell) else None)
        return [values.get(cell) for cell in column.cells]

    def _decide(
        self,
        column: Column,
        readings: Callable[[str], Mapping[str, _Value]],
        kin: Sequence[str],
        usual: Callable[[str], str | None],
    ) -> dict[str, _Value]:
        """A cell that reads two ways follows the cells that read one way: in its column, or else in its kin."""
        options = {cell: readings(cell) for cell in dict.fromkeys(column.cells)}

        @functools.cache
        def style() -> str | None:
            others = (readings(cell) for each in self.columns if each.heading.role in kin for cell in set(each.cells))
            return _agreed(options.values()) or _agreed(others)

        values = {}
        for cell, ways in options.items():
            first, *rest = [*ways.values()] or [None]
            if rest and first != rest[0] and first == first:  # a blank is NaN both ways
                if not (way := style() or usual(cell)):
                    raise self._ambiguity(column, cell, first, rest[0])
                first = ways[way]
            if first is not None:
                values[cell] = first
        return values

    def _ambiguity(self, column: Column, cell: str, *values: object) -> InvalidRequestError:
        first, second = (value.day if isinstance(value, When) else f"{value:g}" for value in values)
        place = f"row {self.lines[column.cells.index(cell)]}, column {shown(column.title)}"
        return refusal(self.name, f"{place}: {shown(cell)} is ambiguous and reads two ways: write {first} or {second}")


def _agreed(options: Iterable[Mapping[str, object]]) -> str | None:
    """The style of the cells that read only one way, if nearly all of them share it."""
    votes = Counter(next(iter(ways)) for ways in options if len(ways) == 1)
    return next((style for style, count in votes.items() if count >= 0.9 * votes.total()), None)


def read_table(sheet: Sheet, least: int) -> Table | None:
    """None unless some row near the top names `least` roles. Under that many filled cells, a row is a note."""
    rows = _filled_rows(sheet)
    top = list(itertools.islice(rows, _TITLE_ROWS))
    scores = [header_score(row) for _, row in top]
    if max(scores, default=0) < least:
        return None
    at = scores.index(max(scores))
    header, body = top[at][1], top[at + 1 :]
    notes = [_joined(row) for _, row in top[:at]]
    titles = header[: max(place for place, title in enumerate(header[:MAX_COLUMNS]) if title) + 1]
    if body and all(len(row) == len(header) + 1 and row[0] == str(i) for i, (_, row) in enumerate(body[:3], 1)):
        titles = ["", *titles]  # R's row names have no title
    known = {place: Column(title, heading, []) for place, title in enumerate(titles) if (heading := heading_of(title))}
    lines, lengths, long = [], [], set()
    distinct: dict[str, str] = {}  # equal cells share one string
    for line, row in itertools.chain(body, rows):
        if len(row) - row.count("") < least or (row[0].startswith("#") and len(row) < len(titles)):
            notes += [_joined(row)] if len(notes) < 2 * _TITLE_ROWS else []
        elif row != header:
            lines.append(line)
            lengths.append(min(len(row), len(titles)))
            if any(row[max(len(header), len(titles)) : MAX_COLUMNS]):
                long.add(line)
            for place, column in known.items():
                cell = row[place] if place < len(row) else ""
                column.cells.append(distinct.setdefault(cell, cell))
    usual = statistics.median_high(lengths or [0])
    short = frozenset(line for line, length in zip(lines, lengths, strict=True) if length < usual)
    return Table(sheet.name, tuple(known.values()), lines, notes, short, frozenset(long))


def _filled_rows(sheet: Sheet) -> Iterable[tuple[int, list[str]]]:
    for line, row in enumerate(sheet.rows, 1):
        if line > MAX_LINES:
            raise too_many_lines(sheet.name)
        if any(cells := [cell.strip() for cell in row[:MAX_COLUMNS]]):
            yield line, cells


def _joined(row: list[str]) -> str:
    return ", ".join(filter(None, row))[:500]
