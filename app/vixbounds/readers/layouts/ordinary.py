"""Any table with named columns: a user's own, yfinance's, and ours. The other layouts build on it."""

import datetime
import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace

from vixbounds.market.calendar import day_of
from vixbounds.readers.contracts import Contract, contracts_of, inferred_underlying
from vixbounds.readers.listing import Listing, Remarks, Row
from vixbounds.readers.sheet import refusal
from vixbounds.readers.table import Column, Table
from vixbounds.readers.timing import day_behind, expiries_of, last_trade, quote_times
from vixbounds.schema import shown

_HIGHEST_RATE = 0.25
_SIDED = ("bid", "ask", "price", "last")


def recognises(table: Table) -> bool:
    return any(table.every(role) for role in _SIDED) or len(_halves(table)) == 2


def read(table: Table, remarks: Remarks, is_quiet: bool = False) -> Listing:
    """`is_quiet` is for a layout that holds only indices, where telling SPX from VIX needs no warning."""
    rows: list[Row] = []
    faults: list[str] = []
    others: Counter[str] = Counter()
    for side, half in _halves(table).items():
        for outcome in _rows(half, side):
            if isinstance(outcome, Row):
                rows.append(outcome)
            elif isinstance(outcome, Contract):
                others[str(outcome.root)] += 1
            else:
                faults.append(outcome)
    if not rows and others.total() > len(faults):
        names = ", ".join(root for root, _ in others.most_common(3))
        raise refusal(table.name, f"holds quotes on {names}, not on SPX or VIX: download one of those chains")
    if len(faults) > len(rows) or not rows:
        raise refusal(table.name, faults[0] if faults else "has a header but no quotes")
    if faults:
        remarks.warn("unreadable", f"{table.name}: {len(faults)} of its quotes could not be read, first at {faults[0]}")
    remarks.dropped.update(unreadable=len(faults), other_underlying=others.total())
    if unnamed := [row for row in rows if row.underlying is None]:
        underlying = inferred_underlying(table.name, unnamed)
        rows = [row._replace(underlying=row.underlying or underlying) for row in rows]
        if not is_quiet:
            remarks.warn("underlying_assumed", f"{table.name} names no underlying: its strikes suggest {underlying}")
    spans = {(day_of(row.expiry), row.years) for row in rows if isinstance(row.expiry, datetime.date) and row.years > 0}
    return Listing(table.name, rows, day_behind(spans), last_trade(table))


def _halves(table: Table) -> dict[str | None, Table]:
    """The calls' table and the puts', where a row holds both. A name that repeats is the calls' first."""
    places: dict[str, list[int]] = {}
    for place, column in enumerate(table.columns):
        if column.heading.side is None:
            places.setdefault(column.heading.spelling, []).append(place)
    labels = [column.heading.side for column in table.columns if column.heading.side]
    order = ("put", "call") if labels[:1] == ["put"] else ("call", "put")
    sides = {place: side for pair in places.values() if len(pair) == 2 for place, side in zip(pair, order, strict=True)}
    columns = [_sided(table, column, sides.get(place)) for place, column in enumerate(table.columns)]
    if {column.heading.side for column in columns if column.heading.role in _SIDED} >= {"call", "put"}:
        return {
            side: replace(table, columns=tuple(column for column in columns if column.heading.side in (side, None)))
            for side in ("call", "put")
        }
    priced = {column.heading.side for column in columns if column.heading.role in _SIDED}
    return {priced.pop() if len(priced) == 1 else None: replace(table, columns=tuple(columns))}


def _sided(table: Table, column: Column, side: str | None) -> Column:
    """A column called `Calls` holds symbols in Cboe's files, and prices in people's own."""
    heading = column.heading._replace(side=column.heading.side or side)
    if heading.role == "symbol" and column.heading.side and any(cell[:1].isdigit() for cell in column.cells[:50]):
        heading = (
            heading
            if any(table.numbers(column._replace(cells=column.cells[:50]))) == 0
            else heading._replace(role="price")
        )
    return column._replace(heading=heading)


