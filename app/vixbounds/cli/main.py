"""Arguments and exit codes. Each command imports what it needs, so that `--help` answers at once."""

import argparse
import os
import sys
from collections.abc import Sequence
from pathlib import Path

from vixbounds.errors import InvalidRequestError, UnreadableRequestError, VixboundsError
from vixbounds.examples import example_requests
from vixbounds.version import __version__

OK, FAILED, BAD_REQUEST, NOT_CONVERGED, INTERRUPTED = 0, 1, 2, 3, 130

_EXIT_CODES = """exit codes:
  0    priced
  1    the service or a worker failed
  2    the arguments or the request are wrong
  3    priced, but the budget ran out before the tolerance was met
  130  interrupted"""


def main(arguments: Sequence[str] | None = None) -> int:
    options = _parser().parse_args(arguments)
    try:
        code: int = options.command(options)
        sys.stdout.flush()
    except VixboundsError as error:
        for line in str(error).splitlines():
            print(f"vixbounds: {line}", file=sys.stderr)
        return BAD_REQUEST if isinstance(error, InvalidRequestError | UnreadableRequestError) else FAILED
    except KeyboardInterrupt:
        print("vixbounds: interrupted", file=sys.stderr)
        return INTERRUPTED
    except BrokenPipeError:  # as in `| head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return OK
    return code


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="vixbounds", description="Bounds on the prices of VIX futures and options.")
    parser.add_argument("--version", action="version", version=f"vixbounds {__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")

    price = commands.add_parser(
        "price", help="price a request", epilog=_EXIT_CODES, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    price.add_argument("request", help="a JSON file, as POST /price takes it, or - for standard input")
    output = price.add_mutually_exclusive_group()
    output.add_argument("--json", action="store_true", help="print the whole result as JSON")
    output.add_argument("--csv", action="store_true", help="print a CSV row for each instrument")
    price.add_argument("--url", help="send it to a running service, with VIXBOUNDS_API_KEY if that is set")
    price.set_defaults(command=_price)

    example = commands.add_parser("example", help="print a request to start from")
    example.add_argument("model", metavar="MODEL", help=f"one of {', '.join(example_requests())}")
    example.set_defaults(command=_example)

    serve = commands.add_parser("serve", help="run the HTTP service and its page")
    serve.add_argument("--host", help="address to listen on (default: 127.0.0.1)")
    serve.add_argument("--port", type=int, help="port to listen on (default: 8000)")
    serve.add_argument("--workers", type=int, help="worker processes (default: one for each usable core)")
    serve.add_argument("--root-path", help="the prefix that a proxy strips, such as /vix")
    serve.set_defaults(command=_serve)
    return parser


def _price(options: argparse.Namespace) -> int:
    try:
        body = sys.stdin.buffer.read() if options.request == "-" else Path(options.request).read_bytes()
    except OSError as error:
        raise UnreadableRequestError(f"cannot read {options.request}: {error.strerror}") from None

    from vixbounds.cli.running import price_with_progress
    from vixbounds.cli.table import table

    result = price_with_progress(body, options.url)
    if options.json or options.csv:
        sys.stdout.buffer.write((result.to_csv() if options.csv else result.model_dump_json(indent=2) + "\n").encode())
    else:
        sys.stdout.buffer.write(table(result).encode(sys.stdout.encoding, "backslashreplace"))
    sys.stdout.flush()
    for warning in result.warnings:
        print(f"warning: {warning.message}", file=sys.stderr)
    return OK if result.converged else NOT_CONVERGED


def _example(options: argparse.Namespace) -> int:
    examples = example_requests()
    text = examples.get(options.model.strip().lower().replace("-", "_"))
    if text is None:
        raise InvalidRequestError.at("MODEL", f"no example {options.model!r}: choose from {', '.join(examples)}")
    print(text, end="")
    return OK


def _serve(options: argparse.Namespace) -> int:
    from vixbounds.api.server import serve
    from vixbounds.runtime.settings import read_settings

    flags = {name: getattr(options, name) for name in ("host", "port", "workers", "root_path")}
    serve(read_settings(**{name: value for name, value in flags.items() if value is not None}))
    return OK
