"""A table is what lies under a sheet's header. It reads whole columns of numbers and dates, in any locale.

A cell such as `6,000` or `03/04/2027` reads two ways. It follows the cells that read one way, and is otherwise refused.
"""

import datetime
import functools
import itertools
import math
import operator
import re
import statistics
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self, TypeVar

from vixbounds.market.quotes import SourceColumn, SourceSheet
from vixbounds.market.timestamps import ORDERS, When, normalised, readings, spreadsheet_time, unix_time
from vixbounds.readers.columns import MAX_COLUMNS, Heading, Headings, words_in
from vixbounds.readers.sheets import MAX_LINES, Sheet, refusal, short_name, text_sheet, too_many_lines
from vixbounds.schema import shown

_Value = TypeVar("_Value")
_Line = tuple[int, Sequence[str]]

BLANKS = frozenset(("", "-", "--", "—", "–", ".", "na", "n/a", "#n/a", "<na>", "<empty>", "nan", "nat", "null", "none"))
_TITLE_ROWS = 100
_MOST_NOTES = 400
_MOST_CELLS = 12 * MAX_LINES  # Only the columns with a known name count.
_CHUNK_ROWS = 256
_NUMERIC = ("strike", "bid", "ask", "price", "last", "forward", "years", "expiry", "exponent", "cost", "total_cost")
_DATED = ("expiry", "quoted", "date", "time", "traded")
# The roles go by these names outside the readers.
_PUBLIC_ROLES = {"quoted": "date", "traded": "last_trade", "direction": "side", "morning": "am_settlement"}
_PUBLIC_ROLES |= {"reported": "report_date", "long": "long_quantity", "short": "short_quantity"}

_PLAIN_NUMBER = re.compile(r"\d+|\d+\.(?:\d\d?|\d{4,})|(?:0|\d{4,}|[1-9],\d{3})\.\d+", re.ASCII)
_NUMBER = re.compile(r"([-+]?)\$? ?([\d.,' ]*\d\.?)([eE][-+]?\d{1,3})? ?(%|\*|s|\$|USD)?", re.ASCII)
_ACCOUNTANTS_MINUS = re.compile(r"(\$?)\((.+)\)|(\$?)(.*\d)-")
_DIGITS = {
    mark: re.compile(rf"(?:\d*|[1-9]\d{{0,2}}(?:[{other}' ]\d{{3}})+)(?:[{mark}]\d*)?", re.ASCII)
    for mark, other in (".,", ",.")
}
_DATE_AS_NUMBER = re.compile(r"(19|20|21)[.,' ]?(\d{3})[.,' ]?(\d{3})(?:[.,]0+)?")
_COUNT = re.compile(r"\d+(?:[.,]\d+)?(?:e\+\d\d)?", re.ASCII)


class Column(NamedTuple):
    """`place` counts from the left. A column that a layout adds has none."""

    header: str
    heading: Heading
    cells: list[str]
    place: int | None = None

    def map(self, read: Callable[[str], _Value]) -> list[_Value]:
        """Apply a function to the cells, once for each distinct one."""
        values = {cell: read(cell) for cell in set(self.cells)}
        return [values[cell] for cell in self.cells]

    def as_role(self, role: str) -> "Column":
        return self._replace(heading=self.heading._replace(role=role))


