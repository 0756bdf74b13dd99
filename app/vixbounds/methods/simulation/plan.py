"""A plan says what is simulated for each expiry, and so what that costs.

Work is counted in path steps and never in seconds, which keeps a request's numbers the same everywhere. The tuned
numbers here trade speed, and none of them can void a bound.
"""

import itertools
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from vixbounds.arrays import Array
from vixbounds.engine.dynamics import Dynamics, Features, Move, Traits
from vixbounds.engine.paths import COARSEST, THREE_GRIDS, TimeGrid, grid_through, spans
from vixbounds.engine.regression import HEDGE_COST, Expansion, Regression
from vixbounds.engine.sobol import SCRAMBLES
from vixbounds.methods.task import Task
from vixbounds.methods.training import FITTING_COST, Training
from vixbounds.models.base import is_exact
from vixbounds.processes.heston_schemes import HestonProcess
from vixbounds.processes.leverage import PowerLaw

LEAST_PATHS = 16384
LEAST_WINDOW_PATHS = 4096
"""No run stops on fewer, unless `max_paths` says so: they would see too little of the tails."""
STEPS_A_PATH = 32
"""The path steps of work that each of `max_paths` is worth."""
FIT_PATHS = {2: 2**12, 3: 2**14, 4: 2**15}
"""A fit of each degree has this many paths, which gives each regressor a few dozen or more."""
GAP_GAIN = 3.0
"""One more degree divides the gap by this, when the hedge is also rebalanced that many times as often."""
SUBGRID_COST = 1.5
"""A step that also measures the subgrid variance costs this many plain ones."""

_GRADING = 0.5  # Steps shorten toward an expiry, where the payoff is not yet smoothed and a scheme errs the most.
_WIDENING = 2.2  # A fit widens the shocks before expiry by up to this factor, which teaches it the tails.
_SHARING_GAIN = 1.5  # Sharing paths must divide the steps by more than this to repay its extra noise.
_EXACT_COST = 8.0  # One draw from an exact law costs this many steps.
_APPROACH_COST = 2.5  # A hedged step toward a future's settlement costs this many of the window's.
_VALUING_COST = 6.0  # A path's fitted variance and payoffs, on three grids, cost this many.


@dataclass(frozen=True)
class ModelBasis:
    """The model's own levels and gains. Hedge positions are polynomials in time, so they suit any step."""

    degree: int
    periods: int
    shrinkage: float = 3e-3

    def blend(self, elapsed: float) -> Array:
        return np.cos(np.arange(self.periods) * np.arccos(2 * elapsed - 1))

    def value(self, features: Features) -> Expansion:
        guess, *others = features.levels
        terms = [(guess, self.degree + 1), *((level, self.degree - 1) for level in others), (np.ones_like(guess), 0)]
        return Expansion(features.coordinates, terms)

    def hedge(self, move: Move) -> Expansion:
        terms = [(gain, self.degree) for gain in move.gains] + [(gain, self.degree - 1) for gain in move.convexities]
        return Expansion(move.coordinates, terms)

    def precision(self, features: Features) -> Array:
        """The gap is about E[error² / (8 X^1.5)]. A power of 2 also offsets the fit's widened tails."""
        return 1 / (features.levels[0] + 1e-6)

    def clipped(self, fitted: Array, features: Features, dynamics: Dynamics) -> Array:
        traits = dynamics.traits
        positive: Array = np.maximum(fitted, features.levels[0] / 16)
        return positive.clip(max(traits.least_variance, 1e-12), traits.greatest_variance)


class Plan(NamedTuple):
    """A plan says what is simulated for one expiry. An exact law needs only `paths`."""

    paths: int = 0
    """The paths that stop at expiry, and give the payoff of the fitted variance."""
    window_paths: int = 0
    """The paths that go through the window, and give the corrections that turn that payoff into bounds."""
    steps: int = 0
    """The steps from today, or from the expiry before if this one continues its paths."""
    window_steps: int = 0
    degree: int = 0
    """The degree of the fit's polynomials."""
    continues: bool = False
    """If so, this expiry's paths are those of the expiry before, walked further."""
    hedging: float = 1.0
    """The work after expiry, relative to that of the VIX's window. A payoff on a future hedges the way there too."""


