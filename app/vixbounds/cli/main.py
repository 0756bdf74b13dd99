"""The commands, their flags and exit codes, and the one line that an error leaves.

A command returns whether its answer converged. Each imports what it needs when it runs, so that `--help` answers at
once.
"""

import argparse
import functools
import gc
import os
import sys
from collections.abc import Sequence

from vixbounds.display import printable
from vixbounds.errors import InvalidRequestError, UnreadableRequestError, VixboundsError
from vixbounds.examples import example_books, example_quotes, example_requests
from vixbounds.version import __version__

OK, FAILED, BAD_REQUEST, NOT_CONVERGED, INTERRUPTED = 0, 1, 2, 3, 130

_EXIT_CODES = """exit codes:
  0    done
  1    the service or a worker failed, or the output could not be written
  2    the arguments, the request or a file are wrong
  3    done, but not converged: a warning says why
  130  interrupted"""


def main(arguments: Sequence[str] | None = None) -> int:
    try:
        try:
            options = _options(arguments)
            converged = options.command(options)
        finally:
            sys.stdout.flush()
    except VixboundsError as error:
        _complain(str(error))
        return BAD_REQUEST if isinstance(error, InvalidRequestError | UnreadableRequestError) else FAILED
    except KeyboardInterrupt:
        _complain("interrupted")
        return INTERRUPTED
    except OSError as error:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # or Python would try again as it exits
        if isinstance(error, BrokenPipeError):  # as in `| head`
            return OK
        _complain(f"{error.filename or 'cannot write the output'}: {error.strerror}")
        return FAILED
    return OK if converged else NOT_CONVERGED


def _options(arguments: Sequence[str] | None) -> argparse.Namespace:
    """argparse alone would refuse a file after a flag, and answer a command's wrong flag with the top usage."""
    options, unknown = parser().parse_known_args(arguments)
    if flags := [word for word in unknown if (word.startswith("-") and word != "-") or "files" not in options]:
        options.parser.error(f"unrecognized arguments: {printable(' '.join(flags))}")
    if unknown:
        options.files += unknown
    return options


def _complain(message: str) -> None:
    for line in message.splitlines():
        print(f"vixbounds: {printable(line)}", file=sys.stderr)


def parser() -> argparse.ArgumentParser:
    root = argparse.ArgumentParser(prog="vixbounds", description="Bounds on the prices of VIX futures and options.")
    root.add_argument("--version", action="version", version=f"vixbounds {__version__}")
    commands = root.add_subparsers(required=True, metavar="COMMAND")

    def computing(name: str, summary: str, row: str) -> argparse.ArgumentParser:
        command = commands.add_parser(
            name, help=summary, epilog=_EXIT_CODES, formatter_class=argparse.RawDescriptionHelpFormatter
        )
        output = command.add_mutually_exclusive_group()
        output.add_argument("--json", action="store_true", help="print the whole answer as JSON")
        output.add_argument("--csv", action="store_true", help=f"print a CSV row for each {row}")
        command.add_argument("--url", help="send it to a running service, with VIXBOUNDS_API_KEY if that is set")
        command.set_defaults(command=functools.partial(_compute, name))
        return command

    _price_arguments(computing("price", "price a request, or a book of instruments", "instrument"))
    _quotes_arguments(computing("quotes", "show what is read from files of quotes", "quote"))
    _calibrate_arguments(computing("calibrate", "fit a model to files of quotes", "quote"))
    _book_arguments(computing("book", "show what is read from a file of positions", "position"))
    _risk_arguments(computing("risk", "value a book in dollars, with its Greeks, hedge and scenarios", "position"))

    example = commands.add_parser("example", help="print a request to start from, or synthetic quotes or positions")
    example.add_argument("name", metavar="NAME", help=f"one of {', '.join(_examples())}")
    example.set_defaults(command=_example)

    serve = commands.add_parser("serve", help="run the HTTP service and its page")
    serve.add_argument("--host", help="address to listen on (default: 127.0.0.1)")
    serve.add_argument("--port", type=int, help="port to listen on (default: 8000)")
    serve.add_argument("--workers", type=int, help="worker processes (default: one for each usable core)")
    serve.add_argument("--root-path", help="the prefix that a proxy strips, such as /vix")
    serve.set_defaults(command=_serve)
    for command in commands.choices.values():
        command.set_defaults(parser=command)
    return root


def _price_arguments(command: argparse.ArgumentParser) -> None:
    command.add_argument(
        "files",
        nargs="+",
        metavar="FILE",
        help="a JSON request, as POST /price takes it; a book of instruments, as CSV or .xlsx; or one of each. "
        "- is standard input",
    )
    command.add_argument("--model", metavar="FILE", help="price with a saved fit's model, time and warnings")
    command.add_argument(
        "--compare",
        action="append",
        default=[],
        metavar="FILE",
        help="another fit or model to price in; may be repeated",
    )
    command.add_argument("--date", help="the valuation date, in place of the request's or the fit's")
    command.add_argument("--rate", help="the discount rate as a decimal (default: 0), or market for the saved fit's")
    command.add_argument("--tolerance", metavar="POINTS", help="the wanted half-width of each interval, in VIX points")
    _output_argument(command, "the prices as JSON")
    command.add_argument("--report", metavar="FILE", help="write them as one HTML page, with their payoffs and models")
    _column_argument(command, "strike=Level")