@dataclass(frozen=True)
class Table:
    """`columns` are those with a known name. `notes` are the title and the footer, by their lines."""

    sheet: Sheet
    headers: list[str]
    columns: tuple[Column, ...]
    lines: list[int]
    notes: dict[int, str]
    misshapen: dict[int, str]  # These lines have too "few" or too "many" cells, so were cut off or shifted.
    known_days: frozenset[datetime.date] = frozenset()  # They are known from elsewhere, and settle day against month.
    is_dated_by_user: bool = False
    _dates: dict[int | None, list[When | None]] = field(default_factory=dict)

    @property
    def name(self) -> str:
        return self.sheet.name

    def line(self, index: int) -> int | None:
        return None if self.sheet.first_line is None else self.lines[index]

    def where(self, index: int) -> str:
        return f"row {self.lines[index]}" if self.sheet.first_line else f"record {self.lines[index] - 1}"

    def has(self, *spellings: str) -> bool:
        """Tell whether there is a header for each spelling, known to have a role or not."""
        return {"".join(words_in(header[:60])) for header in self.headers}.issuperset(spellings)

    def every(self, *roles: str) -> list[Column]:
        found = (each for each in self.columns if each.heading.role in roles)
        return sorted(found, key=lambda each: (roles.index(each.heading.role), each.heading.rank))

    def column(self, *roles: str) -> Column | None:
        """Return the best column for the roles that is not wholly blank."""
        return next((each for each in self.every(*roles) if any(c.lower() not in BLANKS for c in each.cells)), None)

    def unknown_headers(self) -> list[str]:
        return [header for header in self.headers if header and not Headings().of(header)]

    def spelt(self, spelling: str) -> Column | None:
        return next((each for each in self.columns if each.heading.spelling == spelling), None)

    def with_columns(self, columns: Iterable[Column | None]) -> Self:
        return replace(self, columns=tuple(filter(None, columns)))

    def recast(self, column: Column, role: str) -> Self:
        return self.with_columns(each.as_role(role) if each is column else each for each in self.columns)

    def without(self, *roles: str) -> Self:
        """A column that the user named always stays."""
        return self.with_columns(
            each for each in self.columns if each.heading.role not in roles or each.heading.is_named
        )

    def plus(self, role: str, spelling: str, cells: list[str]) -> Self:
        return self.with_columns([*self.columns, Column(spelling, Heading(spelling, role, 0), cells)])

    def numbers(self, column: Column, usual_mark: str | None = None) -> list[float | None]:
        """A blank is NaN, and a cell that is no number is None. `1.500` is 1.5 unless decimals have commas."""

        def usual(cell: str) -> str | None:
            return usual_mark if "," in cell else "."

        return self._decide(column, number_readings, _NUMERIC, usual)

    def dates(self, column: Column) -> list[When | None]:
        """A cell that is no date is None. Dots put the day first, as they do everywhere that writes them."""
        order_by_clues = functools.cache(self._order_by_clues)

        def usual(cell: str) -> str | None:
            return order_by_clues() or ("dmy" if re.match(r"\d+\.", cell) else None)

        if column.place is None or column.place not in self._dates:
            self._dates[column.place] = self._decide(column, self._date_readings, _DATED, usual)
        return self._dates[column.place]

    def summary(self, layout: str, used: Iterable[Column]) -> SourceSheet:
        roles = {column.place: _public_role(column.heading) for column in used}
        headers = {place: short_name(header) for place, header in enumerate(self.headers) if header}
        return SourceSheet(
            name=self.sheet.part,
            layout=layout,
            columns=tuple(SourceColumn(header=text, role=roles[at]) for at, text in headers.items() if at in roles),
            ignored=tuple(dict.fromkeys(text for at, text in headers.items() if at not in roles)),
        )

    def _decide(
        self,
        column: Column,
        read: Callable[[str], Mapping[str, _Value]],
        kin: Sequence[str],
        usual: Callable[[str], str | None],
    ) -> list[_Value | None]:
        """A cell that reads two ways follows its column, or else the columns of its `kin`, or else what is `usual`."""
        options = {cell: read(cell) for cell in dict.fromkeys(column.cells)}

        @functools.cache
        def style() -> str | None:
            others = (read(cell) for each in self.every(*kin) for cell in set(each.cells))
            return _agreed(options.values()) or _agreed(others)

        values = {}
        for cell, ways in options.items():
            first, *second = ways.values() or [None]
            if not second or second == [first]:
                values[cell] = first
            elif way := style() or usual(cell):
                values[cell] = ways[way]
            else:
                place = f"{self.where(column.cells.index(cell))}, column {shown(column.header)}"
                choices = " or ".join(str(v.day) if isinstance(v, When) else f"{v:g}" for v in ways.values())
                raise refusal(self.name, f"{place}: {shown(cell)} is ambiguous and reads two ways: write {choices}")
        return [values[cell] for cell in column.cells]

    def _date_readings(self, cell: str) -> dict[str, When]:
        """A date may also be a spreadsheet's count of days, or a Unix time."""
        if len(cell) > 80:
            return {}
        text = normalised(cell).lstrip("'")
        if compact := _DATE_AS_NUMBER.fullmatch(text):
            text = "".join(compact.groups())
        elif _COUNT.fullmatch(text):
            count = float(text.replace(",", "."))
            when = spreadsheet_time(count, self.sheet.epoch) or unix_time(count)
            return dict.fromkeys(ORDERS, when) if when else {}
        try:
            return readings(text)
        except ValueError:
            return {}

    def _order_by_clues(self) -> str | None:
        """An order is right if it alone gives a day that is known, or the days to expiry that the table states."""
        cells = {cell for each in self.every(*_DATED) for cell in each.cells[:1000]}
        found = [(order, when.day) for cell in cells for order, when in self._date_readings(cell).items()]
        hits = Counter(order for order, day in found if day in self.known_days)
        start, end, days = self.column("quoted", "date"), self.column("expiry"), self.column("days")
        if start and end and days and days.cells[0].isdecimal() and len(days.cells[0]) < 6:
            starts, ends = self._date_readings(start.cells[0]), self._date_readings(end.cells[0])
            for order in starts.keys() & ends.keys():
                hits[order] += abs((ends[order].day - starts[order].day).days - int(days.cells[0])) <= 1
        return None if hits["mdy"] == hits["dmy"] else max(ORDERS, key=hits.__getitem__)


