"""What Python, the command and HTTP can each ask for. They differ only in where its batches run."""

import functools
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, TypeVar

from vixbounds.methods.resources import Cache, Executor
from vixbounds.pricing.price import price_resolved
from vixbounds.pricing.request import PriceRequest
from vixbounds.pricing.resolving import Limits, resolve
from vixbounds.pricing.result import PriceResult
from vixbounds.runtime.blas import on_one_thread
from vixbounds.schema import validated

if TYPE_CHECKING:
    from vixbounds.calibration.result import CalibrationResult

T = TypeVar("T")

Listener = Callable[[Any], object]
Computation = Callable[[Executor, Cache, Listener | None], T]
"""A request that has passed every check, ready to run. The listener hears its progress."""
Prepare = Callable[[object, Limits], Computation[T]]
"""Refuses all that can be refused of a request, before any work."""


def pricing(request: object, limits: Limits) -> Computation[PriceResult]:
    return _repeatable(price_resolved, resolve(validated(PriceRequest, request), limits))


def calibration(request: object, limits: Limits) -> Computation["CalibrationResult"]:
    # Imported here, so that a price does not wait for them.
    from vixbounds.calibration.calibrate import calibrate_resolved
    from vixbounds.calibration.request import CalibrationRequest
    from vixbounds.calibration.resolving import resolve_calibration

    return _repeatable(calibrate_resolved, resolve_calibration(validated(CalibrationRequest, request), limits))


def _repeatable(run: Callable[..., T], resolved: object) -> Computation[T]:
    """The arithmetic between batches must not depend on the threads either."""
    return lambda *arguments: on_one_thread(functools.partial(run, resolved, *arguments))
