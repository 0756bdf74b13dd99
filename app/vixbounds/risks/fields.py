"""The fields of a book's risk. Money is in dollars, discounted as the fit's market is."""

import datetime
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Literal

from pydantic import Field, PrivateAttr

from vixbounds.market.dates import Moment
from vixbounds.market.quotes import Source
from vixbounds.pricing.fields import Run
from vixbounds.risks.lines import ValuedBy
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


class _AllGreeks(_Greeks):
    """`delta`, `gamma` and `vega` are the VIX's, with a fund's delta and gamma. `theta` is of everything."""

    index_delta: float = Field(
        0.0, description="Dollars for 1% of the index, with the VIX futures and each strike's volatility held."
    )
    index_gamma: float = Field(0.0, description="The change of `index_delta` from 0.5% below the index to 0.5% above.")
    index_vega: float = Field(0.0, description="Dollars for one point of volatility at every SPX and SPY strike.")
    fund_vega: float = Field(0.0, description="Dollars for one point of the volatility of options on VIX funds.")


class PnlParts(Output):
    """A P&L since the earlier fit, in steps. The position is revalued in full after each."""

    total: float = Field(description="From the earlier price, or from `cost` if it was traded since, to today's.")
    time: float = Field(description="First the days pass, with prices, volatilities and rates held.")
    futures: float = Field(description="Then each VIX future and fund moves to today's price, or to its settlement.")
    index: float = Field(0.0, description="And so does the index.")
    volatility: float = Field(description="Then each strike's volatility moves to today's.")
    other: float = Field(
        description="`total` less those: all of a new trade's P&L, the change of interest rates, and what a strip of "
        "calls misses of a curved payoff."
    )


class _Row(Output):
    """The position as it was read, with its price."""

    index: int = Field(description="Its place in the request's `positions`, from 0.")
    id: str | None = Field(description="Your own label.")
    type: str = Field(description="The instrument's type.")
    expiry: float | None = Field(description="In years. Null for a share, and 0 for what has settled.")
    date: datetime.date | None = Field(description="The expiry's date, if it was given as a date or a contract.")
    future: float | None = Field(None, description="The years to the future that the payoff is on, if it is on one.")
    minus: float | None = Field(None, description="The years to the future that is taken from that, in a spread.")
    strike: float | None = Field(description="In points of the underlying, if the instrument has one.")
    exponent: float | None = Field(description="Of a `power`.")
    points: tuple[tuple[float, float], ...] | None = Field(description="Of a `piecewise_linear`.")
    quantity: float = Field(description="Contracts held. Negative for a short position.")
    multiplier: float = Field(description="Dollars for one point of one contract.")
    cost: float | None = Field(description="The price at which one unit was traded.")
    price: float = Field(description="Of one unit, in points, discounted unless it is a future.")
    interval: tuple[float, float] = Field(
        description="Of a model's `price`, at 95% confidence. Any other has no width."
    )
    bid: float | None = Field(description="The market's, if the fit holds a quote of this contract.")
    ask: float | None = Field(description="The market's, likewise.")
    value: float = Field(description="Quantity × multiplier × price. 0 for a future and for what has settled.")
    pnl: float | None = Field(description="Quantity × multiplier × (price − cost). Null without a cost.")


class PositionRisk(_AllGreeks, _Row):
    """A position with its price in points, and its value and Greeks in dollars."""

    underlying: str = Field("VIX", description="What it is on.")
    valued_by: ValuedBy = Field(
        "model", description="What gave `price`: the fit's model, its quote's mid, a mark, or a settlement price."
    )
    trade_date: Moment | None = Field(None, description="As given.")
    explain: PnlParts | None = Field(None, description="Null without `since`, or if it has no earlier price.")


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


class MarketValue(Output):
    """The book at its quotes, once longs and shorts are netted. What has no quote counts at its `price`."""

    mid: float = Field(description="At the middle of each bid and ask.")
    bid: float = Field(description="With the longs sold at their bids, and the shorts bought at their asks.")
    ask: float = Field(description="With the longs bought at their asks, and the shorts sold at their bids.")


class TotalRisk(_AllGreeks, _Value):
    """The sums over the positions that were valued."""

    market: MarketValue | None = Field(None, description="Null only in a result that an earlier release saved.")


class IndexRisk(Output):
    """Both markets' risk as one figure. Its hedge is in place of the VX hedge, since both would hedge the VIX twice."""

    net_delta: float = Field(description="Dollars for 1% of the index, as each VIX future moves as it has in history.")
    hedge: float | None = Field(description="The ES lots that would flatten it. Null if `level` is.")
    level: float | None = Field(
        description="The price taken for ES, from the marks or the fit. Null if neither has one."
    )


class ScenarioResult(Scenario):
    """The book is revalued in full after the move."""

    pnl: float = Field(description="The change of the book's value, with the futures' gains and losses.")
    moves: dict[str, float] = Field({}, description="How far each listed future moved, in points, by date or years.")
    rule: str | None = Field(None, description="How the futures moved with `index`, if that moved.")


class Settled(Output):
    """A position that settled between the two fits, at a price that the request does not give."""

    index: int = Field(description="Its place in the request's `positions`, from 0.")
    id: str | None = Field(description="Your own label.")
    date: datetime.date | None = Field(description="The day of settlement.")
    price: float = Field(description="Of one unit in the earlier fit. Its P&L runs from this to what it paid.")


class Explanation(PnlParts):
    """The sums of the positions' own parts."""

    since: Moment | None = Field(description="The time of the earlier fit.")
    settled: list[Settled] = Field(description="Positions that are left out of `total`, for want of a settlement.")
    unexplained: list[Skipped] = Field([], description="Positions that are left out for want of an earlier price.")


class ComparedFit(_AllGreeks, _Value):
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
    index: IndexRisk | None = Field(None, description="Null only in a result that an earlier release saved.")
    positions: list[PositionRisk] = Field(description="In the request's order, without those in `skipped`.")
    expiries: list[ExpiryRisk] = Field(description="Each listed future, in increasing order.")
    scenarios: list[ScenarioResult] = Field(description="Each move, with its P&L.")
    explain: Explanation | None = Field(description="Null without `since`.")
    compare: Comparison | None = Field(description="Null without `compare`.")
    marks: dict[str, float] = Field({}, description="The underlyings' prices, from the request and the book's shares.")
    settlements: dict[str, float] = Field({}, description="As in the request.")
    skipped: list[Skipped] = Field(description="Rows that were not valued, each with its reason.")
    converged: bool = Field(description="False if the budget ran out before any fit's prices met the tolerance.")
    warnings: list[Caveat] = Field(description="Things to know before relying on the result.")
    run: RiskRun = Field(description="The tolerance, cache use and time behind the result.")

    _inputs: Inputs = PrivateAttr(Inputs())


class RiskProgress(Output):
    """The state of a request for risk that is still running."""

    fraction: float = Field(description="Roughly how much of the work is done, from 0 to 1.")
