"""Several files' quotes are taken to stand at one time.

The user's date outranks all else. Then comes a time that a file states, or that follows from the time of its download.
Failing those, the day is counted back from the times to expiry, or guessed from the latest trade.
"""

import datetime
from collections import Counter
from collections.abc import Collection, Sequence
from typing import NamedTuple

from vixbounds.errors import InvalidRequestError
from vixbounds.market.calendar import (
    CLOSE,
    DAY,
    MORNING,
    NEW_YORK,
    day_of,
    in_new_york,
    in_session,
    is_open,
    last_open_day,
)
from vixbounds.readers.contracts import SATURDAY, expiry_day, settlement_time
from vixbounds.readers.rows import Download, Listing, Row
from vixbounds.readers.sheets import Warnings, refusal

_CALENDAR_YEARS, _TRADING_YEARS = (365.25, 365, 360), (250, 252)
_ROUNDING = 0.02  # Four decimals of a year can lose this much of a day.
_QUIETEST = 7 * DAY  # No listed chain goes longer without a trade.
_LONGEST_LISTED = 280 * DAY  # VIX futures are listed nine months ahead.
_APART = datetime.timedelta(minutes=30)
# Cboe's overnight session starts in the evening, but has quotes worth the name only from the small hours.
_EVENING_SESSION, _SMALL_HOURS, _HOLIDAY_CLOSE = datetime.time(20, 15), datetime.time(3), datetime.time(11, 30)
_FIRST_YEAR_OVERNIGHT, _FIRST_YEAR_ON_HOLIDAYS = 2015, 2022
_ONE_DAY = "read one day's files at a time"
_OVERRULE = "if that is wrong, give the date and time (--date on the command line)"


class QuoteTime(NamedTuple):
    """`moment` is None if every expiry is in years and nothing has a date. `source` says how it was found."""

    moment: datetime.date | None
    source: str
    is_given: bool = False


def choose_time(listings: Sequence[Listing], given: datetime.date | None, warnings: Warnings) -> QuoteTime:
    """Choose the quotes' time, and narrow each listing to its rows of that time."""
    time = given.astimezone(NEW_YORK) if isinstance(given, datetime.datetime) else None
    for listing in listings:
        if listing.download:
            _date_a_download(listing, listing.download, given and day_of(given), warnings)
    if given:
        found = _given_day(listings, day_of(given), warnings)
    else:
        found = _stated_day(listings) or _guessed_day(listings, warnings)
    if (day := found.moment) is None:
        return found
    has_a_history = any(each.is_history and day in _days(each) for each in listings)
    for listing in listings:
        if not (listing.is_history and has_a_history):  # The others are of contracts that were not listed that day.
            _check_day(listing, day, found.is_given, warnings)
        _narrow(listing, day, time, warnings)
    _keep_the_latest(listings, time, warnings)
    if time:
        return QuoteTime(time, "The date and time were given.", is_given=True)
    return _with_time(listings, found, day, warnings)


def _date_a_download(listing: Listing, download: Download, given: datetime.date | None, warnings: Warnings) -> None:
    """Outside regular hours a download holds the last close or the overnight session, and only the user knows which."""
    moment, day = download.moment, day_of(download.moment)
    fact = f"{listing.name} was downloaded on {day}"
    if not isinstance(moment, datetime.datetime):
        moment = in_session(day, CLOSE)
    else:
        fact += f" at {moment:%H:%M} in New York"
    guess = download.guess
    if is_open(day) and moment >= in_session(day, CLOSE):
        listing.quoted, outcome = in_session(day, CLOSE), "its quotes are that day's close"
        if download.trades_overnight and moment.time() >= _EVENING_SESSION:
            outcome += ", which is a guess, as the overnight session had begun"
    elif is_open(day) and moment.time() >= MORNING:
        listing.quoted = moment - download.delay
        outcome = (
            f"its quotes are {download.delay.seconds // 60} minutes older" if download.delay else "its quotes are live"
        )
    else:
        close = in_session(last_open_day(day - DAY), CLOSE)
        is_live = given == day or (given != close.date() and download.trades_overnight and _is_overnight(moment))
        listing.quoted = moment if is_live else close
        outcome = f"its quotes are taken for {'the overnight session' if is_live else f'the close of {close.date()}'}"
        if not given:
            outcome += ", which is a guess"
            warnings.add("time_assumed" if is_live else "last_close", f"{fact}, so {outcome}: {_OVERRULE}")
    listing.time_source = f"{fact}, so {outcome}" + (f". This rests on a guess: {guess}" if guess else "")
    if guess and not given:
        warnings.add("time_assumed", f"the time of {listing.name} is a guess, as {guess}: {_OVERRULE}")


