"""A pool of worker processes that survives the death of any of them.

The standard library's pool cannot tell which batch killed a worker, and fails them all. Here one thread, a lane,
owns each process, so only the batch that it was running is retried, and only that batch can be blamed.
"""

import contextlib
import logging
import os
import pickle
import queue
import subprocess
import sys
import threading
from collections.abc import Callable
from concurrent.futures import Future
from typing import IO, Any, NamedTuple, TypeVar

import cloudpickle

from vixbounds.errors import UnavailableError, WorkerLostError
from vixbounds.runtime.blas import on_one_thread

T = TypeVar("T")

# Unless it keeps this much, glibc hands each block's arrays back to the kernel, and faults them in again.
KEPT_BYTES = 2**24
_PIPE_BYTES = 2**20
_ATTEMPTS = 3
_LONGEST_START = 120.0  # After this many seconds, a starting worker counts as hung.
_LONG_JOB = 3.0  # After this many seconds, a worker is worth starting in place of this process.
_CANNOT_START = "no worker process will start"
_ENVIRONMENT = {
    **dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"),
    "MALLOC_MMAP_THRESHOLD_": str(KEPT_BYTES),
    "MALLOC_TRIM_THRESHOLD_": str(2 * KEPT_BYTES),
}
_logger = logging.getLogger(__name__)


class _Submission(NamedTuple):
    batch: Callable[[], Any]
    future: Future[Any]
    deaths: int = 0


def _widen(pipe: IO[bytes]) -> None:
    """Large arrays pass in two thirds of the time. The system may refuse, which costs only that."""
    if sys.platform == "linux":
        import fcntl

        with contextlib.suppress(OSError):
            fcntl.fcntl(pipe, fcntl.F_SETPIPE_SZ, _PIPE_BYTES)


