"""The files on a command line are read and written here.

An input is recognised by its content. An output is written so that a failure costs neither the work nor the file's
earlier content.
"""

import contextlib
import math
import os
import re
import shutil
import sys
import tempfile
from argparse import Namespace
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from vixbounds.errors import InvalidRequestError, UnreadableRequestError, VixboundsError
from vixbounds.library.files import File, json_in, model_to_price, read_file, read_stream, saved_model
from vixbounds.library.functions import changed, with_tolerance
from vixbounds.models import MODELS
from vixbounds.schema import canonical, is_blank, read_json, tag
from vixbounds.schema.containers import Pairs, pairs_of
from vixbounds.schema.output import Caveat
from vixbounds.schema.saved import is_a_fit, names_a_fit

if TYPE_CHECKING:
    from vixbounds.readers.book import Book


_MARKET = "market"
_NOTABLE_RATE = 0.005


def read(path: str) -> File:
    return read_stream("standard input", sys.stdin.buffer) if path == "-" else read_file(path)


def price_request(options: Namespace) -> tuple[object, "Book | None"]:
    """A book's instruments, a saved model and its time, and the flags are put into the request, in that order."""
    model_path, date, rate = options.model, options.date, options.rate
    contents = [_request_or_book(read(path), options.column) for path in options.files]
    books = [book for _, book in contents if book]
    requests = [request for request, book in contents if not book]
    if len(books) > 1 or len(requests) > 1:
        raise InvalidRequestError.at("FILE", "give one JSON request, one book of instruments, or one of each")
    if options.column and not books:
        raise InvalidRequestError.at("--column", "names a column of a book, and no book is given")
    if not requests and not model_path:
        advice = "give a saved fit or a model as JSON, or name a request beside the book"
        raise InvalidRequestError.at("--model", f"is required with a book: {advice}")
    changes: dict[str, Any] = {"instruments": books[0].positions} if books else {}
    if model_path:
        if _is_type(model_path) and not Path(model_path).is_file():
            advice = f"give a file from `calibrate --output`, or from `vixbounds example {canonical(model_path)}`"
            raise InvalidRequestError.at("--model", f"a type has no parameters to price with: {advice}")
        changes |= model_to_price(read(model_path), "--model")
    if options.compare:
        changes["compare"] = [model_to_price(read(path), "--compare")["model"] for path in options.compare]
    changes |= {key: value for key, value in (("valuation_date", date), ("rate", rate)) if value}
    request = requests[0] if requests else {}
    if not isinstance(request, Mapping):
        return request, None  # Validation will refuse it.
    if "format_version" in request:
        raise InvalidRequestError.at("FILE", "a saved fit is not a request: name it after --model")
    request = changed(with_tolerance(request, options.tolerance) if options.tolerance else request, changes)
    if canonical(rate or "") == _MARKET:
        if not names_a_fit(request):
            raise InvalidRequestError.at("--rate", f"{_MARKET} needs a saved fit after --model: or give a decimal")
        request = Pairs(pair for pair in pairs_of(request) if canonical(pair[0]) != "rate")
    return request, next(iter(books), None)


def without_discounting(request: object, options: Namespace) -> tuple[object, list[Caveat]]:
    """Unlike a whole fit in a request, `--model` discounts only when asked, since scripts may do their own."""
    if not (isinstance(request, Mapping) and options.model and names_a_fit(request)) or options.rate:
        return request, []
    fields = {canonical(key): value for key, value in request.items()}
    if not is_blank(fields.get("rate")):
        return request, []
    rate = _market_rate(fields["model"])
    message = f"Options are not discounted. For the fit's market, add --rate {_MARKET}, or --rate {rate:.3f}."
    warnings = [Caveat(code="undiscounted", message=message)] if abs(rate) >= _NOTABLE_RATE else []
    return changed(request, {"rate": 0}), warnings


def _market_rate(fit: Mapping[str, Any]) -> float:
    """Return the rate to the fit's last expiry, or 0 if the fit is damaged, which pricing will report."""
    try:
        last = fit["fit"]["expiries"][-1]
        return -math.log(last["discount"]) / float(last["expiry"])
    except (LookupError, TypeError, ValueError, ArithmeticError):
        return 0.0


