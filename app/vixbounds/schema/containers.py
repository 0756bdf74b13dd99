"""Values, lists, tables and objects are turned into the form that a field's annotation asks for.

They are read as NumPy, pandas, R and spreadsheets write them. pandas is recognised, never imported.
"""

import datetime
import numbers
import types
from collections.abc import Collection, Iterable, Mapping, Set, Sized
from decimal import Decimal
from fractions import Fraction
from typing import Annotated, Any, Literal, NamedTuple, Union, get_args, get_origin

import numpy as np
from pydantic import BaseModel, BeforeValidator
from pydantic_core import PydanticCustomError

from vixbounds.schema.faults import PERCENTAGE, shown
from vixbounds.schema.names import canonical

_LARGEST = 10**300
_PANDAS_BLANKS = ("NAType", "NaTType")
_BLANK_WORDS = ("", "na", "<na>", "n/a", "#n/a", "nan", "nat", "null", "none")

_SCALARS = (float, int, bool, str, datetime.date, datetime.datetime, Literal)
_HOLDERS = {"list": (list, tuple), "dict": (dict,)}
_READY = (float, int, str)


def plain(value: object) -> object:
    """Return Python's own number, text or date for another library's scalar, and anything else as it is."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value[()]
    if type(value).__name__ in _PANDAS_BLANKS:
        return None
    if type(value).__name__ == "Period":
        return str(value)
    if isinstance(value, np.datetime64):  # It becomes text, since a month has no Python type.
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
    """A blank is null, NaN, an empty list or object, or a word for nothing. Where text is wanted, "NA" is text."""
    value = plain(value)
    if isinstance(value, list | tuple) and len(value) == 1:  # R writes a scalar as a list of one.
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


class Pairs(dict[Any, Any]):
    """A JSON object that remembers the keys that its source repeated."""

    def __init__(self, pairs: Iterable[tuple[Any, Any]]) -> None:
        self.pairs = list(pairs)
        super().__init__(self.pairs)


def pairs_of(data: Mapping[Any, Any]) -> Iterable[tuple[Any, Any]]:
    return data.pairs if isinstance(data, Pairs) else data.items()


class Form(NamedTuple):
    """A form is what an annotation asks for. `other` is a function, or a type of the user's own, and is left alone."""

    kind: Literal["scalar", "text", "object", "list", "pair", "dict", "other"]
    nullable: bool = False
    item: "Form | None" = None
    """The form of a list's or a dict's entries. An object has one if a list may stand in its place."""

    @classmethod
    def of(cls, annotation: Any) -> "Form":
        members = _members(annotation)
        nullable = type(None) in members
        members = [member for member in members if member is not type(None)]
        origins = [get_origin(member) or member for member in members]
        items = next((get_args(member) for member in members if get_origin(member) in (tuple, list)), ())
        item = cls.of(items[0]) if items else None
        if origins == [dict] and get_args(members[0]):
            return cls("dict", nullable, cls.of(get_args(members[0])[1]))
        if any(isinstance(origin, type) and issubclass(origin, BaseModel) for origin in origins):
            return cls("object", nullable, item)
        if items and len(members) == 1:
            if origins == [list] or items[-1] is Ellipsis:
                return cls("list", nullable, item)
            return cls("pair", nullable, item) if set(map(cls.of, items)) == {item} else cls("other", nullable)
        if all(origin in _SCALARS for origin in origins):
            return cls("text" if origins == [str] else "scalar", nullable)
        return cls("other", nullable)

    def lacks(self, value: object) -> bool:
        """Say whether the value is a blank, and not one that this form can hold as it stands."""
        if self.kind == "other" or not is_blank(value, self.kind == "text"):
            return False
        if value is None:
            return not self.nullable
        if self.kind == "text":
            return self.nullable or not isinstance(value, str)
        return not (isinstance(value, _HOLDERS.get(self.kind, ())) and not value)

    def conform(self, value: Any) -> Any:
        """Return the value in this form, if it plainly has one. Otherwise validation will say what is wrong."""
        if self.item is not None and self.kind == "dict":
            return {k: self.item.conform(v) for k, v in value.items()} if isinstance(value, Mapping) else value
        if self.item is not None and not (self.kind == "object" and isinstance(value, Mapping | BaseModel)):
            return self._listed(value, self.item)
        if type(value) in _READY or self.kind == "other":
            return value
        if self.kind == "object":
            return as_object(value)
        return plain(_unboxed(value))

    def _listed(self, value: Any, item: "Form") -> Any:
        if item.kind == "object":
            value = _records(value)
        elif _is_table(value):
            value = _cells(value, item)
        elif isinstance(value, np.matrix):
            value = np.asarray(value)
        if isinstance(value, Set) and item.kind == "scalar" and list(value) != sorted(value, key=_magnitude):
            raise ValueError("a set has no order: give a list")
        if _is_sequence(value):
            return [entry if type(entry) is float else item.conform(entry) for entry in value]
        if self.kind != "list" or is_blank(value) or (isinstance(value, Mapping) and item.kind != "object"):
            return value
        if isinstance(value, str) and item.kind == "text":
            return [name.strip() for name in value.split(",")]
        return [item.conform(value)]


