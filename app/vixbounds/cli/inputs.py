"""From the files on a command line to a request. Each is recognised by its content."""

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


def read(path: str) -> File:
    return read_stream("standard input", sys.stdin.buffer) if path == "-" else read_file(path)


def price_request(paths: Sequence[str], model_path: str | None, date: str | None) -> object:
    """The request, with a book's instruments, a saved model and its time, and the date put in, in that order."""
    contents = [_request_or_book(read(path)) for path in paths]
    books = [content for content in contents if isinstance(content, _Book)]
    requests = [content for content in contents if not isinstance(content, _Book)]
    if len(books) > 1 or len(requests) > 1:
        raise InvalidRequestError.at("FILE", "give one JSON request, one book of instruments, or one of each")
    if not requests and not model_path:
        advice = "give a saved fit or a model as JSON, or name a request beside the book"
        raise InvalidRequestError.at("--model", f"is required with a book: {advice}")
    changes: dict[str, Any] = {"instruments": books[0]} if books else {}
    changes |= _saved_model(model_path) if model_path else {}
    changes |= {"valuation_date": date} if date else {}
    request = requests[0] if requests else {}
    if not isinstance(request, Mapping):
        return request  # for validation to refuse
    return Pairs([*(pair for pair in pairs_of(request) if canonical(pair[0]) not in changes), *changes.items()])


def starting_model(type_or_path: str) -> object:
    """A word that names no file is taken as a type, so that a misspelt one gets the choices."""
    is_word = re.fullmatch(r"\w[\w -]{0,60}", type_or_path)
    is_type = any(tag(kind) == canonical(type_or_path) for kind in MODELS)
    if is_type or (is_word and not Path(type_or_path).is_file()):
        return {"type": type_or_path}
    return _saved_model(type_or_path)["model"]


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


def _saved_model(path: str) -> dict[str, Any]:
    """The model, and the valuation time if any, of a saved fit, a request or a model by itself."""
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
    return {key: fields[key] for key in ("model", "valuation_date") if not is_blank(fields.get(key))}
