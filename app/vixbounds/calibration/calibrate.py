"""One function leads from a market to a judged model, behind HTTP, the command line and Python alike."""

import functools
import math
import time
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from vixbounds.calibration.models import RECORDS
from vixbounds.calibration.request import DEFAULT_MODEL, UNDERLYINGS, CalibrationRequest, Fitted, ResolvedCalibration
from vixbounds.calibration.summary import future_dynamics, pricing_work, reprice_spx, reprice_vix, summarise
from vixbounds.engine.resources import Cache, Executor, Reporter, Resources
from vixbounds.errors import FieldError, InvalidRequestError
from vixbounds.fits.fields import CalibrationProgress, CalibrationRun, FittedQuotes
from vixbounds.fits.misses import poor_fits, priced_at_zero, unusual_dynamics
from vixbounds.fits.result import CalibrationResult
from vixbounds.market.calendar import HOUR, MORNING, in_new_york, years_between
from vixbounds.market.market import Market
from vixbounds.market.outliers import without_outliers
from vixbounds.methods.bumps import scalars
from vixbounds.methods.spx.route import refusing_unstable_grids
from vixbounds.models import MODELS
from vixbounds.models.base import Model
from vixbounds.pricing.request import AnyModel, Limits, within
from vixbounds.pricing.warnings import model_warnings
from vixbounds.schema import Schema, canonical, given_type, is_blank, shown, suggestion, tag, validated
from vixbounds.schema.containers import pairs_of
from vixbounds.schema.output import Caveat
from vixbounds.version import __version__

_PARTS = ((0.0, 0.7), (0.7, 0.85), (0.85, 0.99))  # of the progress: the fit, and the fresh prices of each market

# A full SPX chain has about 20,000 calls and puts and 50 expiries, more than one request to price may hold.
_MAX_QUOTES = 100_000
_MAX_SPX_EXPIRIES = 200  # the rows of a leverage surface


def calibrate_resolved(
    resolved: ResolvedCalibration,
    executor: Executor,
    cache: Cache,
    listener: Callable[[CalibrationProgress], None] | None = None,
) -> CalibrationResult:
    started, request, record = time.perf_counter(), resolved.request, RECORDS[resolved.type]
    whole = Resources(executor, cache, Reporter(listener and functools.partial(_tell, listener)))
    fitting, pricing_spx, pricing_vix = (replace(whole, report=whole.report.part(*ends)) for ends in _PARTS)
    with np.errstate(all="ignore"), refusing_unstable_grids("model"):  # A result refuses anything that is not finite.
        fitted = record.fits[resolved.fit](resolved.start, resolved, fitting)
        spx = reprice_spx(fitted.model, request, pricing_spx)
        vix, wide_intervals = reprice_vix(fitted.model, request, pricing_vix)
        dynamics = future_dynamics(fitted.model, request.market, whole)
        fit, quotes = summarise(resolved, [*spx, *vix], dynamics)
        failures = fitted.review(spx) if fitted.review else []
    warnings = [*model_warnings(resolved.start), *failures, *fitted.warnings, *_undetermined(fitted.undetermined)]
    warnings += _overruled(resolved, fitted)
    warnings += [*wide_intervals, *poor_fits(quotes), *priced_at_zero(quotes), *_misdated(request.market)]
    warnings += unusual_dynamics(fit.expiries)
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
        sources=list(request.market.sources),
        spot_vix=request.market.spot_vix or request.market.vix,
        fit=fit,
        quotes=quotes,
        vix_quotes=list(request.market.expiries_of("VIX")),
        undetermined=[*fitted.idle, *fitted.undetermined],
        converged=fitted.converged and not failures,
        warnings=[*request.market.warnings, *warnings],
        run=run,
    )


def _tell(
    listener: Callable[[CalibrationProgress], None], fraction: float, stage: str, error: float | None = None
) -> None:
    known = error if error is not None and math.isfinite(error) else None
    listener(CalibrationProgress(fraction=fraction, stage=stage, error=known))