def _is_overnight(moment: datetime.datetime) -> bool:
    """The session also runs on the morning of a holiday, except Good Friday, Christmas and New Year."""
    day, time = moment.date(), moment.time()
    if is_open(day):
        return day.year >= _FIRST_YEAR_OVERNIGHT and time >= _SMALL_HOURS
    is_dark = day.weekday() >= SATURDAY or day.month in (3, 4, 12) or (day.month == 1 and day.day <= 2)
    return day.year >= _FIRST_YEAR_ON_HOLIDAYS and not is_dark and _SMALL_HOURS <= time <= _HOLIDAY_CLOSE


def _days(listing: Listing) -> set[datetime.date]:
    moments = {row.quoted for row in listing.rows} - {None} or {listing.quoted}
    return {day_of(moment) for moment in moments if moment}


def _given_day(listings: Sequence[Listing], day: datetime.date, warnings: Warnings) -> QuoteTime:
    for listing in listings:
        if not _days(listing) and (counted := _counted_back(listing)) not in (None, day):
            warnings.add(
                "date_doubted", f"the date is {day}, but the times to expiry in {listing.name} count from {counted}"
            )
    if not is_open(day) and not any(day in _days(each) for each in listings):
        warnings.add("date_doubted", f"the exchange was closed on {day}: the last close was {last_open_day(day)}")
    return QuoteTime(day, "The date was given.", is_given=True)


def _stated_day(listings: Sequence[Listing]) -> QuoteTime | None:
    found: dict[datetime.date, tuple[str, str]] = {}
    for listing in listings:
        if len(days := _days(listing)) == 1:
            found[days.pop()] = listing.name, f"{listing.time_source}."
        elif not days and (day := _counted_back(listing)):
            found.setdefault(
                day, (listing.name, f"The date is counted back from the times to expiry in {listing.name}.")
            )
    if len(found) > 1:
        (first, (one, _)), (second, (other, _)) = sorted(found.items())[:2]
        raise refusal(f"{one} and {other}", f"are of different days, {first} and {second}: {_ONE_DAY}")
    return next((QuoteTime(day, source) for day, (_, source) in found.items()), None)


def _counted_back(listing: Listing) -> datetime.date | None:
    rows = (row for row in listing.rows if row.years > 0)
    return _day_behind({(day_of(row.expiry), row.years) for row in rows if isinstance(row.expiry, datetime.date)})


def _day_behind(spans: Collection[tuple[datetime.date, float]]) -> datetime.date | None:
    """Return the day from which each expiry is its years away, under whichever usual count makes them whole days."""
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


def _guessed_day(listings: Sequence[Listing], warnings: Warnings) -> QuoteTime:
    """The day is that of the latest trade, or else the last on which every history is of a live contract."""
    for each in listings:
        if not each.is_history and (days := _days(each)):
            raise _needs_a_date(f"{each.name} holds {len(days)} different days, from {min(days)} to {max(days)}")
    if trades := {day_of(each.last_trade): each.name for each in listings if each.last_trade}:
        day = max(trades)
        reason = f"it is that of the latest trade in {trades[day]}"
    elif all(each.is_history for each in listings):
        day, reason = min(map(_last_live_day, listings)), "it is the histories' last day before any expiry"
    elif undated := next((each for each in listings if not _days(each) and any(row.expiry for row in each.rows)), None):
        raise _needs_a_date(undated.time_source or f"{undated.name} does not say when it was quoted")
    elif any(each.is_history for each in listings):
        raise _needs_a_date("a future's history holds many days")
    else:
        return QuoteTime(None, "No date is needed, since every expiry is a time from now.")
    warnings.add("date_assumed", f"the date, {day}, is a guess: {reason}")
    return QuoteTime(day, f"The date is a guess: {reason}.")


