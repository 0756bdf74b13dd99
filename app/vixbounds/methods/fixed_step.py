"""`guo_loeper` and `nested` share one time step, and the same pseudo-random paths up to expiry."""

import functools
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from vixbounds.arrays import Array
from vixbounds.engine.batches import LONGEST_WORK, Procedure, in_chunks, walk_work
from vixbounds.engine.bounds import Groups
from vixbounds.engine.dynamics import Dynamics, State
from vixbounds.engine.estimates import Estimates, Moments
from vixbounds.engine.paths import TimeGrid, advanced, equal_grid, equal_times, step_count, unweighted
from vixbounds.engine.randomness import Key, Purpose
from vixbounds.engine.regression import HEDGE_COST
from vixbounds.engine.resources import Resources
from vixbounds.engine.steps import RandomSteps, Steps
from vixbounds.errors import InvalidRequestError
from vixbounds.methods.task import Maturity, Method, Outcome, Task, Valuation
from vixbounds.methods.training import batch_sizes
from vixbounds.schema import number
from vixbounds.schema.output import Caveat

_GROUPS = 128  # A batch's antithetic pairs form this many groups, and errors come from the scatter of their means.
_BATCH_PATHS = 4096, 32768  # Fewer would be mostly overhead, and more would leave the cache.

DISCRETISED = Caveat(
    code="time_step_bias",
    message="This method prices the model as discretised at time_step. The error of that step is outside the interval "
    "and can be larger than it; the adaptive method accounts for it.",
)


@dataclass(frozen=True)
class Discretisation:
    dynamics: Dynamics
    grid: TimeGrid
    window: float
    window_steps: int
    seed: int
    antithetic: bool

    @property
    def cost(self) -> float:
        return self.dynamics.traits.cost

    def hedged_work(self, paths: int) -> float:
        """Return the work of walking to every expiry, and hedging through every window."""
        return walk_work(paths, self.grid.stops[-1] + HEDGE_COST * self.window_steps * len(self.grid.stops), self.cost)

    def batch_sizes(self, paths: int) -> list[int]:
        """Batches are made small enough to run whole, where that is efficient."""
        sizes = range(_BATCH_PATHS[1], _BATCH_PATHS[0], -2048)
        size = next((size for size in sizes if self.hedged_work(size) <= LONGEST_WORK), _BATCH_PATHS[0])
        return batch_sizes(self.rounded(paths), size)

    def rounded(self, paths: int) -> int:
        return paths + paths % 2 if self.antithetic else paths

    def outer_steps(self, batch: int, paths: int) -> Steps:
        return self._steps(self.grid.times, paths, (self.seed, Purpose.PATHS, batch))

    def walk_to(self, expiry: int, state: State, steps: Steps) -> Procedure[State]:
        """Walk on from the expiry before."""
        span = range(self.grid.stops[expiry - 1] if expiry else 0, self.grid.stops[expiry])
        return in_chunks(functools.partial(advanced, self.dynamics), state, steps, span, self.cost)

    def window_after(self, expiry: int, paths: int, key: Key) -> Steps:
        times = equal_times(self.grid.times[self.grid.stops[expiry]], self.window, self.window_steps)
        return self._steps(times, paths, (self.seed, *key, expiry))

    def groups(self, paths: int) -> Groups:
        """A path and its mirror image share a group."""
        units = paths // 2 if self.antithetic else paths
        return Groups(np.arange(paths) % units % _GROUPS, min(units, _GROUPS))

    def valuation(
        self, moments: Moments, lower: Estimates, upper: Estimates, maturity: Maturity, stop: int
    ) -> Valuation:
        """Add the Jensen bounds, from the statistics `realised` and `realised_root`."""
        root = np.sqrt(moments.mean("realised"))
        plain = Valuation(lower, upper, moments.paths, stop, self.window_steps)
        return replace(
            plain.with_least_errors(maturity.payoffs, moments.mean("realised")[0], moments.paths),
            volatility_swap=moments.plain("realised_root"),
            root_variance_swap=moments.estimate(root, {"realised": root_slope(root)}),
        )

    def _steps(self, times: tuple[float, ...], paths: int, key: Key) -> Steps:
        traits = self.dynamics.traits
        return RandomSteps(traits.factors, unweighted(traits.jump_rate), times, paths, key, self.antithetic)


def root_slope(root: Array) -> Array:
    """Return the derivative of a square root, for the delta method. A mean of zero has no scatter to carry."""
    return np.divide(0.5, root, out=np.zeros_like(root), where=root > 0)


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

    def _discretised(self, task: Task, antithetic: bool) -> Discretisation:
        dynamics = task.model.euler()
        if dynamics is None:
            raise InvalidRequestError.at("method.type", "this model is not Markov, so it has no step: use adaptive")
        if task.stencils:
            raise InvalidRequestError.at("sensitivities", "this method gives no sensitivities: use adaptive")
        grid = equal_grid(task.expiries, self.time_step)
        window_steps = step_count(task.window, self.time_step)
        return Discretisation(dynamics, grid, task.window, window_steps, task.seed, antithetic)
