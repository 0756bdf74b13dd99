"""The P&L of each position since an earlier fit, split into its causes."""

import datetime
import functools
import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from vixbounds.arrays import Array
from vixbounds.engine.resources import Resources
from vixbounds.market.calendar import day_of, years_between
from vixbounds.market.underlyings import UNDERLYINGS
from vixbounds.risks.fields import Explanation, PnlParts, Settled
from vixbounds.risks.lines import Line
from vixbounds.risks.request import Skipped
from vixbounds.risks.settlements import Paid
from vixbounds.risks.strips import Strips

_NO_STEPS = (0.0, 0.0, 0.0)


class Part(NamedTuple):
    """Some of a book's positions in one fit. `rows` has the row in `strips` of each, by its place in the request."""

    strips: Strips
    rows: Mapping[int, int]


class State(NamedTuple):
    """A book in one fit: its lines, and its two parts, which are on the VIX and linked to it."""

    lines: Sequence[Line]
    parts: Sequence[Part]


def explained(
    since: datetime.date | None, before: State, after: State, paid: Sequence[Paid], resources: Resources
) -> tuple[Explanation, dict[int, PnlParts]]:
    """Return the whole explanation, and each position's own by its place in the request."""
    levels = {each.line.place: each.level for each in paid}
    batches = [functools.partial(_steps, *pair, levels) for pair in zip(before.parts, after.parts, strict=True)]
    steps = {place: own for part in resources.map(batches) for place, own in part.items()}
    earlier = {line.place: line.price for line in before.lines}
    # What had settled before the earlier fit has earned nothing since.
    earlier |= {each.line.place: each.line.price for each in paid if since and years_between(since, each.moment) <= 0}
    parts, unexplained = {}, []
    for line in after.lines:
        is_new = _is_after(line.position.trade_date, since)
        start = line.cost if is_new else earlier.get(line.place, line.position.since_mark)
        if start is None:
            advice = "it was traded after the earlier fit: give its cost" if is_new else _NO_EARLIER_PRICE
            unexplained.append(Skipped(index=line.place, id=line.position.id, reason=advice))
        else:
            parts[line.place] = _parts(line, start, _NO_STEPS if is_new else steps.get(line.place, _NO_STEPS))
    held = {line.place for line in after.lines}
    settled = [
        Settled(index=line.place, id=line.position.id, date=line.expiry and line.expiry.date, price=line.price)
        for line in before.lines
        if line.place not in held
    ]
    sums = {name: math.fsum(getattr(each, name) for each in parts.values()) for name in PnlParts.model_fields}
    return Explanation(since=since, **sums, settled=settled, unexplained=unexplained), parts


_NO_EARLIER_PRICE = "it has no price at the earlier fit: give its since_mark, or its trade_date and cost if it is new"


def _is_after(trade: datetime.date | None, since: datetime.date | None) -> bool:
    """A date with no time is after only if it is a later day."""
    if not (trade and since):
        return False
    has_times = isinstance(trade, datetime.datetime) and isinstance(since, datetime.datetime)
    return trade > since if has_times else day_of(trade) > day_of(since)


def _parts(line: Line, start: float, steps: Sequence[float]) -> PnlParts:
    total, (time, move, volatility) = line.size * (line.price - start), (line.size * step + 0.0 for step in steps)
    on_index = (underlying := UNDERLYINGS.get(line.position.underlying)) and underlying.of_index
    return PnlParts(
        total=total + 0.0,
        time=time,
        futures=0.0 if on_index else move,
        index=move if on_index else 0.0,
        volatility=volatility,
        other=total - (time + move + volatility) + 0.0,
    )


def _steps(before: Part, after: Part, levels: Mapping[int, float]) -> dict[int, list[float]]:
    """Return what one unit of each position gained by time, then by its underlying, and then by its volatility."""
    # A book repeats its contracts, so each pair of an earlier row and a later one is revalued once.
    held = {place: (row, after.rows[place]) for place, row in before.rows.items() if place in after.rows}
    pairs = list(dict.fromkeys(held.values()))
    was, now = np.array(pairs, np.intp).reshape(-1, 2).T
    by_pair = dict(zip(pairs, _gains(before.strips.of_contracts(was), after.strips.of_contracts(now)), strict=True))

    paid = [place for place in before.rows if place in levels]
    unpaid = before.strips.of_contracts(np.array([before.rows[place] for place in paid], np.intp))
    final = np.array([(levels[place], 0.0) for place in paid]).reshape(-1, 2).T
    to_expiry = _gains(unpaid, replace(unpaid, years=np.zeros(len(paid)), futures=final))
    return {place: by_pair[pair] for place, pair in held.items()} | dict(zip(paid, to_expiry, strict=True))


def _gains(before: Strips, after: Strips) -> list[list[float]]:
    """Each step keeps those before it."""
    aged = replace(before, years=after.years)
    moved = replace(aged, futures=after.futures)
    remarked = replace(moved, vol=after.vol)
    values: Array = np.array([strips.values() for strips in (before, aged, moved, remarked)])
    return np.diff(values, axis=0).T.tolist()
