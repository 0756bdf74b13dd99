"""The square-root process dV = (inflow − kappa V) dt + eta √V dW has known moments and an exact law.

That law is a non-central chi-square. Its quantiles are found accurately for one law, and quickly for a different law
on each path.
"""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import chndtr, log_ndtr, ndtri

from vixbounds.arrays import Array
from vixbounds.engine.interpolation import increasing_spline

_SMALL_BALL = 1e-3  # The power law near zero is allowed this relative error.

_REACH = 8  # Standard normals are tabulated up to this far from zero.
_COLUMNS = 256
_WEIGHT_BITS = 20  # The other three of a float32's 23 bits make eight rows an octave.
_ROWS_AN_OCTAVE = 2 ** (23 - _WEIGHT_BITS)


def decayed_time(rate: float, time: float) -> float:
    """Return ∫₀ᵗ e^(−rate·s) ds, also when the rate is tiny or zero."""
    return -math.expm1(-rate * time) / rate if abs(rate * time) > 1e-12 else time


class SquareRoot(NamedTuple):
    inflow: float
    kappa: float
    eta: float

    def moments(self, v: Array, time: float) -> tuple[Array, Array]:
        """Return the mean and the variance of V after `time`."""
        held = decayed_time(self.kappa, time)
        mean = v + (self.inflow * held - self.kappa * held * v)
        scale = self.eta**2 * held
        return mean, scale * math.exp(-self.kappa * time) * v + scale * self.inflow * held / 2

    def average(self, time: float) -> tuple[float, float]:
        """Return (a, b) such that the mean of V over the next `time` is a + b V."""
        x = self.kappa * time
        lag = (x + math.expm1(-x)) / x**2 if x > 1e-4 else 0.5 - x / 6
        return self.inflow * time * lag, 1 - x * lag

    @property
    def freedom(self) -> float:
        """V after any time is a scaled non-central chi-square with these degrees of freedom."""
        return 4 * self.inflow / max(self.eta**2, 1e-24)

    def exact_near_zero(self, v: Array, moved: Array, time: float, normals: Array) -> Array:
        """A tabulated step from `v` to `moved` rounds a tiny V, which a vast leverage would show. Its law there is

        P(V < 2 · scale · y) = e^(−centre / 2) y^a / Γ(a + 1), for a chi-square of 2a degrees of freedom.
        """
        a, scale = self.freedom / 2, self.eta**2 * decayed_time(self.kappa, time) / 4
        if not (0 < a < 1 and scale > 0):
            return moved
        small = np.flatnonzero(moved < 100 * _SMALL_BALL * scale)
        centre = v[small].astype(np.float64) * math.exp(-self.kappa * time) / scale
        log_y = (log_ndtr(normals[small]) + centre / 2 + math.lgamma(a + 1)) / a
        tiny = log_y + np.log1p(centre / a) < math.log(_SMALL_BALL)
        mended = moved.copy()
        mended[small[tiny]] = 2 * scale * np.exp(log_y[tiny])
        return mended

    def quantiles(self, start: float, time: float) -> Callable[[Array], Array]:
        """Return the increasing map from a standard normal to V after `time`."""
        held = decayed_time(self.kappa, time)
        scale, fresh, kept = self.eta**2 * held / 4, self.inflow * held, start * math.exp(-self.kappa * time)
        if scale <= 1e-20 * (fresh + kept) or fresh + kept <= 1e-12 * scale:
            return lambda normals: np.full(normals.shape, fresh + kept)
        curve = increasing_spline(*root_quantiles(fresh / scale, kept / scale, nodes=600))
        return lambda normals: scale * curve(normals.astype(np.float64).clip(*curve.knots[[0, -1]])) ** 2


