"""A user's file is read whole, up to a limit, and a saved fit or model is recognised."""

import contextlib
import os
from collections.abc import Mapping
from typing import Any, BinaryIO, TypeGuard

from vixbounds.errors import InvalidRequestError, UnreadableRequestError
from vixbounds.schema import canonical, is_blank, read_json
from vixbounds.schema.saved import check_format, is_a_fit

File = tuple[str, bytes]
"""A file is a name for messages, and the content."""

_LARGEST = 128 * 2**20  # This is over every limit on content. It keeps a wrong path from filling the memory.
_SUFFIXES = (".json", ".csv", ".tsv", ".txt", ".xlsx", ".zip", ".gz")


def read_file(path: str | os.PathLike[str]) -> File:
    name = os.fspath(path)
    try:
        with open(os.path.expanduser(name), "rb") as file:  # noqa: PTH111, PTH123  # Path raises for an unknown ~user
            return read_stream(name, file)
    except OSError as error:
        cause = "download it first" if "://" in name else error.strerror
        raise InvalidRequestError.at("", f"cannot read {name[:200]}: {cause}") from None


def read_stream(name: str, stream: BinaryIO) -> File:
    content = stream.read(_LARGEST + 1)
    if len(content) > _LARGEST:
        raise InvalidRequestError.at("", f"{name} is far over the limit of any input: cut it to one request or one day")
    return name, content.encode(errors="replace") if isinstance(content, str) else content


def is_path(value: object) -> TypeGuard[str | os.PathLike[str]]:
    """Where text may also be a type or a symbol, it names a file only if it ends as one does."""
    return isinstance(value, os.PathLike) or (isinstance(value, str) and value.lower().endswith(_SUFFIXES))


def json_in(file: File, field: str, wanted: str) -> object:
    try:
        return read_json(file[1])
    except UnreadableRequestError as error:
        raise InvalidRequestError.at(field, f"{file[0]} must be {wanted}, but is {error}") from None


def saved_model(file: File, field: str) -> dict[str, Any]:
    """Return the fields of a saved fit or a request, which hold a `model`. A model by itself counts as one."""
    saved = json_in(file, field, "a saved fit or a model")
    fields = {canonical(key): value for key, value in saved.items()} if isinstance(saved, Mapping) else {}
    try:
        check_format(fields)
    except ValueError as error:
        raise InvalidRequestError.at(field, f"{file[0]} {error}") from None
    if "type" in fields:
        return {"model": saved}
    if is_blank(fields.get("model")):
        raise InvalidRequestError.at(field, f"{file[0]} holds no model: give a file from `calibrate --output`")
    return fields


def model_to_price(file: File, field: str) -> dict[str, Any]:
    """Return the `model` and any `valuation_date` for a request. A fit stands whole as the model.

    Its SPX quotes say nothing of a VIX price, and could take the request over a service's limit, so they are left out.
    """
    saved = saved_model(file, field)
    fields = {key: saved[key] for key in ("model", "valuation_date") if not is_blank(saved.get(key))}
    if is_a_fit(saved) and isinstance(quotes := saved.get("quotes"), list):
        kept = [quote for quote in quotes if not isinstance(quote, Mapping) or quote.get("underlying") != "SPX"]
        fields["model"] = saved | {"quotes": kept}
    return fields


def holds_a_fit(file: File) -> bool:
    with contextlib.suppress(UnreadableRequestError):
        return isinstance(saved := read_json(file[1]), Mapping) and "model" in saved
    return False
