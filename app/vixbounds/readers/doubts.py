"""Warnings about a market that could be read, and was probably misread."""

from collections.abc import Sequence

from vixbounds.market.market import Expiry
from vixbounds.readers.listing import Remarks

_LONGEST_VIX = 2.0  # years; listed contracts reach under one
_MOST_STALE = 0.2  # of the quotes that are kept
_TUESDAY = 1
_PATTERN = 3  # expiries that make a pattern and not a coincidence


def doubt(expiries: Sequence[Expiry], remarks: Remarks) -> None:
    vix = [expiry for expiry in expiries if expiry.underlying == "VIX"]
    undated = [expiry for expiry in expiries if expiry.date is None]
    is_whole = len(undated) >= _PATTERN and all(expiry.expiry.is_integer() for expiry in undated)
    if is_whole or any(expiry.expiry > _LONGEST_VIX for expiry in vix if expiry.date is None):
        fact = f"times to expiry are read as years, up to {max(expiry.expiry for expiry in undated):g}"
        remarks.warn("time_units", f"{fact}: if they are days, name the column days; divide months by 12")
    if len(vix) >= _PATTERN and len({expiry.forward for expiry in vix}) == 1:
        fact = f"every VIX forward is {vix[0].forward:g}"
        remarks.warn("flat_forwards", f"{fact}: each expiry's forward is its own future, never the index")
    if len(vix) >= _PATTERN and all(expiry.date and expiry.date.weekday() == _TUESDAY for expiry in vix):
        remarks.warn("tuesday_expiries", "every VIX expiry is a Tuesday, the last day of trading: give the settlements")
    if (stale := remarks.dropped["stale"]) > max(_MOST_STALE * sum(len(expiry.quotes) for expiry in expiries), 20):
        fact = f"{stale} quotes offer an arbitrage and are left out"
        remarks.warn("many_stale", f"{fact}: check their types, and that they are prices and not volatilities")
