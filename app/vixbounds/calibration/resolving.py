"""From a valid request to a starting model and the quotes to fit, within the limits."""

from collections.abc import Collection, Mapping
from typing import Any, cast

from vixbounds.calibration.fits import FITS
from vixbounds.calibration.request import CalibrationRequest, Target
from vixbounds.calibration.spx.fit import fit_spx
from vixbounds.calibration.spx.start import check_start
from vixbounds.calibration.task import UNDERLYINGS, ResolvedCalibration
from vixbounds.calibration.typical import TYPICAL
from vixbounds.calibration.vix.prices import pricing_work
from vixbounds.errors import FieldError, InvalidRequestError
from vixbounds.market.market import Market
from vixbounds.methods.bumps import scalars
from vixbounds.models import MODELS
from vixbounds.pricing.request import AnyModel
from vixbounds.pricing.resolving import Limits, within
from vixbounds.processes.model import Model
from vixbounds.schema import Schema, canonical, given_type, is_blank, shown, suggestion, tag, validated
from vixbounds.schema.containers import pairs_of

# A full SPX chain has about 20,000 calls and puts and 50 expiries, more than one request to price may hold.
_MAX_QUOTES = 100_000
_MAX_SPX_EXPIRIES = 200  # the rows of a leverage surface


class _Start(Schema):
    """Errors in it are named as fields of the request."""

    model: AnyModel


def resolve_calibration(request: CalibrationRequest, limits: Limits) -> ResolvedCalibration:
    """Everything that can be refused is refused here, before any fitting."""
    _check_size(request.market, limits)
    given = _tidy(request.model)
    name = _type(given_type({"type": given.pop("type", None)}))
    fit = _target(request, name)
    fixed = frozenset(request.fix)
    start = _starting_model(name, given, request.fix)
    if fit == "vix" and getattr(start, "leverage", None) is not None:
        raise InvalidRequestError.at("model.leverage", "is fitted to the SPX: set fit to spx, or leave leverage out")
    resolved = ResolvedCalibration(request, name, fit, start, frozenset(given), fixed)
    _check_quotes(resolved)
    if expiries := request.market.expiries_of("VIX"):
        within(limits, "max_work", pricing_work(start, expiries), "market.expiries", "path steps", "leave some out")
    if FITS[name, fit] is fit_spx:
        check_start(resolved)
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
    """With names spelt as the model spells them, so that they override the typical values."""
    tidy = {canonical(str(key)): value for key, value in values.items()}
    if len(tidy) < len(list(pairs_of(values))):
        raise InvalidRequestError.at("model", "a parameter is given twice: keep one")
    return {name: value for name, value in tidy.items() if not is_blank(value)}


def _type(name: str | None) -> str:
    fittable = list(dict.fromkeys(name for name, _ in FITS))
    if name is None:
        raise InvalidRequestError.at("model.type", f"is required: choose from {', '.join(fittable)}")
    if name in fittable:
        return name
    if name in [tag(kind) for kind in MODELS]:
        cause = f"{name} cannot be calibrated, since each trial would need a long simulation"
        raise InvalidRequestError.at("model.type", f"{cause}: price it with known parameters, or fit {_any(fittable)}")
    raise InvalidRequestError.at("model.type", f"unknown type {shown(name)}: {suggestion(name, fittable)}")


def _target(request: CalibrationRequest, name: str) -> Target:
    held = {expiry.underlying.lower() for expiry in request.market.expiries}
    defaults = {"lsv": "spx", "quintic_ou": held.pop() if len(held) == 1 else "both"}
    fit = request.fit or cast(Target, defaults.get(name, "vix"))
    if (name, fit) not in FITS:
        targets = [target for each, target in FITS if each == name]
        others = [each for each, target in FITS if target == fit]
        advice = f"; for {fit}, the model may be {_any(others)}" if others else ""
        raise InvalidRequestError.at("fit", f"{name} is fitted to {_any(targets)}, not {fit}{advice}")
    return fit


def _starting_model(name: str, given: Mapping[str, Any], fix: Collection[str]) -> Model:
    start = validated(_Start, {"model": {"type": name} | _completed(given, TYPICAL[name], ())}).model
    known = dict.fromkeys([*(field for field in type(start).model_fields if field != "type"), *dict(scalars(start))])
    faults = [
        FieldError(f"fix.{index}", f"{shown(each)} is not a parameter of this model: {suggestion(each, known)}")
        for index, each in enumerate(fix)
        if each not in known
    ]
    if faults:
        raise InvalidRequestError(faults)
    try:  # nothing is held at a typical value, which the user never saw
        return validated(_Start, {"model": {"type": name} | _completed(given, TYPICAL[name], fix)}).model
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
            models = [name for name, target in FITS if target == other]
            advice = f", or set fit to {other}" if resolved.type in models else ""
            message = f"has no {underlying} quotes to fit {resolved.type} to: add a file of them{advice}"
            raise InvalidRequestError.at("market", message)
        if not any(map(resolved.is_fitted, usable)):
            message = f"leaves no {underlying} quotes to fit: the first expiry is at {usable[0].expiry:.4g} years"
            raise InvalidRequestError.at("max_expiry", message)


def _any(names: Collection[str]) -> str:
    *others, last = names
    return f"{', '.join(others)} or {last}" if others else last
