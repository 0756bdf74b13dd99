"""Where a computation's batches run, where it keeps what it has fitted, and whom it tells of its progress."""

import functools
import itertools
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from typing import Protocol, TypeVar

import numpy as np

from vixbounds.arrays import Array
from vixbounds.engine.batches import Simulation, run, together
from vixbounds.errors import overflow

T = TypeVar("T")


class Executor(Protocol):
    def map(self, batches: Iterable[Callable[[], T]]) -> Iterator[T]:
        """Yield the results, in order. Batches are pure, so they may run anywhere and more than once."""

    def check(self) -> None:
        """Raise if the request should stop."""


class Cache(Protocol):
    def get(self, key: str) -> Array | None: ...

    def put(self, key: str, coefficients: Array) -> None: ...

    def claim(self, keys: Sequence[str], check: Callable[[], None]) -> AbstractContextManager[None]:
        """Wait until no other request is fitting these keys, calling `check` meanwhile."""


class Reporter:
    """A reporter tells a listener the fraction of the work that is done, which never falls, and any news with it."""

    def __init__(self, listener: Callable[..., object] | None = None, start: float = 0.0, end: float = 1.0) -> None:
        self._listener, self._start, self._end, self._reached = listener, start, end, start

    def __call__(self, fraction: float, *news: object) -> None:
        self._reached = max(self._reached, self._start + min(fraction, 1) * (self._end - self._start))
        if self._listener is not None:
            self._listener(self._reached, *news)

    def part(self, start: float, end: float) -> "Reporter":
        """Return a reporter for the work between two fractions, which counts itself from 0 to 1."""
        return Reporter(self, start, end)


@dataclass(frozen=True)
class Resources:
    executor: Executor
    cache: Cache
    report: Reporter = field(default_factory=Reporter)
    """A price's news is its `Outcome` so far. A calibration's is the stage, and perhaps the error of the search."""

    def map(self, batches: Iterable[Callable[[], T]]) -> Iterator[T]:
        return self.executor.map(functools.partial(_quietly, batch) for batch in batches)

    def simulate(self, simulations: Iterable[Simulation[T]], abreast: int = 16) -> Iterator[T]:
        """Yield the results, in order. A short simulation is one batch, and a long one is a batch for each chunk.

        Up to `abreast` long ones are under way at once, and this process holds what they carry between chunks.
        """
        for is_long, alike in itertools.groupby(simulations, lambda simulation: simulation.is_long):
            if is_long:
                while some := list(itertools.islice(alike, abreast)):
                    yield from run(together(simulation.chunks() for simulation in some), self.map)
            else:
                yield from self.map(alike)


def _quietly(batch: Callable[[], T]) -> T:
    """An overflow on a few paths is caught where it matters, in the sums."""
    try:
        with np.errstate(all="ignore"):
            return batch()
    except (OverflowError, np.linalg.LinAlgError) as error:
        raise overflow() from error