def _last_live_day(history: Listing) -> datetime.date:
    days = {(day_of(row.quoted), row.expiry) for row in history.rows if row.quoted and row.expiry}
    return max((day for day, expiry in days if day < expiry_day(expiry, day)), default=max(_days(history)))


def _needs_a_date(cause: str) -> InvalidRequestError:
    advice = "give the quotes' date (--date on the command line), as in 2027-01-15"
    return InvalidRequestError.at("date", f"is required, because {cause}: {advice}")


def _check_day(listing: Listing, day: datetime.date, is_given: bool, warnings: Warnings) -> None:
    """A file that is of another day is refused, unless the user gave the day."""
    days, conflict = _days(listing), None
    if day in days:
        return
    if len(days) > 1 or (days and listing.is_history):
        raise refusal(listing.name, f"has no quotes of {day}: it holds different days, from {min(days)} to {max(days)}")
    if days:
        conflict = f"it is of {days.pop()}"
    elif listing.last_trade and not _counted_back(listing):
        traded = day_of(listing.last_trade)
        quietest = 0 * DAY if listing.is_liquid and not is_given else _QUIETEST
        conflict = None if traded <= day <= traded + quietest else f"its latest trade is on {traded}"
    elif listing.front and not day <= listing.front <= day + 36 * DAY:
        # A file of settlements has no date, but its first contract is always within five weeks.
        conflict = f"its first contract expires on {listing.front}"
        if abs(listing.front - day) <= _LONGEST_LISTED:
            warnings.add("date_doubted", f"{listing.name} may be of a different day than {day}, as {conflict}")
            return
    if conflict and not is_given:
        raise refusal(listing.name, f"is of a different day than {day}, as {conflict}: {_ONE_DAY}")
    if conflict:
        warnings.add("date_overruled", f"{listing.name} is read as of {day}, the date given, although {conflict}")


def _narrow(listing: Listing, day: datetime.date, time: datetime.datetime | None, warnings: Warnings) -> None:
    """Keep the rows of the day, and each contract's last quote up to `time`."""
    rows, days = listing.rows, _days(listing)
    if len(days) > 1 or listing.is_history:
        moments = {moment for moment in {row.quoted for row in rows} if moment and day_of(moment) == day}
        rows = [row for row in rows if row.quoted in moments]
    if len({row.quoted for row in rows}) > 1 and len(latest := _latest(rows, time)) < len(rows):
        rows, last = latest, max(row.quoted for row in latest if isinstance(row.quoted, datetime.datetime))
        fact = f"{listing.name} holds several times of day, and {last:%H:%M} in New York is used"
        warnings.add("several_times", f"{fact}: for another, give a date with a time")
    if not rows:
        warnings.add("unused_file", f"{listing.name} has no row of {day}")
    listing.dropped["other_time"] += len(listing.rows) - len(rows)
    listing.rows = rows
    if not days and _counted_back(listing) == day:
        listing.rows = list(map(_counted_to_saturday, rows))


def _keep_the_latest(listings: Sequence[Listing], time: datetime.datetime | None, warnings: Warnings) -> None:
    """Where two files of different times list one expiry's calls, puts or future, keep the last up to `time`."""

    def recency(moment: datetime.date) -> tuple[bool, str]:
        is_early = not (time and isinstance(moment, datetime.datetime) and moment > time)
        return is_early, moment.isoformat()

    moments = [{row.quoted or each.quoted or each.last_trade for row in each.rows} - {None} for each in listings]
    timed = [(max(map(recency, filter(None, own))), each) for own, each in zip(moments, listings, strict=True) if own]
    latest: dict[object, tuple[bool, str]] = {}
    for rank, each in sorted(timed, key=lambda pair: pair[0], reverse=True) if len(timed) > 1 else ():
        rows = [row for row in each.rows if latest.setdefault(_contract(row)[:-1], rank) == rank]
        if replaced := len(each.rows) - len(rows):
            each.rows, each.dropped["other_time"] = rows, each.dropped["other_time"] + replaced
            warnings.add("several_times", f"{replaced} quotes of {each.name} are replaced by those of a later file")


