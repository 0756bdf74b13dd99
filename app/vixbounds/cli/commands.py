"""`price`, `quotes` and `calibrate`: on this machine, or on the service at `--url`.

What a small price does not need is imported where it is used.
"""

import sys
from argparse import Namespace
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, TypeVar

from vixbounds.cli import inputs
from vixbounds.cli.progress import fit_caption, price_caption, progress_bar
from vixbounds.cli.tables import fit_table, market_table, price_table
from vixbounds.cli.text import printable
from vixbounds.market.market import Market
from vixbounds.pricing.result import PriceResult, Progress
from vixbounds.runtime.assembly import run_alone
from vixbounds.runtime.computations import calibration, pricing

if TYPE_CHECKING:
    from vixbounds.calibration.result import CalibrationResult

Answer = TypeVar("Answer", PriceResult, Market, "CalibrationResult")

_CALIBRATION_FIELDS = ("fit", "fix", "weights", "max_expiry", "max_iterations", "tolerance", "seed")


def price(options: Namespace) -> bool:
    request = inputs.price_request(options.files, options.model, options.date, options.rate)
    with progress_bar(price_caption) as listener:
        if options.url:
            from vixbounds.cli import remote

            result = remote.compute(options.url, "price", request, PriceResult, Progress, listener)
        else:
            result = run_alone(pricing, request, listener)
    _print(result, price_table, options)
    return result.converged


def quotes(options: Namespace) -> bool:
    _print(_market(options), market_table, options)
    return True


def calibrate(options: Namespace) -> bool:
    from vixbounds.calibration.result import CalibrationProgress, CalibrationResult
    from vixbounds.cli import remote, saving

    saving.check_writable({"--output": options.output, "--report": options.report}, options.files)
    request: dict[str, Any] = {"model": inputs.starting_model(options.model), "market": _market(options)}
    request |= {name: value for name in _CALIBRATION_FIELDS if (value := getattr(options, name)) is not None}
    with progress_bar(fit_caption) as listener:
        if options.url:
            result = remote.compute(options.url, "calibrate", request, CalibrationResult, CalibrationProgress, listener)
        else:
            result = run_alone(calibration, request, listener)
    try:  # neither a full disk nor a closed pipe may cost the other its copy
        if options.output:
            saving.save(options.output, _json(result))
        if options.report:
            from vixbounds.api.report import report

            saving.save(options.report, report(result))
    finally:
        _print(result, fit_table, options)
    return result.converged


def _market(options: Namespace) -> Market:
    from vixbounds.cli import remote
    from vixbounds.readers.quotes import read_market

    files = [inputs.read(path) for path in options.files]
    return remote.read_market(options.url, files, options.date) if options.url else read_market(files, options.date)


def _print(answer: Answer, as_table: Callable[[Answer], str], options: Namespace) -> None:
    if options.json or options.csv:
        unwritten = (answer.to_csv() if options.csv else _json(answer)).encode()
    else:
        unwritten = as_table(answer).encode(sys.stdout.encoding, "backslashreplace")
    while unwritten:  # unbuffered output takes what fits on the disk, and fails only at the next write
        unwritten = unwritten[sys.stdout.buffer.write(unwritten) :]
    sys.stdout.flush()
    for warning in answer.warnings:
        print(f"warning: {printable(warning.message)}", file=sys.stderr)


def _json(answer: Answer) -> str:
    return answer.model_dump_json(indent=2) + "\n"
