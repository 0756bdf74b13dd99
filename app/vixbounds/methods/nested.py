"""Nested Monte Carlo, the paper's benchmark, simulates the window from every path's state."""

import functools
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Literal

import numpy as np
from pydantic import Field

from vixbounds.arrays import Array
from vixbounds.engine.batches import LONGEST_WORK, Procedure, Simulation, in_chunks, walk_work
from vixbounds.engine.bounds import Groups, payoff_of
from vixbounds.engine.dynamics import VIX_SQUARED, Dynamics, State, Step
from vixbounds.engine.estimates import Moments
from vixbounds.engine.paths import initial_state
from vixbounds.engine.randomness import Key, Purpose
from vixbounds.engine.resources import Resources
from vixbounds.methods.fixed_step import DISCRETISED, Discretisation, FixedStepMethod, accumulate
from vixbounds.methods.task import Outcome, Task
from vixbounds.payoffs.sums import PayoffSet
from vixbounds.schema import number
from vixbounds.schema.output import Caveat

_ARRAY = 16384  # This many inner paths are simulated at once.
_REALISING_COST = 1.5  # A step that also gives its variance costs this many plain ones.

_INNER_NOISE = Caveat(
    code="inner_bias",
    message="Noise in the inner means biases a nested price by a term of order 1 / inner_paths, downward for the "
    "future. That bias is outside the interval.",
)


class Nested(FixedStepMethod):
    """An estimate without bounds, for checking the other methods."""

    type: Literal["nested"] = Field("nested", description="The method.")
    paths: int = number("Antithetic paths up to expiry: those of guo_loeper at the same seed.", 20_000, ge=3, le=10**12)
    inner_paths: int = number("Antithetic paths through the window, from each.", 1000, ge=1, le=100_000)

    def work(self, task: Task) -> float:
        task.refuse_futures(self.type)
        setup = self._discretised(task, antithetic=True)
        inner = self.inner_paths * setup.window_steps * len(task.maturities)
        return self.paths * (setup.grid.stops[-1] + inner)

    def run(self, task: Task, resources: Resources) -> Outcome:
        setup = self._discretised(task, antithetic=True)

        def outcome(tallies: Sequence[Moments]) -> Outcome:
            valuations = []
            for tally, maturity, stop in zip(tallies, task.maturities, setup.grid.stops, strict=True):
                payoff = tally.plain("payoff")
                valuations.append(replace(setup.valuation(tally, payoff, payoff, maturity, stop), bounded=False))
            return Outcome(valuations, "unused", warnings=[DISCRETISED, _INNER_NOISE])

        simulations = self._inner_simulations(task, setup, resources)
        return accumulate(resources.simulate(simulations), setup.rounded(self.paths), outcome, resources)

    def _inner_simulations(
        self, task: Task, setup: Discretisation, resources: Resources
    ) -> Iterator[Simulation[list[Moments]]]:
        """Make the inner simulations, each of a few antithetic pairs from a batch of outer paths."""
        payoff_sets, inner = (
            [PayoffSet(maturity.payoffs) for maturity in task.maturities],
            setup.rounded(self.inner_paths),
        )
        pair_work = 2 * inner * setup.window_steps * len(payoff_sets) * _REALISING_COST * setup.cost
        pairs = max(int(0.8 * LONGEST_WORK / pair_work), 1)
        work = walk_work(2 * pairs * inner, setup.window_steps * len(payoff_sets), _REALISING_COST * setup.cost)
        outer = (
            Simulation(
                functools.partial(_outer, setup, batch, paths),
                walk_work(paths, setup.grid.stops[-1], setup.cost),
            )
            for batch, paths in enumerate(setup.batch_sizes(self.paths))
        )
        for batch, states in enumerate(resources.simulate(outer)):
            for first in range(0, states.shape[-1], pairs):
                chosen = states[..., first : first + pairs].reshape(*states.shape[:2], -1)
                key = Purpose.INNER, batch, first
                yield Simulation(functools.partial(_inner, setup, payoff_sets, chosen, inner, key), work)


def _outer(setup: Discretisation, batch: int, paths: int) -> Procedure[Array]:
    """Return the states, in an array of shape (expiries, state variables, 2, pairs)."""
    steps, states = setup.outer_steps(batch, paths), [initial_state(setup.dynamics, paths)]
    for expiry in range(len(setup.grid.stops)):
        states.append((yield from setup.walk_to(expiry, states[-1], steps)))
    return np.reshape(states[1:], (len(states) - 1, len(states[0]), 2, -1))


def _inner(
    setup: Discretisation, payoff_sets: Sequence[PayoffSet], states: Array, inner: int, key: Key
) -> Procedure[list[Moments]]:
    paths, width = states.shape[-1], max(_ARRAY // inner, 1)
    realise, span = functools.partial(_realised, setup.dynamics), range(setup.window_steps)
    tallies = []
    for expiry, (state, payoff_set) in enumerate(zip(states, payoff_sets, strict=True)):
        root, mean = np.empty((2, paths))
        for first in range(0, paths, width):
            chosen = slice(first, first + width)
            copies = tuple(np.tile(variable[chosen], inner) for variable in state)
            window = setup.window_after(expiry, len(copies[0]), (*key, first))
            opening = copies, np.zeros(window.paths)
            _, total = yield from in_chunks(realise, opening, window, span, _REALISING_COST * setup.cost)
            realised = (VIX_SQUARED / len(span) * total).reshape(inner, -1)
            root[chosen], mean[chosen] = np.sqrt(realised).mean(axis=0), realised.mean(axis=0)
        tallies.append(_moments(payoff_set, mean, root, setup.groups(paths)))
    return tallies


def _realised(dynamics: Dynamics, so_far: tuple[State, Array], steps: Iterable[Step]) -> tuple[State, Array]:
    """Return the state, and the sum of the steps' variances."""
    state, total = so_far[0], so_far[1].copy()
    for step in steps:
        state, variance = dynamics.realise(state, step)
        total += variance
    return state, total


def _moments(payoff_set: PayoffSet, mean: Array, root: Array, groups: Groups) -> Moments:
    payoffs = payoff_of(payoff_set.totals(mean, np.ones(len(mean)), groups))
    return Moments.of(groups.totals(), payoff=payoffs, realised=groups.totals(mean), realised_root=groups.totals(root))
