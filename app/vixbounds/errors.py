"""The errors that vixbounds raises on purpose."""

from collections.abc import Iterable
from typing import NamedTuple, Self


class VixboundsError(Exception):
    """Every error of vixbounds derives from this one."""


class FieldError(NamedTuple):
    """What is wrong with one field, which is named by its path, as in `instruments.0.strike`."""

    field: str
    message: str


class UnreadableRequestError(VixboundsError, ValueError):
    """The bytes are not JSON."""


class InvalidRequestError(VixboundsError, ValueError):
    """The request is invalid or over a limit. `errors` lists the fields at fault."""

    def __init__(self, errors: Iterable[FieldError]) -> None:
        self.errors = tuple(errors)
        super().__init__(self.errors)

    def __str__(self) -> str:
        return "\n".join(f"{field}: {message}" if field else message for field, message in self.errors)

    @classmethod
    def at(cls, field: str, message: str) -> Self:
        return cls([FieldError(field, message)])


class UnavailableError(VixboundsError):
    """The queue is full, or there is no worker. Try again shortly."""


class DeadlineError(VixboundsError):
    """The request ran past its deadline."""


class AbandonedError(VixboundsError):
    """The caller went away."""


class WorkerLostError(VixboundsError):
    """A worker died while it ran a batch."""


def overflow() -> InvalidRequestError:
    return InvalidRequestError.at(
        "model",
        "the simulated variance overflowed or was not a number: lower the volatility of volatility, "
        "shorten the expiry or the time step, or cap the volatility",
    )