def _undetermined(names: Sequence[str]) -> Iterator[Caveat]:
    if names:
        fact = f"The fitted quotes do not determine {', '.join(names)}: other values would fit about as well."
        yield Caveat(code="undetermined", message=f"{fact} To choose them yourself, give them in model and in fix.")


def _overruled(resolved: ResolvedCalibration, fitted: Fitted) -> Iterator[Caveat]:
    """Warn of a given value that came back changed, though the fit never searched it."""
    given, found = dict(resolved.start), dict(fitted.model)
    for name in sorted(resolved.given.intersection(fitted.idle)):
        if isinstance(given[name], float) and not math.isclose(given[name], found[name]):
            fact = f"model.{name} was given as {given[name]:g}, and the fit needed it to be {found[name]:g}"
            yield Caveat(code="start_changed", message=f"{fact}. To keep it, add {name} to fix.")


def _misdated(market: Market) -> Iterator[Caveat]:
    """A market that was put together by hand may count its years otherwise than `/price` does."""
    for expiry in market.expiries_of("VIX"):
        if expiry.date and market.valuation_date:
            years = years_between(market.valuation_date, in_new_york(expiry.date, MORNING))
            if abs(years - expiry.expiry) > HOUR:
                fact = f"The market puts {expiry.date} at {expiry.expiry:.6g} years, and its dates give {years:.6g}."
                yield Caveat(
                    code="expiry_mismatch", message=f"{fact} The fit used the first: price with expiries in years."
                )
                return


class _Start(Schema):
    """Errors in it are named as fields of the request."""

    model: AnyModel


def resolve_calibration(request: CalibrationRequest, limits: Limits) -> ResolvedCalibration:
    """Everything that can be refused is refused here, before any fitting."""
    _check_size(request.market, limits)
    request = request.model_copy(update={"market": without_outliers(request.market)})  # It may not be from a reader.
    given = _tidy(request.model)
    name = _type(given_type({"type": given.pop("type", None)})) if given else DEFAULT_MODEL
    fit = _quotes_to_fit(request, name)
    record = RECORDS[name]
    typical = record.typical_for(fit, given)
    start = _starting_model(name, typical, given, request.fix)
    resolved = ResolvedCalibration(request, name, fit, start, typical, frozenset(given), frozenset(request.fix))
    _check_quotes(resolved)
    if record.check:
        record.check(start, resolved)
    if expiries := request.market.expiries_of("VIX"):
        within(limits, "max_work", pricing_work(start, expiries), "market.expiries", "path steps", "leave some out")
    return resolved


def _check_size(market: Market, limits: Limits) -> None:
    field, fix = "market.expiries", "leave some out"
    if (count := sum(len(expiry.quotes) for expiry in market.expiries)) > _MAX_QUOTES:
        raise InvalidRequestError.at(field, f"{count} quotes is over the limit of {_MAX_QUOTES}: {fix}")
    priced = sum(1 + expiry.smile().strike.size for expiry in market.expiries_of("VIX"))
    within(limits, "max_instruments", priced, field, "VIX futures and out-of-the-money options", fix)
    within(limits, "max_expiries", len(market.expiries_of("VIX")), field, "VIX expiries", fix)
    last = max(market.expiries, key=lambda expiry: expiry.expiry)
    within(
        limits, "max_expiry", last.expiry, field, "years", "leave it out" if last.date else "check that it is in years"
    )
    if (count := len(market.expiries_of("SPX"))) > _MAX_SPX_EXPIRIES:
        raise InvalidRequestError.at(field, f"{count} SPX expiries is over the limit of {_MAX_SPX_EXPIRIES}: {fix}")


