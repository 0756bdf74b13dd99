"""The time of day and the zone that may follow a date."""

import datetime
import functools
import re
from typing import NamedTuple
from zoneinfo import ZoneInfo

from vixbounds.schema import shown

_TIME = re.compile(
    r"(?:(?<=\d)T|\s)(\d\d?):(\d\d)(?::(\d\d)(?:[.,](\d+))?)?\s?(?:([AP])\.?\s?M\b\.?)?(.*)", re.ASCII | re.IGNORECASE
)
_OFFSET = re.compile(r"(?:UTC|GMT)?\s?([-+])([01]?\d)(?::?([0-5]\d))?(?:\s?[(\[].*)?", re.ASCII)
_REGION = re.compile(r"[A-Za-z]+/[A-Za-z_]+")
# People write EST all year, so an American abbreviation names a place and not an offset.
_PLACES = {
    "America/New_York": "ET EST EDT EASTERN NY NEWYORK",
    "America/Chicago": "CT CST CDT CENTRAL CHICAGO",
    "America/Denver": "MT MDT",
    "America/Los_Angeles": "PT PST PDT",
}
_HOURS_EAST = {
    -10: "HST",
    -7: "MST",
    0: "Z UTC GMT WET TU",
    1: "BST CET MEZ WEST",
    2: "CEST MESZ EET SAST",
    3: "EEST MSK",
    8: "HKT SGT AWST",
    9: "JST KST",
    10: "AEST",
    11: "AEDT",
    12: "NZST",
    13: "NZDT",
}


class Stamp(NamedTuple):
    """A timestamp taken apart. The day is still text, since only its context can say how it reads."""

    day: str
    time: datetime.time | None = None
    zone: datetime.tzinfo | None = None


def split_time(text: str) -> Stamp:
    """Midnight, in any zone, is no time at all, since that is how most tools write a date."""
    if not (match := _TIME.search(text)):
        return Stamp(text)
    hours, minutes, seconds, fraction, half, zone = match.groups()
    hour = int(hours) % 12 + 12 * (half in "Pp") if half and int(hours) <= 12 else int(hours)
    if hour > 23 or int(minutes) > 59 or int(seconds or 0) > 59:
        raise ValueError(f"{shown(text)} has no such time of day")
    time = datetime.time(hour, int(minutes), int(seconds or 0), int((fraction or "").ljust(6, "0")[:6]))
    day = text[: match.start()].removesuffix(" at").rstrip(" ,@")
    return Stamp(day) if time == datetime.time() else Stamp(day, time, _zone(zone.strip()))


@functools.lru_cache(maxsize=64)
def _zone(text: str) -> datetime.tzinfo | None:
    if not text:
        return None
    if offset := _OFFSET.fullmatch(text.upper()):
        sign, hours, minutes = offset.groups()
        return datetime.timezone(int(sign + "1") * datetime.timedelta(hours=int(hours), minutes=int(minutes or 0)))
    name = re.sub(r"[ ()]|TIME$", "", text.upper())
    for hours, names in _HOURS_EAST.items():
        if name in names.split():
            return datetime.timezone(datetime.timedelta(hours=hours))
    region = next((place for place, names in _PLACES.items() if name in names.split()), text)
    try:
        if _REGION.fullmatch(region):
            return ZoneInfo(region)
    except (LookupError, ValueError, OSError):
        pass
    raise ValueError(f'{shown(text)} is not a known time zone: write "ET", "UTC" or an offset such as "-05:00"')
