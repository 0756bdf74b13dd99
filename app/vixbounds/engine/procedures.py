"""Work in stages, where each stage needs the last. Solves and walks run this way so that no batch is long."""

import functools
import math
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from itertools import islice, pairwise
from typing import Any, TypeVar

T = TypeVar("T")

Batch = Callable[[], Any]
Procedure = Generator[list[Batch], list[Any], T]
"""Yields the batches of a stage, is sent their results, and returns a T."""

_BATCH_WORK = 2e6  # path steps: under a tenth of a second


def alone(function: Callable[..., T], *arguments: Any) -> Procedure[T]:
    """A stage of one batch."""
    results: list[T] = yield [functools.partial(function, *arguments)]
    return results[0]


def together(procedures: Iterable[Procedure[Any]]) -> Procedure[list[Any]]:
    """Side by side, so that they fill the workers."""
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


def run(procedure: Procedure[T], execute: Callable[[list[Batch]], Iterator[Any]]) -> T:
    try:
        stage = next(procedure)
        while True:
            stage = procedure.send(list(execute(stage)))
    except StopIteration as stop:
        result: T = stop.value
        return result


def pieces(times: Sequence[float], step_work: float) -> list[Sequence[float]]:
    """Consecutive runs of the times, each about a batch's worth of steps."""
    steps = len(times) - 1
    count = min(math.ceil(steps * step_work / _BATCH_WORK), steps)
    return [times[a : b + 1] for a, b in pairwise(steps * i // max(count, 1) for i in range(count + 1))]
