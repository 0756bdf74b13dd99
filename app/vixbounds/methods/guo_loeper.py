"""The paper's algorithm makes one joint regression, then applies Theorem 2 on fresh paths."""

import bisect
import functools
import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from pydantic import Field

from vixbounds.arrays import Array
from vixbounds.engine.batches import Procedure, Simulation, in_chunks, one_batch
from vixbounds.engine.bounds import Groups, paper_sums
from vixbounds.engine.dynamics import Dynamics, Features, Move, State
from vixbounds.engine.estimates import Estimates, Moments
from vixbounds.engine.paths import equal_grid, initial_state
from vixbounds.engine.randomness import Purpose
from vixbounds.engine.regression import HEDGE_COST, Expansion, FittedRegression, Hedged, Regression
from vixbounds.engine.resources import Resources
from vixbounds.errors import InvalidRequestError
from vixbounds.methods.fixed_step import DISCRETISED, Discretisation, FixedStepMethod, accumulate, root_slope
from vixbounds.methods.task import Maturity, Outcome, Task, Valuation
from vixbounds.methods.training import Training, cache_use, fit_regressions
from vixbounds.payoffs.shapes import Polyline
from vixbounds.payoffs.sums import PayoffSet, long_legs
from vixbounds.schema import number
from vixbounds.schema.output import Caveat

_MAX_REGRESSORS = 1800  # This keeps a worker under 300 MB.
_BATCH_ENTRIES = 2**22  # This limits paths × regressors in a fitting batch.
_BATCH_PRODUCTS = 2**31  # This limits paths × regressors², which its Gram matrix takes.
_FALLBACK_FLOOR = 0.01**2  # X is held above this in a model with no volatility floor of its own.


@dataclass(frozen=True)
class PaperBasis:
    """The paper's polynomials, with separate hedge coefficients for each equal period of the window.

    They scale with the model's first level. In the Heston family that is 1, which gives the paper's plain fit.
    """

    value_degree: int
    hedge_degree: int
    periods: int
    shrinkage: float = 0.0

    def blend(self, elapsed: float) -> Array:
        return np.eye(1, self.periods, int(elapsed * self.periods)).ravel()

    def value(self, features: Features) -> Expansion:
        return Expansion(features.coordinates, [(features.levels[0], self.value_degree)])

    def hedge(self, move: Move) -> Expansion:
        return Expansion(move.coordinates, [(gain, self.hedge_degree) for gain in move.gains])

    def precision(self, features: Features) -> Array:
        return 1 / (features.levels[0] + 1e-6)

    def clipped(self, fitted: Array, features: Features, dynamics: Dynamics) -> Array:
        traits = dynamics.traits
        floor = traits.least_variance if traits.least_variance > 1e-12 else _FALLBACK_FLOOR
        return fitted.clip(floor, traits.greatest_variance)


