"""Our own CSV of a market, where `date` is the day of settlement and `expiry` the years to it."""

import datetime

from vixbounds.market.calendar import NEW_YORK, YEAR
from vixbounds.market.market import LONGEST_EXPIRY
from vixbounds.readers.layouts import ordinary
from vixbounds.readers.listing import Listing, Remarks, Row
from vixbounds.readers.table import Table


def recognises(table: Table) -> bool:
    return all(map(table.spelt, ("valuationdate", "underlying", "date", "expiry", "forward", "discount")))


def read(table: Table, remarks: Remarks) -> Listing:
    listing = ordinary.read(table, remarks)
    listing.rows = list(map(_timed, listing.rows))
    return listing


def _timed(row: Row) -> Row:
    """Only the years tell the morning's expiry from the afternoon's."""
    if not (isinstance(row.quoted, datetime.datetime) and row.expiry and 0 < row.years <= LONGEST_EXPIRY):
        return row
    wait = datetime.timedelta(seconds=round((row.years * YEAR).total_seconds(), 3))
    return row._replace(expiry=(row.quoted.astimezone(datetime.UTC) + wait).astimezone(NEW_YORK))
