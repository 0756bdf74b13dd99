"""Uploaded files become the text of an answer. This runs in the reader's process, which has no web stack."""

from collections.abc import Sequence

from pydantic_core import to_json

from vixbounds.library.files import File
from vixbounds.market.calendar import settlement_date
from vixbounds.readers.book import read_book
from vixbounds.readers.quotes import read_market
from vixbounds.risks.book import screened


def warm_up() -> None:
    settlement_date(2030, 1)  # loads the holiday calendar


def market_text(files: Sequence[File], date: str | None, columns: object, as_csv: bool) -> str:
    market = read_market(files, date, columns)
    return market.to_csv() if as_csv else market.model_dump_json()


def positions_text(file: File, columns: object, as_csv: bool = False) -> str:
    book = screened(read_book(file, columns))
    return book.to_csv() if as_csv else to_json(dict(book), inf_nan_mode="strings").decode()


def instruments_text(file: File, columns: object) -> str:
    book = read_book(file, columns, with_quantities=False)
    answer = {"instruments": book.positions, "skipped": book.skipped, "warnings": book.warnings}
    return to_json(answer, inf_nan_mode="strings").decode()
