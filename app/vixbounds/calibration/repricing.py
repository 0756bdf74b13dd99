"""A fresh pricing of every quote, which shares nothing with the fit but the model."""

import sys
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from vixbounds.calibration.conditional.prices import conditional_prices
from vixbounds.calibration.conditional.volatility import ConditionalModel
from vixbounds.calibration.request import CalibrationRequest
from vixbounds.calibration.spx.prices import has_spx_prices, spx_prices
from vixbounds.calibration.task import Prices, Report
from vixbounds.market.market import Expiry
from vixbounds.methods.outcome import Notice
from vixbounds.methods.resources import Resources
from vixbounds.pricing.price import price_resolved
from vixbounds.pricing.request import validated
from vixbounds.pricing.resolving import Limits, resolve
from vixbounds.processes.model import Model, is_exact

SpxPricer = Callable[[Model, Sequence[Expiry], int, Resources, Report], Sequence[Prices]]
"""From a model, expiries and a seed to the prices of each `expiry.smile()`, on the market's forward and discount."""

_EXACT_TOLERANCE, _STEPPED_TOLERANCE = 0.002, 0.02
_ALREADY_CHECKED = Limits(sys.maxsize, sys.maxsize, np.inf, np.inf)


class Repricing(NamedTuple):
    prices: Sequence[tuple[Expiry, Prices]]
    notices: Sequence[Notice] = ()


def _spx_pricer(model: Model) -> SpxPricer | None:
    if isinstance(model, ConditionalModel) and is_exact(model):
        return conditional_prices
    return spx_prices if has_spx_prices(model) else None


def reprice_spx(model: Model, request: CalibrationRequest, resources: Resources, report: Report) -> Repricing:
    expiries = [expiry for expiry in request.market.expiries_of("SPX") if expiry.smile().strike.size]
    if not expiries:
        return Repricing([])
    if (pricer := _spx_pricer(model)) is None:
        return Repricing([], [Notice("spx_not_priced", "This model has no SPX prices, so those quotes are left out.")])
    report(0.0, "pricing the SPX quotes")
    return Repricing(list(zip(expiries, pricer(model, expiries, request.seed, resources, report), strict=True)))


def reprice_vix(model: Model, request: CalibrationRequest, resources: Resources, report: Report) -> Repricing:
    """Through the function behind `/price`. Each expiry's future comes before its options."""
    expiries = request.market.expiries_of("VIX")
    if not expiries:
        return Repricing([])
    books = [_instruments(expiry) for expiry in expiries]
    tolerance = request.tolerance or (_EXACT_TOLERANCE if is_exact(model) else _STEPPED_TOLERANCE)
    instruments = [instrument for book in books for instrument in book]
    asked = validated(
        {"model": model, "instruments": instruments, "method": {"tolerance": tolerance}, "seed": request.seed}
    )
    report(0.0, stage := "pricing the VIX quotes")
    result = price_resolved(
        resolve(asked, _ALREADY_CHECKED), resources.executor, resources.cache, lambda now: report(now.fraction, stage)
    )
    figures = np.array([(each.price, *each.interval) for each in result.results])
    tables = np.split(figures, np.cumsum([len(book) for book in books])[:-1])
    for expiry, table in zip(expiries, tables, strict=True):
        table[1:] *= expiry.discount
    prices = [(expiry, Prices(*table.T)) for expiry, table in zip(expiries, tables, strict=True)]
    if result.converged:
        return Repricing(prices)
    widest = np.max(figures[:, 2] - figures[:, 1]) / 2
    message = f"The VIX quotes are priced only to ±{widest:.2g}, against a tolerance of {tolerance:g}"
    return Repricing(prices, [Notice("wide_intervals", f"{message}: price those that matter with a larger budget.")])


def _instruments(expiry: Expiry) -> list[dict[str, object]]:
    smile = expiry.smile()
    options = zip(np.where(smile.is_call, "call", "put").tolist(), smile.strike.tolist(), strict=True)
    return [
        {"type": "future", "expiry": expiry.expiry},
        *({"type": kind, "expiry": expiry.expiry, "strike": strike} for kind, strike in options),
    ]
