"""What `guo_loeper` and `nested` share: one time step, and the same pseudo-random paths up to expiry."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from vixbounds.engine.bounds import Groups
from vixbounds.engine.dynamics import Array, Dynamics, State, Step
from vixbounds.engine.estimates import Estimates, Moments
from vixbounds.engine.grids import Grid, equal_grid, equal_times, step_count
from vixbounds.engine.paths import random_steps, walk
from vixbounds.engine.randomness import Key, Purpose
from vixbounds.errors import InvalidRequestError
from vixbounds.methods.outcome import Notice, Outcome, Valuation
from vixbounds.methods.resources import Resources
from vixbounds.methods.task import Maturity, Method, Task
from vixbounds.methods.training import batch_sizes
from vixbounds.schema import number

_GROUPS = 128  # of antithetic pairs in a batch; errors come from the scatter of their means
_BATCH_STEPS = 2**23

DISCRETISED = Notice(
    "time_step_bias",
    "This method prices the model as discretised at time_step. The error of that step is outside the interval "
    "and can be larger than it; the adaptive method accounts for it.",
)


@dataclass(frozen=True)
class Simulation:
    dynamics: Dynamics
    grid: Grid
    window: float
    window_steps: int
    seed: int
    antithetic: bool

    def batch_sizes(self, paths: int) -> list[int]:
        steps = self.grid.stops[-1] + 5 * self.window_steps * len(self.grid.stops)
        return batch_sizes(self.rounded(paths), min(32768, max(_BATCH_STEPS // steps // 256, 1) * 256))

    def rounded(self, paths: int) -> int:
        return paths + paths % 2 if self.antithetic else paths

    def states(self, batch: int, paths: int) -> Iterator[State]:
        """At each expiry."""
        steps = self._steps(self.grid.times, paths, (self.seed, Purpose.PATHS, batch))
        return walk(self.dynamics, paths, steps, self.grid.stops)

    def window_after(self, expiry: int, paths: int, key: Key) -> Iterator[Step]:
        times = equal_times(self.grid.times[self.grid.stops[expiry]], self.window, self.window_steps)
        return self._steps(times, paths, (self.seed, *key, expiry))

    def groups(self, paths: int) -> Groups:
        """A path and its mirror image share a group."""
        units = paths // 2 if self.antithetic else paths
        return Groups(np.arange(paths) % units % _GROUPS, min(units, _GROUPS))

    def valuation(
        self, moments: Moments, lower: Estimates, upper: Estimates, maturity: Maturity, stop: int
    ) -> Valuation:
        """Adds the Jensen bounds, from the last two statistics: √R and R."""
        root = np.sqrt(moments.mean[-1])
        plain = Valuation(lower, upper, moments.paths, stop, self.window_steps)
        return replace(
            plain.with_least_errors(maturity.payoffs, moments.mean[-1, 0], moments.paths),
            volatility_swap=moments.plain(-2),
            root_variance_swap=moments.estimate(root, {-1: root_slope(root)}),
        )

    def _steps(self, times: tuple[float, ...], paths: int, key: Key) -> Iterator[Step]:
        return random_steps(self.dynamics.traits, times, paths, key, antithetic=self.antithetic)


def root_slope(root: Array) -> Array:
    """The derivative of a square root, for the delta method. A mean of zero has no scatter to carry."""
    slope: Array = np.divide(0.5, root, out=np.zeros_like(root), where=root > 0)
    return slope


def moments_of(groups: Groups, *totals: Array) -> Moments:
    return Moments.of(np.array(np.broadcast_arrays(*totals)), groups.totals())


def accumulate(
    batches: Iterable[list[Moments]], paths: int, outcome: Callable[[Sequence[Moments]], Outcome], resources: Resources
) -> Outcome:
    """Merge each expiry's moments in batch order, reporting the answer whenever the batches have doubled."""
    tallies: list[Moments] = []
    for done, batch in enumerate(batches, start=1):
        tallies = [old + new for old, new in zip(tallies, batch, strict=True)] if tallies else batch
        worth_showing = done.bit_count() == 1 and tallies[0].groups >= 16
        resources.report(tallies[0].paths / paths, outcome(tallies) if worth_showing else None)
    return outcome(tallies)


class FixedStepMethod(Method):
    time_step: float = number(
        "Longest time step, in years. Equal steps end exactly at each expiry.", 1 / 120, ge=1e-4, le=10
    )

    def _simulation(self, task: Task, antithetic: bool) -> Simulation:
        dynamics = task.model.euler()
        if dynamics is None:
            raise InvalidRequestError.at("method.type", "this model is not Markov, so it has no step: use adaptive")
        if task.stencils:
            raise InvalidRequestError.at("sensitivities", "this method gives no sensitivities: use adaptive")
        grid = equal_grid(task.expiries, self.time_step)
        window_steps = step_count(task.window, self.time_step)
        return Simulation(dynamics, grid, task.window, window_steps, task.seed, antithetic)
