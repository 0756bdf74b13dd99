"""The application and its routes."""

import functools
from importlib.util import find_spec
from pathlib import Path
from typing import Literal

from fastapi import FastAPI, Request, Response
from fastapi.responses import FileResponse, PlainTextResponse
from fastapi.staticfiles import StaticFiles
from fastapi_offline import FastAPIOffline
from prometheus_client import CONTENT_TYPE_LATEST, generate_latest
from pydantic import BaseModel, Field
from starlette.exceptions import HTTPException

from vixbounds.api.answering import Pricer
from vixbounds.api.observing import DispatcherMetrics, Metrics, Observer
from vixbounds.api.openapi import document
from vixbounds.api.problems import answer_with_problem
from vixbounds.errors import UnavailableError, VixboundsError
from vixbounds.version import __version__

_PAGE = Path(__file__).parent / "page"
_PAGE_POLICY = "default-src 'self'; style-src 'self' 'unsafe-inline'; img-src 'self' data: blob:"
_DESCRIPTION = (
    "Lower and upper bounds on the prices of VIX futures and options. Prices and strikes are in VIX points "
    "(20 means 20%), times in years, and model variances are decimals (0.04 means 20% volatility)."
)


class Status(BaseModel):
    status: Literal["ok"] = Field(description="Always `ok`; anything else is an error response.")


def create_app(pricer: Pricer) -> FastAPI:
    app = FastAPIOffline(
        title="vixbounds",
        version=__version__,
        description=_DESCRIPTION,
        redoc_url=None,
        swagger_ui_parameters={"validatorUrl": None},
    )
    metrics, dispatcher = Metrics(), pricer.runtime.dispatcher
    metrics.registry.register(DispatcherMetrics(dispatcher))
    app.add_middleware(Observer, metrics=metrics)
    for kind in (HTTPException, VixboundsError):
        app.add_exception_handler(kind, answer_with_problem)

    @app.post("/price")
    async def price(request: Request) -> Response:
        """Price instruments under one model. `interval` is the figure to trust.

        `Accept: text/csv` gives a row for each instrument. `Accept: text/event-stream` gives `progress`
        events (schema `Progress`), then one `result` or `error` event.
        """
        return await pricer.answer(request)

    @app.get("/health")
    async def health() -> Status:
        """The process is alive."""
        return Status(status="ok")

    @app.get("/ready")
    async def ready() -> Status:
        """At least one worker can price now."""
        if not dispatcher.backend.workers:
            raise UnavailableError("no worker is available")
        return Status(status="ok")

    @app.get("/metrics", response_class=PlainTextResponse, summary="Metrics")
    async def prometheus() -> Response:
        """Latency, queue, cache use and worker restarts, for Prometheus."""
        return Response(generate_latest(metrics.registry), media_type=CONTENT_TYPE_LATEST)

    _add_page(app)
    needs_key = pricer.settings.api_key is not None
    app.openapi = functools.cache(functools.partial(document, app, needs_key))  # type: ignore[method-assign]
    return app


def _add_page(app: FastAPI) -> None:
    @app.get("/", include_in_schema=False)
    async def page() -> Response:
        return FileResponse(_PAGE / "index.html", headers={"Content-Security-Policy": _PAGE_POLICY})

    @app.get("/page/plotly.min.js", include_in_schema=False)
    async def plotly() -> Response:
        package = find_spec("plotly")  # located, never imported
        assert package is not None
        return FileResponse(Path(str(package.origin)).parent / "package_data" / "plotly.min.js")

    app.mount("/page", StaticFiles(directory=_PAGE))
