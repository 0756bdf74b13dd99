"""Ordinary spellings of dates and expiries. One that reads two ways is refused."""

import datetime
import decimal
import functools
import math
import numbers
import re
import unicodedata
from typing import Annotated, NamedTuple

import numpy as np
from pydantic import BeforeValidator

from vixbounds.market.calendar import DAY, MORNING, YEAR, day_of, in_new_york, settlement_date, years_between
from vixbounds.market.clock import split_time
from vixbounds.market.counts import YEARS, read_tenor, spreadsheet_day, unix_time
from vixbounds.market.symbols import read_future_symbol, read_option_symbol
from vixbounds.schema import shown, tidy_number

_ISO_DATE = re.compile(r"(19|20|21)\d\d-\d\d-\d\d", re.ASCII)
_COMPACT_DATE = re.compile(r"(?:19|20|21)\d{6}", re.ASCII)
_COMPACT_MONTH = re.compile(r"((?:19|20|21)\d\d)(0[1-9]|1[0-2])", re.ASCII)
_NUMBER = re.compile(r"[-+]?(?:\d+[.,]?\d*|[.,]\d+)(?:[eE][-+]?\d+)?%?", re.ASCII)
_FRACTION = re.compile(r"(\d{1,3}(?:\.\d+)?) ?/ ?([1-9]\d{0,2}(?:\.\d+)?)", re.ASCII)
_ROLLING = re.compile(r"(?:VX|UX)\d\d?!?(?: INDEX)?", re.ASCII)
_PUNCTUATION = str.maketrans(dict.fromkeys("−‐‑–—年月", "-") | {"日": None, "’": "'"})
_WEEKDAYS = ("mon", "tue", "wed", "thu", "fri", "sat", "sun")
_EXPIRY_FORMS = 'give years (0.25), a tenor ("30d"), a date ("2027-03-17"), a month ("2027-03") or a contract ("VXH27")'


class Resolved(NamedTuple):
    years: float
    date: datetime.date | None


def read_date(value: object) -> datetime.date:
    text = _text(value)
    if _NUMBER.fullmatch(text) and not _COMPACT_DATE.fullmatch(text) and (day := _counted_day(text)):
        return day
    spelling = _read_calendar(text)
    if spelling is None or len(spelling) < len("2027-03-17"):
        raise ValueError(f'{shown(value)} is not a whole date: write it as "2027-03-17"')
    return datetime.date.fromisoformat(spelling)


def read_moment(value: object) -> datetime.date:
    """A date, or a datetime with its zone."""
    text = _text(value)
    stamp = split_time(text)
    if stamp.time is None:
        return read_date(value)
    moment = datetime.datetime.combine(read_date(stamp.day), stamp.time, stamp.zone)
    if (offset := moment.utcoffset()) is None:
        raise ValueError(
            f'{shown(text)} has a time but no zone: add one, as in "{moment:%Y-%m-%d %H:%M} ET" for New York, '
            f'or give the date alone, "{moment.date()}"'
        )
    return moment.replace(tzinfo=datetime.timezone(offset))


Moment = Annotated[datetime.datetime | datetime.date, BeforeValidator(read_moment)]


def read_expiry(value: object) -> float | str:
    """Years, or the standard spelling of a date, a month or a contract."""
    text = _text(value)
    if month := _COMPACT_MONTH.fullmatch(text):
        return "-".join(month.groups())
    if _NUMBER.fullmatch(text) and not _COMPACT_DATE.fullmatch(text):
        return str(day) if (day := _counted_day(text)) else _years(float(str(tidy_number(text))), value)
    if (years := read_tenor(text)) is not None:
        return _years(years, value)
    if future := read_future_symbol(text):
        return str(future)
    _refuse_lookalikes(text)
    if spelling := _read_calendar(text):
        return spelling
    raise ValueError(f"cannot read {shown(value)}: {_EXPIRY_FORMS}")


def resolve(expiry: float | str | datetime.date, valuation: datetime.date | None) -> Resolved:
    """What `read_expiry` returned, in years on Actual/365: to 09:30 in New York if `valuation` has a time."""
    if isinstance(expiry, float):
        return Resolved(expiry, None)
    assert valuation is not None
    date = date_of(str(expiry), day_of(valuation))
    if (years := years_between(valuation, in_new_york(date, MORNING))) < 0:
        when = f"{date} at 09:30 in New York" if isinstance(valuation, datetime.datetime) else date
        raise ValueError(f"'{expiry}' expired on {when}, before the valuation date {valuation}: choose a later expiry")
    return Resolved(years, date)


def date_of(spelling: str, today: datetime.date) -> datetime.date:
    if future := read_future_symbol(spelling):
        return future.date(today)
    year, month, *day = map(int, spelling.split("-"))
    return datetime.date(year, month, day[0]) if day else settlement_date(year, month)


