"""Cboe's delayed quotes as JSON: a record for each option, under a timestamp in UTC."""

import datetime

from vixbounds.readers.dating import downloaded_at, stamp_download
from vixbounds.readers.layouts import ordinary
from vixbounds.readers.listing import Listing, Remarks
from vixbounds.readers.table import Table


def recognises(table: Table) -> bool:
    return bool(table.spelt("option") and _timestamp(table))


def read(table: Table, remarks: Remarks) -> Listing:
    listing = ordinary.read(table, remarks)
    if moment := downloaded_at(_timestamp(table), datetime.UTC):
        stamp_download(listing, moment, remarks, trades_overnight=True)
    return listing


def _timestamp(table: Table) -> str:
    return next((note.removeprefix("timestamp: ") for note in table.notes if note.startswith("timestamp: ")), "")
