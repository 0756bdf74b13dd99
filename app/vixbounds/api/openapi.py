"""The routes that do work read their own bodies, so their schemas are added to the OpenAPI document here."""

import json
from typing import Any

from fastapi import FastAPI
from fastapi.openapi.utils import get_openapi
from pydantic.json_schema import models_json_schema
from pydantic_core import to_jsonable_python

from vixbounds.api import problems
from vixbounds.api.incoming import CSV, EVENTS, FORM, JSON
from vixbounds.calibration.request import CalibrationRequest
from vixbounds.examples import example_books, example_quotes, example_requests
from vixbounds.fits.fields import CalibrationProgress
from vixbounds.fits.result import CalibrationResult
from vixbounds.models import MODELS
from vixbounds.pricing.fields import Progress
from vixbounds.pricing.request import PriceRequest
from vixbounds.pricing.result import PriceResult
from vixbounds.readers.book import Book, read_book
from vixbounds.readers.quotes import read_market
from vixbounds.risks.fields import RiskProgress
from vixbounds.risks.request import RiskRequest
from vixbounds.risks.result import RiskResult
from vixbounds.runtime.cache import CoefficientCache
from vixbounds.runtime.computations import calibration
from vixbounds.runtime.inline import Inline
from vixbounds.runtime.settings import Settings
from vixbounds.schema import tag

Json = dict[str, Any]

_TEMPLATE = "#/components/schemas/{model}"
_CLASSES = (
    *(PriceRequest, PriceResult, Progress),
    *(CalibrationRequest, CalibrationResult, CalibrationProgress),
    *(Book, RiskRequest, RiskResult, RiskProgress),
)
_ERRORS = {
    400: "The body is not readable as its declared type.",
    401: "The API key is missing or wrong.",
    408: "The body stopped arriving.",
    413: "The body is too large.",
    415: "The body is not declared as the type that this route takes.",
    422: "The request is invalid or over a limit; `errors` names the fields.",
    503: "Busy, or no worker is available. Retry after `Retry-After` seconds.",
    504: "Not finished within the deadline.",
}
_QUOTE_FILES: Json = {
    "title": "QuoteFiles",
    "type": "object",
    "properties": {
        "files": {
            "description": "One day's quotes: chains, futures or a saved market, each recognised by its content.",
            "type": "array",
            "items": {"type": "string", "format": "binary"},
            "minItems": 1,
        },
        "date": {
            "description": "The quotes' date, as in 2027-01-15, in place of what the files say.",
            "type": "string",
            "default": "",  # Without one, the form at /docs would send the word "string".
        },
        "columns": {
            "description": 'Headers that are not recognised, by their roles, as JSON: {"bid": "My Bid"}.',
            "type": "string",
            "default": "",
        },
    },
    "required": ["files"],
}
_BOOK_FILE = {
    "title": "BookFile",
    "type": "object",
    "properties": {
        "file": {"description": "Open positions, as a broker exports them.", "type": "string", "format": "binary"},
        "columns": _QUOTE_FILES["properties"]["columns"],
    },
    "required": ["file"],
}


def document(app: FastAPI, needs_key: bool) -> Json:
    spec = get_openapi(title=app.title, version=app.version, description=app.description, routes=app.routes)
    components = spec.setdefault("components", {})
    components.setdefault("schemas", {}).update(_schemas())
    operations = {
        "/price": _operation({JSON: _of("PriceRequest") | {"examples": _prices()}}, "PriceResult", streams=True),
        "/quotes": _operation({FORM: _of("QuoteFiles")}, "Market", streams=False),
        "/book": _operation({FORM: _of("BookFile")}, "Book", streams=False),
        "/calibrate": _operation(
            {JSON: _of("CalibrationRequest") | {"examples": _calibrations()}}, "CalibrationResult", streams=True
        ),
        "/risk": _operation({JSON: _of("RiskRequest") | {"examples": _risks()}}, "RiskResult", streams=True),
    }
    for path, operation in operations.items():
        spec["paths"][path]["post"] |= operation | ({"security": [{"apiKey": []}]} if needs_key else {})
    spec["paths"]["/ready"]["get"]["responses"]["503"] = _problem("No worker is available; `detail` says why.")
    if needs_key:
        components["securitySchemes"] = {"apiKey": {"type": "http", "scheme": "bearer"}}
    return spec


def _schemas() -> Json:
    """One mode serves for all, so that a market or a model that comes out is the same type that goes in."""
    _, found = models_json_schema(
        [(kind, "validation") for kind in (*_CLASSES, problems.Problem)], ref_template=_TEMPLATE
    )
    schemas: Json = found["$defs"]
    for schema in schemas.values():
        if "const" in schema.get("properties", {}).get("type", {}):  # the union needs it, though the class does not
            schema["properties"] = {"type": None} | schema["properties"]
            schema["required"] = ["type", *schema.get("required", [])]
    return schemas | {"QuoteFiles": _QUOTE_FILES, "BookFile": _BOOK_FILE}


def _operation(body: Json, result: str, streams: bool) -> Json:
    content: Json = {JSON: _of(result), CSV: {"schema": {"type": "string"}}} | ({EVENTS: {}} if streams else {})
    return {
        "requestBody": {"required": True, "content": body},
        "responses": {
            "200": {"description": "The answer, in the format that `Accept` asks for.", "content": content},
            **{str(status): _problem(description) for status, description in _ERRORS.items()},
        },
    }


def _prices() -> Json:
    requests = {name: json.loads(text) for name, text in example_requests().items()}
    return {
        name: {"summary": name, "value": request}
        for model in MODELS
        for name, request in requests.items()
        if request["model"]["type"] == tag(model)
    }


def _calibrations() -> Json:
    request = {"model": {"type": "bergomi"}, "market": _synthetic_market(slice(2))}
    return {"bergomi": {"summary": "bergomi, on synthetic quotes", "value": request}}


def _risks() -> Json:
    """A request for risk holds a whole fit, so a small one is made here: of March alone, for the book's March."""
    market = _synthetic_market(slice(5, 6))
    fitting = calibration({"model": "bergomi", "market": market}, Settings.model_construct().limits)
    fit = fitting(Inline(), CoefficientCache(0), None)
    book = read_book(("positions.csv", example_books()["positions"].encode()))
    positions = [each for each in book.positions if str(each["expiry"]) == market["expiries"][0]["date"]]
    request = to_jsonable_python({"positions": positions, "fit": fit})
    return {"positions": {"summary": "a synthetic book, in a fit to synthetic quotes", "value": request}}


def _synthetic_market(expiries: slice) -> Json:
    market = read_market([("quotes.csv", example_quotes()["quotes"].encode())]).model_dump(mode="json")
    return market | {"expiries": market["expiries"][expiries]}


def _of(name: str) -> Json:
    return {"schema": {"$ref": _TEMPLATE.format(model=name)}}


def _problem(description: str) -> Json:
    return {"description": description, "content": {problems.MEDIA_TYPE: _of("Problem")}}
