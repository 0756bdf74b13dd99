"""A sheet is rows of text, the one form that delimited text, workbooks and DataFrames are all brought to."""

import contextlib
import csv
import datetime
import io
import itertools
import re
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple
from xml.parsers import expat

from vixbounds.errors import InvalidRequestError
from vixbounds.market.timestamps import SPREADSHEET_EPOCH
from vixbounds.readers.columns import MAX_COLUMNS, Headings
from vixbounds.schema.output import Caveat

MAX_LINES = 1_000_000
UNSAVED_FORMULAS = "its formulas were saved without their values: open it in Excel, and save it again"

_SEPARATORS = ",;\t| "
_SAMPLE = 200  # The header is sought in this many lines.
_LONGEST_LINE = 20_000
_LINE = re.compile(rf"(?=.)[^\r\n]{{0,{_LONGEST_LINE + 1}}}[\r\n]?", re.DOTALL)
_MERGED_DOWN = re.compile(rb'mergeCell ref="([A-Z]{1,3})(\d{1,7}):[A-Z]{1,3}(\d{1,7})"')
_SAVED_FORMULA = re.compile(rb"(?:</f>|<f [^<>]*/>)<v>(?!0?</v>)")
_MOST_ALIKE = 5  # This many warnings of one code are enough to show the kind.


class Sheet(NamedTuple):
    """`name` is for messages, and `part` is the sheet's place within its file."""

    name: str
    rows: Iterable[Sequence[str]]
    part: str | None = None
    first_line: int | None = 1  # JSON and DataFrames have no lines.
    is_delimited: bool = False  # In delimited text, a lost or stray separator shifts the cells.
    epoch: datetime.datetime = SPREADSHEET_EPOCH
    lacks_values: bool = False  # A script wrote its formulas, and no spreadsheet has worked them out.


class Warnings(list[Caveat]):
    def add(self, code: str, message: str) -> None:
        if sum(warning.code == code for warning in self) < _MOST_ALIKE:
            self.append(Caveat(code=code, message=message))


def refusal(name: str, message: str) -> InvalidRequestError:
    return InvalidRequestError.at("files", f"{name}: {message}")


def too_many_lines(name: str) -> InvalidRequestError:
    return refusal(name, f"is over the limit of {MAX_LINES:,} rows: keep one day's SPX and VIX quotes")


def short_name(name: str) -> str:
    """Return a name from a user as one short line."""
    text = "".join(letter if letter.isprintable() else "?" for letter in name[-200:])
    return text if len(name) <= 200 else "..." + text


def cell_text(value: object) -> str:
    """Return a typed cell as a text file would hold it. `repr` loses no digit of a float."""
    if isinstance(value, str):
        return value
    if isinstance(value, float):
        return repr(float(value)).removesuffix(".0") if value == value else ""
    if isinstance(value, datetime.timedelta):
        return f"{value.total_seconds() / 86400:f} days"
    if value is None or isinstance(value, dict) or type(value).__name__ in ("NAType", "NaTType"):
        return ""
    return str(value)


def text_sheet(name: str, text: str, headings: Headings) -> Sheet:
    """The separator is the one that shows the most known column names, which a decimal comma cannot mislead."""
    text = text.replace("\r\n", "\n").replace("\r\n", "\n")  # Python's csv on Windows often writes two returns.
    if text.count("\n") + text.count("\r") > MAX_LINES:
        raise too_many_lines(name)
    sample = list(itertools.islice(_lines(name, text), _SAMPLE))

    def score(separator: str) -> float:
        rows = (next(csv.reader([line], delimiter=separator, skipinitialspace=True), []) for line in sample)
        best = max(map(headings.score, rows), default=0)
        return (best - 1) / 2 if separator == " " else best  # Spaces split a title into words too.

    separator = max(_SEPARATORS, key=score)
    if separator != " " and '" ' in text:
        text = re.sub(rf'" +(?=[{separator}\r\n]|$)', '"', text)
    return Sheet(name, _delimited_rows(name, text, separator), is_delimited=True)


def _delimited_rows(name: str, text: str, separator: str) -> Iterator[list[str]]:
    """A quoted cell may span lines. Empty rows stand for those lines, so that a row's number is that of its line."""
    reader, lines = csv.reader(_lines(name, text), delimiter=separator, skipinitialspace=True, strict=True), 0
    try:
        for row in reader:
            yield row
            lines += 1
            while lines < reader.line_num:
                yield []
                lines += 1
    except csv.Error:
        raise refusal(name, f"row {lines + 1} has a stray quotation mark, or the file was cut short") from None


def _lines(name: str, text: str) -> Iterator[str]:
    for number, line in enumerate(_LINE.finditer(text), 1):
        if line.end() - line.start() > _LONGEST_LINE:
            raise refusal(name, f"row {number} is over the limit of {_LONGEST_LINE:,} characters: is this a table?")
        yield line[0]


