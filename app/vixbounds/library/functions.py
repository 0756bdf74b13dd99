"""The functions that `import vixbounds` offers."""

import datetime
import functools
import numbers
import os
from collections.abc import Callable, Iterator, Mapping, Sequence, Set
from typing import TYPE_CHECKING, Any, TypeVar

from pydantic import BaseModel

from vixbounds.errors import InvalidRequestError
from vixbounds.library import files
from vixbounds.library.files import is_path, read_file, read_stream
from vixbounds.market.market import Market
from vixbounds.market.symbols import root_of
from vixbounds.pricing.fields import Models, Progress
from vixbounds.pricing.result import PriceResult
from vixbounds.runtime import computations
from vixbounds.runtime.cache import CoefficientCache
from vixbounds.runtime.computations import Computation, Listener, calibration, pricing
from vixbounds.runtime.inline import OnDemand
from vixbounds.runtime.settings import MOST_WORKERS, LibrarySettings, usable_cores
from vixbounds.schema import Pairs, canonical, pairs_of, shown, validated
from vixbounds.schema.output import Caveat

if TYPE_CHECKING:
    from vixbounds.fits.fields import CalibrationProgress
    from vixbounds.fits.result import CalibrationResult
    from vixbounds.readers.book import Book
    from vixbounds.risks.fields import RiskProgress
    from vixbounds.risks.result import RiskResult

T = TypeVar("T")


def price(
    request: Mapping[str, Any] | str | os.PathLike[str] | None = None,
    /,
    *,
    workers: int | None = None,
    progress: Callable[[Progress], object] | None = None,
    **fields: Any,
) -> PriceResult:
    """Price a request, given as `POST /price` takes it: as a mapping or a JSON file, as keywords, or both.

    `model` may be a fit, or the path of a saved one, which then gives its date, its discounting and its warnings.
    It may also be a `GeneralModel` or your own `MarkovModel`, and an instrument may be a `Concave`.
    `compare` lists other models, in any of those forms, in which to price the same instruments.
    `tolerance` is short for that of `method`: the wanted half-width of each interval, in VIX points.
    `workers` is the most cores to use: one by default, and -1 for all. The numbers do not depend on it.
    `progress` is called with the `fraction` done, the `paths` and the `results` so far.
    `instruments` may be a book: a path or a DataFrame. Its quantities are ignored, with a warning.
    Raises `InvalidRequestError`, which names each field at fault.
    """
    fields = {**_mapping(request), **fields}
    if (tolerance := fields.pop("tolerance", None)) is not None:
        fields = dict(with_tolerance(fields, tolerance))
    if is_path(fields.get("model")):
        saved = files.model_to_price(read_file(fields["model"]), "model")
        fields = saved | fields | {"model": saved["model"]}

    if (compare := fields.get("compare")) is not None:
        others = compare if isinstance(compare, list | tuple) else [compare]
        fields["compare"] = [
            files.model_to_price(read_file(each), f"compare.{i}")["model"] if is_path(each) else each
            for i, each in enumerate(others)
        ]

    def priced(request: Mapping[str, Any]) -> PriceResult:
        computation = pricing(request, LibrarySettings.read().limits)
        return keeping_models(_run(computation, 1 if workers is None else workers, progress), request)

    if book := _book_in(fields.get("instruments")):
        return price_book(book, lambda: priced(fields | {"instruments": book.positions}))
    return priced(fields)


def with_tolerance(request: Mapping[str, Any], tolerance: object) -> Pairs:
    """Return a request for prices with this tolerance in its method."""
    method = next((value for key, value in request.items() if canonical(str(key)) == "method"), None) or {}
    method = dict(method) if isinstance(method, BaseModel) else method
    return changed(
        request,
        {"method": changed(method if isinstance(method, Mapping) else {"type": method}, {"tolerance": tolerance})},
    )


def changed(request: Mapping[str, Any], changes: Mapping[str, object]) -> Pairs:
    """Return a request with these fields in place of its own, however it spells them."""
    return Pairs([*(pair for pair in pairs_of(request) if canonical(str(pair[0])) not in changes), *changes.items()])


def keeping_models(result: PriceResult, request: object) -> PriceResult:
    """Keep a request's models beside its result, for a report."""
    fields = {canonical(str(key)): value for key, value in request.items()} if isinstance(request, Mapping) else {}
    others = fields.get("compare") or ()
    result._models = Models([fields.get("model"), *(others if isinstance(others, list | tuple) else [others])])
    return result


def price_book(book: "Book", run: Callable[[], PriceResult]) -> PriceResult:
    """Run the price of a book's instruments. An error names its row, and the result says what was left out."""
    from vixbounds.readers.book import naming_rows

    with naming_rows(book, "instruments"):
        result = run()
    return result.model_copy(update={"warnings": [*book.warnings, *result.warnings]})


