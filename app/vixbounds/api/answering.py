"""`POST /price`. The plan runs on a thread and its batches on the workers, so the event loop stays free."""

import asyncio
import logging
from collections.abc import AsyncIterator, Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

from fastapi import Request, Response
from fastapi.responses import StreamingResponse
from pydantic import BaseModel

from vixbounds.api import incoming
from vixbounds.api.problems import Problem
from vixbounds.errors import VixboundsError
from vixbounds.pricing.decoding import read_request
from vixbounds.pricing.price import price_resolved
from vixbounds.pricing.resolving import ResolvedRequest, resolve
from vixbounds.pricing.result import PriceResult, Progress
from vixbounds.runtime.assembly import Runtime
from vixbounds.runtime.settings import Settings

_UNSENT_EVENTS = 8  # progress is dropped for a client that is this far behind
_logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Pricer:
    settings: Settings
    runtime: Runtime
    planners: ThreadPoolExecutor

    async def answer(self, request: Request) -> Response:
        if self.settings.api_key:
            incoming.require_key(request, self.settings.api_key.get_secret_value())
        charset = incoming.json_charset(request)
        body = await incoming.read_body(request, self.settings.max_body_bytes)
        resolved = await asyncio.to_thread(lambda: resolve(read_request(body, charset), self.settings.limits))
        wanted = incoming.wanted_format(request)
        if wanted == incoming.EVENTS:
            return self._stream(request, resolved)
        result = await self._start(request, resolved)
        if wanted == incoming.CSV:
            return Response(result.to_csv(), media_type=incoming.CSV)
        return Response(result.model_dump_json(), media_type=incoming.JSON)

    def _start(
        self, request: Request, resolved: ResolvedRequest, listener: Callable[[Progress], None] | None = None
    ) -> asyncio.Future[PriceResult]:
        """Admits the request or raises. The work stops if the client disconnects."""
        job = self.runtime.dispatcher.admit(self.settings.deadline)

        def work() -> PriceResult:
            with job:
                request.state.result = result = price_resolved(resolved, job, self.runtime.cache, listener)
            return result

        async def abandon_on_disconnect() -> None:
            while (await request.receive())["type"] != "http.disconnect":
                pass
            job.abandon()

        watcher = asyncio.create_task(abandon_on_disconnect())
        answer = asyncio.wrap_future(self.planners.submit(work))
        answer.add_done_callback(lambda _: watcher.cancel())
        return answer

    def _stream(self, request: Request, resolved: ResolvedRequest) -> Response:
        loop = asyncio.get_running_loop()
        events: asyncio.Queue[str | None] = asyncio.Queue()

        def tell(progress: Progress) -> None:
            if events.qsize() < _UNSENT_EVENTS:
                loop.call_soon_threadsafe(events.put_nowait, _event("progress", progress))

        def finish(answer: asyncio.Future[PriceResult]) -> None:
            try:
                events.put_nowait(_event("result", answer.result()))
            except Exception as error:
                if not isinstance(error, VixboundsError):
                    _logger.exception("request %s failed", request.state.id)
                problem = Problem.of(error)
                request.state.status = problem.status
                events.put_nowait(_event("error", problem))
            events.put_nowait(None)

        async def send() -> AsyncIterator[str]:
            while event := await events.get():
                yield event

        self._start(request, resolved, tell).add_done_callback(finish)
        headers = {"Cache-Control": "no-store", "X-Accel-Buffering": "no"}
        return StreamingResponse(send(), media_type=incoming.EVENTS, headers=headers)


def _event(name: str, payload: BaseModel) -> str:
    # Some clients split lines at these characters too.
    data = payload.model_dump_json().translate({code: f"\\u{code:04x}" for code in (0x85, 0x2028, 0x2029)})
    return f"event: {name}\ndata: {data}\n\n"
