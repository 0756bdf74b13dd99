"""The estimate of a simulated price's time-step error.

Most of it shows when the same paths are walked on three time grids. What all three step over alike, in the state or
in time, is measured directly.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from vixbounds.arrays import Array
from vixbounds.engine.dynamics import Dynamics, State, Step
from vixbounds.engine.estimates import Estimates
from vixbounds.engine.paths import initial_state

SAFETY = 2.0
"""Errors are seldom as regular as a geometric series, so every estimate is enlarged by this."""
_SLOWEST = 1.25  # changes that shrink by less than this at each halving are not seen to converge
_EVIDENCE = 2.0  # standard errors at which a change is taken for real, and its rate counts as much as the declared
_LEAST_LEFT = 1 / 16  # extrapolation is never trusted to leave less than this share of the error

_FOURTH_DIFFERENCE = (1, -4, 6, -4, 1)
_SCANS_A_YEAR = 730  # twice a day, so that no event day is missed
_MOST_SCANS = 2000


class StepError(NamedTuple):
    """The time-step error of each payoff."""

    total: Array
    bias: Array
    """The part of the total that stands out of the noise, so that only shorter steps will remove it."""
    shrinking: bool
    """False if halving the step is not seen to shrink the changes. The total is then a guess."""
    order: float
    """Forecasts use this order: the scheme's own, or up to 2 if the changes are seen to shrink faster."""


def extrapolated(prices: Array, order: float) -> Array:
    """Apply Richardson's extrapolation to each neighbouring pair of grids, from the finest."""
    return prices[:-1] + (prices[:-1] - prices[1:]) / (2**order - 1)


def step_error(prices: Array, neighbours: NDArray[np.intp], order: float, extrapolate: bool = False) -> StepError:
    """Estimate the error from `prices` at steps h, 2h and 4h, of shape (3, rows, independent replicates).

    If each halving shrinks the change by a ratio r, the error left at h is the last change over r − 1. One
    change can vanish by accident, so the one before it is scaled to stand in for it, and a payoff answers for
    the worst of the rows in its column of `neighbours`.

    With `extrapolate` it is the error of the extrapolated price, whose last change is that between the two
    extrapolations. There is no change before that one, so a share of the plain price's stands in for it.
    """
    near, far = Estimates.of(prices[0] - prices[1]), Estimates.of(prices[1] - prices[2])
    seen = _seen_ratio(near, far, 2**order)
    ratio = min(max(seen, _SLOWEST), 2**order)
    if extrapolate:
        finer, coarser = extrapolated(prices, order)
        near, far = Estimates.of(finer - coarser), Estimates.of(_LEAST_LEFT * (prices[1] - prices[2]))

    def left(last: Array, earlier: Array) -> Array:
        worst: Array = np.maximum(last, earlier / ratio)[neighbours].max(axis=0)
        return worst / (ratio - 1)

    def beyond(standard_errors: float) -> Array:
        changes = (np.sqrt(np.maximum(d.value**2 - (standard_errors * d.stderr) ** 2, 0)) for d in (near, far))
        return SAFETY * left(*changes)

    total, bias = np.hypot(beyond(1), left(near.stderr, far.stderr)), beyond(_EVIDENCE)
    return StepError(total, bias, seen >= min(_SLOWEST, ratio), max(order, math.log2(min(max(seen, 1), 4))))


def _seen_ratio(near: Estimates, far: Estimates, declared: float) -> float:
    """The ratio is measured over all rows at once, and drawn toward the declared one where noise hides the changes."""
    prior = np.sum((_EVIDENCE * near.stderr) ** 2) + 1e-24
    return float(np.sqrt((np.sum(far.value**2) + declared**2 * prior) / (np.sum(near.value**2) + prior)))


class SubgridVariance(NamedTuple):
    """The sum, along each path, of the changes of the variance with the state that are narrower than a step's move.

    A path lingers where the variance is low, so it feels their harmonic mean, while a long step feels their
    plain mean. The two differ by the relative variance of those changes.
    """

    unresolved: Array | float = 0.0
    variance: Array | float = 0.0

    def after(self, dynamics: Dynamics, steps: Sequence[Step], start: State, end: State) -> "SubgridVariance":
        """Add the straight line between two states. A fourth difference along it hardly sees a smooth curve."""
        if dynamics.traits.extrapolate:  # such a model has declared that it has no narrow features
            return self
        length = sum(step.length for step in steps)
        moves = [(a, b - a) for a, b in zip(start, end, strict=True)]
        line = [start, *(tuple(a + part * move for a, move in moves) for part in (0.25, 0.5, 0.75)), end]
        variances = [dynamics.variance(steps[0].time + length / 2, state) for state in line]
        mean = sum(variances) / len(line) + 1e-20
        difference = sum(weight * variance for weight, variance in zip(_FOURTH_DIFFERENCE, variances, strict=True))
        scatter = difference / mean * difference / sum(weight**2 for weight in _FOURTH_DIFFERENCE)
        return SubgridVariance(self.unresolved + length * scatter, self.variance + length * mean)

    @property
    def share(self) -> Array | float:
        """Return the share of each path's variance that may be wrong."""
        return self.unresolved / (self.variance + 1e-30)


class TimeScan(NamedTuple):
    """Today's state has these variances at closely spaced times. They show a brief event that steps would miss."""

    times: Array
    variances: Array

    @classmethod
    def of(cls, dynamics: Dynamics, horizon: float) -> Self:
        times = np.linspace(0, horizon, min(math.ceil(horizon * _SCANS_A_YEAR), _MOST_SCANS) + 1)
        state = initial_state(dynamics, 1)
        return cls(times, np.array([dynamics.variance(time, state)[0] for time in times.tolist()], float))

    def missed(self, grid: Sequence[float], at_midpoints: bool) -> float:
        """Return the relative error of the variance's integral, if read at the grid's midpoints or at its times."""
        nodes = np.array(grid)
        every = np.union1d(nodes, self.times[(self.times > nodes[0]) & (self.times < nodes[-1])])
        whole, read = (float(np.diff(times) @ self._at((times[1:] + times[:-1]) / 2)) for times in (every, nodes))
        if not at_midpoints:
            ends = self._at(nodes)
            read = float(np.diff(nodes) @ (ends[1:] + ends[:-1])) / 2
        return (abs(read - whole) + self._at_jumps(nodes)) / (max(read, whole) + 1e-30)

    def _at_jumps(self, nodes: Array) -> float:
        """The scan blurs where in a step a jump falls, which errs by a quarter of the step on average.

        The third differences around a jump add up to four times its size, and vanish where the variance is smooth.
        """
        jumps, middles = np.abs(np.diff(self.variances, 3)) / 4, (self.times[1:-2] + self.times[2:-1]) / 2
        steps = np.pad(np.diff(nodes), 1)[np.searchsorted(nodes, middles)]
        return float(jumps @ steps) / 4

    def _at(self, times: Array) -> Array:
        return np.interp(times, self.times, self.variances)
