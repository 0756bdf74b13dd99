"""Requests share a backend: each gets an equal share of its time, and each can be stopped."""

import functools
import itertools
import math
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, wait
from typing import Any, Generic, NamedTuple, Protocol, TypeVar

from vixbounds.errors import AbandonedError, DeadlineError, UnavailableError

T = TypeVar("T")

_POLL = 0.05  # A waiting request checks its deadline at this interval, in seconds.
_LARGEST_BUNDLE = 8  # This limits the wait when long batches follow short ones, and the results held in memory.


class Backend(Protocol):
    @property
    def capacity(self) -> int:
        """The tasks to keep in flight. Any more would queue where requests cannot take turns."""

    @property
    def task_seconds(self) -> float:
        """A task should last about this long to repay its sending, so shorter batches are bundled."""

    @property
    def workers(self) -> int:
        """The workers that could run a batch now."""

    @property
    def fault(self) -> str | None:
        """Why a request that came now could not be served, or None."""

    @property
    def restarts(self) -> int: ...

    def wait_until_warm(self) -> None: ...

    def submit(self, batch: Callable[[], T]) -> Future[T]: ...

    def close(self) -> None: ...


class Dispatcher:
    """A free worker goes to the job that has had the least time, so a short batch need not follow each long one."""

    def __init__(self, backend: Backend, max_jobs: int) -> None:
        self.backend, self.max_jobs = backend, max_jobs
        self.running = 0
        self._lock = threading.RLock()
        self._jobs: set[Job] = set()
        self._waiting: dict[Job, deque[tuple[Callable[[], Any], Future[Any]]]] = {}
        self._level = 0.0  # The last job to be served had used this many seconds.

    @property
    def jobs(self) -> int:
        return len(self._jobs)

    def admit(self, seconds: float = math.inf) -> "Job":
        with self._lock:
            if fault := self.backend.fault:
                raise UnavailableError(fault)
            if len(self._jobs) >= self.max_jobs:
                raise UnavailableError(f"the queue is full at {self.max_jobs} requests (VIXBOUNDS_MAX_QUEUE)")
            job = Job(self, seconds)
            self._jobs.add(job)
        return job

    def enqueue(self, job: "Job", batch: Callable[[], T]) -> Future[T]:
        future: Future[T] = Future()
        with self._lock:
            if job not in self._waiting:
                # A job gets no credit for time away, which would starve the others.
                job.used = max(job.used, self._level)
            self._waiting.setdefault(job, deque()).append((batch, future))
            self._dispatch()
        return future

    def release(self, job: "Job") -> None:
        with self._lock:
            self._jobs.discard(job)
            self._waiting.pop(job, None)

    def _dispatch(self) -> None:
        while self._waiting and self.running < self.backend.capacity:
            job = min(self._waiting, key=lambda each: each.used)
            self._level = max(self._level, job.used)
            batches = self._waiting.pop(job)
            batch, future = batches.popleft()
            if batches:
                self._waiting[job] = batches
            self.running += 1
            finished = functools.partial(self._finished, job, time.monotonic(), future)
            self.backend.submit(batch).add_done_callback(finished)

    def _finished(self, job: "Job", sent: float, future: Future[T], done: Future[T]) -> None:
        with self._lock:
            self.running -= 1
            job.used += time.monotonic() - sent
            self._dispatch()
        if error := UnavailableError("the service is stopping") if done.cancelled() else done.exception():
            future.set_exception(error)
        else:
            future.set_result(done.result())


class Job:
    """A job is one request's executor. Leaving its `with` block drops whatever it still has queued."""

    def __init__(self, dispatcher: Dispatcher, seconds: float) -> None:
        self._dispatcher, self._seconds = dispatcher, seconds
        self._deadline = time.monotonic() + seconds
        self._abandoned = False
        self.used = 0.0

    def __enter__(self) -> "Job":
        return self

    def __exit__(self, *_: object) -> None:
        self._dispatcher.release(self)

    def abandon(self) -> None:
        self._abandoned = True

    def check(self) -> None:
        if self._abandoned:
            raise AbandonedError("the caller disconnected")
        if time.monotonic() > self._deadline:
            raise DeadlineError(f"not finished in {self._seconds:g} s: ask for less work, or raise VIXBOUNDS_DEADLINE")

    def map(self, batches: Iterable[Callable[[], T]]) -> Iterator[T]:
        """Start at once, and run only a little ahead of the reader, so that memory stays flat."""
        backend = self._dispatcher.backend
        if not backend.task_seconds:
            return self._send(batches)
        bundler = _Bundler(backend)
        return bundler.unpack(self._send(bundler.pack(iter(batches))))

    def _send(self, tasks: Iterable[Callable[[], T]]) -> Iterator[T]:
        futures = (self._dispatcher.enqueue(self, task) for task in tasks)
        ahead = deque(itertools.islice(futures, 2 * self._dispatcher.backend.capacity + 1))
        return self._results(ahead, futures)

    def _results(self, ahead: deque[Future[T]], rest: Iterator[Future[T]]) -> Iterator[T]:
        while ahead:
            self.check()
            if wait([ahead[0]], _POLL).done:
                result = ahead.popleft().result()
                ahead.extend(itertools.islice(rest, 1))
                yield result


class _Bundle(NamedTuple, Generic[T]):
    results: list[T]
    seconds: float


class _Bundler:
    """A packer of consecutive batches of one map into one task, sized by how long the last ones took.

    A bundle is never larger than one worker's share of what has been sent, so a short map still fills every worker.
    """

    def __init__(self, backend: Backend) -> None:
        self._backend, self._batch_seconds = backend, math.inf

    def pack(self, batches: Iterator[Callable[[], T]]) -> Iterator[Callable[[], _Bundle[T]]]:
        sent = 0
        while some := list(itertools.islice(batches, self._size(sent))):
            sent += len(some)
            yield functools.partial(_run_bundle, some)

    def unpack(self, bundles: Iterator[_Bundle[T]]) -> Iterator[T]:
        for bundle in bundles:
            self._batch_seconds = max(bundle.seconds / len(bundle.results), 1e-6)
            yield from bundle.results

    def _size(self, sent: int) -> int:
        fitting = int(self._backend.task_seconds / self._batch_seconds)
        return max(min(fitting, sent // self._backend.capacity, _LARGEST_BUNDLE), 1)


def _run_bundle(batches: list[Callable[[], T]]) -> _Bundle[T]:
    started = time.thread_time()
    results = [batch() for batch in batches]
    return _Bundle(results, time.thread_time() - started)
