"""The one reader of days, times and zones, for requests, tables and the titles of downloads.

A text such as `03/04/2027` reads in two orders, so the reader returns every reading. Its caller chooses one from what
else it knows, or refuses the text.
"""

import contextlib
import datetime
import functools
import re
import unicodedata
from typing import NamedTuple
from zoneinfo import ZoneInfo

from vixbounds.market.calendar import NEW_YORK
from vixbounds.schema import shown

ORDERS = ("mdy", "dmy")
SPREADSHEET_EPOCH = datetime.datetime(1899, 12, 30)
YEARS = range(1990, 2200)

# Whole words, in English and the languages of western Europe. A stem would make September of `settled`.
_MONTH_NAMES = (
    "jan january januar januari janv janvier ene enero gen gennaio janeiro",
    "feb february februar februari fevr fevrier febrero febbraio fev fevereiro",
    "mar march marz mrz mars marzo marco mrt maart",
    "apr april avr avril abr abril aprile",
    "may mai mayo mag maggio maio mei",
    "jun june juni juin junio giu giugno junho",
    "jul july juli juil juillet julio lug luglio julho",
    "aug august aout ago agosto augustus",
    "sep sept september septembre septiembre set settembre setembro",
    "oct october okt oktober octobre octubre ott ottobre out outubro",
    "nov november novembre noviembre novembro",
    "dec december dez dezember decembre dic diciembre dicembre dezembro",
)
# Cboe stamps a download in the browser's language. A word there names the month of its longest stem.
_MONTH_STEMS = (
    "jan ene gen ian jaan xan sty oca tam ledna sijec saus янв ян січ јан ιαν ינו ינא",
    "feb fev veeb lut sub helm unor velj vasar фев лют феб φεβ פבר",
    "mar mrt maa mrz mac brez ozuj kovo мар бер μαρ מרץ",
    "apr abr avr kwi nis huht dubna trav balan апр квіт απρ אפר",
    "may mai mag mei maj touk kvet svib geguz мая май мај трав μαι מאי",
    "jun juin giu iun juun xun meith cze haz kesa cervna lipnj birz июн юни черв јун ιουν יונ",
    "jul juil lug iul juul xul lip tem hein cervence srpnj liep июл юли лип јул ιουλ יול",
    "aug ago aou avg agu ogos sie elok srpna kolov rugp авг серп αυγ אוג",
    "sep set szep wrz eyl syys zari rujn rugs сен сеп верес σεπ ספט",
    "oct okt ott out paz eki loka rijn spal окт жовт οκτ אוק",
    "nov noi nob lis kas marras studen lapkr ноя ное нов лист νοε נוב",
    "dec dez dek dic des dis dets gru ara joul prosin дек дец груд δεκ דצמ",
)
_AFTERNOON = re.compile(r"(?<![a-z])p\.? ?m\b\.?|下午|晚上|中午|午後|오후|μ\.μ\.|\bm\.d\.|\bptg\b", re.IGNORECASE)
# Before a clock, `am` is the Welsh for `at`.
_MORNING = re.compile(r"(?<![a-z])(?!(?-i:am \d\d:))a\.? ?m\b\.?|上午|凌晨|清晨|午前|오전|π\.μ\.|\bpg\b", re.IGNORECASE)

# People write EST all year, so an American abbreviation names a place and not an offset.
_PLACES = {
    "America/New_York": "ET EST EDT EASTERN NY NEWYORK HNE HAE",
    "America/Chicago": "CT CST CDT CENTRAL CHICAGO HNC HAC",
    "America/Denver": "MT MDT HAR",
    "America/Los_Angeles": "PT PST PDT HNP HAP",
}
_HOURS_EAST = {
    -10: "HST",
    -9: "AKST",
    -8: "AKDT",
    -7: "MST HNR",
    -5: "COT PET ECT",
    -4: "CLT BOT VET HNA",
    -3: "ADT BRT ART CLST UYT HAA",
    0: "Z UTC GMT WET WEZ TU",
    1: "BST CET MEZ SEC WEST WESZ WAT",
    2: "CEST MESZ SELC EET OEZ SAST CAT",
    3: "EEST OESZ MSK EAT",
    4: "GST",
    5: "PKT",
    7: "WIB ICT",
    8: "HKT SGT MYT AWST WITA",
    9: "JST KST WIT",
    9.5: "ACST",
    10: "AEST",
    10.5: "ACDT",
    11: "AEDT",
    12: "NZST",
    13: "NZDT",
}

