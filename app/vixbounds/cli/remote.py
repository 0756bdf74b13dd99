"""The commands can be sent to a running service."""

import contextlib
import json
import os
import re
from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, TypeVar

from pydantic import BaseModel, ValidationError

from vixbounds.errors import FieldError, InvalidRequestError, UnreadableRequestError, VixboundsError
from vixbounds.library.files import File
from vixbounds.runtime.computations import Listener
from vixbounds.schema.containers import pairs_of

if TYPE_CHECKING:
    import httpx

Result = TypeVar("Result", bound=BaseModel)


def read(
    url: str, route: str, result: type[Result], files: Sequence[File], date: str | None, columns: Mapping[str, str]
) -> Result:
    parts = [("files", (name.encode(errors="replace").decode(), content)) for name, content in files]
    fields = ({"date": date} if date else {}) | ({"columns": json.dumps(columns)} if columns else {})
    with _posted(url, route, {}, files=parts, data=fields) as reply:
        return result.model_validate_json(reply.read())


def compute(
    url: str, route: str, request: object, result: type[Result], progress: type[BaseModel], listener: Listener | None
) -> Result:
    headers = {"Content-Type": "application/json", "Accept": "text/event-stream"}
    with _posted(url, route, headers, content=_encoded(request)) as reply:
        event = ""
        for name, _, value in (line.partition(": ") for line in reply.iter_lines()):
            if name == "event":
                event = value
            elif name == "data" and event == "result":
                return result.model_validate_json(value)
            elif name == "data" and event == "error":
                raise _error(value, "the service sent an unreadable error")
            elif name == "data" and event == "progress" and listener:
                listener(progress.model_validate_json(value))
    raise VixboundsError("the service ended its answer without a result")


@contextlib.contextmanager
def _posted(url: str, route: str, headers: Mapping[str, str], **body: Any) -> Iterator["httpx.Response"]:
    import httpx

    root = re.sub(
        r"(?<![:/])/(price|quotes|book|calibrate|risk)$", "", (url if "://" in url else f"http://{url}").rstrip("/")
    )
    where = re.sub(r"://.*@", "://", f"{root}/{route}")  # without a password
    sent = httpx.Headers(headers, "utf-8")
    if key := os.environ.get("VIXBOUNDS_API_KEY"):
        sent["Authorization"] = f"Bearer {key.strip()}"
    try:
        with httpx.stream(
            "POST", f"{root}/{route}", headers=sent, timeout=httpx.Timeout(None, connect=5), **body
        ) as reply:
            if reply.status_code != 200:
                raise _error(reply.read().decode(errors="replace"), f"{where} answered {reply.status_code}")
            yield reply
    except (httpx.InvalidURL, httpx.LocalProtocolError):  # their messages may quote a password or the key
        raise VixboundsError(f"cannot send to {where}: check the address, and VIXBOUNDS_API_KEY") from None
    except httpx.HTTPError as error:
        raise VixboundsError(f"no answer from {where}: {error}; is the service running?") from None
    except ValidationError:
        raise VixboundsError(f"cannot read the answer from {where}: is it the same release of vixbounds?") from None


def _encoded(value: object) -> str:
    """The JSON keeps a repeated key, so that the service refuses what this machine would."""
    if isinstance(value, BaseModel):
        return value.model_dump_json()
    if isinstance(value, Mapping):
        return "{" + ",".join(f"{json.dumps(key)}:{_encoded(item)}" for key, item in pairs_of(value)) + "}"
    if isinstance(value, list | tuple):
        return "[" + ",".join(map(_encoded, value)) + "]"
    return json.dumps(value, default=str)


def _error(text: str, fallback: str) -> VixboundsError:
    try:
        problem = json.loads(text)
        status, detail, faults = problem["status"], problem["detail"], problem["errors"]
    except (ValueError, KeyError, TypeError):
        return VixboundsError(fallback)
    if status == 422:
        return InvalidRequestError(FieldError(fault["field"], fault["message"]) for fault in faults)
    if status == 401:
        return VixboundsError("the service needs its API key: set VIXBOUNDS_API_KEY to it")
    return UnreadableRequestError(detail) if status in (400, 413) else VixboundsError(detail)
