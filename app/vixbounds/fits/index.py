"""What a saved fit knows of the SPX: its forwards, its quotes, and how far out its model was fitted to them."""

import datetime
import math
from typing import NamedTuple

import numpy as np

from vixbounds.fits.fields import ExpiryFit
from vixbounds.fits.result import CalibrationResult
from vixbounds.fits.saved import is_redated, market_rates
from vixbounds.market.calendar import HOUR, WINDOW
from vixbounds.market.dates import Resolved
from vixbounds.methods.spx.route import prices_the_index

_HALF_SESSION = 3 * HOUR  # A morning's expiry and that afternoon's are further apart than this.


class IndexQuote(NamedTuple):
    """An option's market. A fit keeps one option at each strike, so the other's is `by_parity`."""

    bid: float
    ask: float
    by_parity: bool


class IndexMarket:
    """A fit's SPX expiries, as seen at one valuation. Its quotes count only at the fit's own time."""

    def __init__(self, fit: CalibrationResult, valuation: datetime.date | None) -> None:
        self._fit, self._has_time = fit, isinstance(valuation, datetime.datetime)
        own = (each for each in fit.fit.expiries if each.underlying == "SPX" and each.forward > 0)
        self.expiries = sorted(own, key=lambda each: each.expiry)
        self._is_as_fitted = valuation == fit.valuation_date and not is_redated(fit)
        self._quotes = {(quote.expiry, quote.strike): quote for quote in fit.quotes if quote.underlying == "SPX"}
        fitted = [each.expiry for each in self.expiries if each.fitted and prices_the_index(fit.model)]
        self.fitted_years = max(fitted, default=0.0)
        """The model's SPX prices are checked by quotes up to here. It is 0 in a fit to the VIX alone."""

    def quoted(self, expiry: Resolved) -> ExpiryFit | None:
        """Return the market's own expiry of that time, whose years may have been counted otherwise."""
        leeway = HOUR if not expiry.date else _HALF_SESSION if self._has_time else math.inf
        same = (each for each in self.expiries if self._is_as_fitted and expiry.date in (None, each.date))
        return next((each for each in same if abs(each.expiry - expiry.years) < leeway), None)

    def forward(self, years: float) -> float:
        """Interpolate the log of the forward. Outside the expiries it grows as it does across them."""
        times, logs = np.array([(each.expiry, math.log(each.forward)) for each in self.expiries]).T
        span = times[-1] - times[0]
        carry = (logs[-1] - logs[0]) / span if span > WINDOW else self.rate(years)
        return math.exp(
            np.interp(years, times, logs) + np.clip(carry, -1, 1) * (years - np.clip(years, *times[[0, -1]]))
        )

    def rate(self, years: float) -> float:
        return market_rates(self._fit, np.array([years]), self.expiries).item()

    def quote(self, expiry: ExpiryFit, kind: str, strike: float) -> IndexQuote | None:
        if not (found := self._quotes.get((expiry.expiry, round(strike, 6)))):
            return None
        parity = ((kind == "call") - (found.type == "call")) * expiry.discount * (expiry.forward - strike)
        return IndexQuote(max(found.bid + parity, 0), max(found.ask + parity, 0), found.type != kind)