def read_quotes(
    *sources: Any, date: str | datetime.date | None = None, columns: Mapping[str, str] | None = None
) -> Market:
    """Read one market from files of quotes as they were downloaded: paths, open files or DataFrames, or a list of them.

    `date` is the quotes' date, or their time with its zone. It overrules whatever the files say.
    `columns` names the headers that are not recognised, by their roles, as in `{"bid": "My Bid"}`.
    """
    from vixbounds.readers.quotes import read_market  # A price should not wait for the readers.

    return read_market(list(_sources(sources)), date, columns)


def read_book(source: Any, columns: Mapping[str, str] | None = None) -> "Book":
    """Read the positions in a broker's file or your own: a path, bytes, an open file or a DataFrame.

    `columns` names the headers that are not recognised, by their roles, as in `{"quantity": "Size"}`.
    """
    from vixbounds.readers import book

    if len(files := list(_sources(source))) != 1:
        raise InvalidRequestError.at("files", f"a book is one file, got {len(files)}")
    return book.read_book(files[0], columns)


def calibrate(
    market: Any,
    model: Any = None,
    *,
    date: str | datetime.date | None = None,
    columns: Mapping[str, str] | None = None,
    workers: int | None = None,
    progress: Callable[["CalibrationProgress"], object] | None = None,
    **fields: Any,
) -> "CalibrationResult":
    """Fit a model to a `Market`, or to anything that `read_quotes` reads. `fields` are those of `POST /calibrate`.

    `model` is a type such as "bergomi", a mapping with starting values, or an earlier result or its path.
    The default is `lsv_ou`.
    `date` and `columns` are those of `read_quotes`, for a market that has yet to be read.
    `workers` is the most cores to use: all by default. The numbers do not depend on it.
    `progress` is called with the `fraction` done, the `stage` and the `error` so far.
    """
    if not isinstance(market, Market | Mapping):
        market = read_quotes(market, date=date, columns=columns)
    elif date is not None or columns is not None:
        raise InvalidRequestError.at("market", "has been read already: give `date` and `columns` to `read_quotes`")
    if model is not None:
        fields["model"] = files.saved_model(read_file(model), "model")["model"] if is_path(model) else model
    computation = calibration({"market": market, **fields}, LibrarySettings.read().limits)
    return _run(computation, -1 if workers is None else workers, progress)


def risk(
    book: Any,
    fit: Any,
    *,
    since: Any = None,
    compare: Any = (),
    scenarios: Any = None,
    columns: Mapping[str, str] | None = None,
    workers: int | None = None,
    progress: Callable[["RiskProgress"], object] | None = None,
    **fields: Any,
) -> "RiskResult":
    """Value a book in dollars, with its Greeks, its hedge and its scenarios. `fields` are those of `POST /risk`.

    `book` is a `Book`, a list of positions, or anything that `read_book` reads, with its `columns`.
    `fit` is a result of `calibrate` or its path, or else a `Market` or files of quotes, whose VIX is fitted first.
    `since` is an earlier fit, from which the P&L is explained, and `compare` lists other fits to value the book in.
    `scenarios` replaces the default ladder: a list such as `[{"futures": 5, "days": 1}]`, a DataFrame or a JSON file.
    `marks` and `settlements`, among the `fields`, map underlyings and dates of expiry to prices.
    `workers` is the most cores to use: all by default. The numbers do not depend on it.
    `progress` is called with the `fraction` done.
    """
    from vixbounds.readers.book import Book

    workers = -1 if workers is None else workers
    is_file = isinstance(book, str | os.PathLike | bytes) or hasattr(book, "columns") or hasattr(type(book), "read")
    if columns is not None and not is_file:
        raise InvalidRequestError.at("book", "has been read already: give `columns` to `read_book`")
    book = read_book(book, columns) if is_file else book
    others = compare if isinstance(compare, list | tuple) else [] if compare is None else [compare]
    if hasattr(scenarios, "columns"):
        scenarios = scenarios.to_dict("records")
    request = {
        "since": _opened(since, "since", "a saved fit"),
        "compare": [_opened(other, f"compare.{index}", "a saved fit") for index, other in enumerate(others)],
        "scenarios": _opened(scenarios, "scenarios", "a list of scenarios"),
        **({} if isinstance(book, Book) else {"positions": book}),
        **fields,
    }
    request["fit"], warnings = _fit_in(fit, workers)

    def run(request: object) -> "RiskResult":
        return _run(computations.risk(request, LibrarySettings.read().limits), workers, progress)

    return value_book(book if isinstance(book, Book) else None, request, run, warnings)


def value_book(
    book: "Book | None",
    request: Mapping[Any, Any],
    run: Callable[[object], "RiskResult"],
    fit_warnings: Sequence[Caveat],
) -> "RiskResult":
    """Run a request for risk, whose positions are the book's if there is one.

    An error names its row. The result gains what the book's reader saw, and the warnings of a fit made on the way.
    """
    from vixbounds.fits.warnings import passed_on
    from vixbounds.readers.book import naming_rows
    from vixbounds.risks.book import screened
    from vixbounds.risks.fields import Inputs
    from vixbounds.risks.request import Fits

    fits = validated(Fits, Pairs(pair for pair in pairs_of(request) if canonical(pair[0]) in Fits.model_fields))
    fields = [*fits, *(pair for pair in pairs_of(request) if canonical(pair[0]) not in Fits.model_fields)]
    if book is None:
        result = run(Pairs(fields))
    else:
        book = screened(book)
        fields = _with_marks(fields, book.marks) if book.marks else fields
        with naming_rows(book, "positions"):
            result = run(Pairs([*fields, ("positions", book.positions), ("skipped", list(map(dict, book.skipped)))]))
    result = result.model_copy(
        update={"warnings": list(dict.fromkeys([*map(passed_on, fit_warnings), *result.warnings]))}
    )
    result = with_book(result, book) if book else result
    result._inputs = Inputs(fits, book)
    return result