_PUNCTUATION = str.maketrans(dict.fromkeys("−‐‑–—年月", "-") | dict.fromkeys("日\u200e\u200f", "") | {"’": "'"})
_ISO = re.compile(r"(?:19|20|21)\d\d-\d\d-\d\d(?:[T ]\d\d:\d\d(?::\d\d(?:\.\d+)?)?(?:Z|[-+]\d\d:\d\d)?)?", re.ASCII)
_COMPACT_TIME = re.compile(r"^(\d{8}|\d{4}-\d\d-\d\d)[T; ](\d\d)(\d\d)(\d\d)?(?!\d)")
_BARE_MIDNIGHT = re.compile(r"(?<=\d)(?:T00(?:0000)?| 12 ?am)$", re.IGNORECASE)
_CLOCK = re.compile(r"(?<!\d)(\d\d?)(?::| h )(\d\d)(?::(\d\d)(?:[.,](\d+))?)?(?!\d)", re.IGNORECASE)
_DOTTED_CLOCK = re.compile(r"(?<= )(\d\d?)\.(\d\d)()()(?![\d.])")
_NAMED_OFFSET = re.compile(r"(?:UTC|GMT|Гринуич) ?([-+])([01]?\d)(?:[:.]?([0-5]\d))?(?: ?\(.*)?", re.IGNORECASE)
_OFFSET = re.compile(r"([-+])([01]?\d)(?::?([0-5]\d))?(?: ?[(\[].*)?")
_REGION = re.compile(r"[A-Za-z]+/[A-Za-z_]+")
_WORD = re.compile(r"[^\s\d.,;:/()\[\]'@+_-]+")
_HOUR_WORD = re.compile(r"^(?:h|hs|hrs|uhr|uur|ч)\b\.?", re.IGNORECASE)


class When(NamedTuple):
    """A day, with the time and the zone if the text gave them."""

    day: datetime.date
    time: datetime.time | None = None
    zone: datetime.tzinfo | None = None

    def moment(self, usual_zone: datetime.tzinfo = NEW_YORK) -> datetime.date:
        """Return the day alone, or the instant on New York's clock."""
        if self.time is None:
            return self.day
        return datetime.datetime.combine(self.day, self.time, self.zone or usual_zone).astimezone(NEW_YORK)


def normalised(text: str) -> str:
    """Return the text with ASCII digits and dashes, and single spaces."""
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text).translate(_PUNCTUATION)
        text = re.sub(r"\d", lambda digit: str(int(digit[0])), text)
    return " ".join(text.split())


def readings(text: str, any_language: bool = False) -> dict[str, When]:
    """Return the meaning of a normalised text in each order of month and day that can read it.

    Midnight, in any zone, is no time at all, since that is how most tools write a date. A time or a zone that cannot be
    read raises ValueError, since passing over it would move the instant.
    """
    if _ISO.fullmatch(text):
        with contextlib.suppress(ValueError):
            return dict.fromkeys(ORDERS, _when(datetime.datetime.fromisoformat(text)))
    rest, time, zone = _without_time(_BARE_MIDNIGHT.sub("", text))
    return {order: When(day, time, zone) for order, day in _days(rest, any_language).items()}


def read_month(text: str) -> tuple[int, int] | None:
    """Return the year and the month of `2027-03`, `03/2027`, `Mar 2027`, `Mar '27` or Excel's `Mar-27`."""
    text = re.sub(r" ?'(\d\d)$", r" 20\1", text.rstrip("-. "))
    if match := re.fullmatch(r"(\d{4})[-/., ]*(\d\d|(?<!\d)\d|[^\W\d]+)", text):
        year, name = match.groups()
    elif match := re.fullmatch(r"(\d\d?(?!\d)|[^\W\d]+)(?: of |[-/., ]*)(\d{4})|([^\W\d]+)\.?-?(\d\d)", text):
        name, year = match[1] or match[3], match[2] or "20" + match[4]
    else:
        return None
    month = int(name) if name.isdecimal() else month_of(name)
    return (int(year), month) if month and month <= 12 and int(year) in YEARS else None


def month_of(word: str) -> int | None:
    return _months(_MONTH_NAMES).get(_folded(word))


def _month_by_stem(word: str) -> int | None:
    word, months = _folded(word).removeprefix("ב"), _months(_MONTH_STEMS)  # Hebrew joins `in` to the month.
    return next((months[word[:size]] for size in range(min(len(word), 8), 1, -1) if word[:size] in months), None)


def words_of(text: str) -> list[str]:
    return _WORD.findall(text)


def spreadsheet_time(days: float, epoch: datetime.datetime = SPREADSHEET_EPOCH) -> When | None:
    """A spreadsheet stores a date as the days since its epoch, and the time as their fraction."""
    moment = epoch + datetime.timedelta(seconds=round(days * 86400)) if 0 < days < 1e6 else epoch
    return _when(moment) if moment.year in YEARS else None


def unix_time(count: float) -> When | None:
    """The count is of seconds, milliseconds, microseconds or nanoseconds, whichever gives a likely year."""
    seconds = next((count / unit for unit in (1, 1e3, 1e6, 1e9) if 6.4e8 < count / unit < 7.2e9), None)
    return _when(datetime.datetime.fromtimestamp(seconds, datetime.UTC)) if seconds else None


def _when(moment: datetime.datetime) -> When:
    if moment.year not in YEARS:
        raise ValueError(f"{moment.year} is not a year of listed volatility")
    is_midnight = moment.time() == datetime.time()
    return When(moment.date()) if is_midnight else When(moment.date(), moment.time(), moment.tzinfo)


