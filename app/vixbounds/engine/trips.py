"""Simulations that can be cut along time, so that none holds a worker for long.

A simulation is a procedure, whose stages are its legs. A short one runs whole in a worker; a long one stays with
its request and sends out a leg at a time. The numbers are the same either way.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Generic, TypeVar

from vixbounds.engine import paths
from vixbounds.engine.dynamics import Step
from vixbounds.engine.procedures import Procedure, alone, run
from vixbounds.engine.steps import Steps

T = TypeVar("T")

LONGEST_WORK = 5e6
"""Of one batch, in path steps of cost 1: about a tenth of a second."""
_OVERHEAD = 6000  # paths' worth of time that NumPy spends on a step however few there are


def walk_work(paths: int, steps: float, cost: float) -> float:
    return (paths + _OVERHEAD) * steps * cost


@dataclass(frozen=True)
class Trip(Generic[T]):
    """Calling it runs every leg on the spot."""

    legs: Callable[[], Procedure[T]]
    work: float

    @property
    def is_long(self) -> bool:
        return self.work > LONGEST_WORK

    def __call__(self) -> T:
        return run(self.legs(), lambda batches: (batch() for batch in batches))


def follow(
    update: Callable[[T, Iterator[Step]], T], carried: T, steps: Steps, span: range, cost: float
) -> Procedure[T]:
    """`update(carried, the steps of the span)`, in legs. Each but the last has a multiple of four steps."""
    stride = paths.COARSEST * max(int(LONGEST_WORK / walk_work(steps.paths, paths.COARSEST, cost)), 1)
    for first in range(0, len(span), stride):
        carried = yield from alone(_leg, update, carried, steps, span[first : first + stride])
    return carried


def _leg(update: Callable[[T, Iterator[Step]], T], carried: T, steps: Steps, span: range) -> T:
    return update(carried, steps.over(span, paths.PRECISION))
