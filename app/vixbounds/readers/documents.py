"""JSON: a saved market, or any document that holds lists of records, as Cboe's and Yahoo's do."""

import itertools
from collections.abc import Iterator
from typing import Any

from vixbounds.errors import InvalidRequestError, UnreadableRequestError
from vixbounds.market.market import Market
from vixbounds.readers.columns import header_score, heading_of
from vixbounds.readers.sheet import MAX_COLUMNS, MAX_LINES, Sheet, cell_text, refusal, too_many_lines
from vixbounds.schema import read_json, validated

_DEEPEST = 8
_MOST_VALUES = 5 * MAX_LINES


def read_document(name: str, text: str) -> Sheet | Market:
    """The scalars at the top of a document become the title's lines, as `key: value`."""
    if text.count("{") + text.count("[") > MAX_LINES or text.count(",") > _MOST_VALUES:
        raise too_many_lines(name)
    try:
        document = read_json(text.encode(errors="replace"))
        if isinstance(document, dict) and "expiries" in document and "results" not in document:
            return validated(Market, document)
    except (UnreadableRequestError, InvalidRequestError) as error:
        raise refusal(name, str(error)) from None
    records = list(_records(document, 0))
    keys = dict.fromkeys(key for record in records for key in record)
    header = [key for key in keys if heading_of(key)][:MAX_COLUMNS]
    scalars = document.items() if isinstance(document, dict) else ()
    title = [[f"{key}: {value}"] for key, value in itertools.islice(scalars, 20) if isinstance(value, str)]
    rows = ([_cell(record.get(key)) for key in header] for record in records)
    return Sheet(name, itertools.chain(title, [header], rows))


def _records(node: Any, depth: int) -> Iterator[dict[str, Any]]:
    if depth > _DEEPEST or not isinstance(node, dict | list):
        return
    for child in node.values() if isinstance(node, dict) else node:
        if isinstance(node, list) and isinstance(child, dict) and _is_record(child):
            yield child
        else:
            yield from _records(child, depth + 1)


def _is_record(node: dict[str, Any]) -> bool:
    holds_records = any(isinstance(value, list) and value and isinstance(value[0], dict) for value in node.values())
    return not holds_records and header_score(list(node)) > 0


def _cell(value: object) -> str:
    return "" if isinstance(value, dict | list) else cell_text(value)
