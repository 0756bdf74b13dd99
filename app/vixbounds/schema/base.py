"""Every input class derives from Schema, and `one_of` makes unions of them."""

import functools
import math
import operator
from collections.abc import Callable, Iterator, Mapping
from typing import Annotated, Any, Self

from pydantic import BaseModel, ConfigDict, Field, ValidationError, WrapValidator, model_validator

from vixbounds.schema.containers import Form, Lenient, as_object, check_labels, is_blank, pairs_of
from vixbounds.schema.faults import MOST_FAULTS, explained, rejection, shown
from vixbounds.schema.names import canonical, suggestion, type_name
from vixbounds.schema.output import LONGEST_TEXT

_MOST_PRINTED = 12


def number(description: str, default: Any = ..., **bounds: Any) -> Any:
    """Declare a number that accepts `"0.09"` and refuses `true`. Errors quote the description, so give the unit."""
    field = Field(default, description=description, **bounds)
    field.metadata.append(Lenient)
    return field


class Schema(BaseModel):
    """An input is frozen and finite, and none of its values is ignored."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, str_max_length=LONGEST_TEXT)

    @model_validator(mode="wrap")
    @classmethod
    def _read(cls, data: Any, validate: Callable[[Any], Self]) -> Self:
        data = as_object(data)
        try:
            return validate(_tidied(cls, data) if isinstance(data, Mapping) else data)
        except ValidationError as error:
            raise explained(error, cls.model_fields) from None

    def __repr_args__(self) -> Iterator[tuple[str | None, Any]]:
        """A curve, a surface or a chain prints as its size, since its entries would fill many screens."""
        for name, value in super().__repr_args__():
            shape = _shape(value)
            yield name, _Size(f"<{' by '.join(map(str, shape))} values>") if math.prod(shape) > _MOST_PRINTED else value


class _Size(str):
    """Text that prints without quotes."""

    __repr__ = str.__str__


def _shape(value: object) -> tuple[int, ...]:
    return (len(value), *_shape(value[0])) if isinstance(value, tuple) and value else ()


@functools.lru_cache(maxsize=256)
def _forms(kind: type[Schema]) -> dict[str, tuple[Form, bool]]:
    """Return each field's form, and whether it is required."""
    return {name: (Form.of(field.annotation), field.is_required()) for name, field in kind.model_fields.items()}


def _tidied(kind: type[Schema], data: Mapping[Any, Any]) -> dict[str, Any]:
    """Return each value under its field's name and in its field's form, without the blanks."""
    forms = _forms(kind)
    tidy: dict[str, Any] = {}
    faults: list[tuple[str, str]] = []
    for key, value in pairs_of(data):
        if len(faults) == MOST_FAULTS:
            break
        name = key if key in forms else canonical(str(key))
        if name not in forms:
            if not is_blank(value):
                faults.append((str(key), f"unknown field: {suggestion(name, forms)}"))
            continue
        form, is_required = forms[name]
        try:
            if form.item and form.item.item:
                check_labels(value, data)
            value = form.conform(value)
        except ValueError as error:
            faults.append((name, str(error)))
            continue
        if form.lacks(value) and not (is_required and _says_nan(value)):
            continue
        if name in tidy:
            faults.append((name, "given twice: keep one"))
        tidy[name] = type_name(value) if name == "type" and isinstance(value, str) else value
    if faults:
        raise rejection(*faults)
    return tidy


def _says_nan(value: object) -> bool:
    """Where a number is required, this is likelier a failed calculation than a gap, and the error should show it."""
    return isinstance(value, float | str) and str(value).lower() == "nan"


def tag(kind: type[Schema]) -> str:
    """Return the `type` that selects this class."""
    return str(kind.model_fields["type"].default)


def given_type(data: Mapping[Any, Any]) -> str | None:
    """Return the `type` in an object that has not been validated yet, however it is spelt."""
    return None if is_blank(spelling := _type_as_typed(data)) else type_name(str(spelling))


def _type_as_typed(data: Mapping[Any, Any]) -> object:
    return Form("scalar").conform(next((item for key, item in data.items() if canonical(str(key)) == "type"), None))


def one_of(base: type[Schema], *kinds: type[Schema], complete: Callable[[Any], Any] = lambda value: value) -> Any:
    """Return a union selected by `type`. Any instance of `base` passes, which only Python callers can supply.

    `complete` may spell out a short form first. Text that it leaves alone is taken for a `type`.
    """
    by_tag = {tag(kind): kind for kind in kinds}

    def select(value: Any, _: Any) -> Schema:
        if isinstance(value, base):
            return value
        value = complete(as_object(value))
        if isinstance(value, str):
            value = {"type": value}
        if not isinstance(value, Mapping):
            raise ValueError(f'must be an object such as {{"type": "{tag(kinds[0])}"}}, got {shown(value)}')
        name = given_type(value)
        if name is None:
            raise rejection(("type", f"is required: choose from {', '.join(by_tag)}"))
        if name not in by_tag:
            raise rejection(("type", f"unknown type {shown(_type_as_typed(value))}: {suggestion(name, by_tag)}"))
        return by_tag[name].model_validate(value)

    return Annotated[functools.reduce(operator.or_, kinds), Field(discriminator="type"), WrapValidator(select)]
