"""One function leads from a resolved book to its risk, behind HTTP, the command line and Python alike."""

import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from operator import attrgetter

import numpy as np

from vixbounds.arrays import Array
from vixbounds.engine.resources import Cache, Executor, Reporter, Resources
from vixbounds.fits.result import CalibrationResult
from vixbounds.fits.warnings import edited_model
from vixbounds.market.calendar import day_of
from vixbounds.market.history import INDEX_MOVE, historical_sensitivity
from vixbounds.market.underlyings import UNDERLYINGS
from vixbounds.risks import scenarios
from vixbounds.risks.book import ResolvedRisk
from vixbounds.risks.explain import Part, State, explained
from vixbounds.risks.fields import (
    ComparedFit,
    Comparison,
    ExpiryRisk,
    IndexRisk,
    MarketValue,
    PnlParts,
    PositionRisk,
    RiskProgress,
    RiskRun,
    TotalRisk,
)
from vixbounds.risks.lines import ALL_GREEKS, Line, at_the_market, totals
from vixbounds.risks.linked import Linked, LinkedMarket, priced_in_model
from vixbounds.risks.linked_strips import NO_BASKET, Basket, LinkedStrips
from vixbounds.risks.request import VX_MULTIPLIER
from vixbounds.risks.result import RiskResult
from vixbounds.risks.strips import GREEKS
from vixbounds.risks.valuation import BookPricer, Valued
from vixbounds.risks.warnings import book_warnings, explain_warnings, linked_warnings, pricing_warnings, spx_misses

_TERMS = ("id", "type", "strike", "exponent", "points", "cost", "trade_date")


def risk_resolved(
    resolved: ResolvedRisk, executor: Executor, cache: Cache, listener: Callable[[RiskProgress], object] | None = None
) -> RiskResult:
    started, request = time.perf_counter(), resolved.request
    report = Reporter(listener and (lambda fraction, *_: listener(RiskProgress(fraction=fraction))))
    pricings = [resolved.today, *resolved.compare, *filter(None, [resolved.since])]
    share = 0.95 / len(pricings)
    valued = [
        pricing.run(Resources(executor, cache, report.part(i * share, (i + 1) * share)))
        for i, pricing in enumerate(pricings)
    ]
    today, resources, is_partial = valued[0], Resources(executor, cache), bool(resolved.skipped)
    futures = _listed_prices(resolved, today, resources)
    holdings = priced_in_model(request.fit, resolved.linked, request.seed, resources)
    linked = LinkedStrips.of(holdings, resolved.valuation, _basket(resolved, futures))
    greeks, paid = linked.greeks(), [each.line for each in resolved.paid]
    lines = _in_order(*today.lines(resolved.is_as_fitted), *linked.lines(greeks), *paid)
    warnings = [*book_warnings(resolved, today, lines), *linked_warnings(resolved.market, holdings)]

    explain, parts = None, dict[int, PnlParts]()
    if request.since:
        then = priced_in_model(request.since, resolved.linked_since, request.seed, resources)
        earlier = LinkedStrips.of(then, request.since.valuation_date)
        before = _state(_in_order(*valued[-1].lines(), *earlier.lines(earlier.greeks())), valued[-1], earlier)
        explain, parts = explained(
            request.since.valuation_date, before, _state(lines, today, linked), resolved.paid, resources
        )
        warnings += [*explain_warnings(explain, resolved.valuation, lines), *spx_misses(then, "since")]

    compared = [(request.fit, totals(lines))]
    for each in valued[1 : 1 + len(resolved.compare)]:
        own = _in_another(each.pricing.fit, resolved, holdings, resources)
        other = LinkedStrips.of([own.get(held.place, held) for held in holdings], resolved.valuation, linked.basket)
        warnings += spx_misses(list(own.values()), each.pricing.field)
        compared.append((each.pricing.fit, totals([*each.lines(), *other.lines(other.greeks()), *paid], lines)))

    total = TotalRisk(**compared[0][1], partial=is_partial, market=MarketValue(**at_the_market(lines)))
    expiries = list(_expiries(resolved, today, linked, greeks, futures))
    return RiskResult(
        model=_model_type(request.fit),
        valuation_date=resolved.valuation,
        sources=request.fit.sources,
        total=total,
        index=_index_risk(total, expiries, resolved.market.index_level()),
        positions=[_position(line, parts.get(line.place)) for line in lines],
        expiries=expiries,
        scenarios=scenarios.results(request.scenarios, resolved.moves, today, linked, expiries, resources),
        explain=explain,
        compare=_comparison(compared, is_partial) if resolved.compare else None,
        marks=resolved.market.marks,
        settlements=request.settlements,
        skipped=resolved.skipped,
        converged=all(each.priced.outcome.converged for each in valued),
        warnings=[*warnings, *pricing_warnings(resolved, valued, resources)],
        run=RiskRun(**dict(today.priced.run, seconds=time.perf_counter() - started), tolerance=today.pricing.tolerance),
    )


