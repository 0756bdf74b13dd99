"""What each column means, by its header: vendors' names are in one table, and a user's own names outrank them."""

import functools
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

from vixbounds.errors import InvalidRequestError
from vixbounds.market.timestamps import normalised
from vixbounds.schema import canonical, shown, suggestion

MAX_COLUMNS = 256
NAME_A_COLUMN = "name it (--column {}=HEADER on the command line)"
PRICES = ("bid", "ask", "price", "last")
QUANTITIES = ("quantity", "long", "short")
UNKNOWN = "unknown"
"""The role of a column whose header says nothing."""

# Names have no case, spaces or punctuation. Where a table has several columns for a role, the earliest here is used.
_SPELLINGS = {
    "symbol": "contractsymbol optionsymbol occsymbol osisymbol localsymbol rawsymbol optioncode contractname option "
    "contract symbol futures instrument financialinstrument security root optionroot rootsymbol tradingclass "
    "underlyingsymbol underlyingticker underlying ticker actsymbol product index asset und code description",
    "type": "type optiontype opttype cpflag cp pc callput putcall callorput putorcall right optionright contracttype "
    "instrumenttype kind flag side sectype securitytype assetclass assetcategory assettype",
    "expiry": "expirationdate expirydate expdate exdate expiredate expirdate maturitydate optionexpiration expiration "
    "expiry maturity expires exp expirationtime expirytime settlementdate lasttradedateorcontractmonth contractmonth "
    "tenor month",
    "years": "texp years yearstoexpiry timetoexpiry timetomaturity ttm tte yte tau t",
    "days": "dte days daystoexpiry daystoexpiration daystomaturity",
    "minutes": "minutes minutestoexpiry minutestoexpiration",
    "strike": "strike strikeprice strikes exerciseprice strikepx k",
    "bid": "bid bestbid bidprice bidpx pxbid bid1545 bideod latestquotebp",
    "ask": "ask bestask bestoffer offer askprice offerprice askpx pxask ask1545 askeod latestquoteap",
    "price": "settle settlement settlementprice settleprice mid midpoint midprice mark markprice price "
    "optionprice premium marketprice mktprice quote value",
    "last": "close closeprice last lastprice lastsale latest pxlast lasttradeprice",
    # `quoted` is the time of the quote and `traded` that of the last trade. `date` and `time` may be either.
    "quoted": "valuationdate quotedatetime quotereadtime quotetimeinlong quotetimestamp quotetime quotedate "
    "lastquotelastupdated latestquotet biddate tsrecv tradedate asof asofdate datadate pricingdate snapshottime "
    "timestamp datetime created",
    "traded": "lasttradedate lasttradetime lasttrade tradetimeinlong latesttradet daylastupdated tsevent",
    "date": "date",
    "time": "time msofday lastupdated updated",
    "forward": "forward fwd forwardprice future futureprice futuresprice",
    "discount": "discount discountfactor df",
    "rate": "rate riskfreerate interestrate",
    "spot": "spot spotpx spotprice vixspot spotvix underlyingprice underlyinglast underlyingvalue underlyingclose "
    "activeunderlyingprice activeunderlyingprice1545 stockpriceclose currentprice regularmarketprice",
    "morning": "amsettlement expirytod",
    "secid": "secid securityid",
    # The rest belong to books.
    "id": "id label name tradeid positionid",
    "exponent": "exponent",
    "points": "points",
    "quantity": "quantity qty netquantity netqty position netposition pos contracts lots",
    "long": "longquantity longqty long",
    "short": "shortquantity shortqty short",
    "direction": "direction buysell longshort bs ls action",
    "multiplier": "multiplier mult tradevaluemultiplier contractsize pointvalue",
    "cost": "costprice costbasisprice averagecostbasis costbasispershare costshare costpershare unitcost entryprice "
    "tradeprice openprice averageopenprice averageprice avgprice purchaseprice pricepaid avgcost averagecost "
    "einstandskurs cost",
    "total_cost": "totalcost costbasistotal costbasismoney costbasis kostenbasis",
    "contract_cost": "contractcost costpercontract",
    "market_value": "marketvalue mktvalue mktval markvalue currentvalue positionvalue netliq",
    "open_pnl": "unrealizedpl unrealizedpnl unrealisedpl fifopnlunrealized unrealizedgainloss unrealizedprofitloss "
    "plopen openpl openpnl "
    "totalgainlossdollar totalgain gaingainloss gainloss pnl pl",
    "since_mark": "sincemark",
    "trade_date": "opendate opendatetime dateopened dateacquired acquireddate purchasedate entrydate",
    "reported": "reportdate statementdate cobdate businessdate",
    "detail": "datadiscriminator levelofdetail",
}
_ROLES = {name: (role, rank) for role, names in _SPELLINGS.items() for rank, name in enumerate(names.split())}
_SIDES = {"call": "call", "calls": "call", "c": "call", "put": "put", "puts": "put", "p": "put"}
# Beside these words, a bid or an ask is still the option's price, and not its size, time or volatility.
_QUALIFIERS = {"close", "closing", "eod", "best", "last", "latest", "final", "px", "price", "nbbo", "option", "quote"}
_QUALIFIERS |= {"00"}  # The top of an order book.
_NOT_PRICES = re.compile(r"iv|vol|size|greeks|prev|implied|change")
_NAMED_RANK, _QUALIFIED_RANK, _NESTED_RANK = -1, 100, 200

# The roles that a user may name, each of which is also a spelling.
_NAMEABLE = (
    *("symbol", "underlying", "type", "expiry", "years", "days", "minutes", "strike", "date", "time", *PRICES),
    *(f"{side}_{role}" for side in ("call", "put") for role in PRICES),
    *("forward", "discount", "rate", "spot", "id", "exponent", "points", "quantity", "side", "multiplier", "cost"),
    *("total_cost", "contract_cost", "mark", "since_mark", "trade_date"),
)