def root_quantiles(freedom: float, centre: float, nodes: int) -> tuple[Array, Array]:
    """Return increasing standard normals, and the roots of the chi-square's quantiles at the same probabilities."""
    mean = freedom + centre
    if mean > 4 * nodes:  # The law is nearly normal, so the expansion of Cornish and Fisher serves.
        z, spread = np.linspace(-_REACH, _REACH, nodes), 2 * (freedom + 2 * centre)
        skew, kurtosis = 8 * (freedom + 3 * centre) / spread**1.5, 48 * (freedom + 4 * centre) / spread**2
        standard = z + skew * (z * z - 1) / 6 + z * (kurtosis * (z * z - 3) / 24 - skew**2 * (2 * z * z - 5) / 36)
        return z, np.sqrt(mean + math.sqrt(spread) * standard)
    # The root has a standard deviation of at most 1, and a power law near zero.
    middle = math.sqrt(mean)
    roots = np.linspace(max(middle - _REACH, 1.0), middle + _REACH, nodes)
    if middle < _REACH + 1:
        roots = np.concatenate([np.linspace(0.03, 1, nodes // 2, endpoint=False) ** 3, roots])
    z = np.maximum.accumulate(ndtri(chndtr(roots**2, max(freedom, 1e-12), centre)).clip(-30, 7.9))
    distinct = np.diff(z, append=np.inf) > 1e-10
    distinct[-1] = z[-1] < 7.9
    return z[distinct], roots[distinct]


class Shock(NamedTuple):
    """A shock moves V by deviation · xi from its mean. Given the past, xi has mean exactly zero."""

    deviation: Array
    xi: Array
    row: Array
    weight: Array
    spread: Array


class ChiSquareSteps:
    """A map from normals to scaled non-central chi-squares of one freedom, each set by its mean and variance.

    The square-root process steps exactly as V′ = c · χ²(freedom, λ), with freedom 4 kappa theta / eta² (Cox, Ingersoll
    and Ross, 1985). Inverting that law on each path would be slow, so a step is V′ = mean · (1 + q(normal, spread)),
    where q is a table of its centred quantiles. With n = freedom + λ, Var / mean² = (4 n − 2 freedom) / n², which the
    constructor solves for the n of each row.

    The shape depends only on `spread`, the standard deviation over the mean as a share of its greatest value.
    Quantiles are bilinear in the normal and the spread, whose float32 bits give the row and the weight at once.
    Every row has mean one under that same interpolation, so a step has its mean exactly and is never negative.
    """

    def __init__(self, freedom: float) -> None:
        freedom = min(freedom, 1e8)
        self._greatest = math.sqrt(2 / max(freedom, 2**-11))
        octaves = max(math.ceil(math.log2(self._greatest) + 7), 1)
        self._least = 2.0**-octaves
        self._first_row = (127 - octaves) * _ROWS_AN_OCTAVE
        rows = np.arange(octaves * _ROWS_AN_OCTAVE + 1, dtype=np.int32) + self._first_row
        spreads = (rows << _WEIGHT_BITS).view(np.float32).astype(np.float64)
        ratios = (self._greatest * spreads) ** 2
        means = (2 + np.sqrt(np.maximum(4 - 2 * ratios * freedom, 0))) / ratios
        z = np.linspace(-_REACH, _REACH, _COLUMNS + 1)
        values = np.array([np.interp(z, *root_quantiles(freedom, max(n - freedom, 0), 80)) for n in means]) ** 2

        # One Newton step on an exponent near 1 gives the rows the right variance, on average over their blends.
        moves, nudged = _centred(values), _centred(values**1.001)
        found, blends = _product(moves, moves), moves[:-1] + moves[1:]
        losses = np.log(_product(blends, blends) / (np.sqrt(found[:-1]) + np.sqrt(found[1:])) ** 2)
        wanted = np.log(ratios / found) - 2 / 3 * np.append(losses, losses[-1])
        exponents = 1 + 0.001 * wanted / np.log(_product(nudged, nudged) / found)
        moves = _centred(values ** exponents[:, None]) / self._greatest
        base, change = moves[:-1], np.diff(moves, axis=0)
        patches = np.stack([base[:, :-1], np.diff(base), change[:, :-1], np.diff(change)], axis=-1)
        self._patches = patches.reshape(-1, 4).astype(np.float32)
        squares = [_product(base, base), 2 * _product(base, change), _product(change, change)]
        self._squares = np.array(squares, np.float32)

    def draw(self, mean: Array, variance: Array, normals: Array) -> Shock:
        greatest = self._greatest * mean
        share = np.sqrt(variance) / (greatest + 1e-30)
        spread = share.astype(np.float32, copy=False).clip(self._least, 1 - 2**-24)
        bits = spread.view(np.int32)
        row = (bits >> _WEIGHT_BITS) - self._first_row
        weight = (bits & 2**_WEIGHT_BITS - 1).astype(np.float32) * 2.0**-_WEIGHT_BITS
        position = ((normals + _REACH) * (_COLUMNS / (2 * _REACH))).clip(0, _COLUMNS - 1e-4)
        column = np.floor(position)
        position -= column
        cell = row * _COLUMNS + column.astype(np.int32)
        corner, by_normal, by_weight, by_both = self._patches.take(cell, axis=0, mode="clip").T
        xi = (corner + position * by_normal + weight * (by_weight + position * by_both)) / spread
        return Shock(greatest * np.minimum(share, spread), xi, row, weight, spread)

    def mean_square(self, shock: Shock) -> Array:
        """Return E[xi²] given the past. Blending two rows leaves it within 0.1% of one."""
        constant, linear, quadratic = self._squares.take(shock.row, axis=1, mode="clip")
        return (constant + shock.weight * (linear + shock.weight * quadratic)) / shock.spread**2


@functools.lru_cache(maxsize=16)
def chi_square_steps(freedom: float) -> ChiSquareSteps:
    return ChiSquareSteps(freedom)


@functools.cache
def _hat_products() -> Array:
    """Return E[hᵢ(z) hⱼ(z)] for a standard normal, where hᵢ interpolates linearly from column i."""
    nodes, masses = np.polynomial.legendre.leggauss(4)
    right = (nodes + 1) / 2
    z = (np.arange(_COLUMNS)[:, None] + right) * (2 * _REACH / _COLUMNS) - _REACH
    density = masses * np.exp(-z * z / 2)
    density /= density.sum()
    between = np.diag(density @ (right * (1 - right)), 1)
    own = np.append(density @ (1 - right) ** 2, 0) + np.append(0, density @ right**2)
    return np.diag(own) + between + between.T


def _product(first: Array, second: Array) -> Array:
    """Return E[f(z) g(z)] for each pair of rows."""
    return (first @ _hat_products() * second).sum(axis=1)


def _centred(values: Array) -> Array:
    """Return each row over its mean, less one."""
    return values / (values @ _hat_products().sum(axis=1))[:, None] - 1
