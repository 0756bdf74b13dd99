"""A time step on a mesh follows the alternating-direction scheme of Hundsdorfer and Verwer. It has order two.

The generator is A = A_x + Σ A_i + the cross terms. A step solves implicitly along x and along each factor in turn,
and treats the cross terms explicitly. Values move backward by A, and masses move forward by its transpose. With Δ for
the step's length, w for the implicit weight and M = Π (1 − w Δ A_i)⁻¹ over x and the factors, a step of u is

    predicted = M Δ A u,   corrected = M (Δ A u − predicted + Δ A predicted / 2),   u + predicted + corrected.

See in 't Hout and Welfert, *Unconditional stability of second-order ADI schemes applied to multi-dimensional diffusion
equations with mixed derivative terms* (2009). Several functions or laws may step at once, along a first dimension more.
"""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from vixbounds.arrays import Array
from vixbounds.grids.diffusion import Diffusion
from vixbounds.grids.mesh import Axis, IndexAxis, Mesh, along

# The weight of the implicit part depends on the number of factors. With none, it is the one that damps best. Otherwise
# it is just above the least that is stable with cross terms (in 't Hout and Welfert), since the error grows with it.
_IMPLICIT_WEIGHTS = (1 - math.sqrt(0.5), 0.35, 0.41)
_STIFF_WEIGHT = 0.5 + math.sqrt(3) / 6
_LEAST_LEVERAGE = 1e-6


class NodalLeverage(NamedTuple):
    """The index stays at each level in proportion to 1 / σ². These are means over the time it spends near a node."""

    squared: Array
    """The mean of L², which makes it the harmonic mean over the levels."""
    correlation_scale: Array | float = 1.0
    """The mean of L, over the root of `squared`. It is under 1 where L is rough."""


def nodal_leverage(diffusion: Diffusion, index: IndexAxis, start: float, end: float) -> NodalLeverage:
    """Average the leverage around each node, between the surface's own spots, so that no spike or dip is missed.

    The floor limits how long a dip holds the index. It is taken at the central variance.
    """
    time, row = (start + end) / 2, diffusion.leverage(start, end)
    subcells = index.subcells(row.kinks - diffusion.drift * time)
    leverage = np.sqrt(row.squared(subcells.edges + diffusion.drift * time), dtype=np.float64)
    floor = max(math.sqrt(diffusion.floor / diffusion.central_variance(time)), _LEAST_LEVERAGE)

    # Along a line from a to b, 1 / L² has mean 1 / ab, and 1 / L very nearly 6 / (a + b + 4 √ab).
    lifted = np.maximum(leverage, floor)
    a, b = lifted[:-1], lifted[1:]
    inverse_powers = np.array([1 / (a * b), 6 / (a + b + 4 * np.sqrt(a * b))])
    share_of_floor: Array | float = 1.0
    if leverage.min() < floor:
        low, high = np.minimum(leverage[1:], leverage[:-1]), np.maximum(leverage[1:], leverage[:-1])
        floored = ((floor - low) / (high - low + 1e-30)).clip(0, 1)
        inverse_powers += floored * (np.array([[floor**-2], [1 / floor]]) - inverse_powers)
        # A node that lies under the floor keeps its own leverage, which a higher variance lifts clear of it.
        share_of_floor = np.minimum(subcells.means(low * high) / floor**2, 1)
    inverse_square, inverse = subcells.means(inverse_powers)
    return NodalLeverage(share_of_floor / inverse_square, inverse / np.sqrt(inverse_square))


class _FactorMatrices(NamedTuple):
    generator: Array
    """A_i = drift · ∂/∂y + volatility² · ∂²/∂y² / 2."""
    implicit_inverse: Array
    """The inverse of 1 − weight · length · A_i."""
    gradient: Array
    """The cross terms are made of this, which is volatility · ∂/∂y."""


