"""Cboe's delayed quote table, in its three forms: a title, the time of the download, then calls beside puts."""

import re

from vixbounds.readers.dating import downloaded_at, stamp_download
from vixbounds.readers.layouts import ordinary
from vixbounds.readers.listing import Listing, Remarks
from vixbounds.readers.table import Table

# `Date: August 20, 2023 at 10:42 PM EDT, Bid: ...` since 2022, and `Jan 24 2011 @ 14:03 ET, Bid, ...` before.
_DATE_LINE = re.compile(r'(?:"?date:(.*?)|([^,]*@.*?))(?:, ?bid\b.*)?', re.IGNORECASE)


def recognises(table: Table) -> bool:
    return bool(table.spelt("calls") and table.spelt("puts") and table.every("bid"))


def read(table: Table, remarks: Remarks) -> Listing:
    listing = ordinary.read(table, remarks)
    lines = (match[1] or match[2] or "" for note in table.notes if (match := _DATE_LINE.fullmatch(note)))
    if moment := next(filter(None, map(downloaded_at, lines)), None):
        stamp_download(listing, moment, remarks, trades_overnight=True)
    return listing
