"""The VIX has an exact law in any model that moves a forward variance curve by a mixture of lognormal terms:

    ξ_t(u) = ξ_0(u) Σ weight · exp(vol · x − vol² Var(x) / 2).

Each term is a martingale of mean one, so any weights and volatilities by maturity u make one consistent model.
"""

import itertools
from collections.abc import Mapping, Sequence
from typing import Annotated, Any, NamedTuple, Self

import numpy as np
from pydantic import AfterValidator, Field, TypeAdapter, WrapValidator, model_validator

from vixbounds.arrays import Array
from vixbounds.engine.dynamics import Law, Step
from vixbounds.schema import Lenient, Schema, canonical, number, rejection
from vixbounds.schema.fields import Time, Variance, increasing, share

_GAUSS = np.polynomial.legendre.leggauss(4)
_NODES_AT_ONCE = 32

MAX_TERMS = 3
MAX_SCALE = 20
_ROUNDED_SUM = 0.011  # This admits weights typed to two decimals, such as three of 0.33.

_Weights = Annotated[tuple[Annotated[float, Field(ge=0, le=1), Lenient], ...], Field(max_length=MAX_TERMS)]
_Scales = Annotated[tuple[Annotated[float, Field(ge=0, le=MAX_SCALE), Lenient], ...], Field(max_length=MAX_TERMS)]


class VarianceCurve(Schema):
    """A step function: each value holds up to its time, and the last one beyond."""

    times: Annotated[tuple[Time, ...], AfterValidator(increasing)] = Field(
        min_length=1, max_length=500, description="Ends of the periods, in years, increasing."
    )
    values: tuple[Variance, ...] = Field(max_length=500, description="Variance of each period, as a decimal.")

    @model_validator(mode="after")
    def _one_value_for_each_time(self) -> Self:
        if len(self.values) != len(self.times):
            raise rejection(("values", f"give one for each of the {len(self.times)} times, got {len(self.values)}"))
        return self


_FLAT: TypeAdapter[float] = TypeAdapter(Variance, config={"allow_inf_nan": False})


def _number_or_curve(value: Any, _: Any) -> float | VarianceCurve:
    if isinstance(value, Mapping | VarianceCurve):
        return VarianceCurve.model_validate(value)
    return _FLAT.validate_python(value)


ForwardVariance = Annotated[
    Variance | VarianceCurve,
    WrapValidator(_number_or_curve),
    Field(description="Today's forward variance, as a decimal (0.04 is 20% volatility): a number or a curve."),
]


def variance_at(curve: float | VarianceCurve, times: Array) -> Array:
    if isinstance(curve, VarianceCurve):
        return np.take(curve.values, np.searchsorted(curve.times, times), mode="clip")
    return np.full_like(times, curve)


def gauss_rule(edges: Array) -> tuple[Array, Array]:
    """Return nodes and weights of the four-point Gauss rule on each panel."""
    halves = np.diff(edges)[:, None] / 2
    return (edges[:-1, None] + halves * (1 + _GAUSS[0])).ravel(), (halves * _GAUSS[1]).ravel()


def averaging_rule(
    curve: float | VarianceCurve, start: float, length: float, panels: int, jumps: Sequence[float] = ()
) -> tuple[Array, Array]:
    """Return lags u and weights w such that Σ w f(u) is the average of ξ₀(start + u) f(u) over the period.

    Panels shrink toward the start, where a forward variance moves most. They break where the curve does, and at
    `jumps`, the maturities where f does.
    """
    breaks = np.array([*(curve.times if isinstance(curve, VarianceCurve) else ()), *jumps]) - start
    edges = np.union1d([0, *length * 3.0 ** -np.arange(panels)], breaks[(breaks > 0) & (breaks < length)])
    lags, weights = gauss_rule(edges)
    return lags, weights / length * variance_at(curve, start + lags)


def lognormal_law(
    weights: Array, loadings: Array, mixture: Sequence[tuple[float | Array, float | Array]], factors: int
) -> Law:
    """Return the law of Σ weight · Σ share · exp(vol · Y − vol² Var(Y) / 2), over the (share, vol) pairs of `mixture`.

    Each share and vol is one number, or one for each weight. Y = loadings @ (independent normals) is reduced to its
    leading principal components.
    """
    emphasis = np.sqrt(weights + 1e-6 * weights.mean() + 1e-30)
    directions = np.linalg.svd(emphasis[:, None] * loadings, full_matrices=False)[2][:factors]
    reduced = loadings @ directions.T
    signs = np.where(reduced[0] < 0, -1, 1)  # Fixed signs keep a bumped model on the same paths.
    reduced *= signs
    spread = np.square(reduced).sum(axis=1, keepdims=True)
    terms = [(share * weights, np.reshape(vol, (-1, 1))) for share, vol in mixture]
    terms_by_node = [(size, vol * reduced, vol**2 / 2 * spread) for size, vol in terms]

    def variance(step: Step) -> Array:
        dtype, total = step.shocks.dtype, np.zeros(step.shocks.shape[1])
        for (size, slope, drift), first in itertools.product(terms_by_node, range(0, len(weights), _NODES_AT_ONCE)):
            nodes = slice(first, first + _NODES_AT_ONCE)
            exponent = slope[nodes].astype(dtype) @ step.shocks
            exponent -= drift[nodes].astype(dtype)
            total += size[nodes].astype(dtype) @ np.exp(exponent, out=exponent)
        return total

    # Weighting a normal z by exp(b z − b² / 2) moves its mean to b.
    tail = max(float(np.abs(slope[:, 0]).max()) for _, slope, _ in terms_by_node)
    return Law(len(directions), variance, mean=float(weights.sum()), tail=tail, rotation=signs[:, None] * directions)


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
    """One period gives way to the next at these times."""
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
        """Return the row that holds at each maturity."""
        return np.asarray(np.searchsorted(self.times, maturities))

    def at(self, maturities: Array) -> list[tuple[Array, Array]]:
        """Return each term's weight and volatility at each maturity."""
        rows = self.periods(maturities)
        return list(zip(self.weights[rows].T, self.vols[rows].T, strict=True))

    def growth(self, period: int, x: Array, variance: float) -> Array:
        """Return ξ_t(u) / ξ_0(u) for a maturity in this period, from its driver x and the variance of x."""
        terms = zip(self.weights[period].tolist(), self.vols[period].tolist(), strict=True)
        return np.sum([weight * np.exp(vol * x - vol**2 * variance / 2) for weight, vol in terms], axis=0)
