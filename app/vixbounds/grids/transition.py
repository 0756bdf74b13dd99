"""A time step on a mesh follows the alternating-direction scheme of Hundsdorfer and Verwer. It has order two.

The generator is A = A_x + Σ A_i + the cross terms. A step solves implicitly along x and along each factor in turn,
and treats the cross terms explicitly. Values move backward by A, and masses move forward by its transpose.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from vixbounds.arrays import Array
from vixbounds.grids.diffusion import Diffusion, Factor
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

    @classmethod
    def of(cls, factor: Factor, axis: Axis, time: float, implicit_length: float) -> "_FactorMatrices":
        y, (first, second) = axis.nodes[:, None], axis.differences
        volatility = factor.volatility(time, y)
        volatility[[0, -1]] = 0  # A cross term at an end, with no second difference to outweigh it, would be unstable.
        generator = factor.drift(time, y) * first + volatility**2 / 2 * second
        return cls(generator, np.linalg.inv(np.eye(len(y)) - implicit_length * generator), volatility * first)


class Transition:
    """A transition freezes the generator of a diffusion over one step."""

    def __init__(
        self, diffusion: Diffusion, mesh: Mesh, start: float, end: float, leverage: NodalLeverage | None = None
    ) -> None:
        """`leverage`, if it is given, stands in for the diffusion's own."""
        from scipy.linalg.lapack import dpttrf

        time, index = (start + end) / 2, mesh.index
        self.length, self.leverage = end - start, leverage or nodal_leverage(diffusion, index, start, end)
        self.variance = np.maximum(diffusion.nodal_variance(time, mesh, self.leverage.squared), 1e-14)
        implicit_length = self.length * (_STIFF_WEIGHT if diffusion.is_stiff else _IMPLICIT_WEIGHTS[len(mesh.factors)])

        # A_x is the diffusivity times a second difference in S. All the lines in x make one long tridiagonal system,
        # which is symmetric once it is divided by the diffusivity.
        self._diffusivity, self._inverse_spacings = self.variance / index.weights, index.inverse_spacings
        coupling = implicit_length * index.inverse_spacings
        diagonal = index.weights / self.variance + (coupling + np.append(0.0, coupling[:-1]))
        beside = np.tile(-coupling, diagonal.size // len(index))[:-1]
        self._tridiagonal = dpttrf(diagonal.ravel(), beside, overwrite_d=True, overwrite_e=True)[:2]

        pairs = zip(diffusion.factors, mesh.factors, strict=True)
        self._factors = [_FactorMatrices.of(factor, axis, time, implicit_length) for factor, axis in pairs]
        self._index_correlations = [factor.correlation for factor in diffusion.factors]
        self._factor_correlation = diffusion.factor_correlation
        # σ · ∂/∂x is this times the difference between a node's two neighbours.
        per_width = np.divide(0.5, index.widths, out=np.zeros(len(index)), where=index.widths > 0)
        self._index_gradient = np.sqrt(self.variance) * (self.leverage.correlation_scale * per_width)

    def backward(self, values: Array, income: Array | float = 0.0) -> Array:
        """Return E[values at the end + ∫ income dt], given the point at the start."""
        return self._step(values, income, self._generate_values, self._solve_values)

    def forward(self, masses: Array) -> Array:
        """The total of the masses is kept, as is the mean of S. A few can be slightly negative."""
        return self._step(masses, 0.0, self._generate_masses, self._solve_masses)

    def _step(
        self, u: Array, income: Array | float, generate: Callable[[Array], Array], solve: Callable[[Array], Array]
    ) -> Array:
        explicit = self.length * (generate(u) + income)
        predicted = solve(explicit)
        corrected = solve(explicit - predicted + self.length / 2 * generate(predicted))
        return u + predicted + corrected

    def _generate_values(self, values: Array) -> Array:
        """Return A u."""
        change = self._diffusivity * self._second_difference(values)
        for i, factor in enumerate(self._factors):
            change += along(factor.generator, values, i)
            gradient = along(factor.gradient, values, i)
            change += self._index_correlations[i] * self._index_gradient * central_difference(gradient)
            if i == 1:
                change += along(self._factor_correlation * self._factors[0].gradient, gradient, 0)
        return change

    def _generate_masses(self, masses: Array) -> Array:
        """Return Aᵀ m. Several laws may come at once, along a first dimension more."""
        change, extra = self._second_difference(self._diffusivity * masses), masses.ndim - self.variance.ndim
        for i, factor in enumerate(self._factors):
            crossed = central_difference(self._index_gradient * masses)
            crossed *= -self._index_correlations[i]
            if i == 1:
                crossed += along(self._factor_correlation * self._factors[0].gradient.T, masses, extra)
            change += along(factor.generator.T, masses, i + extra)
            change += along(factor.gradient.T, crossed, i + extra)
        return change

    def _solve_values(self, values: Array) -> Array:
        """x comes first. The other order is unstable where σ² differs greatly between neighbouring lines."""
        values = self._solve_lines(values / self._diffusivity)
        for i, factor in enumerate(self._factors):
            values = along(factor.implicit_inverse, values, i)
        return values

    def _solve_masses(self, masses: Array) -> Array:
        for i, factor in enumerate(self._factors, masses.ndim - self.variance.ndim):
            masses = along(factor.implicit_inverse.T, masses, i)
        return self._solve_lines(masses) / self._diffusivity

    def _solve_lines(self, right: Array) -> Array:
        from scipy.linalg.lapack import dpttrs

        return dpttrs(*self._tridiagonal, right.reshape(-1, self.variance.size).T)[0].T.reshape(right.shape)

    def _second_difference(self, values: Array) -> Array:
        """The lines in x are taken end to end, which is quicker. The spacings put no slope between two of them."""
        flat, slopes = values.ravel(), np.zeros(values.size + 1)
        np.subtract(flat[1:], flat[:-1], out=slopes[1:-1])
        by_line = slopes[1:].reshape(values.shape)
        by_line *= self._inverse_spacings
        return (slopes[1:] - slopes[:-1]).reshape(values.shape)


def central_difference(values: Array) -> Array:
    """The lines in x are taken end to end here too. `_index_gradient` is 0 where one meets the next."""
    flat, difference = values.ravel(), np.empty(values.size)
    np.subtract(flat[2:], flat[:-2], out=difference[1:-1])
    difference[0], difference[-1] = flat[1], -flat[-2]
    return difference.reshape(values.shape)
