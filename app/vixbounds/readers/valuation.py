"""The one time at which several files' quotes are taken to stand."""

import datetime
from collections.abc import Sequence

from vixbounds.errors import InvalidRequestError
from vixbounds.market.calendar import CLOSE, DAY, NEW_YORK, day_of, in_new_york, is_open, last_open_day
from vixbounds.readers.listing import Listing, Remarks
from vixbounds.readers.settlement import expiry_day
from vixbounds.readers.sheet import refusal

_QUIETEST = 7 * DAY  # the longest that a listed chain goes without a trade
_APART = datetime.timedelta(minutes=30)


def choose_valuation(
    listings: Sequence[Listing], given: datetime.date | None, remarks: Remarks
) -> datetime.date | None:
    """Also narrows each listing to its rows of that time. None if every expiry is in years and nothing has a date."""
    if isinstance(given, datetime.datetime):
        given = given.astimezone(NEW_YORK)
    if not (day := _stated_day(listings, given, remarks) or _guessed_day(listings, remarks)):
        if undated := next((each for each in listings if any(row.expiry for row in each.rows)), None):
            raise _needs_a_date(f"{undated.name} does not say when it was quoted")
        return None
    times = {each.name: time for each in listings if (time := _narrow(each, day, given, remarks))}
    if isinstance(given, datetime.datetime) and day_of(given) == day:
        return given
    if not times:
        trades = [each.last_trade for each in listings if isinstance(each.last_trade, datetime.datetime)]
        trades = [trade for trade in trades if day_of(trade) == day]
        return min(max(trades), in_new_york(day, CLOSE)) if trades else day
    first, last = min(times, key=times.__getitem__), max(times, key=times.__getitem__)
    if times[last] - times[first] > _APART:
        message = f"{first} is of {times[first]:%H:%M} in New York and {last} of {times[last]:%H:%M}"
        remarks.warn("different_times", f"{message}: the market may have moved between them")
    return times[last]


def _days(listing: Listing) -> set[datetime.date]:
    moments = {row.quoted or listing.quoted for row in listing.rows}
    return {day_of(moment) for moment in moments if moment}


def _stated_day(listings: Sequence[Listing], given: datetime.date | None, remarks: Remarks) -> datetime.date | None:
    stated = {days.pop(): each.name for each in listings if len(days := _days(each)) == 1}
    if len(stated) > 1:
        (first, one), (second, other) = sorted(stated.items())[:2]
        raise refusal(
            f"{one} and {other}", f"are of different days, {first} and {second}: read one day's files at a time"
        )
    if given and not stated:
        if not is_open(day_of(given)):
            message = f"the exchange was closed on {day_of(given)}: for the last close, give the date"
            remarks.warn("closed_day", f"{message} {last_open_day(day_of(given))}")
        return day_of(given)
    for day, name in stated.items():
        if given and day not in (day_of(given), last_open_day(day_of(given))):
            raise InvalidRequestError.at("date", f"is {day_of(given)}, but {name} is of {day}: leave the date out")
    return next(iter(stated), None)


def _guessed_day(listings: Sequence[Listing], remarks: Remarks) -> datetime.date | None:
    """The day of the latest trade, or else the last on which every history is of a live contract."""
    if trades := {day_of(each.last_trade): each.name for each in listings if each.last_trade}:
        day = max(trades)
        remarks.warn("date_assumed", f"the quotes are dated {day} by the latest trade in {trades[day]}")
        return day
    for each in listings:
        if not each.is_history and (days := _days(each)):
            raise _needs_a_date(f"{each.name} holds {len(days)} different days, from {min(days)} to {max(days)}")
    if not listings or not all(each.is_history for each in listings):
        return None
    day = min(map(_last_live_day, listings))
    remarks.warn(
        "date_assumed", f"the histories are read on {day}, their last day before an expiry: give a date for another"
    )
    return day


def _last_live_day(history: Listing) -> datetime.date:
    days = {(day_of(row.quoted), row.expiry) for row in history.rows if row.quoted and row.expiry}
    return max((day for day, expiry in days if day < expiry_day(expiry, day)), default=max(_days(history)))


def _needs_a_date(cause: str) -> InvalidRequestError:
    return InvalidRequestError.at(
        "date", f'is required, because {cause}: give the quotes\' date, as in --date "2027-01-15"'
    )


def _narrow(
    listing: Listing, day: datetime.date, given: datetime.date | None, remarks: Remarks
) -> datetime.datetime | None:
    """Keeps the rows of the day, and of its last snapshot where there are several. Returns their time, if known."""
    days = _days(listing)
    if days and day not in days and not listing.is_history:
        raise refusal(listing.name, f"has no quotes of {day}: it holds different days, from {min(days)} to {max(days)}")
    if not days and listing.last_trade:
        _check_trades(listing.name, day_of(listing.last_trade), day, given)
    on_the_day = {moment for moment in {row.quoted for row in listing.rows} if not moment or day_of(moment) == day}
    rows = [row for row in listing.rows if row.quoted in on_the_day]
    times = sorted(moment for moment in on_the_day if isinstance(moment, datetime.datetime))
    if len(times) > 1 and len(
        {(row.underlying, row.expiry, row.is_morning, row.type, row.strike) for row in rows}
    ) < 0.75 * len(rows):
        times = [time for time in times if not isinstance(given, datetime.datetime) or time <= given] or times[:1]
        allowed = set(times)
        last = {
            row.underlying: row.quoted
            for row in sorted((row for row in rows if row.quoted in allowed), key=lambda row: row.quoted)
        }
        rows = [row for row in rows if row.quoted == last.get(row.underlying)]
        message = f"{listing.name} holds several times of day: {times[-1]:%H:%M} in New York is used"
        remarks.warn("several_times", f"{message}; give a date with a time for another")
    if not rows:
        remarks.warn("unused_file", f"{listing.name} has no row of {day}")
    remarks.dropped["other_time"] += len(listing.rows) - len(rows)
    listing.rows = rows
    return times[-1] if times else listing.quoted if isinstance(listing.quoted, datetime.datetime) else None


def _check_trades(name: str, traded: datetime.date, day: datetime.date, given: datetime.date | None) -> None:
    if traded > day or (not given and day - traded > _QUIETEST):
        cause = f"its latest trade is on {traded}, and the quotes' date is {day}"
        raise refusal(name, f"is of a different day: {cause}; read one day's files at a time")