def risk_request(options: Namespace) -> tuple[Pairs, "Book | None"]:
    """Return all of the request that needs no fitting, and its book unless the first file is itself a request."""
    from vixbounds.readers.book import read_book
    from vixbounds.readers.columns import named_columns

    file, quotes = read(options.files[0]), options.files[1:]
    request = _risk_request_in(file)
    book = None if request else read_book(file, named_columns(options.column))
    changes: dict[str, object] = {name: value for name in ("tolerance", "seed") if (value := getattr(options, name))}
    if options.date and not quotes:
        changes["valuation_date"] = options.date
    if options.model and not quotes:
        if _is_type(options.model) and not Path(options.model).is_file():
            raise InvalidRequestError.at("--model", "a type needs quotes to be fitted to: name them after the book")
        changes["fit"] = _saved_fit(options.model, "--model")
    elif not quotes and "fit" not in map(canonical, request):
        raise InvalidRequestError.at("--model", "is required: give a saved fit, or name files of quotes after the book")
    if options.since:
        changes["since"] = _saved_fit(options.since, "--since")
    if options.compare:
        changes["compare"] = [_saved_fit(path, "--compare") for path in options.compare]
    if options.scenarios:
        changes["scenarios"] = json_in(read(options.scenarios), "--scenarios", "a JSON list of scenarios")
    for field, flag, pairs in (("marks", "--mark", options.mark), ("settlements", "--settlement", options.settlement)):
        if len(dict(pairs)) < len(set(pairs)):
            raise InvalidRequestError.at(flag, "gives two prices for one name: keep one")
        if pairs:
            own = next((value for key, value in request.items() if canonical(key) == field), None)
            changes[field] = (dict(own) if isinstance(own, Mapping) else {}) | dict(pairs)
    return changed(request, changes), book


def _risk_request_in(file: File) -> Mapping[str, Any]:
    """A broker's JSON may have `positions` too, so a request is known by a second field."""
    from vixbounds.risks.request import RiskRequest

    try:
        found = read_json(file[1])
    except UnreadableRequestError:
        if re.search(rb'"(fit|since|compare|scenarios)"\s*:', file[1]):  # As a book, it would lose these in silence.
            raise
        return {}
    names = set(map(canonical, found)) & RiskRequest.model_fields.keys() if isinstance(found, Mapping) else set()
    return found if isinstance(found, Mapping) and names > {"positions"} else {}


def _saved_fit(path: str, flag: str) -> object:
    file = read(path)
    saved = json_in(file, flag, "a saved fit")
    if not is_a_fit(saved):
        raise InvalidRequestError.at(flag, f"{file[0]} is not a whole fit: give a file from `calibrate --output`")
    return saved


def starting_model(type_or_path: str) -> object:
    """A word that names no file is taken as a type, so that a misspelt one gets the choices."""
    is_word = re.fullmatch(r"\w[\w -]{0,60}", type_or_path)
    if _is_type(type_or_path) or (is_word and not Path(type_or_path).is_file()):
        return {"type": type_or_path}
    return saved_model(read(type_or_path), "--model")["model"]


def _is_type(word: str) -> bool:
    return any(tag(kind) == canonical(word) for kind in MODELS)


def _request_or_book(file: File, columns: Sequence[str]) -> tuple[object, "Book | None"]:
    try:
        return read_json(file[1]), None
    except UnreadableRequestError as not_json:
        from vixbounds.readers.book import read_book
        from vixbounds.readers.columns import named_columns

        try:
            return None, read_book(file, named_columns(columns), with_quantities=False)
        except InvalidRequestError as not_a_book:
            raise (not_json if _was_meant_as_json(file[1]) else not_a_book) from None


def _was_meant_as_json(content: bytes) -> bool:
    return b"{" in content[:1000] and not content.startswith((b"PK", b"\xd0\xcf"))


def check_writable(outputs: Mapping[str, str | None], inputs: Sequence[str | None]) -> None:
    """Refuse, before the work, an output that could not be written. `outputs` maps each flag to its path."""
    taken = {Path(name).resolve() for name in inputs if name}
    for flag, name in outputs.items():
        if name is None:
            continue
        path = Path(name).resolve()
        if name == "-":
            raise InvalidRequestError.at(flag, "takes a file's name: for standard output, use --json")
        if path in taken:
            raise InvalidRequestError.at(flag, f"would overwrite {name}, which this command also uses: choose another")
        needed = [name] if _is_device(Path(name)) else [path.parent, path] if path.exists() else [path.parent]
        if path.is_dir() or not all(os.access(each, os.W_OK) for each in needed):
            raise InvalidRequestError.at(flag, f"cannot write {name}: name a file in a folder that you may write to")
        taken.add(path)


def save(name: str, text: str) -> None:
    path = Path(name)
    try:
        if _is_device(path):
            path.write_bytes(text.encode())
        else:
            _replace(path.resolve(), text.encode())
    except OSError as error:
        raise VixboundsError(f"cannot write {name}: {error.strerror}{_rescued(path, text)}") from None


def _rescued(path: Path, text: str) -> str:
    """Save the text in the temporary folder, or else the home folder, and return the words that say where."""
    for folder in (None, os.path.expanduser("~")):  # noqa: PTH111  # Path raises if there is no home
        with contextlib.suppress(OSError):
            handle, copy = tempfile.mkstemp(path.suffix, "vixbounds-", folder)
            os.close(handle)
            try:
                Path(copy).write_bytes(text.encode())
            except OSError:
                Path(copy).unlink()
                raise
            return f". It is saved as {copy} instead"
    return ""


def _is_device(path: Path) -> bool:
    """A device or a pipe is written to, and cannot be replaced."""
    return path.exists() and not path.is_file()


def _replace(path: Path, content: bytes) -> None:
    draft = path.with_name(f".vixbounds-{os.getpid()}.tmp")
    try:
        draft.write_bytes(content)
        if path.exists():
            shutil.copymode(path, draft)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
