"""The parts of a market: quotes, expiries and their smiles, and the files that they came from."""

import datetime
import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Annotated, Any, Literal, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from vixbounds.arrays import Array
from vixbounds.market import black
from vixbounds.market.dates import Moment, read_date
from vixbounds.schema import Lenient, Schema, is_blank, number, rejection, shown
from vixbounds.schema.output import Caveat
from vixbounds.schema.saved import FORMAT_VERSION

MOST_EXPIRIES = 2000
LONGEST_EXPIRY = 30.0
SHORTEST_EXPIRY = 1e-6  # half a minute
FARTHEST_STRIKE = 1000.0  # times the forward, or that many times less
HIGHEST_PRICE = 1e6
_LEAST_TIME_VALUE = 0.005  # Less than this is rounding.
HALF_TICK = 0.025  # A VIX future trades in steps of twice this.
DISCOUNTS = (0.01, 2.0)
FORWARDS = {"SPX": (0.01, HIGHEST_PRICE), "VIX": (1.0, 1000.0)}

Underlying = Literal["SPX", "VIX"]


@dataclass(frozen=True)
class Smile:
    """A smile holds the puts below the forward and the calls from it up, by strike. Prices are discounted."""

    expiry: float
    forward: float
    discount: float
    strike: Array
    bid: Array
    ask: Array

    @property
    def is_call(self) -> NDArray[np.bool_]:
        return self.strike >= self.forward

    @property
    def mid(self) -> Array:
        return (self.bid + self.ask) / 2

    def where(self, keep: NDArray[np.bool_] | slice) -> Self:
        return replace(self, strike=self.strike[keep], bid=self.bid[keep], ask=self.ask[keep])

    def vol(self, price: Array) -> Array:
        """Return Black-76 volatilities. A price outside Black-76's range gives the nearest end, never NaN."""
        deviation = black.implied_deviation(price / self.discount, np.asarray(self.forward), self.strike)
        return deviation / math.sqrt(self.expiry)

    def price(self, vol: Array) -> Array:
        return self.discount * black.out_of_the_money_price(*self._arguments(vol))

    def vega(self, vol: Array) -> Array:
        """Return ∂price/∂vol, with the volatility as a decimal."""
        return self.discount * math.sqrt(self.expiry) * black.vega(*self._arguments(vol))

    def delta(self, vol: Array) -> Array:
        """Return the undiscounted delta of the call at each strike, between 0 and 1."""
        return black.call_delta(*self._arguments(vol))

    def _arguments(self, vol: Array) -> tuple[Array, Array, Array]:
        return np.asarray(self.forward), self.strike, vol * math.sqrt(self.expiry)


class Quote(Schema):
    """A quote is for an option or a future, in index points."""

    type: Literal["call", "put", "future"] = Field(description="The instrument.")
    strike: Annotated[float, Field(gt=0, le=HIGHEST_PRICE), Lenient] | None = Field(
        None, description="Null for a future."
    )
    bid: float = number("As quoted, so discounted for an option. It is 0 where nobody bids.", ge=0, le=HIGHEST_PRICE)
    ask: float = number("Equal to `bid` where the source has a single price.", ge=0, le=HIGHEST_PRICE)

    @model_validator(mode="after")
    def _is_coherent(self) -> Self:
        if (self.strike is None) != (self.type == "future"):
            raise rejection(("strike", "is required for an option, and must be left out for a future"))
        if self.ask < self.bid:
            raise rejection(("ask", f"{self.ask:g} is under the bid of {self.bid:g}: remove the crossed quote"))
        return self


def _upper_case(value: object) -> object:
    return value.strip().upper() if isinstance(value, str) else value


class Expiry(Schema):
    """An expiry holds the quotes on one underlying that settle at one time."""

    underlying: Annotated[Underlying, BeforeValidator(_upper_case)] = Field(description="The index.")
    date: Annotated[datetime.date, BeforeValidator(read_date)] | None = Field(
        None, description="The day of settlement. Null where the source gives only a time to expiry."
    )
    expiry: float = number("Years to settlement, on Actual/365.", ge=SHORTEST_EXPIRY, le=LONGEST_EXPIRY)
    forward: float = number("The SPX forward, or the VIX future, for this expiry.", gt=0, le=HIGHEST_PRICE)
    discount: float = number("Today's value of 1 paid at settlement.", 1.0, ge=DISCOUNTS[0], le=DISCOUNTS[1])
    quotes: tuple[Quote, ...] = Field((), description="Calls and puts, and the future if it was quoted.")

    @model_validator(mode="after")
    def _is_coherent(self) -> Self:
        low, high = FORWARDS[self.underlying]
        if not low <= self.forward <= high:
            raise rejection(("forward", f"must be in index points, from {low:g} to {high:g}; got {self.forward:g}"))
        seen = set()
        for index, quote in enumerate(self.quotes):
            fault = "repeats an earlier quote: keep one" if (quote.type, quote.strike) in seen else self._fault(quote)
            if fault:
                raise rejection((f"quotes.{index}", fault))
            seen.add((quote.type, quote.strike))
        return self

    def _fault(self, quote: Quote) -> str | None:
        if quote.strike is None:
            agrees = self.forward / 2 <= quote.bid and quote.ask <= 2 * self.forward
            return None if agrees else f"the future is far from the forward of {self.forward:g}: correct one of them"
        if not 1 / FARTHEST_STRIKE <= quote.strike / self.forward <= FARTHEST_STRIKE:
            return f"a strike of {quote.strike:g} is not in the units of the forward, {self.forward:g}"
        if quote.bid >= (most := self.discount * (self.forward if quote.type == "call" else quote.strike)):
            return f"a bid of {quote.bid:g} is over the {most:g} that this {quote.type} can be worth: give prices"
        return None

    def future(self) -> Quote:
        """Return the quoted future, or else the forward as a quote with no spread."""
        quoted = next((quote for quote in self.quotes if quote.type == "future"), None)
        return quoted or Quote(type="future", bid=self.forward, ask=self.forward)

    def smile(self) -> Smile:
        """Return the out-of-the-money options that have a bid. There may be none.

        Where a strike is quoted only in the money, parity turns that quote into the other option's.
        """
        rows = [(quote.strike, quote.bid, quote.ask, money_side(self, quote)) for quote in smile_quotes(self)]
        strike, bid, ask, side = np.array(rows).reshape(-1, 4).T.copy()
        intrinsic = side * self.discount * (self.forward - strike)
        return Smile(self.expiry, self.forward, self.discount, strike, bid - intrinsic, ask - intrinsic)


