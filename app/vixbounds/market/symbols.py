"""Tickers of VIX futures and of options are read as exchanges and vendors write them."""

import datetime
import re
from typing import Any, NamedTuple

from vixbounds.market.calendar import (
    DAY,
    last_open_day,
    next_monthly_settlement,
    next_settlement,
    settlement_date,
    spx_monthly_date,
    weekly_settlement_date,
)
from vixbounds.market.timestamps import readings
from vixbounds.market.underlyings import UNDERLYINGS
from vixbounds.schema import shown, type_name

_MONTH_LETTERS = "FGHJKMNQUVXZ"
# VXH27, VX/H7, /VXH27:XCBF, VXMH7 (the mini), UXH7 Index, VIH27, CBOE:VXH2027, and the weekly VX44/X6.
_FUTURE = re.compile(
    rf"(?:CBOE:|CFE:|[/@])?(?:(?P<mini>VXM)|VX|UX|VI)(?P<week>\d\d)?(?P<gap>[ /])?"
    rf"(?P<month>[{_MONTH_LETTERS}]) ?(?P<year>\d\d?|20\d\d)(?: INDEX| COMDTY|:XCBF|\.CBF)?",
    re.ASCII,
)
_INDEX_FUTURE = re.compile(r"(?:CME:|[/@])?(?P<root>M?ES) ?(?P<month>[HMUZ])(?P<year>\d\d?|20\d\d)(?: INDEX|:XCME)?")
_SHARE = re.compile(r"([A-Z]{1,5})(?: US)?(?: EQUITY)?")
_SERIES_ROOT = "UX[1-5][A-E]"  # Cboe's options on futures: UX3C expires on a month's third Wednesday.
_ROOT = rf"(?:O:|[-.^$_/])?(?P<root>{_SERIES_ROOT}|[A-Z]{{1,6}})"
_STRIKE = r"(?P<strike>\d{1,8}(?:\.\d{1,4})?)"
_SERIES = re.compile(rf"(?P<root>{_SERIES_ROOT})[/ ]?(?P<future>[{_MONTH_LETTERS}]\d\d?)", re.ASCII)
_SERIES_TERMS = [
    re.compile(each) for each in (rf" ?(?P<side>[CP]) ?{_STRIKE}", rf" {_STRIKE} ?(?P<side>[CP])(?:ALL|UT)?")
]
_OPTIONS = [
    re.compile(_ROOT + pattern, re.ASCII)
    for pattern in (
        # TD Ameritrade's VIX_031727C20
        r"_(?P<month>\d\d)(?P<day>\d\d)(?P<year>\d\d)(?P<side>[CP])(?P<strike>\d{1,5}(?:\.\d{1,4})?)",
        # The OCC's VIX270317C00020000, and brokers' .VIX270317C20
        rf"[ _]*(?P<year>\d\d)(?P<month>\d\d)(?P<day>\d\d) ?(?P<side>[CP]) ?{_STRIKE}",
        # tastytrade's ./VXH7 UX2EH7 270312C20, once the future before it is taken off
        rf"(?<={_SERIES_ROOT})[A-Z]\d +(?P<year>\d\d)(?P<month>\d\d)(?P<day>\d\d)(?P<side>[CP]){_STRIKE}",
        # Barchart's $SPX|20210621|1200.00WC
        rf"\|20(?P<year>\d\d)(?P<month>\d\d)(?P<day>\d\d)\|{_STRIKE}(?P<weekly>W)?(?P<side>[CP])",
        # Bloomberg's VIX US 03/17/27 C20 Index
        rf" (?:U[SO] )?(?P<month>\d\d?)/(?P<day>\d\d?)/(?:20)?(?P<year>\d\d) (?P<side>[CP]){_STRIKE}(?: INDEX)?",
        # Cboe's old SPXW1128A1075-E, whose letter is the month: A to L for a call, M to X for a put
        rf"(?P<year>\d\d)(?P<day>\d\d)(?P<letter>[A-X]){_STRIKE}(?:-[A-Z0-9])?",
        # Brokers' VIX 03/17/2027 20.00 C, VIX 17MAR27 20 C, VIX MAR 17 2027 $20 CALL and VIX 3/17/2027 CALL $20
        rf" +(?P<date>\w[\w ,/'-]{{5,17}}) \$?{_STRIKE} ?(?P<side>[CP])(?:ALL|UT)?",
        rf" +(?P<date>\w[\w ,/'-]{{5,17}}) (?P<side>[CP])(?:ALL|UT)? \$?{_STRIKE}",
    )
]
_INDICES = {
    "VIX": ("VIX", "VIXW", "VX", "VXM"),
    "SPX": ("SPX", "SPXW", "SPXPM", "SPXQ", "SPXO", "GSPC"),
}
_NO_TICKERS = ("call", "put", "future", "swap", "cap", "power", "share")
FUTURES_ROOTS = ("VX", "VXM")
_INDEX_OF = {root: index for index, roots in _INDICES.items() for root in roots}


