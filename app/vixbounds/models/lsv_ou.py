"""A local-stochastic model with one Gaussian factor, whose effect on the volatility is a free function."""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import AfterValidator, Field, model_validator
from scipy.special import ndtr

from vixbounds.arrays import Array
from vixbounds.engine.dynamics import Law, State, Step
from vixbounds.engine.interpolation import smooth_spline
from vixbounds.grids.diffusion import COINCIDENT, Diffusion, Leverage
from vixbounds.grids.mesh import Mesh, Point
from vixbounds.models.base import GaussianModel, GridModel
from vixbounds.models.heston_family import index_level
from vixbounds.processes.forward_variance import gauss_rule
from vixbounds.processes.gaussian import GaussianFactors, OrnsteinUhlenbeck
from vixbounds.processes.leverage import MAX_TIMES, Bilinear, LeverageSurface, PowerLaw, Rows, check_index, check_values
from vixbounds.processes.leveraged_variance import LeveragedVariance
from vixbounds.schema import Lenient, Schema, number
from vixbounds.schema.fields import Time, correlation, increasing

_NORMALS = np.linspace(-7.5, 7.5, 121)  # The exact law is tabulated at these standard deviations of Z.
_LEAST_GAP = 3e-5  # Levels that are closer would lose their segment's moments to rounding.
_LOADING = 3.0  # A fitted log g² rises by up to about this much for each unit of Z.


class FactorSurface(Schema):
    """g(t, Z) on a grid: bilinear inside it, flat outside."""

    times: Annotated[tuple[Time, ...], AfterValidator(increasing)] = Field(
        min_length=1, max_length=MAX_TIMES, description="Times of the rows, in years, increasing."
    )
    levels: Annotated[tuple[Annotated[float, Field(ge=-100, le=100), Lenient], ...], AfterValidator(increasing)] = (
        Field(min_length=1, max_length=500, description="Values of Z for the columns, increasing.")
    )
    values: tuple[tuple[Annotated[float, Lenient], ...], ...] = Field(
        max_length=500, description="One row for each time, with one volatility for each level, as a decimal."
    )

    @model_validator(mode="after")
    def _values_fit_the_grid(self) -> Self:
        check_values(self.values, len(self.times), len(self.levels), "level", "a volatility is a decimal")
        return self


class LsvOu(GaussianModel, GridModel):
    """One factor with leverage: σ = L(t, S) g(t, Z), clipped, where dZ = −kappa Z dt + √(2 kappa) dW from 0.

    Choose it to price inside the spreads of the VIX, of the SPX, or of both at once.
    """

    type: Literal["lsv_ou"] = Field("lsv_ou", description="The model.")
    kappa: float = number("Speed at which Z reverts, per year. Z settles to a standard normal.", gt=0, le=200)
    rho: float = correlation("Correlation of the index with Z. It moves the VIX only with leverage.", 0.0)
    factor: FactorSurface = Field(description="The volatility g by time and level of Z.")
    spot: float | None = index_level("Today's index level, in the units of `leverage.spots`.", None)
    leverage: LeverageSurface | None = Field(None, description="The leverage surface, for a driftless index.")
    vol_floor: float = number("Least volatility of the index, as a decimal: 0.01 is 1%.", 0.01, ge=0, le=2)
    vol_cap: float = number("Greatest volatility of the index, as a decimal: 10 is 1000%.", 10.0, ge=0.01, le=100)

    @model_validator(mode="after")
    def _index_is_coherent(self) -> Self:
        check_index(self.leverage, self.spot, self.vol_floor, self.vol_cap)
        return self

    @property
    def has_exact_law(self) -> bool:
        return self.leverage is None

    @property
    def has_one_factor(self) -> bool:
        return True

    @property
    def factors(self) -> GaussianFactors:
        """Z is a multiple of the first, and the second is idle."""
        return GaussianFactors((self.kappa, self.kappa), 0.0)

    def dynamics(self) -> LeveragedVariance:
        leverage: Leverage = Bilinear(self.leverage, self.spot) if self.leverage and self.spot else PowerLaw()
        variance = _FactorVariance(self.kappa, self.factor)
        pace = 3 * self.kappa + 1
        return LeveragedVariance(variance, (self.rho, 0.0), leverage, self.vol_floor**2, self.vol_cap**2, pace)

    def diffusion(self) -> Diffusion:
        scheme = self.dynamics()
        return _Diffusion(
            scheme=scheme,
            factors=(OrnsteinUhlenbeck(self.kappa, self.rho, _LOADING, noise=math.sqrt(2 * self.kappa)),),
            factor_variance=_FactorVariance(self.kappa, self.factor),
            leverage=scheme.leverage,
            pace=self.kappa,
            floor=scheme.floor,
            cap=scheme.cap,
            breaks=tuple(sorted({*self.factor.times, *(self.leverage.times if self.leverage else ())})),
        )

    def law(self, expiry: float, window: float) -> Law:
        return _exact_law(self, expiry, window)


@functools.lru_cache(maxsize=64)
def _exact_law(model: LsvOu, expiry: float, window: float) -> Law:
    """Given Z at expiry, a later Z is normal, and σ is linear in it between levels. So E σ² has a closed form."""
    rows, z = Rows(model.factor.times, model.factor.values), deviation(model.kappa, expiry) * _NORMALS
    average = np.zeros_like(z)
    for lag, weight in zip(*window_rule(model.kappa, expiry, window, model.factor.times), strict=True):
        levels, vols = _clipped(np.array(model.factor.levels), rows.at(expiry + lag), model.vol_floor, model.vol_cap)
        own, between = hat_moments(levels, math.exp(-model.kappa * lag) * z, deviation(model.kappa, lag))
        average += weight * (own @ vols**2 + between @ (vols[:-1] * vols[1:]))
    curve = smooth_spline(_NORMALS, np.log(np.maximum(average, 1e-14)))
    normals = np.linspace(_NORMALS[0], _NORMALS[-1], 3001)
    shares = np.exp(curve(normals) - normals**2 / 2) / np.exp(-(normals**2) / 2).sum()
    tail = float(normals[shares.argmax()])

    def variance(step: Step) -> Array:
        return np.exp(curve(step.shocks[0].astype(np.float64)))

    return Law(1, variance, mean=shares.sum(), tail=abs(tail), rotation=np.eye(1, 2))


