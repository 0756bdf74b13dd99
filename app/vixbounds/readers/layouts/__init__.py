"""One file a layout, with `recognises(table)` and `read(table, remarks)`. The first to recognise a table reads it."""

from vixbounds.readers.layouts import (
    barchart,
    cboe,
    cboe_json,
    datashop,
    futures,
    gatheral,
    optionmetrics,
    ordinary,
    saved,
)

LAYOUTS = (saved, gatheral, optionmetrics, datashop, barchart, cboe_json, cboe, futures, ordinary)
