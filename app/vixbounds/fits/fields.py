"""The result holds the fitted model, its fresh price for every quote, and the errors."""

import datetime
from typing import Any, Literal

from pydantic import Field

from vixbounds.market.dates import Moment
from vixbounds.market.quotes import Expiry, Source, Underlying
from vixbounds.pricing.request import AnyModel
from vixbounds.schema.output import Caveat, Output

FittedQuotes = Literal["vix", "spx", "both"]


class PricedQuote(Output):
    """A future or an option with a bid stands beside the model's price. There is one for each strike."""

    underlying: Underlying = Field(description="The index.")
    type: Literal["call", "put", "future"] = Field(description="The instrument.")
    date: datetime.date | None = Field(description="The day of settlement, if the market gives it.")
    expiry: float = Field(description="In years.")
    strike: float | None = Field(description="Null for a future.")
    bid: float = Field(description="As quoted. For a future that was not quoted, the market's forward.")
    ask: float = Field(description="As quoted. For a future that was not quoted, the market's forward.")
    price: float = Field(description="From a fresh pricing of the model. An option's is discounted as the market's is.")
    interval: tuple[float, float] = Field(description="Of `price`, at 95% confidence.")
    inside: bool = Field(
        description="Whether bid ≤ price ≤ ask. A future with one price has half a tick to either side."
    )
    fitted: bool = Field(description="False for a quote that was only priced.")
    bid_vol: float | None = Field(description="The bid as a Black-76 volatility on the market's forward, as a decimal.")
    ask_vol: float | None = Field(description="The ask, likewise.")
    vol: float | None = Field(description="The price, likewise. All three are null for a future.")


class _Errors(Output):
    """Errors are the model less the middle of bid and ask. They are null where there is nothing to measure."""

    underlying: Underlying = Field(description="The index.")
    fitted: bool = Field(description="False for quotes that were only priced.")
    count: int = Field(description="Options.")
    inside: float | None = Field(description="The share of them inside bid and ask, from 0 to 1.")
    price_error: float | None = Field(description="Their root mean square error, in index points.")
    vol_error: float | None = Field(description="The same in volatility, as a decimal: 0.01 is one point.")
    core_vol_error: float | None = Field(
        description="`vol_error` of the options from one week to one year, and from 2% to 98% delta."
    )
    future_error: float | None = Field(description="The error of the VIX future, or the largest in size of several.")


class MarketFit(_Errors):
    """The errors over all of one underlying's expiries that were fitted, or all that were not."""


class ExpiryFit(_Errors):
    """The errors at one expiry of one underlying."""

    date: datetime.date | None = Field(description="The day of settlement, if the market gives it.")
    expiry: float = Field(description="In years.")
    forward: float = Field(description="The market's.")
    discount: float = Field(description="The market's.")
    index_sensitivity: float | None = Field(
        None,
        description="The VIX future's expected move, in points, if the index rises 1% by tomorrow. "
        "Null for the SPX, for a future that settles before then, and in a model without leverage.",
    )
    historical_sensitivity: float | None = Field(
        None, description="What `index_sensitivity` was from 2011 to 2016, for a future so far from settlement."
    )
    week_volatility: float | None = Field(
        None, description="The future's volatility over the coming week, as a decimal. Null with `index_sensitivity`."
    )
    historical_volatility: float | None = Field(None, description="What `week_volatility` was in those years.")


class ExpiryBasis(Output):
    """√E[VIX²] at a VIX expiry as each market prices it, in VIX points. No model can match two that differ."""

    date: datetime.date | None = Field(description="The day of settlement, if the market gives it.")
    expiry: float = Field(description="In years.")
    vix: float = Field(description="From the VIX future and its options.")
    spx: float = Field(description="From the SPX strips at both ends of the VIX's 30 days.")
    basis: float = Field(description="`vix` less `spx`.")


class FitSummary(Output):
    """The summary says how near the model comes to the quotes."""

    markets: list[MarketFit] = Field(description="SPX and then VIX.")
    expiries: list[ExpiryFit] = Field(description="SPX and then VIX, each in increasing order.")
    basis: list[ExpiryBasis] = Field(description="Empty unless the market has options on both.")

    def records(self) -> list[dict[str, Any]]:
        """Return a flat row for each expiry, as `pandas.DataFrame` takes them."""
        first = dict.fromkeys(["underlying", "date", "expiry", "forward", "discount"])
        return [first | expiry.model_dump() for expiry in self.expiries]


class CalibrationRun(Output):
    """The run says how the result was made."""

    fit: FittedQuotes = Field(description="The quotes that were fitted.")
    iterations: int = Field(description="Steps of the optimiser.")
    seed: int = Field(description="The request's seed.")
    seconds: float = Field(description="Wall-clock time of the fit and the fresh pricing.")
    version: str = Field(description="Of vixbounds.")


class FitFields(Output):
    """The result is a model, with a record of how well it prices the market."""

    format_version: Literal[1] = Field(1, description="Of this format.")
    model: AnyModel = Field(description="As `/price` takes it.")
    valuation_date: Moment | None = Field(description="The market's. The model's times count from it.")
    sources: list[Source] = Field([], description="The market's files, with their hashes.")
    spot_vix: float | None = Field(
        None, description="The VIX's level, as the market's files state it or its SPX quotes imply."
    )
    fit: FitSummary = Field(description="The errors of `quotes`, by underlying and expiry.")
    quotes: list[PricedQuote] = Field(description="In the order of `fit.expiries`: the future, then by strike.")
    vix_quotes: list[Expiry] = Field(
        [], description="Every VIX quote of the market, in the money too. Empty in a fit that 0.2 saved."
    )
    undetermined: list[str] = Field(description="Parameters that the quotes say little or nothing about.")
    converged: bool = Field(description="False if the fit failed or ran out of budget. True does not mean a good fit.")
    warnings: list[Caveat] = Field(description="Things to know before relying on the result.")
    run: CalibrationRun = Field(description="The steps and the time behind the result.")


class CalibrationProgress(Output):
    """A calibration reports this while it runs."""

    fraction: float = Field(description="Roughly how much of the work is done, from 0 to 1.")
    stage: str = Field(description="What is being done, in a few words.")
    error: float | None = Field(description="The optimiser's own root mean square error, where 1 is about acceptable.")
