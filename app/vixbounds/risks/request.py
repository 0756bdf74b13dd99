"""A request for risk holds a book of positions, the fit to value it in, and what else to work out."""

import datetime
from collections.abc import Mapping, Sized
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, PlainValidator, create_model, model_validator

from vixbounds.fits.saved import SavedFit
from vixbounds.market.dates import Moment
from vixbounds.market.quotes import SHORTEST_EXPIRY
from vixbounds.market.symbols import linked_position_of, names_a_mini, read_index_future, root_of
from vixbounds.market.underlyings import NAMES, UNDERLYINGS
from vixbounds.methods.adaptive import Adaptive
from vixbounds.payoffs.instruments import (
    AS_AN_EXPIRY,
    INSTRUMENTS,
    Concave,
    Future,
    Instrument,
    expiry_spelling,
    read_label,
    with_symbol_read,
)
from vixbounds.payoffs.shapes import FUTURE, Payoff
from vixbounds.schema import Form, Lenient, Pairs, Schema, canonical, is_blank, number, one_of, pairs_of, rejection

MAX_POSITIONS = 20_000
LONGEST_NOTE = 2000
VX_MULTIPLIER = 1000.0
_MULTIPLIER = 100.0

HALF_LIFE = 0.5
"""A future's move halves with about this many more years to maturity.

The strip of options at an expiry gives the variance of its future up to settlement, with no model. The rise from
one monthly expiry to the next is then the variance rate of a future of that maturity. On six real chains from 2017
to 2025 its root halved every 3.5 to 6.5 months, with a median of 5.8.
"""

_Side = Annotated[Literal["buy", "sell", "long", "short"], BeforeValidator(lambda side: canonical(str(side)))]


_Root = Annotated[str, Field(max_length=40), AfterValidator(root_of)]
_Price = Annotated[float, Field(gt=0, le=1e6), Lenient]


class Position(Instrument):
    """An instrument, and how much of it is held."""

    type: str
    quantity: float = number("Contracts held, or shares. Negative for a short position.", 1.0, ge=-1e12, le=1e12)
    side: _Side | None = Field(None, description="`sell` and `short` make the quantity negative.")
    multiplier: float = number(
        "Dollars for one point of one contract. 1000 on a VIX future.", _MULTIPLIER, gt=0, le=1e9
    )
    cost: float | None = number("The price at which one unit was traded, in points.", None, ge=-1e9, le=1e9)
    underlying: _Root = Field("VIX", description=f"One of {NAMES}. SPXW is the SPX, settled at the close.")
    mark: float | None = number("The price of one unit, in points. One on the VIX needs none.", None, ge=-1e9, le=1e9)
    since_mark: float | None = number("Its `mark` at the time of `since`, in points.", None, ge=0, le=1e9)
    trade_date: Moment | None = Field(None, description="If it is after `since`, the position earns from its `cost`.")

    @model_validator(mode="after")
    def _has_one_sign(self) -> Self:
        if self.quantity < 0 and self.side in ("buy", "long"):
            raise rejection(("side", f"is {self.side}, but the quantity is {self.quantity:g}: correct one of them"))
        return self

    @model_validator(mode="after")
    def _has_time_to_move(self) -> Self:
        if isinstance(self.expiry, float) and 0 < self.expiry < SHORTEST_EXPIRY:
            raise rejection(("expiry", f"{self.expiry:g} years is under a minute: give 0, or a later expiry"))
        return self

    @property
    def signed_quantity(self) -> float:
        return -abs(self.quantity) if self.side in ("sell", "short") else self.quantity

    def dollars_a_point(self, on_a_future: bool) -> float:
        """Return the multiplier that was given, or else the listed contract's. An option on a future delivers a VX."""
        if "multiplier" in self.model_fields_set:
            return self.multiplier
        if underlying := UNDERLYINGS.get(self.underlying):
            return underlying.multipliers[self.type]
        return VX_MULTIPLIER if on_a_future else self.multiplier


