"""The kinds of field that several models share: variances, times and correlations."""

import datetime
import itertools
import re
from collections.abc import Sequence
from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator, Field

from vixbounds.schema.base import number
from vixbounds.schema.containers import Lenient

MAX_VARIANCE = 4.0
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
    """Return the years in `30d` or `3 months`. A month is a twelfth of a year, whatever the date."""
    tenor = _TENOR.fullmatch(text.lower())
    return float(tenor[1]) / _PER_YEAR[tenor[2]] if tenor and tenor[2] in _PER_YEAR else None


def _is_decimal(variance: float) -> float:
    if variance > MAX_VARIANCE:
        raise ValueError(f"a variance is a decimal of at most {MAX_VARIANCE:g}, 0.04 for 20%; got {variance:g}")
    return variance


Variance = Annotated[
    float, Field(ge=0, json_schema_extra={"maximum": MAX_VARIANCE}), Lenient, AfterValidator(_is_decimal)
]


def _in_years(value: object) -> object:
    if isinstance(value, datetime.timedelta):
        return value / datetime.timedelta(days=365)
    years = read_tenor(value.strip()) if isinstance(value, str) else None
    return value if years is None else years


# This goes last in an `Annotated`, so that "30d" is a number before anything else sees it.
OrTenor = BeforeValidator(_in_years)
Time = Annotated[float, Field(ge=0, le=100), Lenient, OrTenor]


def correlation(description: str, default: Any = ...) -> Any:
    return number(description, default, ge=-1, le=1)


def share(description: str) -> Any:
    return number(description, ge=0, le=1)


def increasing(values: Sequence[float]) -> Sequence[float]:
    for position, (before, after) in enumerate(itertools.pairwise(values), start=1):
        if after <= before:
            raise ValueError(
                f"unsorted: entry {position} is {after:g}, after {before:g}; sort in increasing order, with no repeats"
            )
    return values
