"""Bounds on a payoff of a future or a spread, with no nested paths. docs/method.md proves them.

At the future's settlement, the paper's theorem gives L and U on each path, whose means given that time lie under and
over the VIX. A second regression gives G, which estimates the future at the payoff's expiry, and the gain N of a hedge
from then to the settlement. So the future lies between E[L − N] and E[U − N], given the expiry.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, Self

import numpy as np

from vixbounds.arrays import Array
from vixbounds.engine.batches import Procedure, one_batch
from vixbounds.engine.bounds import root_bounds
from vixbounds.engine.dynamics import VIX_SQUARED, Dynamics, Features, Move, State, Step, Traits
from vixbounds.engine.paths import equal_times
from vixbounds.engine.regression import FittedRegression, Observed, Regression
from vixbounds.engine.resources import Resources
from vixbounds.engine.steps import Steps
from vixbounds.methods.simulation.plan import (
    ModelBasis,
    Plans,
    approach_windows,
    training,
    training_expiry,
    whole_steps,
)
from vixbounds.methods.simulation.sampler import Sampler, with_neighbours
from vixbounds.methods.simulation.sums import (
    Draw,
    ExpirySums,
    HedgedThrice,
    Observable,
    ToExpiry,
    WindowSums,
    hedge_thrice,
    scrambles,
)
from vixbounds.methods.task import Task
from vixbounds.methods.training import Training, fit_regressions
from vixbounds.payoffs.sums import PolylineSet

_POINTS = math.sqrt(VIX_SQUARED)  # A regression gives VIX_SQUARED times what it fitted, which here is a volatility.
_LEAST_SHARE = 1 / 16  # A window's variance is guessed to be at least this share of the average up to its end.


@dataclass(frozen=True)
class _LookingAhead(Dynamics):
    """A model whose regressors and hedges are for the VIX at the horizon, in place of the variance up to it.

    The VIX's window is what lies between two horizons, so each is the difference of the model's own for those two.
    A difference of martingales is a martingale.
    """

    model: Dynamics
    window: float

    @property
    def traits(self) -> Traits:
        traits = self.model.traits
        return traits._replace(least_variance=0.0, greatest_variance=math.inf, cost=2.5 * traits.cost)

    def start(self) -> tuple[float, ...]:
        return self.model.start()

    def advance(self, state: State, step: Step) -> State:
        return self.model.advance(state, step)

    def variance(self, time: float, state: State) -> Array:
        return self.model.variance(time, state)

    def features(self, time: float, horizon: float, state: State) -> Features:
        far, near = (self.model.features(time, each, state) for each in (horizon + self.window, horizon))
        guess, *others = (a + (a - b) * (horizon / self.window) for a, b in zip(far.levels, near.levels, strict=True))
        root = np.sqrt(np.maximum(guess, _LEAST_SHARE * far.levels[0]) + 1e-8)
        return Features([root, *(level / (2 * root) for level in others)], far.coordinates)

    def hedged_advance(self, state: State, step: Step, remaining: float) -> Move:
        far, near = (self.model.hedged_advance(state, step, each) for each in (remaining + self.window, remaining))
        scale = 1 / (2 * self.window * self.features(step.time, remaining, state).levels[0])  # d√v = dv / 2√v

        def differences(ours: Sequence[Array], theirs: Sequence[Array]) -> list[Array]:
            return [scale * (a - b) for a, b in zip(ours, theirs, strict=True)]

        return far._replace(
            gains=differences(far.gains, near.gains), convexities=differences(far.convexities, near.convexities)
        )


@dataclass(frozen=True)
class _FutureTraining(Training):
    """The second regression explains the first one's VIX at the settlement."""

    at_settlement: FittedRegression = field(kw_only=True)

    def key(self, fingerprint: str) -> str:
        return super().key(f"{fingerprint} {self.at_settlement.regression.window}")

    def _gram(self, opening: State, observed: Observed, window: Steps) -> Array:
        volatility = np.sqrt(self.at_settlement.expected(observed.state) / VIX_SQUARED)
        return super()._gram(opening, observed._replace(realised=volatility), window)