def _rows(table: Table, side: str | None) -> Iterator[Row | Contract | str]:
    """For each line, a row, or another underlying's contract, or what is wrong with it."""
    contracts, (expiries, years), times = contracts_of(table), expiries_of(table), quote_times(table)
    strikes, mornings, forwards, discounts, rates = (
        _numbers(table, role) for role in ("strike", "morning", "forward", "discount", "rate")
    )
    bids, asks = _prices(table, contracts)
    if any(abs(rate or 0) > _HIGHEST_RATE for rate in rates):
        raise refusal(table.name, "its rates look like percentages: write decimals, as in 0.045 for 4.5%")
    if not table.every("strike") and not table.every("type") and not table.every("symbol"):
        side = "future"
    for i, (line, contract) in enumerate(zip(table.lines, contracts, strict=True)):
        kind, strike, bid, ask = contract.type or side, contract.strike or strikes[i], bids[i], asks[i]
        if not kind and contract.underlying == "VIX" and strike != strike:
            kind = "future"
        # A future's own date is exact. An option's symbol outlasts a spreadsheet's rewriting of dates.
        expiry = (expiries[i] or contract.expiry) if kind == "future" else _preferred(contract.expiry, expiries[i])
        if line in table.short or line in table.long:
            yield f"row {line}: it has too {'few' if line in table.short else 'many'} cells for the header"
        elif contract.root and not contract.underlying:
            yield contract
        elif not kind:
            yield _fault(table, i, "type", "call, put or future")
        elif expiry is None and not years[i] >= 0:
            yield _fault(table, i, "expiry", "a date")
        elif strike is None or (kind != "future" and strike != strike):
            yield _fault(table, i, "strike", "a number")
        elif contract.strike and (strikes[i] or 0) > 0 and not _same_strike(contract.strike, strikes[i] or 0):
            yield f"row {line}: its symbol and its strike disagree"
        elif bid is None or ask is None:
            role = next(role for role in ("bid" if bid is None else "ask", "price", "last") if table.column(role))
            yield _fault(table, i, role, "a price")
        elif times and not times[i]:
            yield _fault(table, i, "quoted" if table.column("quoted") else "date", "a date")
        else:
            is_morning = {0: False, 1: True}.get(mornings[i], contract.is_morning)  # type: ignore[arg-type]
            given = forwards[i] or math.nan, discounts[i] or math.nan, math.nan if rates[i] is None else rates[i]
            quoted = times[i] if times else None
            yield Row(contract.underlying, expiry, kind, strike, bid, ask, quoted, is_morning, years[i], *given)


def _preferred(
    of_symbol: datetime.date | str | None, of_column: datetime.date | str | None
) -> datetime.date | str | None:
    is_timed = isinstance(of_column, datetime.datetime) and day_of(of_column) == of_symbol
    return of_column if is_timed or not of_symbol else of_symbol


def _same_strike(of_symbol: float, of_column: float) -> bool:
    return math.isclose(of_symbol, of_column) or math.isclose(1000 * of_symbol, of_column)


def _numbers(table: Table, role: str) -> list[float | None]:
    column = table.column(role)
    return table.numbers(column) if column else [math.nan] * len(table.lines)


def _prices(table: Table, contracts: list[Contract]) -> tuple[list[float | None], list[float | None]]:
    """Bids and asks. A single price stands for both, but an option's last trade never stands in for a missing quote."""
    bids, asks = _numbers(table, "bid"), _numbers(table, "ask")
    is_quoted = bool(table.every("bid") and table.every("ask"))
    if not is_quoted and not table.column("price") and not table.column("last"):
        raise refusal(table.name, "has no prices: it needs the columns bid and ask, or price")
    unquoted = [
        i for i, (bid, ask) in enumerate(zip(bids, asks, strict=True)) if not is_quoted or (bid != bid and ask != ask)
    ]
    if unquoted:
        prices, lasts = _numbers(table, "price"), _numbers(table, "last")
        for i in unquoted:
            price = prices[i]
            if (
                (price == 0 or price != price)
                and table.every("last")
                and (not is_quoted or contracts[i].type == "future")
            ):
                price = lasts[i]
            bids[i] = asks[i] = price
    return bids, asks


def _fault(table: Table, index: int, role: str, wanted: str) -> str:
    if not (column := table.column(role)):
        return f"row {table.lines[index]}: nothing gives its {role}: add a column {role}, or the contracts' symbols"
    return f"row {table.lines[index]}, column {shown(column.title)}: {shown(column.cells[index])} is not {wanted}"
