"""Cboe DataShop's end-of-day files. Its interval files are ordinary tables with a time on each row."""

import datetime
from dataclasses import replace

from vixbounds.market.calendar import CLOSE
from vixbounds.readers.dating import stamp_time_of_day
from vixbounds.readers.layouts import ordinary
from vixbounds.readers.listing import Listing, Remarks
from vixbounds.readers.table import Table

_SNAPSHOT = datetime.time(15, 45)


def recognises(table: Table) -> bool:
    return bool(table.spelt("bid1545") or table.spelt("bideod"))


def read(table: Table, remarks: Remarks) -> Listing:
    """The snapshot at 15:45 is used where there is one, since spreads widen into the close."""
    snapshot = table.spelt("ask1545")
    is_early = bool(snapshot and any(ask and ask > 0 for ask in table.numbers(snapshot)))
    unused = "eod" if is_early else "1545"
    columns = tuple(column for column in table.columns if not column.heading.spelling.endswith(unused))
    listing = ordinary.read(replace(table, columns=columns), remarks)
    stamp_time_of_day(listing, _SNAPSHOT if is_early else CLOSE)
    return listing