class _Leg(NamedTuple):
    sign: float
    at_settlement: FittedRegression
    approach: FittedRegression | None
    """The second regression, or None if the future settles at the expiry."""

    def expected(self, state: State) -> Array:
        """Return G."""
        return self.approach.expected(state) / _POINTS if self.approach else np.sqrt(self.at_settlement.expected(state))

    def under(self, dynamics: Dynamics) -> Self:
        first, second = self.at_settlement, self.approach
        ahead = second and second.under(_LookingAhead(dynamics, first.regression.window), second.regression.expiry)
        return self._replace(at_settlement=first.under(dynamics, first.regression.expiry), approach=ahead)


class _Walked(NamedTuple):
    """A stretch of hedged paths, with the steps that weight them."""

    hedged: HedgedThrice
    steps: Steps

    @property
    def weights(self) -> Array:
        return self.steps.weights(len(self.steps.times) - 1)


class _FittedFutures(NamedTuple):
    lines: PolylineSet
    legs: Sequence[_Leg]
    stop: int
    window_steps: int

    def expected(self, state: State) -> Array:
        return np.sum([leg.sign * leg.expected(state) for leg in self.legs], axis=0)

    def at_expiry(self, states: Sequence[State], weights: Array) -> ExpirySums:
        groups, fitted = scrambles(len(weights)), list(map(self.expected, states))
        payoffs = np.array([self.lines.totals(each, weights, groups) for each in fitted])
        squares = groups.totals(weights * fitted[0] ** 2)
        return ExpirySums(groups.totals(weights), payoffs, squares, missed=np.zeros(groups.size))

    def onward(self, to_expiry: ToExpiry, weights: Array, draw: Draw) -> Procedure[WindowSums]:
        """Each leg has its own continuation of the path, since only its mean given the expiry matters."""
        walks = []
        for number, leg in enumerate(self.legs):
            states, stretches = [to_expiry.state] * 3, list[_Walked]()
            for fit in filter(None, (leg.approach, leg.at_settlement)):
                count = _steps_over(fit.regression.window, leg.at_settlement.regression.window, self.window_steps)
                hedged, steps = yield from hedge_thrice(fit, states, count, draw, (number, len(stretches)))
                states = [each.state for each in hedged.grids]
                stretches.append(_Walked(hedged, steps))
            walks.append(stretches)
        return (yield from one_batch(self._sums, to_expiry, weights, walks))

    def _sums(self, to_expiry: ToExpiry, weights: Array, walks: Sequence[Sequence[_Walked]]) -> WindowSums:
        lines, groups, stretches = self.lines, scrambles(len(weights)), [each for walk in walks for each in walk]
        weights = weights * np.prod([each.weights for each in stretches], axis=0)
        fitted, signs = self.expected(to_expiry.state), np.array([leg.sign for leg in self.legs])
        lower, upper = np.array(
            [_hedged_vix(to_expiry.state, *row) for row in zip(self.legs, walks, strict=True)]
        ).swapaxes(0, 1)
        # With U − N for every leg, the estimate is over the low end by the long leg's gap, and under the high end by
        # the short leg's.
        estimates, gaps = np.tensordot(signs, upper, 1), (upper - lower)[:, 0]
        over, under = gaps[0], gaps[1:].sum(axis=0)
        low, high = np.minimum(estimates[0] - over, fitted), np.maximum(estimates[0] + under, fitted)
        crossings = np.sum([lines.overshoots(fitted, end, weights, groups) for end in (low, high)], axis=0)
        shift = lines.slope_totals(fitted, weights * (under - over) / 2, groups)
        doubt = lines.steepness_totals(fitted, weights * (under + over) / 2, groups)
        by_variance = weights * sum(leg.expected(to_expiry.state) for leg in self.legs) / 2

        def effect(share: Array | float) -> Array:
            return lines.steepness_totals(fitted, by_variance * share, groups)

        return WindowSums(
            weight=groups.totals(weights),
            tangents=np.array([lines.slope_totals(fitted, weights * (each - fitted), groups) for each in estimates]),
            below=doubt - shift - lines.turns.minimum(0) @ crossings,
            above=doubt + shift + lines.turns.maximum(0) @ crossings,
            exposure=effect(1.0),
            subgrid=effect(to_expiry.subgrid.share),
            window_subgrid=effect(sum(each.hedged.subgrid.share for each in stretches)),
        )


