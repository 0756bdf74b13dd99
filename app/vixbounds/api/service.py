"""A running service holds the workers and the cache, runs each request, and streams its answer.

A plan runs on a thread and its batches on the workers, so the event loop stays free. A stream is server-sent events:
`progress`, and then one `result` or `error`.
"""

import asyncio
import contextlib
import functools
import logging
from collections.abc import AsyncIterator, Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, Generic, NamedTuple, Self, TypeVar

from fastapi import Request, Response
from fastapi.responses import StreamingResponse
from pydantic import BaseModel

from vixbounds.api import uploads
from vixbounds.api.incoming import EVENTS, Intake
from vixbounds.api.problems import CLIENT_CLOSED, Problem
from vixbounds.errors import VixboundsError
from vixbounds.runtime.assembly import open_cache, open_dispatcher
from vixbounds.runtime.computations import Computation, Listener
from vixbounds.runtime.dispatch import Dispatcher, Job
from vixbounds.runtime.pool import ProcessPool
from vixbounds.runtime.settings import Settings

T = TypeVar("T")

_LARGEST_AT_ONCE = 4  # This many uploads of the largest size may be in memory.
_REQUESTS_PER_PLACE = 16  # A JSON body is small and brief, so more may be arriving than the queue has places for.
_LARGE_BODY = 2**18  # bytes, which take a few hundredths of a second to read
_UNSENT_EVENTS = 8  # progress is dropped for a client that is this far behind
_LONGEST_SILENCE = 2.0  # seconds; a proxy cuts a connection that stays silent
_HEADERS = {"Cache-Control": "no-store", "X-Accel-Buffering": "no", "Vary": "Accept"}
_logger = logging.getLogger(__name__)


class Admitted(NamedTuple, Generic[T]):
    """A request that has its place in the queue, and has passed every check."""

    job: Job
    computation: Computation[T]


class Service:
    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        # Uploads have their own bound, so that slow ones cannot keep prices out.
        self.uploads = Intake(settings.max_queue, _LARGEST_AT_ONCE * settings.max_upload_bytes)
        largest = max(settings.max_body_bytes, settings.max_calibration_bytes)
        self.requests = Intake(_REQUESTS_PER_PLACE * settings.max_queue, _REQUESTS_PER_PLACE * largest)
        with contextlib.ExitStack() as stack:
            self._cache = stack.enter_context(open_cache(settings))
            self.dispatcher = stack.enter_context(open_dispatcher(settings))
            self._planners = ThreadPoolExecutor(2 * settings.max_queue)  # for each queue: the workers' and the reader's
            self._large_bodies = stack.enter_context(ThreadPoolExecutor(1))
            self._stack = stack.pop_all()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._planners.shutdown()
        self._stack.close()

    async def admit(self, size: int, prepare: Callable[[], Computation[T]]) -> Admitted[T]:
        """Give a request its place in the queue, and then read its body of this many bytes.

        Reading holds the interpreter, so large bodies take turns on one thread, and a small one need not wait for them.
        """
        job = self.dispatcher.admit(self.settings.deadline)

        def read() -> Computation[T]:
            job.check()
            return prepare()

        try:
            threads = self._large_bodies if size > _LARGE_BODY else None
            return Admitted(job, await asyncio.get_running_loop().run_in_executor(threads, read))
        except BaseException:
            self.dispatcher.release(job)
            raise

    def compute(self, request: Request, admitted: Admitted[T], listener: Listener | None) -> asyncio.Future[T]:
        def work(job: Job) -> T:
            request.state.result = result = admitted.computation(job, self._cache, listener)
            return result

        return self._start(request, admitted.job, work)

    def read(self, request: Request, reading: Callable[[], T]) -> asyncio.Future[T]:
        return self._start(request, self._reader.admit(self.settings.deadline), lambda job: next(job.map([reading])))

    @functools.cached_property
    def _reader(self) -> Dispatcher:
        """The first file starts a process for files, as a large one would hold a worker or the GIL for seconds."""
        pool = ProcessPool(1, uploads.warm_up)
        self._stack.callback(pool.close)
        return Dispatcher(pool, self.settings.max_queue)

    def _start(self, request: Request, job: Job, work: Callable[[Job], T]) -> asyncio.Future[T]:
        """Start the work, which stops at the deadline, or if the client disconnects."""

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


def event_stream(request: Request, start: Callable[[Listener], asyncio.Future[Any]]) -> Response:
    loop = asyncio.get_running_loop()
    events: asyncio.Queue[str | None] = asyncio.Queue()

    def tell(progress: BaseModel) -> None:
        if events.qsize() < _UNSENT_EVENTS:
            loop.call_soon_threadsafe(events.put_nowait, _event("progress", progress))

    def finish(answer: asyncio.Future[Any]) -> None:
        try:
            events.put_nowait(_event("result", answer.result()))
            request.state.status = 200
        except Exception as error:
            if not isinstance(error, VixboundsError):
                _logger.exception("request %s failed", request.state.id)
            problem = Problem.of(error)
            request.state.status = problem.status
            events.put_nowait(_event("error", problem))
        events.put_nowait(None)

    start(tell).add_done_callback(finish)
    request.state.status = CLIENT_CLOSED  # what the log says if the stream ends before the work does
    return StreamingResponse(_with_comments(events), media_type=EVENTS, headers=_HEADERS)


async def _with_comments(events: asyncio.Queue[str | None]) -> AsyncIterator[str]:
    while True:
        try:
            async with asyncio.timeout(_LONGEST_SILENCE):
                event = await events.get()
        except TimeoutError:
            event = ": working\n\n"
        if event is None:
            return
        yield event


def _event(name: str, payload: BaseModel) -> str:
    data = payload.model_dump_json()
    for separator in "\x85\u2028\u2029":  # some clients split lines at these too
        data = data.replace(separator, f"\\u{ord(separator):04x}")
    return f"event: {name}\ndata: {data}\n\n"
