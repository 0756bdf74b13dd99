"""The calendar says when Cboe is open, and when its contracts settle."""

import datetime
import functools
from zoneinfo import ZoneInfo

NEW_YORK = ZoneInfo("America/New_York")
MORNING = datetime.time(9, 30)  # The market opens, and VIX contracts and third-Friday SPX options settle.
AFTERNOON = datetime.time(16)  # SPXW options settle.
CLOSE = datetime.time(16, 15)  # Index options stop trading.
DAY = datetime.timedelta(days=1)
YEAR = 365 * DAY
WINDOW = 30 / 365
"""The VIX measures this many years of variance."""
HOUR = 1 / (365 * 24)
"""In years. Two times to expiry that are closer are one that was rounded."""
_HALF_DAY_SHIFT = datetime.timedelta(hours=3)
_WEDNESDAY, _FRIDAY = 2, 4
# A day of mourning came at too short notice to settle a day early. Cboe's notice is C2018120300.
_POSTPONED = {datetime.date(2018, 12, 5): datetime.date(2018, 12, 6)}


def third_friday(year: int, month: int) -> datetime.date:
    fifteenth = datetime.date(year, month, 15)
    return fifteenth + (_FRIDAY - fifteenth.weekday()) % 7 * DAY


def spx_monthly_date(year: int, month: int) -> datetime.date:
    """The SPX's monthly contracts settle on the third Friday, or on the business day before it if that is a holiday."""
    return last_open_day(third_friday(year, month))


@functools.lru_cache(maxsize=1024)
def settlement_date(year: int, month: int) -> datetime.date:
    """A monthly VIX contract settles on the Wednesday 30 days before the third Friday of the next month."""
    return _off_holidays(third_friday(year + month // 12, month % 12 + 1) - 30 * DAY)


def weekly_settlement_date(year: int, week: int) -> datetime.date:
    """Cboe's week 1 holds the year's first Wednesday on which a contract could expire, so never New Year's Day."""
    first = datetime.date(year, 1, 2)
    return _off_holidays(first + ((_WEDNESDAY - first.weekday()) % 7 + 7 * (week - 1)) * DAY)


def next_settlement(day: datetime.date) -> datetime.date:
    """Return the first day, from `day` on, on which a weekly or a monthly VIX contract can settle."""
    wednesday = day - DAY + (_WEDNESDAY + 1 - day.weekday()) % 7 * DAY
    return settlement if (settlement := _off_holidays(wednesday)) >= day else _off_holidays(wednesday + 7 * DAY)


def next_monthly_settlement(day: datetime.date) -> datetime.date:
    """Return the first monthly settlement after this day. An option on a future that expires then delivers it."""
    following = day.replace(day=28) + 4 * DAY
    own = settlement_date(day.year, day.month)
    return own if own > day else settlement_date(following.year, following.month)


def is_last_trading_day(day: datetime.date) -> bool:
    """VIX options stop trading on the business day before they settle, and some brokers call that their expiry."""
    return day == last_open_day(next_settlement(day) - DAY)


def _off_holidays(wednesday: datetime.date) -> datetime.date:
    """Cboe's rule is the business day before, if the Wednesday or the Friday 30 days on is a holiday."""
    if wednesday in _POSTPONED:
        return _POSTPONED[wednesday]
    return wednesday if is_open(wednesday) and is_open(wednesday + 30 * DAY) else last_open_day(wednesday - DAY)


def in_new_york(day: datetime.date, time: datetime.time) -> datetime.datetime:
    return datetime.datetime.combine(day, time, NEW_YORK)


def in_session(day: datetime.date, time: datetime.time) -> datetime.datetime:
    """Return a time of the trading day in New York. On a half day, the afternoon's come three hours early."""
    is_early = time.hour >= 12 and day in _holidays(day.year, "half_day")
    return in_new_york(day, time) - is_early * _HALF_DAY_SHIFT


def day_of(moment: datetime.date) -> datetime.date:
    """Return the day that it is in New York."""
    return moment.astimezone(NEW_YORK).date() if isinstance(moment, datetime.datetime) else moment


def years_between(valuation: datetime.date, settlement: datetime.datetime) -> float:
    """Count on Actual/365: to the instant if `valuation` has a time, and in whole days if it is a date alone."""
    if isinstance(valuation, datetime.datetime):
        # Python subtracts wall clocks within one zone, which would miss the hour of daylight saving.
        return (settlement - valuation.astimezone(datetime.UTC)) / YEAR
    return (day_of(settlement) - valuation) / YEAR


def is_open(day: datetime.date) -> bool:
    return day.weekday() <= _FRIDAY and day not in _holidays(day.year, "public")


def last_open_day(day: datetime.date) -> datetime.date:
    """Return `day` itself if the exchange is open on it."""
    while not is_open(day):
        day -= DAY
    return day


@functools.cache
def _holidays(year: int, category: str) -> frozenset[datetime.date]:
    """Cboe's options exchange closes on the days that the New York Stock Exchange does."""
    import holidays  # It is slow to import, and most requests give years.

    return frozenset(holidays.financial_holidays("XNYS", years=year, categories=category))
