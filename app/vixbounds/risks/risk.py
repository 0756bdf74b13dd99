"""One function leads from a resolved book to its risk, behind HTTP, the command line and Python alike."""

import functools
import math
import time
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from vixbounds.arrays import Array
from vixbounds.engine.resources import Cache, Executor, Reporter, Resources
from vixbounds.fits.dynamics import unusual_volatility
from vixbounds.fits.fields import PricedQuote
from vixbounds.fits.result import CalibrationResult
from vixbounds.fits.warnings import edited_model, fit_warnings
from vixbounds.market.calendar import WINDOW
from vixbounds.market.quotes import Quote
from vixbounds.payoffs.contracts import Fixing
from vixbounds.pricing.warnings import level_warnings, model_warnings, one_factor
from vixbounds.risks import scenarios
from vixbounds.risks.book import ResolvedRisk
from vixbounds.risks.fields import (
    ComparedFit,
    Comparison,
    ExpiryRisk,
    Explanation,
    PositionRisk,
    RiskProgress,
    RiskRun,
    ScenarioResult,
    Settled,
    TotalRisk,
)
from vixbounds.risks.request import VX_MULTIPLIER
from vixbounds.risks.result import RiskResult
from vixbounds.risks.strips import GREEKS
from vixbounds.risks.valuation import BookPricer, Valued
from vixbounds.schema import shown
from vixbounds.schema.output import Caveat


def risk_resolved(
    resolved: ResolvedRisk, executor: Executor, cache: Cache, listener: Callable[[RiskProgress], object] | None = None
) -> RiskResult:
    started = time.perf_counter()
    report = Reporter(listener and (lambda fraction, *_: listener(RiskProgress(fraction=fraction))))
    pricings = [resolved.today, *resolved.compare, *filter(None, [resolved.since])]
    share = 0.95 / len(pricings)
    valued = [
        pricing.run(Resources(executor, cache, report.part(i * share, (i + 1) * share)))
        for i, pricing in enumerate(pricings)
    ]
    today, resources, is_partial = valued[0], Resources(executor, cache), bool(resolved.skipped)
    futures = _listed_prices(resolved, today, resources)
    explain = _explanation(valued[-1], today, resources) if resolved.since else None
    return RiskResult(
        model=_model_type(resolved.request.fit),
        valuation_date=resolved.valuation,
        sources=resolved.request.fit.sources,
        total=TotalRisk(**_totals(today, today), partial=is_partial),
        positions=list(_positions(today, bool(resolved.recorded_futures))),
        expiries=list(_expiries(resolved, today, futures)),
        scenarios=_scenarios(resolved, today, futures, resources),
        explain=explain,
        compare=_comparison(valued[: 1 + len(resolved.compare)], is_partial) if resolved.compare else None,
        skipped=resolved.skipped,
        converged=all(each.priced.outcome.converged for each in valued),
        warnings=[*_book_warnings(resolved, today, explain), *_pricing_warnings(resolved, valued, resources)],
        run=RiskRun(**dict(today.priced.run, seconds=time.perf_counter() - started), tolerance=today.pricing.tolerance),
    )


def _listed_prices(resolved: ResolvedRisk, today: Valued, resources: Resources) -> dict[float, float]:
    """Return each listed future's price. The fit's own record serves, unless its model has been edited since."""
    recorded, fit = resolved.recorded_futures, resolved.request.fit
    priced = today.futures
    if recorded and edited_model(fit, today.priced):
        priced = BookPricer("fit", fit, [], recorded, resolved.request).run(resources).futures | priced
    return recorded | {fixing.years: price for fixing, price in priced.items() if not fixing.futures}


def _model_type(fit: CalibrationResult) -> str:
    return getattr(fit.model, "type", type(fit.model).__name__)


def _greeks(figures: Array) -> dict[str, float]:
    return dict(zip(GREEKS, (figures + 0.0).tolist(), strict=True))  # never -0.0


