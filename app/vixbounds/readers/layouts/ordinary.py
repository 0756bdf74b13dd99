"""Any table with named columns: a user's own, yfinance's, and DataShop's intervals. The other layouts build on it."""

import datetime
from collections import Counter

from vixbounds.market.calendar import day_of
from vixbounds.readers.contracts import inferred_underlying
from vixbounds.readers.dating import day_behind
from vixbounds.readers.expiries import last_trade
from vixbounds.readers.listing import Listing, Remarks, Row
from vixbounds.readers.rows import Unused, rows_of
from vixbounds.readers.sheet import refusal
from vixbounds.readers.sides import PRICES, sides_of
from vixbounds.readers.table import Table


def recognises(table: Table) -> bool:
    return any(half.every(role) for half in sides_of(table).values() for role in PRICES)


def read(table: Table, remarks: Remarks, holds_indices: bool = False) -> Listing:
    """`holds_indices` is for a layout in which telling SPX from VIX by the strikes needs no warning."""
    outcomes = [outcome for side, half in sides_of(table).items() for outcome in rows_of(half, side)]
    rows = [outcome for outcome in outcomes if isinstance(outcome, Row)]
    _account(table.name, len(rows), [outcome for outcome in outcomes if isinstance(outcome, Unused)], remarks)
    if unnamed := [row for row in rows if row.underlying is None]:
        named = {row.underlying for row in rows} - {None}
        underlying = named.pop() if len(named) == 1 else inferred_underlying(table.name, unnamed)
        rows = [row._replace(underlying=row.underlying or underlying) for row in rows]
        if not holds_indices:
            remarks.warn("underlying_assumed", f"{table.name}: rows that name no underlying are read as {underlying}")
    spans = {(day_of(row.expiry), row.years) for row in rows if row.years > 0 and isinstance(row.expiry, datetime.date)}
    return Listing(table.name, rows, counted_back=day_behind(spans), last_trade=last_trade(table))


def _account(name: str, used: int, unused: list[Unused], remarks: Remarks) -> None:
    """A few unreadable lines are damage, and are counted. A majority is a misunderstanding, and is refused."""
    faults = [each.detail for each in unused if each.reason == "unreadable"]
    others = Counter(each.detail for each in unused if each.reason == "other_underlying")
    if not used and others.total() > len(faults):
        roots = ", ".join(root for root, _ in others.most_common(3))
        raise refusal(name, f"holds quotes on {roots}, not on SPX or VIX: download one of those chains")
    if not used or len(faults) > used + others.total():
        raise refusal(name, faults[0] if faults else "has a header but no quotes")
    if faults:
        remarks.warn("unreadable", f"{name}: {len(faults)} of its quotes could not be read, first at {faults[0]}")
    remarks.dropped.update(each.reason for each in unused)
