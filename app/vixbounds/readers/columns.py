"""What the names of columns mean, in every layout."""

import functools
import re
from collections.abc import Sequence
from typing import NamedTuple

from vixbounds.readers.sheet import MAX_COLUMNS
from vixbounds.schema import canonical

# Without case, spaces or punctuation. Where a table has several columns for a role, the earliest here is used.
_SPELLINGS = {
    "symbol": "contractsymbol optionsymbol occsymbol contractname option contract symbol futures instrument security "
    "root optionroot underlyingsymbol underlyingticker underlying ticker product index asset und code",
    "type": "type optiontype opttype cpflag cp pc callput putcall callorput putorcall right optionright contracttype "
    "instrumenttype kind flag side",
    "expiry": "expirationdate expirydate expdate exdate expiredate maturitydate expiration expiry maturity expires "
    "exp expirationtime expirytime settlementdate contractmonth tenor month",
    "years": "texp years yearstoexpiry timetoexpiry timetomaturity ttm tte tau t",
    "days": "dte days daystoexpiry daystoexpiration daystomaturity",
    "minutes": "minutes minutestoexpiry minutestoexpiration",
    "strike": "strike strikeprice strikes exerciseprice strikepx k",
    "bid": "bid bestbid bidprice bidpx pxbid bid1545 bideod",
    "ask": "ask bestask bestoffer offer askprice offerprice askpx pxask ask1545 askeod",
    "price": "settle settlement settlementprice settleprice mid midpoint midprice mark price optionprice premium "
    "marketprice quote value",
    "last": "close closeprice last lastprice lastsale latest pxlast lasttradeprice",
    "quoted": "valuationdate quotedatetime quotereadtime quotetime quotedate tradedate asof asofdate datadate "
    "pricingdate snapshottime timestamp datetime",
    "date": "date",
    "traded": "lasttradedate lasttradetime lasttrade time",
    "forward": "forward fwd forwardprice future futureprice futuresprice",
    "discount": "discount discountfactor df",
    "rate": "rate riskfreerate interestrate",
    "morning": "amsettlement",
    "secid": "secid",
    "id": "id label name tradeid",
    "exponent": "exponent",
    "points": "points",
}
_ROLES = {name: (role, rank) for role, names in _SPELLINGS.items() for rank, name in enumerate(names.split())}
_SIDES = {"call": "call", "calls": "call", "c": "call", "put": "put", "puts": "put", "p": "put"}
# A unit in brackets, and what pandas and R add to a name that repeats.
_DECORATION = re.compile(r"(?<=\w)\s*[(\[].*|(?:\.+|_)\d\d?$")
_DATA = re.compile(r"^[-\d]|\d{5}")  # most cells near the top of a file are no names
_FUSED = re.compile(r"(calls?|puts?)(.+)|(.+?)(calls?|puts?)")


class Heading(NamedTuple):
    """`side` is set for a column that belongs to the calls or to the puts, where a row holds both."""

    spelling: str
    role: str
    rank: int
    side: str | None = None


def heading_of(title: str) -> Heading | None:
    return None if len(title) > 60 or _DATA.search(title) else _heading(title)


@functools.lru_cache(maxsize=1024)
def _heading(title: str) -> Heading | None:
    words = re.findall(r"[^\W_]+", canonical(_DECORATION.sub("", title.strip())))
    if (spelling := "".join(words)) in _ROLES:
        return Heading(spelling, *_ROLES[spelling])
    if spelling in _SIDES and len(spelling) > 1:
        return Heading(spelling, "symbol", 0, _SIDES[spelling])
    splits = [(words[0], "".join(words[1:])), (words[-1], "".join(words[:-1]))] if words else []
    if fused := _FUSED.fullmatch(spelling):
        splits.append((fused[1] or fused[4], fused[2] or fused[3]))
    for side, rest in splits:
        if side in _SIDES and rest in _ROLES:
            return Heading(rest, *_ROLES[rest], _SIDES[side])
    return None


def header_score(row: Sequence[str]) -> int:
    """How many different roles a row names."""
    return len({heading.role for cell in row[:MAX_COLUMNS] if (heading := heading_of(cell))})
