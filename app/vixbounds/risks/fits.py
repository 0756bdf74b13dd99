"""A price remembers its fit: the day, the discounting, and where the model missed the market or never saw it."""

import bisect
import datetime
import functools
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Annotated, Any

import numpy as np
from pydantic import AfterValidator, BeforeValidator

from vixbounds.calibration.misses import TICK, described, miss, priced_at_zero
from vixbounds.calibration.result import CalibrationResult, ExpiryFit, PricedQuote
from vixbounds.engine.dynamics import Array
from vixbounds.market.calendar import MORNING, WINDOW, day_of, in_new_york, years_between
from vixbounds.market.dates import Resolved
from vixbounds.market.market import DISCOUNTS, FORMAT_VERSION, HIGHEST_PRICE, LONGEST_EXPIRY, SHORTEST_EXPIRY
from vixbounds.market.timestamps import YEARS
from vixbounds.payoffs.instruments import Future
from vixbounds.payoffs.shapes import FUTURE, Payoff, Polyline
from vixbounds.pricing.price import ExpiryResults
from vixbounds.pricing.request import Limits, PriceRequest, ResolvedInstrument, ResolvedRequest, resolve
from vixbounds.schema import Pairs, Schema, canonical, pairs_of, shown, validated
from vixbounds.schema.output import Caveat

_MANY = 0.2  # as a share of the quotes
_HOUR = 1 / (365 * 24)  # years that were rounded still name a quoted expiry
_NOTABLE_BASIS = 0.25  # VIX points
# A price passes on all of its fit's warnings but these, which it works out for its own expiries, or has no use for.
_NOT_PASSED_ON = ("poor_fit", "priced_at_zero", "not_converged", "wide_intervals", "expiry_mismatch")
_RATES = (-0.5, 1.0)  # beyond these, a rate is the noise of a discount that is hours long


def _whole_fit(value: Any) -> Any:
    if isinstance(value, CalibrationResult):
        return value
    if not isinstance(value, Mapping) or not {"model", "fit"} <= value.keys():
        raise ValueError(f"must be the whole result of a calibration, not a model or a market; got {shown(value)}")
    if (version := value.get("format_version", FORMAT_VERSION)) != FORMAT_VERSION:
        raise ValueError(f"is in format {shown(version)}, from a later release: upgrade vixbounds")
    return value


def _undamaged(fit: CalibrationResult) -> CalibrationResult:
    """A result's own fields have no ranges, and a saved one may have been edited."""
    for index, each in enumerate(fit.fit.expiries):
        has_time = SHORTEST_EXPIRY <= each.expiry <= LONGEST_EXPIRY and (not each.date or each.date.year in YEARS)
        if not (has_time and DISCOUNTS[0] <= each.discount <= DISCOUNTS[1]):
            raise ValueError(f"its fit.expiries.{index} has an impossible time or discount: calibrate again")
    for index, quote in enumerate(fit.quotes):
        if quote.type == "future" and not 0 <= quote.price <= HIGHEST_PRICE:
            raise ValueError(f"its quotes.{index} has an impossible price: calibrate again")
    return fit


SavedFit = Annotated[CalibrationResult, BeforeValidator(_whole_fit), AfterValidator(_undamaged)]


def quoted_expiries(fit: CalibrationResult) -> list[ExpiryFit]:
    """Return the VIX expiries of the fit's market, in increasing order."""
    return sorted((each for each in fit.fit.expiries if each.underlying == "VIX"), key=lambda each: each.expiry)


def market_rates(fit: CalibrationResult, years: Array) -> Array:
    """The log of the discount is linear between the fit's expiries, and the rate is flat outside them."""
    expiries = quoted_expiries(fit) or sorted(fit.fit.expiries, key=lambda each: each.expiry)
    if not expiries:
        return np.zeros_like(years)
    times, discounts = np.array([(each.expiry, each.discount) for each in expiries]).T
    inside = years.clip(times[0], times[-1])
    return (-np.interp(inside, times, np.log(discounts)) / inside).clip(*_RATES)


def years_to(fit: CalibrationResult, date: datetime.date, valuation: datetime.date) -> float:
    """At the fit's own time a quoted date keeps its market's years, which may have been counted otherwise."""
    if valuation == fit.valuation_date and not is_redated(fit):
        for each in quoted_expiries(fit):
            if each.date == date:
                return each.expiry
    return years_between(valuation, in_new_york(date, MORNING))