class _Worker:
    """A worker is a fresh interpreter, never a fork. In a session of its own, Ctrl-C leaves it to its parent."""

    def __init__(self) -> None:
        self.process = subprocess.Popen(
            [sys.executable, "-P", "-m", "vixbounds.runtime.worker"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | _ENVIRONMENT | {"PYTHONPATH": os.pathsep.join(map(str, sys.path))},
            start_new_session=True,
        )
        self.warm = False
        for pipe in filter(None, (self.process.stdin, self.process.stdout)):
            _widen(pipe)

    @property
    def alive(self) -> bool:
        return self.process.poll() is None

    def warm_up(self, batch: Callable[[], object]) -> None:
        watchdog = threading.Timer(_LONGEST_START, self.process.kill)
        watchdog.daemon = True
        watchdog.start()
        try:
            self.run(batch)
        finally:
            watchdog.cancel()
        self.warm = True

    def run(self, batch: Callable[[], T]) -> T:
        assert self.process.stdin
        assert self.process.stdout
        message = cloudpickle.dumps(batch)  # Unlike pickle, it can send a lambda or a notebook's class.
        try:
            pickle.dump(message, self.process.stdin, pickle.HIGHEST_PROTOCOL)
            self.process.stdin.flush()
            reply = pickle.load(self.process.stdout)
        except (OSError, EOFError, pickle.UnpicklingError) as error:
            raise WorkerLostError("the worker exited") from error
        result: T
        result, failure = pickle.loads(reply)
        if failure is not None:
            raise failure
        return result

    def stop(self) -> None:
        with contextlib.suppress(OSError), self.process:
            self.process.kill()


def _load_pricing() -> None:
    import vixbounds.pricing.price  # noqa: F401


class ProcessPool:
    """Worker processes, each of which runs `warm_up` before it takes a batch.

    `including_this_process` adds a thread here, which works until every worker is up, and runs any batch that fails
    on one. So a caller's function need not be one that can be sent to them. The thread then stands aside, since
    its arithmetic would keep the interpreter from feeding the workers.
    """

    task_seconds = 0.0  # A pipe costs too little for bundles to pay.

    def __init__(
        self, size: int, warm_up: Callable[[], object] = _load_pricing, including_this_process: bool = False
    ) -> None:
        self.capacity, self.restarts = size, 0
        self._warm_up, self._runs_here, self._warned = warm_up, including_this_process, False
        # A SimpleQueue's timed get could block for ever, when another reader takes the item at the deadline.
        self._submissions: queue.Queue[_Submission | None] = queue.Queue()
        self._workers: dict[int, _Worker] = {}
        self._closed, self._changed, self._here = threading.Event(), threading.Condition(), threading.Lock()
        self._untried = set(range(including_this_process, size))
        self._failing: set[int] = set()
        self._lanes = [threading.Thread(target=self._tend, args=(i,), daemon=True) for i in range(size)]
        if including_this_process:
            self._lanes.append(threading.Thread(target=self._work_here, daemon=True))
        for lane in self._lanes:
            lane.start()

    @property
    def workers(self) -> int:
        return sum(worker.warm and worker.alive for worker in list(self._workers.values()))

    @property
    def fault(self) -> str | None:
        """A request may wait for workers that are restarting, but not for ones that cannot start."""
        return _CANNOT_START if len(self._failing) == self.capacity and not self._runs_here else None

    def wait_until_warm(self) -> None:
        with self._changed:
            self._changed.wait_for(lambda: not self._untried)

    def submit(self, batch: Callable[[], T]) -> Future[T]:
        submission = _Submission(batch, Future())
        self._submissions.put(submission)
        return submission.future

    def close(self) -> None:
        self._closed.set()
        for worker in list(self._workers.values()):
            worker.process.kill()
        for _ in self._lanes:
            self._submissions.put(None)  # This wakes a lane.
        for lane in self._lanes:
            lane.join()

    def _tend(self, lane: int) -> None:
        """Keep one worker alive and busy."""
        if self._runs_here and lane == 0:
            self._closed.wait(_LONG_JOB)
        while not self._closed.is_set():
            worker = self._start(lane)
            if worker is None:
                self._closed.wait(0.5)
                continue
            while worker.alive and not self._closed.is_set():
                with contextlib.suppress(queue.Empty):
                    if submission := self._submissions.get(timeout=0.1):
                        self._run(worker, submission)
            worker.stop()
            if not self._closed.is_set():
                with self._changed:
                    self.restarts += 1
                _logger.warning("a worker exited with status %s; starting another", worker.process.returncode)

    def _start(self, lane: int) -> _Worker | None:
        worker = None
        try:
            worker = self._workers[lane] = _Worker()
            if not self._closed.is_set():
                worker.warm_up(self._warm_up)
            self._failing.discard(lane)
        except Exception as error:
            if lane not in self._failing and not self._closed.is_set():
                _logger.warning("a worker did not start: %r", error)
            self._failing.add(lane)
        with self._changed:
            self._untried.discard(lane)
            self._changed.notify_all()
        while self.fault and not self._submissions.empty():
            with contextlib.suppress(queue.Empty):
                if submission := self._submissions.get_nowait():
                    submission.future.set_exception(UnavailableError(_CANNOT_START))
        if worker and not worker.warm:
            worker.stop()
        return worker if worker and worker.warm else None

    def _run(self, worker: _Worker, submission: _Submission) -> None:
        try:
            submission.future.set_result(worker.run(submission.batch))
        except WorkerLostError:
            worker.stop()
            if submission.deaths + 1 < _ATTEMPTS:
                self._submissions.put(submission._replace(deaths=submission.deaths + 1))
            else:
                error = WorkerLostError(f"one batch of this request killed {_ATTEMPTS} workers in a row")
                submission.future.set_exception(error)
        except Exception as error:
            if not self._runs_here:
                submission.future.set_exception(error)
            elif self._run_here(submission) and not self._warned:
                self._warned = True
                _logger.warning("vixbounds is using one core, because workers cannot run this request: %r", error)

    def _work_here(self) -> None:
        while not self._closed.is_set():
            if self.workers == self.capacity:
                self._closed.wait(0.1)
            elif submission := self._submissions.get():
                self._run_here(submission)

    def _run_here(self, submission: _Submission) -> bool:
        """Return whether it succeeded. One runs at a time, as a caller's function may not be safe in threads."""
        try:
            with self._here:
                result = on_one_thread(submission.batch)
        except BaseException as error:  # Even SystemExit belongs to the caller, who would otherwise wait for ever.
            submission.future.set_exception(error)
            return False
        submission.future.set_result(result)
        return True
