"""Blocks of paths are reduced to weighted sums. The last axis of each array is the Sobol scramble.

A bound is the payoff of the fitted variance, which needs many paths but only up to expiry, plus a small
correction, which needs few paths but through the window. Each is repeated with steps two and four times as long.
"""

import functools
import itertools
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self, TypeVar

import numpy as np

from vixbounds.arrays import Array
from vixbounds.engine.batches import Procedure, in_chunks, one_batch
from vixbounds.engine.bounds import Groups, hedged_corrections, payoff_of
from vixbounds.engine.dynamics import VIX_SQUARED, Dynamics, State, Step
from vixbounds.engine.paths import THREE_GRIDS, TimeGrid, advanced, equal_times, fours, initial_state, on_three_grids
from vixbounds.engine.quasi import PathBlock, QuasiSteps, SobolRotation, quasi_variances
from vixbounds.engine.randomness import Purpose
from vixbounds.engine.regression import HEDGE_COST, FittedRegression, Hedged
from vixbounds.engine.sobol import SCRAMBLES
from vixbounds.engine.step_error import SubgridVariance
from vixbounds.engine.steps import JumpRates, RandomSteps, Steps, jump_rates
from vixbounds.methods.simulation.plan import SUBGRID_COST
from vixbounds.models.base import ExactModel
from vixbounds.payoffs.sums import PayoffSet


@dataclass(frozen=True)
class _Sums:
    weight: Array

    def __add__(self, other: Self) -> Self:
        return type(self)(
            *(ours + theirs for ours, theirs in zip(vars(self).values(), vars(other).values(), strict=True))
        )

    def __mul__(self, factor: Array | float) -> Self:
        return type(self)(*(factor * sums for sums in vars(self).values()))

    def means(self) -> Self:
        """Dividing by the summed weights keeps constants, and so parity, exact."""
        return self * (1 / self.weight)


@dataclass(frozen=True)
class ExpirySums(_Sums):
    """Sums over the paths that stop at expiry."""

    payoffs: Array
    """The payoffs of the fitted variance, for each grid from the finest."""
    squared_vix: Array
    missed: Array
    """The exact mean of the squared VIX less its sampled values, or zero where that mean is unknown."""


@dataclass(frozen=True)
class WindowSums(_Sums):
    """Sums over the paths that go on through the window, for each payoff."""

    tangents: Array
    """What turns the payoff of the fitted variance into the centre of the bounds, on each grid."""
    below: Array
    above: Array
    """The distances from that centre to the bounds."""
    exposure: Array
    """The change of the price for each unit of relative change in the variance."""
    subgrid: Array
    window_subgrid: Array
    """What the steps before expiry, and those after it, may miss of the variance, as changes of the price."""


Sums = TypeVar("Sums", bound=_Sums)


def add_to(tally: dict[int, Sums], more: dict[int, Sums]) -> None:
    """Add sums into their totals, both of which are keyed by the expiry's position."""
    for expiry, sums in more.items():
        tally[expiry] = tally[expiry] + sums if expiry in tally else sums


class ExpiryInputs(NamedTuple):
    """What a batch needs to know of one expiry of a stepped model."""

    payoff_set: PayoffSet
    fit: FittedRegression
    stop: int
    """The steps from today to the expiry."""
    window_steps: int


class _ToExpiry(NamedTuple):
    state: State
    subgrid: SubgridVariance = SubgridVariance()


class _Window(NamedTuple):
    grids: Sequence[Hedged]
    subgrid: SubgridVariance = SubgridVariance()


@dataclass(frozen=True)
class SteppedPaths:
    """The paths of one scheme on one time grid."""

    dynamics: Dynamics
    grid: TimeGrid
    rotation: SobolRotation
    unbumped_jump_rate: float | None

    def to_expiry(
        self, blocks: Sequence[PathBlock], expiries: Mapping[int, ExpiryInputs]
    ) -> Procedure[dict[int, ExpirySums]]:
        tally: dict[int, ExpirySums] = {}
        walk, cost = functools.partial(_walk_thrice, self.dynamics), THREE_GRIDS * self.dynamics.traits.cost
        for block in blocks:
            steps, states = self._steps(block), [initial_state(self.dynamics, block.paths)] * 3
            for i, span in _spans(expiries):
                states = yield from in_chunks(walk, states, steps, span, cost)
                add_to(tally, {i: (yield from one_batch(_at_expiry, expiries[i], states, steps, span.stop))})
        return tally

    def through_window(
        self, blocks: Sequence[PathBlock], expiries: Mapping[int, ExpiryInputs]
    ) -> Procedure[dict[int, WindowSums]]:
        tally: dict[int, WindowSums] = {}
        walk, cost = functools.partial(_walk_with_subgrid, self.dynamics), SUBGRID_COST * self.dynamics.traits.cost
        for block in blocks:
            steps, to_expiry = self._steps(block), _ToExpiry(initial_state(self.dynamics, block.paths))
            for i, span in _spans(expiries):
                to_expiry = yield from in_chunks(walk, to_expiry, steps, span, cost)
                weights = yield from one_batch(steps.weights, span.stop)
                add_to(tally, {i: (yield from self._window(block, i, expiries[i], to_expiry, weights))})
        return tally

    def _window(
        self, block: PathBlock, i: int, inputs: ExpiryInputs, to_expiry: _ToExpiry, weights: Array
    ) -> Procedure[WindowSums]:
        traits, regression = self.dynamics.traits, inputs.fit.regression
        times = equal_times(regression.expiry, regression.window, inputs.window_steps)
        key = (block.key[0], Purpose.WINDOW, *block.place, i)
        steps = RandomSteps(traits.factors, self._rates(regression.window), times, block.paths, key)
        hedge, opening = functools.partial(_hedge_thrice, inputs.fit), _Window([Hedged.opening(to_expiry.state)] * 3)
        cost = THREE_GRIDS * HEDGE_COST * traits.cost
        window = yield from in_chunks(hedge, opening, steps, range(inputs.window_steps), cost)
        return (yield from one_batch(_after_window, inputs, to_expiry, window, weights, steps))

    def _steps(self, block: PathBlock) -> Steps:
        rates = self._rates(self.grid.times[-1])
        return QuasiSteps(self.dynamics.traits.factors, rates, self.grid.times, self.rotation, block)

    def _rates(self, span: float) -> JumpRates | None:
        return jump_rates(self.dynamics.traits.jump_rate, span, self.unbumped_jump_rate)


