"""Nested Monte Carlo, the paper's benchmark: a simulation of the window from every path's state."""

import functools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Literal

import numpy as np
from pydantic import Field

from vixbounds.engine.bounds import payoff_of
from vixbounds.engine.dynamics import VIX_SQUARED, Array, State
from vixbounds.engine.estimates import Moments
from vixbounds.engine.randomness import Key, Purpose
from vixbounds.methods.fixed_step import DISCRETISED, FixedStepMethod, Simulation, accumulate, moments_of
from vixbounds.methods.outcome import Notice, Outcome
from vixbounds.methods.resources import Resources
from vixbounds.methods.task import Task
from vixbounds.payoffs.book import Book
from vixbounds.schema import number

_ARRAY = 16384  # inner paths simulated at once
_BATCH_STEPS = 2**22

_INNER_NOISE = Notice(
    "inner_bias",
    "Noise in the inner means biases a nested price by a term of order 1 / inner_paths, downward for the "
    "future. That bias is outside the interval.",
)


class Nested(FixedStepMethod):
    """An estimate without bounds, for checking the other methods."""

    type: Literal["nested"] = Field("nested", description="The method.")
    paths: int = number("Antithetic paths up to expiry: those of guo_loeper at the same seed.", 20_000, ge=3, le=10**12)
    inner_paths: int = number("Antithetic paths through the window, from each.", 1000, ge=1, le=100_000)

    def work(self, task: Task) -> float:
        simulation = self._simulation(task, antithetic=True)
        inner = self.inner_paths * simulation.window_steps * len(task.maturities)
        return self.paths * (simulation.grid.stops[-1] + inner)

    def run(self, task: Task, resources: Resources) -> Outcome:
        simulation = self._simulation(task, antithetic=True)

        def outcome(tallies: Sequence[Moments]) -> Outcome:
            valuations = [
                replace(simulation.valuation(tally, tally.plain(0), tally.plain(0), maturity, stop), bounded=False)
                for tally, maturity, stop in zip(tallies, task.maturities, simulation.grid.stops, strict=True)
            ]
            return Outcome(valuations, "unused", notices=[DISCRETISED, _INNER_NOISE])

        batches = self._inner_batches(task, simulation, resources)
        return accumulate(resources.map(batches), simulation.rounded(self.paths), outcome, resources)

    def _inner_batches(
        self, task: Task, simulation: Simulation, resources: Resources
    ) -> Iterator[Callable[[], list[Moments]]]:
        """Each takes a few antithetic pairs from a batch of outer paths."""
        books, inner = (
            [Book(maturity.payoffs) for maturity in task.maturities],
            simulation.rounded(self.inner_paths),
        )
        pairs = max(_BATCH_STEPS // (2 * inner * simulation.window_steps * len(books)), 1)
        outer = (
            functools.partial(_outer, simulation, *batch) for batch in enumerate(simulation.batch_sizes(self.paths))
        )
        for batch, states in enumerate(resources.map(outer)):
            for first in range(0, states.shape[-1], pairs):
                chosen = states[..., first : first + pairs].reshape(*states.shape[:2], -1)
                yield functools.partial(_inner, simulation, books, chosen, inner, (Purpose.INNER, batch, first))


def _outer(simulation: Simulation, batch: int, paths: int) -> Array:
    """Shape (expiries, state variables, 2, pairs)."""
    states = np.array(list(simulation.states(batch, paths)))
    return states.reshape(*states.shape[:2], 2, -1)


def _inner(simulation: Simulation, books: Sequence[Book], states: Array, inner: int, key: Key) -> list[Moments]:
    paths, width = states.shape[-1], max(_ARRAY // inner, 1)
    groups, tallies = simulation.groups(paths), []
    for expiry, (state, book) in enumerate(zip(states, books, strict=True)):
        root, mean = np.empty((2, paths))
        for first in range(0, paths, width):
            chosen = slice(first, first + width)
            copies = tuple(np.tile(variable[chosen], inner) for variable in state)
            realised = _realised(simulation, copies, expiry, (*key, first)).reshape(inner, -1)
            root[chosen], mean[chosen] = np.sqrt(realised).mean(axis=0), realised.mean(axis=0)
        payoffs = payoff_of(book.totals(mean, np.ones(paths), groups))
        tallies.append(moments_of(groups, payoffs, groups.totals(root), groups.totals(mean)))
    return tallies


def _realised(simulation: Simulation, state: State, expiry: int, key: Key) -> Array:
    total = np.zeros(len(state[0]))
    for step in simulation.window_after(expiry, len(total), key):
        state, variance = simulation.dynamics.realise(state, step)
        total += variance
    return VIX_SQUARED / simulation.window_steps * total
