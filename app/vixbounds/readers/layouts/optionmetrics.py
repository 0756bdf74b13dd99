"""OptionMetrics, whose users choose the columns. Strikes are times 1000, and the quotes are the close's."""

import re
import statistics
from dataclasses import replace

from vixbounds.market.calendar import AFTERNOON
from vixbounds.readers.dating import stamp_time_of_day
from vixbounds.readers.layouts import ordinary
from vixbounds.readers.listing import Listing, Remarks
from vixbounds.readers.table import Column, Table

_SECURITIES = {"108105": "SPX", "117801": "VIX"}


def recognises(table: Table) -> bool:
    return bool(
        table.spelt("strikeprice") and (table.spelt("exdate") or table.spelt("secid") or table.spelt("bestoffer"))
    )


def read(table: Table, remarks: Remarks) -> Listing:
    """`forward_price` is left aside: for the VIX it is the index carried forward, not the future."""
    columns = tuple(_plain(table, column) for column in table.without("forward").columns)
    listing = ordinary.read(replace(table, columns=columns), remarks)
    stamp_time_of_day(listing, AFTERNOON)
    return listing


def _plain(table: Table, column: Column) -> Column:
    if column.heading.role == "secid":
        roots = column.map(_root)
        return Column(column.title, column.heading._replace(role="symbol", rank=99), roots)
    if column.heading.spelling == "strikeprice":
        strikes = table.numbers(column)
        # People often divide before they save. No index has strikes as high as the VIX's times 1000.
        if statistics.median([strike for strike in strikes if strike and strike > 0] or [0]) > 10_000:
            pairs = zip(column.cells, strikes, strict=True)
            return column._replace(cells=[f"{strike / 1000:.6f}" if strike else cell for cell, strike in pairs])
    return column


def _root(secid: str) -> str:
    digits = re.sub(r"\.0$|\D", "", secid)
    return _SECURITIES.get(digits, digits and f"secid {digits}")