def _quotes_arguments(command: argparse.ArgumentParser) -> None:
    command.add_argument("files", nargs="+", metavar="FILE", help="quotes as downloaded, or - for standard input")
    command.add_argument(
        "--date", help="the quotes' date, or date and time with a zone, in place of what the files say"
    )
    _column_argument(command, '"bid=My Bid"')


def _book_arguments(command: argparse.ArgumentParser) -> None:
    command.add_argument("file", metavar="FILE", help="positions as a broker saves them, or - for standard input")
    _column_argument(command, "quantity=Size")


def _column_argument(command: argparse.ArgumentParser, example: str) -> None:
    summary = f"name a column whose header is not recognised, as in {example}; may be repeated"
    command.add_argument("--column", action="append", default=[], metavar="ROLE=HEADER", help=summary)


def _output_argument(command: argparse.ArgumentParser, saved: str) -> None:
    command.add_argument(
        "--output", metavar="FILE", help=f"save {saved}; a name that ends in .csv gets what --csv prints"
    )


def _calibrate_arguments(command: argparse.ArgumentParser) -> None:
    _quotes_arguments(command)
    add = command.add_argument
    add("--model", metavar="TYPE_OR_FILE", help="a type, or a saved fit to start from (default: lsv_ou)")
    add("--fit", metavar="{vix,spx,both}", help="the quotes to fit (default: by the model)")
    add("--fix", action="extend", type=_names, metavar="NAMES", help="parameters of the model file to hold: k1,k2")
    add(
        "--weights",
        type=_weights,
        metavar="spx=W,vix=W,dynamics=W",
        help="how much each aim counts in a fit to both markets",
    )
    add("--max-expiry", metavar="YEARS", help="fit only the expiries up to this")
    add("--max-iterations", metavar="N", help="the optimiser's budget")
    add("--tolerance", metavar="POINTS", help="half-width of the intervals that the VIX quotes are judged by")
    add("--seed", help="of the random numbers (default: 0)")
    _output_argument(command, "the fit as JSON, for --model")
    add("--report", metavar="FILE", help="write its charts as one HTML page")


def _risk_arguments(command: argparse.ArgumentParser) -> None:
    command.usage = "%(prog)s BOOK --model FIT [options]\n       %(prog)s BOOK QUOTES... [options]"
    add = command.add_argument
    add(
        "files",
        nargs="+",
        metavar="BOOK, QUOTES",
        help="positions, as a broker saves them, or a JSON request as POST /risk takes it; then, unless there is a "
        "saved fit, files of quotes whose VIX is fitted first. - is standard input",
    )
    add("--model", metavar="FIT", help="a saved fit; or, with quotes, the type or saved fit that their fit starts from")
    add("--since", metavar="FIT", help="an earlier fit, from which the P&L is explained")
    add("--compare", action="append", default=[], metavar="FIT", help="another fit to value it in; may be repeated")
    add("--scenarios", metavar="FILE", help='your own moves, as JSON: [{"futures": 5, "volatility": 10, "days": 1}]')
    repeated = functools.partial(add, action="append", default=[], type=_named_price)
    repeated("--mark", metavar="NAME=PRICE", help="an underlying's price, as in VXX=24.1; may be repeated")
    repeated("--settlement", metavar="DATE=PRICE", help="what an expiry settled at, as in 2027-01-20=16.9; likewise")
    add("--date", help="the valuation date, in place of the fit's or the quotes'")
    add("--tolerance", metavar="POINTS", help="the wanted half-width of each price's interval, in VIX points")
    add("--seed", help="of the random numbers that price the book (default: 0)")
    _column_argument(command, "the book's quantity=Size")
    _output_argument(command, "the result as JSON")
    add("--report", metavar="FILE", help="write it as one HTML page, with its fits, for a validator to file")


def _names(text: str) -> list[str]:
    return text.replace(",", " ").split()


def _named_price(text: str) -> tuple[str, str]:
    name, _, price = text.rpartition("=")
    if not (name.strip() and price.strip()):
        raise argparse.ArgumentTypeError("give a name and its price, as in VXX=24.1 or 2027-01-20=16.9")
    return name.strip(), price


def _weights(text: str) -> dict[str, str]:
    pairs = [name.partition("=") for name in _names(text)]
    weights = {name: weight for name, _, weight in pairs if weight}
    if len(weights) < len(pairs):
        raise argparse.ArgumentTypeError("name each weight once, with a decimal point, as in spx=1,vix=2.5")
    return weights


def _compute(name: str, options: argparse.Namespace) -> bool:
    gc.disable()  # importing makes no garbage, and searching it for some would add a fifth to a small job
    try:
        from vixbounds.cli import commands
    finally:
        gc.freeze()
        gc.enable()
    return getattr(commands, name)(options)


def _examples() -> dict[str, str]:
    return example_requests() | example_quotes() | example_books()


def _example(options: argparse.Namespace) -> bool:
    examples = _examples()
    text = examples.get(options.name.strip().lower().replace("-", "_"))
    if text is None:
        raise InvalidRequestError.at("NAME", f"no example {options.name!r}: choose from {', '.join(examples)}")
    print(text, end="")
    return True


def _serve(options: argparse.Namespace) -> bool:
    from vixbounds.api.app import serve
    from vixbounds.runtime.settings import Settings

    flags = {name: getattr(options, name) for name in ("host", "port", "workers", "root_path")}
    serve(Settings.read(**{name: value for name, value in flags.items() if value is not None}))
    return True
