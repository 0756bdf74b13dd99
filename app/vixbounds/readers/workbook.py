"""Excel's .xlsx."""

import io
import warnings
from collections.abc import Iterator
from typing import Any

from vixbounds.errors import InvalidRequestError
from vixbounds.readers.sheet import MAX_COLUMNS, Sheet, cell_text, printable, refusal


def workbook_sheets(name: str, content: bytes) -> Iterator[Sheet]:
    """Formulas give the values that were saved with them. Nothing is evaluated."""
    import openpyxl  # slow to import

    try:
        with warnings.catch_warnings(action="ignore"):  # about styles and extensions
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True, keep_links=False)
    except Exception:  # openpyxl passes on whatever its XML makes it raise
        raise _damaged(name) from None
    if len(pages := [page for page in book.worksheets if page.sheet_state == "visible"]) == 1:
        yield Sheet(name, _rows(name, pages[0]))
    elif not pages:
        raise refusal(name, "is a workbook with no visible sheet")
    else:
        yield from (Sheet(f"{name}[{printable(page.title)}]", _rows(name, page), is_part=True) for page in pages)


def _rows(name: str, page: Any) -> Iterator[list[str]]:
    page.reset_dimensions()  # the stated size is often wrong
    try:
        for values in page.iter_rows(values_only=True):
            yield list(map(cell_text, values[:MAX_COLUMNS]))
    except Exception:
        raise _damaged(name) from None


def _damaged(name: str) -> InvalidRequestError:
    return refusal(name, "is a damaged workbook: save it again, or as CSV")
