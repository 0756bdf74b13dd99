"""What a running service holds, and how it runs a request.

A plan runs on a thread and its batches on the workers, so the event loop stays free.
"""

import asyncio
import contextlib
import functools
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Self, TypeVar

from fastapi import Request

from vixbounds.api import uploads
from vixbounds.runtime.assembly import open_cache, open_dispatcher
from vixbounds.runtime.computations import Computation, Listener
from vixbounds.runtime.dispatch import Dispatcher, Job
from vixbounds.runtime.pool import ProcessPool
from vixbounds.runtime.settings import Settings

T = TypeVar("T")


class Service:
    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        with contextlib.ExitStack() as stack:
            self._cache = stack.enter_context(open_cache(settings))
            self.dispatcher = stack.enter_context(open_dispatcher(settings))
            self._planners = ThreadPoolExecutor(2 * settings.max_queue)  # for each queue: the workers' and the reader's
            self._stack = stack.pop_all()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._planners.shutdown()
        self._stack.close()

    def compute(self, request: Request, computation: Computation[T], listener: Listener | None) -> asyncio.Future[T]:
        def work(job: Job) -> T:
            request.state.result = result = computation(job, self._cache, listener)
            return result

        return self._start(request, self.dispatcher, work)

    def read(self, request: Request, reading: Callable[[], T]) -> asyncio.Future[T]:
        return self._start(request, self._reader, lambda job: next(job.map([reading])))

    @functools.cached_property
    def _reader(self) -> Dispatcher:
        """A process for files, started by the first. A large one would hold a worker, or the GIL, for seconds."""
        pool = ProcessPool(1, uploads.warm_up)
        self._stack.callback(pool.close)
        return Dispatcher(pool, self.settings.max_queue)

    def _start(self, request: Request, dispatcher: Dispatcher, work: Callable[[Job], T]) -> asyncio.Future[T]:
        """Admits the request or raises. The work stops at the deadline, or if the client disconnects."""
        job = dispatcher.admit(self.settings.deadline)

        def plan() -> T:
            with job:
                return work(job)

        async def abandon_on_disconnect() -> None:
            while (await request.receive())["type"] != "http.disconnect":
                pass
            job.abandon()

        watcher = asyncio.create_task(abandon_on_disconnect())
        answer = asyncio.wrap_future(self._planners.submit(plan))
        answer.add_done_callback(lambda _: watcher.cancel())
        return answer
