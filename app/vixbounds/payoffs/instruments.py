"""The instruments, as a request spells them."""

import datetime
import functools
import uuid
from abc import abstractmethod
from collections.abc import Callable, Mapping
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field, PlainValidator, WithJsonSchema, model_validator

from vixbounds.arrays import Array
from vixbounds.errors import InvalidRequestError
from vixbounds.market.dates import read_expiry
from vixbounds.market.symbols import instrument_of, read_series
from vixbounds.models.user_code import UserFunction
from vixbounds.payoffs import shapes
from vixbounds.schema import Form, Lenient, Pairs, Schema, canonical, is_blank, number, pairs_of, rejection, shown
from vixbounds.schema.fields import increasing

_Coordinate = Annotated[float, Field(ge=-1e6, le=1e6), Lenient]


def read_label(value: Any) -> Any:
    """pandas turns a column of whole numbers into floats as soon as one is missing."""
    if isinstance(value, float):
        return str(value).removesuffix(".0")
    return str(value) if isinstance(value, int | datetime.date | uuid.UUID) and not isinstance(value, bool) else value


_read_spelling = functools.lru_cache(maxsize=1024)(read_expiry)


def expiry_spelling(value: object) -> float | str:
    """A chain repeats a few expiries many times, so each short spelling is read once."""
    return _read_spelling(value) if type(value) is str and len(value) <= 60 else read_expiry(value)


AS_AN_EXPIRY = WithJsonSchema(
    {"anyOf": [{"type": "number", "minimum": 0}, {"type": "string", "minLength": 1, "maxLength": 60}]}
)
_Expiry = Annotated[float | str | datetime.date, PlainValidator(expiry_spelling), AS_AN_EXPIRY]


class Instrument(Schema):
    expiry: _Expiry = Field(
        description='Years (0.25), a tenor ("30d"), a date ("2027-03-17"), a month ("2027-03") or a code ("VXH27").'
    )
    id: Annotated[Annotated[str, Field(max_length=200)] | None, BeforeValidator(read_label)] = Field(
        None, description="Your own label, returned with the result."
    )

    @abstractmethod
    def payoff(self) -> shapes.Payoff | shapes.Digital: ...

    @property
    def futures(self) -> dict[str, float | str | datetime.date]:
        """The futures that the payoff is on, by their fields. A payoff on the VIX has none."""
        return {}


class Future(Instrument):
    """A future pays the VIX, and is never discounted."""

    type: Literal["future"] = Field("future", description="The instrument.")

    def payoff(self) -> shapes.Payoff:
        return shapes.FUTURE


class Straight(Instrument):
    """A payoff of straight pieces may be on the VIX, on a future, or on the spread of two."""

    future: _Expiry | None = Field(
        None,
        description="The payoff is on this future's price at `expiry`, in place of the VIX. It is spelt as an expiry "
        "is, and is not earlier than `expiry`.",
    )
    minus: _Expiry | None = Field(None, description="With `future`: the payoff is on that future less this one.")

    @property
    def futures(self) -> dict[str, float | str | datetime.date]:
        """An expiry such as UX3C/X4 names its own future."""
        series = read_series(self.expiry)[0] if isinstance(self.expiry, str) else None
        future = str(series.future) if series and self.future is None else self.future
        return {name: term for name, term in (("future", future), ("minus", self.minus)) if term is not None}

    @property
    def is_spread(self) -> bool:
        return self.minus is not None

    @model_validator(mode="after")
    def _has_both_legs(self) -> Self:
        if self.is_spread and self.future is None:
            raise rejection(("future", "is required with minus, since a spread has two legs: add it, or drop minus"))
        return self


class Struck(Straight):
    strike: float = number("In VIX points: 20 means 20%. Only a spread's may be negative.", ge=-1e6, le=1e6)

    @model_validator(mode="after")
    def _has_a_possible_strike(self) -> Self:
        if self.strike < 0 and not self.is_spread:
            raise rejection(("strike", f"must be at least 0, unless it is a spread's; got {self.strike:g}"))
        return self


class Swap(Struck):
    """A swap pays VIX − strike."""

    type: Literal["swap"] = Field("swap", description="The instrument.")

    def payoff(self) -> shapes.Payoff:
        return shapes.Polyline(-self.strike, 1.0, is_signed=self.is_spread)


class Call(Struck):
    """A call pays max(VIX − strike, 0)."""

    type: Literal["call"] = Field("call", description="The instrument.")

    def payoff(self) -> shapes.Payoff:
        return shapes.call(self.strike, self.is_spread)


