"""A request for prices whose model is a whole fit, which gives it a date, discounting and warnings."""

import functools
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from vixbounds.fits.result import CalibrationResult
from vixbounds.fits.saved import SavedFit, market_rates
from vixbounds.fits.warnings import edited_model, fit_warnings
from vixbounds.market.calendar import WINDOW
from vixbounds.pricing.pricer import Priced
from vixbounds.pricing.request import Limits, PriceRequest, ResolvedRequest, resolve
from vixbounds.schema import Pairs, Schema, canonical, pairs_of, validated
from vixbounds.schema.output import Caveat


class _FitAsModel(Schema):
    """Errors in the fit are named under the request's field."""

    model: SavedFit


def resolve_with_fit(request: Mapping[Any, Any], limits: Limits) -> ResolvedRequest:
    """Resolve a request for prices whose `model` is a whole fit, which gives the default date and discounting."""
    models = Pairs(pair for pair in pairs_of(request) if canonical(str(pair[0])) == "model")
    fit = validated(_FitAsModel, models).model
    others = [(key, value) for key, value in pairs_of(request) if key not in models]
    prices = validated(PriceRequest, Pairs([("model", fit.model), *others]))
    prices = prices.model_copy(update={"valuation_date": prices.valuation_date or fit.valuation_date})
    rate_to = None if "rate" in prices.model_fields_set else lambda years: market_rates(fit, np.array([years])).item()
    resolved = resolve(prices, limits, rate_to)
    return replace(resolved, review=functools.partial(_price_warnings, fit, resolved))


def _price_warnings(fit: CalibrationResult, resolved: ResolvedRequest, priced: Priced) -> list[Caveat]:
    """`/price` counts the years to a date itself, so it passes on the fit's warning that its market differs."""
    request, held = resolved.request, {(each.expiry, each.contract.payoff) for each in resolved.instruments}
    warnings = fit_warnings(fit, held, request.valuation_date, request.window)
    if any(expiry.date for expiry, _ in held):
        warnings += [warning for warning in fit.warnings if warning.code == "expiry_mismatch"]
    return warnings + (edited_model(fit, priced) if request.window == WINDOW else [])
