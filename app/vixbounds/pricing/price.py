"""One function leads from a request to its result, behind HTTP, the command line and Python alike."""

import time
from collections.abc import Callable

from vixbounds.engine.resources import Cache, Executor, Reporter, Resources
from vixbounds.methods.task import Outcome
from vixbounds.payoffs.instruments import Call, PiecewiseLinear, Power, Put, Struck
from vixbounds.pricing.fields import ExpiryResult, ImpliedVol, InstrumentResult, Progress
from vixbounds.pricing.pricer import Priced
from vixbounds.pricing.request import ResolvedInstrument, ResolvedRequest
from vixbounds.pricing.result import PriceResult
from vixbounds.pricing.warnings import request_warnings

_HEARTBEAT = 0.25  # Reports that bring no new intervals are at least this many seconds apart.


def price_resolved(
    resolved: ResolvedRequest, executor: Executor, cache: Cache, listener: Callable[[Progress], None] | None = None
) -> PriceResult:
    started = time.perf_counter()
    priced = resolved.pricer.run(Resources(executor, cache, Reporter(listener and _IntervalsSoFar(resolved, listener))))
    results = [_result(each, priced) for each in resolved.instruments]
    dates = {each.contract.fixing: each.expiry.date for each in resolved.instruments if each.expiry.date}
    expiries = [
        ExpiryResult(
            expiry=fixing.years,
            date=dates.get(fixing),
            steps=valuation.steps,
            window_steps=valuation.window_steps,
            volatility_swap=figures.of_future(valuation.volatility_swap),
            root_variance_swap=figures.of_future(valuation.root_variance_swap),
        )
        for (fixing, figures), valuation in zip(priced.figures.items(), priced.outcome.valuations, strict=True)
    ]
    futures = [priced.figures[each.contract.fixing].future for each in resolved.instruments]
    of_fit = resolved.review(priced) if resolved.review else ()
    warnings = list(dict.fromkeys([*of_fit, *priced.outcome.warnings, *request_warnings(resolved.request, futures)]))
    run = priced.run.model_copy(update={"seconds": time.perf_counter() - started})
    return PriceResult(
        results=results, expiries=expiries, converged=priced.outcome.converged, warnings=warnings, run=run
    )


def _result(asked: ResolvedInstrument, priced: Priced) -> InstrumentResult:
    (instrument, expiry, contract), figures = asked, priced.figures[asked.contract.fixing]
    (price, low, high), bounds = priced.price(contract), figures.bounds(contract)
    vol = figures.implied_vols[instrument.strike] if isinstance(instrument, Call | Put) else None
    return InstrumentResult(
        type=getattr(instrument, "type", type(instrument).__name__),
        expiry=expiry.years,
        date=expiry.date,
        strike=instrument.strike if isinstance(instrument, Struck) else None,
        exponent=instrument.exponent if isinstance(instrument, Power) else None,
        points=instrument.points if isinstance(instrument, PiecewiseLinear) else None,
        id=instrument.id,
        price=price,
        interval=(low, high),
        lower=bounds.get("lower"),
        upper=bounds.get("upper"),
        regression=bounds.get("regression"),
        time_step_error=figures.step_error(contract),
        implied_vol=vol if isinstance(vol, ImpliedVol) else None,
        implied_vol_reason=vol if isinstance(vol, str) else None,
        sensitivities=figures.sensitivities(contract) or None,
    )


class _IntervalsSoFar:
    """A method's reports become progress, which repeats the last intervals until there are new ones."""

    def __init__(self, resolved: ResolvedRequest, listener: Callable[[Progress], None]) -> None:
        self._resolved, self._listener = resolved, listener
        self._latest: Progress | None = None
        self._told = 0.0

    def __call__(self, fraction: float, outcome: Outcome | None = None) -> None:
        if outcome is not None:
            priced = self._resolved.pricer.read(outcome, time.perf_counter())
            results = [_result(each, priced) for each in self._resolved.instruments]
            self._latest = Progress(fraction=fraction, paths=priced.run.paths, results=results)
        elif time.monotonic() < self._told + _HEARTBEAT:
            return
        if self._latest is not None:
            self._listener(self._latest.model_copy(update={"fraction": fraction}))
            self._told = time.monotonic()