def as_object(value: Any) -> Any:
    """Return a mapping for a Series, a named tuple, or a table's columns."""
    if isinstance(value, Mapping | BaseModel):
        return value
    if isinstance(value, list | tuple) and len(value) == 1 and not hasattr(value, "_asdict"):
        value = value[0]
    if _is_table(value):
        return Pairs((name, list(column)) for name, column in _with_index(value).items())
    if hasattr(value, "items") and hasattr(value, "index"):
        return Pairs(value.items())
    return value._asdict() if hasattr(value, "_asdict") else plain(value)


def check_labels(value: Any, others: Mapping[Any, Any]) -> None:
    """A surface's labels are not read, but they may show that its values are not in the order of the other fields."""
    if not _is_table(value):
        return
    rows, columns = list(value.index), list(value.columns)
    for key, other in others.items():
        if not (isinstance(other, Collection) and _is_sequence(other)) or _is_table(other):
            continue
        levels = [entry for entry in other if isinstance(entry, numbers.Real)]
        if key == "times" and levels == columns != rows:
            raise ValueError("transposed: its columns are the times; give a row for each time, as with table.T")
        if any(labels != levels and set(labels) == set(levels) for labels in (rows, columns)):
            raise ValueError(f"its labels are in another order than {key}: sort the table, as with sort_index")


def _members(annotation: Any) -> list[Any]:
    origin = get_origin(annotation)
    if origin is Annotated:
        return _members(get_args(annotation)[0])
    if origin in (Union, types.UnionType):
        return [member for argument in get_args(annotation) for member in _members(argument)]
    return [annotation]


def _is_table(value: object) -> bool:
    return hasattr(value, "columns") and hasattr(value, "iloc")


def _is_sequence(value: object) -> bool:
    if isinstance(value, str | bytes | bytearray | Mapping | BaseModel):
        return False
    return isinstance(value, Iterable) and not (isinstance(value, np.ndarray) and value.ndim == 0)


def _unboxed(value: Any) -> Any:
    """R writes a scalar as a list of one."""
    if isinstance(value, list | tuple) and len(value) == 1:
        return value[0]
    if hasattr(value, "shape") and value.shape and value.size == 1:
        return np.asarray(value).flat[0]
    return value


def _magnitude(entry: object) -> float:
    return float(entry) if isinstance(entry, numbers.Real) else 0.0


def _with_index(table: Any) -> Any:
    """An index that has a name is a column that was set aside."""
    return table.reset_index(allow_duplicates=True) if any(table.index.names) else table


def _cells(table: Any, item: Form) -> Any:
    """Return a table's values, never its labels."""
    cells = table.to_numpy(dtype=object)
    if item.item is not None:
        return cells
    if 1 not in cells.shape:
        raise ValueError("must be one row or one column, got a table of {} by {}".format(*cells.shape))
    return cells.ravel()


def _records(value: Any) -> Any:
    """Return the rows of a table, or of the columns that pandas and R write for one. One object stays as it is."""
    if isinstance(value, np.ndarray) and value.dtype.names:
        return [Pairs(zip(value.dtype.names, row, strict=True)) for row in value]
    if _is_table(value) or (hasattr(value, "iloc") and "type" in value.index):
        value = as_object(value)
    if not isinstance(value, Mapping) or {"type", "symbol", "expiry"}.isdisjoint(map(canonical, map(str, value))):
        return value
    names, columns = zip(*pairs_of(value), strict=True)
    if all(isinstance(column, Mapping) and column.keys() == columns[0].keys() for column in columns):
        columns = tuple([column[row] for row in columns[0]] for column in columns)
    lengths = {len(column) if _is_sequence(column) and isinstance(column, Sized) else None for column in columns}
    if None in lengths or len(lengths) > 1:
        return value
    return [Pairs(zip(names, row, strict=True)) for row in zip(*columns, strict=True)]