def _hedged_vix(at_expiry: State, leg: _Leg, walk: Sequence[_Walked]) -> Array:
    """Return L − N and U − N, in the shape (2, grids, paths)."""
    *approach, window = (each.hedged.grids for each in walk)
    floor, rows = VIX_SQUARED * leg.at_settlement.regression.dynamics.traits.least_variance, []
    for grid, hedged in enumerate(window):
        state, gain = (approach[0][grid].state, approach[0][grid].gain / _POINTS) if approach else (at_expiry, 0.0)
        rows.append(root_bounds(leg.at_settlement.expected(state), hedged.realised - hedged.gain, floor) - gain)
    return np.array(rows).swapaxes(0, 1)


def _steps_over(span: float, window: float, window_steps: int) -> int:
    return whole_steps(window_steps * approach_windows(span, window))


class FutureSampler(Sampler):
    """The sampler of a task with one maturity, which is on a future or a spread."""

    def __init__(self, task: Task) -> None:
        super().__init__(task)
        [(self._fixing, payoffs, _)] = task.maturities
        self._lines = PolylineSet(with_neighbours(payoffs).payoffs)
        self._legs: dict[int, list[_Leg]] = {}

    def _fit(self, dynamics: Dynamics, plans: Plans, resources: Resources) -> None:
        task, (expiry, settlements), degree = self.task, self._fixing, plans[0].degree
        if degree in self._legs:
            return
        served = {each: training_expiry(dynamics, each) for each in settlements}
        trainings = {each: training(task, dynamics, each, degree) for each in served.values()}
        fits, hits = fit_regressions(list(trainings.values()), task, resources)
        shared = dict(zip(trainings, fits, strict=True))
        firsts = {each: shared[served[each]].under(dynamics, each) for each in settlements}
        later = {each: self._training(dynamics, degree, firsts[each]) for each in settlements if each > expiry}
        fits, more_hits = fit_regressions(list(later.values()), task, resources)
        seconds = dict(zip(later, fits, strict=True))
        self._legs[degree] = [_Leg(sign, firsts[each], seconds.get(each)) for sign, each in self._fixing.legs]
        self.hits += hits + more_hits

    def _training(self, dynamics: Dynamics, degree: int, at_settlement: FittedRegression) -> Training:
        task, expiry = self.task, self._fixing.years
        usual, span = training(task, dynamics, expiry, degree), at_settlement.regression.expiry - expiry
        return _FutureTraining(
            Regression(_LookingAhead(dynamics, task.window), ModelBasis(degree, periods=degree), expiry, span),
            usual.grid,
            _steps_over(span, task.window, usual.window_steps),
            usual.paths,
            usual.batch_paths,
            usual.seed,
            widening=usual.widening,
            at_settlement=at_settlement,
        )

    def _observables(self, dynamics: Dynamics, plans: Plans) -> Sequence[Observable]:
        [plan] = plans
        legs = [leg.under(dynamics) for leg in self._legs[plan.degree]]
        return [_FittedFutures(self._lines, legs, plan.steps, plan.window_steps)]

    def _stretches_after(self, i: int) -> list[Sequence[float]]:
        (expiry, settlements), window, count = self._fixing, self.task.window, self.plans[i].window_steps
        spans = [each - expiry for each in settlements if each > expiry]
        approaches = [equal_times(expiry, span, _steps_over(span, window, count)) for span in spans]
        return [*approaches, *(equal_times(each, window, count) for each in settlements)]
