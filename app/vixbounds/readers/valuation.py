"""The one time at which several files' quotes are taken to stand."""

import datetime
from collections.abc import Sequence

from vixbounds.errors import InvalidRequestError
from vixbounds.market.calendar import CLOSE, DAY, NEW_YORK, day_of, in_new_york, is_open, last_open_day
from vixbounds.readers.listing import Listing, Remarks, Row
from vixbounds.readers.settlement import expiry_day, has_two_settlements_a_day
from vixbounds.readers.sheet import refusal

_QUIETEST = 7 * DAY  # the longest that a listed chain goes without a trade
_LONGEST_LISTED = 280 * DAY  # VIX futures are listed nine months ahead
_APART = datetime.timedelta(minutes=30)
_ONE_DAY = "read one day's files at a time"


def choose_valuation(
    listings: Sequence[Listing], given: datetime.date | None, remarks: Remarks
) -> datetime.date | None:
    """Also narrows each listing to its rows of that time. None if every expiry is in years and nothing has a date."""
    time = given.astimezone(NEW_YORK) if isinstance(given, datetime.datetime) else None
    day = _stated_day(listings, given and day_of(given), remarks) or _guessed_day(listings, remarks)
    if day is None:
        if undated := next((each for each in listings if any(row.expiry for row in each.rows)), None):
            raise _needs_a_date(f"{undated.name} does not say when it was quoted")
        return None
    has_a_history = any(each.is_history and day in _days(each) for each in listings)
    for listing in listings:
        if not (listing.is_history and has_a_history):  # the others are of contracts that were not listed that day
            _check_day(listing, day, is_given=given is not None)
        if listing.front and not _days(listing):
            _check_front(listing.name, listing.front, day, remarks)
        _narrow(listing, day, time, remarks)
    if moment := (time if time and time.date() == day else _time_of(listings, day, remarks)):
        return moment
    if has_two_settlements_a_day(listings, day):
        remarks.warn("time_assumed", "the quotes are taken for the close, since SPX and SPXW settle on one day")
        return in_new_york(day, CLOSE)
    return day


def _days(listing: Listing) -> set[datetime.date]:
    return {day_of(moment) for own in {row.quoted for row in listing.rows} if (moment := own or listing.quoted)}


def _stated_day(listings: Sequence[Listing], given: datetime.date | None, remarks: Remarks) -> datetime.date | None:
    """A date in a file outranks the user's, which outranks one that was counted back."""
    written = {days.pop(): each.name for each in listings if len(days := _days(each)) == 1}
    told = {each.counted_back: each.name for each in listings if each.counted_back and not _days(each)} | written
    if len(told) > 1:
        (first, one), (second, other) = sorted(told.items())[:2]
        raise refusal(f"{one} and {other}", f"are of different days, {first} and {second}: {_ONE_DAY}")
    for day, name in told.items():
        if not given or day in (given, last_open_day(given)):
            return day
        if written:
            raise InvalidRequestError.at("date", f"is {given}, but {name} is of {day}: leave the date out")
        remarks.warn("date_doubted", f"the date is {given}, but the times to expiry in {name} count from {day}")
    if given and not is_open(given):
        remarks.warn("date_doubted", f"the exchange was closed on {given}: the last close was {last_open_day(given)}")
    return given


def _guessed_day(listings: Sequence[Listing], remarks: Remarks) -> datetime.date | None:
    """The day of the latest trade, or else the last on which every history is of a live contract."""
    for each in listings:
        if not each.is_history and (days := _days(each)):
            raise _needs_a_date(f"{each.name} holds {len(days)} different days, from {min(days)} to {max(days)}")
    if trades := {day_of(each.last_trade): each.name for each in listings if each.last_trade}:
        remarks.warn("date_assumed", f"the quotes are dated {max(trades)} by the latest trade in {trades[max(trades)]}")
        return max(trades)
    if not all(each.is_history for each in listings):
        return None
    day = min(map(_last_live_day, listings))
    remarks.warn("date_assumed", f"the histories are read on {day}, their last day before any expiry")
    return day


