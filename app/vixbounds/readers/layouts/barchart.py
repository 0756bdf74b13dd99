"""Barchart's downloads, stacked or side by side, which end with the time of the download."""

import re
from dataclasses import replace

from vixbounds.readers.columns import heading_of
from vixbounds.readers.dating import downloaded_at, stamp_download
from vixbounds.readers.layouts import ordinary
from vixbounds.readers.listing import Listing, Remarks
from vixbounds.readers.table import Column, Table

_FOOTER = re.compile(r"downloaded from barchart\.com as of (.*)", re.IGNORECASE)
_NAME = re.compile(r"([a-z]+)-(?:options|volatility-greeks)-exp-(\d{4}-\d\d-\d\d)-(weekly|monthly)", re.IGNORECASE)


def recognises(table: Table) -> bool:
    return any(map(_FOOTER.match, table.notes))


def read(table: Table, remarks: Remarks) -> Listing:
    """Barchart's default view leaves out the root and the expiry, which are then only in the name that it gave."""
    if table.every("strike") and not table.column("expiry") and not table.column("symbol"):
        table = _completed_from_its_name(table, remarks)
    listing = ordinary.read(table.without("days"), remarks)
    footer = next(filter(None, map(_FOOTER.match, table.notes)))
    if moment := downloaded_at(footer[1]):
        stamp_download(listing, moment, remarks, trades_overnight=False)
    return listing


def _completed_from_its_name(table: Table, remarks: Remarks) -> Table:
    if not (name := _NAME.search(table.name)):
        return table
    root, expiry = name[1].upper() + "W" * (name[1].upper() == "SPX" and name[3].lower() == "weekly"), name[2]
    remarks.warn("expiry_assumed", f"{table.name} holds no symbol or expiry: {root} and {expiry} are from its name")
    added = [
        Column(title, heading, [cell] * len(table.lines))
        for title, cell in (("root", root), ("expiry", expiry))
        if (heading := heading_of(title))
    ]
    return replace(table, columns=(*table.columns, *added))