Plans = tuple[Plan, ...]


def scheme_of(task: Task) -> Dynamics | None:
    """Return None where the model's exact law is sampled instead."""
    return None if is_exact(task.model) and not task.is_on_futures else task.model.dynamics()


def first_plans(task: Task, traits: Traits | None, tolerance: float, max_paths: int) -> Plans:
    """A tighter tolerance starts with up to four times the paths and twice the steps.

    Expiries share their paths only where that saves many steps. Sobol points that are rotated for one expiry alone
    can have a tenth of the noise.
    """
    least = min(LEAST_PATHS, 2 ** int(math.log2(max_paths / 1.5)))
    most = 3 if traits else 4  # With the window's paths, this makes an even number of batches.
    paths = least * min(max(round(0.02 / tolerance), 1), most, int(max_paths / least - 0.5))
    if traits is None:
        return (Plan(paths),) * len(task.maturities)
    fineness, degree = min(max(math.sqrt(0.01 / tolerance), 1), 2), min(FIT_PATHS)
    window_paths = max(least * LEAST_WINDOW_PATHS // LEAST_PATHS, SCRAMBLES)
    window_steps = least_window_steps(task, traits, degree)
    alone = [whole_steps(fineness * _steps_over(expiry, traits)) for expiry in task.expiries]
    if task.is_on_futures:
        [(fixing, *_)] = task.maturities
        hedging = sum(
            1 + _APPROACH_COST * approach_windows(each - fixing.years, task.window) for each in fixing.futures
        )
        return (Plan(paths, window_paths, alone[0], window_steps, degree, hedging=hedging),)
    shared = [whole_steps(fineness * _steps_over(span, traits)) for span in spans(task.expiries)]
    if sum(alone) > _SHARING_GAIN * sum(shared):
        return tuple(Plan(paths, window_paths, steps, window_steps, degree, continues=True) for steps in shared)
    if len(alone) > 1:  # The expiries already fill the workers, so only those that need more paths should get them.
        paths = least
    return tuple(Plan(paths, window_paths, steps, window_steps, degree) for steps in alone)


def least_window_steps(task: Task, traits: Traits, degree: int) -> int:
    """A richer fit is wasted unless the hedge is also rebalanced more often."""
    return whole_steps(min(max(2 * task.window * traits.pace, 4), 64) * GAP_GAIN ** (degree - min(FIT_PATHS)))


def approach_windows(span: float, window: float) -> float:
    """Return the steps from an expiry to its future's settlement, for each step of the window. They can be longer."""
    return math.pow(span / window, 0.75)


def whole_steps(steps: float) -> int:
    """Round up so that the coarsest of the three grids fits."""
    return COARSEST * math.ceil(steps / COARSEST)


def whole_paths(paths: float) -> int:
    """Round up to three significant bits, since Sobol points are most even in powers of two."""
    unit: int = max(2 ** (int(math.log2(max(paths, 1))) - 2), SCRAMBLES)
    return unit * math.ceil(paths / unit)


def sharing(plans: Plans) -> list[range]:
    """Split the expiries' positions into runs that share their paths."""
    starts = [i for i, plan in enumerate(plans) if i == 0 or not plan.continues]
    return list(itertools.starmap(range, itertools.pairwise([*starts, len(plans)])))


def stops(plans: Plans) -> list[int]:
    """Count the steps from today to each expiry."""
    return [stop for run in sharing(plans) for stop in itertools.accumulate(plans[i].steps for i in run)]


def grid_of(task: Task, plans: Plans, run: range) -> TimeGrid:
    return grid_through([task.maturities[i].expiry for i in run], [plans[i].steps for i in run], _GRADING)


def kept(old: Plans, new: Plans) -> Plans:
    """Return the new plans, with only those of the old paths that still count."""

    def surviving(was: Plan, now: Plan, same_grid: bool) -> Plan:
        same_paths = same_grid and now.degree == was.degree
        same_window = same_paths and now.window_steps == was.window_steps
        return now._replace(paths=was.paths * same_paths, window_paths=was.window_paths * same_window)

    same_grids = {run: all(old[i].steps == new[i].steps for i in run) for run in sharing(new)}
    return tuple(surviving(old[i], new[i], same_grid) for run, same_grid in same_grids.items() for i in run)


def training_expiry(dynamics: Dynamics, expiry: float) -> float:
    """Return the expiry whose fit serves this one.

    Where nothing depends on the date, every expiry has the same function to fit, and only its likely states differ.
    So the next power of two serves them all, and nearby expiries share one fit and one entry in the cache.
    """
    is_stationary = isinstance(dynamics, HestonProcess) and isinstance(dynamics.leverage, PowerLaw)
    return 2.0 ** math.ceil(math.log2(expiry)) if is_stationary and expiry > 0 else expiry


def training_steps(task: Task, traits: Traits, expiry: float, degree: int) -> tuple[int, int]:
    """Count a fit's steps up to expiry and through the window. It needs typical states, not accurate ones."""
    window_steps = least_window_steps(task, traits, min(FIT_PATHS)) * (1 if degree == min(FIT_PATHS) else 2)
    return math.ceil(_steps_over(expiry, traits) / 2), window_steps


def training(task: Task, dynamics: Dynamics, expiry: float, degree: int) -> Training:
    """Describe an expiry's regression. It depends on no other expiry, so that any request can reuse the fit."""
    steps, window_steps = training_steps(task, dynamics.traits, expiry, degree)
    regression = Regression(dynamics, ModelBasis(degree, periods=degree), expiry, task.window)
    grid = grid_through([expiry], [steps], _GRADING)
    return Training(
        regression, grid, window_steps, FIT_PATHS[degree], min(FIT_PATHS.values()), task.seed, widening=_WIDENING
    )


def _steps_over(span: float, traits: Traits) -> float:
    """Return a first guess, from how many times the variance changes by its own size."""
    turns = span * traits.pace
    return min(max(3.2 * math.sqrt(turns), turns / 1.5), 96)


class PathWork(NamedTuple):
    """The work of one path for one expiry."""

    walk: float
    """The work up to the expiry, which a walk to a later one does on its way."""
    own: float
    """The work at the expiry and after it."""

    @property
    def total(self) -> float:
        return self.walk + self.own


def path_work(traits: Traits | None, stop: int) -> PathWork:
    if traits is None:
        return PathWork(0.0, _EXACT_COST)
    return PathWork(THREE_GRIDS * stop * traits.cost, _VALUING_COST)


def window_path_work(traits: Traits | None, stop: int, plan: Plan) -> PathWork:
    cost = traits.cost if traits else 0.0
    hedged_steps = THREE_GRIDS * plan.hedging * plan.window_steps
    return PathWork(SUBGRID_COST * stop * cost, HEDGE_COST * hedged_steps * cost + 2 * _VALUING_COST)


def work(task: Task, traits: Traits | None, new: Plans, old: Plans | None = None) -> float:
    """Return the work of going from the old plans to the new. A cached fit is charged too, so results never vary."""
    old = old or (Plan(),) * len(new)
    rows = list(zip(new, kept(old, new), stops(new), strict=True))
    paths = [(plan.paths - done.paths, path_work(traits, stop)) for plan, done, stop in rows]
    window = [
        (plan.window_paths - done.window_paths, window_path_work(traits, stop, plan)) for plan, done, stop in rows
    ]
    fits = [
        plan.hedging * _fit_work(task, traits, expiry, plan.degree)
        for expiry, plan, was in zip(task.expiries, new, old, strict=True)
        if traits and plan.degree != was.degree
    ]
    walks = (_shared([added[i] for i in run]) for added in (paths, window) for run in sharing(new))
    return sum(walks) + sum(fits)


def _shared(added: list[tuple[int, PathWork]]) -> float:
    total, walked = 0.0, 0
    for paths, each in reversed(added):
        total += max(paths - walked, 0) * each.walk + paths * each.own
        walked = max(walked, paths)
    return total


def _fit_work(task: Task, traits: Traits, expiry: float, degree: int) -> float:
    steps, window_steps = training_steps(task, traits, expiry, degree)
    return FIT_PATHS[degree] * (steps + FITTING_COST * window_steps * degree / 2) * traits.cost
