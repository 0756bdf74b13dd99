"""Coefficients are shared through Redis. Whatever goes wrong there costs a refit, never a request."""

import contextlib
import hashlib
import logging
import re
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from urllib.parse import urlsplit

import numpy as np
import redis
from redis.backoff import NoBackoff
from redis.retry import Retry

from vixbounds.arrays import Array

_PATIENCE = 0.3  # A whole call has this many seconds.
_REST = 3.0  # After a failure, Redis is left alone for this many seconds.
_LIFETIME = 7 * 24 * 3600
_LONGEST_ENTRY = 2**20
_DIGEST_BYTES = 32
_logger = logging.getLogger(__name__)


class RedisStore:
    """An entry is a SHA-256 of its key and payload, then the payload: little-endian float64, and never a pickle."""

    def __init__(self, url: str) -> None:
        self._client = _client(url)
        self._callers = ThreadPoolExecutor(4)  # Socket timeouts do not cover a slow name lookup.
        self._resting_until = 0.0

    def get(self, key: str) -> Array | None:
        entry = self._attempt(lambda: self._client.getrange(key, 0, _LONGEST_ENTRY))
        if not isinstance(entry, bytes) or entry != _sealed(key, entry[_DIGEST_BYTES:]):
            return None
        return np.frombuffer(entry, "<f8", offset=_DIGEST_BYTES).copy()

    def put(self, key: str, coefficients: Array) -> None:
        entry = _sealed(key, coefficients.astype("<f8").tobytes())
        self._attempt(lambda: self._client.set(key, entry, ex=_LIFETIME))

    def close(self) -> None:
        self._callers.shutdown(cancel_futures=True)
        self._client.close()

    def _attempt(self, call: Callable[[], object]) -> object:
        if time.monotonic() < self._resting_until:
            return None
        try:
            return self._callers.submit(call).result(_PATIENCE)
        except redis.ResponseError as error:  # Redis is well, but the key holds another type or memory is full.
            _logger.warning("Redis refused a command (%s)", _reason(error))
        except Exception as error:
            self._resting_until = time.monotonic() + _REST
            _logger.warning("Redis failed (%s); fitting locally for %g s", type(error).__name__, _REST)
        return None


def _client(url: str) -> redis.Redis:
    """A parser's message may quote part of the password, so none is passed on."""
    with contextlib.suppress(ValueError):
        parts = urlsplit(url)
        # A bare / ? or # in a password ends the host early, and leaves the @ after it.
        after_host = parts.path + parts.fragment + "".join(pair.partition("=")[0] for pair in parts.query.split("&"))
        if parts.scheme == "unix" or "@" not in after_host:
            return redis.Redis.from_url(
                url, socket_timeout=_PATIENCE, socket_connect_timeout=_PATIENCE, retry=Retry(NoBackoff(), 1)
            )
    raise ValueError("write it as redis://:password@host:6379/0, with / ? # @ in the password as %2F %3F %23 %40")


def _reason(error: redis.ResponseError) -> str:
    """Redis may echo a command's arguments, and so the password, after these."""
    return re.split(r"[,'`]", str(error))[0].strip()


def _sealed(key: str, payload: bytes) -> bytes:
    return hashlib.sha256(key.encode() + payload).digest() + payload
