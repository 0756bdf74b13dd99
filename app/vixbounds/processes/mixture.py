"""Forward variance as a mixture of lognormal terms, ξ_t(u) = ξ_0(u) Σ weight · exp(vol · x − vol² Var(x) / 2).

Each term is a martingale of mean one, so any weights and volatilities by maturity u make one consistent model.
"""

from collections.abc import Mapping, Sequence
from typing import Annotated, Any, NamedTuple, Self

import numpy as np
from pydantic import AfterValidator, Field, WrapValidator, model_validator

from vixbounds.engine.dynamics import Array
from vixbounds.processes.fields import Time, increasing, share
from vixbounds.schema import Lenient, Schema, canonical, number, rejection

MAX_TERMS = 3
MAX_SCALE = 20
_ROUNDED_SUM = 0.011  # weights typed to two decimals, such as three of 0.33

_Weights = Annotated[tuple[Annotated[float, Field(ge=0, le=1), Lenient], ...], Field(max_length=MAX_TERMS)]
_Scales = Annotated[tuple[Annotated[float, Field(ge=0, le=MAX_SCALE), Lenient], ...], Field(max_length=MAX_TERMS)]


class Mixture(Schema):
    """A second lognormal term, which bends the VIX smile upward."""

    omega: float = number("Volatility of variance of the second term, per root year.", ge=0, le=20)
    weight: float = share("Weight of the second term.")


class MixtureCurve(Schema):
    """Up to three lognormal terms by maturity. Each row holds up to its time, and the last one beyond."""

    times: Annotated[tuple[Time, ...], AfterValidator(increasing)] = Field(
        min_length=1, max_length=500, description="Ends of the periods, in years, increasing."
    )
    weights: tuple[_Weights, ...] = Field(
        max_length=500, description="A row for each period: the weights of its terms, which add up to 1."
    )
    scales: tuple[_Scales, ...] = Field(
        max_length=500, description="A row for each period: the volatilities of its terms, as multiples of omega."
    )

    @model_validator(mode="after")
    def _rows_agree(self) -> Self:
        for name, rows in (("weights", self.weights), ("scales", self.scales)):
            if len(rows) != len(self.times):
                raise rejection((name, f"give a row for each of the {len(self.times)} times, got {len(rows)}"))
        for row, (weights, scales) in enumerate(zip(self.weights, self.scales, strict=True)):
            if abs(sum(weights) - 1) > _ROUNDED_SUM:
                raise rejection((f"weights.{row}", f"must add up to 1, got {sum(weights):g}"))
            if len(scales) != len(weights):
                message = f"give one for each of the row's {len(weights)} weights, got {len(scales)}"
                raise rejection((f"scales.{row}", message))
        return self


def _constant_or_curve(value: Any, _: Any) -> Mixture | MixtureCurve | None:
    if value is None or isinstance(value, Mixture | MixtureCurve):
        return value
    by_maturity = isinstance(value, Mapping) and any(canonical(str(key)) in ("times", "scales") for key in value)
    return (MixtureCurve if by_maturity else Mixture).model_validate(value)


AnyMixture = Annotated[Mixture | MixtureCurve | None, WrapValidator(_constant_or_curve)]


class Terms(NamedTuple):
    """Any mixture as one table, with a row for each period and a column for each term."""

    times: Sequence[float]
    """Where one period gives way to the next."""
    weights: Array
    vols: Array

    @classmethod
    def of(cls, omega: float, mixture: Mixture | MixtureCurve | None) -> Self:
        if mixture is None:
            return cls((), np.array([[1.0]]), np.array([[omega]]))
        if isinstance(mixture, Mixture):
            return cls((), np.array([[1 - mixture.weight, mixture.weight]]), np.array([[omega, mixture.omega]]))
        width = max(map(len, mixture.weights))
        weights, scales = (
            np.array([row + (0.0,) * (width - len(row)) for row in rows]) for rows in (mixture.weights, mixture.scales)
        )
        return cls(mixture.times[:-1], weights / weights.sum(axis=1, keepdims=True), omega * scales)

    def periods(self, maturities: Array | float) -> Array:
        """The row that holds at each maturity."""
        return np.asarray(np.searchsorted(self.times, maturities))

    def at(self, maturities: Array) -> list[tuple[Array, Array]]:
        """For each term, its weight and its volatility at each maturity."""
        rows = self.periods(maturities)
        return list(zip(self.weights[rows].T, self.vols[rows].T, strict=True))

    def growth(self, period: int, x: Array, variance: float) -> Array:
        """ξ_t(u) / ξ_0(u) for a maturity in this period, from its driver x and the variance of x."""
        terms = zip(self.weights[period].tolist(), self.vols[period].tolist(), strict=True)
        growth: Array = np.sum([weight * np.exp(vol * x - vol**2 * variance / 2) for weight, vol in terms], axis=0)
        return growth
