"""A pool of worker processes that survives the death of any of them.

The standard library's pool cannot tell which batch killed a worker, and fails them all. Here one thread owns
each process, so only the batch that it was running is retried, and only that batch can be blamed.
"""

import contextlib
import logging
import math
import os
import pickle
import queue
import subprocess
import sys
import threading
from collections.abc import Callable
from concurrent.futures import Future
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from vixbounds.errors import UnavailableError, WorkerLostError

T = TypeVar("T")

_ATTEMPTS = 3
_ENVIRONMENT = {
    **dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"),
    # glibc would otherwise hand each block's arrays back to the kernel, and fault them in again.
    "MALLOC_MMAP_THRESHOLD_": str(2**24),
    "MALLOC_TRIM_THRESHOLD_": str(2**25),
}
_logger = logging.getLogger(__name__)


def usable_cores(cgroups: Path = Path("/sys/fs/cgroup")) -> int:
    """The lesser of this process's affinity and its container's CPU quota."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    for names in (["cpu.max"], ["cpu/cpu.cfs_quota_us", "cpu/cpu.cfs_period_us"]):  # cgroup v2, then v1
        try:
            quota, period = (int(word) for name in names for word in (cgroups / name).read_text().split())
        except (OSError, ValueError):  # no such file, or a quota of "max"
            continue
        if quota > 0:
            return min(cores, math.ceil(quota / period))
    return cores


class _Submission(NamedTuple):
    batch: Callable[[], Any]
    future: Future[Any]
    deaths: int = 0


class _Worker:
    """A fresh interpreter, never a fork. In a session of its own, Ctrl-C leaves it to its parent."""

    def __init__(self) -> None:
        self.process = subprocess.Popen(
            [sys.executable, "-P", "-m", "vixbounds.runtime.worker"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | _ENVIRONMENT,
            start_new_session=True,
        )
        self.warm = False

    @property
    def alive(self) -> bool:
        return self.process.poll() is None

    def exchange(self, message: bytes | None) -> tuple[Any, Exception | None]:
        assert self.process.stdin
        assert self.process.stdout
        try:
            if message is not None:
                pickle.dump(message, self.process.stdin, pickle.HIGHEST_PROTOCOL)
                self.process.stdin.flush()
            outcome: tuple[Any, Exception | None] = pickle.load(self.process.stdout)
        except (OSError, EOFError, pickle.UnpicklingError) as error:
            raise WorkerLostError from error
        return outcome

    def stop(self) -> None:
        with contextlib.suppress(OSError), self.process:
            self.process.kill()


class ProcessPool:
    def __init__(self, size: int | None = None) -> None:
        self.capacity = size or usable_cores()
        self.restarts = 0
        # Not SimpleQueue: its timed get can block for ever when another reader takes the item at the deadline.
        self._submissions: queue.Queue[_Submission] = queue.Queue()
        self._workers: dict[int, _Worker] = {}
        self._closed = threading.Event()
        self._changed = threading.Condition()
        self._tried: set[int] = set()
        self._failing: set[int] = set()
        self._lanes = [threading.Thread(target=self._tend, args=(i,), daemon=True) for i in range(self.capacity)]
        for lane in self._lanes:
            lane.start()

    @property
    def workers(self) -> int:
        return sum(worker.warm and worker.alive for worker in list(self._workers.values()))

    @property
    def accepting(self) -> bool:
        """A request may wait for workers that are restarting, but not for ones that cannot start."""
        return len(self._failing) < self.capacity

    def wait_until_warm(self) -> None:
        with self._changed:
            self._changed.wait_for(lambda: len(self._tried) == self.capacity)

    def submit(self, batch: Callable[[], T]) -> Future[T]:
        submission = _Submission(batch, Future())
        self._submissions.put(submission)
        return submission.future

    def close(self) -> None:
        self._closed.set()
        for worker in list(self._workers.values()):
            worker.process.kill()
        for lane in self._lanes:
            lane.join()

    def _tend(self, lane: int) -> None:
        """Keep one worker alive and busy."""
        while not self._closed.is_set():
            worker = self._start(lane)
            if worker is None:
                self._closed.wait(0.5)
                continue
            while worker.alive and not self._closed.is_set():
                with contextlib.suppress(queue.Empty):
                    self._run(worker, self._submissions.get(timeout=0.1))
            worker.stop()
            if not self._closed.is_set():
                with self._changed:
                    self.restarts += 1
                _logger.warning("a worker exited with status %s; starting another", worker.process.returncode)

    def _start(self, lane: int) -> _Worker | None:
        worker = None
        try:
            worker = self._workers[lane] = _Worker()
            worker.exchange(None)
            worker.warm = True
            self._failing.discard(lane)
        except (OSError, WorkerLostError):
            if worker:
                worker.stop()
            self._failing.add(lane)
        with self._changed:
            self._tried.add(lane)
            self._changed.notify_all()
        while not self.accepting and not self._submissions.empty():
            with contextlib.suppress(queue.Empty):
                self._submissions.get_nowait().future.set_exception(UnavailableError("no worker process will start"))
        return worker if worker and worker.warm else None

    def _run(self, worker: _Worker, submission: _Submission) -> None:
        try:
            result, error = worker.exchange(pickle.dumps(submission.batch, pickle.HIGHEST_PROTOCOL))
        except WorkerLostError:
            worker.stop()
            if submission.deaths + 1 < _ATTEMPTS:
                self._submissions.put(submission._replace(deaths=submission.deaths + 1))
                return
            result, error = (None, WorkerLostError(f"one batch of this request killed {_ATTEMPTS} workers in a row"))
        except Exception as unsendable:
            result, error = None, unsendable
        if error is None:
            submission.future.set_result(result)
        else:
            submission.future.set_exception(error)
