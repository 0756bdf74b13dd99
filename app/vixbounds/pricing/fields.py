"""The fields of a pricing's result and of its progress."""

import datetime
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

from pydantic import Field, PrivateAttr

from vixbounds.schema.output import Caveat, Output


class Estimate(Output):
    """A Monte Carlo estimate comes with its error."""

    value: float = Field(description="The estimate, in the units of what is estimated.")
    stderr: float = Field(description="Its standard error.")
    ci: tuple[float, float] = Field(description="Its confidence interval.")


class ImpliedVol(Output):
    """The Black-76 volatility is measured against the model's own future."""

    value: float = Field(description="As a decimal: 0.55 is 55%.")
    interval: tuple[float, float] = Field(description="Over the intervals of both the option and the future.")


class ComparedPrices(Output):
    """One instrument in several models."""

    prices: list[float] = Field(description="In the first model, and then in those of `compare` in order.")
    low: float = Field(description="The least of them.")
    high: float = Field(description="The greatest of them.")


class InstrumentResult(Output):
    """An instrument's price is in VIX points, and is discounted unless it is a future's."""

    type: str = Field(description="The instrument's type.")
    expiry: float = Field(description="In years.")
    date: datetime.date | None = Field(description="The expiry's date, if it was given as a date or a contract.")
    future: float | None = Field(None, description="The years to the future that the payoff is on, if it is on one.")
    minus: float | None = Field(None, description="The years to the future that is taken from that, in a spread.")
    strike: float | None = Field(description="In VIX points, if the instrument has one.")
    exponent: float | None = Field(None, description="Of a `power`.")
    points: tuple[tuple[float, float], ...] | None = Field(None, description="Of a `piecewise_linear`.")
    id: str | None = Field(description="Your own label.")
    price: float = Field(description="The midpoint of the bounds.")
    interval: tuple[float, float] = Field(
        description="The one to trust: from the lower bound's `ci` to the upper's, widened by `time_step_error`."
    )
    lower: Estimate | None = Field(description="The lower bound. Null for `nested`.")
    upper: Estimate | None = Field(description="The upper bound. Null for `nested`.")
    regression: Estimate | None = Field(description="The plain least squares estimate. Null where nothing is fitted.")
    time_step_error: float | None = Field(
        description="An estimate, not a bound. 0 for exact sampling; null for `guo_loeper` and `nested`."
    )
    implied_vol: ImpliedVol | None = Field(description="For calls and puts.")
    implied_vol_reason: str | None = Field(description="Why a call or a put has no `implied_vol`.")
    sensitivities: dict[str, Estimate] | None = Field(
        description="Change of price for each unit of a parameter. Estimates, not bounds."
    )
    compare: ComparedPrices | None = Field(None, description="Null unless the request has `compare`.")
    market_bounds: tuple[float, float] | None = Field(
        None,
        description="The range that the expiry's quotes allow, whatever the model. It needs a fit, a quoted expiry and "
        "a payoff of straight pieces on the VIX.",
    )


class ExpiryResult(Output):
    """The figures that belong to an expiry and not to one instrument. They are never discounted."""

    expiry: float = Field(description="In years.")
    date: datetime.date | None = Field(description="Its date, if it was given as a date or a contract.")
    future: float | None = Field(None, description="The years to the future that the payoff is on, if it is on one.")
    minus: float | None = Field(None, description="The years to the future that is taken from that, in a spread.")
    steps: int = Field(description="Time steps up to expiry. 0 for exact sampling.")
    window_steps: int = Field(description="Time steps through the VIX window. 0 for exact sampling.")
    volatility_swap: Estimate | None = Field(description="E√R, Jensen's lower bound on the future, in VIX points.")
    root_variance_swap: Estimate | None = Field(description="√(E R), Jensen's upper bound, in VIX points.")


class Run(Output):
    """How the result was made."""

    method: str = Field(description="The method's type.")
    paths: int = Field(description="Pricing paths behind the expiry that needed the most.")
    seed: int = Field(description="The request's seed.")
    cache: Literal["hit", "miss", "partial", "unused"] = Field(description="Whether the fits were already cached.")
    seconds: float = Field(description="Wall-clock time of the pricing.")
    version: str = Field(description="Of vixbounds.")


@dataclass(frozen=True)
class Models:
    """A report shows the models or fits too, so the library and the command keep them, as given, beside the result."""

    given: Sequence[Any] = field(default=(), compare=False)


class PriceFields(Output):
    """The fields of a `PriceResult`, which its tables and plots are made from."""

    results: list[InstrumentResult] = Field(description="In the order of `instruments`.")
    expiries: list[ExpiryResult] = Field(description="In increasing order.")
    converged: bool = Field(description="False if the budget ran out before the tolerance was met.")
    warnings: list[Caveat] = Field(description="Things to know before relying on the result.")
    run: Run = Field(description="The method, paths, cache use and time behind the result.")

    _models: Models = PrivateAttr(Models())


class Progress(Output):
    """The state of a request that is still running."""

    fraction: float = Field(description="Roughly how much of the work is done, from 0 to 1.")
    paths: int = Field(description="Pricing paths behind `results`.")
    results: list[InstrumentResult] = Field(description="The intervals so far.")