def normalised(text: str) -> str:
    """With ASCII digits and dashes, and single spaces."""
    return " ".join((text if text.isascii() else unicodedata.normalize("NFKC", text).translate(_PUNCTUATION)).split())


def _text(value: object) -> str:
    if isinstance(value, datetime.timedelta | np.timedelta64):
        return str(np.timedelta64(value, "us") / np.timedelta64(YEAR))
    kinds = str | numbers.Real | decimal.Decimal | datetime.date | np.datetime64
    if isinstance(value, bool) or not isinstance(value, kinds):
        raise ValueError(f"must be text or a number, got {shown(value)}")
    if len(text := str(value).strip()) > 200:
        raise ValueError(f"{shown(value)} is too long to be a date or an expiry")
    return normalised(text) if isinstance(value, str) else text.removesuffix(".0")


def _years(years: float, value: object) -> float:
    if years < 0 or not math.isfinite(years):
        raise ValueError(f"must be a finite number of years from now, 0 or more; got {shown(value)}")
    return abs(years)


def _counted_day(text: str) -> datetime.date | None:
    """The day that pandas wrote as a Unix time. A spreadsheet's count has two rival origins, so it is only named."""
    number = float(text) if re.fullmatch(r"\d+(\.\d*)?", text) else 0.0
    if day := spreadsheet_day(number):
        raise ValueError(f'{text} is how a spreadsheet stores the date {day}: write "{day}"')
    if not (moment := unix_time(number)):
        return None
    if moment.time() != datetime.time():
        raise _has_a_time(text, moment)
    return moment.date()


def _refuse_lookalikes(text: str) -> None:
    if fraction := _FRACTION.fullmatch(text):
        years = float(fraction[1]) / float(fraction[2])
        raise ValueError(f"{shown(text)} is a fraction: give years as a decimal, {years:.6g}, or a whole date")
    if _ROLLING.fullmatch(text.upper()):
        raise ValueError(f'{shown(text)} rolls from one contract to the next: name the contract, as in "VXH27"')
    if option := read_option_symbol(text):
        raise ValueError(f'{shown(text)} is a whole option: make it the instrument, or write "{option.date}"')


def _has_a_time(text: str, moment: datetime.datetime) -> ValueError:
    """Tools write a local midnight in UTC, which east of Greenwich falls late on the day before."""
    days = [moment.date(), moment.date() + DAY] if moment.hour >= 10 and not moment.utcoffset() else [moment.date()]
    choices = " or ".join(f'"{day}"' for day in days)
    return ValueError(f"{shown(text)} has a time of day: give the date alone, {choices}")


@functools.lru_cache(maxsize=256)
def _parse(text: str) -> tuple[datetime.datetime, datetime.datetime]:
    """Month first and day first, against two defaults, so that the readings differ wherever the text is silent."""
    if _ISO_DATE.fullmatch(text):
        return datetime.datetime.fromisoformat(text), datetime.datetime.fromisoformat(text)
    from dateutil import parser  # slow to import, and most dates are ISO

    year_first = text[:4].isdigit()
    return (
        parser.parse(text, default=datetime.datetime(1904, 1, 1), ignoretz=True),
        parser.parse(text, default=datetime.datetime(1908, 3, 28), ignoretz=True, dayfirst=not year_first),
    )


def _read_calendar(text: str) -> str | None:
    """`2027-03-17` or `2027-03`, or None if the text is neither a date nor a month."""
    if len(text) > 60 or not text.isascii():
        return None
    if (stamp := split_time(text)).time is not None:
        moment = datetime.datetime.combine(read_date(stamp.day), stamp.time, stamp.zone)
        if stamp.zone and moment == in_new_york(day_of(moment), MORNING):
            return str(day_of(moment))
        raise _has_a_time(text, moment)
    words = re.sub(r" ?'(\d\d)$", r" 20\1", text.lower()).replace(",", " ").split()
    weekday = next((word for word in words if word[:3] in _WEEKDAYS), None)
    try:
        first, second = _parse(spelling := " ".join(word for word in words if word != weekday).upper())
    except (ValueError, ArithmeticError):
        return None
    if not re.search(r"\d{4}", spelling) and first.time() == datetime.time():
        raise ValueError(f'{shown(text)} reads more than one way without a four-digit year: write it as "2027-03-17"')
    if first.year != second.year or first.year not in YEARS:
        return None
    if first.time() != datetime.time():
        raise _has_a_time(text, first)
    if (first.day, second.day) == (1, 28):
        return f"{first:%Y-%m}" if first.month == second.month else None
    if first != second:
        raise ValueError(f'{shown(text)} reads two ways: write "{first.date()}" or "{second.date()}"')
    if weekday and weekday[:3] != _WEEKDAYS[first.weekday()]:
        raise ValueError(f"{first.date()} is not a {weekday.title()}: correct the date or drop the weekday")
    return str(first.date())
