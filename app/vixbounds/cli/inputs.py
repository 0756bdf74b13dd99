"""From the files on a command line to a request. Each is recognised by its content."""

import math
import re
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from vixbounds.errors import InvalidRequestError, UnreadableRequestError
from vixbounds.market.market import FORMAT_VERSION
from vixbounds.models import MODELS
from vixbounds.runtime.files import File, read_file, read_stream
from vixbounds.schema import canonical, is_blank, read_json, shown, tag
from vixbounds.schema.containers import Pairs, pairs_of

_NOTABLE_RATE = 0.005


def read(path: str) -> File:
    return read_stream("standard input", sys.stdin.buffer) if path == "-" else read_file(path)


def price_request(paths: Sequence[str], model_path: str | None, date: str | None, rate: str | None) -> object:
    """The request, with a book's instruments, a saved model and its time, and the flags put in, in that order."""
    contents = [_request_or_book(read(path)) for path in paths]
    books = [content for content in contents if isinstance(content, _Book)]
    requests = [content for content in contents if not isinstance(content, _Book)]
    if len(books) > 1 or len(requests) > 1:
        raise InvalidRequestError.at("FILE", "give one JSON request, one book of instruments, or one of each")
    if not requests and not model_path:
        advice = "give a saved fit or a model as JSON, or name a request beside the book"
        raise InvalidRequestError.at("--model", f"is required with a book: {advice}")
    changes: dict[str, Any] = {"instruments": books[0]} if books else {}
    saved = _saved(model_path) if model_path else {}
    changes |= {key: saved[key] for key in ("model", "valuation_date") if not is_blank(saved.get(key))}
    changes |= {key: value for key, value in (("valuation_date", date), ("rate", rate)) if value}
    request = requests[0] if requests else {}
    if not isinstance(request, Mapping):
        return request  # for validation to refuse
    if "format_version" in request:
        raise InvalidRequestError.at("FILE", "a saved fit is not a request: name it after --model")
    if "rate" not in {*changes, *map(canonical, request)} and abs(implied := _market_rate(saved)) >= _NOTABLE_RATE:
        print(f"warning: options are not discounted; for the fit's market, add --rate {implied:.3f}", file=sys.stderr)
    return Pairs([*(pair for pair in pairs_of(request) if canonical(pair[0]) not in changes), *changes.items()])


def starting_model(type_or_path: str) -> object:
    """A word that names no file is taken as a type, so that a misspelt one gets the choices."""
    is_word = re.fullmatch(r"\w[\w -]{0,60}", type_or_path)
    if _is_type(type_or_path) or (is_word and not Path(type_or_path).is_file()):
        return {"type": type_or_path}
    return _saved(type_or_path)["model"]


def _is_type(word: str) -> bool:
    return any(tag(kind) == canonical(word) for kind in MODELS)


def _market_rate(saved: Mapping[str, Any]) -> float:
    """To the last VIX expiry of a saved fit, or 0 for any other file."""
    try:
        *_, last = (row for row in saved["fit"]["expiries"] if row["underlying"] == "VIX")
        return -math.log(last["discount"]) / float(last["expiry"])
    except (LookupError, TypeError, ValueError, ArithmeticError):
        return 0.0


class _Book(list[dict[str, Any]]):
    """Instruments from a spreadsheet."""


def _request_or_book(file: File) -> object:
    try:
        return read_json(file[1])
    except UnreadableRequestError as not_json:
        from vixbounds.readers.book import read_book

        try:
            return _Book(read_book(file))
        except InvalidRequestError as not_a_book:
            raise (not_json if _was_meant_as_json(file[1]) else not_a_book) from None


def _was_meant_as_json(content: bytes) -> bool:
    is_workbook = content.startswith((b"PK", b"\xd0\xcf"))
    return not content.strip() or (b"{" in content[:1000] and not is_workbook)


def _saved(path: str) -> dict[str, Any]:
    """The fields of a saved fit or a request, which hold a `model`. A model by itself counts as one."""
    if _is_type(path) and not Path(path).is_file():
        advice = f"give a file from `calibrate --output`, or from `vixbounds example {canonical(path)}`"
        raise InvalidRequestError.at("--model", f"a type has no parameters to price with: {advice}")
    name, content = read(path)
    try:
        saved = read_json(content)
    except UnreadableRequestError as error:
        raise InvalidRequestError.at("--model", f"{name} must be a saved fit or a model, but is {error}") from None
    fields = {canonical(key): value for key, value in saved.items()} if isinstance(saved, Mapping) else {}
    if fields.get("format_version", FORMAT_VERSION) != FORMAT_VERSION:
        message = f"{name} is in format {shown(fields['format_version'])}, from a later release: upgrade vixbounds"
        raise InvalidRequestError.at("--model", message)
    if "type" in fields:
        return {"model": saved}
    if is_blank(fields.get("model")):
        raise InvalidRequestError.at("--model", f"{name} holds no model: give a file from `calibrate --output`")
    return fields