class FutureSymbol(NamedTuple):
    """A VIX future's ticker. `year` keeps its digits as written, since one digit needs today's date.

    Cboe puts the week of the year before the month's letter, as in VX18/K7. With no slash, some put the day there.
    """

    month: int
    year: str
    week: int | None
    is_mini: bool
    may_be_a_day: bool = False

    def __str__(self) -> str:
        week = "" if self.week is None else f"{self.week:02}{'' if self.may_be_a_day else '/'}"
        return f"VX{week}{_MONTH_LETTERS[self.month - 1]}{self.year}"

    def date(self, today: datetime.date) -> datetime.date:
        year = _full_year(self.year, today)
        if self.week is None:
            return settlement_date(year, self.month)
        by_week = weekly_settlement_date(year, self.week)
        by_day = datetime.date(year, self.month, 1) + (self.week - 1) * DAY
        is_a_week = (year, self.month) in ((day.year, day.month) for day in (by_week, by_week + DAY))
        is_a_day = self.may_be_a_day and by_day.month == self.month and by_day == next_settlement(by_day)
        if is_a_week and is_a_day and by_week != by_day:
            raise ValueError(f"'{self}' reads two ways: write {by_week} for week {self.week}, or {by_day} for that day")
        if not (is_a_week or is_a_day):
            raise ValueError(f"'{self}' contradicts itself, as week {self.week} settles on {by_week}: give the date")
        return by_week if is_a_week else by_day


class IndexFuture(NamedTuple):
    """The ticker of a quarterly future on the S&P 500, such as ESH27."""

    root: str
    month: int
    year: str

    def __str__(self) -> str:
        return f"{self.root}{_MONTH_LETTERS[self.month - 1]}{self.year}"

    def date(self, today: datetime.date) -> datetime.date:
        return spx_monthly_date(_full_year(self.year, today), self.month)


def _full_year(digits: str, today: datetime.date) -> int:
    """Last year's digit is far likelier a stale contract than one nine years out."""
    return today.year - 1 + (int(digits) - today.year + 1) % 10 if len(digits) == 1 else int(digits) % 100 + 2000


