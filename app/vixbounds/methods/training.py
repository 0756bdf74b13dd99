"""Fits, from the cache or from fresh paths."""

import functools
import hashlib
import itertools
import operator
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from vixbounds.engine.dynamics import Array, Step
from vixbounds.engine.grids import Grid, equal_times
from vixbounds.engine.paths import walk
from vixbounds.engine.randomness import Purpose
from vixbounds.engine.regression import Fit, Regression, least_squares
from vixbounds.engine.weighting import WeightedSteps, jump_rates, weighted_random_steps
from vixbounds.methods.outcome import CacheUse
from vixbounds.methods.resources import Resources
from vixbounds.methods.task import Task
from vixbounds.version import __version__

_KEY_VERSION = f"{__version__}-1"  # raise the suffix when a scheme, a feature or a random stream changes


@dataclass(frozen=True)
class Training:
    """Everything that the coefficients for one expiry depend on."""

    regression: Regression
    grid: Grid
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

    def batches(self) -> list[Callable[[], Array]]:
        sizes = batch_sizes(self.paths, self.batch_paths)
        return [functools.partial(self._normal_equations, number, size) for number, size in enumerate(sizes)]

    def solver(self, parts: Iterable[Array]) -> Callable[[], Array]:
        """A last batch, which turns the results of the others into coefficients."""
        gram = functools.reduce(operator.iadd, parts)
        return functools.partial(least_squares, gram, self.regression.basis.shrinkage)

    def _normal_equations(self, number: int, paths: int) -> Array:
        regression, traits = self.regression, self.regression.dynamics.traits

        def steps(part: int, times: Sequence[float]) -> WeightedSteps:
            rates = jump_rates(traits.jump_rate, times[-1] - times[0]) if self.widening != 1 else None
            key = (self.seed, Purpose.FIT, number, part)
            return weighted_random_steps(traits, rates, times, np.ones(paths), key, self.antithetic)

        # Before expiry the weights are dropped: any spread of states teaches the same function.
        before: Iterator[Step] = steps(0, self.grid.times)
        if self.widening != 1:
            scale = np.linspace(1, self.widening, paths, dtype=np.float32)
            before = (step._replace(shocks=scale * step.shocks) for step in before)
        [state] = walk(regression.dynamics, paths, before, self.grid.stops)
        window = equal_times(regression.expiry, regression.window, self.window_steps)
        return regression.normal_equations(state, steps(1, window))


def batch_sizes(total: int, largest: int) -> list[int]:
    return [min(largest, total - done) for done in range(0, total, largest)]


def obtain_fits(trainings: Sequence[Training], task: Task, resources: Resources) -> tuple[list[Fit], list[bool]]:
    """The fits, and for each whether the cache had it."""
    keys = [training.key(task.fingerprint) for training in trainings] if task.fingerprint else []
    with resources.cache.claim(keys, resources.executor.check):
        found = [resources.cache.get(key) for key in keys] or [None] * len(trainings)
        known = {i: old for i, old in enumerate(found) if old is not None}
        hits = [i in known for i in range(len(trainings))]
        missing = {i: training.batches() for i, training in enumerate(trainings) if i not in known}
        parts = resources.map(itertools.chain.from_iterable(missing.values()))
        solutions = resources.map(trainings[i].solver(itertools.islice(parts, len(own))) for i, own in missing.items())
        for i, coefficients in zip(missing, solutions, strict=True):
            known[i] = coefficients
            if keys:
                resources.cache.put(keys[i], coefficients)
    return [Fit(training.regression, known[i]) for i, training in enumerate(trainings)], hits


def cache_use(hits: Sequence[bool]) -> CacheUse:
    if not hits:
        return "unused"
    return "hit" if all(hits) else "partial" if any(hits) else "miss"