# A unit in brackets is no part of a name, and neither is what pandas and R add to a name that repeats.
_DECORATION = re.compile(r"(?<=\w)\s*[(\[].*|(?:\.+|_)\d\d?$|_[xy]$")
_DATA = re.compile(r"^[-\d]|\d{5}")  # Most cells near the top of a file are no names.
_FUSED = re.compile(r"(calls?|puts?|[cp](?=bid|ask|last))(.+)|(.+?)(calls?|puts?)")


class Heading(NamedTuple):
    """`side` is set for a column that belongs to the calls or to the puts, where a row holds both."""

    spelling: str
    role: str
    rank: int
    side: str | None = None

    @property
    def is_named(self) -> bool:
        return self.rank == _NAMED_RANK

    @property
    def is_nested(self) -> bool:
        return self.rank >= _NESTED_RANK


class Headings:
    """The meaning of headers in one reading, where the user may have named some as `{role: header}`.

    With `keeps_unknown`, tables also hold the columns whose headers say nothing, so that their cells can speak.
    """

    def __init__(self, named: object = None, keeps_unknown: bool = False) -> None:
        self.keeps_unknown = keeps_unknown
        if not isinstance(named := named or {}, Mapping):
            raise _misnamed(f'must map roles to headers, as in {{"bid": "My Bid"}}; got {shown(named)}')
        self._named = {_key(str(header)): _named_heading(str(role)) for role, header in named.items()}
        if len(self._named) < len(named) or "" in self._named:
            raise _misnamed("each role needs a header of its own")
        self._unseen = {_key(str(header)): str(header) for header in named.values()}

    def of(self, header: str) -> Heading | None:
        if self._named and (heading := self._named.get(_key(header))):
            return heading
        return None if len(header) > 60 or _DATA.search(header) else _heading(header)

    def kept(self, header: str) -> Heading | None:
        """Return the heading of a column whose cells are to be read."""
        if (heading := self.of(header)) or not self.keeps_unknown:
            return heading
        return Heading("".join(words_in(header[:60])), UNKNOWN, 0)

    def score(self, row: Sequence[str]) -> int:
        """Count the different roles that a row names."""
        return len({heading.role for cell in row[:MAX_COLUMNS] if (heading := self.of(cell))})

    def see(self, headers: Iterable[str]) -> None:
        for header in headers:
            self._unseen.pop(_key(header), None)

    def check_all_seen(self) -> None:
        for header in self._unseen.values():
            raise _misnamed(f"no file has a column {shown(header)}: write its header as the file does")


def named_columns(pairs: Iterable[str]) -> dict[str, str]:
    """Read the command line's `ROLE=HEADER`."""
    named: dict[str, str] = {}
    for pair in pairs:
        role, _, header = pair.partition("=")
        if not header or role.strip() in named:
            raise _misnamed(f'name each role once, as in "bid=My Bid"; got {shown(pair)}')
        named[role.strip()] = header
    return named


def words_in(header: str) -> list[str]:
    return re.findall(r"[^\W_]+", canonical(_DECORATION.sub("", normalised(header))))


def _key(header: str) -> str:
    return " ".join(header.casefold().split())


def _misnamed(message: str) -> InvalidRequestError:
    return InvalidRequestError.at("columns", message)


def _named_heading(role: str) -> Heading:
    name = canonical(role)
    if name not in _NAMEABLE:
        raise _misnamed(f"unknown role {shown(role)}: {suggestion(name, _NAMEABLE)}")
    heading = _heading({"date": "quote_date", "side": "direction", "trade_date": "open_date"}.get(name, name))
    assert heading
    return heading._replace(rank=_NAMED_RANK)


@functools.lru_cache(maxsize=1024)
def _heading(header: str) -> Heading | None:
    words = words_in(header)
    spelling = "".join(words)
    if spelling in _SIDES and len(spelling) > 1:
        return Heading(spelling, "symbol", 0, _SIDES[spelling])
    if heading := _unsided(words):
        return heading
    splits = [(words[0], words[1:]), (words[-1], words[:-1])] if words else []
    if fused := _FUSED.fullmatch(spelling):
        splits.append((fused[1] or fused[4], [fused[2] or fused[3]]))
    for side, rest in splits:
        if side in _SIDES and (heading := _unsided(rest)):
            return heading._replace(side=_SIDES[side])
    return _nested(header)


def _unsided(words: list[str]) -> Heading | None:
    if (spelling := "".join(words)) in _ROLES:
        return Heading(spelling, *_ROLES[spelling])
    match [word for word in words if word not in _QUALIFIERS]:
        case ["bid"]:
            return Heading(spelling, "bid", _QUALIFIED_RANK)
        case ["ask" | "offer"]:
            return Heading(spelling, "ask", _QUALIFIED_RANK)
    return None


def _nested(header: str) -> Heading | None:
    """A flattened field such as `details.strike_price` means what its last part does, unless its parent says not."""
    parent, _, field = header.lower().rpartition(".")
    if not parent or " " in header or _NOT_PRICES.match(parent.rpartition(".")[2]):
        return None
    field = header[len(parent) + 1 :]
    if "underlying" in parent:
        return _unsided(["underlying", *words_in(field)])
    if not (heading := _heading(field)) or heading.role == "years":
        return None
    side = next((_SIDES[word] for word in words_in(parent) if word in _SIDES), heading.side)
    return heading._replace(rank=heading.rank + _NESTED_RANK, side=side)