def _latest(rows: list[Row], time: datetime.datetime | None) -> list[Row]:
    """Contracts repeat in snapshots and in ticks. They do not where each row has the time of its own last change."""
    timed = [(row.quoted, _contract(row), row) for row in rows if isinstance(row.quoted, datetime.datetime)]
    count = len({contract for _, contract, _ in timed})
    if count == len(timed) or count == len({(moment, contract) for moment, contract, _ in timed}):
        return rows
    if time:
        cutoff = max(time, min(moment for moment, _, _ in timed))
        timed = [each for each in timed if each[0] <= cutoff]
    kept = []
    for underlying in ("SPX", "VIX"):
        own = sorted((each for each in timed if each[2].underlying == underlying), key=lambda each: each[0])
        last = {contract: moment for moment, contract, _ in own}
        sizes = Counter(moment for moment, _, _ in own)
        snapshots = [moment for moment, size in sizes.items() if 2 * size >= len(last)]
        # A snapshot is taken whole, since a contract that it lacks is gone. Ticks give each contract's last.
        if snapshots and 2 * sum(sizes[moment] for moment in snapshots) >= len(own):
            last = dict.fromkeys(last, snapshots[-1])
        kept += [row for moment, contract, row in own if moment == last[contract]]
    return kept


def _contract(row: Row) -> tuple[object, ...]:
    return row.underlying, row.expiry or row.years, row.is_morning, row.type, row.type == "future" or row.strike


def _counted_to_saturday(row: Row) -> Row:
    """A table that is dated only by its days to a Saturday's expiry keeps that Saturday, and so its own count."""
    if type(row.expiry) is datetime.date and row.expiry.weekday() == SATURDAY:
        return row._replace(expiry=in_new_york(row.expiry, MORNING))
    return row


def _with_time(listings: Sequence[Listing], found: QuoteTime, day: datetime.date, warnings: Warnings) -> QuoteTime:
    """The time is the latest that a file gives on the day, or else that of the day's latest trade."""
    start = f"{found.source} " if found.is_given else ""
    times = {}
    for each in listings:
        moments = {row.quoted or each.quoted for row in each.rows}
        if timed := [moment for moment in moments if isinstance(moment, datetime.datetime) and moment.date() == day]:
            times[max(timed)] = each
    if times:
        first, last = min(times), max(times)
        if last - first > _APART:
            fact = f"{times[first].name} is of {first:%H:%M} in New York and {times[last].name} of {last:%H:%M}"
            warnings.add("different_times", f"{fact}: the market may have moved between them")
        return found._replace(moment=last, source=f"{start}{times[last].time_source}.")
    trades = [each.last_trade for each in listings if isinstance(each.last_trade, datetime.datetime)]
    if trades and max(trades).date() == day:
        source = f"{found.source} The time of day is a guess, from the latest trade."
        return found._replace(moment=min(max(trades), in_session(day, CLOSE)), source=source)
    if _has_two_settlements_a_day(listings, day):
        warnings.add("time_assumed", "the quotes are taken for the close, since SPX and SPXW settle on one day")
        return found._replace(moment=in_session(day, CLOSE), source=f"{found.source} The close is a guess at the time.")
    return found


def _has_two_settlements_a_day(listings: Sequence[Listing], today: datetime.date) -> bool:
    terms = {(row.expiry, row.is_morning) for each in listings for row in each.rows if row.underlying == "SPX"}
    times = {
        settlement_time("SPX", day, is_morning, today) for day, is_morning in terms if isinstance(day, datetime.date)
    }
    return len(times) > len(set(map(day_of, times)))
