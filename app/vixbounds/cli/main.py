"""Exit codes, and the one line that an error leaves. NumPy loads only once a command needs it."""

import os
import sys
from collections.abc import Sequence

from vixbounds.cli.arguments import parser
from vixbounds.cli.text import printable
from vixbounds.errors import InvalidRequestError, UnreadableRequestError, VixboundsError

OK, FAILED, BAD_REQUEST, NOT_CONVERGED, INTERRUPTED = 0, 1, 2, 3, 130


def main(arguments: Sequence[str] | None = None) -> int:
    try:
        try:
            options = parser().parse_args(arguments)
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


def _complain(message: str) -> None:
    for line in message.splitlines():
        print(f"vixbounds: {printable(line)}", file=sys.stderr)
