"""One function leads from a request to its result, behind HTTP, the command line and Python alike."""

import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace

from vixbounds.engine.resources import Cache, Executor, Reporter, Resources
from vixbounds.methods.task import Outcome
from vixbounds.payoffs.instruments import Call, PiecewiseLinear, Power, Put, Struck
from vixbounds.pricing.fields import ComparedPrices, ExpiryResult, ImpliedVol, InstrumentResult, Progress
from vixbounds.pricing.pricer import Priced
from vixbounds.pricing.request import ResolvedInstrument, ResolvedRequest
from vixbounds.pricing.result import PriceResult
from vixbounds.pricing.warnings import model_warnings, one_factor, request_warnings
from vixbounds.schema.output import Caveat

_HEARTBEAT = 0.25  # Reports that bring no new intervals are at least this many seconds apart.


def price_resolved(
    resolved: ResolvedRequest, executor: Executor, cache: Cache, listener: Callable[[Progress], None] | None = None
) -> PriceResult:
    started = time.perf_counter()
    resources = Resources(executor, cache)
    report = Reporter(listener and _IntervalsSoFar(resolved, listener))
    pricers = {"model": resolved.pricer} | {f"compare.{i}": each for i, each in enumerate(resolved.compare)}
    share, by_model = 1 / len(pricers), {}
    for i, (name, pricer) in enumerate(pricers.items()):  # Only the first model's intervals are reported.
        part = Reporter((lambda done, *_: report(done)) if i else report, i * share, (i + 1) * share)
        by_model[name] = pricer.run(replace(resources, report=part))
    priced, *others = by_model.values()
    bounds, of_quotes = resolved.market_bounds(resources) if resolved.market_bounds else ({}, ())
    results = [_result(each, priced, others, bounds.get(each.contract)) for each in resolved.instruments]
    dates = {each.contract.fixing: each.expiry.date for each in resolved.instruments if each.expiry.date}
    expiries = [
        ExpiryResult(
            expiry=fixing.years,
            date=dates.get(fixing),
            **dict(zip(("future", "minus"), fixing.futures, strict=False)),
            steps=valuation.steps,
            window_steps=valuation.window_steps,
            volatility_swap=figures.of_future(valuation.volatility_swap),
            root_variance_swap=figures.of_future(valuation.root_variance_swap),
        )
        for (fixing, figures), valuation in zip(priced.figures.items(), priced.outcome.valuations, strict=True)
    ]
    warnings = list(dict.fromkeys([*_warnings(resolved, by_model, resources), *of_quotes]))
    run = priced.run.model_copy(update={"seconds": time.perf_counter() - started})
    converged = all(each.outcome.converged for each in by_model.values())
    return PriceResult(results=results, expiries=expiries, converged=converged, warnings=warnings, run=run)


def _warnings(resolved: ResolvedRequest, by_model: Mapping[str, Priced], resources: Resources) -> Iterator[Caveat]:
    """A warning about any model but the first starts with that model's field in the request."""
    request = resolved.request
    for model, (name, priced) in zip((request.model, *request.compare), by_model.items(), strict=True):
        of_fit = resolved.reviews[name](priced, resources) if name in resolved.reviews else ()
        own = [*of_fit, *priced.outcome.warnings, *model_warnings(model), *one_factor(model, priced.figures)]
        yield from own if name == "model" else (Caveat(code=e.code, message=f"{name}: {e.message}") for e in own)
    futures = [by_model["model"].figures[each.contract.fixing].future for each in resolved.instruments]
    yield from request_warnings(request, futures)


def _result(
    asked: ResolvedInstrument,
    priced: Priced,
    others: Sequence[Priced] = (),
    market_bounds: tuple[float, float] | None = None,
) -> InstrumentResult:
    (instrument, expiry, futures, contract), figures = asked, priced.figures[asked.contract.fixing]
    (price, low, high), bounds = priced.price(contract), figures.bounds(contract)
    vol = figures.implied_vols[instrument.strike] if isinstance(instrument, Call | Put) else None
    prices = [price, *(other.price(contract)[0] for other in others)]
    return InstrumentResult(
        type=getattr(instrument, "type", type(instrument).__name__),
        expiry=expiry.years,
        date=expiry.date,
        future=futures[0].years if futures else None,
        minus=futures[1].years if futures[1:] else None,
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
        compare=ComparedPrices(prices=prices, low=min(prices), high=max(prices)) if others else None,
        market_bounds=market_bounds,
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