def _positions(valued: Valued, has_quotes: bool) -> Iterator[PositionRisk]:
    """The fit's bids and asks are shown only at the fit's own time."""
    quotes = _quotes(valued.pricing.fit) if has_quotes else {}
    prices = valued.prices.T.tolist()
    for held, row in zip(valued.pricing.holdings, valued.pricing.rows, strict=True):
        (price, low, high), fields = prices[row], vars(held.position)
        bid, ask = quotes.get((held.contract.fixing, fields["type"], fields.get("strike")), (None, None))
        yield PositionRisk(
            index=held.place,
            **{name: fields.get(name) for name in ("id", "type", "strike", "exponent", "points", "cost")},
            **{name: time.years for name, time in zip(("future", "minus"), held.futures, strict=False)},
            multiplier=held.multiplier,
            expiry=held.expiry.years,
            date=held.expiry.date,
            quantity=held.position.signed_quantity,
            price=price,
            interval=(low, high),
            bid=bid,
            ask=ask,
            value=0.0 if held.contract.is_future else held.size * price + 0.0,
            pnl=held.pnl(price),
            **_greeks(held.size * valued.greeks[:, row]),
        )


def _quotes(fit: CalibrationResult) -> dict[tuple[Fixing, str, float | None], tuple[float, float]]:
    """A fit that 0.2 saved holds only the futures and the options that are out of the money."""
    priced = [(quote.expiry, quote) for quote in fit.quotes if quote.underlying == "VIX"]
    every = [(expiry.expiry, quote) for expiry in fit.vix_quotes for quote in expiry.quotes]
    quotes: list[tuple[float, PricedQuote | Quote]] = [*priced, *every]
    return {(Fixing(years), quote.type, quote.strike): (quote.bid, quote.ask) for years, quote in quotes}


def _totals(valued: Valued, settled: Valued) -> dict[str, Any]:
    """Add up a book whose futures were last settled at their prices in `settled`.

    The error of a sum is at most the sum of its terms' errors, however they are correlated. So the sum of intervals
    that are each so many standard errors wide is at least as many wide itself.
    """
    pricing = valued.pricing
    is_future = np.array([contract.is_future for contract in pricing.contracts], bool)
    if settled is valued:
        paid = valued.prices
    else:
        paid = np.zeros(len(is_future))
        paid[pricing.rows] = settled.prices[0, settled.pricing.rows]
    dollars = pricing.sizes * (valued.prices - is_future * paid)
    ends = dollars[1:]  # a short contract is worth least at the top of its interval
    pnls = [held.pnl(valued.prices[0, row]) for held, row in zip(pricing.holdings, pricing.rows, strict=True)]
    known = [pnl for pnl in pnls if pnl is not None]
    return {
        "value": math.fsum(dollars[0]),
        "interval": (math.fsum(ends.min(axis=0)), math.fsum(ends.max(axis=0))),
        "pnl": math.fsum(known) if known else None,
        **_greeks(valued.greeks @ pricing.sizes),
    }


def _expiries(resolved: ResolvedRisk, valued: Valued, futures: dict[float, float]) -> Iterator[ExpiryRisk]:
    by_leg = (valued.greeks_by_leg * valued.pricing.sizes).reshape(len(GREEKS), -1)
    table = scenarios.by_listed_future(by_leg, valued.strips.settlements.ravel(), resolved.listed)
    for (years, date), greeks in zip(resolved.listed, map(_greeks, table), strict=True):
        hedge = -greeks["delta"] / VX_MULTIPLIER + 0.0
        yield ExpiryRisk(date=date, expiry=years, future=futures[years], hedge=hedge, **greeks)


def _scenarios(
    resolved: ResolvedRisk, valued: Valued, futures: dict[float, float], resources: Resources
) -> list[ScenarioResult]:
    wanted, listed = resolved.request.scenarios, resolved.listed
    if wanted is None:
        wanted = scenarios.default_ladder(futures[scenarios.front_month(listed).years])
    moves = resolved.moves or [scenarios.resolve_shift(each, listed, None, "scenarios") for each in wanted]
    pnls = scenarios.scenario_pnls(valued.strips, valued.pricing.sizes, listed, moves, resources)
    return [ScenarioResult.model_construct(**dict(each), pnl=pnl) for each, pnl in zip(wanted, pnls, strict=True)]