def _in_order(*lines: Line) -> list[Line]:
    return sorted(lines, key=attrgetter("place"))


def _listed_prices(resolved: ResolvedRisk, today: Valued, resources: Resources) -> dict[float, float]:
    """Return each listed future's price. The fit's own record serves, unless its model has been edited since."""
    recorded, fit = resolved.recorded_futures, resolved.request.fit
    priced = today.futures
    if recorded and edited_model(fit, today.priced):
        priced = BookPricer("fit", fit, [], recorded, resolved.request).run(resources).futures | priced
    return recorded | {fixing.years: price for fixing, price in priced.items() if not fixing.futures}


def _basket(resolved: ResolvedRisk, futures: Mapping[float, float]) -> Basket:
    if not (resolved.fund_futures and resolved.valuation):
        return NO_BASKET
    return Basket.of(
        day_of(resolved.valuation), {date: (years, futures[years]) for years, date in resolved.fund_futures}
    )


def _state(lines: Sequence[Line], valued: Valued, linked: LinkedStrips) -> State:
    on_the_vix = {held.place: row for held, row in zip(valued.pricing.holdings, valued.pricing.rows, strict=True)}
    others = {held.place: row for row, held in enumerate(linked.holdings)}
    return State(lines, [Part(valued.strips, on_the_vix), Part(linked.strips, others)])


def _in_another(
    fit: CalibrationResult, resolved: ResolvedRisk, holdings: Sequence[Linked], resources: Resources
) -> dict[int, Linked]:
    """Reprice the SPX options that another fit was fitted to, by their places. It says nothing of the rest."""
    market = LinkedMarket(fit, resolved.valuation, (), {})
    own = [market.in_fit(held) for held in holdings if held.is_on_the_spx and market.is_fitted(held)]
    return {held.place: held for held in priced_in_model(fit, own, resolved.request.seed, resources)}


def _model_type(fit: CalibrationResult) -> str:
    return getattr(fit.model, "type", type(fit.model).__name__)


def _position(line: Line, explain: PnlParts | None) -> PositionRisk:
    position, (price, low, high), (bid, ask) = line.position, line.prices, line.quote or (None, None)
    underlying = UNDERLYINGS.get(position.underlying)
    return PositionRisk(
        index=line.place,
        **{name: vars(position).get(name) for name in _TERMS},
        **{name: time.years for name, time in zip(("future", "minus"), line.futures, strict=False)},
        underlying=underlying.name if underlying else "VIX",
        multiplier=line.multiplier,
        expiry=line.expiry and line.expiry.years,
        date=line.expiry and line.expiry.date,
        quantity=position.signed_quantity,
        valued_by=line.valued_by,
        price=price,
        interval=(low, high),
        bid=bid,
        ask=ask,
        value=line.size * price + 0.0 if line.has_value else 0.0,
        pnl=line.pnl,
        explain=explain,
        **dict(zip(ALL_GREEKS, line.greeks, strict=True)),
    )


def _expiries(
    resolved: ResolvedRisk, valued: Valued, linked: LinkedStrips, greeks: Array, futures: Mapping[float, float]
) -> Iterator[ExpiryRisk]:
    """A fund's Greeks go to its two futures, by their shares of its contracts."""
    by_leg = (valued.greeks_by_leg * valued.pricing.sizes).reshape(len(GREEKS), -1)
    of_funds = np.outer(greeks[: len(GREEKS)] @ (1 - linked.on_index), linked.basket.shares)
    settlements = np.append(valued.strips.settlements, linked.basket.years)
    table = scenarios.by_listed_future(np.hstack([by_leg, of_funds]), settlements, resolved.listed) + 0.0  # never -0.0
    for (years, date), row in zip(resolved.listed, table.tolist(), strict=True):
        own = dict(zip(GREEKS, row, strict=True))
        yield ExpiryRisk(
            date=date, expiry=years, future=futures[years], hedge=-own["delta"] / VX_MULTIPLIER + 0.0, **own
        )


def _index_risk(total: TotalRisk, expiries: Sequence[ExpiryRisk], level: float | None) -> IndexRisk:
    net = total.index_delta + sum(each.delta * historical_sensitivity(each.expiry) for each in expiries)
    one_lot = level and UNDERLYINGS["ES"].multipliers["future"] * level * INDEX_MOVE
    return IndexRisk(net_delta=net + 0.0, hedge=-net / one_lot + 0.0 if one_lot else None, level=level)


def _comparison(compared: Sequence[tuple[CalibrationResult, Mapping[str, object]]], is_partial: bool) -> Comparison:
    fits = [
        ComparedFit(**sums, partial=is_partial, model=_model_type(fit), valuation_date=fit.valuation_date)
        for fit, sums in compared
    ]
    low, high = min(fit.value for fit in fits), max(fit.value for fit in fits)
    return Comparison(fits=fits, low=low, high=high, range=high - low)