def is_redated(fit: CalibrationResult) -> bool:
    """Tell a fit whose date was edited: its expiries' years count from another day, which it never warned of."""
    first = next((each for each in fit.fit.expiries if each.date and each.underlying == "VIX"), None)
    if not (first and first.date and fit.valuation_date) or any(
        each.code == "expiry_mismatch" for each in fit.warnings
    ):
        return False
    return abs(years_between(fit.valuation_date, in_new_york(first.date, MORNING)) - first.expiry) > _HOUR


class _FitAsModel(Schema):
    """Errors in the fit are named under the request's field."""

    model: SavedFit


def resolve_with_fit(request: Mapping[Any, Any], limits: Limits) -> ResolvedRequest:
    """Resolve a request for prices whose `model` is a whole fit, which gives the default date and discounting."""
    models = Pairs(pair for pair in pairs_of(request) if canonical(str(pair[0])) == "model")
    fit = validated(_FitAsModel, models).model
    others = [(key, value) for key, value in pairs_of(request) if key not in models]
    prices = validated(PriceRequest, Pairs([("model", fit.model), *others]))
    resolved = resolve(
        prices.model_copy(update={"valuation_date": prices.valuation_date or fit.valuation_date}), limits
    )
    if "rate" not in prices.model_fields_set:
        resolved = _discounted(resolved, fit)
    return replace(resolved, review=functools.partial(_price_warnings, fit, resolved))


def _discounted(resolved: ResolvedRequest, fit: CalibrationResult) -> ResolvedRequest:
    years = np.array(list(resolved.by_expiry))
    discounts = dict(zip(resolved.by_expiry, np.exp(-market_rates(fit, years) * years).tolist(), strict=True))

    def discounted(each: ResolvedInstrument) -> ResolvedInstrument:
        return each if isinstance(each.instrument, Future) else each._replace(discount=discounts[each.expiry.years])

    by_expiry = {expiry: list(map(discounted, group)) for expiry, group in resolved.by_expiry.items()}
    return replace(resolved, instruments=tuple(map(discounted, resolved.instruments)), by_expiry=by_expiry)


def _price_warnings(
    fit: CalibrationResult, resolved: ResolvedRequest, priced: Mapping[float, ExpiryResults]
) -> list[Caveat]:
    """`/price` counts the years to a date itself, so it passes on the fit's warning that its market differs."""
    request, held = resolved.request, {(each.expiry, each.instrument.payoff()) for each in resolved.instruments}
    warnings = fit_warnings(fit, held, request.valuation_date, request.window)
    if any(expiry.date for expiry, _ in held):
        warnings += [warning for warning in fit.warnings if warning.code == "expiry_mismatch"]
    return warnings + (edited_model(fit, priced) if request.window == WINDOW else [])


def fit_warnings(
    fit: CalibrationResult, held: Collection[tuple[Resolved, Payoff]], valuation: datetime.date | None, window: float
) -> list[Caveat]:
    """Say why the model's price of these payoffs, which an interval holds, may not be the market's."""
    names = {}
    for years, date in {expiry for expiry, _ in held}:
        at_fit = years_to(fit, date, fit.valuation_date) if date and fit.valuation_date else years
        names[at_fit] = _name(years, date)
    nearby = _quotes_beside(fit, names)
    has_options = any(not isinstance(payoff, Polyline) or payoff.kinks for _, payoff in held)
    unused = (*_NOT_PASSED_ON, *([] if has_options else ["undetermined"]))
    warnings = [*_missed_market(fit, nearby), *_outside_quotes(fit, names), *_another_day(fit, valuation)]
    warnings += [*priced_at_zero(nearby if has_options else []), *_basis(fit, held, window)]
    if not fit.converged:
        warnings.append(Caveat(code="fit_not_converged", message="The fit did not converge: read its own warnings."))
    if is_redated(fit):
        message = "The fit's valuation_date is not that of its quotes. Every future is priced afresh from that date."
        warnings.append(Caveat(code="edited_fit", message=message))
    return warnings + [passed_on(each) for each in fit.warnings if each.code not in unused]


def passed_on(warning: Caveat) -> Caveat:
    return Caveat(code=warning.code, message=f"fit: {warning.message}")


