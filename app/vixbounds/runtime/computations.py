"""Python, the command and HTTP can each ask for these computations. They differ only in where its batches run."""

import functools
import importlib
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any, TypeVar

from vixbounds.engine.resources import Cache, Executor
from vixbounds.pricing.price import price_resolved
from vixbounds.pricing.request import Limits, PriceRequest, resolve
from vixbounds.pricing.result import PriceResult
from vixbounds.runtime.blas import on_one_thread
from vixbounds.runtime.cache import CoefficientCache
from vixbounds.runtime.inline import Inline
from vixbounds.runtime.settings import Settings
from vixbounds.schema import validated
from vixbounds.schema.saved import compares_a_fit, names_a_fit

if TYPE_CHECKING:
    from vixbounds.fits.result import CalibrationResult
    from vixbounds.risks.result import RiskResult

T = TypeVar("T")

Listener = Callable[[Any], object]
Computation = Callable[[Executor, Cache, Listener | None], T]
"""A computation is a request that has passed every check and is ready to run. The listener hears its progress."""
Prepare = Callable[[object, Limits], Computation[T]]
"""Preparing refuses all that can be refused of a request, before any work."""


def pricing(request: object, limits: Limits) -> Computation[PriceResult]:
    if isinstance(request, Mapping) and (names_a_fit(request) or compares_a_fit(request)):
        from vixbounds.fits.prices import resolve_with_fits  # a plain price should not wait for calibration

        return _repeatable(price_resolved, resolve_with_fits(request, limits))
    return _repeatable(price_resolved, resolve(validated(PriceRequest, request), limits))


def calibration(request: object, limits: Limits) -> Computation["CalibrationResult"]:
    # Imported here, so that a price does not wait for them.
    from vixbounds.calibration.calibrate import calibrate_resolved, resolve_calibration
    from vixbounds.calibration.request import CalibrationRequest

    return _repeatable(calibrate_resolved, resolve_calibration(validated(CalibrationRequest, request), limits))


def risk(request: object, limits: Limits) -> Computation["RiskResult"]:
    from vixbounds.risks.book import resolve_risk
    from vixbounds.risks.request import RiskRequest
    from vixbounds.risks.risk import risk_resolved

    return _repeatable(risk_resolved, resolve_risk(validated(RiskRequest, request), limits))


def _repeatable(run: Callable[..., T], resolved: object) -> Computation[T]:
    """The arithmetic between batches must not depend on the threads either."""
    return lambda *arguments: on_one_thread(functools.partial(run, resolved, *arguments))


def warm_up() -> None:
    """Pay for imports and tables now, and not in someone's request."""
    importlib.import_module("vixbounds.calibration.calibrate")
    importlib.import_module("vixbounds.risks.risk")
    heston = {"v0": 0.04, "kappa": 1, "theta": 0.04, "eta": 0.1, "rho": 0}
    for model in (heston | {"type": "heston"}, heston | {"type": "cev_heston", "alpha": 1}):
        request = {
            "model": model,
            "instruments": [{"type": "call", "expiry": 0.1, "strike": 20}],
            "method": {"type": "adaptive", "tolerance": 1},
        }
        pricing(request, Settings.model_construct().limits)(Inline(), CoefficientCache(0), None)
