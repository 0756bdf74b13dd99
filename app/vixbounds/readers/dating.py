"""When a whole table was quoted: from the time of its download, or counted back from its expiries."""

import datetime
import re
from collections.abc import Collection

from vixbounds.market.calendar import CLOSE, DAY, MORNING, NEW_YORK, day_of, in_new_york, is_open, last_open_day
from vixbounds.market.clock import split_time
from vixbounds.market.dates import normalised
from vixbounds.readers.cells import When, day_readings
from vixbounds.readers.listing import Listing, Remarks

_CALENDAR_YEARS, _TRADING_YEARS = (365.25, 365, 360), (250, 252)
_ROUNDING = 0.02  # of a day: what four decimals of a year can lose
_OVERNIGHT = datetime.time(3)  # from when Cboe's overnight session has quotes worth the name
_CLOCK = re.compile(r"(?<![\d.:])(\d\d?)(?::| h |\.(?=\d\d(?![\d.])))(\d\d)(?::\d\d)?(?!\d)")
_ZONE = re.compile(
    r"(?:GMT|UTC) ?[-+]\d\d?(?::\d\d)?|\b(?:[ECMP][SD]?T|UTC|GMT|BST|CES?T|ME[S]?Z|JST)\b", re.IGNORECASE
)
_PM = re.compile(r"(?<![a-z])p\.? ?m\b|下午|晚上|午後|오후", re.IGNORECASE)
_AM = re.compile(r"(?<![a-z])a\.? ?m\b|上午|凌晨|午前|오전", re.IGNORECASE)


def day_behind(spans: Collection[tuple[datetime.date, float]]) -> datetime.date | None:
    """The day from which each expiry is its years away, under whichever usual count makes them whole days."""
    if not spans or max(years for _, years in spans) > 30:
        return None
    first, shortest = min(spans)
    rounding = {
        length: max(abs(years * length - round(years * length)) for _, years in spans)
        for length in _CALENDAR_YEARS + _TRADING_YEARS
    }
    for length in sorted((length for length in rounding if rounding[length] < _ROUNDING), key=rounding.__getitem__):
        if length in _CALENDAR_YEARS:
            if len(days := {expiry - round(years * length) * DAY for expiry, years in spans}) == 1:
                return days.pop()
        # Later expiries are checked loosely, since calendars of future holidays differ.
        elif all(abs((day - first).days / 365 - (years - shortest)) < 0.02 + years / 50 for day, years in spans):
            day = last_open_day(first)
            for _ in range(round(shortest * length)):
                day = last_open_day(day - DAY)
            return day
    return None


def downloaded_at(text: str, zone: datetime.tzinfo = NEW_YORK) -> datetime.date | None:
    """A date and time as a browser writes them in any language, where the parts may come in any order."""
    if "\N{REPLACEMENT CHARACTER}" in (text := normalised(text)):  # it may have been the month, or "afternoon"
        return None
    if named := _ZONE.search(text):
        text, zone = text.replace(named[0], " "), split_time(f" 12:00 {named[0]}").zone or zone
    clock = next(reversed(list(_CLOCK.finditer(text))), None)
    days = day_readings(text[: clock.start()] + " " + text[clock.end() :] if clock else text)
    day = days.get("mdy", days.get("dmy"))
    if not day or not clock or int(clock[1]) > 23 or int(clock[2]) > 59:
        return day
    hour = int(clock[1]) % 12 + 12 if _PM.search(text) else int(clock[1]) % 12 if _AM.search(text) else int(clock[1])
    return When(day, datetime.time(hour, int(clock[2])), zone).moment()


def stamp_download(listing: Listing, moment: datetime.date, remarks: Remarks, trades_overnight: bool) -> None:
    """Outside trading hours a download holds the last close, which shows in its listing contracts that have expired."""
    day = day_of(moment)
    time = moment.time() if isinstance(moment, datetime.datetime) else None
    if is_open(day) and time and time < MORNING:
        is_behind = any(isinstance(row.expiry, datetime.date) and day_of(row.expiry) < day for row in listing.rows)
        day -= DAY * (is_behind or not trades_overnight or time < _OVERNIGHT)
    if (day := last_open_day(day)) != day_of(moment):
        remarks.warn(
            "last_close", f"{listing.name} was downloaded on {day_of(moment)}: its quotes are the close of {day}"
        )
    listing.quoted = in_new_york(day, CLOSE) if day != day_of(moment) or (time and time > CLOSE) else moment


def stamp_time_of_day(listing: Listing, time: datetime.time) -> None:
    """For a layout whose rows have only a date, but are always taken at one time."""
    moments = {
        day: in_new_york(day, time) for day in {row.quoted for row in listing.rows} if type(day) is datetime.date
    }
    listing.rows = [row._replace(quoted=moments[row.quoted]) if row.quoted in moments else row for row in listing.rows]
