"""A saved fit: how it is read back, and the time and the discounting that it gives a price."""

import datetime
from collections.abc import Sequence
from typing import Annotated, Any

import numpy as np
from pydantic import AfterValidator, BeforeValidator

from vixbounds.arrays import Array
from vixbounds.fits.fields import ExpiryFit
from vixbounds.fits.result import CalibrationResult
from vixbounds.market.calendar import HOUR, MORNING, in_new_york, years_between
from vixbounds.market.quotes import DISCOUNTS, HIGHEST_PRICE, LONGEST_EXPIRY, SHORTEST_EXPIRY
from vixbounds.market.timestamps import YEARS
from vixbounds.schema import shown
from vixbounds.schema.saved import check_format, is_a_fit

_RATES = (-0.5, 1.0)  # beyond these, a rate is the noise of a discount that is hours long


def _whole_fit(value: Any) -> Any:
    if isinstance(value, CalibrationResult):
        return value
    if not is_a_fit(value):
        raise ValueError(f"must be the whole result of a calibration, not a model or a market; got {shown(value)}")
    check_format(value)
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


def market_rates(fit: CalibrationResult, years: Array, expiries: Sequence[ExpiryFit] = ()) -> Array:
    """Interpolate the log of these expiries' discounts, or else the VIX's. The rate is flat outside them."""
    expiries = expiries or quoted_expiries(fit) or sorted(fit.fit.expiries, key=lambda each: each.expiry)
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
    return abs(years_between(fit.valuation_date, in_new_york(first.date, MORNING)) - first.expiry) > HOUR
