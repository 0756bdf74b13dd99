"""A book of positions is read from a broker's file, a spreadsheet or a DataFrame. No row is left out in silence."""

import contextlib
import itertools
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any

from pydantic import Field

from vixbounds.display import Block, Displayed, optional
from vixbounds.errors import FieldError, InvalidRequestError
from vixbounds.market.display import source_block
from vixbounds.market.quotes import Source, SourceSheet
from vixbounds.market.symbols import instrument_of
from vixbounds.market.underlyings import UNDERLYINGS
from vixbounds.readers.book_columns import are_trades_in, broker_of, is_a_log, with_roles_settled
from vixbounds.readers.columns import QUANTITIES, UNKNOWN, Headings
from vixbounds.readers.files import Input, sheets_of, source_of
from vixbounds.readers.positions import Positions, Unused, described
from vixbounds.readers.sheets import UNSAVED_FORMULAS, Sheet, Warnings, refusal, short_name
from vixbounds.readers.tables import Table, read_table
from vixbounds.schema.output import Caveat, Output, to_csv

MAX_ROWS = 100_000

_CONTRACT = ("underlying", "type", "expiry", "future", "minus", "strike", "exponent")
_SHOWN = ("id", *_CONTRACT, "quantity", "multiplier", "cost", "mark", "since_mark", "trade_date")
_NO_BOOK = "is not a book of instruments: it needs a header with the columns type, expiry and strike, or symbol"
_LOG = "is a log of transactions, not a book: export the open positions"


class SkippedRow(Output):
    """A row of a book that is not among its positions."""

    row: int | None = Field(description="Its line in the file. Null in JSON or a DataFrame.")
    id: str | None = Field(description="Its id, or else its symbol.")
    reason: str = Field(description="Why it was skipped.")


class Book(Displayed, Output):
    """The positions of one file, and what was made of its other rows."""

    positions: list[dict[str, Any]] = Field(
        description="Each is a position as `/risk` takes it, with `id` and a signed `quantity`. It has a `multiplier`, "
        "a `cost` a unit and a `trade_date` where the file gives them, and a `mark` too unless it is on the VIX."
    )
    rows: list[int | None] = Field(description="Each position's line in the file. Null in JSON or a DataFrame.")
    marks: dict[str, float] = Field({}, description="The underlyings' prices, where the file has a column of them.")
    skipped: list[SkippedRow] = Field(description="Positions on other securities, or that could not be trusted.")
    ignored: list[SkippedRow] = Field([], description="Rows that hold no position, such as totals, cash and lots.")
    warnings: list[Caveat] = Field(description="What was assumed in reading the book.")
    sources: list[Source] = Field(description="The file, and what was made of its columns.")

    def to_csv(self) -> str:
        """Return the positions as CSV, which reads back in."""
        rows = [each | self._spot(each) for each in self.positions]
        is_mixed = any("underlying" in row for row in rows)
        blank = dict.fromkeys(name for row in rows for name in row) | ({"underlying": "VIX"} if is_mixed else {})
        return to_csv([blank | row for row in rows])

    def _spot(self, position: dict[str, Any]) -> dict[str, float]:
        underlying = UNDERLYINGS.get(position.get("underlying", ""))
        return {"spot": self.marks[underlying.name]} if underlying and underlying.name in self.marks else {}

    def _blocks(self) -> list[Block]:
        rows = [
            {"row": optional(row, "d")} | {name: _cell(position.get(name)) for name in _SHOWN}
            for row, position in zip(self.rows, self.positions, strict=True)
        ]
        counts = f"{len(rows):,} read, {len(self.skipped):,} skipped, {len(self.ignored):,} ignored"
        return [
            Block([f"Rows: {counts}"]),
            Block(rows=rows),
            Block([f"Ignored {described(e.row, e.id)}: {e.reason}" for e in self.ignored], is_detail=True),
            Block([f"Skipped {described(e.row, e.id)}: {e.reason}" for e in self.skipped]),
            *map(source_block, self.sources),
        ]


def _cell(value: object) -> str:
    return f"{value:.10g}" if isinstance(value, float) else "" if value is None else str(value)


def read_book(given: Input, columns: object = None, *, with_quantities: bool = True) -> Book:
    """Read one file. Without quantities the positions are bare instruments, and a warning lists the skipped rows."""
    headings, warnings = Headings(columns, keeps_unknown=True), Warnings()
    name, sections = "the file", []
    for _, sheet in sheets_of([given], headings):
        if not isinstance(sheet, Sheet):
            raise refusal(short_name(given[0]), "is a saved market, not a book: give it as the quotes")
        name = sheet.name
        for section in _sections(sheet, headings):
            table = read_table(section, headings, least=1)
            sections.append((section, table and with_roles_settled(table)))
    headings.check_all_seen()
    faults = _faults([table for _, table in sections], with_quantities)
    if all(faults):
        raise refusal(name, _LOG if _LOG in faults else _NO_BOOK)
    readers, unused = [], []
    for (sheet, table), fault in zip(sections, faults, strict=True):
        if table and not fault:
            readers.append((table, Positions(table, with_quantities, warnings)))
        else:
            unused.append(SourceSheet(name=sheet.part, note=fault))
            warnings.add("unused_file", f"{sheet.name}, from row {sheet.first_line or 1}, is not used: it {fault}")
    book = _gathered(readers, name, warnings)
    if not book.positions:
        raise refusal(name, _why_empty([sheet for sheet, _ in sections], book.skipped))
    if with_quantities:
        _check_repeats(book, name, warnings)
    elif book.skipped:
        listed = "; ".join(f"{described(each.row, each.id)}: {each.reason}" for each in book.skipped[:20])
        warnings.add("rows_skipped", f"{name}: {len(book.skipped)} of its rows are not priced. {listed}")
    used = [table.summary(broker_of(table), reader.columns) for table, reader in readers]
    source = source_of(given, list(dict.fromkeys([*used, *unused])))
    return book.model_copy(update={"warnings": list(warnings), "sources": [source]})


