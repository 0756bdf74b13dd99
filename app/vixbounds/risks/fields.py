"""The fields of a book's risk. Money is in dollars, discounted as the fit's market is."""

import datetime
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Literal

from pydantic import Field, PrivateAttr

from vixbounds.market.dates import Moment
from vixbounds.market.quotes import Source
from vixbounds.pricing.fields import Run
from vixbounds.risks.request import Fits, Scenario, Skipped
from vixbounds.schema.output import Caveat, Output

if TYPE_CHECKING:
    from vixbounds.readers.book import Book


class _Greeks(Output):
    """Black-76's Greeks, at the volatility that the model gives each strike."""

    delta: float = Field(description="Dollars for one point of the future, with each strike's volatility held.")
    gamma: float = Field(description="The change of `delta` from half a point below the future to half above.")
    vega: float = Field(description="Dollars for one point of volatility at every strike, as from 80% to 81%.")
    theta: float = Field(description="Dollars over the next calendar day, with futures, volatilities and rates held.")


class _Row(Output):
    """The position as it was read, with its price."""

    index: int = Field(description="Its place in the request's `positions`, from 0.")
    id: str | None = Field(description="Your own label.")
    type: str = Field(description="The instrument's type.")
    expiry: float = Field(description="In years.")
    date: datetime.date | None = Field(description="The expiry's date, if it was given as a date or a contract.")
    future: float | None = Field(None, description="The years to the future that the payoff is on, if it is on one.")
    minus: float | None = Field(None, description="The years to the future that is taken from that, in a spread.")
    strike: float | None = Field(description="In VIX points, if the instrument has one.")
    exponent: float | None = Field(description="Of a `power`.")
    points: tuple[tuple[float, float], ...] | None = Field(description="Of a `piecewise_linear`.")
    quantity: float = Field(description="Contracts held. Negative for a short position.")
    multiplier: float = Field(description="Dollars for one VIX point of one contract.")
    cost: float | None = Field(description="The price at which one unit was traded.")
    price: float = Field(description="Of one unit, in VIX points, discounted unless it is a future.")
    interval: tuple[float, float] = Field(description="Of `price`, at 95% confidence.")
    bid: float | None = Field(description="The market's, if the fit holds a quote of this contract.")
    ask: float | None = Field(description="The market's, likewise.")
    value: float = Field(description="Quantity × multiplier × price. 0 for a future, which is settled daily.")
    pnl: float | None = Field(description="Quantity × multiplier × (price − cost). Null without a cost.")


class PositionRisk(_Greeks, _Row):
    """A position with its price in points, and its value and Greeks in dollars."""


class _Future(Output):
    date: datetime.date | None = Field(description="The day of settlement, if the market gives it.")
    expiry: float = Field(description="In years.")
    future: float = Field(description="The model's price, in VIX points.")


class ExpiryRisk(_Greeks, _Future):
    """The Greeks at a date between two listed futures are shared between them, in proportion to its nearness."""

    hedge: float = Field(description="The VX lots that would flatten `delta`. Negative means sell.")


class _Value(Output):
    value: float = Field(description="The sum of the positions' values.")
    interval: tuple[float, float] = Field(
        description="Holds the model's value of the book with at least 95% confidence: the sum of the contracts' "
        "intervals, once longs and shorts are netted. It does not cover the model's distance from the market."
    )
    pnl: float | None = Field(description="Of the positions that have a cost. Null if none has.")
    partial: bool = Field(description="True if any row was skipped.")


class TotalRisk(_Greeks, _Value):
    """The sums over the positions that were valued."""


class ScenarioResult(Scenario):
    """The book is revalued in full after the move."""

    pnl: float = Field(description="The change of the book's value, with the futures' gains and losses.")


class Settled(Output):
    """A position that settled between the two fits, at a price that neither of them holds."""

    index: int = Field(description="Its place in the request's `positions`, from 0.")
    id: str | None = Field(description="Your own label.")
    date: datetime.date | None = Field(description="The day of settlement.")
    price: float = Field(description="Of one unit in the earlier fit. Its P&L runs from this to what it paid.")


class Explanation(Output):
    """The book is moved from the earlier fit to today's in three steps, and revalued in full after each."""

    since: Moment | None = Field(description="The time of the earlier fit.")
    total: float = Field(description="The P&L of today's positions between their prices in the two fits.")
    time: float = Field(description="First the days pass, with futures, volatilities and rates held.")
    futures: float = Field(description="Then each future moves to today's.")
    volatility: float = Field(description="Then each strike's volatility moves to today's.")
    other: float = Field(
        description="`total` less the three: the change of interest rates, and what a strip of calls misses of a "
        "curved payoff."
    )
    settled: list[Settled] = Field(description="Positions that are left out of `total`.")


class ComparedFit(TotalRisk):
    """The book in one fit. Its futures were settled at the first fit's prices, so `value` has their gain from those."""

    model: str = Field(description="The model's type.")
    valuation_date: Moment | None = Field(description="The time of this fit's quotes.")


class Comparison(Output):
    """The same book is valued in several fits, which measures its model risk."""

    fits: list[ComparedFit] = Field(description="`fit` first, and then those of `compare` in order.")
    low: float = Field(description="The least of their values, which is the prudent one.")
    high: float = Field(description="The greatest of their values.")
    range: float = Field(description="`high` less `low`.")


class RiskRun(Run):
    """The pricing in `fit`, and the seconds of the whole."""

    tolerance: float = Field(description="The half-width that was asked of each price, in VIX points.")


@dataclass(frozen=True)
class Inputs:
    """A report shows the fits and the book too, so the library and the command keep them beside the result."""

    fits: Fits | None = field(default=None, compare=False)
    book: "Book | None" = field(default=None, compare=False)


class RiskFields(Output):
    """A book is valued in dollars, with its Greeks, its hedge and its scenarios."""

    format_version: Literal[1] = Field(1, description="Of this format.")
    model: str = Field(description="The type of the fit's model.")
    valuation_date: Moment | None = Field(description="The time at which the book is valued.")
    sources: list[Source] = Field([], description="The book's file, if Python or the command read one; then the fit's.")
    total: TotalRisk = Field(description="The whole book.")
    positions: list[PositionRisk] = Field(description="In the request's order, without those in `skipped`.")
    expiries: list[ExpiryRisk] = Field(description="Each listed future, in increasing order.")
    scenarios: list[ScenarioResult] = Field(description="Each move, with its P&L.")
    explain: Explanation | None = Field(description="Null without `since`.")
    compare: Comparison | None = Field(description="Null without `compare`.")
    skipped: list[Skipped] = Field(description="Rows that were not valued, each with its reason.")
    converged: bool = Field(description="False if the budget ran out before any fit's prices met the tolerance.")
    warnings: list[Caveat] = Field(description="Things to know before relying on the result.")
    run: RiskRun = Field(description="The tolerance, cache use and time behind the result.")

    _inputs: Inputs = PrivateAttr(Inputs())


class RiskProgress(Output):
    """The state of a request for risk that is still running."""

    fraction: float = Field(description="Roughly how much of the work is done, from 0 to 1.")
