"""When each row's contract settles."""

import datetime
from collections.abc import Sequence

from vixbounds.errors import InvalidRequestError
from vixbounds.market.calendar import AFTERNOON, MORNING, day_of, in_new_york, last_open_day, third_friday
from vixbounds.market.dates import date_of
from vixbounds.readers.listing import Listing, Term

_SATURDAY = 5


def expiry_day(expiry: Term, today: datetime.date, underlying: str | None = "VIX") -> datetime.date:
    if isinstance(expiry, str) and underlying == "SPX" and len(expiry) == len("2027-03") and expiry[0].isdigit():
        return last_open_day(third_friday(int(expiry[:4]), int(expiry[5:])))
    try:
        day = date_of(expiry, today) if isinstance(expiry, str) else day_of(expiry)
    except ValueError as error:  # a weekly's code that contradicts itself
        raise InvalidRequestError.at("files", str(error)) from None
    # Until 2015 a monthly option expired on paper the day after it settled.
    return last_open_day(day) if day.weekday() == _SATURDAY else day


def settlement_time(
    underlying: str | None, expiry: Term, is_morning: bool | None, today: datetime.date
) -> datetime.datetime:
    """09:30 in New York for the VIX and for the SPX's third Fridays, and 16:00 for SPXW, unless the table says."""
    if isinstance(expiry, datetime.datetime):
        return expiry
    day = expiry_day(expiry, today, underlying)
    if is_morning is None:
        is_morning = day == last_open_day(third_friday(day.year, day.month))
    return in_new_york(day, MORNING if is_morning or underlying == "VIX" else AFTERNOON)


def has_two_settlements_a_day(listings: Sequence[Listing], today: datetime.date) -> bool:
    terms = {(row.expiry, row.is_morning) for each in listings for row in each.rows if row.underlying == "SPX"}
    times = {
        settlement_time("SPX", day, is_morning, today) for day, is_morning in terms if isinstance(day, datetime.date)
    }
    return len(times) > len(set(map(day_of, times)))
