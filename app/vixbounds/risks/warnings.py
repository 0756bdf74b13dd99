"""What to know before relying on a book's risk."""

import datetime
from collections.abc import Iterator, Sequence

from vixbounds.engine.resources import Resources
from vixbounds.fits.dynamics import unusual_volatility
from vixbounds.fits.warnings import edited_model, fit_warnings
from vixbounds.market.calendar import AFTERNOON, WINDOW, day_of, in_session
from vixbounds.market.underlyings import UNDERLYINGS
from vixbounds.payoffs.shapes import FUTURE
from vixbounds.pricing.warnings import level_warnings, model_warnings, one_factor
from vixbounds.risks.book import ResolvedRisk
from vixbounds.risks.fields import Explanation
from vixbounds.risks.lines import Line
from vixbounds.risks.linked import Linked, LinkedMarket
from vixbounds.risks.valuation import Valued
from vixbounds.schema import shown
from vixbounds.schema.output import Caveat

_STALE_INDEX = 0.01  # Marks and a fit that put the index further apart are not of one time.
_UNLIKE_SPY = 0.05
_LEAST_MISS = 0.1  # index points


def book_warnings(resolved: ResolvedRisk, today: Valued, lines: Sequence[Line]) -> Iterator[Caveat]:
    if skipped := len(resolved.skipped):
        message = f"The total is partial: it leaves out {skipped} of {skipped + len(lines)} rows. See skipped."
        yield Caveat(code="partial_total", message=message)
    if doubted := [line for line in lines if line.doubts_cost()]:
        line = max(doubted, key=lambda each: each.cost is None)
        fact = f"The cost of {_name(line)} is {line.position.cost:g}, and its price {line.price:.4g}"
        fact += ", so its P&L is left out" * (line.cost is None)
        fact += f". {len(doubted) - 1} other costs are as far out" * (len(doubted) > 1)
        yield Caveat(code="cost_doubted", message=f"{fact}. A cost is in points for one unit, without a sign.")
    if 0 < (costed := sum(line.cost is not None for line in lines)) < len(lines):
        message = f"The total's pnl covers only the positions that have a cost: {costed} of {len(lines)}."
        yield Caveat(code="partial_pnl", message=message)
    today_is = resolved.valuation and day_of(resolved.valuation)
    if later := [e for e in lines if today_is and e.position.trade_date and day_of(e.position.trade_date) > today_is]:
        fact = f"{_name(later[0])} was traded on {later[0].position.trade_date}, after the valuation date"
        yield Caveat(code="trade_time", message=f"{fact}. It is valued all the same: fit that day's quotes.")
    if resolved.unused:
        message = (
            f"No position that was valued has a use for {', '.join(resolved.unused[:5])}. Check each name and date."
        )
        yield Caveat(code="unused_price", message=message)
    held = today.pricing.holdings
    yield from level_warnings("positions", ((h.place, h.position, today.futures[h.contract.fixing]) for h in held))


def _name(line: Line | Linked) -> str:
    return shown(line.position.id) if line.position.id else f"positions.{line.place}"


def explain_warnings(explain: Explanation, valuation: datetime.date | None, lines: Sequence[Line]) -> Iterator[Caveat]:
    if explain.settled:
        fact = (
            f"The explained P&L leaves out what settled between the two fits: {len(explain.settled)} of the positions"
        )
        yield Caveat(code="settled", message=f"{fact}. Give their settlement prices to have them paid.")
    if explain.unexplained:
        fact = f"The explained P&L leaves out {len(explain.unexplained)} of the positions, which have no earlier price"
        yield Caveat(code="unexplained", message=f"{fact}.")
    if not (explain.since and valuation):
        message = "One of the two fits has no valuation date, so the explained P&L lets no time pass between them."
        yield Caveat(code="undated_fit", message=message)
    elif isinstance(since := explain.since, datetime.datetime) and since < in_session(day_of(since), AFTERNOON):
        unclear = [line for line in lines if line.position.trade_date == day_of(since)]
        if unclear:
            fact = f"{_name(unclear[0])} was traded on the day of the earlier fit, and is taken to have been held then"
            yield Caveat(code="trade_time", message=f"{fact}. If it was traded later, give its trade_date a time.")


