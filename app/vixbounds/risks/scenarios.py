"""The book's strips are revalued in full: after a scenario's move, and step by step between two days' fits."""

import contextlib
import datetime
import functools
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from vixbounds.arrays import Array
from vixbounds.engine.resources import Resources
from vixbounds.errors import InvalidRequestError
from vixbounds.market.calendar import day_of, settlement_date
from vixbounds.market.dates import Resolved, date_of, read_expiry
from vixbounds.risks.request import Scenario
from vixbounds.risks.strips import Strips
from vixbounds.schema import shown

_LADDER_FUTURES = (-5, -3, -2, -1, 0, 1, 2, 3, 5, 10)
_LADDER_ROWS = ((0, 0), (-10, 0), (10, 0), (0, 1), (0, 7))  # points of volatility, and days
_CALLS_A_BATCH = 1_000_000  # about a tenth of a second


class Shift(NamedTuple):
    """A scenario is resolved into a move of each listed future, a decimal volatility and years."""

    futures: Array
    vol: float
    years: float


def default_ladder(front_future: float) -> tuple[Scenario, ...]:
    """On 2018-02-05 the front future doubled. The second spike hurts calendar spreads and short vega more."""
    ladder = [
        Scenario(futures=futures, volatility=volatility, days=days)
        for volatility, days in _LADDER_ROWS
        for futures in _LADDER_FUTURES
    ]
    front = min(front_future, 1000.0)
    steep = Scenario(name="steep spike", front=front, half_life=1 / 6, volatility=50)
    return *ladder, Scenario(name="spike", front=front), steep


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
    return Shift(futures, scenario.volatility / 100, scenario.days / 365)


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


def scenario_pnls(
    strips: Strips, sizes: Array, listed: Sequence[Resolved], moves: Sequence[Shift], resources: Resources
) -> list[float]:
    step = max(_CALLS_A_BATCH // (strips.strike.size + sizes.size + 1), 1)
    batches = (
        functools.partial(_pnls, strips, sizes, _years(listed), moves[first : first + step])
        for first in range(0, len(moves), step)
    )
    return [pnl for pnls in resources.map(batches) for pnl in pnls]


def _pnls(strips: Strips, sizes: Array, listed_years: Array, moves: Sequence[Shift]) -> list[float]:
    today, pnls = strips.values(), []
    for move in moves:
        moved = strips.moved(np.interp(strips.settlements, listed_years, move.futures), move.vol, move.years)
        pnls.append(float(sizes @ strips.gains(moved, today)))
    return pnls


def by_listed_future(figures: Array, years: Array, listed: Sequence[Resolved]) -> Array:
    """Share each contract's figures among the listed futures, as a move of each moves the contract's own."""
    return np.array([figures @ np.interp(years, _years(listed), alone) for alone in np.eye(len(listed))])


def explained_parts(before: Strips, after: Strips, sizes: Array) -> Array:
    """Return the P&L of time, then of the futures, then of the volatilities. Each step keeps those before it."""
    aged = replace(before, years=after.years)
    moved = replace(aged, futures=after.futures)
    remarked = replace(moved, vol=after.vol)
    return np.diff([sizes @ strips.values() for strips in (before, aged, moved, remarked)])
