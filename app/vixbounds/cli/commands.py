"""`price`, `quotes`, `calibrate`, `book` and `risk` run on this machine, or on the service at `--url`.

What a small price does not need is imported where it is used.
"""

import contextlib
import sys
from argparse import Namespace
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, TypeVar

from pydantic import BaseModel

from vixbounds.cli import files
from vixbounds.display import as_text, printable
from vixbounds.errors import InvalidRequestError, VixboundsError
from vixbounds.library.functions import changed, keeping_models, price_book, value_book
from vixbounds.market.market import Market
from vixbounds.pricing.fields import Progress
from vixbounds.pricing.result import PriceResult
from vixbounds.runtime import computations
from vixbounds.runtime.assembly import run_alone
from vixbounds.runtime.computations import Listener

if TYPE_CHECKING:
    from vixbounds.fits.fields import CalibrationProgress
    from vixbounds.fits.result import CalibrationResult
    from vixbounds.readers.book import Book
    from vixbounds.risks.result import RiskResult

    Answer = PriceResult | Market | Book | CalibrationResult | RiskResult

Result = TypeVar("Result", bound=BaseModel)

_CALIBRATION_FIELDS = ("fit", "fix", "weights", "max_expiry", "max_iterations", "tolerance", "seed")
_COMPUTATIONS: Mapping[str, computations.Prepare[Any]] = {
    "price": computations.pricing,
    "calibrate": computations.calibration,
    "risk": computations.risk,
}


def price(options: Namespace) -> bool:
    inputs = [*options.files, options.model, *options.compare]
    files.check_writable({"--output": options.output, "--report": options.report}, inputs)
    request, book = files.price_request(options)
    request, warnings = files.without_discounting(request, options)

    def run() -> PriceResult:
        return keeping_models(_compute(options.url, "price", request, PriceResult, Progress, price_caption), request)

    result = price_book(book, run) if book else run()
    if any(each.type != "future" for each in result.results):
        result = result.model_copy(update={"warnings": [*result.warnings, *warnings]})
    _deliver(result, options)
    return result.converged


def quotes(options: Namespace) -> bool:
    _print(_market(options.files, options.column, options), options)
    return True


def calibrate(options: Namespace) -> bool:
    files.check_writable({"--output": options.output, "--report": options.report}, options.files)
    fields = {name: value for name in _CALIBRATION_FIELDS if (value := getattr(options, name)) is not None}
    result = _fit(options.files, options.column, fields, options)
    _deliver(result, options)
    return result.converged


def book(options: Namespace) -> bool:
    from vixbounds.cli import remote
    from vixbounds.readers.book import Book, read_book
    from vixbounds.readers.columns import named_columns
    from vixbounds.risks.book import screened

    file, columns = files.read(options.file), named_columns(options.column)
    found = remote.read(options.url, "book", Book, [file], None, columns) if options.url else read_book(file, columns)
    _print(screened(found), options)
    return True


def risk(options: Namespace) -> bool:
    from vixbounds.risks.fields import RiskProgress
    from vixbounds.risks.result import RiskResult

    inputs = [*options.files, options.model, options.since, *options.compare, options.scenarios]
    files.check_writable({"--output": options.output, "--report": options.report}, inputs)
    request, book = files.risk_request(options)
    fit = _fit(options.files[1:], [], {"fit": "vix"}, options) if options.files[1:] else None

    def run(request: object) -> RiskResult:
        return _compute(options.url, "risk", request, RiskResult, RiskProgress, lambda _: "valuing the book")

    result = value_book(book, changed(request, {"fit": fit} if fit else {}), run, fit.warnings if fit else ())
    _deliver(result, options)
    if not result.positions:
        raise InvalidRequestError.at("positions", f"none could be valued. The first: {result.skipped[0].reason}")
    return result.converged and (fit is None or fit.converged)


def _market(paths: Sequence[str], columns: Sequence[str], options: Namespace) -> Market:
    from vixbounds.cli import remote
    from vixbounds.readers.columns import named_columns
    from vixbounds.readers.quotes import read_market

    arguments = [files.read(path) for path in paths], options.date, named_columns(columns)
    return remote.read(options.url, "quotes", Market, *arguments) if options.url else read_market(*arguments)


def _fit(
    paths: Sequence[str], columns: Sequence[str], fields: Mapping[str, Any], options: Namespace
) -> "CalibrationResult":
    from vixbounds.fits.fields import CalibrationProgress
    from vixbounds.fits.result import CalibrationResult

    model = {} if options.model is None else {"model": files.starting_model(options.model)}
    request = {**model, "market": _market(paths, columns, options), **fields}
    return _compute(options.url, "calibrate", request, CalibrationResult, CalibrationProgress, fit_caption)


def _compute(
    url: str | None,
    route: str,
    request: object,
    result: type[Result],
    progress: type[BaseModel],
    caption: Callable[[Any], str],
) -> Result:
    with progress_bar(caption) as listener:
        if not url:
            return run_alone(_COMPUTATIONS[route], request, listener)
        from vixbounds.cli import remote

        return remote.compute(url, route, request, result, progress, listener)


def _deliver(result: Any, options: Namespace) -> None:
    """Save, report and print the result. None that fails may cost the others their copy."""
    texts: dict[str, Callable[[], str]] = {}
    if options.output:
        texts[options.output] = lambda: result.to_csv() if options.output.lower().endswith(".csv") else _json(result)
    if getattr(options, "report", None):
        from vixbounds.api.report import report

        texts[options.report] = lambda: report(result)
    failures = []
    try:
        for name, text in texts.items():
            try:
                files.save(name, text())
            except VixboundsError as error:
                failures.append(str(error))
    finally:
        _print(result, options)
    if failures:
        raise VixboundsError("\n".join(failures))


def _print(answer: "Answer", options: Namespace) -> None:
    if options.json or options.csv:
        unwritten = (answer.to_csv() if options.csv else _json(answer)).encode()
    else:
        unwritten = as_text(answer._blocks()).encode(sys.stdout.encoding, "backslashreplace")
    while unwritten:  # unbuffered output takes what fits on the disk, and fails only at the next write
        unwritten = unwritten[sys.stdout.buffer.write(unwritten) :]
    sys.stdout.flush()
    for warning in answer.warnings:
        print(f"warning: {printable(warning.message)}", file=sys.stderr)


def _json(answer: "Answer") -> str:
    return answer.model_dump_json(indent=2) + "\n"


@contextlib.contextmanager
def progress_bar(caption: Callable[[Any], str]) -> Iterator[Listener | None]:
    """Yield None unless standard error is a terminal."""
    if not sys.stderr.isatty():
        yield None
        return
    from tqdm import tqdm  # takes as long to import as a small job to price

    with tqdm(total=1.0, leave=False, bar_format="{percentage:3.0f}% |{bar:30}| {elapsed} {desc}") as bar:

        def show(progress: "Progress | CalibrationProgress") -> None:
            bar.n = progress.fraction
            bar.set_description_str(caption(progress))

        yield show


def price_caption(progress: Progress) -> str:
    widest = max(result.interval[1] - result.interval[0] for result in progress.results) / 2
    return f"{progress.paths:,} paths, half-width {widest:.2g}"


def fit_caption(progress: "CalibrationProgress") -> str:
    return progress.stage + ("" if progress.error is None else f", error {progress.error:.3g}")
