"""A request for prices whose models are whole fits. The first gives it a date, discounting and the market's bounds."""

import functools
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from vixbounds.engine.resources import Resources
from vixbounds.errors import InvalidRequestError
from vixbounds.fits.dynamics import unusual_volatility
from vixbounds.fits.market_bounds import market_bounds
from vixbounds.fits.result import CalibrationResult
from vixbounds.fits.saved import SavedFit, is_redated, market_rates
from vixbounds.fits.warnings import edited_model, fit_warnings
from vixbounds.market.calendar import WINDOW
from vixbounds.pricing.pricer import Priced
from vixbounds.pricing.request import Limits, PriceRequest, ResolvedRequest, resolve
from vixbounds.schema import Pairs, Schema, canonical, pairs_of, validated
from vixbounds.schema.output import Caveat
from vixbounds.schema.saved import is_a_fit


class _Fit(Schema):
    model: SavedFit


def resolve_with_fits(request: Mapping[Any, Any], limits: Limits) -> ResolvedRequest:
    """Resolve a request for prices in which `model`, or any of `compare`, is a whole fit."""
    fits: dict[str, CalibrationResult] = {}

    def model_in(field: str, given: object) -> object:
        if not is_a_fit(given):
            return given
        try:
            fits[field] = validated(_Fit, {"model": given}).model
        except InvalidRequestError as error:
            faults = (each._replace(field=field + each.field.removeprefix("model")) for each in error.errors)
            raise InvalidRequestError(faults) from None
        return fits[field].model

    def unwrapped(name: str, value: object) -> object:
        if name == "compare" and (isinstance(value, list | tuple) or is_a_fit(value)):
            others = value if isinstance(value, list | tuple) else [value]
            return [model_in(f"compare.{i}", each) for i, each in enumerate(others)]
        return model_in(name, value) if name == "model" else value

    prices = validated(PriceRequest, Pairs((key, unwrapped(canonical(str(key)), v)) for key, v in pairs_of(request)))
    resolved = _resolved_in(fits["model"], prices, limits) if "model" in fits else resolve(prices, limits)
    return replace(resolved, reviews={name: functools.partial(_review, fit, resolved) for name, fit in fits.items()})


def _resolved_in(fit: CalibrationResult, prices: PriceRequest, limits: Limits) -> ResolvedRequest:
    prices = prices.model_copy(update={"valuation_date": prices.valuation_date or fit.valuation_date})
    rate_to = None if "rate" in prices.model_fields_set else lambda years: market_rates(fit, np.array([years])).item()
    resolved = resolve(prices, limits, rate_to)
    if prices.window != WINDOW or is_redated(fit):
        return resolved
    return replace(resolved, market_bounds=functools.partial(market_bounds, fit, resolved))


def _review(fit: CalibrationResult, resolved: ResolvedRequest, priced: Priced, resources: Resources) -> list[Caveat]:
    """`/price` counts the years to a date itself, so it passes on the fit's warning that its market differs."""
    request = resolved.request
    held = {(time, each.contract.payoff) for each in resolved.instruments for time in each.futures or [each.expiry]}
    warnings = fit_warnings(fit, held, request.valuation_date, request.window)
    if any(expiry.date for expiry, _ in held):
        warnings += [warning for warning in fit.warnings if warning.code == "expiry_mismatch"]
    if request.window == WINDOW:
        warnings += [*edited_model(fit, priced), *unusual_volatility(fit, priced.figures, resources)]
    return warnings