def money_side(expiry: Expiry, quote: Quote) -> int:
    """Return 1 for a call in the money, −1 for a put in the money, and otherwise 0."""
    if quote.strike is None:
        return 0
    return (quote.type == "call") - (quote.strike >= expiry.forward)


def smile_quotes(expiry: Expiry) -> list[Quote]:
    """Return the quotes behind the smile, by strike. One in the money has a bid only above its intrinsic value."""
    found = {quote.strike: quote for quote in expiry.quotes if quote.strike and not money_side(expiry, quote)}
    for quote in expiry.quotes:
        if quote.strike and quote.bid > expiry.discount * abs(expiry.forward - quote.strike) + _LEAST_TIME_VALUE:
            found.setdefault(quote.strike, quote)
    return [found[strike] for strike in sorted(found) if found[strike].bid > 0]


def _in_order(expiries: tuple[Expiry, ...]) -> tuple[Expiry, ...]:
    ordered = sorted(expiries, key=lambda each: (each.underlying, each.expiry))
    for first, second in itertools.pairwise(ordered):
        if first.underlying == second.underlying and second.expiry - first.expiry < SHORTEST_EXPIRY:
            raise ValueError(f"{first.underlying} has the expiry {first.expiry:.6g} twice: merge the two")
    return tuple(ordered)


class SourceColumn(Schema):
    """What was made of one column."""

    header: str = Field(description="As the file spells it.")
    role: str = Field(description="What it was read as, such as `strike` or `call_bid`.")


class SourceSheet(Schema):
    """What was made of one table: a text file, a sheet of a workbook, or a file in an archive."""

    name: str | None = Field(None, description="Within the file. Null if the file is one table.")
    layout: str | None = Field(None, description="Whose layout it was read in. Null if it was not used.")
    columns: tuple[SourceColumn, ...] = Field((), description="The columns that were used.")
    ignored: tuple[str, ...] = Field((), description="The headers of the other columns.")
    note: str | None = Field(None, description="Why it was not used, if so.")


class Source(Schema):
    """What was made of one file."""

    name: str = Field(description="The file's name, without its folder.")
    sha256: str | None = Field(None, description="Of the file's bytes, in hexadecimal. Null for a DataFrame.")
    layout: str | None = Field(None, description="The layouts of its sheets. Null if none was used.")
    sheets: tuple[SourceSheet, ...] = Field((), description="Its tables, used or not.")


class MarketFields(Schema):
    """The fields of a `Market`, which its tables and plots are made from."""

    format_version: Literal[1] = Field(1, description="Of this format.")
    valuation_date: Moment | None = Field(
        None, description="When the quotes were made, with the time if it is known. Null if no expiry has a date."
    )
    time_source: str | None = Field(None, description="How `valuation_date` was found, and whether it is a guess.")
    vix: Annotated[float, Field(gt=0, le=HIGHEST_PRICE), Lenient] | None = Field(
        None, description="Cboe's 30-day index, recomputed from the SPX quotes."
    )
    spot_vix: Annotated[float, Field(gt=0, le=HIGHEST_PRICE), Lenient] | None = Field(
        None, description="The VIX's own level, where a file of VIX quotes states it."
    )
    expiries: Annotated[tuple[Expiry, ...], AfterValidator(_in_order)] = Field(
        min_length=1, max_length=MOST_EXPIRIES, description="SPX and then VIX, each in increasing order."
    )
    dropped: dict[str, Annotated[int, Field(ge=0)]] = Field(
        {}, description="How many quotes no fit will use, by reason. Options with no bid stay in `expiries` too."
    )
    warnings: tuple[Caveat, ...] = Field((), description="What was assumed in reading the quotes.")
    sources: tuple[Source, ...] = Field((), description="The files that were read, and what was made of each.")

    @model_validator(mode="wrap")
    @classmethod
    def _is_in_a_known_format(cls, data: Any, handler: Any) -> Any:
        """Check the format first, since a later one's new fields would be refused with the wrong advice."""
        version = data.get("format_version", FORMAT_VERSION) if isinstance(data, Mapping) else FORMAT_VERSION
        if not is_blank(version) and version not in (FORMAT_VERSION, [FORMAT_VERSION]):  # R puts a scalar in a list
            advice = f"this release reads format {FORMAT_VERSION}: upgrade vixbounds, or read the quote files again"
            raise rejection(("format_version", f"the market is in format {shown(version)}, and {advice}"))
        return handler(data)

    def expiries_of(self, underlying: Underlying) -> tuple[Expiry, ...]:
        return tuple(expiry for expiry in self.expiries if expiry.underlying == underlying)