def number_readings(cell: str) -> dict[str, float]:
    """Return the value under each decimal mark that can read the cell. A blank is NaN."""
    if len(cell) > 40:
        return {}
    if _PLAIN_NUMBER.fullmatch(cell):  # Most cells end here.
        return {".": float(cell.replace(",", ""))} if "." in cell else dict.fromkeys(".,", float(cell))
    if cell.lower() in BLANKS:
        return dict.fromkeys(".,", math.nan)
    text = normalised(cell).lstrip("'")
    if negative := _ACCOUNTANTS_MINUS.fullmatch(text):
        text = "-" + "".join(negative.groups(""))
    if not (match := _NUMBER.fullmatch(text)):
        return {}
    sign, digits, exponent, suffix = match.groups("")
    values = {
        mark: float(sign + re.sub(rf"[^\d{mark}]", "", digits).replace(",", ".") + exponent)
        for mark, pattern in _DIGITS.items()
        if pattern.fullmatch(digits)
    }
    return {mark: value / 100 if suffix == "%" else value for mark, value in values.items() if math.isfinite(value)}


def _agreed(options: Iterable[Mapping[str, object]]) -> str | None:
    """Return the style of the cells that read only one way, if nearly all of them share it."""
    votes = Counter(next(iter(ways)) for ways in options if len(ways) == 1)
    return next((style for style, count in votes.items() if count >= 0.9 * votes.total()), None)


def _public_role(heading: Heading) -> str:
    is_underlying = heading.role == "secid" or (heading.role == "symbol" and heading.spelling.startswith("und"))
    role = "underlying" if is_underlying else _PUBLIC_ROLES.get(heading.role, heading.role)
    return f"{heading.side}_{role}" if heading.side else role


def read_table(sheet: Sheet, headings: Headings, least: int, is_split: bool = False) -> Table | None:
    """Return None unless some row near the top names `least` roles. A row with fewer cells than that is a note."""
    rows = _filled_rows(sheet)
    top = list(itertools.islice(rows, _TITLE_ROWS))
    scores = [headings.score(row) for _, row in top]
    if max(scores, default=0) >= least:
        at = scores.index(max(scores))
        return _table(sheet, headings, top[:at], top[at][1], itertools.chain(top[at + 1 :], rows), least)
    if is_split or any(any(row[1:]) for _, row in top) or not any(re.search("[,;]", row[0]) for _, row in top):
        return None
    # A spreadsheet that expects another separator puts each whole line in one cell.
    split = text_sheet(sheet.name, "\n".join(row[0] for _, row in itertools.chain(top, rows)), headings)
    return read_table(split._replace(part=sheet.part), headings, least, is_split=True)


