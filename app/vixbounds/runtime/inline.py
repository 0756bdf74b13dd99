"""Pricing in the caller's own process, which works in a notebook and with functions that cannot be pickled."""

import functools
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController

from vixbounds.pricing.price import price_resolved
from vixbounds.pricing.request import validated
from vixbounds.pricing.resolving import resolve
from vixbounds.pricing.result import PriceResult
from vixbounds.runtime.cache import CoefficientCache
from vixbounds.runtime.settings import Settings, read_settings

T = TypeVar("T")


class Inline:
    def map(self, batches: Iterable[Callable[[], T]]) -> Iterator[T]:
        return (on_one_thread(batch) for batch in batches)

    def check(self) -> None:
        """Ctrl-C is the way to stop."""


def on_one_thread(batch: Callable[[], T]) -> T:
    """Threads in BLAS would change the order of sums, and with it the last digits."""
    with _thread_pools().limit(limits=1, user_api="blas"):
        return batch()


def price(request: Mapping[str, Any] | None = None, /, **fields: Any) -> PriceResult:
    """Price a request, given as `POST /price` takes it: as a mapping, as keywords, or both.

    `model` may also be a `GeneralModel` or your own `MarkovModel`, and an instrument may be a `Concave`.
    Raises `InvalidRequestError`, which names each field at fault.
    """
    resolved = resolve(validated({**(request or {}), **fields}), read_settings().limits)
    return price_resolved(resolved, Inline(), _cache())


def warm_up() -> None:
    """Pay for imports and tables now, and not in someone's request."""
    heston = {"v0": 0.04, "kappa": 1, "theta": 0.04, "eta": 0.1, "rho": 0}
    for model in (heston | {"type": "heston"}, heston | {"type": "cev_heston", "alpha": 1}):
        request = {
            "model": model,
            "instruments": [{"type": "call", "expiry": 0.1, "strike": 20}],
            "method": {"type": "adaptive", "tolerance": 1},
        }
        price_resolved(resolve(validated(request), Settings.model_construct().limits), Inline(), CoefficientCache(0))


@functools.cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()


@functools.cache
def _cache() -> CoefficientCache:
    return CoefficientCache(read_settings().cache_entries)