def _without_time(text: str) -> tuple[str, datetime.time | None, datetime.tzinfo | None]:
    """Return what is left for the day, then the time and the zone. Languages put these in any order."""
    rest = _COMPACT_TIME.sub(lambda match: f"{match[1]} {match[2]}:{match[3]}:{match[4] or '00'}", text)
    if offset := _NAMED_OFFSET.search(rest):
        rest = rest.replace(offset[0], " ")
    if not (clock := _CLOCK.search(rest) or _DOTTED_CLOCK.search(rest)):
        return text, None, None
    hour, minute, second = (int(part or 0) for part in clock.groups()[:3])
    is_afternoon, is_morning = bool(_AFTERNOON.search(rest)), bool(_MORNING.search(rest))
    if (is_afternoon or is_morning) and hour <= 12:
        hour = hour % 12 + 12 * is_afternoon
    if hour > 23 or minute > 59 or second > 59:
        raise ValueError(f"{shown(text)} has no such time of day")
    time = datetime.time(hour, minute, second, int((clock[4] or "").ljust(6, "0")[:6]))
    before, after = (
        _MORNING.sub(" ", _AFTERNOON.sub(" ", part)).strip(" ,")
        for part in (rest[: clock.start()], rest[clock.end() :])
    )
    day, name = _day_and_zone(before, _HOUR_WORD.sub("", after).strip())
    if time == datetime.time():
        return day, None, None
    if name.upper() == "IST" and (is_afternoon or is_morning):  # Ireland and Israel share it, but count 24 hours.
        return day, time, ZoneInfo("Asia/Kolkata")
    return day, time, _fixed_zone(offset) if offset else _zone(name)


def _day_and_zone(before: str, after: str) -> tuple[str, str]:
    """The zone follows the clock, except in Chinese. The day may come on either side, or both."""
    if not _OFFSET.fullmatch(after) and re.search(r"\d{4}", after):
        name = first if re.fullmatch("[A-Z]{1,5},?", first := after.split()[0]) and not month_of(first) else ""
        return f"{before} {after.removeprefix(name)}", name.rstrip(",")
    if not after and (name_first := re.fullmatch(r"(\d{4}-\d\d?-\d\d?) \[?([A-Z]{3,5})\]?", before)):
        return name_first[1], name_first[2]
    return before, after


@functools.lru_cache(maxsize=64)
def _zone(text: str) -> datetime.tzinfo | None:
    if not text:
        return None
    if offset := _OFFSET.fullmatch(text):
        return _fixed_zone(offset)
    name = re.sub(r"[ ()\[\]]|(?:STANDARD |DAYLIGHT )?TIME$", "", _folded(text).upper())
    for hours, names in _HOURS_EAST.items():
        if name in names.split():
            return datetime.timezone(datetime.timedelta(hours=hours))
    region = next((place for place, names in _PLACES.items() if name in names.split()), text)
    with contextlib.suppress(LookupError, ValueError, OSError):
        if _REGION.fullmatch(region):
            return ZoneInfo(region)
    raise ValueError(f'{shown(text)} is not a known time zone: write "ET", "UTC" or an offset such as "-05:00"')


def _fixed_zone(offset: re.Match[str]) -> datetime.tzinfo:
    sign, hours, minutes = offset.groups()
    return datetime.timezone(int(sign + "1") * datetime.timedelta(hours=int(hours), minutes=int(minutes or 0)))


@functools.lru_cache(maxsize=4096)
def _days(text: str, any_language: bool) -> dict[str, datetime.date]:
    """Words that name no month are passed over, so weekdays and particles may be in any language."""
    text = re.sub(r"(?<=\d\. )listopada", "oct", _folded(text))  # Croatian's October is Polish's November.
    months = list(filter(None, map(_month_by_stem if any_language else month_of, words_of(text))))
    if len(set(months)) > 1 and not any_language:
        return {}
    parts = re.findall(r"[0-9]+", text)
    if len(parts) == 1 and len(digits := parts[0]) == 8:
        parts = [digits[:4], digits[4:6], digits[6:]]
    if len(parts) == 2 and months:
        day, year = reversed(parts) if len(parts[0]) == 4 else parts
        spellings = dict.fromkeys(ORDERS, (year, str(months[-1]), day))  # The last counts, as `mar` is Tuesday too.
    elif len(parts) == 3 and len(parts[0]) == 4:
        spellings = dict.fromkeys(ORDERS, (parts[0], parts[1], parts[2]))
    elif len(parts) == 3 and not months:
        spellings = {"dmy": (parts[2], parts[1], parts[0])}
        if "thang" not in text:  # Vietnamese numbers its months, after this word.
            spellings = {"mdy": (parts[2], parts[0], parts[1]), **spellings}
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


def _folded(text: str) -> str:
    """Return the text in lower case and without accents."""
    return "".join(letter for letter in unicodedata.normalize("NFD", text.lower()) if not unicodedata.combining(letter))


@functools.cache
def _months(table: tuple[str, ...]) -> dict[str, int]:
    return {word: month for month, words in enumerate(table, 1) for word in _folded(words).split()}
