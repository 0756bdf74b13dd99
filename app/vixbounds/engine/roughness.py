"""What a grid steps over. Comparing grids cannot show it, since they all step over it alike."""

import math
from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from vixbounds.engine.dynamics import Array, Dynamics, State, Step
from vixbounds.engine.paths import initial_state

_FOURTH_DIFFERENCE = (1, -4, 6, -4, 1)
_SCANS_A_YEAR = 730  # twice a day, so that no event day is missed
_MOST_SCANS = 2000


class Wiggles(NamedTuple):
    """Changes of the variance with the state that are narrower than a step's move, summed along each path.

    A path lingers where the variance is low, so it feels their harmonic mean, while a long step feels their
    plain mean. The two differ by the relative variance of the wiggles.
    """

    unresolved: Array | float = 0.0
    variance: Array | float = 0.0

    def after(self, dynamics: Dynamics, steps: Sequence[Step], start: State, end: State) -> "Wiggles":
        """Adds the straight line between two states. A fourth difference along it hardly sees a smooth curve."""
        length = sum(step.length for step in steps)
        moves = [(a, b - a) for a, b in zip(start, end, strict=True)]
        line = [start, *(tuple(a + part * move for a, move in moves) for part in (0.25, 0.5, 0.75)), end]
        variances = [dynamics.variance(steps[0].time + length / 2, state) for state in line]
        mean = sum(variances) / len(line) + 1e-20
        difference = sum(weight * variance for weight, variance in zip(_FOURTH_DIFFERENCE, variances, strict=True))
        scatter = difference / mean * difference / sum(weight**2 for weight in _FOURTH_DIFFERENCE)
        return Wiggles(self.unresolved + length * scatter, self.variance + length * mean)

    @property
    def share(self) -> Array | float:
        """Of each path's variance, how much may be wrong."""
        return self.unresolved / (self.variance + 1e-30)


class TimeScan(NamedTuple):
    """The variance of today's state at closely spaced times, which shows a brief event that steps would miss."""

    times: Array
    variances: Array

    @classmethod
    def of(cls, dynamics: Dynamics, horizon: float) -> Self:
        times = np.linspace(0, horizon, min(math.ceil(horizon * _SCANS_A_YEAR), _MOST_SCANS) + 1)
        state = initial_state(dynamics, 1)
        return cls(times, np.array([dynamics.variance(time, state)[0] for time in times.tolist()], float))

    def missed(self, grid: Sequence[float], at_midpoints: bool) -> float:
        """The relative error of the variance's integral, if it is read at the grid's midpoints or at its times."""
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
        variances: Array = np.interp(times, self.times, self.variances)
        return variances
