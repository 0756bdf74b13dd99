"""Where a method runs: something to execute batches, somewhere to keep fits, someone to tell of progress."""

import functools
import itertools
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Protocol, TypeVar

import numpy as np

from vixbounds.engine.dynamics import Array
from vixbounds.engine.procedures import run, together
from vixbounds.engine.trips import Trip
from vixbounds.errors import overflow
from vixbounds.methods.outcome import Outcome

T = TypeVar("T")


class Executor(Protocol):
    def map(self, batches: Iterable[Callable[[], T]]) -> Iterator[T]:
        """The results, in order. Batches are pure, so they may run anywhere and more than once."""

    def check(self) -> None:
        """Raise if the request should stop."""


class Cache(Protocol):
    def get(self, key: str) -> Array | None: ...

    def put(self, key: str, coefficients: Array) -> None: ...

    def claim(self, keys: Sequence[str], check: Callable[[], None]) -> AbstractContextManager[None]:
        """Wait until no other request is fitting these keys, calling `check` meanwhile."""


Report = Callable[[float, Outcome | None], None]
"""Hears the fraction done, and the answer so far whenever there is a new one."""


@dataclass(frozen=True)
class Resources:
    executor: Executor
    cache: Cache
    report: Report = lambda fraction, outcome: None

    def map(self, batches: Iterable[Callable[[], T]]) -> Iterator[T]:
        return self.executor.map(functools.partial(_quietly, batch) for batch in batches)

    def travel(self, trips: Iterable[Trip[T]], abreast: int = 16) -> Iterator[T]:
        """The results, in order. A short trip is one batch, and a long one is a batch for each leg.

        Up to `abreast` long ones are under way at once, and this process holds what they carry between legs.
        """
        for is_long, alike in itertools.groupby(trips, lambda trip: trip.is_long):
            if is_long:
                while some := list(itertools.islice(alike, abreast)):
                    yield from run(together(trip.legs() for trip in some), self.map)
            else:
                yield from self.map(alike)


def _quietly(batch: Callable[[], T]) -> T:
    """An overflow on a few paths is caught where it matters, in the sums."""
    try:
        with np.errstate(all="ignore"):
            return batch()
    except (OverflowError, np.linalg.LinAlgError) as error:
        raise overflow() from error
