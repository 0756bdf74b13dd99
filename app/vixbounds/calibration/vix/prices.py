"""The prices of VIX quotes, through the function behind `/price`."""

import sys
from collections.abc import Callable, Sequence

import numpy as np

from vixbounds.engine.dynamics import Array
from vixbounds.market.market import Expiry
from vixbounds.methods.resources import Resources
from vixbounds.pricing.price import price_resolved
from vixbounds.pricing.request import PriceRequest
from vixbounds.pricing.resolving import Limits, ResolvedRequest, resolve
from vixbounds.processes.model import Model, is_exact
from vixbounds.schema import validated

_ALREADY_CHECKED = Limits(sys.maxsize, sys.maxsize, np.inf, np.inf)


def default_tolerance(model: Model) -> float:
    """Well inside the narrowest spread where that is cheap, and about a usual half-spread where it is not."""
    return 0.002 if is_exact(model) else 0.02


def vix_prices(
    model: Model,
    expiries: Sequence[Expiry],
    tolerance: float,
    seed: int,
    resources: Resources,
    report: Callable[[float], None],
) -> list[Array]:
    """For each expiry, an undiscounted row (price, low, high) for the future and then for each option of its smile."""
    books = [_instruments(expiry) for expiry in expiries]
    resolved = _resolved(model, [instrument for book in books for instrument in book], tolerance, seed)
    # An exact law is priced in less time than its progress would take to put together.
    listener = None if is_exact(model) else lambda progress: report(progress.fraction)
    result = price_resolved(resolved, resources.executor, resources.cache, listener)
    figures = np.array([(each.price, *each.interval) for each in result.results])
    return np.split(figures, np.cumsum([len(book) for book in books])[:-1])


def pricing_work(model: Model, expiries: Sequence[Expiry]) -> float:
    """The most path steps that `vix_prices` will take. Strikes add none."""
    resolved = _resolved(model, [{"type": "future", "expiry": each.expiry} for each in expiries], 1.0, 0)
    return resolved.request.method.work(resolved.task)


def _resolved(model: Model, instruments: list[dict[str, object]], tolerance: float, seed: int) -> ResolvedRequest:
    request = validated(
        PriceRequest, {"model": model, "instruments": instruments, "method": {"tolerance": tolerance}, "seed": seed}
    )
    return resolve(request, _ALREADY_CHECKED)


def _instruments(expiry: Expiry) -> list[dict[str, object]]:
    smile = expiry.smile()
    options = zip(np.where(smile.is_call, "call", "put").tolist(), smile.strike.tolist(), strict=True)
    return [
        {"type": "future", "expiry": expiry.expiry},
        *({"type": kind, "expiry": expiry.expiry, "strike": strike} for kind, strike in options),
    ]