@functools.lru_cache(maxsize=96)
def _factor_matrices(axis: Axis, drift: bytes, volatility: bytes, implicit_length: float) -> _FactorMatrices:
    """Build a factor's matrices from its coefficients at the nodes. The equal steps of a period share them."""
    (first, second), spread = axis.differences, np.frombuffer(volatility)[:, None].copy()
    spread[[0, -1]] = 0  # A cross term at an end, with no second difference to outweigh it, would be unstable.
    generator = np.frombuffer(drift)[:, None] * first + spread**2 / 2 * second
    return _FactorMatrices(generator, np.linalg.inv(np.eye(len(axis)) - implicit_length * generator), spread * first)


class Terms(NamedTuple):
    """The parts of A u in a diffusion with one factor: A u = in_index + in_factor + rho · cross."""

    in_index: Array
    in_factor: Array
    cross: Array


class Transition:
    """One time step, over which the generator of a diffusion is frozen."""

    def __init__(
        self,
        diffusion: Diffusion,
        mesh: Mesh,
        start: float,
        end: float,
        leverage: NodalLeverage | None = None,
        precision: DTypeLike = np.float64,
    ) -> None:
        """`leverage` stands in for the diffusion's own. Single `precision` is enough for derivatives."""
        from scipy.linalg.lapack import dpttrf, dpttrs, spttrs

        time, index = (start + end) / 2, mesh.index
        self.length, self.leverage = end - start, leverage or nodal_leverage(diffusion, index, start, end)
        variance = np.maximum(diffusion.nodal_variance(time, mesh, self.leverage.squared), 1e-14)
        implicit_length = self.length * (_STIFF_WEIGHT if diffusion.is_stiff else _IMPLICIT_WEIGHTS[len(mesh.factors)])
        cast = functools.partial(np.asarray, dtype=precision)

        # A_x is the diffusivity times a second difference in S. All the lines in x make one long tridiagonal system,
        # which is symmetric once it is multiplied by the resistance, one over the diffusivity.
        resistance, coupling = index.weights / variance, implicit_length * index.inverse_spacings
        diagonal = resistance + coupling
        diagonal[..., 1:] += coupling[:-1]
        beside = np.subtract(0, coupling, out=np.empty_like(diagonal)).ravel()[:-1]
        factorised = map(cast, dpttrf(diagonal.ravel(), beside, overwrite_d=True, overwrite_e=True)[:2])
        self._tridiagonal = functools.partial(dpttrs if precision == np.float64 else spttrs, *factorised)
        self.variance, self._resistance, self._diffusivity = cast(variance), cast(resistance), cast(1 / resistance)
        self._inverse_spacings = cast(index.inverse_spacings)

        self._factors = []
        for factor, axis in zip(diffusion.factors, mesh.factors, strict=True):
            coefficients = (each(time, axis.nodes).tobytes() for each in (factor.drift, factor.volatility))
            matrices = _factor_matrices(axis, *coefficients, float(f"{implicit_length:.11e}"))
            self._factors.append(_FactorMatrices(*map(cast, matrices)))
        self.correlations = [factor.correlation for factor in diffusion.factors]
        self._factor_correlation = diffusion.factor_correlation
        # σ · ∂/∂x is this times the difference between a node's two neighbours.
        self._index_gradient = cast(np.sqrt(variance) * (self.leverage.correlation_scale * index.half_inverse_widths))
        self._cross_weights = [correlation * self._index_gradient for correlation in self.correlations]

    def backward(self, values: Array, income: Array | None = None) -> Array:
        """Return E[values at the end + ∫ income dt], given the point at the start."""
        change = self._generate_values(values)
        if income is not None:
            change += income
        return self._step(values, change, self._generate_values, self._solve_values)

    def forward(self, masses: Array) -> Array:
        """Return the masses at the end. Their total and the mean of S are kept, and a few can be slightly negative."""
        return self._step(masses, self._generate_masses(masses), self._generate_masses, self._solve_masses)

    def adjoint(self, values: Array) -> tuple[Array, Terms]:
        """Apply the transpose of `forward` to values, so that Σ masses · values is the same at both ends of the step.

        It runs the stages in reverse, and ends by applying A to the values halfway through the step. The terms of
        that are returned too, since the derivatives of a price are made of them. There must be one factor.
        """
        corrector = self._solve_values(values)
        right = self._generate_values(corrector)
        right *= self.length / 2
        right += values
        right -= corrector
        halfway = self._solve_values(right)
        halfway += corrector
        terms = self.terms(halfway)
        before = self.correlations[0] * terms.cross
        before += terms.in_index
        before += terms.in_factor
        before *= self.length
        before += values
        return before, terms

    def terms(self, values: Array) -> Terms:
        [factor] = self._factors
        index, cross = self._second_difference(values), _central_difference(factor.gradient @ values)
        index *= self._diffusivity
        cross *= self._index_gradient
        return Terms(index, factor.generator @ values, cross)

    def _step(
        self, u: Array, change: Array, generate: Callable[[Array], Array], solve: Callable[[Array], Array]
    ) -> Array:
        """`change` is A u, and is overwritten."""
        change *= self.length
        predicted = solve(change)
        right = generate(predicted)
        right *= self.length / 2
        right += change
        right -= predicted
        after = solve(right)
        after += predicted
        after += u
        return after

    def _generate_values(self, values: Array) -> Array:
        """Return A u."""
        change = self._second_difference(values)
        change *= self._diffusivity
        for i, factor in enumerate(self._factors):
            dimension = i - self.variance.ndim
            change += along(factor.generator, values, dimension)
            gradient = along(factor.gradient, values, dimension)
            crossed = _central_difference(gradient)
            crossed *= self._cross_weights[i]
            change += crossed
            if i == 1:
                change += along(self._factor_correlation * self._factors[0].gradient, gradient, dimension - 1)
        return change

    def _generate_masses(self, masses: Array) -> Array:
        """Return Aᵀ m."""
        change = self._second_difference(self._diffusivity * masses)
        for i, factor in enumerate(self._factors):
            dimension, crossed = i - self.variance.ndim, _central_difference(self._cross_weights[i] * masses)
            if i == 1:
                crossed -= along(self._factor_correlation * self._factors[0].gradient.T, masses, dimension - 1)
            change += along(factor.generator.T, masses, dimension)
            change -= along(factor.gradient.T, crossed, dimension)
        return change

    def _solve_values(self, values: Array) -> Array:
        """Return M u. x comes first: the other order is unstable where σ² differs greatly between lines."""
        values = self._solve_lines(values * self._resistance)
        for dimension, factor in enumerate(self._factors, -self.variance.ndim):
            values = along(factor.implicit_inverse, values, dimension)
        return values

    def _solve_masses(self, masses: Array) -> Array:
        """Return Mᵀ m."""
        for dimension, factor in enumerate(self._factors, -self.variance.ndim):
            masses = along(factor.implicit_inverse.T, masses, dimension)
        solved = self._solve_lines(masses if self._factors else masses.copy())
        solved *= self._resistance
        return solved

    def _solve_lines(self, right: Array) -> Array:
        """Solve the tridiagonal system, and overwrite `right`."""
        return self._tridiagonal(right.reshape(-1, self.variance.size).T, overwrite_b=True)[0].T.reshape(right.shape)

    def _second_difference(self, values: Array) -> Array:
        """Take the lines in x end to end, which is quicker. The spacings put no slope between two of them."""
        flat, slopes = values.ravel(), np.empty(values.size + 1, values.dtype)
        slopes[0] = slopes[-1] = 0
        np.subtract(flat[1:], flat[:-1], out=slopes[1:-1])
        by_line = slopes[1:].reshape(values.shape)
        by_line *= self._inverse_spacings
        return (slopes[1:] - slopes[:-1]).reshape(values.shape)


def _central_difference(values: Array) -> Array:
    """Take the lines in x end to end here too. `_index_gradient` is 0 where one meets the next."""
    flat, difference = values.ravel(), np.empty(values.size, values.dtype)
    np.subtract(flat[2:], flat[:-2], out=difference[1:-1])
    difference[0], difference[-1] = flat[1], -flat[-2]
    return difference.reshape(values.shape)
