"""Why the price in a fit, which an interval holds, may not be the market's."""

import bisect
import datetime
from collections.abc import Collection, Iterator, Mapping, Sequence

from vixbounds.fits.fields import PricedQuote
from vixbounds.fits.misses import TICK, described, miss, priced_at_zero
from vixbounds.fits.result import CalibrationResult
from vixbounds.fits.saved import is_redated, quoted_expiries, years_to
from vixbounds.market.calendar import HOUR, WINDOW, day_of
from vixbounds.market.dates import Resolved
from vixbounds.payoffs.contracts import Contract, Fixing
from vixbounds.payoffs.shapes import Curve, Digital, Payoff, Polyline
from vixbounds.pricing.pricer import Priced
from vixbounds.schema.output import Caveat

_MANY = 0.2  # as a share of the quotes
_NOTABLE_BASIS = 0.25  # VIX points
# A price passes on all of its fit's warnings but these, which it works out for its own expiries, or has no use for.
_NOT_PASSED_ON = (
    "poor_fit",
    "priced_at_zero",
    "not_converged",
    "wide_intervals",
    "expiry_mismatch",
    "unusual_dynamics",
)


def fit_warnings(
    fit: CalibrationResult,
    held: Collection[tuple[Resolved, Payoff | Digital]],
    valuation: datetime.date | None,
    window: float,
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


def edited_model(fit: CalibrationResult, priced: Priced) -> list[Caveat]:
    """Warn if the model no longer gives a future the price that the fit records for it."""
    for quote in fit.quotes:
        if quote.type == "future" and Fixing(quote.expiry) in priced.figures:
            price, low, high = priced.price(Contract.future(Fixing(quote.expiry)))
            # Each interval is two standard errors to either side, so their widths allow four.
            if abs(price - quote.price) > high - low + quote.interval[1] - quote.interval[0] + TICK / 10:
                message = (
                    f"The future of {_name(quote.expiry, quote.date)} is {price:.3f}, and the fit records "
                    f"{quote.price:.3f}: its model has been edited. Its prices are used, and no quote checks them."
                )
                return [Caveat(code="edited_fit", message=message)]
    return []


def _basis(
    fit: CalibrationResult, held: Collection[tuple[Resolved, Payoff | Digital]], window: float
) -> Iterator[Caveat]:
    """Warn that forward variance has two prices, if the fit's two markets disagree over a curved payoff's window."""
    starts = [expiry.years for expiry, payoff in held if isinstance(payoff, Curve)]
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
    if not names:
        return
    if not (quoted := quoted_expiries(fit)):
        message = "The fit holds no VIX quotes, so nothing checks these prices: calibrate with a VIX chain too."
        yield Caveat(code="outside_quotes", message=message)
        return
    first, last = quoted[0], quoted[-1]
    if outside := [names[years] for years in sorted(names) if not first.expiry - HOUR <= years <= last.expiry + HOUR]:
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