class GuoLoeper(FixedStepMethod):
    """The paper's bounds, for the model as discretised at `time_step`."""

    type: Literal["guo_loeper"] = Field("guo_loeper", description="The method.")
    regression_paths: int = number("Paths for the fit.", 100_000, ge=2, le=10**12)
    paths: int = number("Fresh paths for the bounds. Rounded up to even if antithetic.", 500_000, ge=3, le=10**12)
    value_degree: int = number("Degree of the polynomial for the expected variance.", 4, ge=0, le=8)
    hedge_degree: int = number("Degree of the polynomials for the delta and vega hedges.", 3, ge=0, le=8)
    antithetic: bool = Field(True, description="Pair each path with its mirror image.")

    def work(self, task: Task) -> float:
        task.refuse_futures(self.type)
        if not all(isinstance(payoff, Polyline) for maturity in task.maturities for payoff in maturity.payoffs):
            raise InvalidRequestError.at(
                "method.type", "guo_loeper bounds only payoffs made of futures and caps: use adaptive or nested"
            )
        setup = self._discretised(task, self.antithetic)
        trainings = self._trainings(task, setup)
        regressors = trainings[0].regression.size()
        if regressors > _MAX_REGRESSORS:
            raise InvalidRequestError.at(
                "method.hedge_degree",
                f"the fit would have {regressors} regressors and the most is {_MAX_REGRESSORS}: "
                f"{self._smaller_fit(trainings[0].regression)}, or use adaptive",
            )
        window = setup.window_steps + regressors / 8
        fitting = sum(training.grid.stops[-1] + window + regressors**2 / 400 for training in trainings)
        return self.regression_paths * fitting + self.paths * (setup.grid.stops[-1] + window * len(trainings))

    def run(self, task: Task, resources: Resources) -> Outcome:
        setup = self._discretised(task, self.antithetic)
        fits, hits = fit_regressions(self._trainings(task, setup), task, resources)
        payoff_sets = [PayoffSet(maturity.payoffs, long_legs) for maturity in task.maturities]
        simulations = (
            Simulation(functools.partial(_bound, setup, fits, payoff_sets, batch, paths), setup.hedged_work(paths))
            for batch, paths in enumerate(setup.batch_sizes(self.paths))
        )

        def outcome(tallies: Sequence[Moments]) -> Outcome:
            rows = zip(tallies, task.maturities, setup.grid.stops, strict=True)
            valuations = [_valuation(setup, *row) for row in rows]
            return Outcome(valuations, cache_use(hits), warnings=[DISCRETISED, *_weak_hedges(task, valuations)])

        return accumulate(resources.simulate(simulations), setup.rounded(self.paths), outcome, resources)

    def _smaller_fit(self, regression: Regression) -> str:
        """Name the highest degrees that would be accepted, lowering the hedge's first."""
        for value, hedge in itertools.product(range(self.value_degree, -1, -1), range(self.hedge_degree, -1, -1)):
            if replace(regression, basis=PaperBasis(value, hedge, regression.basis.periods)).size() <= _MAX_REGRESSORS:
                return f"set hedge_degree to {hedge} and value_degree to {value}"
        return "give the model fewer gains"

    def _basis(self, task: Task, setup: Discretisation) -> PaperBasis:
        """Give each step its own hedge coefficients, as the paper does, unless so many would not fit in memory."""
        bases = [PaperBasis(self.value_degree, self.hedge_degree, count + 1) for count in range(setup.window_steps)]
        regression = Regression(setup.dynamics, bases[0], task.expiries[0], task.window)
        fitting = bisect.bisect_right(bases, _MAX_REGRESSORS, key=lambda basis: replace(regression, basis=basis).size())
        return bases[max(fitting - 1, 0)]

    def _trainings(self, task: Task, setup: Discretisation) -> list[Training]:
        basis = self._basis(task, setup)
        regressions = [Regression(setup.dynamics, basis, expiry, task.window) for expiry in task.expiries]
        paths = setup.rounded(self.regression_paths)
        width = regressions[0].size()
        batch = 256 * min(max(min(_BATCH_ENTRIES // width, _BATCH_PRODUCTS // width**2) // 256, 1), 32)
        grids = (equal_grid([expiry], self.time_step) for expiry in task.expiries)
        return [
            Training(regression, grid, setup.window_steps, paths, batch, task.seed, self.antithetic)
            for regression, grid in zip(regressions, grids, strict=True)
        ]


def _bound(
    setup: Discretisation, fits: Sequence[FittedRegression], payoff_sets: Sequence[PayoffSet], batch: int, paths: int
) -> Procedure[list[Moments]]:
    steps, state = setup.outer_steps(batch, paths), initial_state(setup.dynamics, paths)
    groups, span, tallies = setup.groups(paths), range(setup.window_steps), []
    for expiry, (fit, payoff_set) in enumerate(zip(fits, payoff_sets, strict=True)):
        state = yield from setup.walk_to(expiry, state, steps)
        window = setup.window_after(expiry, paths, (Purpose.WINDOW, batch))
        hedged = yield from in_chunks(fit.hedge, Hedged.opening(state), window, span, HEDGE_COST * setup.cost)
        tallies.append((yield from one_batch(_moments, fit, payoff_set, state, hedged, groups)))
    return tallies


def _moments(fit: FittedRegression, payoff_set: PayoffSet, opening: State, hedged: Hedged, groups: Groups) -> Moments:
    sums = paper_sums(payoff_set, fit.expected(opening), hedged.realised, hedged.gain, groups)
    realised, root = groups.totals(hedged.realised), groups.totals(np.sqrt(hedged.realised))
    return Moments.of(groups.totals(), **sums._asdict(), realised=realised, realised_root=root)


def _valuation(setup: Discretisation, moments: Moments, maturity: Maturity, stop: int) -> Valuation:
    """Form the bounds. A future or cap held long pays the penalty in the lower, and one held short in the upper."""
    lines = [payoff for payoff in maturity.payoffs if isinstance(payoff, Polyline)]
    long = np.array([long_legs(line).root for line in lines])
    short = long - [line.slope for line in lines]
    penalty = np.sqrt(moments.mean("shortfall"))
    lower, upper = (
        moments.estimate(moments.mean(side) + legs * penalty, {side: 1.0, "shortfall": legs * root_slope(penalty)})
        for side, legs in (("lower", -long), ("upper", short))
    )
    return replace(setup.valuation(moments, lower, upper, maturity, stop), regression=moments.plain("regression"))


def _weak_hedges(task: Task, valuations: Sequence[Valuation]) -> list[Caveat]:
    return [
        Caveat(
            code="weak_lower_bound",
            message=f"At expiry {expiry:.6g} the hedge is poor: the future's lower bound, "
            f"{valuation.lower.value[0]:.4f}, is under the volatility swap, {swap.value[0]:.4f}, which is itself a "
            "lower bound. Use volatility_swap from expiries, raise the degrees, or use adaptive.",
        )
        for expiry, valuation in zip(task.expiries, valuations, strict=True)
        if (swap := valuation.volatility_swap) and _clearly_under(valuation.lower, swap, task.confidence)
    ]


def _clearly_under(lower: Estimates, swap: Estimates, confidence: float) -> bool:
    """Say whether the future's bound is under by more than the noise of either, and enough to show in four decimals."""
    noise = max(lower.margin(confidence)[0], swap.margin(confidence)[0], 2e-4)
    return bool(lower.value[0] < swap.value[0] - noise)
