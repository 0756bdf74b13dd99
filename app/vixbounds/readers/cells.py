"""Numbers and dates in any locale. A cell may read more than one way; its table then decides."""

import datetime
import functools
import math
import re
import unicodedata
from typing import NamedTuple

from vixbounds.market.calendar import NEW_YORK
from vixbounds.market.clock import split_time
from vixbounds.market.counts import YEARS, spreadsheet_day, unix_time
from vixbounds.market.dates import normalised

BLANKS = frozenset(("", "-", "--", "—", "–", ".", "na", "n/a", "#n/a", "<na>", "nan", "nat", "null", "none"))
_PLAIN_NUMBER = re.compile(r"\d+|\d+\.(?:\d\d?|\d{4,})|(?:0|\d{4,}|[1-9],\d{3})\.\d+", re.ASCII)  # most cells
_NUMBER = re.compile(r"([-+]?)\$? ?([\d.,' ]*\d\.?)([eE][-+]?\d{1,3})? ?(%|\*|s|\$|USD)?", re.ASCII)
_DIGITS = {
    mark: re.compile(rf"(?:\d*|[1-9]\d{{0,2}}(?:[{other}' ]\d{{3}})+)(?:[{mark}]\d*)?", re.ASCII)
    for mark, other in (".,", ",.")
}
_COMPACT_DATE = re.compile(r"(19|20|21)[.,' ]?(\d{3})[.,' ]?(\d{3})(?:[.,]0+)?")  # 20270317, taken for a number
# The starts of the months' names, without accents, in the languages of most browsers.
_MONTHS = (
    "jan ene gen sty oca янв",
    "feb fev lut sub фев",
    "mar mrt maa mrz мар",
    "apr abr avr kwi nis апр",
    "may mai mag mei maj мая маи",
    "jun juin giu cze haz июн",
    "jul juil lug lip tem июл",
    "aug ago aou sie agu авг",
    "sep set wrz eyl сен",
    "oct okt ott out paz eki окт",
    "nov lis kas ноя",
    "dec dez dic gru ara дек",
)
_MONTH_OF = {start: month for month, starts in enumerate(_MONTHS, 1) for start in starts.split()}
ORDERS = ("mdy", "dmy")


def number_readings(cell: str) -> dict[str, float]:
    """The value under each decimal mark that can read the cell. A blank is NaN."""
    if _PLAIN_NUMBER.fullmatch(cell) and len(cell) < 40:
        return {".": float(cell.replace(",", ""))} if "." in cell else dict.fromkeys(".,", float(cell))
    if cell.lower() in BLANKS:
        return dict.fromkeys(".,", math.nan)
    if len(cell) > 40 or not (match := _NUMBER.fullmatch(normalised(cell).lstrip("'"))):
        return {}
    sign, digits, exponent, suffix = match.groups("")
    values = {
        mark: float(sign + re.sub(rf"[^\d{mark}]", "", digits).replace(",", ".") + exponent)
        for mark, pattern in _DIGITS.items()
        if pattern.fullmatch(digits)
    }
    return {mark: value / 100 if suffix == "%" else value for mark, value in values.items() if math.isfinite(value)}


class When(NamedTuple):
    day: datetime.date
    time: datetime.time | None = None
    zone: datetime.tzinfo | None = None

    def moment(self) -> datetime.date:
        """The day alone, or the time in New York, which is also the zone of a time that has none."""
        if self.time is None:
            return self.day
        return datetime.datetime.combine(self.day, self.time, self.zone or NEW_YORK).astimezone(NEW_YORK)


def date_readings(cell: str) -> dict[str, When]:
    """The value in each order of month and day that can read the cell."""
    if len(cell) > 80:
        return {}
    text = normalised(cell).lstrip("'")
    if compact := _COMPACT_DATE.fullmatch(text):
        text = "".join(compact.groups())
    if re.fullmatch(r"\d+(\.\d+)?", text, re.ASCII) and (counted := _counted(float(text))):
        return dict.fromkeys(ORDERS, counted)
    try:
        stamp = split_time(text)
    except ValueError:
        return {}
    return {order: When(day, stamp.time, stamp.zone) for order, day in day_readings(stamp.day).items()}


def _counted(number: float) -> When | None:
    """A spreadsheet's count of days, or a Unix time."""
    if day := spreadsheet_day(number):
        moment = datetime.datetime.combine(day, datetime.time()) + datetime.timedelta(seconds=round(number % 1 * 86400))
    elif unix := unix_time(number):
        moment = unix
    else:
        return None
    return When(moment.date(), None if moment.time() == datetime.time() else moment.time(), moment.tzinfo)


@functools.lru_cache(maxsize=4096)
def day_readings(text: str) -> dict[str, datetime.date]:
    """Words that name no month are passed over, so weekdays and particles may be in any language."""
    bare = "".join(letter for letter in unicodedata.normalize("NFD", text.lower()) if not unicodedata.combining(letter))
    months = [
        month for word in re.findall(r"[^\W\d]+", bare) if (month := _MONTH_OF.get(word[:3], _MONTH_OF.get(word[:4])))
    ]
    parts = re.findall(r"[0-9]+", bare)
    if len(parts) == 1 and len(digits := parts[0]) == 8:
        parts = [digits[:4], digits[4:6], digits[6:]]
    if len(parts) == 2 and months:  # the last, because `mar` is Tuesday too
        day, year = reversed(parts) if len(parts[0]) == 4 else parts
        spellings = dict.fromkeys(ORDERS, (year, str(months[-1]), day))
    elif len(parts) == 3 and len(parts[0]) == 4:
        spellings = dict.fromkeys(ORDERS, (parts[0], parts[1], parts[2]))
    elif len(parts) == 3 and not months:
        spellings = {"mdy": (parts[2], parts[0], parts[1]), "dmy": (parts[2], parts[1], parts[0])}
    else:
        return {}
    return {order: date for order, spelling in spellings.items() if (date := _date(*spelling))}


def _date(year: str, month: str, day: str) -> datetime.date | None:
    if len(year) == 2:
        year = ("19" if year >= "90" else "20") + year
    try:
        return datetime.date(int(year), int(month), int(day)) if int(year) in YEARS else None
    except (ValueError, OverflowError):
        return None
