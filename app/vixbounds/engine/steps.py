"""Any process can read the randomness of some paths along a grid, from any step on."""

import itertools
import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from vixbounds.arrays import Array
from vixbounds.engine.dynamics import Step
from vixbounds.engine.randomness import JumpClock, Key, random_normals, skip_normals, stream

_LEAST_JUMPS = 0.3  # drawn on an average path, so that a modest sample sees rare jumps and their noise
_FASTEST = 1e4  # a year


class JumpRates(NamedTuple):
    """Jumps are importance sampled: drawn at one rate, and reweighted to the true one."""

    true: float
    drawn: float

    def likelihood_ratio(self, time: float, counts: Array) -> Array:
        return math.exp((self.drawn - self.true) * time) * (self.true / (self.drawn or 1.0)) ** counts


def jump_rates(rate: float | None, span: float, unbumped: float | None = None) -> JumpRates | None:
    """A bumped model draws at the rate chosen for the `unbumped` one: same jumps, and only the weights differ."""
    if rate is None:
        return None
    return JumpRates(rate, max(rate if unbumped is None else unbumped, _LEAST_JUMPS / (span + 1 / _FASTEST)))


@dataclass
class Cursor:
    """A place in a `Steps`."""

    taken: int
    shocks: Iterator[Array]
    clock: JumpClock | None
    weights: Array
    """The likelihood ratio of each path's shocks."""


class Steps(ABC):
    """Reading on from the last place is free. A pickled copy has no place, and finds it again from the seed."""

    def __init__(self, times: Sequence[float], paths: int, rates: JumpRates | None) -> None:
        self.times, self.paths, self._rates = times, paths, rates
        self._cursor: Cursor | None = None

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_cursor": None}

    @abstractmethod
    def _open(self, taken: int) -> Cursor:
        """Return a cursor whose shocks are at that step, and whose clock is still at the start."""

    def over(self, span: range, precision: type[np.floating]) -> Iterator[Step]:
        cursor = self._cursor_at(span.start)
        for start, end in itertools.pairwise(self.times[span.start : span.stop + 1]):
            cursor.taken += 1
            shocks = next(cursor.shocks).astype(precision, copy=False)
            yield Step(start, end - start, shocks, cursor.clock.until(end) if cursor.clock else None)

    def weights(self, taken: int) -> Array:
        """Return each path's likelihood ratio over that many steps."""
        cursor = self._cursor_at(taken)
        if not (self._rates and cursor.clock):
            return cursor.weights
        return cursor.weights * self._rates.likelihood_ratio(self.times[taken] - self.times[0], cursor.clock.counts)

    def _cursor_at(self, taken: int) -> Cursor:
        if self._cursor is None or self._cursor.taken != taken:
            self._cursor = self._open(taken)
            if self._cursor.clock:
                self._cursor.clock.until(self.times[taken])
        return self._cursor


class RandomSteps(Steps):
    """Pseudo-random steps. With `antithetic`, the second half of the paths mirrors the first half's shocks.

    `widening` scales the shocks, by 1 on the first path up to that on the last, and is left out of the weights.
    """

    def __init__(
        self,
        factors: int,
        rates: JumpRates | None,
        times: Sequence[float],
        paths: int,
        key: Key,
        antithetic: bool = False,
        widening: float = 1.0,
    ) -> None:
        super().__init__(times, paths, rates)
        self._factors, self._key, self._antithetic, self._widening = factors, key, antithetic, widening

    def _open(self, taken: int) -> Cursor:
        source = stream(self._key)
        clock = JumpClock(self._rates.drawn, self.times[0], self.paths, source) if self._rates else None
        shape = self._factors, self.paths // 2 if self._antithetic else self.paths
        skip_normals(source, taken, *shape)
        shocks: Iterator[Array] = (random_normals(source, *shape) for _ in itertools.count())
        if self._antithetic:
            shocks = (np.concatenate([half, -half], axis=1) for half in shocks)
        if self._widening != 1:
            scale = np.linspace(1, self._widening, self.paths, dtype=np.float32)
            shocks = (scale * shock for shock in shocks)
        return Cursor(taken, shocks, clock, np.ones(self.paths))
