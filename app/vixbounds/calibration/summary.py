"""Every quote is priced afresh, sharing nothing with the fit but the model, and the errors are summed up."""

import itertools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from vixbounds.arrays import Array
from vixbounds.calibration.request import CalibrationRequest, Prices, ResolvedCalibration
from vixbounds.engine.batches import run
from vixbounds.engine.resources import Reporter, Resources
from vixbounds.fits.fields import ExpiryBasis, ExpiryFit, FitSummary, MarketFit, PricedQuote
from vixbounds.market.history import ONE_DAY, historical_sensitivity, historical_volatility
from vixbounds.market.market import Market
from vixbounds.market.quotes import HALF_TICK, Expiry, Quote, Smile, money_side, smile_quotes
from vixbounds.market.strip import basis
from vixbounds.methods.adaptive import Adaptive
from vixbounds.methods.on_grid.dynamics import FutureMoves, future_moves
from vixbounds.methods.spx.options import IndexOptions
from vixbounds.methods.spx.route import index_prices
from vixbounds.models.base import GridModel, Model
from vixbounds.payoffs.contracts import Contract, Fixing
from vixbounds.pricing.pricer import Pricer, default_tolerance
from vixbounds.schema.output import Caveat

_CORE_EXPIRIES = (6.5 / 365, 1.0)  # a week can fall short of seven days by the hours to settlement
_LEAST_DELTA = 0.02

Repriced = Sequence[tuple[Expiry, Prices]]


def reprice_spx(model: Model, request: CalibrationRequest, resources: Resources) -> Repriced:
    """Price each expiry's smile on the market's forward and discount."""
    expiries = [expiry for expiry in request.market.expiries_of("SPX") if expiry.smile().strike.size]
    if not expiries:
        return []
    resources.report(0.0, stage := "pricing the SPX quotes")
    reporting = replace(resources, report=Reporter(lambda done: resources.report(done, stage)))
    return list(
        zip(expiries, smile_prices(model, [each.smile() for each in expiries], request.seed, reporting), strict=True)
    )


def smile_prices(model: Model, smiles: Sequence[Smile], seed: int, resources: Resources) -> list[Prices]:
    tables = index_prices(model, list(map(_options, smiles)), seed, resources)
    return [Prices(*smile.discount * smile.forward * table) for smile, table in zip(smiles, tables, strict=True)]


def _options(smile: Smile) -> IndexOptions:
    nearest = smile.where(np.arange(len(smile.strike)) == np.abs(smile.strike - smile.forward).argmin())
    return IndexOptions(smile.expiry, smile.strike / smile.forward, float(nearest.vol(nearest.mid)[0]))


def vix_prices(
    model: Model,
    expiries: Sequence[Expiry],
    tolerance: float,
    seed: int,
    resources: Resources,
    report: Callable[[float], None],
) -> list[Array]:
    """Return for each expiry an undiscounted row (price, low, high) for its future, and then one for each option."""
    by_expiry = list(map(_contracts, expiries))
    pricer = Pricer(model, itertools.chain.from_iterable(by_expiry), Adaptive(tolerance=tolerance), seed)
    priced = pricer.run(replace(resources, report=Reporter(lambda fraction, *_: report(fraction))))
    return [np.array(list(map(priced.price, contracts))) for contracts in by_expiry]


def pricing_work(model: Model, expiries: Sequence[Expiry]) -> float:
    """Return the most path steps that `vix_prices` will take. Strikes add none."""
    return Pricer(model, [Contract.future(Fixing(each.expiry)) for each in expiries], Adaptive(tolerance=1), 0).work()


def _contracts(expiry: Expiry) -> list[Contract]:
    smile, fixing = expiry.smile(), Fixing(expiry.expiry)
    options = zip(smile.strike.tolist(), smile.is_call.tolist(), strict=True)
    return [Contract.future(fixing), *(Contract.option(fixing, *option) for option in options)]


def reprice_vix(model: Model, request: CalibrationRequest, resources: Resources) -> tuple[Repriced, list[Caveat]]:
    """Price each expiry's future and then its options, and warn if their intervals are too wide."""
    expiries, tolerance = request.market.expiries_of("VIX"), request.tolerance or default_tolerance(model)
    if not expiries:
        return [], []
    resources.report(0.0, stage := "pricing the VIX quotes")
    tables = vix_prices(model, expiries, tolerance, request.seed, resources, lambda done: resources.report(done, stage))
    for expiry, table in zip(expiries, tables, strict=True):
        table[1:] *= expiry.discount
    prices = [(expiry, Prices(*table.T)) for expiry, table in zip(expiries, tables, strict=True)]
    if (widest := max((each.high - each.low).max() for _, each in prices) / 2) <= tolerance:
        return prices, []
    fact = f"The VIX quotes are priced only to ±{widest:.2g}, against a tolerance of {tolerance:g}"
    return prices, [Caveat(code="wide_intervals", message=f"{fact}: price those that matter with a larger budget.")]


