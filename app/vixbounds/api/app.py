"""The application has its probes and its page, and the server runs it until it is told to stop."""

import contextlib
import functools
import gc
import logging
import mimetypes
import signal
import socket
import sys
from pathlib import Path
from typing import Literal

import uvicorn
from fastapi import FastAPI, Response
from fastapi.responses import FileResponse, JSONResponse, PlainTextResponse
from fastapi.routing import APIRoute
from fastapi.staticfiles import StaticFiles
from fastapi_offline import FastAPIOffline
from prometheus_client import CONTENT_TYPE_LATEST, generate_latest
from pydantic import BaseModel, Field
from starlette.exceptions import HTTPException

from vixbounds.api.facts import facts
from vixbounds.api.observing import DispatcherMetrics, JsonLines, Metrics, Observer
from vixbounds.api.openapi import document
from vixbounds.api.problems import answer_with_problem
from vixbounds.api.report import plotly_script
from vixbounds.api.routes import add_routes
from vixbounds.api.service import Service
from vixbounds.errors import UnavailableError, VixboundsError
from vixbounds.examples import example_books, example_quotes
from vixbounds.market.calendar import settlement_date
from vixbounds.runtime.settings import Settings
from vixbounds.version import __version__

_PAGE = Path(__file__).parent / "page"
_PAGE_POLICY = "default-src 'self'; style-src 'self' 'unsafe-inline'; img-src 'self' data: blob:"
_MEDIA_TYPES = {".js": "text/javascript", ".css": "text/css", ".html": "text/html"}
_DESCRIPTION = (
    "Lower and upper bounds on the prices of VIX futures and options, in models that you give or calibrate. "
    "Prices and strikes are in VIX points (20 means 20%), times in years, and model variances are decimals "
    "(0.04 means 20% volatility)."
)


class Status(BaseModel):
    status: Literal["ok"] = Field(description="Always `ok`; anything else is an error response.")


def create_app(service: Service) -> FastAPI:
    app = FastAPIOffline(
        title="vixbounds",
        version=__version__,
        description=_DESCRIPTION,
        redoc_url=None,
        swagger_ui_parameters={"validatorUrl": None},
    )
    metrics, dispatcher = Metrics(), service.dispatcher
    metrics.registry.register(DispatcherMetrics(dispatcher))
    app.add_middleware(Observer, metrics=metrics)
    for kind in (HTTPException, VixboundsError):
        app.add_exception_handler(kind, answer_with_problem)

    add_routes(app, service)

    @app.get("/health")
    async def health() -> Status:
        """The process is alive."""
        return Status(status="ok")

    @app.get("/ready")
    async def ready() -> Status:
        """At least one worker can price now."""
        if not dispatcher.backend.workers:
            raise UnavailableError(dispatcher.backend.fault or "no worker is available")
        return Status(status="ok")

    @app.get("/metrics", response_class=PlainTextResponse, summary="Metrics")
    async def prometheus() -> Response:
        """Report latency, queue, cache use and worker restarts, for Prometheus."""
        return Response(generate_latest(metrics.registry), media_type=CONTENT_TYPE_LATEST)

    _add_page(app)
    _answer_head_as_get(app)
    needs_key = service.settings.api_key is not None
    app.openapi = functools.cache(functools.partial(document, app, needs_key))  # type: ignore[method-assign]
    return app


def _answer_head_as_get(app: FastAPI) -> None:
    """Add a HEAD twin of each GET route. It goes first, so that a 405 names both methods, and stays out of OpenAPI."""
    readable = [route for route in app.routes if isinstance(route, APIRoute) and route.methods == {"GET"}]
    twins = [APIRoute(each.path, each.endpoint, methods=["GET", "HEAD"], include_in_schema=False) for each in readable]
    app.router.routes[:0] = twins


def _add_page(app: FastAPI) -> None:
    for suffix, media_type in _MEDIA_TYPES.items():  # Windows's registry may call a script plain text
        mimetypes.add_type(media_type, suffix)

    @app.get("/", include_in_schema=False)
    async def page() -> Response:
        return FileResponse(_PAGE / "index.html", headers={"Content-Security-Policy": _PAGE_POLICY})

    @app.get("/page/plotly.min.js", include_in_schema=False)
    async def plotly() -> Response:
        return FileResponse(plotly_script())

    @app.get("/page/facts.json", include_in_schema=False)
    def page_facts() -> Response:
        return JSONResponse(facts())

    @app.get("/page/examples/{name}.csv", include_in_schema=False)
    async def example(name: str) -> Response:
        if name not in (examples := example_quotes() | example_books()):
            raise HTTPException(404)
        return Response(examples[name], media_type="text/csv")

    app.mount("/page", StaticFiles(directory=_PAGE))


def serve(settings: Settings) -> None:
    """The port opens once the workers are warm. SIGTERM or Ctrl-C closes it and lets requests finish."""
    handler = logging.StreamHandler()
    handler.setFormatter(JsonLines())
    logging.basicConfig(handlers=[handler], level=logging.INFO)
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # uvicorn raises it again after draining
    with (
        contextlib.suppress(KeyboardInterrupt),
        _bound(settings.host, settings.port) as listener,
        Service(settings) as service,
    ):
        settlement_date(2030, 1)  # loads the holiday calendar
        config = uvicorn.Config(
            create_app(service),
            root_path=settings.root_path.rstrip("/"),
            log_config=None,
            log_level="warning",
            access_log=False,
            timeout_graceful_shutdown=int(settings.deadline) + 2,
        )
        gc.freeze()  # so that collections during a request skip all that was imported
        gc.set_threshold(10_000)  # a full collection halts every request, and a large body would set off several
        sys.setswitchinterval(0.001)  # so that a small request does not queue for the GIL behind a large one's plan
        listener.listen(config.backlog)
        host = f"[{settings.host}]" if ":" in settings.host else settings.host
        logging.getLogger(__name__).info("listening on http://%s:%d", host, listener.getsockname()[1])
        uvicorn.Server(config).run([listener])


def _bound(host: str, port: int) -> socket.socket:
    """The port is bound before the workers start, so that a port in use fails at once."""
    listener = socket.socket(socket.AF_INET6 if ":" in host else socket.AF_INET, proto=socket.IPPROTO_TCP)
    # Windows alone has the first, and there the second would let two servers share a port.
    listener.setsockopt(socket.SOL_SOCKET, getattr(socket, "SO_EXCLUSIVEADDRUSE", socket.SO_REUSEADDR), 1)
    try:
        listener.bind((host, port))
    except OSError as error:
        listener.close()
        raise VixboundsError(f"cannot listen on {host}:{port}: {error.strerror}; try another --port") from None
    return listener