def frame_sheet(name: str, frame: Any) -> Sheet:
    """pandas and Polars are recognised, never imported."""
    if hasattr(frame, "iter_rows"):
        rows = frame.iter_rows()
    elif hasattr(frame, "itertuples"):
        frame = frame.reset_index(allow_duplicates=True) if any(frame.index.names) else frame
        rows = frame.itertuples(index=False, name=None)
    else:
        raise refusal(name, f"must be a file or a DataFrame, got {type(frame).__name__}")
    if len(frame) > MAX_LINES:
        raise too_many_lines(name)
    header = [" ".join(map(str, title)) if isinstance(title, tuple) else title for title in frame.columns]
    return Sheet(name, (list(map(cell_text, row)) for row in itertools.chain([header], rows)), first_line=None)


def _xml_parser(name: str) -> expat.XMLParserType:
    """Make a parser that refuses a document type, whose entities can turn a few bytes into gigabytes."""

    def refuse(*_: object) -> None:
        raise refusal(name, "declares XML entities, which no broker or spreadsheet writes: export it again, or as CSV")

    parser = expat.ParserCreate()
    parser.StartDoctypeDeclHandler = refuse
    return parser


def flex_sheet(name: str, text: str) -> Sheet:
    """Read the open positions in an Interactive Brokers Flex statement, whose fields are XML attributes."""
    records: list[dict[str, str]] = []
    statement: dict[str, str] = {}

    def read(tag: str, fields: dict[str, str]) -> None:
        if tag == "FlexStatement":
            statement.update(accountId=fields.get("accountId", ""), reportDate=fields.get("toDate", ""))
        elif tag == "OpenPosition":
            records.append(statement | fields)

    parser = _xml_parser(name)
    parser.StartElementHandler = read
    try:
        parser.Parse(text.lstrip(), True)
    except expat.ExpatError as error:
        raise refusal(name, f"is damaged XML ({error}): download it again") from None
    if not records:
        raise refusal(name, "holds no open positions: add that section to the Flex query")
    header = list(dict.fromkeys(itertools.chain.from_iterable(records)))[:MAX_COLUMNS]
    rows = ([record.get(key, "") for key in header] for record in records)
    return Sheet(name, itertools.chain([header], rows), first_line=None)


def _refuse_entities(name: str, xml: bytes) -> None:
    """Parse as far as the first element, which any declaration comes before."""

    def stop(*_: object) -> None:
        raise expat.ExpatError

    parser = _xml_parser(name)
    parser.StartElementHandler = stop
    with contextlib.suppress(expat.ExpatError):
        parser.Parse(xml, True)


def workbook_sheets(name: str, content: bytes, members: Mapping[str, bytes]) -> Iterator[Sheet]:
    """Formulas give the values that were saved with them, and nothing is evaluated. `members` are the zip's files."""
    import openpyxl  # It is slow to import.

    for member in members.values():
        _refuse_entities(name, member)
    try:
        with warnings.catch_warnings(action="ignore"):  # They are about styles and extensions.
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True, keep_links=False)
    except Exception:  # openpyxl passes on whatever its XML makes it raise.
        raise _damaged(name) from None
    if not (pages := [page for page in book.worksheets if page.sheet_state == "visible"]):
        raise refusal(name, "is a workbook with no visible sheet")
    for page in pages:
        # The mode that streams a sheet shows neither its merged cells nor its formulas, so its XML is searched.
        xml, part = members.get(page._worksheet_path, b""), short_name(page.title)
        label = f"{name}[{part}]" if len(pages) > 1 else name
        lacks_values = b"</f>" in xml and not _SAVED_FORMULA.search(xml)
        yield Sheet(label, _page_rows(label, page, xml), part, epoch=book.epoch, lacks_values=lacks_values)


def _page_rows(name: str, page: Any, xml: bytes) -> Iterator[list[str]]:
    """A cell that is merged down its column is repeated on each row that it covers."""
    from openpyxl.utils import column_index_from_string

    page.reset_dimensions()  # The stated size is often wrong.
    try:
        last_lines = {
            (int(first), column_index_from_string(column.decode()) - 1): int(last)
            for column, first, last in _MERGED_DOWN.findall(xml)
        }
        merged: dict[int, tuple[str, int]] = {}
        for line, cells in enumerate(page.iter_rows(), 1):
            row = list(map(_page_cell, cells[:MAX_COLUMNS]))
            merged = {place: (text, last) for place, (text, last) in merged.items() if line <= last}
            for place, (text, _) in merged.items():
                row += [""] * (place + 1 - len(row))
                row[place] = text
            if last_lines:
                merged |= {
                    place: (text, last) for place, text in enumerate(row) if (last := last_lines.get((line, place)))
                }
            yield row
    except Exception:
        raise _damaged(name) from None


def _page_cell(cell: Any) -> str:
    """Excel keeps a month as its first day, and only the cell's format shows that no day was meant."""
    value = cell.value
    is_month = isinstance(value, datetime.date) and value.day == 1 and "d" not in cell.number_format.lower()
    return f"{value:%Y-%m}" if is_month else cell_text(value)


def _damaged(name: str) -> InvalidRequestError:
    return refusal(name, "is a damaged workbook: save it again, or as CSV")
