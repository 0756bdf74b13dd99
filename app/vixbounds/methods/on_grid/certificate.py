"""Paths through the window turn a grid's squared VIX into bounds.

Let u(t, point) be any smooth function that is 0 at the end of the window. By Itô's formula, the realised variance
less the gain of the hedge ∇u is

    Z = u at expiry + ∫ (∂u/∂t + A u + σ²) dt.

With u from a grid the integrand is nearly 0, so a few paths and plain steps are enough.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from vixbounds.arrays import Array
from vixbounds.engine.batches import Procedure, one_batch
from vixbounds.engine.bounds import Corrections, Groups, hedged_corrections
from vixbounds.engine.dynamics import VIX_SQUARED
from vixbounds.engine.paths import PRECISION, random_steps
from vixbounds.engine.randomness import Key, stream
from vixbounds.grids.grid import Distribution
from vixbounds.grids.mesh import Point
from vixbounds.grids.spline import Derivatives, Spline
from vixbounds.grids.transition import Transition
from vixbounds.grids.window import GridVariance, Window
from vixbounds.payoffs.sums import PayoffSet

GROUPS = 32
_GAUSS = (0.5 - 0.5 / math.sqrt(3), 0.5 + 0.5 / math.sqrt(3))  # The integrand is read this far through each step.
_POINTS_AT_ONCE = 4096  # More would leave the processor's cache.

_Steps = Sequence[tuple[float, float]]


class HedgedPaths(NamedTuple):
    """Each path's X and Z, in squared VIX points, and its weight, which serve any payoff."""

    fitted: Array
    hedged: Array
    weights: Array

    def corrections(self, payoff_set: PayoffSet, floor: float) -> Corrections:
        """Return corrections of shape (payoffs, `GROUPS`). `floor` is the model's least variance."""
        groups = Groups(np.arange(GROUPS).repeat(len(self.weights) // GROUPS), GROUPS)
        return hedged_corrections(payoff_set, self.fitted, self.hedged, VIX_SQUARED * floor, self.weights, groups)


@dataclass(frozen=True)
class Certificate:
    window: Window
    paths: int
    """A multiple of `GROUPS`."""
    key: Key

    @property
    def work(self) -> float:
        return self._step_cost * self.window.work

    @property
    def _step_cost(self) -> float:
        """Return the work of solving a step and reading it along the paths, relative to that of solving it."""
        grid = self.window.grid
        return 2.5 + len(_GAUSS) * self.paths * (4 + math.pow(4, len(grid.shape))) / grid.step_work

    def issue(self, law: Distribution) -> Procedure[tuple[GridVariance, HedgedPaths]]:
        """The paths go forward first, so that the backward solve can be read along them and need not be kept."""
        window = self.window
        start, weights = yield from one_batch(self._draw, law)
        walked, time, point = [], window.expiry, start
        for number, steps in enumerate(window.grid.chunks(window.steps, self._step_cost)):
            points = yield from one_batch(self._walk, point, [time, *_readings(steps)], number)
            walked.append((steps, points))
            time, point = _readings(steps)[-1], points[-1]

        integral, residuals = np.zeros(window.grid.shape), np.zeros(self.paths)
        while walked:
            integral, more = yield from one_batch(self._read_back, *walked.pop(), integral)
            residuals += more
        variance = GridVariance(window, integral)
        at_expiry = yield from one_batch(_integrals_at, variance, start)
        hedged = VIX_SQUARED * (at_expiry + residuals) / window.length
        return variance, HedgedPaths(window.squared_vix(at_expiry), hedged, weights)

    def _draw(self, law: Distribution) -> tuple[Array, Array]:
        """Draw points at expiry, with their weights. Each group is a stratified sample that favours high variance."""
        (_, mesh, masses), size = law, self.paths // GROUPS
        variance = self.window.grid.diffusion.variance(self.window.expiry, mesh.points) + 1e-6
        odds = (np.abs(masses) * (variance + np.sum(np.abs(masses) * variance))).ravel()
        edges = np.append(0.0, np.cumsum(odds))
        uniforms = np.random.Generator(stream(self.key)).random((len(mesh.axes), self.paths))
        strata = (np.arange(self.paths) % size + uniforms[-1]) * (edges[-1] / size)
        cells = np.searchsorted(edges[1:-1], strata, "right")
        uniforms[-1] = (strata - edges[cells]) / odds[cells]  # A point then moves smoothly with the parameters.
        point = [
            (axis.nodes[at] + (uniform - 0.5) * axis.widths[at]).clip(axis.nodes[0], axis.nodes[-1])
            for axis, uniform, at in zip(mesh.axes, uniforms, np.unravel_index(cells, mesh.shape), strict=True)
        ]
        return np.array(point), masses.ravel()[cells] / odds[cells] * (edges[-1] / size)

    def _walk(self, point: Array, times: Sequence[float], number: int) -> Array:
        """Return the points at each time after the first, of shape (times, dimensions, paths)."""
        diffusion, points = self.window.grid.diffusion, [point.astype(PRECISION)]
        for step in random_steps(diffusion.scheme.traits, times, self.paths, (*self.key, number)):
            points.append(np.array(diffusion.advance(list(points[-1]), step), PRECISION))
        return np.array(points[1:])

    def _read_back(self, steps: _Steps, points: Array, integral: Array) -> tuple[Array, Array]:
        """Solve back over these steps, and integrate ∂u/∂t + A u + σ² along each path, with u linear in a step."""
        diffusion, mesh = self.window.grid.diffusion, self.window.mesh
        points, times = points.astype(np.float64), _readings(steps)
        integrals, weights = [integral], np.empty((len(times), self.paths))
        for i, step in reversed(list(enumerate(steps))):
            transition, own = Transition(diffusion, mesh, *step), slice(len(_GAUSS) * i, len(_GAUSS) * (i + 1))
            integrals.append(transition.backward(integrals[-1], transition.variance))
            weights[own] = self._occupation(transition, step, _joined(points[own])).reshape(-1, self.paths)
        spline, lengths = Spline.through(mesh, np.array(integrals[::-1])), np.diff(steps).ravel()

        residuals, stride = np.zeros(self.paths), max(_POINTS_AT_ONCE // self.paths, 1)
        for first in range(0, len(times), stride):
            some = slice(first, first + stride)
            rows, places = np.divmod(np.arange(len(times))[some].repeat(self.paths), len(_GAUSS))
            u, change = spline.between(rows, np.take(_GAUSS, places), _joined(points[some]))
            integrand = change + lengths[rows] * self._generator(times[some], points[some], u)
            residuals += (weights[some] * integrand.reshape(-1, self.paths)).sum(axis=0) / len(_GAUSS)
        return integrals[-1], residuals

    def _occupation(self, transition: Transition, step: tuple[float, float], point: Point) -> Array:
        """Return the time the index spends at a level, relative to the others in its cell. It is 1 where L is smooth.

        That time goes as 1 / σ². A path's step crosses several cells, so it lands evenly in one, and cannot show this.
        """
        diffusion, (*factors, x), time = self.window.grid.diffusion, point, sum(step) / 2
        in_cell = 1 / np.interp(x, self.window.mesh.index.nodes, 1 / (transition.leverage.squared + 1e-12))
        own = diffusion.leverage(*step).squared(x + diffusion.drift * time)
        unlevered = diffusion.unlevered(time, factors)
        return (diffusion.clipped(unlevered * in_cell) + 1e-8) / (diffusion.clipped(unlevered * own) + 1e-8)

    def _generator(self, times: Sequence[float], points: Array, u: Derivatives) -> Array:
        """Return A u + σ², with the model's own coefficients and none of the grid's."""
        diffusion, readings = self.window.grid.diffusion, list(zip(times, points, strict=True))
        variance, x = np.concatenate([diffusion.variance(time, list(at)) for time, at in readings]), len(points[0]) - 1
        total, volatilities = variance * (1 + (u[x, x] - u[x,]) / 2), []
        for i, factor in enumerate(diffusion.factors):
            drift = np.concatenate([factor.drift(time, at[i]) for time, at in readings])
            volatilities.append(np.concatenate([factor.volatility(time, at[i]) for time, at in readings]))
            total += drift * u[i,] + volatilities[i] ** 2 / 2 * u[i, i]
            total += factor.correlation * volatilities[i] * np.sqrt(variance) * u[i, x]
        if len(volatilities) == 2:
            total += diffusion.factor_correlation * volatilities[0] * volatilities[1] * u[0, 1]
        return total


def _readings(steps: _Steps) -> list[float]:
    return [start + share * (end - start) for start, end in steps for share in _GAUSS]


def _joined(points: Array) -> Point:
    """Join the points of several times as one, time after time."""
    return list(points.swapaxes(0, 1).reshape(points.shape[1], -1))


def _integrals_at(variance: GridVariance, point: Array) -> Array:
    return variance.spline.at(list(point))
