"""A request's headers and body are read within bounds, and with care for what clients really send."""

import asyncio
import contextlib
import hmac
from collections.abc import AsyncGenerator, AsyncIterator, Iterator, Mapping, Sequence
from email.message import Message
from typing import NamedTuple, cast

from fastapi import HTTPException, Request
from python_multipart.exceptions import FormParserError
from starlette.formparsers import MultiPartException, MultiPartParser
from starlette.requests import ClientDisconnect

from vixbounds.errors import AbandonedError, InvalidRequestError, UnavailableError, UnreadableRequestError
from vixbounds.library.files import File
from vixbounds.readers.columns import named_columns
from vixbounds.schema import read_json, shown

_FILE_PARTS = ("files", "files[]", "file")
_LONGEST_COLUMNS = 20_000

JSON, CSV, EVENTS, FORM = "application/json", "text/csv", "text/event-stream", "multipart/form-data"


class BodyLimit(NamedTuple):
    """A body may have this many bytes, and a larger one gets the advice."""

    size: int
    advice: str


class Upload(NamedTuple):
    files: list[File]
    date: str | None
    columns: object


class Intake:
    """Bounds the bodies that the service holds, in number and in bytes, from before the first byte is read.

    The queue cannot, since a request joins it only once its body has arrived. Only the event loop uses this.
    """

    def __init__(self, most_bodies: int, most_bytes: int, longest_silence: float = 30) -> None:
        self._most_bodies, self._most_bytes, self._longest_silence = most_bodies, most_bytes, longest_silence
        self._held: dict[int, int] = {}

    @contextlib.asynccontextmanager
    async def body(self, request: Request, limit: BodyLimit) -> AsyncIterator[AsyncGenerator[bytes]]:
        """Give the body's chunks. They count against the bounds until the block ends."""
        if int(request.headers.get("content-length", 0)) > limit.size:
            raise _too_large(limit)
        if len(self._held) >= self._most_bodies:
            raise UnavailableError(f"{self._most_bodies} requests are being received or read (VIXBOUNDS_MAX_QUEUE)")
        self._held[id(request)] = 0
        try:
            async with contextlib.aclosing(self._chunks(request, limit)) as chunks:
                yield chunks
        finally:
            del self._held[id(request)]

    async def _chunks(self, request: Request, limit: BodyLimit) -> AsyncGenerator[bytes]:
        stream = request.stream()
        try:
            while chunk := await asyncio.wait_for(anext(stream, b""), self._longest_silence):
                self._held[id(request)] += len(chunk)
                if self._held[id(request)] > limit.size:
                    raise _too_large(limit)
                if sum(self._held.values()) > self._most_bytes:
                    raise UnavailableError("too many large requests are being received or read")
                yield chunk
        except TimeoutError:
            detail = f"the body stopped arriving for {self._longest_silence:g} s: send it again"
            raise HTTPException(408, detail, {"Connection": "close"}) from None
        except ClientDisconnect:
            raise AbandonedError("the caller disconnected") from None


class _WholeFormParser(MultiPartParser):
    """Starlette's own would leave out, in silence, a last file that has no closing boundary."""

    spool_max_size = 0  # Files stay in memory, since a container may have no folder to write to.
    ended = False

    def on_end(self) -> None:
        self.ended = True


def require_key(request: Request, key: str) -> None:
    scheme, _, token = request.headers.get("authorization", "").partition(" ")
    if not hmac.compare_digest(token.strip().encode("latin-1"), key.encode()) or scheme.lower() != "bearer":
        detail = "this service needs its API key: add the header 'Authorization: Bearer <key>'"
        raise HTTPException(401, detail, {"WWW-Authenticate": "Bearer"})


def wanted_format(request: Request, *offers: str) -> str:
    return negotiate(",".join(request.headers.getlist("accept")), offers)