def future_dynamics(model: Model, market: Market, resources: Resources) -> dict[float, FutureMoves]:
    """Return how the future of each VIX expiry moves, if the model has a leverage."""
    expiries = [expiry.expiry for expiry in market.expiries_of("VIX") if expiry.expiry >= ONE_DAY]
    if not (
        expiries and dict(model).get("leverage") and isinstance(model, GridModel) and (diffusion := model.diffusion())
    ):
        return {}
    return dict(zip(expiries, run(future_moves(diffusion, expiries), resources.map), strict=True))


class _Compared(NamedTuple):
    expiry: Expiry
    fitted: bool
    quotes: list[PricedQuote]
    vol_errors: list[float]
    core_vol_errors: list[float]


def summarise(
    resolved: ResolvedCalibration, prices: Repriced, dynamics: Mapping[float, FutureMoves]
) -> tuple[FitSummary, list[PricedQuote]]:
    compared = [_compare(expiry, each, resolved.is_fitted(expiry)) for expiry, each in prices]
    groups = itertools.groupby(compared, lambda each: (each.expiry.underlying, each.fitted))
    summary = FitSummary(
        markets=[MarketFit(**_errors(list(group))) for _, group in groups],
        expiries=[
            ExpiryFit(
                **_errors([each]),
                **each.expiry.model_dump(include={"date", "expiry", "forward", "discount"}),
                **_dynamics(each.expiry, dynamics),
            )
            for each in compared
        ],
        basis=[ExpiryBasis(**row._asdict(), basis=row.vix - row.spx) for row in basis(resolved.market)],
    )
    return summary, [quote for each in compared for quote in each.quotes]


def _dynamics(expiry: Expiry, dynamics: Mapping[float, FutureMoves]) -> dict[str, Any]:
    if expiry.underlying != "VIX" or not (moves := dynamics.get(expiry.expiry)):
        return {}
    return {
        "index_sensitivity": moves.index_sensitivity,
        "historical_sensitivity": historical_sensitivity(expiry.expiry),
        "week_volatility": moves.volatility,
        "historical_volatility": historical_volatility(expiry.expiry),
    }


def _compare(expiry: Expiry, prices: Prices, fitted: bool) -> _Compared:
    smile = expiry.smile()
    of_options = prices.price[len(prices.price) - len(smile.strike) :]
    bid_vol, ask_vol, mid_vol, vol = smile.vol(np.array([smile.bid, smile.ask, smile.mid, of_options]))
    listed, vols = smile_quotes(expiry), np.array([bid_vol, ask_vol, vol]).T.tolist()
    figures = np.array(prices).T
    if expiry.underlying == "VIX":
        listed, vols = [expiry.future(), *listed], [[None] * 3, *vols]
    forwards = figures[0] if expiry.underlying == "VIX" else np.full(3, expiry.forward)
    for row, quote in zip(figures, listed, strict=True):
        if side := money_side(expiry, quote):  # By parity, it is the other option plus the model's own forward.
            row += side * expiry.discount * ((forwards if side > 0 else forwards[[0, 2, 1]]) - quote.strike)
    quotes = [
        PricedQuote(
            underlying=expiry.underlying,
            type=quote.type,
            date=expiry.date,
            expiry=expiry.expiry,
            strike=quote.strike,
            bid=quote.bid,
            ask=quote.ask,
            price=price,
            interval=(low, high),
            inside=_is_inside(quote, price),
            fitted=fitted,
            bid_vol=own_vols[0],
            ask_vol=own_vols[1],
            vol=own_vols[2],
        )
        for quote, own_vols, (price, low, high) in zip(listed, vols, figures.tolist(), strict=True)
    ]
    errors, core = vol - mid_vol, central(smile, mid_vol) & (_CORE_EXPIRIES[0] <= expiry.expiry <= _CORE_EXPIRIES[1])
    return _Compared(expiry, fitted, quotes, errors.tolist(), errors[core].tolist())


def _is_inside(quote: Quote, price: float) -> bool:
    """A future with a single price has no spread to be inside, so it is given half a tick to either side."""
    room = HALF_TICK if quote.type == "future" and quote.bid == quote.ask else 0.0
    return quote.bid - room <= price <= quote.ask + room


def central(smile: Smile, vols: Array) -> Array:
    """Mark the strikes from 2% to 98% delta, at these volatilities."""
    return np.abs(smile.delta(vols) - 0.5) <= 0.5 - _LEAST_DELTA


def _errors(compared: Sequence[_Compared]) -> dict[str, Any]:
    quotes = [quote for each in compared for quote in each.quotes]
    options = [quote for quote in quotes if quote.type != "future"]
    return {
        "underlying": compared[0].expiry.underlying,
        "fitted": compared[0].fitted,
        "count": len(options),
        "inside": sum(quote.inside for quote in options) / len(options) if options else None,
        "price_error": _root_mean_square([_error(quote) for quote in options]),
        "vol_error": _root_mean_square([error for each in compared for error in each.vol_errors]),
        "core_vol_error": _root_mean_square([error for each in compared for error in each.core_vol_errors]),
        "future_error": max((_error(quote) for quote in quotes if quote.type == "future"), key=abs, default=None),
    }


def _error(quote: PricedQuote) -> float:
    return quote.price - (quote.bid + quote.ask) / 2


def _root_mean_square(errors: Sequence[float]) -> float | None:
    return float(np.sqrt(np.mean(np.square(errors)))) if errors else None
