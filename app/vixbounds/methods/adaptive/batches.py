"""The work of one batch: weighted sums for each scramble.

A bound is the payoff of the fitted variance, which needs many paths but only up to expiry, plus a small
correction, which needs few paths but through the window.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from vixbounds.engine.bounds import Groups, hedged_corrections, payoff_of
from vixbounds.engine.dynamics import VIX_SQUARED, Array, Dynamics, State
from vixbounds.engine.grids import Grid, equal_times
from vixbounds.engine.paths import merged, paired, walk, walk_twice
from vixbounds.engine.quasi import Block, quasi_steps, quasi_variances
from vixbounds.engine.randomness import Key, Purpose
from vixbounds.engine.regression import Fit
from vixbounds.engine.sobol import SCRAMBLES
from vixbounds.engine.weighting import WeightedSteps, jump_rates, weighted_random_steps
from vixbounds.payoffs.book import Book
from vixbounds.processes.model import ExactModel

WEIGHT, PAYOFF, STEP_CHANGE, SQUARED_VIX = range(4)
"""Rows of the sums up to expiry."""
TANGENT, BELOW, ABOVE = 1, 3, 4
"""Rows of the sums through the window, beside WEIGHT and STEP_CHANGE."""

Sums = dict[int, Array]
"""For each expiry's position, shape (rows, payoffs, scrambles)."""


class Target(NamedTuple):
    """What a batch needs to know of one expiry."""

    expiry: float
    book: Book
    fit: Fit | None = None
    window_steps: int = 0


@dataclass(frozen=True)
class Simulated:
    """Paths of one scheme on one grid."""

    dynamics: Dynamics
    grid: Grid
    rotation: Array
    unbumped_jump_rate: float | None
    compare_steps: bool
    """Whether to repeat each path with steps twice as long, for the time-step error."""

    def to_expiry(self, blocks: Sequence[Block], targets: Mapping[int, Target]) -> Sums:
        sums: Sums = {}
        for block in blocks:
            steps = self._steps(block)
            route = (self.dynamics, block.paths, steps, [self.grid.stops[i] for i in targets])
            walks = walk_twice(*route) if self.compare_steps else ((state,) for state in walk(*route))
            for (i, target), states in zip(targets.items(), walks, strict=True):
                assert target.fit is not None
                variances = [target.fit.expected(state) for state in states]
                sums[i] = sums.get(i, 0) + _payoff_sums(target.book, variances, steps.weights)
        return sums

    def through_window(self, blocks: Sequence[Block], targets: Mapping[int, Target]) -> Sums:
        sums: Sums = {}
        for block in blocks:
            steps = self._steps(block)
            states = walk(self.dynamics, block.paths, steps, [self.grid.stops[i] for i in targets])
            for (i, target), state in zip(targets.items(), states, strict=True):
                key = (block.key[0], Purpose.WINDOW, *block.place, i)
                sums[i] = sums.get(i, 0) + self._correction_sums(target, state, steps.weights, key)
        return sums

    def _steps(self, block: Block) -> WeightedSteps:
        traits = self.dynamics.traits
        rates = jump_rates(traits.jump_rate, self.grid.times[-1], self.unbumped_jump_rate)
        return quasi_steps(traits.factors, rates, self.grid, self.rotation, block)

    def _correction_sums(self, target: Target, state: State, weights: Array, key: Key) -> Array:
        assert target.fit is not None
        fit, traits, groups = target.fit, self.dynamics.traits, _scrambles(len(weights))
        times = equal_times(target.expiry, fit.regression.window, target.window_steps)
        rates = jump_rates(traits.jump_rate, fit.regression.window, self.unbumped_jump_rate)
        window = weighted_random_steps(traits, rates, times, weights, key)
        steps, weights = list(window), window.weights
        fitted, hedged = fit.expected(state), np.subtract(*fit.through_window(state, steps))
        floor = VIX_SQUARED * traits.least_variance
        tangent, below, above = hedged_corrections(target.book, fitted, hedged, floor, weights, groups)
        change = np.zeros_like(tangent)
        if self.compare_steps:
            coarse = np.subtract(*fit.through_window(state, (merged(*pair) for pair in paired(steps))))
            change = payoff_of(target.book.slope_totals(fitted, weights * (hedged - coarse), groups))
        return np.array(np.broadcast_arrays(groups.totals(weights), tangent, change, below, above))


@dataclass(frozen=True)
class Exact:
    """Draws from a model's exact law."""

    model: ExactModel
    unbumped: ExactModel
    window: float

    def to_expiry(self, blocks: Sequence[Block], targets: Mapping[int, Target]) -> Sums:
        return {i: np.sum(list(self._block_sums(blocks, target)), axis=0) for i, target in targets.items()}

    def _block_sums(self, blocks: Sequence[Block], target: Target) -> Iterator[Array]:
        law = self.model.law(target.expiry, self.window)
        bumped = law.jump_rate is not None and self.model != self.unbumped
        rates = jump_rates(
            law.jump_rate, 1.0, self.unbumped.law(target.expiry, self.window).jump_rate if bumped else None
        )
        for block in blocks:
            variance, weights = quasi_variances(law, rates, block)
            yield _payoff_sums(target.book, [VIX_SQUARED * variance], weights)


def _scrambles(paths: int) -> Groups:
    return Groups(np.arange(SCRAMBLES).repeat(paths // SCRAMBLES), SCRAMBLES)


def _payoff_sums(book: Book, variances: Sequence[Array], weights: Array) -> Array:
    """`variances` holds the fine walk's and, if there was one, the coarse walk's."""
    groups = _scrambles(len(weights))
    payoffs = [payoff_of(book.totals(variance, weights, groups)) for variance in variances]
    rows = groups.totals(weights), payoffs[0], payoffs[0] - payoffs[-1], groups.totals(weights * variances[0])
    return np.array(np.broadcast_arrays(*rows))
