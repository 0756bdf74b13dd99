"""The one function from a request to its result, behind HTTP, the command line and Python alike."""

import time
from collections.abc import Callable

import numpy as np

from vixbounds.methods.outcome import Outcome
from vixbounds.methods.resources import Cache, Executor, Resources
from vixbounds.pricing.doubts import doubts
from vixbounds.pricing.marks import Marks
from vixbounds.pricing.resolving import ResolvedRequest
from vixbounds.pricing.result import Caveat, ExpiryResult, InstrumentResult, PriceResult, Progress, Run
from vixbounds.version import __version__

_HEARTBEAT = 0.25  # seconds between reports that bring no new intervals


def price_resolved(
    resolved: ResolvedRequest, executor: Executor, cache: Cache, listener: Callable[[Progress], None] | None = None
) -> PriceResult:
    started, request = time.perf_counter(), resolved.request
    resources = Resources(executor, cache, _Reporter(resolved, listener)) if listener else Resources(executor, cache)
    with np.errstate(all="ignore"):  # a valuation refuses to hold anything that is not finite
        outcome = request.method.run(resolved.task, resources)
        marks = _marks(resolved, outcome)
    results = _results(resolved, marks)
    dates = {position.expiry.years: position.expiry.date for position in resolved.positions if position.expiry.date}
    expiries = [
        ExpiryResult(
            expiry=expiry,
            date=dates.get(expiry),
            steps=valuation.steps,
            window_steps=valuation.window_steps,
            volatility_swap=mark.of_future(valuation.volatility_swap),
            root_variance_swap=mark.of_future(valuation.root_variance_swap),
        )
        for (expiry, mark), valuation in zip(marks.items(), outcome.valuations, strict=True)
    ]
    notices = [*outcome.notices, *doubts(request, [marks[result.expiry].future for result in results])]
    run = Run(
        method=request.method.type,
        paths=_paths(outcome),
        seed=request.seed,
        cache=outcome.cache,
        seconds=time.perf_counter() - started,
        version=__version__,
    )
    warnings = [Caveat(code=code, message=message) for code, message in notices]
    return PriceResult(results=results, expiries=expiries, converged=outcome.converged, warnings=warnings, run=run)


def _marks(resolved: ResolvedRequest, outcome: Outcome) -> dict[float, Marks]:
    return {
        maturity.expiry: Marks(
            maturity,
            valuation,
            resolved.task.confidence,
            [position for position in resolved.positions if position.expiry.years == maturity.expiry],
        )
        for maturity, valuation in zip(resolved.task.maturities, outcome.valuations, strict=True)
    }


def _results(resolved: ResolvedRequest, marks: dict[float, Marks]) -> list[InstrumentResult]:
    return [marks[position.expiry.years].result(position) for position in resolved.positions]


def _paths(outcome: Outcome) -> int:
    return max(valuation.paths for valuation in outcome.valuations)


class _Reporter:
    """Turns a method's reports into progress, repeating the last intervals until there are new ones."""

    def __init__(self, resolved: ResolvedRequest, listener: Callable[[Progress], None]) -> None:
        self._resolved, self._listener = resolved, listener
        self._latest: Progress | None = None
        self._told = self._fraction = 0.0

    def __call__(self, fraction: float, outcome: Outcome | None) -> None:
        self._fraction = fraction = max(fraction, self._fraction)  # a method's estimate can fall, and a bar must not
        if outcome is not None:
            results = _results(self._resolved, _marks(self._resolved, outcome))
            self._latest = Progress(fraction=fraction, paths=_paths(outcome), results=results)
        elif time.monotonic() < self._told + _HEARTBEAT:
            return
        if self._latest is not None:
            self._listener(self._latest.model_copy(update={"fraction": fraction}))
            self._told = time.monotonic()