def deviation(kappa: float, time: float) -> float:
    """Return the standard deviation that Z gains over this time."""
    return math.sqrt(-math.expm1(-2 * kappa * time))


def window_rule(kappa: float, expiry: float, window: float, breaks: Sequence[float]) -> tuple[Array, Array]:
    """Return lags and weights that average over a window. Panels are even in √lag, and end at each break."""
    lags = np.subtract(breaks, expiry)
    even = window * np.linspace(0, 1, 4 + int(kappa * window / 2)) ** 2
    edges = np.union1d(even, lags[(lags > COINCIDENT) & (lags < window - COINCIDENT)])
    roots, weights = gauss_rule(np.sqrt(edges[np.diff(edges, append=np.inf) > COINCIDENT]))
    return roots**2, 2 * roots * weights / window


def hat_moments(levels: Array, means: Array, spread: float) -> tuple[Array, Array]:
    """Return matrices such that E h(Y)² = `own @ h² + between @ (h[:-1] · h[1:])`, a row for each mean of a normal Y.

    h takes its values at the levels, is linear between them, and is flat outside.
    """
    d = (levels - means[:, None]) / spread
    below, density = ndtr(d), np.exp(-d * d / 2) / math.sqrt(2 * math.pi)
    # With t running from 0 to 1 across a segment, these are E 1, E t and E t² on it.
    low, width, mass, rise = d[:, :-1], np.diff(levels) / spread, np.diff(below), np.diff(density)
    first = -(rise + low * mass) / width
    second = ((1 + low * low) * mass + 2 * low * rise - np.diff(d * density)) / width**2
    own = np.hstack([below[:, :1], second])
    own[:, :-1] += mass - 2 * first + second
    own[:, -1] += ndtr(-d[:, -1])
    return own, 2 * (first - second)


def _clipped(levels: Array, vols: Array, floor: float, cap: float) -> tuple[Array, Array]:
    """Return the same line held between the floor and the cap, with a level wherever it crosses either."""
    knots = [levels]
    for limit in (floor, cap):
        left = np.flatnonzero((vols[:-1] - limit) * (vols[1:] - limit) < 0)
        knots.append(levels[left] + (limit - vols[left]) / np.diff(vols)[left] * np.diff(levels)[left])
    every = np.sort(np.concatenate(knots))
    gaps = _LEAST_GAP * np.arange(len(every))
    return np.maximum.accumulate(every - gaps) + gaps, np.interp(every, levels, vols).clip(floor, cap)


class _FactorVariance:
    """A scheme sees g(t, Z)² through this. Z is √(2 kappa) times the first of two factors, and the second is idle."""

    def __init__(self, kappa: float, surface: FactorSurface) -> None:
        self.kappa, self.scale = kappa, math.sqrt(2 * kappa)
        self.levels, self.rows = np.array(surface.levels), Rows(surface.times, surface.values)
        self.factors = GaussianFactors((kappa, kappa), 0.0)

    def squared(self, start: float, end: float, z: Array) -> Array:
        """Return g² at each z, averaged between two times."""
        return np.square(np.interp(z, self.levels, self.rows.root_mean_square(start, end)), dtype=z.dtype)

    def exposures(self, lags: Array) -> Array:
        return np.array([self.scale, 0.0]) * self.factors.decay(lags)

    def variance(self, time: float, state: State) -> Array:
        return self.squared(time, time, self.scale * state[0])

    def average(self, time: float, horizon: float, state: State) -> Array:
        """Z is taken a standard deviation to either side of where it is expected halfway."""
        mean = self.scale * math.exp(-self.kappa * horizon / 2) * state[0]
        spread = deviation(self.kappa, horizon / 2)
        return self.squared(time, time + horizon, np.array([mean - spread, mean + spread])).mean(axis=0)

    def realise(self, state: State, step: Step) -> tuple[State, Array]:
        after = self.factors.advance(state, step.length, step.shocks)
        ends = self.scale * np.array([state[0], after[0]])
        return after, self.squared(step.time, step.time + step.length, ends).mean(axis=0)


@dataclass(frozen=True, kw_only=True)
class _Diffusion(Diffusion):
    """The grid's factor is Z itself."""

    factor_variance: _FactorVariance

    def unlevered(self, time: float, factors: Sequence[Array]) -> Array:
        return self.factor_variance.squared(time, time, factors[0])

    def nodal_variance(self, time: float, mesh: Mesh, squared_leverage: Array) -> Array:
        """g bends at each of its levels. Nodes that only sampled it would converge irregularly."""
        [axis] = mesh.factors
        points, matrix = axis.smoothing(self.factor_variance.levels)
        squared = self.unlevered(time, [np.append(points, axis.nodes)])
        lowest = squared[len(points) :] / 2  # Beside a jump in g, the smoothing can overshoot.
        return self.clipped(np.maximum(matrix @ squared[: len(points)], lowest)[:, None] * squared_leverage)

    def advance(self, point: Point, step: Step) -> Point:
        (z, x), scale = point, self.factor_variance.scale
        x, first, _ = self.scheme.advance((x, z / scale, np.zeros_like(z)), step)
        return [scale * first, x]
