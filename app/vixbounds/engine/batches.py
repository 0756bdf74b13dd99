"""Work is cut into batches, so that none holds a worker for long.

A batch is a pure function that runs in a fraction of a second. A procedure is work in stages, each a list of batches
that need the stage before. A simulation is a procedure that walks paths: a short one runs whole in a worker, and a
long one stays with its request and sends out a chunk of steps at a time. The numbers are the same either way.
"""

import functools
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import Any, Generic, TypeVar

from vixbounds.engine import paths
from vixbounds.engine.dynamics import Step
from vixbounds.engine.steps import Steps

T = TypeVar("T")

Batch = Callable[[], Any]
Procedure = Generator[Sequence[Batch], list[Any], T]
"""A generator that yields the batches of a stage, is sent their results, and returns a T."""

LONGEST_WORK = 5e6
"""One batch does at most this many path steps of cost 1, which take about a tenth of a second."""
_OVERHEAD = 6000  # paths' worth of time that NumPy spends on a step however few there are


def one_batch(function: Callable[..., T], *arguments: Any) -> Procedure[T]:
    """Run a function as a stage of one batch."""
    results: list[T] = yield [functools.partial(function, *arguments)]
    return results[0]


def together(procedures: Iterable[Procedure[Any]]) -> Procedure[list[Any]]:
    """Run the procedures side by side, so that they fill the workers."""
    running = dict(enumerate(procedures))
    results: list[Any] = [None] * len(running)
    answers: dict[int, Any] = dict.fromkeys(running)
    while True:
        stages = {}
        for i, answer in answers.items():
            try:
                stages[i] = running[i].send(answer)
            except StopIteration as stop:
                results[i] = stop.value
        if not stages:
            return results
        done = iter((yield [batch for stage in stages.values() for batch in stage]))
        answers = {i: list(islice(done, len(stage))) for i, stage in stages.items()}


def run(procedure: Procedure[T], execute: Callable[[Sequence[Batch]], Iterator[Any]]) -> T:
    try:
        stage = next(procedure)
        while True:
            stage = procedure.send(list(execute(stage)))
    except StopIteration as stop:
        return stop.value


def walk_work(paths: int, steps: float, cost: float) -> float:
    return (paths + _OVERHEAD) * steps * cost


@dataclass(frozen=True)
class Simulation(Generic[T]):
    """Calling it runs every chunk on the spot."""

    chunks: Callable[[], Procedure[T]]
    work: float

    @property
    def is_long(self) -> bool:
        return self.work > LONGEST_WORK

    def __call__(self) -> T:
        return run(self.chunks(), lambda batches: (batch() for batch in batches))


def in_chunks(
    update: Callable[[T, Iterator[Step]], T], carried: T, steps: Steps, span: range, cost: float
) -> Procedure[T]:
    """Apply `update(carried, steps)` over the span, in chunks. Each but the last has a multiple of four steps."""
    stride = paths.COARSEST * max(int(LONGEST_WORK / walk_work(steps.paths, paths.COARSEST, cost)), 1)
    for first in range(0, len(span), stride):
        carried = yield from one_batch(_chunk, update, carried, steps, span[first : first + stride])
    return carried


def _chunk(update: Callable[[T, Iterator[Step]], T], carried: T, steps: Steps, span: range) -> T:
    return update(carried, steps.over(span, paths.PRECISION))
