"""A mesh has nodes in the factors and in x = log S, and differences between them."""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from vixbounds.arrays import Array

_SUBCELLS = 2
_ABSORBING = 1e16  # An end's weight over its neighbour's. More could overflow in single precision.


Point = Sequence[Array]
"""A point has one array for each factor, then one for x. They broadcast against each other."""


def stretched(low: float, high: float, core: float, count: int) -> Array:
    """Return nodes core · sinh(u) for evenly spaced u. They are about even within ± core, and geometric beyond."""
    return core * np.sinh(np.linspace(math.asinh(low / core), math.asinh(high / core), count))


class Subcells:
    """Subcells cut an axis finer than its nodes, and at a function's kinks, to average it around each node."""

    def __init__(self, nodes: Array, kinks: Array) -> None:
        even = np.interp(np.arange(_SUBCELLS * (len(nodes) - 1) + 1) / _SUBCELLS, np.arange(len(nodes)), nodes)
        self.kinks = kinks
        self.edges = np.sort(np.append(even, kinks[(kinks > nodes[0]) & (kinks < nodes[-1])]), kind="stable")
        self.middles = (self.edges[1:] + self.edges[:-1]) / 2
        self._starts, widths = np.searchsorted(self.edges, nodes[:-1]), np.diff(nodes)
        cells = np.arange(len(widths)).repeat(np.diff(self._starts, append=len(self.middles)))
        share = (self.middles - nodes[cells]) / widths[cells]
        hat_areas = (np.append(widths, 0.0) + np.append(0.0, widths)) / 2
        self._to_left = np.diff(self.edges) * (1 - share) / hat_areas[cells]
        self._to_right = np.diff(self.edges) * share / hat_areas[cells + 1]

    def means(self, values: Array) -> Array:
        """Return the means under each node's hat function, of values at `middles` along the last dimension."""
        means = np.zeros((*values.shape[:-1], len(self._starts) + 1))
        means[..., :-1] = np.add.reduceat(values * self._to_left, self._starts, axis=-1)
        means[..., 1:] += np.add.reduceat(values * self._to_right, self._starts, axis=-1)
        return means


class Smoothing(NamedTuple):
    """A function's nodal values are `matrix` @ its values at `points`."""

    points: Array
    matrix: Array