def edited_model(fit: CalibrationResult, priced: Mapping[float, ExpiryResults]) -> list[Caveat]:
    """Warn if the model no longer gives a future the price that the fit records for it."""
    for quote in fit.quotes:
        if quote.type == "future" and quote.expiry in priced:
            price, low, high = priced[quote.expiry].figures(FUTURE)
            # Each interval is two standard errors to either side, so their widths allow four.
            if abs(price - quote.price) > high - low + quote.interval[1] - quote.interval[0] + TICK / 10:
                message = (
                    f"The future of {_name(quote.expiry, quote.date)} is {price:.3f}, and the fit records "
                    f"{quote.price:.3f}: its model has been edited. Its prices are used, and no quote checks them."
                )
                return [Caveat(code="edited_fit", message=message)]
    return []


def _basis(fit: CalibrationResult, held: Collection[tuple[Resolved, Payoff]], window: float) -> Iterator[Caveat]:
    """Warn that forward variance has two prices, if the fit's two markets disagree over a curved payoff's window."""
    starts = [expiry.years for expiry, payoff in held if not isinstance(payoff, Polyline)]
    near = [row for row in fit.fit.basis if any(years - WINDOW <= row.expiry <= years + window for years in starts)]
    if near and abs((row := max(near, key=lambda row: abs(row.basis))).basis) > _NOTABLE_BASIS:
        message = (
            f"At {_name(row.expiry, row.date)}, the VIX options put the forward volatility at {row.vix:.2f} and the "
            f"SPX's at {row.spx:.2f}. No model matches both, so a price of variance may be that far from the SPX's."
        )
        yield Caveat(code="basis", message=message)


def _name(years: float, date: datetime.date | None) -> str:
    return str(date) if date else f"{years:.4g} years"


def _quotes_beside(fit: CalibrationResult, expiries: Collection[float]) -> list[PricedQuote]:
    """Return the VIX quotes at these expiries, or on either side of one that is not quoted."""
    times = [each.expiry for each in quoted_expiries(fit)]
    judged: set[float] = set()
    for years in expiries:
        first, last = bisect.bisect_right(times, years) - 1, bisect.bisect_left(times, years)
        judged.update(times[max(first, 0) : last + 1])
    return [quote for quote in fit.quotes if quote.underlying == "VIX" and quote.expiry in judged]


def _missed_market(fit: CalibrationResult, quotes: Sequence[PricedQuote]) -> Iterator[Caveat]:
    """A good fit may leave prices just outside bid and ask. They count only if they are many, in a fit that is poor."""
    missed = [quote for quote in quotes if miss(quote) > 0]
    is_poor = any(warning.code == "poor_fit" for warning in fit.warnings) and len(missed) > _MANY * len(quotes)
    if is_poor or any(miss(quote) > TICK * (quote.ask > quote.bid) for quote in missed):
        message = (
            f"The fit missed the market: {len(missed)} of the {len(quotes)} VIX quotes at or beside these expiries "
            f"are priced outside bid and ask. {described(max(missed, key=miss))} No interval includes this error."
        )
        yield Caveat(code="poor_fit", message=message)


def _outside_quotes(fit: CalibrationResult, names: Mapping[float, str]) -> Iterator[Caveat]:
    if not (quoted := quoted_expiries(fit)):
        message = "The fit holds no VIX quotes, so nothing checks these prices: calibrate with a VIX chain too."
        yield Caveat(code="outside_quotes", message=message)
        return
    first, last = quoted[0], quoted[-1]
    if outside := [names[years] for years in sorted(names) if not first.expiry - _HOUR <= years <= last.expiry + _HOUR]:
        dates = ", ".join(outside[:3]) + (f" and {len(outside) - 3} more" if outside[3:] else "")
        span = f"{_name(first.expiry, first.date)} to {_name(last.expiry, last.date)}"
        message = f"The fit's VIX quotes run from {span}, so prices at {dates} are extrapolated. No quote checks them."
        yield Caveat(code="outside_quotes", message=message)


def _another_day(fit: CalibrationResult, valuation: datetime.date | None) -> Iterator[Caveat]:
    if valuation and fit.valuation_date and (day := day_of(valuation)) != day_of(fit.valuation_date):
        message = (
            f"The fit is of {day_of(fit.valuation_date)}, and the valuation date is {day}. Its curves are held by "
            f"time to maturity, so each future slides along them. Fit the quotes of {day}."
        )
        yield Caveat(code="another_day", message=message)