def _tidy(values: Mapping[Any, Any]) -> dict[str, Any]:
    """Names are spelt as the model spells them, so that they override the typical values."""
    tidy = {canonical(str(key)): value for key, value in values.items()}
    if len(tidy) < len(list(pairs_of(values))):
        raise InvalidRequestError.at("model", "a parameter is given twice: keep one")
    return {name: value for name, value in tidy.items() if not is_blank(value)}


def _type(name: str | None) -> str:
    fittable = list(RECORDS)
    if name is None:
        raise InvalidRequestError.at("model.type", f"is required with parameters: choose from {', '.join(fittable)}")
    if name in fittable:
        return name
    if name in [tag(kind) for kind in MODELS]:
        cause = f"{name} cannot be calibrated, since each trial would need a long simulation"
        raise InvalidRequestError.at("model.type", f"{cause}: price it with known parameters, or fit {_any(fittable)}")
    raise InvalidRequestError.at("model.type", f"unknown type {shown(name)}: {suggestion(name, fittable)}")


def _quotes_to_fit(request: CalibrationRequest, name: str) -> FittedQuotes:
    fits, held = RECORDS[name].fits, {expiry.underlying for expiry in request.market.expiries}
    if request.fit is None:
        return next(fit for fit in fits if "both" not in fits or set(UNDERLYINGS[fit]) == held)
    if request.fit not in fits:
        others = [other for other, record in RECORDS.items() if request.fit in record.fits]
        advice = f"for {request.fit}, the model may be {_any(others)}"
        raise InvalidRequestError.at("fit", f"{name} is fitted to {_any(fits)}, not {request.fit}; {advice}")
    return request.fit


def _starting_model(name: str, typical: Mapping[str, Any], given: Mapping[str, Any], fix: Collection[str]) -> Model:
    start = validated(_Start, {"model": {"type": name} | _completed(given, typical, ())}).model
    known = dict.fromkeys([*(field for field in type(start).model_fields if field != "type"), *dict(scalars(start))])
    faults = [
        FieldError(f"fix.{index}", f"{shown(each)} is not a parameter of this model: {suggestion(each, known)}")
        for index, each in enumerate(fix)
        if each not in known
    ]
    if faults:
        raise InvalidRequestError(faults)
    try:  # nothing is held at a typical value, which the user never saw
        return validated(_Start, {"model": {"type": name} | _completed(given, typical, fix)}).model
    except InvalidRequestError as error:
        faults = [FieldError(field, f"{message}, since fix holds it") for field, message in error.errors]
    raise InvalidRequestError(faults)


def _completed(given: Mapping[str, Any], typical: Mapping[str, Any], fix: Collection[str]) -> dict[str, Any]:
    values = dict(given)
    for name, value in typical.items():
        if name in fix:
            continue
        if not isinstance(value, dict):
            values.setdefault(name, value)
        elif isinstance(given.get(name), Mapping) and (group := _tidy(given[name])).keys() <= value.keys():
            values[name] = _completed(group, value, [each.removeprefix(f"{name}.") for each in fix if "." in each])
    return values


def _check_quotes(resolved: ResolvedCalibration) -> None:
    for underlying in UNDERLYINGS[resolved.fit]:
        usable = [e for e in resolved.market.expiries_of(underlying) if underlying == "VIX" or e.smile().strike.size]
        if not usable:
            other = "spx" if underlying == "VIX" else "vix"
            advice = f", or set fit to {other}" if other in RECORDS[resolved.type].fits else ""
            message = f"has no {underlying} quotes to fit {resolved.type} to: add a file of them{advice}"
            raise InvalidRequestError.at("market", message)
        if not any(map(resolved.is_fitted, usable)):
            message = f"leaves no {underlying} quotes to fit: the first expiry is at {usable[0].expiry:.4g} years"
            raise InvalidRequestError.at("max_expiry", message)


def _any(names: Collection[str]) -> str:
    *others, last = names
    return f"{', '.join(others)} or {last}" if others else last
