"""One function leads from a request to its result, behind HTTP, the command line and Python alike."""

import functools
import math
import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from vixbounds.engine.dynamics import Array
from vixbounds.engine.estimates import Estimates
from vixbounds.market.black import implied_deviation
from vixbounds.methods.task import Cache, Executor, Maturity, Outcome, Reporter, Resources, Valuation
from vixbounds.payoffs import shapes
from vixbounds.payoffs.instruments import Call, Cap, PiecewiseLinear, Power, Put, Struck
from vixbounds.pricing.request import ResolvedInstrument, ResolvedRequest
from vixbounds.pricing.result import Estimate, ExpiryResult, ImpliedVol, InstrumentResult, PriceResult, Progress, Run
from vixbounds.pricing.warnings import request_warnings
from vixbounds.version import __version__

_HEARTBEAT = 0.25  # Reports that bring no new intervals are at least this many seconds apart.


class ExpiryResults:
    """Each figure is clipped to its payoff's own range and discounted, and implied volatilities are solved for."""

    def __init__(
        self, maturity: Maturity, valuation: Valuation, confidence: float, asked: Sequence[ResolvedInstrument]
    ):
        self._expiry, self._confidence = maturity.expiry, confidence
        self._rows = {payoff: row for row, payoff in enumerate(maturity.payoffs)}
        self._least, self._greatest = np.array([payoff.range for payoff in maturity.payoffs]).T
        instruments = [each.instrument for each in asked]
        if valuation.step_error is not None:
            valuation = self._keeping_parity(
                valuation, {i.strike for i in instruments if isinstance(i, Call | Put | Cap)}
            )
        self._valuation = valuation
        price = (self._clip(valuation.lower.value) + self._clip(valuation.upper.value)) / 2
        self._figures = np.array([price, *map(self._clip, valuation.interval(confidence))])
        # Python's own floats are several times quicker than NumPy's to read one at a time.
        self._price, self._low, self._high = self._figures.tolist()
        bounds = {"lower": valuation.lower, "upper": valuation.upper} if valuation.bounded else {}
        if valuation.regression:
            bounds["regression"] = valuation.regression
        self._bounds = {name: self._table(estimates, clipped=True) for name, estimates in bounds.items()}
        self._slopes = {name: self._table(slope, clipped=False) for name, slope in valuation.sensitivities.items()}
        self._strikes = sorted({i.strike for i in instruments if isinstance(i, Call | Put)})

    @property
    def future(self) -> float:
        return self._price[0]

    def figures(self, payoff: shapes.Payoff) -> tuple[float, float, float]:
        """Return the undiscounted price and the two ends of its interval."""
        row = self._rows[payoff]
        return self._price[row], self._low[row], self._high[row]

    def time_value(self, strike: float) -> float:
        """Return the undiscounted price of whichever option at this strike is out of the money."""
        return self.figures(shapes.call(strike) if strike >= self.future else shapes.put(strike))[0]

    def result(self, asked: ResolvedInstrument) -> InstrumentResult:
        instrument, expiry, discount = asked
        row, step_error = self._rows[instrument.payoff()], self._valuation.step_error
        bounds = {name: _estimate(table[row], discount) for name, table in self._bounds.items()}
        vol = self._implied_vols[instrument.strike] if isinstance(instrument, Call | Put) else None
        return InstrumentResult(
            type=getattr(instrument, "type", type(instrument).__name__),
            expiry=expiry.years,
            date=expiry.date,
            strike=instrument.strike if isinstance(instrument, Struck) else None,
            exponent=instrument.exponent if isinstance(instrument, Power) else None,
            points=instrument.points if isinstance(instrument, PiecewiseLinear) else None,
            id=instrument.id,
            price=discount * self._price[row],
            interval=(discount * self._low[row], discount * self._high[row]),
            lower=bounds.get("lower"),
            upper=bounds.get("upper"),
            regression=bounds.get("regression"),
            time_step_error=None if step_error is None else discount * step_error[row],
            implied_vol=vol if isinstance(vol, ImpliedVol) else None,
            implied_vol_reason=vol if isinstance(vol, str) else None,
            sensitivities={name: _estimate(table[row], discount) for name, table in self._slopes.items()} or None,
        )

    def of_future(self, estimates: Estimates | None) -> Estimate | None:
        return estimates and _estimate(self._table(estimates, clipped=True)[0])

    def _clip(self, values: Array) -> Array:
        return np.clip(values, self._least, self._greatest) + 0.0  # Adding zero turns -0.0 into 0.0.

    def _table(self, estimates: Estimates, clipped: bool) -> list[list[float]]:
        """Each payoff has a row (value, stderr, ci low, ci high)."""
        margin = estimates.margin(self._confidence)
        figures = np.array([estimates.value, estimates.value - margin, estimates.value + margin])
        value, low, high = self._clip(figures) if clipped else figures
        return np.array([value, estimates.stderr, low, high]).T.tolist()

    def _keeping_parity(self, valuation: Valuation, strikes: set[float]) -> Valuation:
        """Clipping a far option at zero lifts its midpoint a little. Its twin's bounds widen to match."""
        lower, upper = valuation.lower.value.copy(), valuation.upper.value.copy()
        lifts = (self._clip(lower) - lower) + (self._clip(upper) - upper)
        for strike in strikes:
            call, put = self._rows[shapes.call(strike)], self._rows[shapes.put(strike)]
            if call and (lift := max(lifts[call], lifts[put])) > 0:
                for row in (call, put):
                    upper[row] = max(upper[row], 0) + lift - lifts[row]
                if (cap := self._rows.get(shapes.cap(strike))) is not None:
                    lower[cap] = min(lower[cap], strike) - max(lift + lifts[cap], 0)
        return replace(
            valuation, lower=valuation.lower._replace(value=lower), upper=valuation.upper._replace(value=upper)
        )

    @functools.cached_property
    def _implied_vols(self) -> dict[float, ImpliedVol | str]:
        """Each is solved from the option that is out of the money, so a call and a put at one strike agree."""
        figures, strikes = self._figures, self._strikes
        if self._expiry == 0 or not strikes:
            return dict.fromkeys(strikes, "the option is at expiry")
        rows = [self._rows[shapes.call(k) if k >= self.future else shapes.put(k)] for k in strikes]
        levels = np.array(strikes)
        # The volatility is least at the lowest price with the future most in the option's favour.
        is_call = levels >= self.future
        futures = np.where(is_call, figures[[0, 2, 1], :1], figures[:, :1])
        time_values = figures[:, rows] - np.maximum(np.where(is_call, futures - levels, levels - futures), 0)
        with np.errstate(all="ignore"):  # A strike or a future of zero gets a reason, and no volatility.
            vols = implied_deviation(time_values, futures, levels) / math.sqrt(self._expiry)
        too_high = (time_values >= np.minimum(futures, levels)).any(axis=0)

        def solution(low_price: float, unreachable: bool, three: list[float]) -> ImpliedVol | str:
            if low_price <= 1e-10:
                return "the out-of-the-money price cannot be told from zero"
            if unreachable:
                return "the interval reaches the highest price that Black-76 allows"
            return ImpliedVol(value=three[0], interval=(min(three), max(three)))

        return dict(zip(strikes, map(solution, figures[1, rows], too_high, vols.T.tolist()), strict=True))


