"""Pricing for the command line: on this machine's cores, or on a running service."""

import json
import os
from collections.abc import Callable

from tqdm import tqdm

from vixbounds.errors import FieldError, InvalidRequestError, UnreadableRequestError, VixboundsError
from vixbounds.pricing.result import PriceResult, Progress

Listener = Callable[[Progress], None]


def price_with_progress(body: bytes, url: str | None) -> PriceResult:
    with tqdm(total=1.0, disable=None, leave=False, bar_format="{percentage:3.0f}% |{bar:30}| {elapsed} {desc}") as bar:

        def show(progress: Progress) -> None:
            widest = max(result.interval[1] - result.interval[0] for result in progress.results) / 2
            bar.n = progress.fraction
            bar.set_description_str(f"{progress.paths:,} paths, half-width {widest:.2g}")

        return _remotely(body, url, show) if url else _locally(body, None if bar.disable else show)


def _locally(body: bytes, listener: Listener | None) -> PriceResult:
    from vixbounds.pricing.decoding import read_request
    from vixbounds.pricing.price import price_resolved
    from vixbounds.pricing.resolving import resolve
    from vixbounds.runtime.assembly import running
    from vixbounds.runtime.settings import read_settings

    settings = read_settings()
    resolved = resolve(read_request(body), settings.limits)
    with running(settings) as runtime, runtime.dispatcher.admit() as job:
        return price_resolved(resolved, job, runtime.cache, listener)


def _remotely(body: bytes, url: str, listener: Listener) -> PriceResult:
    import httpx

    address = (url if "://" in url else f"http://{url}").rstrip("/").removesuffix("/price") + "/price"
    headers = {b"Content-Type": b"application/json", b"Accept": b"text/event-stream"}
    if key := os.environ.get("VIXBOUNDS_API_KEY"):
        headers[b"Authorization"] = f"Bearer {key}".encode()
    try:
        with httpx.stream("POST", address, content=body, headers=headers, timeout=httpx.Timeout(5, read=None)) as reply:
            if reply.status_code != 200:
                raise _error(reply.read().decode(errors="replace"), f"{address} answered {reply.status_code}")
            event = ""
            for name, _, value in (line.partition(": ") for line in reply.iter_lines()):
                if name == "event":
                    event = value
                elif name == "data" and event == "progress":
                    listener(Progress.model_validate_json(value))
                elif name == "data" and event == "result":
                    return PriceResult.model_validate_json(value)
                elif name == "data":
                    raise _error(value, f"{address} sent an unknown event")
    except (httpx.HTTPError, httpx.InvalidURL) as error:
        raise VixboundsError(f"no answer from {address}: {error}; is the service running?") from None
    raise VixboundsError(f"{address} ended its answer without a result")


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
