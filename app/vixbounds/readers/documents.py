"""JSON: a saved market, or any document that holds lists of records, as Cboe's and Yahoo's do."""

import itertools
import json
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
        document = _parsed(text)
        if isinstance(document, dict) and "expiries" in document and "results" not in document:
            return validated(Market, document)
    except (UnreadableRequestError, InvalidRequestError) as error:
        raise refusal(name, str(error)) from None
    records = list(_records(document, 0))
    header = list(filter(heading_of, dict.fromkeys(itertools.chain.from_iterable(records))))[:MAX_COLUMNS]
    scalars = document.items() if isinstance(document, dict) else ()
    title = [[f"{key}: {value}"] for key, value in itertools.islice(scalars, 20) if isinstance(value, str)]
    rows = (list(map(cell_text, map(record.get, header))) for record in records)
    return Sheet(name, itertools.chain(title, [header], rows))


def _parsed(text: str) -> Any:
    try:
        return json.loads(text)
    except (ValueError, RecursionError):
        return read_json(text.encode(errors="replace"))  # slower, but it explains


def _records(node: Any, depth: int) -> Iterator[dict[str, Any]]:
    """A list is judged by its first entry."""
    if isinstance(node, list) and node and _is_record(node[0]):
        yield from (entry for entry in node if isinstance(entry, dict))
    elif depth < _DEEPEST and (isinstance(node, dict) or _holds_objects(node)):
        for child in node.values() if isinstance(node, dict) else node:
            yield from _records(child, depth + 1)


def _holds_objects(node: object) -> bool:
    return isinstance(node, list) and bool(node) and isinstance(node[0], dict)


def _is_record(node: object) -> bool:
    return isinstance(node, dict) and not any(map(_holds_objects, node.values())) and header_score(list(node)) > 0
