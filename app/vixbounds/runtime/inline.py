"""Executors for one request that has this process to itself."""

import itertools
import time
from collections.abc import Callable, Iterable, Iterator
from typing import Self, TypeVar

import numpy as np

from vixbounds.runtime.blas import on_one_thread
from vixbounds.runtime.dispatch import Dispatcher, Job
from vixbounds.runtime.pool import KEPT_BYTES, ProcessPool

T = TypeVar("T")

# This is in CPU seconds. A worker takes about twice as long to start, so a shorter job would never use it.
_SMALL_JOB = 0.3


class Inline:
    """An executor that runs each batch in the calling thread."""

    def map(self, batches: Iterable[Callable[[], T]]) -> Iterator[T]:
        return (on_one_thread(batch) for batch in batches)

    def check(self) -> None:
        """Ctrl-C is the way to stop."""


class OnDemand(Inline):
    """An executor that runs inline until the job proves large, and then beside a new worker for each further core."""

    def __init__(self, cores: int) -> None:
        self._cores, self._spent = cores, 0.0
        self._dispatcher: Dispatcher | None = None
        self._job: Job | None = None

    def __enter__(self) -> Self:
        np.empty(KEPT_BYTES, np.uint8)  # glibc raises its thresholds to a freed block's size. Workers set their own.
        return self

    def __exit__(self, *_: object) -> None:
        if self._dispatcher and self._job:
            self._dispatcher.release(self._job)
            self._dispatcher.backend.close()

    def map(self, batches: Iterable[Callable[[], T]]) -> Iterator[T]:
        return self._job.map(batches) if self._job else self._inline_at_first(iter(batches))

    def _inline_at_first(self, batches: Iterator[Callable[[], T]]) -> Iterator[T]:
        for batch in batches:
            if self._job is None and self._cores > 1 and self._spent > _SMALL_JOB:
                self._dispatcher = Dispatcher(ProcessPool(self._cores, including_this_process=True), 1)
                self._job = self._dispatcher.admit()
            if self._job:
                yield from self._job.map(itertools.chain([batch], batches))
                return
            started = time.thread_time()
            result = on_one_thread(batch)
            self._spent += time.thread_time() - started
            yield result