def _last_live_day(history: Listing) -> datetime.date:
    days = {(day_of(row.quoted), row.expiry) for row in history.rows if row.quoted and row.expiry}
    return max((day for day, expiry in days if day < expiry_day(expiry, day)), default=max(_days(history)))


def _needs_a_date(cause: str) -> InvalidRequestError:
    advice = "give the quotes' date (--date on the command line), as in 2027-01-15"
    return InvalidRequestError.at("date", f"is required, because {cause}: {advice}")


def _check_day(listing: Listing, day: datetime.date, is_given: bool) -> None:
    if (days := _days(listing)) and day not in days:
        raise refusal(listing.name, f"has no quotes of {day}: it holds different days, from {min(days)} to {max(days)}")
    if not days and not listing.counted_back and listing.last_trade:
        traded = day_of(listing.last_trade)
        if traded > day or (day - traded > _QUIETEST and not is_given):
            raise refusal(
                listing.name, f"is of a different day than {day}, as its latest trade is on {traded}: {_ONE_DAY}"
            )


def _check_front(name: str, front: datetime.date, day: datetime.date, remarks: Remarks) -> None:
    """A file of settlements has no date, but its first contract is always within five weeks."""
    cause = f"its first contract expires on {front}"
    if abs(front - day) > _LONGEST_LISTED:
        raise refusal(name, f"is of a different day than {day}, as {cause}: {_ONE_DAY}")
    if not day <= front <= day + 36 * DAY:
        remarks.warn("date_doubted", f"{name} may be of a different day than {day}, as {cause}")


def _narrow(listing: Listing, day: datetime.date, time: datetime.datetime | None, remarks: Remarks) -> None:
    """Keeps the rows of the day, and of its last snapshot up to `time` where there are several."""
    moments = {moment for moment in {row.quoted for row in listing.rows} if not moment or day_of(moment) == day}
    rows = [row for row in listing.rows if row.quoted in moments]
    times = sorted(moment for moment in moments if isinstance(moment, datetime.datetime))
    if len(times) > 1 and _are_snapshots(rows):
        times = [each for each in times if not time or each <= time] or times[:1]
        ranks: dict[object, int] = {each: rank for rank, each in enumerate(times)}
        ranked = [(ranks[row.quoted], row) for row in rows if row.quoted in ranks]
        last = {row.underlying: rank for rank, row in sorted(ranked, key=lambda pair: pair[0])}
        rows = [row for rank, row in ranked if rank == last[row.underlying]]
        message = f"{listing.name} holds several times of day, and {times[-1]:%H:%M} in New York is used"
        remarks.warn("several_times", f"{message}: for another, give a date with a time")
    if not rows:
        remarks.warn("unused_file", f"{listing.name} has no row of {day}")
    remarks.dropped["other_time"] += len(listing.rows) - len(rows)
    listing.rows = rows


def _are_snapshots(rows: list[Row]) -> bool:
    """Contracts repeat in snapshots, and do not where each row has the time of its own last change."""
    return len({(row.underlying, row.expiry, row.is_morning, row.type, row.strike) for row in rows}) < 0.75 * len(rows)


def _time_of(listings: Sequence[Listing], day: datetime.date, remarks: Remarks) -> datetime.datetime | None:
    """The latest time that a file gives, or else that of the day's latest trade."""
    times = {}
    for each in listings:
        moments = {row.quoted or each.quoted for row in each.rows}
        if timed := [moment for moment in moments if isinstance(moment, datetime.datetime)]:
            times[max(timed)] = each.name
    if not times:
        trades = [each.last_trade for each in listings if isinstance(each.last_trade, datetime.datetime)]
        return min(max(trades), in_new_york(day, CLOSE)) if trades and max(trades).date() == day else None
    first, last = min(times), max(times)
    if last - first > _APART:
        message = f"{times[first]} is of {first:%H:%M} in New York and {times[last]} of {last:%H:%M}"
        remarks.warn("different_times", f"{message}: the market may have moved between them")
    return last