def linked_warnings(market: LinkedMarket, holdings: Sequence[Linked]) -> Iterator[Caveat]:
    if any(held.underlying.has_shares and held.strike for held in holdings):
        fact = "Options on SPY and on funds take Black's Greeks at the volatility that their marks imply"
        yield Caveat(code="early_exercise", message=f"{fact}. Early exercise and dividends are left out.")
    modelled = [held for held in holdings if held.valued_by == "model"]
    if beyond := [held for held in modelled if not market.is_fitted(held)]:
        fact = (
            f"The SPX was fitted to {365 * market.index.fitted_years:.0f} days, so {_name(beyond[0])} is extrapolated"
        )
        fact += f", with {len(beyond) - 1} more" * (len(beyond) > 1)
        yield Caveat(code="outside_quotes", message=f"{fact}. No quote checks that: give a mark, or fit further out.")
    yield from spx_misses(holdings)
    years = min((held.years for held in holdings if held.position.type == "future"), default=0.0)
    marked, level, spy = market.marked_forward(years), market.index_level(), market.marks.get("SPY")
    if spy and level and abs(spy / (UNDERLYINGS["SPY"].of_index * level) - 1) > _UNLIKE_SPY:
        message = f"SPY is marked at {spy:g}, which is far from a tenth of the index at {level:,.0f}. Check both."
        yield Caveat(code="marks_differ", message=message)
    if marked and market.index.expiries and abs(marked / (fitted := market.index.forward(years)) - 1) > _STALE_INDEX:
        fact = f"The marks put the index's forward at {marked:,.0f}, and the fit's quotes at {fitted:,.0f}"
        yield Caveat(code="marks_differ", message=f"{fact}. The book is valued at both: give marks of the fit's time.")


def spx_misses(holdings: Sequence[Linked], field: str = "") -> Iterator[Caveat]:
    """Warn of SPX options that the model prices far from their quotes. `field` names any fit but the first."""
    if missed := [held for held in holdings if held.valued_by == "model" and _miss(held) > 0]:
        worst = max(missed, key=_miss)
        assert worst.quote
        fact = f"{field}: " * bool(field) + f"The fit misses {len(missed)} of the book's SPX options by over a spread"
        price = (
            f"{_name(worst)} is {worst.prices[0]:.2f}, and the market {worst.quote.bid:.2f} to {worst.quote.ask:.2f}"
        )
        yield Caveat(code="poor_fit", message=f"{fact}. {price}. No interval includes this error.")


def _miss(held: Linked) -> float:
    if not (quote := held.quote):
        return 0.0
    room = max(quote.ask - quote.bid, _LEAST_MISS * held.underlying.of_index)
    return max(quote.bid - held.prices[0], held.prices[0] - quote.ask) - room


def pricing_warnings(resolved: ResolvedRisk, valued: Sequence[Valued], resources: Resources) -> Iterator[Caveat]:
    """Yield each fit's warnings. One about any fit but the first starts with that fit's field in the request."""
    for each in valued:
        pricing = each.pricing
        valuation = pricing.fit.valuation_date if pricing.field == "since" else resolved.valuation
        held = {(time, held.contract.payoff) for held in pricing.holdings for time in held.settlements}
        held |= {(time, FUTURE) for time in resolved.fund_futures if pricing is resolved.today}
        warnings = fit_warnings(pricing.fit, held, valuation, WINDOW)
        warnings += edited_model(pricing.fit, each.priced)
        warnings += [*each.priced.outcome.warnings, *model_warnings(pricing.fit.model)]
        warnings += one_factor(pricing.fit.model, each.futures)
        warnings += unusual_volatility(pricing.fit, each.futures, resources)
        prefix = "" if pricing is resolved.today else f"{pricing.field}: "
        yield from (Caveat(code=warning.code, message=prefix + warning.message) for warning in dict.fromkeys(warnings))
