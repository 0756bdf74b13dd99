"""Cboe's VIX futures: a day's settlements of every contract, or the history of one."""

import datetime

from vixbounds.market.calendar import DAY, day_of, settlement_date
from vixbounds.readers.layouts import ordinary
from vixbounds.readers.listing import Listing, Remarks
from vixbounds.readers.settlement import expiry_day
from vixbounds.readers.table import Table

_LONGEST_WEEKLY = 70 * DAY  # a weekly is listed for about six weeks, and a monthly for nine months


def recognises(table: Table) -> bool:
    return not table.every("strike") and any(map(table.spelt, ("futures", "product", "settlement")))


def read(table: Table, remarks: Remarks) -> Listing:
    listing = ordinary.read(table, remarks)
    if any(row.type != "future" for row in listing.rows):
        return listing
    if table.spelt("futures") and all(row.quoted for row in listing.rows):
        listing.is_history = True
        _date_a_weekly(listing, remarks)
    else:
        listing.front = min(
            (day_of(row.expiry) for row in listing.rows if isinstance(row.expiry, datetime.date)), default=None
        )
        _drop_copied_weeklies(listing, remarks)
    return listing


def _drop_copied_weeklies(listing: Listing, remarks: Remarks) -> None:
    """A weekly that has not traded is settled at a monthly's price, which says nothing of its own date."""
    weeklies = {row.expiry for row in listing.rows if isinstance(row.expiry, datetime.date) and _is_weekly(row.expiry)}
    monthly_prices = {(row.quoted, row.bid) for row in listing.rows if row.expiry not in weeklies}
    rows = [row for row in listing.rows if row.expiry not in weeklies or (row.quoted, row.bid) not in monthly_prices]
    remarks.dropped["stale"] += len(listing.rows) - len(rows)
    listing.rows = rows


def _is_weekly(day: datetime.date) -> bool:
    return day_of(day) != settlement_date(day.year, day.month)


def _date_a_weekly(listing: Listing, remarks: Remarks) -> None:
    """A weekly's history bears the name of its month's contract. Only its short life, and its last day, tell."""
    days, contracts = [day_of(row.quoted) for row in listing.rows if row.quoted], {row.expiry for row in listing.rows}
    last, contract = max(days), contracts.pop()
    if contracts or not isinstance(contract, str) or not 7 * DAY < last - min(days) < _LONGEST_WEEKLY:
        return
    if (
        last.weekday() == 2
        and _is_weekly(last)
        and expiry_day(contract, last) == settlement_date(last.year, last.month)
    ):
        listing.rows = [row._replace(expiry=last) for row in listing.rows]
        remarks.warn("expiry_assumed", f"{listing.name} is short and ends on {last}: it is taken for that day's weekly")
