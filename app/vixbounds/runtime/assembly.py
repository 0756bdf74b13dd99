"""Build the workers and the cache that the settings ask for."""

import contextlib
from collections.abc import Iterator
from typing import TypeVar

from vixbounds.errors import VixboundsError
from vixbounds.runtime.cache import CoefficientCache
from vixbounds.runtime.computations import Listener, Prepare, warm_up
from vixbounds.runtime.dispatch import Backend, Dispatcher
from vixbounds.runtime.inline import OnDemand
from vixbounds.runtime.pool import ProcessPool
from vixbounds.runtime.settings import Settings, usable_cores

T = TypeVar("T")


@contextlib.contextmanager
def open_cache(settings: Settings) -> Iterator[CoefficientCache]:
    with contextlib.ExitStack() as stack:
        shared = None
        if settings.redis_url:
            with _needing("redis", "VIXBOUNDS_REDIS_URL"):
                from vixbounds.runtime.redis_store import RedisStore

                shared = stack.enter_context(contextlib.closing(RedisStore(settings.redis_url.get_secret_value())))
        yield CoefficientCache(settings.cache_entries, shared, settings.cache_bytes)


@contextlib.contextmanager
def open_dispatcher(settings: Settings) -> Iterator[Dispatcher]:
    """Over the cluster or a pool, once its workers are warm."""
    backend: Backend
    if settings.dask_scheduler:
        with _needing("dask", "VIXBOUNDS_DASK_SCHEDULER"):
            from vixbounds.runtime.cluster import Cluster
        backend = Cluster(settings.dask_scheduler)
    else:
        backend = ProcessPool(settings.workers or usable_cores(), warm_up)
    with contextlib.closing(backend):
        backend.wait_until_warm()
        yield Dispatcher(backend, settings.max_queue)


def run_alone(prepare: Prepare[T], request: object, listener: Listener | None) -> T:
    """For the command, which has one request: on the cluster if there is one, or else on this machine's cores."""
    settings = Settings.read()
    computation = prepare(request, settings.limits)
    with open_cache(settings) as cache:
        if settings.dask_scheduler:
            with open_dispatcher(settings) as dispatcher, dispatcher.admit() as job:
                return computation(job, cache, listener)
        with OnDemand(settings.workers or usable_cores()) as executor:
            return computation(executor, cache, listener)


@contextlib.contextmanager
def _needing(extra: str, setting: str) -> Iterator[None]:
    try:
        yield
    except ImportError:
        raise VixboundsError(f"{setting} needs the {extra} extra: in a clone, pip install '.[{extra}]'") from None
    except ValueError as error:
        raise VixboundsError(f"{setting}: {error}") from None
