"""From the lines of a table to quotes."""

import datetime
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from vixbounds.market.calendar import day_of
from vixbounds.readers.contracts import Contract, contracts_of
from vixbounds.readers.expiries import expiries_of, quote_times, traded_earlier
from vixbounds.readers.listing import Row, Term
from vixbounds.readers.sheet import refusal
from vixbounds.readers.table import Table
from vixbounds.schema import shown

_HIGHEST_RATE = 0.25


class Unused(NamedTuple):
    """A line that gives no quote. `detail` is the other underlying, or what could not be read."""

    reason: str
    detail: str = ""


def rows_of(table: Table, side: str | None) -> Iterator[Row | Unused]:
    """One outcome for each line. `side` is the type of the lines that do not name their own."""
    contracts, (expiries, years), times = contracts_of(table), expiries_of(table), quote_times(table)
    strikes, (bids, asks), stated = _numbers(table, "strike"), _prices(table, contracts), _stated(table)
    is_trades = not table.every("bid") and not table.column("price")
    old = traded_earlier(table) if is_trades else set()
    is_curve = not table.every("strike") and not table.every("type")
    for i, (line, contract) in enumerate(zip(table.lines, contracts, strict=True)):
        strike, bid, ask = contract.strike or strikes[i], bids[i], asks[i]
        kind = contract.type or side or ("future" if strike != strike and is_curve else None)
        expiry = _expiry(kind, contract.expiry, expiries[i])
        if line in table.short or line in table.long:
            yield Unused(
                "unreadable", f"row {line}: too {'few' if line in table.short else 'many'} cells for the header"
            )
        elif contract.root and not contract.underlying:
            yield Unused("other_underlying", contract.root)
        elif not kind:
            yield _unreadable(table, i, "type", "call, put or future")
        elif not expiry and not years[i] >= 0:
            yield _unreadable(table, i, "expiry", "a date")
        elif strike is None or (kind != "future" and strike != strike):
            yield _unreadable(table, i, "strike", "a number")
        elif contract.strike and strikes[i] != strike and _disagree(strike, strikes[i]):
            yield Unused("unreadable", f"row {line}: its symbol and its strike disagree")
        elif bid is None or ask is None:
            role = next(role for role in ("bid" if bid is None else "ask", "price", "last") if table.every(role))
            yield _unreadable(table, i, role, "a price")
        elif times and not times[i]:
            yield _unreadable(table, i, "quoted" if table.column("quoted") else "date", "a date")
        elif line in old:
            yield Unused("stale")
        else:
            morning, forward, discount, rate = stated[i]
            is_morning = bool(morning) if morning in (0, 1) else contract.is_morning
            quoted = times[i] if times else None
            yield Row(
                contract.underlying,
                expiry,
                kind,
                strike,
                bid,
                ask,
                quoted,
                is_morning,
                years[i],
                forward,
                discount,
                rate,
            )


def _expiry(kind: str | None, of_symbol: Term | None, of_column: Term | None) -> Term | None:
    """A future's own date is exact. An option's symbol outlasts a spreadsheet's rewriting of dates."""
    is_timed = isinstance(of_column, datetime.datetime) and day_of(of_column) == of_symbol
    return (of_column or of_symbol) if kind == "future" or is_timed else (of_symbol or of_column)


def _disagree(of_symbol: float, of_column: float | None) -> bool:
    if not of_column or math.isnan(of_column):
        return False
    return not (math.isclose(of_symbol, of_column) or math.isclose(1000 * of_symbol, of_column))


def _numbers(table: Table, role: str) -> list[float | None]:
    column = table.column(role)
    return table.numbers(column) if column else [math.nan] * len(table.lines)


def _stated(table: Table) -> Sequence[tuple[float, ...]]:
    """What a table may say beside its quotes. A cell that is no number says nothing."""
    roles = ("morning", "forward", "discount", "rate")
    if not any(map(table.every, roles)):
        return [(math.nan,) * len(roles)] * len(table.lines)
    columns = [[math.nan if number is None else number for number in _numbers(table, role)] for role in roles]
    if any(abs(rate) > _HIGHEST_RATE for rate in columns[-1]):
        raise refusal(table.name, "its rates look like percentages: write decimals, as in 0.045 for 4.5%")
    return list(zip(*columns, strict=True))


def _prices(table: Table, contracts: list[Contract]) -> tuple[list[float | None], list[float | None]]:
    """Bids and asks. A single price stands for both, but an option's last trade never stands in for a missing quote."""
    bids, asks = _numbers(table, "bid"), _numbers(table, "ask")
    has_quotes = bool(table.every("bid") and table.every("ask"))
    if not has_quotes and not table.every("price") and not table.every("last"):
        raise refusal(table.name, "has no prices: it needs the columns bid and ask, or price")
    if lacking := [i for i in range(len(bids)) if not has_quotes or (bids[i] != bids[i] and asks[i] != asks[i])]:
        prices, lasts, has_prices = _numbers(table, "price"), _numbers(table, "last"), table.column("price")
        for i in lacking:
            may_be_a_trade = contracts[i].type == "future" or not (has_quotes or has_prices)
            is_priced = prices[i] == prices[i] and prices[i] != 0
            bids[i] = asks[i] = lasts[i] if may_be_a_trade and not is_priced else prices[i]
    return bids, asks


def _unreadable(table: Table, index: int, role: str, wanted: str) -> Unused:
    line = table.lines[index]
    if not (column := table.column(role)):
        return Unused("unreadable", f"row {line}: nothing gives its {role}: add a column {role}, or contracts' symbols")
    return Unused(
        "unreadable", f"row {line}, column {shown(column.title)}: {shown(column.cells[index])} is not {wanted}"
    )
