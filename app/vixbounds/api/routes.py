"""The routes that do work, and so need the API key."""

import asyncio
import functools
from collections.abc import Callable
from typing import Any

from fastapi import Depends, FastAPI, Request, Response

from vixbounds.api import incoming, uploads
from vixbounds.api.dropped import dropped_text
from vixbounds.api.exports import exported
from vixbounds.api.incoming import CSV, EVENTS, JSON, BodyLimit
from vixbounds.api.service import Service, event_stream
from vixbounds.errors import InvalidRequestError
from vixbounds.library.files import File
from vixbounds.runtime.computations import Prepare, calibration, pricing, risk
from vixbounds.schema import read_json


def add_routes(app: FastAPI, service: Service) -> None:
    settings = service.settings

    async def authorise(request: Request) -> None:
        if settings.api_key:
            incoming.require_key(request, settings.api_key.get_secret_value())

    upload_limit = BodyLimit(settings.max_upload_bytes, "send one day's quotes, or raise VIXBOUNDS_MAX_UPLOAD_BYTES")
    post = functools.partial(app.post, dependencies=[Depends(authorise)])

    @post("/price")
    async def price(request: Request) -> Response:
        """Price instruments under one model. `interval` is the figure to trust.

        `Accept: text/csv` gives a row for each instrument. `Accept: text/event-stream` gives `progress`
        events (schema `Progress`), then one `result` or `error` event.
        """
        limit = BodyLimit(settings.max_body_bytes, "round its numbers, or raise VIXBOUNDS_MAX_BODY_BYTES")
        return await _compute(service, request, pricing, limit)

    @post("/quotes")
    async def quotes(request: Request) -> Response:
        """Read files of VIX and SPX quotes, as they were downloaded, into the market that `/calibrate` takes.

        `Accept: text/csv` gives a row for each quote.
        """
        wanted = incoming.wanted_format(request, JSON, CSV)
        async with incoming.upload(request, service.uploads, upload_limit) as upload:
            reading = functools.partial(uploads.market_text, *upload, as_csv=wanted == CSV)
            return _answer(await service.read(request, reading), wanted)

    @post("/calibrate")
    async def calibrate(request: Request) -> Response:
        """Fit a model to a market. The result's `model` and `valuation_date` are what `/price` takes.

        `Accept: text/csv` gives a row for each quote. `Accept: text/event-stream` gives `progress`
        events (schema `CalibrationProgress`), then one `result` or `error` event.
        """
        limit = BodyLimit(
            settings.max_calibration_bytes, "leave out expiries, or raise VIXBOUNDS_MAX_CALIBRATION_BYTES"
        )
        return await _compute(service, request, calibration, limit)

    @post("/book")
    async def book(request: Request) -> Response:
        """Read a broker's file of open positions into the `positions`, `marks` and `skipped` that `/risk` takes.

        `Accept: text/csv` gives a row for each position.
        """
        wanted = incoming.wanted_format(request, JSON, CSV)
        read = functools.partial(uploads.positions_text, as_csv=wanted == CSV)
        return _answer(await _read_book(service, request, read), wanted)

    @post("/risk", name="risk")
    async def value_book(request: Request) -> Response:
        """Value a book in a fit, in dollars, with its Greeks, its hedge and its scenarios.

        `Accept: text/csv` gives a row for each position. `Accept: text/event-stream` gives `progress`
        events (schema `RiskProgress`), then one `result` or `error` event.
        """
        limit = BodyLimit(
            settings.max_calibration_bytes, "send fewer fits or positions, or raise VIXBOUNDS_MAX_CALIBRATION_BYTES"
        )
        return await _compute(service, request, risk, limit)

    @post("/page/file", include_in_schema=False)
    async def dropped(request: Request) -> Response:
        """Say what one file holds. With `?list=true`, positions need no quantities."""
        async with incoming.upload(request, service.uploads, upload_limit) as (files, date, columns):
            reading = functools.partial(dropped_text, files[0], date, columns, "list" in request.query_params)
            return _answer(await service.read(request, reading), JSON)

    @post("/page/export", include_in_schema=False)
    async def export(request: Request) -> Response:
        """Turn a result into its report or its CSV. Both are sent as plain text, which the page saves as a file."""
        async with incoming.json_body(request, service.uploads, upload_limit) as body:
            return _answer(await service.read(request, functools.partial(exported, *body)), "text/plain")

    @post("/page/book", include_in_schema=False)
    async def instruments(request: Request) -> Response:
        """Read a book as instruments for `/price`, or with `?quantities=true` as `/book` does."""
        read = uploads.positions_text if request.query_params.get("quantities") == "true" else uploads.instruments_text
        return _answer(await _read_book(service, request, read), JSON)


async def _read_book(service: Service, request: Request, read: Callable[[File, object], str]) -> str:
    limit = BodyLimit(service.settings.max_body_bytes, "save the positions alone, or raise VIXBOUNDS_MAX_BODY_BYTES")
    async with incoming.upload(request, service.uploads, limit) as (files, _, columns):
        if len(files) > 1:
            raise InvalidRequestError.at("files", "a book is one file: send one")
        return await service.read(request, functools.partial(read, files[0], columns))


async def _compute(service: Service, request: Request, prepare: Prepare[Any], limit: BodyLimit) -> Response:
    async with incoming.json_body(request, service.requests, limit) as (body, charset):
        admitted = await service.admit(len(body), lambda: prepare(read_json(body, charset), service.settings.limits))
    wanted = incoming.wanted_format(request, JSON, CSV, EVENTS)
    if wanted == EVENTS:
        return event_stream(request, functools.partial(service.compute, request, admitted))
    result = await service.compute(request, admitted, None)
    return _answer(await asyncio.to_thread(result.to_csv) if wanted == CSV else result.model_dump_json(), wanted)


def _answer(text: str, media_type: str) -> Response:
    return Response(text, headers={"Vary": "Accept"}, media_type=media_type)
