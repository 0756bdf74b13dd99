"""Batches can run on a Dask distributed cluster. Dask reruns the batches of a lost worker itself.

A worker whose source differs would give other numbers, so it is refused even if its version is the same.
"""

import asyncio
import contextlib
import functools
import hashlib
import json
import logging
import socket
import threading
import time
from collections.abc import Callable, Mapping
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor, wait
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from distributed import Client, KilledWorker
from distributed.comm.addressing import get_address_host_port
from tornado.platform.asyncio import BaseAsyncIOLoop

from vixbounds.errors import UnavailableError, WorkerLostError
from vixbounds.runtime.blas import on_one_thread
from vixbounds.runtime.computations import warm_up
from vixbounds.version import __version__


def _source_hash() -> str:
    """Files are read as text, so that line endings do not count."""
    package = Path(__file__).parents[1]
    modules = (path for path in package.rglob("*.py") if (path.parent / "__init__.py").exists())  # not the examples
    sources = {path.relative_to(package).as_posix(): path.read_text("utf-8") for path in modules}
    return hashlib.sha256(json.dumps(sources, sort_keys=True).encode()).hexdigest()[:12]


INSTALLED = f"vixbounds {__version__} (source {_source_hash()})"
"""The release and its source, taken on import, so that a worker from before an upgrade answers for its old code."""


class AcceptedWorkers(NamedTuple):
    threads: Mapping[str, int]
    """The number of threads at the address of each worker that may price."""
    fault: str | None = None
    """Why there is no such worker, if so."""


class WorkerVersions:
    """What the scheduler and each worker have installed. A worker is asked once."""

    def __init__(self, client: Client) -> None:
        self._client = client
        self._scheduler: str | None = None
        self._installed: dict[str, str] = {}

    async def poll(self) -> AcceptedWorkers:
        assert self._client.scheduler
        threads: dict[str, int] = await self._client.scheduler.ncores_running()  # One that is short of memory pauses.
        if self._scheduler != INSTALLED:
            self._scheduler = await self._client.run_on_scheduler(_question())
        if self._scheduler != INSTALLED:  # The scheduler unpickles every batch.
            return AcceptedWorkers({}, _refusal("the cluster's scheduler", self._scheduler))
        self._installed = {address: has for address, has in self._installed.items() if address in threads}
        if new := [address for address in threads if address not in self._installed]:
            answers = await self._client.run(_question(), workers=new, on_error="ignore")
            self._installed |= answers
            for address, has in answers.items():
                if has != INSTALLED:
                    _logger.warning("%s", _refusal(f"worker {address}", has))
        if accepted := {address: threads[address] for address, has in self._installed.items() if has == INSTALLED}:
            return AcceptedWorkers(accepted)
        refusals = (_refusal(f"worker {address}", has) for address, has in self._installed.items())
        return AcceptedWorkers({}, next(refusals, "the cluster has no worker that is running"))


def _question() -> Callable[[], str]:
    """A nested function travels by value, so it runs where vixbounds is missing."""

    def installed() -> str:
        try:
            import vixbounds
        except ImportError:
            return "no vixbounds"
        try:
            from vixbounds.runtime import cluster

            return cluster.INSTALLED
        except (ImportError, AttributeError):  # An earlier release is installed.
            return f"vixbounds {getattr(vixbounds, '__version__', 'of an unknown release')}"

    return installed


def _refusal(who: str, has: str | None) -> str:
    return f"{who} has {has} and is refused: install {INSTALLED} there"


T = TypeVar("T")

_POLL = 0.5  # seconds
# A connection has this many seconds to open. The scheduler's kernel accepts it however busy the scheduler is.
_REACH = 3
_PATIENCE = 60  # After this many seconds of silence on an open connection, the scheduler counts as lost.
_LOST = AcceptedWorkers({}, "the cluster's scheduler cannot be reached")
_logger = logging.getLogger(__name__)


def dask_setup(_: object) -> None:
    """Dask calls this on a worker that starts with `--preload vixbounds.runtime.cluster`."""
    warm_up()


class _Sent(NamedTuple):
    remote: Future[Any]
    workers: Mapping[str, int]
    """Only these workers may run it."""


