"""The one function from a market to a judged model, behind HTTP, the command line and Python alike."""

import functools
import itertools
import math
import statistics
import time
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from vixbounds.calibration.fits import FITS
from vixbounds.calibration.repricing import reprice_spx, reprice_vix
from vixbounds.calibration.result import CalibrationProgress, CalibrationResult, CalibrationRun, PricedQuote
from vixbounds.calibration.summary import summarise
from vixbounds.calibration.task import ResolvedCalibration, Tracker
from vixbounds.market.calendar import MORNING, in_new_york, years_between
from vixbounds.market.market import Caveat, Market
from vixbounds.methods.outcome import Notice
from vixbounds.methods.resources import Cache, Executor, Resources
from vixbounds.pricing.doubts import model_doubts
from vixbounds.version import __version__

_POOR_SHARE = 0.8  # inside bid and ask
_HOUR = 1 / (365 * 24)


def calibrate_resolved(
    resolved: ResolvedCalibration,
    executor: Executor,
    cache: Cache,
    listener: Callable[[CalibrationProgress], None] | None = None,
) -> CalibrationResult:
    started, request = time.perf_counter(), resolved.request
    resources, reporter = Resources(executor, cache), _Progress(listener)
    with np.errstate(all="ignore"):  # a result refuses to hold anything that is not finite
        fitted = FITS[resolved.type, resolved.fit](resolved, resources, reporter.between(0.0, 0.7))
        spx = reprice_spx(fitted.model, request, resources, reporter.between(0.7, 0.85))
        vix = reprice_vix(fitted.model, request, resources, reporter.between(0.85, 0.99))
        fit, quotes = summarise(resolved, [*spx.prices, *vix.prices])
        failures = fitted.review(spx.prices) if fitted.review else []
    notices = [*model_doubts(resolved.start), *failures, *fitted.notices, *spx.notices, *vix.notices]
    notices += [*_poor_fits(quotes), *_misdated(request.market)]
    run = CalibrationRun(
        fit=resolved.fit,
        iterations=fitted.iterations,
        seed=request.seed,
        seconds=time.perf_counter() - started,
        version=__version__,
    )
    return CalibrationResult(
        model=fitted.model,
        valuation_date=request.market.valuation_date,
        fit=fit,
        quotes=quotes,
        undetermined=list(fitted.undetermined),
        converged=fitted.converged and not failures,
        warnings=[*request.market.warnings, *(Caveat(code=code, message=message) for code, message in notices)],
        run=run,
    )


def _poor_fits(quotes: Sequence[PricedQuote]) -> Iterator[Notice]:
    """An optimiser converges just as well on a model that cannot match the market. A single price has no inside."""
    spreads = [quote for quote in quotes if quote.fitted and quote.strike and quote.ask > quote.bid]
    for underlying, group in itertools.groupby(spreads, lambda quote: quote.underlying):
        if (share := statistics.fmean(quote.inside for quote in group)) < _POOR_SHARE:
            fact = f"The model prices only {share:.0%} of the fitted {underlying} options inside bid and ask."
            yield Notice("poor_fit", f"{fact} See its errors by expiry before relying on it.")


def _misdated(market: Market) -> Iterator[Notice]:
    """A market that was put together by hand may count its years otherwise than `/price` does."""
    for expiry in market.expiries_of("VIX"):
        if expiry.date and market.valuation_date:
            years = years_between(market.valuation_date, in_new_york(expiry.date, MORNING))
            if abs(years - expiry.expiry) > _HOUR:
                fact = f"The market puts {expiry.date} at {expiry.expiry:.6g} years, and its dates give {years:.6g}."
                yield Notice("expiry_mismatch", f"{fact} The fit used the first: price with expiries in years.")
                return


class _Progress:
    """Joins the progress of each part of the work into one that never goes back."""

    def __init__(self, listener: Callable[[CalibrationProgress], None] | None) -> None:
        self._listener, self._fraction = listener, 0.0

    def between(self, start: float, end: float) -> Tracker:
        return functools.partial(self._tell, start, end)

    def _tell(self, start: float, end: float, fraction: float, stage: str, error: float | None = None) -> None:
        self._fraction = max(self._fraction, start + min(fraction, 1) * (end - start))
        if self._listener is not None:
            known = error if error is not None and math.isfinite(error) else None
            self._listener(CalibrationProgress(fraction=self._fraction, stage=stage, error=known))