def _gathered(readers: Sequence[tuple[Table, Positions]], name: str, warnings: Warnings) -> Book:
    book = Book(positions=[], rows=[], skipped=[], warnings=[], sources=[])
    reports = {report for _, reader in readers for report in reader.reports if report.day}
    latest = dict(sorted(reports))
    if len(days := {report.day for report in reports}) > 1:
        fact = f"{name} holds the reports of {len(days)} days, up to {max(filter(None, days))}"
        warnings.add("several_days", f"{fact}, and each account's latest is used")
    for table, reader in readers:
        for row, found in enumerate(reader.read(latest)):
            if isinstance(found, Unused):
                entry = SkippedRow(row=table.line(row), id=reader.label(row), reason=found.reason)
                (book.skipped if found.is_a_position else book.ignored).append(entry)
            else:
                book.positions.append(found)
                book.rows.append(table.line(row))
        book.marks.update(reader.marks)
    return book


def _check_repeats(book: Book, name: str, warnings: Warnings) -> None:
    """Warn if most positions come twice, as they do in two days' reports that bear no date."""
    counts = Counter(map(str, book.positions))
    if 2 * sum(count for count in counts.values() if count > 1) > len(book.positions):
        fact = f"{name} repeats most of its positions, and every row is counted"
        warnings.add("repeated_rows", f"{fact}: if it holds several days' reports, keep the latest")


@contextlib.contextmanager
def naming_rows(book: Book, field: str) -> Iterator[None]:
    """Errors about `field.N`, which is the book's Nth position, get its file, row and id."""

    def located(fault: FieldError) -> FieldError:
        found = re.search(rf"{field}\.(\d+)", f"{fault.field} {fault.message}")
        if not found or (index := int(found[1])) >= len(book.positions):
            return fault
        place = described(book.rows[index], book.positions[index].get("id"))
        return fault._replace(message=f"{book.sources[0].name}, {place}: {fault.message}")

    try:
        yield
    except InvalidRequestError as error:
        raise InvalidRequestError(map(located, error.errors)) from error.__cause__


def _sections(sheet: Sheet, headings: Headings) -> Iterator[Sheet]:
    """A broker's statement is several tables, one under another. Each new header starts a section."""
    rows = list(itertools.islice(sheet.rows, MAX_ROWS + 1))
    if len(rows) > MAX_ROWS:
        raise refusal(sheet.name, f"is over the limit of {MAX_ROWS:,} rows for a book: keep the VIX positions")
    with contextlib.suppress(ValueError):
        if rows and rows[0] and instrument_of(rows[0][0]):  # A bare list of symbols needs no header.
            yield sheet._replace(rows=[["symbol"], *rows], first_line=0)
            return
    is_statement = any(list(row[1:3]) == ["Header", "DataDiscriminator"] for row in rows)
    starts, header = [0], None
    for index, row in enumerate(rows if sheet.first_line is not None else []):
        if (
            [cell.lower() for cell in row[1:2]] == ["header"]
            if is_statement
            else _is_a_header(row, headings) and row != header
        ):
            starts += [index] if header or (is_statement and index) else []
            header = row
    for start, end in itertools.pairwise([*starts, len(rows)]):
        # The other sections of an Interactive Brokers statement list the same contracts again.
        if not is_statement or "datadiscriminator" in map(str.lower, rows[start]):
            first_line = None if sheet.first_line is None else sheet.first_line + start
            yield sheet._replace(rows=rows[start:end], first_line=first_line)


def _is_a_header(row: Sequence[str], headings: Headings) -> bool:
    if any(re.match(r"[-+$(]*\d", cell) for cell in row):
        return False
    return headings.score(row) >= 3 or "symbol" in map(str.lower, row)


def _faults(tables: Sequence[Table | None], with_quantities: bool) -> list[str | None]:
    """Say why each table is not the book, or None where it is."""
    faults: list[str | None] = []
    for table in tables:
        roles = {each.heading.role for each in table.columns if not each.heading.side} - {UNKNOWN} if table else set()
        if not table or not ("symbol" in roles or ("type" in roles and len(roles) > 1)):
            faults.append("has no columns of instruments")
        else:
            faults.append(_LOG if is_a_log(table) and (with_quantities or len(tables) > 1) else None)
    held = [
        table for table, fault in zip(tables, faults, strict=True) if table and not fault and _has_quantities(table)
    ]
    # Beside a table of positions, one without quantities is a chain or a watch list, and another may be its trades.
    for index, table in enumerate(tables):
        if table and held and not _has_quantities(table) and (with_quantities or table.every("bid")):
            faults[index] = faults[index] or "has no quantities"
        elif table and any(are_trades_in(table, other) for other in held):
            faults[index] = _LOG
    return faults


def _has_quantities(table: Table) -> bool:
    return bool(table.every(*QUANTITIES))


def _why_empty(sheets: Sequence[Sheet], skipped: Sequence[SkippedRow]) -> str:
    if any(sheet.lacks_values for sheet in sheets):
        return UNSAVED_FORMULAS
    if not skipped:
        return "is an empty book: it has a header but no instruments"
    reasons = "; ".join(f"{described(each.row, each.id)}: {each.reason}" for each in skipped[:3])
    return f"holds no position that can be read. {reasons}"
