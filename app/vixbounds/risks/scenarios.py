"""The book's strips are revalued in full after each scenario's move."""

import contextlib
import datetime
import functools
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from vixbounds.arrays import Array
from vixbounds.display import expiry_label
from vixbounds.engine.resources import Resources
from vixbounds.errors import InvalidRequestError
from vixbounds.market.calendar import day_of, settlement_date
from vixbounds.market.dates import Resolved, date_of, read_expiry
from vixbounds.market.history import INDEX_MOVE, SENSITIVITY_RULE, historical_sensitivity
from vixbounds.risks.fields import ExpiryRisk, ScenarioResult
from vixbounds.risks.linked_strips import LinkedStrips
from vixbounds.risks.request import Scenario
from vixbounds.risks.strips import Strips
from vixbounds.risks.valuation import Valued
from vixbounds.schema import shown

_LADDER_FUTURES = (-5, -3, -2, -1, 0, 1, 2, 3, 5, 10)
_LADDER_ROWS = ((0, 0), (-10, 0), (10, 0), (0, 1), (0, 7))  # points of volatility, and days
_LADDER_INDEX = (-0.2, -0.1, -0.05, -0.02, 0.02, 0.05)
_CALLS_A_BATCH = 1_000_000  # about a tenth of a second


class Shift(NamedTuple):
    """A scenario as a move of each listed future, the index's return, decimal volatilities and years."""

    futures: Array
    vol: float
    years: float
    index_return: float
    index_vol: float
    fund_vol: float


def default_ladder(front_future: float, linked: LinkedStrips) -> list[Scenario]:
    """On 2018-02-05 the front future doubled. The second spike hurts calendar spreads and short vega more."""
    ladder = [
        Scenario(futures=futures, volatility=volatility, days=days)
        for volatility, days in _LADDER_ROWS
        for futures in _LADDER_FUTURES
    ]
    front, of_funds = min(front_future, 1000.0), 50 * int(linked.leverage.any())
    steep = Scenario(name="steep spike", front=front, half_life=1 / 6, volatility=50, fund_volatility=of_funds)
    index = [Scenario(index=move) for move in _LADDER_INDEX if linked.on_index.any()]
    return [*ladder, *index, Scenario(name="spike", front=front), steep]


def is_monthly(date: datetime.date | None) -> bool:
    return date is not None and date == settlement_date(date.year, date.month)


def front_month(listed: Sequence[Resolved]) -> Resolved:
    """Return the first monthly future, or the first of all if none is known to be monthly."""
    return next((future for future in listed if future.years > 0 and is_monthly(future.date)), listed[0])


def resolve_shift(scenario: Scenario, listed: Sequence[Resolved], valuation: datetime.date | None, field: str) -> Shift:
    """A future that settles before the front month moves as the front month does."""
    beyond_front = np.maximum(_years(listed) - front_month(listed).years, 0)
    futures = scenario.futures + scenario.front * 0.5 ** (beyond_front / scenario.half_life)
    for month, points in scenario.months.items():
        futures[_place(month, listed, valuation, f"{field}.months")] += points
    if scenario.index:
        usual = np.array([historical_sensitivity(future.years) for future in listed])
        futures += scenario.sensitivity * usual * scenario.index / INDEX_MOVE
    vol, index_vol, fund_vol = (
        np.array([scenario.volatility, scenario.index_volatility, scenario.fund_volatility]) / 100
    )
    return Shift(futures, vol, scenario.days / 365, scenario.index, index_vol, fund_vol)


def _years(listed: Sequence[Resolved]) -> Array:
    return np.array([future.years for future in listed])


def _place(month: str, listed: Sequence[Resolved], valuation: datetime.date | None, field: str) -> int:
    with contextlib.suppress(ValueError, StopIteration):
        expiry = read_expiry(month)
        if isinstance(expiry, float):
            return next(i for i, future in enumerate(listed) if math.isclose(future.years, expiry, abs_tol=1e-4))
        if valuation:
            return [future.date for future in listed].index(date_of(expiry, day_of(valuation)))
    choices = ", ".join(str(future.date or round(future.years, 4)) for future in listed)
    raise InvalidRequestError.at(field, f"{shown(month)} is not a listed future: choose from {choices}")


def results(
    wanted: Sequence[Scenario] | None,
    moves: Sequence[Shift] | None,
    valued: Valued,
    linked: LinkedStrips,
    expiries: Sequence[ExpiryRisk],
    resources: Resources,
) -> list[ScenarioResult]:
    """Revalue the book after each of the user's scenarios, which are resolved as `moves`, or of the default ladder."""
    listed, prices = [Resolved(each.expiry, each.date) for each in expiries], [each.future for each in expiries]
    if wanted is None or moves is None:
        wanted = default_ladder(prices[listed.index(front_month(listed))], linked)
        moves = [resolve_shift(each, listed, None, "scenarios") for each in wanted]
    book = valued.strips, valued.pricing.sizes, replace(linked, holdings=()), _years(listed), np.array(prices)
    calls = valued.strips.strike.size + valued.pricing.sizes.size + 2 * linked.sizes.size
    step = max(_CALLS_A_BATCH // (calls + 1), 1)
    batches = (functools.partial(_pnls, *book, moves[first : first + step]) for first in range(0, len(moves), step))
    pnls, names = [pnl for pnls in resources.map(batches) for pnl in pnls], list(map(expiry_label, expiries))
    return [
        ScenarioResult.model_construct(
            **dict(each),
            pnl=pnl,
            moves=dict(zip(names, (np.maximum(move.futures, np.negative(prices)) + 0.0).tolist(), strict=True)),
            rule=_rule(each),
        )
        for each, move, pnl in zip(wanted, moves, pnls, strict=True)
    ]


def _rule(scenario: Scenario) -> str | None:
    if not scenario.index:
        return None
    volatilities = "Implied volatilities move only if the scenario names them."
    if not scenario.sensitivity:
        return f"The VIX futures do not move with the index. {volatilities}"
    multiple = f"{scenario.sensitivity:g} times " * (scenario.sensitivity != 1)
    return f"For each 1% that the index rises, a VIX future moves by {multiple}{SENSITIVITY_RULE}. {volatilities}"


def _pnls(
    strips: Strips, sizes: Array, linked: LinkedStrips, listed_years: Array, prices: Array, moves: Sequence[Shift]
) -> list[float]:
    today, linked_today, pnls = strips.values(), linked.strips.values(), []
    for move in moves:
        moved = strips.moved(np.interp(strips.settlements, listed_years, move.futures), move.vol, move.years)
        pnl = sizes @ strips.gains(moved, today)
        if linked.sizes.size:
            futures = np.interp(linked.basket.years, listed_years, np.maximum(move.futures, -prices))
            moved = linked.moved(futures, move.index_return, move.index_vol, move.fund_vol, move.years)
            pnl += linked.sizes @ linked.strips.gains(moved, linked_today)
        pnls.append(float(pnl))
    return pnls


def by_listed_future(figures: Array, years: Array, listed: Sequence[Resolved]) -> Array:
    """Share each contract's figures among the listed futures, as a move of each moves the contract's own."""
    return np.array([figures @ np.interp(years, _years(listed), alone) for alone in np.eye(len(listed))])