def with_book(result: "RiskResult", book: "Book") -> "RiskResult":
    """Add what the book's reader saw: its file, its warnings, and the row of each position that was skipped."""
    rows = dict(enumerate(book.rows))
    skipped = [e if e.index is None else e.model_copy(update={"row": rows.get(e.index)}) for e in result.skipped]
    warnings = list(dict.fromkeys([*book.warnings, *result.warnings]))
    return result.model_copy(
        update={"sources": [*book.sources, *result.sources], "warnings": warnings, "skipped": skipped}
    )


def _with_marks(fields: Sequence[tuple[Any, Any]], own: Mapping[str, float]) -> list[tuple[Any, Any]]:
    """Add a book's own marks to a request's fields. The request's overrule them."""
    given = next((value for key, value in fields if canonical(key) == "marks"), None) or {}
    if not isinstance(given, Mapping):
        return list(fields)  # Validation will refuse it.
    named = {root_of(str(ticker)) for ticker in given}
    marks = {name: price for name, price in own.items() if name not in named} | dict(given)
    return [*(pair for pair in fields if canonical(pair[0]) != "marks"), ("marks", marks)]


def _fit_in(given: Any, workers: int) -> tuple[object, Sequence[Caveat]]:
    """Return a fit as it was given or saved. Quotes are fitted, and then the fit comes with its warnings."""
    if not (isinstance(given, Market) or (isinstance(given, Mapping) and "expiries" in given)):
        if given is None or isinstance(given, Mapping | BaseModel):
            return given, ()
        sources = list(_sources(given))
        if len(sources) == 1 and isinstance(sources[0], tuple) and files.holds_a_fit(sources[0]):
            return files.json_in(sources[0], "fit", "a saved fit"), ()
        from vixbounds.readers.quotes import read_market

        given = read_market(sources)
    fit = calibrate(given, fit="vix", workers=workers)
    return fit, fit.warnings


def _opened(given: object, field: str, wanted: str) -> object:
    return files.json_in(read_file(given), field, wanted) if isinstance(given, str | os.PathLike) else given


def _book_in(instruments: Any) -> "Book | None":
    """A DataFrame with quantities is a book. Any other is a plain list of instruments, in which no column is spare."""
    if not (is_path(instruments) or hasattr(instruments, "columns")):
        return None
    from vixbounds.readers import book, columns

    if is_path(instruments):
        return book.read_book(read_file(instruments), with_quantities=False)
    headings = (columns.Headings().of(str(header)) for header in instruments.columns)
    is_book = any(heading and heading.role == "quantity" for heading in headings)
    return book.read_book(instruments, with_quantities=False) if is_book else None


def _sources(source: Any) -> Iterator[Any]:
    if isinstance(source, str | os.PathLike):
        yield read_file(source)
    elif isinstance(source, bytes):
        yield "the bytes", source
    elif hasattr(source, "columns"):
        yield source
    elif hasattr(type(source), "read"):
        yield read_stream(str(getattr(source, "name", "the open file")), getattr(source, "buffer", source))
    elif isinstance(source, list | tuple | Set | Iterator):
        for each in source:
            yield from _sources(each)
    else:
        raise InvalidRequestError.at("files", f"each must be a path, an open file or a DataFrame; got {shown(source)}")


def _mapping(request: Any) -> Any:
    if is_path(request):
        request = _opened(request, "request", "a request")
    if hasattr(request, "keys"):
        return request
    if request is None or (isinstance(request, str | list | tuple) and not request):
        return {}
    advice = "for text, pass json.loads(text)"
    raise InvalidRequestError.at("request", f"must be a mapping or a JSON file's path, got {shown(request)}: {advice}")


def _run(computation: Computation[T], workers: object, progress: Listener | None) -> T:
    cores = usable_cores() if workers == -1 else workers
    if cores is True or not isinstance(cores, numbers.Integral) or not 0 < int(cores) <= MOST_WORKERS:
        raise InvalidRequestError.at("workers", f"must be a number of cores, or -1 for all; got {shown(workers)}")
    if progress is not None and not callable(progress):
        raise InvalidRequestError.at("progress", f"must be a function, such as print; got {shown(progress)}")
    with OnDemand(int(cores)) as executor:
        return computation(executor, _cache(), progress)


@functools.cache
def _cache() -> CoefficientCache:
    settings = LibrarySettings.read()
    return CoefficientCache(settings.cache_entries, most_bytes=settings.cache_bytes)
