"""A request's dates and expiries. With no other cells to go by, what reads two ways is refused."""

import datetime
import decimal
import math
import numbers
import re
from collections.abc import Sequence
from typing import Annotated, NamedTuple

import numpy as np
from pydantic import BeforeValidator

from vixbounds.market.calendar import (
    AFTERNOON,
    DAY,
    MORNING,
    YEAR,
    day_of,
    in_new_york,
    in_session,
    settlement_date,
    years_between,
)
from vixbounds.market.symbols import read_future_symbol, read_index_future, read_option_symbol, read_series
from vixbounds.market.timestamps import (
    When,
    month_of,
    normalised,
    read_month,
    readings,
    spreadsheet_time,
    unix_time,
    words_of,
)
from vixbounds.schema import shown, tidy_number
from vixbounds.schema.fields import read_tenor

_COMPACT = re.compile(r"(?:19|20|21)\d\d(?:\d{4}|0[1-9]|1[0-2])", re.ASCII)
_NUMBER = re.compile(r"[-+]?(?:\d+[.,]?\d*|[.,]\d+)(?:[eE][-+]?\d+)?%?", re.ASCII)
_FRACTION = re.compile(r"(\d{1,3}(?:\.\d+)?) ?/ ?([1-9]\d{0,2}(?:\.\d+)?)", re.ASCII)
_ROLLING = re.compile(r"(?:VX|UX)\d\d?!?(?: INDEX)?", re.ASCII)
_WEEKDAYS = ("mon", "tue", "wed", "thu", "fri", "sat", "sun")
_PARTICLES = ("st", "nd", "rd", "th", "of", "on", "at", "de", "am", "t", "z")
_EXPIRY_FORMS = 'give years (0.25), a tenor ("30d"), a date ("2027-03-17"), a month ("2027-03") or a contract ("VXH27")'


class Resolved(NamedTuple):
    years: float
    date: datetime.date | None


def read_date(value: object) -> datetime.date:
    return _day_alone(_text(value), _whole_date(value))


def read_moment(value: object) -> datetime.date:
    """Return a date, or a datetime with its zone."""
    day, time, zone = _whole_date(value)
    if time is None:
        return day
    moment = datetime.datetime.combine(day, time, zone)
    if (offset := moment.utcoffset()) is None:
        raise ValueError(
            f'{shown(_text(value))} has a time but no zone: add one, as in "{moment:%Y-%m-%d %H:%M} ET" for New York, '
            f'or give the date alone, "{day}"'
        )
    return moment.replace(tzinfo=datetime.timezone(offset))


Moment = Annotated[datetime.datetime | datetime.date, BeforeValidator(read_moment)]


def read_expiry(value: object) -> float | str:
    """Return years, or the standard spelling of a date, a month or a contract."""
    text = _text(value)
    if _NUMBER.fullmatch(text) and not _COMPACT.fullmatch(text):
        return str(day) if (day := _counted_day(text)) else _years(float(str(tidy_number(text))), value)
    if (years := read_tenor(text)) is not None:
        return _years(years, value)
    if future := read_future_symbol(text):
        return str(future)
    series, terms = read_series(text)
    if series and not terms:
        return str(series)
    _refuse_lookalikes(text)
    if month := read_month(text):
        return "{}-{:02}".format(*month)
    if when := _only_reading(text):
        return str(_day_alone(text, when))
    raise ValueError(f"cannot read {shown(value)}: {_EXPIRY_FORMS}")


def resolve(
    expiry: float | str | datetime.date, valuation: datetime.date | None, futures: Sequence[Resolved] = ()
) -> Resolved:
    """Turn what `read_expiry` returned into years on Actual/365, to 09:30 in New York if `valuation` has a time.

    A payoff on `futures` expires at the close instead, unless one of them settles that morning.
    """
    if isinstance(expiry, float):
        return Resolved(expiry, None)
    assert valuation is not None
    date = date_of(str(expiry), day_of(valuation))
    if settling := [future for future in futures if future.date == date]:
        return settling[0]
    moment = in_session(date, AFTERNOON) if futures else in_new_york(date, MORNING)
    if (years := years_between(valuation, moment)) < 0:
        when = f"{date} at {moment:%H:%M} in New York" if isinstance(valuation, datetime.datetime) else date
        raise ValueError(f"'{expiry}' expired on {when}, before the valuation date {valuation}: choose a later expiry")
    return Resolved(years, date)