def _explanation(before: Valued, after: Valued, resources: Resources) -> Explanation:
    earlier, count = before.pricing, len(after.pricing.holdings)
    # Each of today's contracts is paired with what it was in the earlier fit.
    was = dict(zip(after.pricing.rows, earlier.rows[:count], strict=True))
    rows, sizes = np.array([was[row] for row in range(len(was))], np.intp), after.pricing.sizes
    total = float(sizes @ (after.prices[0] - before.prices[0, rows]))
    steps = functools.partial(scenarios.explained_parts, before.strips.of_contracts(rows), after.strips, sizes)
    [(days, futures, volatility)] = resources.map([steps])
    settled = [
        Settled(index=held.place, id=held.position.id, date=held.expiry.date, price=before.prices[0, row])
        for held, row in zip(earlier.holdings[count:], earlier.rows[count:], strict=True)
    ]
    return Explanation(
        since=earlier.fit.valuation_date,
        total=total,
        time=days,
        futures=futures,
        volatility=volatility,
        other=total - (days + futures + volatility),
        settled=settled,
    )


def _comparison(valued: Sequence[Valued], is_partial: bool) -> Comparison:
    fits = [
        ComparedFit(
            **_totals(each, valued[0]),
            partial=is_partial,
            model=_model_type(each.pricing.fit),
            valuation_date=each.pricing.fit.valuation_date,
        )
        for each in valued
    ]
    low, high = min(fit.value for fit in fits), max(fit.value for fit in fits)
    return Comparison(fits=fits, low=low, high=high, range=high - low)


def _book_warnings(resolved: ResolvedRisk, today: Valued, explain: Explanation | None) -> Iterator[Caveat]:
    holdings, skipped = today.pricing.holdings, len(resolved.skipped)
    if skipped:
        message = f"The total is partial: it leaves out {skipped} of {skipped + len(holdings)} rows. See skipped."
        yield Caveat(code="partial_total", message=message)
    priced = list(zip(holdings, today.prices[0, today.pricing.rows].tolist(), strict=True))
    if doubted := [(held, price) for held, price in priced if held.doubts_cost(price)]:
        held, price = max(doubted, key=lambda pair: pair[0].pnl(pair[1]) is None)
        name = shown(held.position.id) if held.position.id else f"positions.{held.place}"
        fact = f"The cost of {name} is {held.position.cost:g}, and its price {price:.3g}"
        fact += ", so its P&L is left out" * (held.pnl(price) is None)
        fact += f". {len(doubted) - 1} other costs are as far out" * (len(doubted) > 1)
        yield Caveat(code="cost_doubted", message=f"{fact}. A cost is in points for one unit, without a sign.")
    if 0 < (costed := sum(held.pnl(price) is not None for held, price in priced)) < len(holdings):
        message = f"The total's pnl covers only the positions that have a cost: {costed} of {len(holdings)}."
        yield Caveat(code="partial_pnl", message=message)
    if explain and explain.settled:
        message = (
            f"The explained P&L leaves out what settled between the two fits: {len(explain.settled)} of the "
            "positions. Neither fit holds a settlement price. See explain.settled."
        )
        yield Caveat(code="settled", message=message)
    if explain and not (explain.since and resolved.valuation):
        message = "One of the two fits has no valuation date, so the explained P&L lets no time pass between them."
        yield Caveat(code="undated_fit", message=message)
    yield from level_warnings("positions", ((h.place, h.position, today.futures[h.contract.fixing]) for h in holdings))


def _pricing_warnings(resolved: ResolvedRisk, valued: Sequence[Valued], resources: Resources) -> Iterator[Caveat]:
    """A warning about any fit but the first starts with that fit's field in the request."""
    for each in valued:
        pricing = each.pricing
        valuation = pricing.fit.valuation_date if pricing is resolved.since else resolved.valuation
        held = {(time, held.contract.payoff) for held in pricing.holdings for time in held.settlements}
        warnings = fit_warnings(pricing.fit, held, valuation, WINDOW)
        warnings += edited_model(pricing.fit, each.priced)
        warnings += [*each.priced.outcome.warnings, *model_warnings(pricing.fit.model)]
        warnings += one_factor(pricing.fit.model, each.futures)
        warnings += unusual_volatility(pricing.fit, each.futures, resources)
        prefix = "" if pricing is resolved.today else f"{pricing.field}: "
        yield from (Caveat(code=warning.code, message=prefix + warning.message) for warning in dict.fromkeys(warnings))
