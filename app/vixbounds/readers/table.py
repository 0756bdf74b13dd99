"""The tolerant table reader: finds the header under any title, and reads whole columns of numbers and dates."""

import functools
import itertools
import operator
import re
import statistics
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self, TypeVar

from vixbounds.errors import InvalidRequestError
from vixbounds.market.dates import normalised
from vixbounds.readers.cells import BLANKS, When, date_readings, number_readings
from vixbounds.readers.columns import Heading, header_score, heading_of
from vixbounds.readers.delimited import delimited_rows
from vixbounds.readers.sheet import MAX_COLUMNS, MAX_LINES, Sheet, refusal, too_many_lines
from vixbounds.schema import shown

_Value = TypeVar("_Value")
_Line = tuple[int, Sequence[str]]  # a row under its number
_TITLE_ROWS = 100
_MOST_CELLS = 12 * MAX_LINES  # in the columns that are kept
_CHUNK = 256  # rows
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
            if len(set(ways.values())) == 1:
                values[cell] = next(iter(ways.values()))
            elif ways:
                if not (way := style() or usual(cell)):
                    raise self._ambiguity(column, cell, *ways.values())
                values[cell] = ways[way]
        return values

    def _ambiguity(self, column: Column, cell: str, *values: object) -> InvalidRequestError:
        first, second = (value.day if isinstance(value, When) else f"{value:g}" for value in values)
        place = f"row {self.lines[column.cells.index(cell)]}, column {shown(column.title)}"
        return refusal(self.name, f"{place}: {shown(cell)} is ambiguous and reads two ways: write {first} or {second}")


def _agreed(options: Iterable[Mapping[str, object]]) -> str | None:
    """The style of the cells that read only one way, if nearly all of them share it."""
    votes = Counter(next(iter(ways)) for ways in options if len(ways) == 1)
    return next((style for style, count in votes.items() if count >= 0.9 * votes.total()), None)


def read_table(sheet: Sheet, least: int, is_split: bool = False) -> Table | None:
    """None unless some row near the top names `least` roles. With fewer cells than that, a row is a note."""
    rows = _filled_rows(sheet)
    top = list(itertools.islice(rows, _TITLE_ROWS))
    scores = [header_score(row) for _, row in top]
    if max(scores, default=0) < least:
        if is_split or any(len(row) > 1 for _, row in top) or not any(re.search("[,;]", row[0]) for _, row in top):
            return None
        # A spreadsheet that expects another separator puts each whole line in one cell.
        text = "\n".join(row[0] for _, row in itertools.chain(top, rows))
        return read_table(
            sheet._replace(rows=delimited_rows(sheet.name, text), is_delimited=True), least, is_split=True
        )
    at = scores.index(max(scores))
    header, notes, below = top[at][1], [_joined(row) for _, row in top[:at]], top[at + 1 :]
    return _table(sheet, header, _titles(header, [row for _, row in below]), itertools.chain(below, rows), notes, least)


def _table(
    sheet: Sheet, header: Sequence[str], titles: list[str], body: Iterator[_Line], notes: list[str], least: int
) -> Table:
    width = len(titles)
    known = {place: Column(title, heading, []) for place, title in enumerate(titles) if (heading := heading_of(title))}
    lengths: dict[int, int] = {}
    long, trimmed = set(), _Trimmed()
    while chunk := list(itertools.islice(body, _CHUNK)):
        kept = []
        for line, row in chunk:
            is_comment = row[0].startswith("Downloaded") or (row[0][:1] == "#" and len(row) < width)
            if is_comment or len(row) - row.count("") < least:
                notes += [_joined(row)] if len(notes) < 2 * _TITLE_ROWS else []
            elif row != header:
                lengths[line] = min(len(row), width)
                kept.append(row if len(row) >= width else [*row, *[""] * (width - len(row))])
                if sheet.is_delimited and len(row) > len(header) and _joined(row[width:]):
                    long.add(line)
        if len(lengths) * len(known) > _MOST_CELLS:
            raise refusal(sheet.name, f"is over the limit of {_MOST_CELLS:,} cells: keep one day's SPX and VIX quotes")
        for place, column in known.items():
            column.cells.extend(map(trimmed.__getitem__, map(operator.itemgetter(place), kept)))
    # People leave out a last column that is seldom filled, but a header that no row fills has itself been damaged.
    usual = statistics.median_high(lengths.values()) if width in lengths.values() else width
    short = frozenset(line for line, length in lengths.items() if length < usual and sheet.is_delimited)
    return Table(sheet.name, tuple(known.values()), list(lengths), notes, short, frozenset(long))


class _Trimmed(dict[str, str]):
    """Cells without their padding. Equal cells share one string, which is most of a table's memory."""

    def __missing__(self, cell: str) -> str:
        return self.setdefault(cell, cell.strip())


def _filled_rows(sheet: Sheet) -> Iterator[_Line]:
    for line, row in enumerate(sheet.rows, 1):
        if line > MAX_LINES:
            raise too_many_lines(sheet.name)
        if any(map(str.strip, row)):
            yield line, row[:MAX_COLUMNS] if len(row) > MAX_COLUMNS else row


def _titles(header: Sequence[str], below: list[Sequence[str]]) -> list[str]:
    """Without a trailing separator's blank, and with the one that R leaves out over its row numbers."""
    titles = [title.strip() for title in header]
    while not titles[-1]:
        titles.pop()
    is_numbered = below and all(len(row) == len(header) + 1 and row[0] == str(i) for i, row in enumerate(below[:3], 1))
    return ["", *titles] if is_numbered else titles


def _joined(row: Sequence[str]) -> str:
    return normalised(", ".join(filter(None, map(str.strip, row)))[:500])
