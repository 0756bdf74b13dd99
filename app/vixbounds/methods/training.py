"""A regression's coefficients come from the cache, or else from fresh paths."""

import functools
import hashlib
import itertools
import operator
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from vixbounds.arrays import Array
from vixbounds.engine.batches import Procedure, Simulation, in_chunks, one_batch, walk_work
from vixbounds.engine.dynamics import State
from vixbounds.engine.paths import TimeGrid, advanced, equal_times, initial_state, unweighted
from vixbounds.engine.randomness import Key, Purpose, stream
from vixbounds.engine.regression import HEDGE_COST, FittedRegression, Observed, Regression, least_squares
from vixbounds.engine.resources import Resources
from vixbounds.engine.steps import RandomSteps, Steps, jump_rates
from vixbounds.methods.task import CacheUse, Task
from vixbounds.version import __version__

FITTING_COST = 1.5 * HEDGE_COST
"""The work of a step that records every regressor, relative to a plain one."""
_ABREAST = 4  # This many long simulations run at once, and each carries up to 20 MB of regressors.
_KEY_VERSION = f"{__version__}-3"  # Raise the suffix when a scheme, a feature or a random stream changes.


@dataclass(frozen=True)
class Training:
    """Everything that the coefficients for one expiry depend on."""

    regression: Regression
    grid: TimeGrid
    window_steps: int
    paths: int
    batch_paths: int
    seed: int
    antithetic: bool = False
    widening: float = 1.0
    """Above 1 it teaches the fit the tails: shocks before expiry grow by up to this, and rare jumps are common."""

    def key(self, fingerprint: str) -> str:
        regression = self.regression
        scheme = type(regression.dynamics).__name__
        parts = [fingerprint, scheme, regression.basis, regression.expiry, regression.window, self.grid]
        parts += [self.window_steps, self.paths, self.batch_paths, self.seed, self.antithetic, self.widening]
        return f"vixbounds:fit:{_KEY_VERSION}:{hashlib.sha256(repr(parts).encode()).hexdigest()}"

    def simulations(self) -> list[Simulation[Array]]:
        steps, cost = self.grid.stops[-1] + FITTING_COST * self.window_steps, self.regression.dynamics.traits.cost
        return [
            Simulation(functools.partial(self._normal_equations, number, paths), walk_work(paths, steps, cost))
            for number, paths in enumerate(batch_sizes(self.paths, self.batch_paths))
        ]

    def solver(self, parts: Iterable[Array]) -> Callable[[], Array]:
        """Return a last batch, which turns the results of the others into coefficients."""
        gram = functools.reduce(operator.iadd, parts)
        return functools.partial(least_squares, gram, self.regression.basis.shrinkage)

    def _normal_equations(self, number: int, paths: int) -> Procedure[Array]:
        regression, dynamics, cost = self.regression, self.regression.dynamics, self.regression.dynamics.traits.cost
        # Before expiry the weights are dropped: any spread of states teaches the same function.
        steps = self._steps(self.grid.times, paths, (number, 0), self.widening)
        walk, today = functools.partial(advanced, dynamics), initial_state(dynamics, paths)
        state = yield from in_chunks(walk, today, steps, range(self.grid.stops[-1]), cost)
        if self.widening != 1:
            state = _spread(state, today, (self.seed, Purpose.FIT, number, 2))
        steps = self._steps(equal_times(regression.expiry, regression.window, self.window_steps), paths, (number, 1))
        window = range(self.window_steps)
        observed = yield from in_chunks(regression.observe, Observed(state), steps, window, FITTING_COST * cost)
        return (yield from one_batch(self._gram, state, observed, steps))

    def _gram(self, opening: State, observed: Observed, window: Steps) -> Array:
        return self.regression.normal_equations(opening, observed, window.weights(self.window_steps))

    def _steps(self, times: Sequence[float], paths: int, place: Key, widening: float = 1.0) -> Steps:
        traits = self.regression.dynamics.traits
        rates = (
            unweighted(traits.jump_rate) if self.widening == 1 else jump_rates(traits.jump_rate, times[-1] - times[0])
        )
        key = (self.seed, Purpose.FIT, *place)
        return RandomSteps(traits.factors, rates, times, paths, key, self.antithetic, widening)


def _spread(state: State, today: State, key: Key) -> State:
    """Scatter back toward today any variable that no shock reaches.

    The fit would otherwise not learn its effect, and the time step's effect on it would be misread.
    """
    shares = np.random.Generator(stream(key)).uniform(0, 0.2, np.shape(today)).astype(today[0].dtype)
    return tuple(
        x + share * (x0 - x) if np.ptp(x) == 0 else x for x, x0, share in zip(state, today, shares, strict=True)
    )


def batch_sizes(total: int, largest: int) -> list[int]:
    return [min(largest, total - done) for done in range(0, total, largest)]


def fit_regressions(
    trainings: Sequence[Training], task: Task, resources: Resources
) -> tuple[list[FittedRegression], list[bool]]:
    """Return the fits, and for each whether the cache had it."""
    keys = [training.key(task.fingerprint) for training in trainings] if task.fingerprint else []
    with resources.cache.claim(keys, resources.executor.check):
        found = [resources.cache.get(key) for key in keys] or [None] * len(trainings)
        known = {i: old for i, old in enumerate(found) if old is not None}
        hits = [i in known for i in range(len(trainings))]
        missing = {i: training.simulations() for i, training in enumerate(trainings) if i not in known}
        parts = resources.simulate(itertools.chain.from_iterable(missing.values()), _ABREAST)
        solutions = resources.map(trainings[i].solver(itertools.islice(parts, len(own))) for i, own in missing.items())
        for i, coefficients in zip(missing, solutions, strict=True):
            known[i] = coefficients
            if keys:
                resources.cache.put(keys[i], coefficients)
    return [FittedRegression(training.regression, known[i]) for i, training in enumerate(trainings)], hits


def cache_use(hits: Sequence[bool]) -> CacheUse:
    if not hits:
        return "unused"
    return "hit" if all(hits) else "partial" if any(hits) else "miss"