class Series(NamedTuple):
    """The options on a future that expire on one day. UX3C/X4 is a third Wednesday's, on November 2024's future."""

    root: str
    future: FutureSymbol

    def __str__(self) -> str:
        return f"{self.root}/{str(self.future).removeprefix('VX')}"

    def date(self, today: datetime.date) -> datetime.date:
        settlement, week, weekday = self.future.date(today), int(self.root[2]) - 1, ord(self.root[3]) - ord("A")
        before = (settlement - back * DAY for back in range(1, 37))
        named = (last_open_day(day) for day in before if (day.weekday(), (day.day - 1) // 7) == (weekday, week))
        if len(days := [day for day in named if next_monthly_settlement(day) == settlement]) != 1:
            fault = f"may be {days[1]} or {days[0]}" if days else "names no day on which that future is the next"
            raise ValueError(f"'{self}' {fault}: give the expiry as a date, and the future as {self.future}")
        return days[0]


class OptionSymbol(NamedTuple):
    root: str
    date: datetime.date
    type: str
    strike: float


def index_of(root: str) -> str | None:
    """Return SPX or VIX for any of their roots and tickers, such as `SPXW`, `^VIX` or `$SPX.X`."""
    return _INDEX_OF.get(_bare(root))


def _bare(ticker: str) -> str:
    return ticker.upper().removeprefix("I:").removesuffix(" INDEX").removesuffix(".X").strip(" ^$_./")


def root_of(ticker: str) -> str:
    """Return the root by which `UNDERLYINGS` lists a ticker, VIX for any of the VIX's, or else the ticker itself."""
    root = _bare(ticker.strip()).removesuffix(" EQUITY").removesuffix(" US")
    root = "SPXW" if root in ("SPXPM", "SPXQ") else root
    return root if root in UNDERLYINGS else index_of(root) or root


def read_type(text: str) -> str | None:
    """Return `call`, `put` or `future` for spellings such as `C`, `Puts` and `FUT`."""
    return name if (name := type_name(text)) in ("call", "put", "future") else None


def read_future_symbol(text: str) -> FutureSymbol | None:
    if not (match := _FUTURE.fullmatch(text.strip().upper())):
        return None
    week = int(match["week"]) if match["week"] else None
    month, may_be_a_day = _MONTH_LETTERS.index(match["month"]) + 1, 0 < (week or 0) <= 31 and not match["gap"]
    return FutureSymbol(month, match["year"], week, bool(match["mini"]), may_be_a_day)


def read_index_future(text: str) -> IndexFuture | None:
    match = _INDEX_FUTURE.fullmatch(text.strip().upper())
    return IndexFuture(match["root"], _MONTH_LETTERS.index(match["month"]) + 1, match["year"]) if match else None


def read_series(text: str) -> tuple[Series | None, dict[str, Any]]:
    """Return the series that a ticker names, with the `type` and the `strike` if it goes on to give them."""
    text = text.strip().upper()
    if not (match := _SERIES.match(text)) or not (future := read_future_symbol(f"VX{match['future']}")):
        return None, {}
    series, rest = Series(match["root"], future), text[match.end() :]
    if not (terms := next(filter(None, (each.fullmatch(rest) for each in _SERIES_TERMS)), None)):
        return None if rest else series, {}
    strike = float(terms["strike"])  # No strike is as high as 500, so such a number is in cents.
    return series, {
        "type": "put" if terms["side"] == "P" else "call",
        "strike": strike / 100 if strike >= 500 else strike,
    }


def is_a_series_root(root: str | None) -> bool:
    return bool(root and re.fullmatch(_SERIES_ROOT, root))


def names_a_mini(text: str) -> bool:
    """VXMH27 is March's mini future, and VXM27 is June's full one."""
    future = read_future_symbol(text)
    return future is not None and future.is_mini


def read_option_symbol(text: str) -> OptionSymbol | None:
    text = re.sub(r"^\./VX[A-Z]\d ?(?=UX)", "", text.strip().upper())
    for pattern in _OPTIONS:
        if (match := pattern.fullmatch(text)) and (option := _option(match.groupdict())):
            return option
    return None


def _option(parts: dict[str, str]) -> OptionSymbol | None:
    if "letter" in parts:
        is_put, month = divmod(ord(parts["letter"]) - ord("A"), 12)
        parts |= {"side": "CP"[is_put], "month": str(month + 1)}
    try:
        if "date" in parts:
            date = readings(parts["date"])["mdy"].day  # These brokers are American, and put the month first.
        else:
            date = datetime.date(2000 + int(parts["year"]), int(parts["month"]), int(parts["day"]))
    except (ValueError, KeyError):
        return None
    root, strike = parts["root"] + (parts.get("weekly") or ""), float(parts["strike"])
    # The OCC writes thousandths in eight digits. OptionMetrics drops their leading zeros, so only size tells.
    if parts["strike"].isdigit() and (
        len(parts["strike"]) == 8 or strike >= (1e3 if root.startswith(("VIX", "VX", "UX")) else 5e4)
    ):
        strike /= 1000
    return OptionSymbol(root, date, "put" if parts["side"] == "P" else "call", strike)


def linked_position_of(symbol: str) -> dict[str, Any] | None:
    """Return the fields of the share, index future or option that a ticker names, unless it is on the VIX."""
    if future := read_index_future(symbol):
        return {"underlying": future.root, "type": "future", "expiry": str(future)}
    if option := read_option_symbol(symbol):
        root, fields = option.root, {"type": option.type, "expiry": str(option.date), "strike": option.strike}
    elif (share := _SHARE.fullmatch(symbol.strip().upper())) and type_name(symbol) not in _NO_TICKERS:
        root, fields = share[1], {"type": "share"}
    else:
        return None
    return None if root_of(root) == "VIX" or is_a_series_root(root) else {"underlying": root} | fields


def instrument_of(symbol: str) -> dict[str, Any] | None:
    """Return the fields of the VIX option or future that a ticker names, or None if the text is no ticker."""
    if future := read_future_symbol(symbol):
        return {"type": "future", "expiry": str(future)}
    series, terms = read_series(symbol)
    if series:
        return terms | {"expiry": str(series), "future": str(series.future)}
    if not (option := read_option_symbol(symbol)):
        return None
    fields = {"type": option.type, "expiry": str(option.date), "strike": option.strike}
    if option.root == "VX" or is_a_series_root(option.root):
        return fields | {"future": str(next_monthly_settlement(option.date))}
    if index_of(option.root) != "VIX" or option.root in FUTURES_ROOTS:
        raise ValueError(f"{shown(symbol)} is an option on {option.root}: only the VIX's and its futures' are priced")
    return fields
