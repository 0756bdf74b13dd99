"""Ordinary spellings of dates and expiries. One that reads two ways is refused."""

import datetime
import functools
import math
import numbers
import re
from typing import Annotated, NamedTuple

from dateutil import parser
from pydantic import BeforeValidator

from vixbounds.market.calendar import settlement_date
from vixbounds.schema import shown, tidy_number

_MONTH_LETTERS = "FGHJKMNQUVXZ"
_CONTRACT = re.compile(rf"/?(?:VX|UX)\s?([{_MONTH_LETTERS}])\s?(\d|\d\d|20\d\d)", re.ASCII)
_COMPACT_DATE = re.compile(r"(?:19|20|21)\d{6}", re.ASCII)
_NUMBER = re.compile(r"[-+−]?(?:\d+[.,]?\d*|[.,]\d+)(?:[eE][-+]?\d+)?%?", re.ASCII)
_WEEKDAYS = ("mon", "tue", "wed", "thu", "fri", "sat", "sun")
_EXPIRY_FORMS = 'give years (0.25), a date ("2027-03-17"), a month ("2027-03") or a contract ("VXH27")'


class Resolved(NamedTuple):
    years: float
    date: datetime.date | None


def read_date(value: object) -> datetime.date:
    text = _read_calendar(_text(value))
    if text is None or len(text) < len("2027-03-17"):
        raise ValueError(f'{shown(value)} is not a whole date: write it as "2027-03-17"')
    return datetime.date.fromisoformat(text)


def read_moment(value: object) -> datetime.date:
    """A date, or a datetime if it has a time and a zone."""
    try:
        return read_date(value)
    except ValueError:
        moment = datetime.datetime.fromisoformat(str(value))
        if moment.tzinfo is None:
            raise
        return moment


Moment = Annotated[datetime.datetime | datetime.date, BeforeValidator(read_moment)]


def read_expiry(value: object) -> float | str:
    """Years, or the standard spelling of a date, a month or a contract."""
    text = _text(value)
    if _NUMBER.fullmatch(text) and not _COMPACT_DATE.fullmatch(text):
        years = float(str(tidy_number(text)))
        if years < 0 or not math.isfinite(years):
            raise ValueError(f"must be a finite number of years from now, 0 or more; got {shown(value)}")
        return abs(years)
    if contract := _CONTRACT.fullmatch(text.upper()):
        return "VX" + "".join(contract.groups())
    if spelling := _read_calendar(text):
        return spelling
    raise ValueError(f"cannot read {shown(value)}: {_EXPIRY_FORMS}")


def resolve(expiry: float | str | datetime.date, today: datetime.date | None) -> Resolved:
    """What `read_expiry` returned, in years on Actual/365."""
    if isinstance(expiry, float):
        return Resolved(expiry, None)
    assert today is not None
    date = _date_of(str(expiry), today)
    if date < today:
        raise ValueError(f"'{expiry}' expired on {date}, before the valuation date {today}: choose a later expiry")
    return Resolved((date - today).days / 365, date)


def _date_of(spelling: str, today: datetime.date) -> datetime.date:
    if contract := _CONTRACT.fullmatch(spelling):
        letter, digits = contract.groups()
        year = int(digits)
        if len(digits) == 1:
            # Last year's digit is far likelier a stale contract than one nine years out.
            year = today.year - 1 + (year - today.year + 1) % 10
        return settlement_date(year + 2000 * (year < 100), _MONTH_LETTERS.index(letter) + 1)
    year, month, *day = map(int, spelling.split("-"))
    return datetime.date(year, month, day[0]) if day else settlement_date(year, month)


def _text(value: object) -> str:
    if isinstance(value, bool) or not isinstance(value, str | numbers.Real | datetime.date):
        raise ValueError(f"must be text or a number, got {shown(value)}")
    text = str(value).strip()
    return text.removesuffix(".0") if isinstance(value, numbers.Real) else text


@functools.lru_cache(maxsize=256)
def _parse(text: str) -> tuple[datetime.datetime, datetime.datetime]:
    """Month first and day first, against two defaults, so that the readings differ wherever the text is silent."""
    year_first = text[:4].isdigit()
    return (
        parser.parse(text, default=datetime.datetime(1904, 1, 1), ignoretz=True),
        parser.parse(text, default=datetime.datetime(1908, 3, 28), ignoretz=True, dayfirst=not year_first),
    )


def _read_calendar(text: str) -> str | None:
    """`2027-03-17` or `2027-03`, or None if the text is neither a date nor a month."""
    if len(text) > 60 or not text.isascii():
        return None
    words = text.lower().replace(",", " ").split()
    weekday = next((word for word in words if word[:3] in _WEEKDAYS), None)
    try:
        first, second = _parse(" ".join(word for word in words if word != weekday).upper())
    except (ValueError, ArithmeticError):
        return None
    if not re.search(r"\d{4}", text) and first.time() == datetime.time():
        raise ValueError(f'{shown(text)} reads more than one way without a four-digit year: write it as "2027-03-17"')
    if first.year != second.year or not 1990 <= first.year <= 2199:
        return None
    if first.time() != datetime.time():
        raise ValueError(f'{shown(text)} has a time of day: give the date alone, "{first.date()}"')
    if (first.day, second.day) == (1, 28):
        return f"{first:%Y-%m}" if first.month == second.month else None
    if first != second:
        raise ValueError(f'{shown(text)} reads two ways: write "{first.date()}" or "{second.date()}"')
    if weekday and weekday[:3] != _WEEKDAYS[first.weekday()]:
        raise ValueError(f"{first.date()} is not a {weekday.title()}: correct the date or drop the weekday")
    return str(first.date())