def date_of(spelling: str, today: datetime.date) -> datetime.date:
    if contract := read_future_symbol(spelling) or read_index_future(spelling) or read_series(spelling)[0]:
        return contract.date(today)
    year, month, *day = map(int, spelling.split("-"))
    return datetime.date(year, month, day[0]) if day else settlement_date(year, month)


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


def _whole_date(value: object) -> When:
    text = _text(value)
    if _NUMBER.fullmatch(text) and not _COMPACT.fullmatch(text) and (day := _counted_day(text)):
        return When(day)
    if when := _only_reading(text):
        return when
    raise ValueError(f'{shown(value)} is not a whole date: write it as "2027-03-17"')


def _only_reading(text: str) -> When | None:
    """Return None if the text is no date, and raises ValueError if it may be more than one."""
    ways = readings(text)
    is_year_first_too = re.fullmatch(r"\d\d\W\d\d?\W\d\d?", text) and list(ways) == ["dmy"]
    if is_year_first_too or re.fullmatch(r"[A-Za-z]{3,9}\.? \d\d?|\d\d?[ -][A-Za-z]{3}", text):
        raise ValueError(f'{shown(text)} reads more than one way without a four-digit year: write it as "2027-03-17"')
    if not ways:
        return None
    when, *others = dict.fromkeys(ways.values())
    if others:
        raise ValueError(f'{shown(text)} reads two ways: write "{when.day}" or "{others[0].day}"')
    words = words_of(text.lower())
    weekday = next((word for word in words if word[:3] in _WEEKDAYS), None)
    if weekday and weekday[:3] != _WEEKDAYS[when.day.weekday()]:
        raise ValueError(f"{when.day} is not a {weekday.title()}: correct the date or drop the weekday")
    # A word such as `before` changes the meaning. Beside a clock, the other words are the zone's.
    is_plain = all(word == weekday or word in _PARTICLES or not word.isascii() or month_of(word) for word in words)
    return when if is_plain or when.time or ":" in text else None


def _day_alone(text: str, when: When) -> datetime.date:
    """The time of the VIX's settlement is the one time that a date may carry."""
    if when.time and not (when.zone and when.moment() == in_new_york(day_of(when.moment()), MORNING)):
        raise _has_a_time(text, when)
    return day_of(when.moment())


def _counted_day(text: str) -> datetime.date | None:
    """Return the day of a Unix time. A spreadsheet's count has two rival origins, so it is only named."""
    number = float(text) if re.fullmatch(r"\d+(\.\d*)?", text) else 0.0
    if when := spreadsheet_time(number):
        raise ValueError(f'{text} is how a spreadsheet stores the date {when.day}: write "{when.day}"')
    if (when := unix_time(number)) and when.time:
        raise _has_a_time(text, when)
    return when.day if when else None


def _refuse_lookalikes(text: str) -> None:
    if fraction := _FRACTION.fullmatch(text):
        years = float(fraction[1]) / float(fraction[2])
        raise ValueError(f"{shown(text)} is a fraction: give years as a decimal, {years:.6g}, or a whole date")
    if _ROLLING.fullmatch(text.upper()):
        raise ValueError(f'{shown(text)} rolls from one contract to the next: name the contract, as in "VXH27"')
    if option := read_option_symbol(text):
        raise ValueError(f'{shown(text)} is a whole option: make it the instrument, or write "{option.date}"')


def _has_a_time(text: str, when: When) -> ValueError:
    """Tools write a local midnight in UTC, which east of Greenwich falls late on the day before."""
    is_late = when.time and when.time.hour >= 10 and when.zone in (None, datetime.UTC)
    choices = " or ".join(f'"{day}"' for day in ([when.day, when.day + DAY] if is_late else [when.day]))
    return ValueError(f"{shown(text)} has a time of day: give the date alone, {choices}")
