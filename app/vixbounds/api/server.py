"""Runs the service until it is told to stop."""

import contextlib
import gc
import logging
import signal
import socket
import sys

import uvicorn

from vixbounds.api.app import create_app
from vixbounds.api.observing import JsonLines
from vixbounds.api.service import Service
from vixbounds.errors import VixboundsError
from vixbounds.market.calendar import settlement_date
from vixbounds.runtime.settings import Settings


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
        sys.setswitchinterval(0.001)  # so that a small request does not queue for the GIL behind a large one's plan
        listener.listen(config.backlog)
        host = f"[{settings.host}]" if ":" in settings.host else settings.host
        logging.getLogger(__name__).info("listening on http://%s:%d", host, listener.getsockname()[1])
        uvicorn.Server(config).run([listener])


def _bound(host: str, port: int) -> socket.socket:
    """Bound before the workers start, so that a port in use fails at once."""
    listener = socket.socket(socket.AF_INET6 if ":" in host else socket.AF_INET, proto=socket.IPPROTO_TCP)
    # Windows alone has the first, and there the second would let two servers share a port.
    listener.setsockopt(socket.SOL_SOCKET, getattr(socket, "SO_EXCLUSIVEADDRUSE", socket.SO_REUSEADDR), 1)
    try:
        listener.bind((host, port))
    except OSError as error:
        listener.close()
        raise VixboundsError(f"cannot listen on {host}:{port}: {error.strerror}; try another --port") from None
    return listener