class Put(Struck):
    """A put pays max(strike − VIX, 0)."""

    type: Literal["put"] = Field("put", description="The instrument.")

    def payoff(self) -> shapes.Payoff:
        return shapes.put(self.strike, self.is_spread)


class Cap(Struck):
    """A cap pays min(VIX, strike)."""

    type: Literal["cap"] = Field("cap", description="The instrument.")

    def payoff(self) -> shapes.Payoff:
        return shapes.cap(self.strike, self.is_spread)


class Digital(Struck):
    """A digital pays 1 if the VIX is at or above the strike."""

    type: Literal["digital"] = Field("digital", description="The instrument.")

    def payoff(self) -> shapes.Digital:
        return shapes.Digital(self.strike, self.is_spread)


class Power(Instrument):
    """A power pays VIX^exponent. The tolerance is read in equivalent VIX points."""

    type: Literal["power"] = Field("power", description="The instrument.")
    exponent: float = number("Above 0 and at most 2; 2 is the forward variance in squared points.", gt=0, le=2)

    def payoff(self) -> shapes.Payoff:
        return shapes.power(self.exponent)


def _well_spaced(points: tuple[tuple[float, float], ...]) -> tuple[tuple[float, float], ...]:
    levels = increasing([vix for vix, _ in points])
    if np.diff(levels).min() < 1e-6:
        raise ValueError("VIX levels must be at least 1e-6 apart")
    return points


class PiecewiseLinear(Straight):
    """Any spread, straddle or butterfly gets one interval, which is tighter than the sum of its legs'."""

    type: Literal["piecewise_linear"] = Field("piecewise_linear", description="The instrument.")
    points: Annotated[tuple[tuple[_Coordinate, _Coordinate], ...], AfterValidator(_well_spaced)] = Field(
        min_length=2,
        max_length=200,
        description="[VIX, payoff] pairs in VIX points, by increasing VIX. The end segments continue.",
    )

    def payoff(self) -> shapes.Payoff:
        return shapes.Polyline.through(self.points, self.is_spread)


class Concave(Instrument):
    """A payoff of function(VIX²), for any function that is concave in the squared VIX. Only Python can give one.

    Both functions map arrays of squared VIX points (400 for a VIX of 20) to arrays.
    """

    type: Literal["concave"] = "concave"
    function: Callable[[Array], Array]
    derivative: Callable[[Array], Array]

    @model_validator(mode="after")
    def _is_concave_with_this_derivative(self) -> Self:
        """Check that each chord's slope lies between the derivatives at its ends."""
        x = np.geomspace(0.25, 1e6, 400)
        try:
            curve = self.payoff()
            values, slopes = curve.function(x), curve.derivative(x)
        except InvalidRequestError as error:
            raise rejection(*error.errors) from error
        chords, rounding = np.diff(values) / np.diff(x), 1e-12 * np.abs(values).max() / np.diff(x)
        wrong = ~((chords <= slopes[:-1] + rounding) & (chords >= slopes[1:] - rounding))
        if wrong.any():
            message = f"is not concave in the squared VIX, or derivative is not its slope, near {x[wrong.argmax()]:.4g}"
            raise rejection(("function", message))
        return self

    def payoff(self) -> shapes.Curve:
        function, derivative = (UserFunction(name, "x", getattr(self, name)) for name in ("function", "derivative"))
        return shapes.Curve(function, derivative)


INSTRUMENTS = (Future, Call, Put, Swap, Cap, Power, PiecewiseLinear, Digital)


def with_symbol_read(instrument: Any, first: Callable[[str], dict[str, Any] | None] = lambda _: None) -> Any:
    """Spell out a ticker, given by itself or as the `symbol` beside an `id`. `first` reads other securities'."""
    if isinstance(instrument, str):
        return first(instrument) or _fields_of(instrument)
    if not isinstance(instrument, Mapping) or "symbol" not in map(canonical, map(str, instrument)):
        return instrument
    fields: list[tuple[Any, Any]] = []
    for key, value in pairs_of(instrument):
        if not is_blank(value, is_text=True):
            is_symbol = canonical(str(key)) == "symbol"
            fields += with_symbol_read(str(Form("text").conform(value)), first).items() if is_symbol else [(key, value)]
    return Pairs(fields)


def _fields_of(symbol: str) -> dict[str, Any]:
    if fields := instrument_of(symbol):
        return fields
    raise ValueError(
        f'cannot read {shown(symbol)}: give a symbol such as "VXH27" or "VIX270317C00020000", '
        'or an object such as {"type": "call", "expiry": 0.25, "strike": 20}'
    )
