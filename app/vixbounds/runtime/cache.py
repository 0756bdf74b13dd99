"""What is fitted or solved for a model is kept as arrays of numbers, in memory and optionally in a shared store."""

import contextlib
import threading
from collections import OrderedDict
from collections.abc import Callable, Iterator, Sequence
from typing import Protocol

from vixbounds.arrays import Array

DEFAULT_BYTES = 64 * 2**20


class SharedStore(Protocol):
    """A shared store is the cache's second tier. It never raises: a failure is a miss."""

    def get(self, key: str) -> Array | None: ...

    def put(self, key: str, coefficients: Array) -> None: ...


class CoefficientCache:
    """The cache keeps the most recently used entries, up to a count and a size, and lets one request fit each key."""

    def __init__(self, capacity: int, shared: SharedStore | None = None, most_bytes: int = DEFAULT_BYTES) -> None:
        self._capacity, self._shared, self._bytes_left = capacity, shared, most_bytes
        self._entries: OrderedDict[str, Array] = OrderedDict()
        self._claimed: set[str] = set()
        self._changed = threading.Condition()

    def get(self, key: str) -> Array | None:
        with self._changed:
            coefficients = self._entries.get(key)
        if coefficients is None and self._shared:
            coefficients = self._shared.get(key)
        if coefficients is not None:
            self._remember(key, coefficients)
        return coefficients

    def put(self, key: str, coefficients: Array) -> None:
        self._remember(key, coefficients)
        if self._shared:
            self._shared.put(key, coefficients)

    @contextlib.contextmanager
    def claim(self, keys: Sequence[str], check: Callable[[], None]) -> Iterator[None]:
        """Claim all the keys or none, so that two requests cannot wait on each other."""
        with self._changed:
            while not self._changed.wait_for(lambda: self._claimed.isdisjoint(keys), timeout=0.1):
                check()
            self._claimed.update(keys)
        try:
            yield
        finally:
            with self._changed:
                self._claimed.difference_update(keys)
                self._changed.notify_all()

    def _remember(self, key: str, coefficients: Array) -> None:
        with self._changed:
            if key in self._entries:
                self._bytes_left += self._entries.pop(key).nbytes
            self._entries[key] = coefficients
            self._bytes_left -= coefficients.nbytes
            while len(self._entries) > self._capacity or self._bytes_left < 0:
                self._bytes_left += self._entries.popitem(last=False)[1].nbytes
