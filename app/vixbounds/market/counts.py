"""Times written as counts: tenors, spreadsheets' days, and Unix times."""

import datetime
import re

from vixbounds.market.calendar import DAY

YEARS = range(1990, 2200)
_TENOR = re.compile(r"\+?(\d+\.?\d*|\.\d+)[ -]?([a-z]+)", re.ASCII)
_UNITS = {
    365 * 24 * 60: "min mins minute minutes",
    365 * 24: "h hr hrs hour hours",
    365: "d day days dte",
    365 / 7: "w wk wks week weeks",
    12: "m mo mos mth mths month months",
    1: "y yr yrs year years",
}
_PER_YEAR = {name: count for count, names in _UNITS.items() for name in names.split()}


def read_tenor(text: str) -> float | None:
    """Years, for `30d` or `3 months`. A month is a twelfth of a year, whatever the date."""
    tenor = _TENOR.fullmatch(text.lower())
    return float(tenor[1]) / _PER_YEAR[tenor[2]] if tenor and tenor[2] in _PER_YEAR else None


def spreadsheet_day(number: float) -> datetime.date | None:
    """Spreadsheets store a date as the days since 1899-12-30."""
    day = datetime.date(1899, 12, 30) + int(number) * DAY if 0 < number < 1e6 else None
    return day if day and day.year in YEARS else None


def unix_time(number: float) -> datetime.datetime | None:
    """From seconds, milliseconds, microseconds or nanoseconds, whichever gives a likely year."""
    seconds = next((number / unit for unit in (1, 1e3, 1e6, 1e9) if 6.4e8 < number / unit < 7.2e9), None)
    return datetime.datetime.fromtimestamp(seconds, datetime.UTC) if seconds else None