@contextlib.asynccontextmanager
async def json_body(request: Request, intake: Intake, limit: BodyLimit) -> AsyncIterator[tuple[bytes, str | None]]:
    """Give the body, and its declared character set."""
    declared = _content_type(request)
    if declared.get_content_type() != JSON and not declared.get_content_type().endswith("+json"):
        raise HTTPException(415, "the body must be JSON: add the header 'Content-Type: application/json'")
    async with intake.body(request, limit) as chunks:
        yield b"".join([chunk async for chunk in chunks]), declared.get_content_charset()


@contextlib.asynccontextmanager
async def upload(request: Request, intake: Intake, limit: BodyLimit) -> AsyncIterator[Upload]:
    if _content_type(request).get_content_type() != FORM:
        raise HTTPException(415, f"the body must be {FORM}, with a `files` part for each file: curl -F files=@FILE")
    async with intake.body(request, limit) as chunks:
        yield await _form(request, _WholeFormParser(request.headers, chunks, max_part_size=limit.size))


async def _form(request: Request, parser: _WholeFormParser) -> Upload:
    try:
        form = await parser.parse()
    except (MultiPartException, FormParserError) as error:  # Older Starlettes let the second through.
        raise UnreadableRequestError(f"the body is not readable as {FORM}: {error}") from None
    files: list[File] = []
    date, columns = request.query_params.get("date"), request.query_params.getlist("columns")
    try:
        if not parser.ended:
            raise UnreadableRequestError("the body is cut short: it must end with the closing boundary")
        for name, part in form.multi_items():
            content = part.encode(errors="replace") if isinstance(part, str) else await part.read()
            if name in _FILE_PARTS:
                files.append((getattr(part, "filename", None) or f"file {len(files) + 1}", content))
            elif name == "date":
                date = content.decode(errors="replace")
            elif name == "columns":
                columns.append(content[:_LONGEST_COLUMNS].decode(errors="replace"))
            else:
                raise InvalidRequestError.at("files", f"unknown part {shown(name)}: name each file's part `files`")
    finally:
        await form.close()
    if not files:
        raise InvalidRequestError.at("files", "is required: send each file as a part named `files`")
    return Upload(files, date or None, _columns(list(filter(str.strip, columns))))


def _columns(parts: list[str]) -> object:
    """The columns come as one JSON object, or as a part for each `ROLE=HEADER`."""
    if len(parts) != 1 or not parts[0].lstrip().startswith("{"):
        return named_columns(parts)
    try:
        return dict(cast(Mapping[str, object], read_json(parts[0].encode())))
    except UnreadableRequestError as error:
        raise InvalidRequestError.at("columns", str(error)) from None


def _content_type(request: Request) -> Message:
    if request.headers.get("content-encoding", "identity").lower() != "identity":
        raise HTTPException(415, "the body must not be compressed: drop the Content-Encoding header")
    return parsed(request.headers.get("content-type", ""))


def _too_large(limit: BodyLimit) -> HTTPException:
    return HTTPException(
        413, f"the body is over the limit of {limit.size} bytes: {limit.advice}", {"Connection": "close"}
    )


class _Preference(NamedTuple):
    """The fields are in the order that ranks preferences."""

    quality: float
    specificity: int
    earliness: int


def parsed(media_type: str) -> Message:
    message = Message()
    message["content-type"] = media_type
    return message


def negotiate(accept: str, offers: Sequence[str]) -> str:
    """Return the client's favourite, where the most specific range that covers an offer gives its quality.

    The first offer settles a tie, and answers a client that accepts none.
    """
    ranges = dict(reversed(list(_ranges(accept))))

    def preference(offer: str) -> _Preference:
        covering = (ranges.get(name) for name in (offer, offer.partition("/")[0] + "/*", "*/*"))
        found = next(filter(None, covering), None)
        return found if found and found.quality else _Preference(0, 0, 0)

    return max(offers, key=preference)


def _ranges(accept: str) -> Iterator[tuple[str, _Preference]]:
    for position, entry in enumerate(map(parsed, accept.split(","))):
        with contextlib.suppress(ValueError):
            name, quality = entry.get_content_type(), float(str(entry.get_param("q", "1")))
            if quality >= 0:
                yield name, _Preference(quality, -name.count("*"), -position)