def _filled_rows(sheet: Sheet) -> Iterator[_Line]:
    for line, row in enumerate(sheet.rows, 1 if sheet.first_line is None else sheet.first_line):
        if line > MAX_LINES:
            raise too_many_lines(sheet.name)
        if any(map(str.strip, row)):
            yield line, row[:MAX_COLUMNS] if len(row) > MAX_COLUMNS else row


def _table(
    sheet: Sheet, headings: Headings, title: list[_Line], header: Sequence[str], body: Iterator[_Line], least: int
) -> Table:
    chunk = list(itertools.islice(body, _CHUNK_ROWS))
    headers = _headers(header, [row for _, row in chunk[:3]])
    width, columns = len(headers), _empty_columns(headers, headings)
    notes = {line: _joined(row) for line, row in title}
    lengths: dict[int, int] = {}
    misshapen, trimmed = {}, _Trimmed()
    while chunk:
        kept = []
        for line, row in chunk:
            is_comment = row[0].startswith("Downloaded") or (row[0][:1] == "#" and len(row) < width)
            if is_comment or len(row) - row.count("") < least:
                notes |= {line: _joined(row)} if len(notes) < _MOST_NOTES else {}
            elif row != header:
                lengths[line] = min(len(row), width)
                kept.append(row if len(row) >= width else [*row, *[""] * (width - len(row))])
                if sheet.is_delimited and len(row) > len(header) and _joined(row[width:]):
                    misshapen[line] = "many"
        if len(lengths) * len(columns) > _MOST_CELLS:
            raise refusal(sheet.name, f"is over the limit of {_MOST_CELLS:,} cells: keep one day's SPX and VIX quotes")
        for place, column in columns.items():
            column.cells.extend(map(trimmed.__getitem__, map(operator.itemgetter(place), kept)))
        chunk = list(itertools.islice(body, _CHUNK_ROWS))
    # People leave out a last column that is seldom filled, but a header that no row fills has itself been damaged.
    usual = statistics.median_high(lengths.values()) if width in lengths.values() else width
    misshapen |= {line: "few" for line, length in lengths.items() if length < usual and sheet.is_delimited}
    return Table(sheet, headers, tuple(columns.values()), list(lengths), notes, misshapen)


def _headers(header: Sequence[str], first_rows: list[Sequence[str]]) -> list[str]:
    """A trailing separator's blank is removed, and the blank that R leaves out over its row numbers is put in."""
    headers = [text.strip() for text in header]
    while not headers[-1]:
        headers.pop()
    numbers = [row[0] for row in first_rows if len(row) == len(header) + 1]
    is_numbered = first_rows and numbers == [str(number + 1) for number in range(len(first_rows))]
    return ["", *headers] if is_numbered else headers


def _empty_columns(headers: list[str], headings: Headings) -> dict[int, Column]:
    """A column that the user named is the only one for its role, except that symbols add to each other."""
    headings.see(headers)
    known = {place: heading for place, header in enumerate(headers) if (heading := headings.kept(header))}
    named = {(each.role, each.side) for each in known.values() if each.is_named and each.role != "symbol"}
    return {
        place: Column(headers[place], heading, [], place)
        for place, heading in known.items()
        if heading.is_named or (heading.role, heading.side) not in named
    }


class _Trimmed(dict[str, str]):
    """Maps cells to their text without padding. Equal cells share one string, which is most of a table's memory."""

    def __missing__(self, cell: str) -> str:
        return self.setdefault(cell, cell.strip())


def _joined(row: Sequence[str]) -> str:
    return normalised(", ".join(filter(None, map(str.strip, row)))[:500])
