"""The metrics of each request, and its one line of JSON in the log."""

import datetime
import json
import logging
import re
import time
import uuid
from collections.abc import Iterator

from prometheus_client import CollectorRegistry, Counter, Histogram, ProcessCollector
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector
from starlette.datastructures import Headers, MutableHeaders
from starlette.requests import Request
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from vixbounds.api.problems import answer_with_problem
from vixbounds.fits.result import CalibrationResult
from vixbounds.runtime.dispatch import Dispatcher

_SAFE_ID = re.compile(r"[A-Za-z0-9._-]{1,64}")
_BUCKETS = (0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30, 60, 120)
_logger = logging.getLogger("vixbounds.requests")


class Metrics:
    def __init__(self) -> None:
        self.registry = registry = CollectorRegistry()
        ProcessCollector(registry=registry)
        self.latency = Histogram(
            "vixbounds_request_seconds", "Time to answer.", ["route", "status"], buckets=_BUCKETS, registry=registry
        )
        self.cache = Counter("vixbounds_cache", "Priced requests, by use of the cache.", ["result"], registry=registry)
        for result in ("hit", "miss", "partial", "unused"):
            self.cache.labels(result)
        self.calibrations = Counter("vixbounds_calibrations", "Finished fits.", ["converged"], registry=registry)
        for converged in ("true", "false"):
            self.calibrations.labels(converged)


class DispatcherMetrics(Collector):
    def __init__(self, dispatcher: Dispatcher) -> None:
        self._dispatcher = dispatcher

    def collect(self) -> Iterator[Metric]:
        dispatcher, backend = self._dispatcher, self._dispatcher.backend
        yield GaugeMetricFamily("vixbounds_queue_requests", "Requests admitted and not finished.", dispatcher.jobs)
        yield GaugeMetricFamily("vixbounds_running_batches", "Batches on the workers.", dispatcher.running)
        yield GaugeMetricFamily("vixbounds_workers", "Workers that can run a batch.", backend.workers)
        yield CounterMetricFamily("vixbounds_worker_restarts", "Workers that died.", backend.restarts)


class Observer:
    """Plain ASGI middleware, because Starlette's `BaseHTTPMiddleware` would hide disconnects."""

    def __init__(self, app: ASGIApp, metrics: Metrics) -> None:
        self._app, self._metrics = app, metrics

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            await self._app(scope, receive, send)
            return
        started, state = time.perf_counter(), scope.setdefault("state", {})
        offered = Headers(scope=scope).get("x-request-id", "")
        state["id"] = offered if _SAFE_ID.fullmatch(offered) else uuid.uuid4().hex

        async def send_with_id(message: Message) -> None:
            if message["type"] == "http.response.start":
                state.setdefault("status", message["status"])
                MutableHeaders(scope=message).update({"X-Request-ID": state["id"], "X-Content-Type-Options": "nosniff"})
            await send(message)

        failure = None
        try:
            await self._app(scope, receive, send_with_id)
        except Exception as error:
            failure = error
            if "status" not in state:
                await (await answer_with_problem(Request(scope), error))(scope, receive, send_with_id)
        self._record(scope, time.perf_counter() - started, failure)

    def _record(self, scope: Scope, seconds: float, failure: Exception | None) -> None:
        state = scope["state"]
        status = state.get("status", 500)
        self._metrics.latency.labels(getattr(scope.get("route"), "path", "other"), status).observe(seconds)
        fields = {"id": state["id"], "method": scope["method"], "path": scope["path"][:200], "status": status}
        fields["seconds"] = round(seconds, 4)
        result = state.get("result")
        if isinstance(result, CalibrationResult):
            self._metrics.calibrations.labels(str(result.converged).lower()).inc()
            fields |= {"fit": result.run.fit, "iterations": result.run.iterations, "converged": result.converged}
        elif result:
            self._metrics.cache.labels(result.run.cache).inc()
            fields |= {"pricer": result.run.method, "paths": result.run.paths, "cache": result.run.cache}
        _logger.log(logging.ERROR if failure else logging.INFO, "request", exc_info=failure, extra={"fields": fields})


class JsonLines(logging.Formatter):
    """JSON escapes whatever a caller put in a path, so that it cannot forge a line."""

    def format(self, record: logging.LogRecord) -> str:
        moment = datetime.datetime.fromtimestamp(record.created, datetime.UTC)
        line = {"time": moment.isoformat(timespec="milliseconds"), "level": record.levelname.lower()}
        line |= {"message": record.getMessage(), **getattr(record, "fields", {})}
        if record.exc_info:
            line["traceback"] = self.formatException(record.exc_info)
        return json.dumps(line)
