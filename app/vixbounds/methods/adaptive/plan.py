"""What is simulated for each expiry."""

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

from vixbounds.engine.dynamics import Dynamics, Traits
from vixbounds.engine.grids import Grid, grid_through, spans
from vixbounds.engine.paths import COARSEST
from vixbounds.engine.regression import Regression
from vixbounds.engine.sobol import SCRAMBLES
from vixbounds.methods.adaptive.basis import ModelBasis
from vixbounds.methods.adaptive.tuning import (
    FIT_PATHS,
    GAP_GAIN,
    GRADING,
    LEAST_PATHS,
    LEAST_WINDOW_PATHS,
    WIDENING,
)
from vixbounds.methods.task import Task
from vixbounds.methods.training import Training
from vixbounds.processes.model import Model, is_exact


class Plan(NamedTuple):
    """One expiry's. An exact law needs only `paths`."""

    paths: int = 0
    """Up to expiry, for the payoff of the fitted variance."""
    window_paths: int = 0
    """Through the window, for the corrections that turn that payoff into bounds."""
    steps: int = 0
    """Since the expiry before, whose paths this one continues."""
    window_steps: int = 0
    degree: int = 0
    """Of the fit."""


Plans = tuple[Plan, ...]


def scheme_of(model: Model) -> Dynamics | None:
    """None where the model's exact law is sampled instead."""
    return None if is_exact(model) else model.dynamics()


def first_plans(task: Task, traits: Traits | None, tolerance: float, max_paths: int) -> Plans:
    """A tighter tolerance starts with up to four times the paths and twice the steps."""
    least = min(LEAST_PATHS, 2 ** int(math.log2(max_paths / 1.5)))
    most = 3 if traits else 4  # with the window's paths, an even number of batches
    paths = least * min(max(round(0.02 / tolerance), 1), most, int(max_paths / least - 0.5))
    if traits is None:
        return (Plan(paths),) * len(task.maturities)
    fineness, degree = min(max(math.sqrt(0.01 / tolerance), 1), 2), min(FIT_PATHS)
    window_paths = max(least * LEAST_WINDOW_PATHS // LEAST_PATHS, SCRAMBLES)
    window_steps = least_window_steps(task, traits, degree)
    return tuple(
        Plan(paths, window_paths, whole_steps(fineness * _steps_over(span, traits)), window_steps, degree)
        for span in spans(task.expiries)
    )


def least_window_steps(task: Task, traits: Traits, degree: int) -> int:
    """A richer fit is wasted unless the hedge is also rebalanced more often."""
    return whole_steps(min(max(2 * task.window * traits.pace, 4), 64) * GAP_GAIN ** (degree - min(FIT_PATHS)))


def whole_steps(steps: float) -> int:
    """Rounded up so that the coarsest of the three grids fits."""
    return COARSEST * math.ceil(steps / COARSEST)


def whole_paths(paths: float) -> int:
    """Rounded up to three significant bits: Sobol points are most even in powers of two."""
    unit: int = max(2 ** (int(math.log2(max(paths, 1))) - 2), SCRAMBLES)
    return unit * math.ceil(paths / unit)


def stops(plans: Sequence[Plan]) -> list[int]:
    """The steps from today to each expiry."""
    return list(itertools.accumulate(plan.steps for plan in plans))


def grid_of(task: Task, plans: Plans) -> Grid:
    return grid_through(task.expiries, [plan.steps for plan in plans], GRADING)


def kept(old: Plans, new: Plans) -> Plans:
    """The new plans, with only those of the old paths that still count."""
    same_grid = stops(old) == stops(new)

    def surviving(was: Plan, now: Plan) -> Plan:
        same_paths = same_grid and now.degree == was.degree
        same_window = same_paths and now.window_steps == was.window_steps
        return now._replace(paths=was.paths * same_paths, window_paths=was.window_paths * same_window)

    return tuple(map(surviving, old, new))


def training_steps(task: Task, traits: Traits, expiry: float, degree: int) -> tuple[int, int]:
    """Up to expiry and through the window. A fit needs typical states, not accurate ones."""
    window_steps = least_window_steps(task, traits, min(FIT_PATHS)) * (1 if degree == min(FIT_PATHS) else 2)
    return math.ceil(_steps_over(expiry, traits) / 2), window_steps


def training(task: Task, dynamics: Dynamics, expiry: float, degree: int) -> Training:
    """It depends on no other expiry, so that any request can reuse the fit."""
    steps, window_steps = training_steps(task, dynamics.traits, expiry, degree)
    regression = Regression(dynamics, ModelBasis(degree, periods=degree), expiry, task.window)
    grid = grid_through([expiry], [steps], GRADING)
    return Training(
        regression, grid, window_steps, FIT_PATHS[degree], min(FIT_PATHS.values()), task.seed, widening=WIDENING
    )


def _steps_over(span: float, traits: Traits) -> float:
    """A first guess, from how many times the variance changes by its own size."""
    turns = span * traits.pace
    return min(max(3.2 * math.sqrt(turns), turns / 1.5), 96)