@dataclass(frozen=True)
class ExactDraws:
    """Draws from a model's exact law."""

    model: ExactModel
    unbumped: ExactModel
    expiries: Sequence[float]
    window: float
    growths: Sequence[float]
    """At each expiry, the payoffs grow no faster than this power of the variance."""

    def to_expiry(
        self, blocks: Sequence[PathBlock], payoff_sets: Mapping[int, PayoffSet]
    ) -> Procedure[dict[int, ExpirySums]]:
        tally = {}
        for i, payoff_set in payoff_sets.items():
            tally[i] = yield from one_batch(self._sums, blocks, self.expiries[i], self.growths[i], payoff_set)
        return tally

    def _sums(self, blocks: Sequence[PathBlock], expiry: float, growth: float, payoff_set: PayoffSet) -> ExpirySums:
        law = self.model.law(expiry, self.window)
        bumped = law.jump_rate is not None and self.model != self.unbumped
        rates = jump_rates(law.jump_rate, 1.0, self.unbumped.law(expiry, self.window).jump_rate if bumped else None)
        draws = (quasi_variances(law, rates, block, growth) for block in blocks)
        first, *others = (_expiry_sums(payoff_set, [VIX_SQUARED * variance], weights) for variance, weights in draws)
        sums = sum(others, first)
        if law.mean is None:
            return sums
        return replace(sums, missed=VIX_SQUARED * law.mean * sums.weight - sums.squared_vix)


def _spans(expiries: Mapping[int, ExpiryInputs]) -> Iterator[tuple[int, range]]:
    """Pair each expiry with the steps that lead to it from the one before."""
    edges = itertools.pairwise([0, *(inputs.stop for inputs in expiries.values())])
    return zip(expiries, itertools.starmap(range, edges), strict=True)


def _walk_thrice(dynamics: Dynamics, states: list[State], steps: Iterable[Step]) -> list[State]:
    for four in fours(steps):
        states = [advanced(dynamics, *pair) for pair in zip(states, on_three_grids(four), strict=True)]
    return states


def _walk_with_subgrid(dynamics: Dynamics, to_expiry: _ToExpiry, steps: Iterable[Step]) -> _ToExpiry:
    for four in fours(steps):
        state = advanced(dynamics, to_expiry.state, four)
        to_expiry = _ToExpiry(state, to_expiry.subgrid.after(dynamics, four, to_expiry.state, state))
    return to_expiry


def _hedge_thrice(fit: FittedRegression, window: _Window, steps: Iterable[Step]) -> _Window:
    for four in fours(steps):
        grids = [fit.hedge(*pair) for pair in zip(window.grids, on_three_grids(four), strict=True)]
        subgrid = window.subgrid.after(fit.regression.dynamics, four, window.grids[0].state, grids[0].state)
        window = _Window(grids, subgrid)
    return window


def _at_expiry(inputs: ExpiryInputs, states: Sequence[State], steps: Steps, taken: int) -> ExpirySums:
    return _expiry_sums(inputs.payoff_set, [inputs.fit.expected(state) for state in states], steps.weights(taken))


def _expiry_sums(payoff_set: PayoffSet, variances: Sequence[Array], weights: Array) -> ExpirySums:
    groups = _scrambles(len(weights))
    payoffs = np.array([payoff_of(payoff_set.totals(variance, weights, groups)) for variance in variances])
    return ExpirySums(groups.totals(weights), payoffs, groups.totals(weights * variances[0]), np.zeros(SCRAMBLES))


def _after_window(
    inputs: ExpiryInputs, to_expiry: _ToExpiry, window: _Window, weights: Array, steps: Steps
) -> WindowSums:
    payoff_set, groups, weights = (
        inputs.payoff_set,
        _scrambles(len(weights)),
        weights * steps.weights(inputs.window_steps),
    )
    fitted, floor = (
        inputs.fit.expected(to_expiry.state),
        VIX_SQUARED * inputs.fit.regression.dynamics.traits.least_variance,
    )
    finest, *coarser = (hedged.realised - hedged.gain for hedged in window.grids)
    tangent, below, above = hedged_corrections(payoff_set, fitted, finest, floor, weights, groups)

    def effect(change: Array) -> Array:
        return payoff_of(payoff_set.slope_totals(fitted, weights * change, groups))

    return WindowSums(
        weight=groups.totals(weights),
        tangents=np.array([tangent, *(effect(hedged - fitted) for hedged in coarser)]),
        below=below,
        above=above,
        exposure=effect(fitted),
        subgrid=effect(fitted * to_expiry.subgrid.share),
        window_subgrid=effect(fitted * window.subgrid.share),
    )


def _scrambles(paths: int) -> Groups:
    return Groups(np.arange(SCRAMBLES).repeat(paths // SCRAMBLES), SCRAMBLES)