def _estimate(row: Sequence[float], discount: float = 1.0) -> Estimate:
    value, stderr, low, high = row
    return Estimate(value=discount * value, stderr=discount * stderr, ci=(discount * low, discount * high))


def price_resolved(
    resolved: ResolvedRequest, executor: Executor, cache: Cache, listener: Callable[[Progress], None] | None = None
) -> PriceResult:
    started = time.perf_counter()
    priced = price_payoffs(
        resolved, Resources(executor, cache, Reporter(listener and _IntervalsSoFar(resolved, listener)))
    )
    results = _results(resolved, priced.by_expiry)
    dates = {each.expiry.years: each.expiry.date for each in resolved.instruments if each.expiry.date}
    expiries = [
        ExpiryResult(
            expiry=expiry,
            date=dates.get(expiry),
            steps=valuation.steps,
            window_steps=valuation.window_steps,
            volatility_swap=of_expiry.of_future(valuation.volatility_swap),
            root_variance_swap=of_expiry.of_future(valuation.root_variance_swap),
        )
        for (expiry, of_expiry), valuation in zip(priced.by_expiry.items(), priced.outcome.valuations, strict=True)
    ]
    futures = [priced.by_expiry[result.expiry].future for result in results]
    of_fit = resolved.review(priced.by_expiry) if resolved.review else ()
    warnings = list(dict.fromkeys([*of_fit, *priced.outcome.warnings, *request_warnings(resolved.request, futures)]))
    run = priced.run.model_copy(update={"seconds": time.perf_counter() - started})
    return PriceResult(
        results=results, expiries=expiries, converged=priced.outcome.converged, warnings=warnings, run=run
    )


class Priced(NamedTuple):
    outcome: Outcome
    by_expiry: dict[float, ExpiryResults]
    run: Run


def price_payoffs(resolved: ResolvedRequest, resources: Resources) -> Priced:
    """This is all of a pricing but its result for each instrument, which would be most of a large book's cost."""
    started, request = time.perf_counter(), resolved.request
    with np.errstate(all="ignore"):  # A valuation refuses to hold anything that is not finite.
        outcome = request.method.run(resolved.task, resources)
        by_expiry = _by_expiry(resolved, outcome)
    run = Run(
        method=request.method.type,
        paths=_paths(outcome),
        seed=request.seed,
        cache=outcome.cache,
        seconds=time.perf_counter() - started,
        version=__version__,
    )
    return Priced(outcome, by_expiry, run)


def _by_expiry(resolved: ResolvedRequest, outcome: Outcome) -> dict[float, ExpiryResults]:
    task = resolved.task
    return {
        maturity.expiry: ExpiryResults(maturity, valuation, task.confidence, resolved.by_expiry[maturity.expiry])
        for maturity, valuation in zip(task.maturities, outcome.valuations, strict=True)
    }


def _results(resolved: ResolvedRequest, by_expiry: dict[float, ExpiryResults]) -> list[InstrumentResult]:
    return [by_expiry[each.expiry.years].result(each) for each in resolved.instruments]


def _paths(outcome: Outcome) -> int:
    return max(valuation.paths for valuation in outcome.valuations)


class _IntervalsSoFar:
    """A method's reports become progress, which repeats the last intervals until there are new ones."""

    def __init__(self, resolved: ResolvedRequest, listener: Callable[[Progress], None]) -> None:
        self._resolved, self._listener = resolved, listener
        self._latest: Progress | None = None
        self._told = 0.0

    def __call__(self, fraction: float, outcome: Outcome | None = None) -> None:
        if outcome is not None:
            results = _results(self._resolved, _by_expiry(self._resolved, outcome))
            self._latest = Progress(fraction=fraction, paths=_paths(outcome), results=results)
        elif time.monotonic() < self._told + _HEARTBEAT:
            return
        if self._latest is not None:
            self._listener(self._latest.model_copy(update={"fraction": fraction}))
            self._told = time.monotonic()
