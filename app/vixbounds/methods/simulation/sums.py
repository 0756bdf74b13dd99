"""Blocks of paths are reduced to weighted sums. The last axis of each array is the Sobol scramble.

A bound is the payoff of the fitted variance, which needs many paths but only up to expiry, plus a small
correction, which needs few paths but through the window. Each is repeated with steps two and four times as long.
"""

import functools
import itertools
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Protocol, Self, TypeVar

import numpy as np

from vixbounds.arrays import Array
from vixbounds.engine.batches import Procedure, in_chunks, one_batch
from vixbounds.engine.bounds import Groups, hedged_corrections, payoff_of
from vixbounds.engine.dynamics import VIX_SQUARED, Dynamics, State, Step
from vixbounds.engine.paths import THREE_GRIDS, TimeGrid, advanced, equal_times, fours, initial_state, on_three_grids
from vixbounds.engine.quasi import PathBlock, QuasiSteps, SobolRotation, quasi_variances
from vixbounds.engine.randomness import Key, Purpose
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


class ToExpiry(NamedTuple):
    state: State
    subgrid: SubgridVariance = SubgridVariance()


class HedgedThrice(NamedTuple):
    """The same hedged paths on three grids, from the finest."""

    grids: Sequence[Hedged]
    subgrid: SubgridVariance = SubgridVariance()


Draw = Callable[[Sequence[float], float, Key], Steps]
"""A function from some times, their span, and a key that tells them from others, to a block's random steps."""


class Observable(Protocol):
    """What a batch needs to know of one fixing of a stepped model."""

    @property
    def stop(self) -> int:
        """The steps from today to the expiry."""

    def at_expiry(self, states: Sequence[State], weights: Array) -> ExpirySums:
        """Sum the payoffs of the fitted value, on each grid."""

    def onward(self, to_expiry: ToExpiry, weights: Array, draw: Draw) -> Procedure[WindowSums]:
        """Walk on from expiry, and sum what turns those payoffs into bounds."""


class FittedVix(NamedTuple):
    payoff_set: PayoffSet
    fit: FittedRegression
    stop: int
    window_steps: int

    def at_expiry(self, states: Sequence[State], weights: Array) -> ExpirySums:
        return _expiry_sums(self.payoff_set, list(map(self.fit.expected, states)), weights)

    def onward(self, to_expiry: ToExpiry, weights: Array, draw: Draw) -> Procedure[WindowSums]:
        window, steps = yield from hedge_thrice(self.fit, [to_expiry.state] * 3, self.window_steps, draw)
        return (yield from one_batch(_after_window, self, to_expiry, window, weights, steps))


def hedge_thrice(
    fit: FittedRegression, states: Sequence[State], count: int, draw: Draw, key: Key = ()
) -> Procedure[tuple[HedgedThrice, Steps]]:
    """Hedge through a regression's window in `count` steps, from a state on each grid. Return the steps too."""
    regression, opening = fit.regression, HedgedThrice(list(map(Hedged.opening, states)))
    steps = draw(equal_times(regression.expiry, regression.window, count), regression.window, key)
    cost = THREE_GRIDS * HEDGE_COST * regression.dynamics.traits.cost
    return (yield from in_chunks(functools.partial(_hedge_thrice, fit), opening, steps, range(count), cost)), steps


@dataclass(frozen=True)
class SteppedPaths:
    """The paths of one scheme on one time grid."""

    dynamics: Dynamics
    grid: TimeGrid
    rotation: SobolRotation
    unbumped_jump_rate: float | None

    def to_expiry(
        self, blocks: Sequence[PathBlock], expiries: Mapping[int, Observable]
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
        self, blocks: Sequence[PathBlock], expiries: Mapping[int, Observable]
    ) -> Procedure[dict[int, WindowSums]]:
        tally: dict[int, WindowSums] = {}
        walk, cost = functools.partial(_walk_with_subgrid, self.dynamics), SUBGRID_COST * self.dynamics.traits.cost
        for block in blocks:
            steps, to_expiry = self._steps(block), ToExpiry(initial_state(self.dynamics, block.paths))
            for i, span in _spans(expiries):
                to_expiry = yield from in_chunks(walk, to_expiry, steps, span, cost)
                weights, draw = (
                    (yield from one_batch(steps.weights, span.stop)),
                    functools.partial(self._draw, block, i),
                )
                add_to(tally, {i: (yield from expiries[i].onward(to_expiry, weights, draw))})
        return tally

    def _draw(self, block: PathBlock, i: int, times: Sequence[float], span: float, key: Key) -> Steps:
        key = (block.key[0], Purpose.WINDOW, *block.place, i, *key)
        return RandomSteps(self.dynamics.traits.factors, self._rates(span), times, block.paths, key)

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


def _spans(expiries: Mapping[int, Observable]) -> Iterator[tuple[int, range]]:
    """Pair each expiry with the steps that lead to it from the one before."""
    edges = itertools.pairwise([0, *(inputs.stop for inputs in expiries.values())])
    return zip(expiries, itertools.starmap(range, edges), strict=True)


def _walk_thrice(dynamics: Dynamics, states: list[State], steps: Iterable[Step]) -> list[State]:
    for four in fours(steps):
        states = [advanced(dynamics, *pair) for pair in zip(states, on_three_grids(four), strict=True)]
    return states


def _walk_with_subgrid(dynamics: Dynamics, to_expiry: ToExpiry, steps: Iterable[Step]) -> ToExpiry:
    for four in fours(steps):
        state = advanced(dynamics, to_expiry.state, four)
        to_expiry = ToExpiry(state, to_expiry.subgrid.after(dynamics, four, to_expiry.state, state))
    return to_expiry


def _hedge_thrice(fit: FittedRegression, window: HedgedThrice, steps: Iterable[Step]) -> HedgedThrice:
    for four in fours(steps):
        grids = [fit.hedge(*pair) for pair in zip(window.grids, on_three_grids(four), strict=True)]
        subgrid = window.subgrid.after(fit.regression.dynamics, four, window.grids[0].state, grids[0].state)
        window = HedgedThrice(grids, subgrid)
    return window


def _at_expiry(observable: Observable, states: Sequence[State], steps: Steps, taken: int) -> ExpirySums:
    return observable.at_expiry(states, steps.weights(taken))


def _expiry_sums(payoff_set: PayoffSet, variances: Sequence[Array], weights: Array) -> ExpirySums:
    groups = scrambles(len(weights))
    payoffs = np.array([payoff_of(payoff_set.totals(variance, weights, groups)) for variance in variances])
    return ExpirySums(groups.totals(weights), payoffs, groups.totals(weights * variances[0]), np.zeros(SCRAMBLES))


def _after_window(
    inputs: FittedVix, to_expiry: ToExpiry, window: HedgedThrice, weights: Array, steps: Steps
) -> WindowSums:
    payoff_set, groups, weights = (
        inputs.payoff_set,
        scrambles(len(weights)),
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


def scrambles(paths: int) -> Groups:
    return Groups(np.arange(SCRAMBLES).repeat(paths // SCRAMBLES), SCRAMBLES)
