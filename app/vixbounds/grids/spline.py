"""The natural cubic spline through values on a mesh is twice differentiable everywhere.

It is SciPy's spline inside the mesh. Ours goes straight on beyond the ends, and gives all the derivatives at scattered
points in one pass, several times as fast.
"""

import functools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from vixbounds.arrays import Array
from vixbounds.grids.mesh import Mesh, Point

Derivatives = dict[tuple[int, ...], Array]
"""The keys are the dimensions differentiated along, in order: () is the value and (0, 1) a cross derivative."""


class BSplines:
    """An axis has two more cubic B-splines than nodes."""

    def __init__(self, nodes: Array) -> None:
        self._nodes = nodes

    def __reduce__(self) -> tuple[type["BSplines"], tuple[Array]]:
        return type(self), (self._nodes,)

    def coefficients(self, values: Array) -> Array:
        """Return the coefficients of the natural spline through values along the last dimension."""
        from scipy.linalg.lapack import dgttrs

        right = np.zeros((*values.shape[:-1], len(self._nodes) + 2))
        right[..., 0], right[..., 2:-2], right[..., -1] = values[..., 0], values[..., 1:-1], values[..., -1]
        solved = dgttrs(*self._collocation, right.reshape(-1, right.shape[-1]).T, overwrite_b=True)[0]
        return solved.T.reshape(right.shape)

    def at(self, points: Array) -> tuple[NDArray[np.intp], Array]:
        """Return the first of each point's four B-splines, and their values and two derivatives as (3, 4, points)."""
        nodes = self._nodes
        inside = points.clip(nodes[0], nodes[-1])
        cells = np.searchsorted(nodes[1:-1], inside, "right")
        t, (a, b, c, d) = inside - nodes[cells], self._cubics.take(cells, axis=2)
        cubic = d * t
        slope = b + t * (2 * c + 3 * cubic)
        value = a + t * (b + t * (c + cubic)) + (points - inside) * slope
        return cells, np.array([value, slope, (2 * c + 6 * cubic) * (points == inside)])

    @functools.cached_property
    def _cubics(self) -> Array:
        """Return the cubics about each cell's left node as (power, B-spline, cell), by Cox and de Boor's recursion."""
        cells = np.arange(len(self._nodes) - 1) + 3
        knots = self._nodes.take(np.arange(-3, len(self._nodes) + 3), mode="clip")
        pieces = np.zeros((4, 1, len(cells)))
        pieces[0] = 1
        for degree in (1, 2, 3):
            starts = cells + np.arange(1 - degree, 1)[:, None]
            shared = pieces / (knots[starts + degree] - knots[starts])
            rising = (knots[cells] - knots[starts]) * shared
            rising[1:] += shared[:-1]
            falling, pieces = pieces - rising, np.zeros((4, degree + 1, len(cells)))
            pieces[:, :-1] = falling
            pieces[:, 1:] += rising
        return pieces

    @functools.cached_property
    def _collocation(self) -> Sequence[Array]:
        """Factorise the tridiagonal system that sets the value at each node, and no curvature just inside each end."""
        from scipy.linalg.lapack import dgttrf

        _, (values, _, curvatures) = self.at(self._nodes)
        first, last = curvatures[:3, :1] / curvatures[1, 0], curvatures[1:, -1:] / curvatures[2, -1]
        identity = np.array([[0.0], [1.0], [0.0]])
        below, diagonal, above = np.hstack([identity, first, values[:3, 1:-1], last, identity])
        return dgttrf(below[1:], diagonal, above[:-1])[:-1]


@dataclass(frozen=True)
class Spline:
    """The coefficients may have a first dimension more than the mesh, which then counts several splines."""

    bases: tuple[BSplines, ...]
    coefficients: Array

    @classmethod
    def through(cls, mesh: Mesh, values: Array) -> Self:
        bases = tuple(BSplines(axis.nodes) for axis in mesh.axes)
        for basis in reversed(bases):
            values = np.moveaxis(basis.coefficients(values), -1, -len(bases))
        return cls(bases, np.ascontiguousarray(values))

    def on_mesh(self, mesh: Mesh) -> Array:
        """Return the values of one spline at the nodes of another mesh."""
        values = self.coefficients
        for basis, axis in zip(self.bases, mesh.axes, strict=True):
            cells, (weights, _, _) = basis.at(axis.nodes)
            values = np.einsum("kp,kp...->...p", weights, values[cells + np.arange(4)[:, None]])
        return values

    def at(self, point: Point) -> Array:
        """Return the values of one spline at scattered points."""
        weights, entries = self._locate(point)
        return _values(self.coefficients.take(entries), weights)

    def between(self, rows: NDArray[np.intp], shares: Array, point: Point) -> tuple[Derivatives, Array]:
        """Evaluate at points that each lie a share of the way from one of several splines to the next.

        Return the derivatives there up to the second, and how much the value changes from the one to the next.
        """
        (weights, entries), size = self._locate(point), self.coefficients[0].size
        entries += rows * size
        first = self.coefficients.take(entries)
        change = self.coefficients.take(entries + size) - first
        found: Derivatives = {(): first + shares * change}
        for dimension, by_order in enumerate(weights):
            found = {
                taken + (dimension,) * order: _contract(by_order[order], block)
                for taken, block in found.items()
                for order in range(3 - len(taken))
            }
        return found, _values(change, weights)

    def _locate(self, point: Point) -> tuple[Sequence[Array], Array]:
        """Return the weights along each axis, and the places of the 4 × 4 × … coefficients that each point needs."""
        cells, weights = zip(*(basis.at(y) for basis, y in zip(self.bases, point, strict=True)), strict=True)
        shape = self.coefficients.shape[-len(self.bases) :]
        corners = np.ravel_multi_index(tuple(np.indices([4] * len(shape))), shape)
        return weights, corners[..., None] + np.ravel_multi_index(cells, shape)


def _values(block: Array, weights: Sequence[Array]) -> Array:
    for by_order in weights:
        block = _contract(by_order[0], block)
    return block


def _contract(weights: Array, block: Array) -> Array:
    return np.einsum("kp,k...p->...p", weights, block)
