"""An answer as server-sent events: `progress`, and then one `result` or `error`."""

import asyncio
import logging
from collections.abc import AsyncIterator, Callable
from typing import Any

from fastapi import Request, Response
from fastapi.responses import StreamingResponse
from pydantic import BaseModel

from vixbounds.api.formats import EVENTS
from vixbounds.api.problems import CLIENT_CLOSED, Problem
from vixbounds.errors import VixboundsError
from vixbounds.runtime.computations import Listener

_UNSENT_EVENTS = 8  # progress is dropped for a client that is this far behind
_LONGEST_SILENCE = 2.0  # seconds; a proxy cuts a connection that stays silent
_HEADERS = {"Cache-Control": "no-store", "X-Accel-Buffering": "no", "Vary": "Accept"}
_logger = logging.getLogger(__name__)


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