class Cluster:
    restarts = 0  # Dask's nannies restart workers, out of this process's sight.
    task_seconds = 0.25  # This is as long as the longest batch, so that no other request waits longer for a bundle.

    def __init__(self, address: str) -> None:
        self._address, self._accepted = address, _LOST
        self._client: Client | None = None
        self._unanswered: dict[Future[Any], _Sent] = {}
        self._closed, self._tried = threading.Event(), threading.Event()
        # One thread sends and settles every batch, so none can slip between a lost worker and its clean-up.
        self._sender = ThreadPoolExecutor(1)
        self._watcher = threading.Thread(target=self._stay_connected, daemon=True)
        self._watcher.start()

    @property
    def workers(self) -> int:
        return sum(self._accepted.threads.values())

    @property
    def capacity(self) -> int:
        """Two tasks for each worker thread, so that one travels while the other runs."""
        return max(2 * self.workers, 1)

    @property
    def fault(self) -> str | None:
        return self._accepted.fault

    def wait_until_warm(self) -> None:
        self._tried.wait()

    def submit(self, batch: Callable[[], T]) -> Future[T]:
        answer: Future[T] = Future()
        self._later(self._send, batch, answer)
        return answer

    def close(self) -> None:
        self._closed.set()
        self._watcher.join(_REACH)
        self._sender.shutdown()

    def _later(self, action: Callable[..., None], *arguments: object) -> None:
        with contextlib.suppress(RuntimeError):  # The sender refuses work once it is closed.
            self._sender.submit(action, *arguments)

    def _send(self, batch: Callable[[], T], answer: Future[T]) -> None:
        client, accepted = self._client, self._accepted
        try:
            if client is None or accepted.fault:
                raise ConnectionError
            remote = client.get_executor(pure=False, workers=list(accepted.threads)).submit(on_one_thread, batch)
        except Exception:  # Dask has no one class for a closed client.
            answer.set_exception(UnavailableError(accepted.fault or _LOST.fault))
        else:
            self._unanswered[answer] = _Sent(remote, accepted.threads)
            remote.add_done_callback(functools.partial(self._later, self._settle, answer))

    def _settle(self, answer: Future[T], remote: Future[T]) -> None:
        if self._unanswered.pop(answer, None) is None:
            return
        try:
            answer.set_result(remote.result())
        except KilledWorker:
            answer.set_exception(WorkerLostError("one batch of this request kept killing workers"))
        except (OSError, CancelledError):
            answer.set_exception(UnavailableError(_LOST.fault))
        except Exception as error:
            answer.set_exception(error)

    def _fail_stranded(self) -> None:
        """Dask would hold a batch whose workers have all gone until the request's deadline."""
        accepted = self._accepted
        for answer, sent in list(self._unanswered.items()):
            if accepted.threads.keys().isdisjoint(sent.workers):
                del self._unanswered[answer]
                answer.set_exception(UnavailableError(accepted.fault or "the workers that had this request have left"))
                sent.remote.cancel()

    def _adopt(self, accepted: AcceptedWorkers) -> None:
        if accepted.fault and (accepted.fault != self._accepted.fault or not self._tried.is_set()):
            _logger.warning("%s", accepted.fault)
        self._accepted = accepted
        self._later(self._fail_stranded)
        self._tried.set()

    def _stay_connected(self) -> None:
        while not self._closed.is_set():
            try:
                socket.create_connection(get_address_host_port(self._address), _REACH).close()
                self._client = client = Client(self._address, timeout=_PATIENCE, set_as_default=False)
                self._watch(client)
            except Exception as error:  # Dask has no one class for a failed connection.
                self._adopt(AcceptedWorkers({}, f"{_LOST.fault} ({type(error).__name__})"))
            if self._client:
                with contextlib.suppress(Exception):
                    self._client.close(timeout=1)
                self._client = None
            self._closed.wait(_POLL)

    def _watch(self, client: Client) -> None:
        """Poll the workers until the connection breaks. A busy scheduler is slow to answer, but it is not dead."""
        versions = WorkerVersions(client)
        while not self._closed.is_set():
            assert isinstance(client.loop, BaseAsyncIOLoop)
            poll = asyncio.run_coroutine_threadsafe(versions.poll(), client.loop.asyncio_loop)
            deadline = time.monotonic() + _PATIENCE
            while not wait([poll], _POLL).done:
                if client.status != "running" or self._closed.is_set() or time.monotonic() > deadline:
                    poll.cancel()
                    raise ConnectionError
            self._adopt(poll.result())
            self._closed.wait(_POLL)