class Axis:
    """An axis is one direction of a mesh."""

    def __init__(self, nodes: Array) -> None:
        self.nodes = nodes
        self._subcells: Subcells | None = None
        self._smoothing: tuple[Subcells, Smoothing] | None = None

    def __len__(self) -> int:
        return len(self.nodes)

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle the nodes alone. A worker keeps the axes that it has lately seen, with their tables."""
        return _known_axis, (type(self), self.nodes.tobytes())

    @functools.cached_property
    def differences(self) -> tuple[Array, Array]:
        """Return the matrices of the first and the second derivative: central, on five nodes where there is room.

        At either end the function is taken to be straight.
        """
        y, count = self.nodes, len(self)
        first, second = np.zeros((2, count, count))
        for half, rows in ((1, np.arange(1, count - 1)), (2, np.arange(3, count - 2))):
            columns = rows[:, None] + np.arange(-half, half + 1)
            unit = (y[rows + 1] - y[rows])[:, None]
            taylor = np.linalg.inv(((y[columns] - y[rows, None]) / unit)[..., None] ** np.arange(2 * half + 1))
            first[rows[:, None], columns] = taylor[:, 1] / unit
            second[rows[:, None], columns] = 2 * taylor[:, 2] / unit**2
        first[0, :2] = np.array([-1, 1]) / (y[1] - y[0])
        first[-1, -2:] = np.array([-1, 1]) / (y[-1] - y[-2])
        return first, second

    @functools.cached_property
    def widths(self) -> Array:
        """Return the width of the cell around each node. The two end nodes have none."""
        return np.concatenate([[0.0], (self.nodes[2:] - self.nodes[:-2]) / 2, [0.0]])

    @functools.cached_property
    def half_inverse_widths(self) -> Array:
        return np.divide(0.5, self.widths, out=np.zeros(len(self)), where=self.widths > 0)

    def subcells(self, kinks: Array) -> Subcells:
        """Cut the axis at these kinks. The last answer is kept, since kinks move only if the index drifts."""
        if (kept := self._subcells) is None or not np.array_equal(kept.kinks, kinks):
            kept = self._subcells = Subcells(self.nodes, kinks)
        return kept

    def smoothing(self, kinks: Array) -> Smoothing:
        """Return the rule for nodal values that has order four where a function is smooth, and misses no kink.

        It takes the mean under each node's hat function, less what slope and curvature add to such a mean.
        """
        subcells = self.subcells(kinks)
        if (kept := self._smoothing) is None or kept[0] is not subcells:
            (first, second), middles, widths = self.differences, subcells.middles, np.diff(subcells.edges)
            means = subcells.means(np.eye(len(middles))).T
            mean, square = means @ middles, means @ (middles**2 + widths**2 / 12)
            shift, variance = mean - self.nodes, square - mean**2
            bias = shift[:, None] * first + ((variance - shift**2) / 2)[:, None] * second
            points = np.append(middles - widths / math.sqrt(12), middles + widths / math.sqrt(12))  # Gauss's rule
            kept = self._smoothing = subcells, Smoothing(points, np.tile(means - bias @ means, 2) / 2)
        return kept[1]

    def interpolation(self, points: Array) -> Array:
        """Return the matrix from values at the nodes to values at these points, by the cubic through the nearest four.

        Its transpose moves masses from the points to the nodes, and keeps their first three moments.
        """
        points = points.clip(self.nodes[0], self.nodes[-1])
        columns = (np.searchsorted(self.nodes, points) - 2).clip(0, len(self) - 4) + np.arange(4)[:, None]
        near = self.nodes[columns]
        others = near[(np.arange(4) + np.arange(1, 4)[:, None]) % 4]
        matrix = np.zeros((len(points), len(self)))
        matrix[np.arange(len(points)), columns] = ((points - others) / (near - others)).prod(axis=0)
        return matrix


@functools.lru_cache(maxsize=48)
def _known_axis(kind: type[Axis], nodes: bytes) -> Axis:
    return kind(np.frombuffer(nodes))


class IndexAxis(Axis):
    """Along x, the generator (∂²/∂x² − ∂/∂x) / 2 is a second difference in S, divided by the node's weight.

    That is exact for S and for log S, and its matrix is symmetric. The ends absorb.
    """

    @functools.cached_property
    def inverse_spacings(self) -> Array:
        """Return 1 / ΔS from each node to the next, and 0 after the last."""
        return np.append(np.exp(-self.nodes[:-1]) / np.expm1(np.diff(self.nodes)), 0.0)

    @functools.cached_property
    def weights(self) -> Array:
        """Return 2 ∫ hat(S) dS / S² for each node. It is vast at the ends, so that nothing leaves them."""
        h = np.diff(self.nodes)
        share = h / np.expm1(h)
        inner = 2 * np.exp(-self.nodes[1:-1]) * (share[:-1] + h[:-1] - share[1:])
        return np.concatenate([[_ABSORBING * inner[0]], inner, [_ABSORBING * inner[-1]]])

    def option_payoffs(self, strikes: Array) -> Array:
        """Return what each node pays for a put under 1 or a call from 1 up, of shape (nodes, strikes).

        A price is second-order accurate only for a strike on a node, so other strikes are interpolated between those.
        """
        return _option_payoffs(self, np.asarray(strikes, float).tobytes())


@functools.lru_cache(maxsize=96)  # A search prices the same strikes on the same nodes at every step.
def _option_payoffs(index: IndexAxis, strike_bytes: bytes) -> Array:
    levels, strikes = np.exp(index.nodes), np.frombuffer(strike_bytes)
    weights, puts = Axis(levels).interpolation(strikes).T, np.maximum(levels - levels[:, None], 0)
    calls = strikes >= 1
    payoffs = np.empty(weights.shape)
    payoffs[:, calls], payoffs[:, ~calls] = puts.T @ weights[:, calls], puts @ weights[:, ~calls]
    payoffs.flags.writeable = False
    return payoffs


@dataclass(frozen=True)
class Mesh:
    """Arrays on it have a dimension for each factor, then one for x."""

    factors: tuple[Axis, ...]
    index: IndexAxis

    @property
    def axes(self) -> tuple[Axis, ...]:
        return *self.factors, self.index

    @functools.cached_property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.axes))

    @functools.cached_property
    def points(self) -> Point:
        return np.meshgrid(*(axis.nodes for axis in self.axes), indexing="ij", sparse=True)

    def values_from(self, source: "Mesh", values: Array) -> Array:
        """Interpolate values from another mesh to this one."""
        for dimension, (old, new) in enumerate(zip(source.axes, self.axes, strict=True), -len(self.axes)):
            values = along(old.interpolation(new.nodes).astype(values.dtype), values, dimension)
        return values

    def masses_from(self, source: "Mesh", masses: Array) -> Array:
        """Move masses from another mesh to this one, by the transpose of `values_from`."""
        for dimension, (old, new) in enumerate(zip(source.axes, self.axes, strict=True), -len(self.axes)):
            masses = along(new.interpolation(old.nodes).T.astype(masses.dtype), masses, dimension)
        return masses


def along(matrix: Array, values: Array, dimension: int) -> Array:
    """Apply the matrix to each line of values in one dimension, which is counted from the last, −1."""
    if dimension == -1:
        return values @ matrix.T
    if dimension == -2:
        return matrix @ values
    before, after = values.shape[:dimension], values.shape[dimension + 1 :]
    return (matrix @ values.reshape(*before, values.shape[dimension], -1)).reshape(*before, -1, *after)