def _future_expiry(value: object) -> float | str:
    future = read_index_future(value) if isinstance(value, str) else None
    return str(future) if future else expiry_spelling(value)


class FuturePosition(Future, Position):
    """A future on the VIX or on the index. It is settled daily, so it has no value of its own."""

    expiry: Annotated[float | str | datetime.date, PlainValidator(_future_expiry), AS_AN_EXPIRY] = Field(
        description='Years (0.25), a date ("2027-03-17"), a month ("2027-03") or a code ("VXH27", "ESH27").'
    )
    multiplier: float = number("Dollars for one point. VXM has 100, ES 50 and MES 5.", VX_MULTIPLIER, gt=0, le=1e9)

    @model_validator(mode="after")
    def _is_on_what_its_code_names(self) -> Self:
        if (future := read_index_future(str(self.expiry))) and future.root != self.underlying:
            raise rejection(("underlying", f"is {self.underlying}, but the expiry is {future}: write {future.root}"))
        return self


class SharePosition(Position):
    """Shares of SPY or of a VIX fund."""

    type: Literal["share"] = Field("share", description="The instrument.")
    expiry: None = Field(None, description="A share has none.")  # type: ignore[assignment]
    underlying: _Root = Field(description="The ticker, such as VXX.")
    multiplier: float = number("Dollars for one point of one share.", 1.0, gt=0, le=1e9)

    def payoff(self) -> Payoff:
        return FUTURE


class ConcavePosition(Concave, Position):
    """Python gives one as a `Concave`, or as `dict(concave, quantity=5)`."""


def _with_multiplier(position: Any) -> Any:
    """Reading a symbol forgets that it was a mini's, so the multiplier is taken from it first."""
    fields = {"symbol": position} if isinstance(position, str) else position
    if not isinstance(fields, Mapping):
        return fields
    given = {canonical(str(key)): value for key, value in fields.items()}
    names = [Form("scalar").conform(given.get(key)) for key in ("symbol", "expiry")]
    if any(isinstance(name, str) and names_a_mini(name) for name in names) and is_blank(given.get("multiplier")):
        fields = Pairs([*pairs_of(fields), ("multiplier", _MULTIPLIER)])
    return with_symbol_read(fields, linked_position_of)


def _from_python(position: Any) -> Any:
    """A `Concave` holds functions, so it has no place among the types that JSON can name."""
    if isinstance(position, Instrument):
        position = dict(position)
    if isinstance(position, Mapping) and callable(position.get("function")):
        return ConcavePosition.model_validate(position)
    return position


if TYPE_CHECKING:
    AnyPosition = Position
else:
    _OPTIONS = [
        create_model(f"{kind.__name__}Position", __base__=(kind, Position), __doc__=kind.__doc__)
        for kind in INSTRUMENTS
        if kind is not Future
    ]
    AnyPosition = Annotated[
        one_of(Position, FuturePosition, *_OPTIONS, SharePosition, complete=_with_multiplier),
        BeforeValidator(_from_python),
    ]


class Skipped(Schema):
    """A row of the book that was not valued."""

    index: int | None = number("Its place in the request's `positions`, from 0, if it was there.", None, ge=0)
    row: int | None = number("Its row in the book's file, where that is known.", None, ge=0)
    id: Annotated[Annotated[str, Field(max_length=LONGEST_NOTE)] | None, BeforeValidator(read_label)] = Field(
        None, description="Your own label."
    )
    reason: str = Field(max_length=LONGEST_NOTE, description="Why it was not valued.")


_Points = Annotated[float, Field(ge=-1000, le=1000), Lenient]


