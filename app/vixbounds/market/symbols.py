"""Tickers of VIX futures and of options are read as exchanges and vendors write them."""

import datetime
import re
from typing import Any, NamedTuple

from vixbounds.market.calendar import DAY, next_settlement, settlement_date, weekly_settlement_date
from vixbounds.market.timestamps import readings
from vixbounds.schema import shown, type_name

_MONTH_LETTERS = "FGHJKMNQUVXZ"
# VXH27, VX/H7, /VXH27:XCBF, VXMH7 (the mini), UXH7 Index, VIH27, CBOE:VXH2027, and the weekly VX44/X6.
_FUTURE = re.compile(
    rf"(?:CBOE:|CFE:|[/@])?(?:(?P<mini>VXM)|VX|UX|VI)(?P<week>\d\d)?(?P<gap>[ /])?"
    rf"(?P<month>[{_MONTH_LETTERS}]) ?(?P<year>\d\d?|20\d\d)(?: INDEX| COMDTY|:XCBF|\.CBF)?",
    re.ASCII,
)
_ROOT = r"(?:O:|[-.^$_])?(?P<root>[A-Z]{1,6})"
_STRIKE = r"(?P<strike>\d{1,8}(?:\.\d{1,4})?)"
_OPTIONS = [
    re.compile(_ROOT + pattern, re.ASCII)
    for pattern in (
        # TD Ameritrade's VIX_031727C20
        r"_(?P<month>\d\d)(?P<day>\d\d)(?P<year>\d\d)(?P<side>[CP])(?P<strike>\d{1,5}(?:\.\d{1,4})?)",
        # The OCC's VIX270317C00020000, and brokers' .VIX270317C20
        rf"[ _]*(?P<year>\d\d)(?P<month>\d\d)(?P<day>\d\d) ?(?P<side>[CP]) ?{_STRIKE}",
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
        year = int(self.year) % 100 + 2000
        if len(self.year) == 1:
            # Last year's digit is far likelier a stale contract than one nine years out.
            year = today.year - 1 + (int(self.year) - today.year + 1) % 10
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


class OptionSymbol(NamedTuple):
    root: str
    date: datetime.date
    type: str
    strike: float


def index_of(root: str) -> str | None:
    """Return SPX or VIX for any of their roots and tickers, such as `SPXW`, `^VIX` or `$SPX.X`."""
    return _INDEX_OF.get(root.upper().removeprefix("I:").removesuffix(" INDEX").removesuffix(".X").strip(" ^$_./"))


def read_type(text: str) -> str | None:
    """Return `call`, `put` or `future` for spellings such as `C`, `Puts` and `FUT`."""
    return name if (name := type_name(text)) in ("call", "put", "future") else None


def read_future_symbol(text: str) -> FutureSymbol | None:
    if not (match := _FUTURE.fullmatch(text.strip().upper())):
        return None
    week = int(match["week"]) if match["week"] else None
    month, may_be_a_day = _MONTH_LETTERS.index(match["month"]) + 1, 0 < (week or 0) <= 31 and not match["gap"]
    return FutureSymbol(month, match["year"], week, bool(match["mini"]), may_be_a_day)


def names_a_mini(text: str) -> bool:
    """VXMH27 is March's mini future, and VXM27 is June's full one."""
    future = read_future_symbol(text)
    return future is not None and future.is_mini


def read_option_symbol(text: str) -> OptionSymbol | None:
    text = text.strip().upper()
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
    if parts["strike"].isdigit() and (len(parts["strike"]) == 8 or strike >= (1e3 if root[:3] == "VIX" else 5e4)):
        strike /= 1000
    return OptionSymbol(root, date, "put" if parts["side"] == "P" else "call", strike)


def instrument_of(symbol: str) -> dict[str, Any] | None:
    """Return the fields of the VIX option or future that a ticker names, or None if the text is no ticker."""
    if future := read_future_symbol(symbol):
        return {"type": "future", "expiry": str(future)}
    if not (option := read_option_symbol(symbol)):
        return None
    if index_of(option.root) != "VIX" or option.root in FUTURES_ROOTS:
        raise ValueError(f"{shown(symbol)} is an option on {option.root}: only VIX options are priced")
    return {"type": option.type, "expiry": str(option.date), "strike": option.strike}
