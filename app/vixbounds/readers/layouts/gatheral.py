"""Gatheral's tables, where `Bid` and `Ask` are Black volatilities, undiscounted on `Fwd`, over the time `Texp`."""

from dataclasses import replace

import numpy as np

from vixbounds.market.black import out_of_the_money_price
from vixbounds.readers.layouts import ordinary
from vixbounds.readers.listing import Listing, Remarks
from vixbounds.readers.sheet import refusal
from vixbounds.readers.table import Column, Table

_HIGHEST_TYPICAL_VOL = 5.0
_NEEDED = {"years": "Texp", "forward": "Fwd"}


def recognises(table: Table) -> bool:
    unsided = {column.heading.role for column in table.columns if column.heading.side is None}
    is_marked = unsided >= _NEEDED.keys() or any(each.title.lower() == "callmid" for each in table.columns)
    return is_marked and unsided >= {"strike", "bid", "ask"} and "type" not in unsided and len(table.every("bid")) == 1


def read(table: Table, remarks: Remarks) -> Listing:
    """Each row becomes the option that is out of the money."""
    if missing := [title for role, title in _NEEDED.items() if not table.every(role)]:
        raise refusal(table.name, f"Bid and Ask are volatilities in this layout: add {' and '.join(missing)}")
    # The rows are read as calls, and take their true type below.
    columns = tuple(map(_as_calls, table.without("price", "last", "rate", "discount").columns))
    listing = ordinary.read(replace(table, columns=columns), remarks, holds_indices=True)
    rows = [row for row in listing.rows if row.years >= 0 and row.forward > 0 and row.strike > 0]
    remarks.dropped["unreadable"] += len(listing.rows) - len(rows)
    years, forward, strike, *vols = (
        np.array([(r.years, r.forward, r.strike, r.bid, r.ask) for r in rows]).reshape(-1, 5).T
    )
    if np.sum(vols[1] > _HIGHEST_TYPICAL_VOL) > len(rows) / 2:
        raise refusal(table.name, "Bid and Ask must be volatilities as decimals; for prices, add a column type")
    with np.errstate(all="ignore"):  # a blank or zero volatility gives no price
        bids, asks = (
            np.where(vol > 0, out_of_the_money_price(forward, strike, vol * np.sqrt(years)), vol).tolist()
            for vol in vols
        )
    listing.rows = [
        row._replace(type="call" if row.strike >= row.forward else "put", bid=bid, ask=ask, discount=1.0)
        for row, bid, ask in zip(rows, bids, asks, strict=True)
    ]
    return listing


def _as_calls(column: Column) -> Column:
    is_price = column.heading.role in ("bid", "ask")
    return column._replace(heading=column.heading._replace(side="call")) if is_price else column