class Scenario(Schema):
    """The moves add up. A future or a volatility that would fall below zero stops there."""

    name: Annotated[Annotated[str, Field(max_length=200)] | None, BeforeValidator(read_label)] = Field(
        None, description="Your own label."
    )
    futures: _Points = Field(0.0, description="A move of every future, in VIX points.")
    months: dict[Annotated[str, Field(max_length=60)], _Points] = Field(
        {}, max_length=200, description='Moves of single listed futures, in VIX points: {"2027-03": 2, "VXJ27": 1}.'
    )
    front: _Points = Field(0.0, description="A move of the front month, in VIX points, which fades with maturity.")
    half_life: float = number("The years of further maturity that halve `front`.", HALF_LIFE, ge=0.02, le=100)
    volatility: _Points = Field(
        0.0, description="A move of every VIX strike's volatility, in points: 5 takes 80% to 85%."
    )
    days: float = number(
        "Calendar days that pass. What settles meanwhile is paid at its moved future.", 0.0, ge=0, le=36_500
    )
    index: float = number(
        "The index's return: -0.1 is a fall of 10%. Each future moves with it, as in history.", 0.0, gt=-1, lt=1
    )
    sensitivity: float = number("A multiple of the futures' usual move with `index`. 0 holds them.", 1.0, ge=-10, le=10)
    index_volatility: _Points = Field(0.0, description="A move of every SPX and SPY strike's volatility, in points.")
    fund_volatility: _Points = Field(0.0, description="A move of every VIX fund's option's volatility, in points.")


def _few_enough(rows: object) -> object:
    """Refuse too many rows before any is read."""
    if isinstance(rows, Sized) and len(rows) > MAX_POSITIONS:
        raise ValueError(f"{len(rows)} rows is over the limit of {MAX_POSITIONS}: split the book, since risks add up")
    return rows


class Fits(Schema):
    """A book is valued in these fits."""

    fit: SavedFit = Field(description="The whole reply of `/calibrate`.")
    since: SavedFit | None = Field(None, description="An earlier fit, from which the book's P&L is explained.")
    compare: tuple[SavedFit, ...] = Field((), max_length=10, description="Other fits to value the same book in.")


class RiskRequest(Fits):
    """Prices, strikes and costs are in points of each position's underlying, and the result's money is in dollars."""

    positions: Annotated[tuple[AnyPosition, ...], Field(max_length=MAX_POSITIONS), BeforeValidator(_few_enough)] = (
        Field(description="The book: instruments of `/price`, each with its `quantity`.")
    )
    scenarios: tuple[Scenario, ...] | None = Field(
        None,
        max_length=1000,
        description="Your own moves. Default: a ladder of futures, volatility, days and the index.",
    )
    marks: dict[Annotated[str, Field(max_length=40)], _Price] = Field(
        {}, max_length=200, description='Prices of underlyings, in points: {"VXX": 24.1}. They overrule shares\' own.'
    )
    settlements: dict[Annotated[str, Field(max_length=60)], _Price] = Field(
        {},
        max_length=1000,
        description='What expired positions are paid at, in points: {"2027-01-20": 16.9, "SPX 2027-01-15": 6010}.',
    )
    skipped: Annotated[tuple[Skipped, ...], BeforeValidator(_few_enough)] = Field(
        (), description="Rows that the book's reader left out. They are passed on, and make the total partial."
    )
    valuation_date: Moment | None = Field(None, description="Default: the fit's. It is never taken from the clock.")
    tolerance: float | None = number(
        "Wanted half-width of each price's interval, in VIX points. "
        "Default: 0.002 for a model with an exact VIX, and otherwise 0.02.",
        None,
        ge=1e-4,
        le=100,
    )
    max_paths: int = number(
        "The budget of each fit's pricing, as in `/price`.", Adaptive().max_paths, ge=100, le=10**12
    )
    seed: int = number("The same request and seed give the same numbers.", 0, ge=0, lt=2**64)

    @model_validator(mode="after")
    def _has_a_row(self) -> Self:
        if not self.positions and not self.skipped:
            raise rejection(("positions", "the book is empty: give at least one position"))
        return self
