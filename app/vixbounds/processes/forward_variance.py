"""Forward variance curves, and the VIX of any model that moves one lognormally."""

import itertools
from collections.abc import Mapping, Sequence
from typing import Annotated, Any, Self

import numpy as np
from pydantic import AfterValidator, Field, TypeAdapter, WrapValidator, model_validator

from vixbounds.engine.dynamics import Array, Law, Step
from vixbounds.processes.fields import Time, Variance, increasing
from vixbounds.schema import Schema, rejection

_GAUSS = np.polynomial.legendre.leggauss(4)
_NODES_AT_ONCE = 32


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
    """Nodes and weights of the four-point Gauss rule on each panel."""
    halves = np.diff(edges)[:, None] / 2
    return (edges[:-1, None] + halves * (1 + _GAUSS[0])).ravel(), (halves * _GAUSS[1]).ravel()


def averaging_rule(
    curve: float | VarianceCurve, start: float, length: float, panels: int, jumps: Sequence[float] = ()
) -> tuple[Array, Array]:
    """Lags u and weights w such that Σ w f(u) is the average of ξ₀(start + u) f(u) over the period.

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
    """The law of Σ weight · Σ share · exp(vol · Y − vol² Var(Y) / 2), over the (share, vol) pairs of `mixture`.

    Each share and vol is one number, or one for each weight. Y = loadings @ (independent normals) is reduced to its
    leading principal components.
    """
    emphasis = np.sqrt(weights + 1e-6 * weights.mean() + 1e-30)
    directions = np.linalg.svd(emphasis[:, None] * loadings, full_matrices=False)[2][:factors]
    reduced = loadings @ directions.T
    reduced *= np.where(reduced[0] < 0, -1, 1)  # fixed signs keep a bumped model on the same paths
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

    return Law(len(directions), variance)
