"""Single values, as NumPy, pandas, R and spreadsheets write them. pandas is recognised, never imported."""

import datetime
from collections.abc import Mapping
from decimal import Decimal
from fractions import Fraction

import numpy as np
from pydantic import BeforeValidator
from pydantic_core import PydanticCustomError

from vixbounds.schema.faults import PERCENTAGE, shown

_LARGEST = 10**300
_PANDAS_BLANKS = ("NAType", "NaTType")
_BLANK_WORDS = ("", "na", "<na>", "n/a", "#n/a", "nan", "nat", "null", "none")


def plain(value: object) -> object:
    """Python's own number, text or date for a scalar of another library. Anything else is returned as it is."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value[()]
    if type(value).__name__ in _PANDAS_BLANKS:
        return None
    if type(value).__name__ == "Period":
        return str(value)
    if isinstance(value, np.datetime64):  # as text, since a month has no Python type
        return None if np.isnat(value) else str(value)
    if isinstance(value, np.timedelta64):
        return None if np.isnat(value) else datetime.timedelta(seconds=float(value / np.timedelta64(1, "s")))
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, Decimal) and value.is_nan():
        return None
    if isinstance(value, Decimal | Fraction) and -_LARGEST < value < _LARGEST:
        return int(value) if value == int(value) else float(value)
    return value


def is_blank(value: object, is_text: bool = False) -> bool:
    """Null, NaN, an empty list or object, or a word for nothing. Where text is wanted, "NA" is text."""
    value = plain(value)
    if isinstance(value, list | tuple) and len(value) == 1:  # R's box
        value = plain(value[0])
    if isinstance(value, str):
        return not value.strip() if is_text else value.strip().lower() in _BLANK_WORDS
    if isinstance(value, float):
        return value != value
    return value is None or (isinstance(value, list | tuple | Mapping) and not value)


def tidy_number(value: object) -> object:
    if isinstance(value, bool | np.bool_):
        raise ValueError(f"must be a number, got {str(value).lower()}")
    if not isinstance(value, str):
        return value
    if "," in value:
        raise ValueError(f"{shown(value)} has a comma: use a decimal point and no separators, as in 0.09 or 5000")
    if "%" in value:
        raise PydanticCustomError(PERCENTAGE, "{value} is a percentage: write a plain number", {"value": shown(value)})
    return value.strip().replace("\N{MINUS SIGN}", "-")


# Bounds go before this in an `Annotated`, so that they reach the JSON schema.
Lenient = BeforeValidator(tidy_number)
