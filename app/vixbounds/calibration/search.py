"""One search is behind every fit: Levenberg-Marquardt within bounds, in stages, under a robust loss.

A fit describes itself as an `Objective`. All the arithmetic runs in batches, so that it can be stopped and shared.
"""

import functools
import itertools
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal, NamedTuple, Protocol, Self

import numpy as np
from scipy.linalg import lapack

from vixbounds.arrays import Array
from vixbounds.engine.resources import Resources
from vixbounds.schema.output import Caveat

Runner = Callable[[Iterable[Callable[[], Any]]], Iterator[Any]]
"""A function that runs batches, and gives their results in order."""

_SMALLEST_STEP = 1e-7
_AS_EXPECTED = 0.7  # A step that makes this share of its expected gain needs no correction.
_PATIENCE = 3  # One small gain may only mean that the damping was high.
_NEGLIGIBLE = 0.01  # A squared residual this small is as good as zero.

_FIRM_EDGE = 0.6  # half-spreads
_USUAL_STEPS = 40  # Half of the work is reported as done after this many, unless a fit knows how many it will take.


class Loss(NamedTuple):
    """An error in half-spreads counts `steepness` times more past `edge`, and only logarithmically past `reach`.

    So a quote near its bid or ask is pushed inside, and one that is out of reach does not drag its neighbours out.
    """

    reach: float
    """A short reach gives up far quotes sooner, which puts more of the rest inside but needs a good start."""
    edge: float = 1.0
    """An edge under 1 aims inside bid and ask, and leaves room for the error of the search's own prices."""
    steepness: float = 0.0
    """Steeper trades the mean square error for the count inside, and makes the search rougher."""

    def __call__(self, errors: Array, weights: Array | float = 1.0, firm: Array | bool = False) -> tuple[Array, Array]:
        """Return the residuals, and their slopes in the errors.

        A weight multiplies an error without moving its edge. A `firm` row is never given up, and is kept well inside.
        """
        excess = np.maximum(np.abs(errors) - np.where(firm, _FIRM_EDGE, self.edge), 0)
        steep = weights * (errors + self.steepness * np.sign(errors) * excess)
        slope = weights * (1 + self.steepness * (excess > 0))
        square = np.where(firm, 0, steep / self.reach) ** 2 + 1e-300
        shrink = np.sqrt(np.log1p(square) / square)  # Cauchy's loss
        return steep * shrink, slope / (shrink * (1 + square))


class NormalEquations(NamedTuple):
    """With J for the Jacobian of the residuals r, these are JᵀJ and Jᵀr."""

    curvature: Array
    slope: Array

    def normal_equations(self) -> Self:
        return self


class Linearised(Protocol):
    """Residuals and their derivatives at one point. Large ones are sent as they are, and multiplied out in a batch."""

    def normal_equations(self) -> NormalEquations: ...


class Objective(ABC):
    """Residuals in units of an acceptable error, over coordinates whose natural size is about 1."""

    low: Array
    high: Array
    """A coordinate whose two bounds are equal is held."""
    least_gain: float = 1e-3
    """The search ends when steps gain, or fail and promised, less than this share of the sum of squares."""
    first_damping: float = 1e-3
    """The damping of the first step, as a share of the mean curvature."""
    most_corrections: int = 0
    """A straight step leaves a curved valley. It is led back up to this many times, by `linearised_nearby`."""
    steps_a_batch: int = 0
    """If the objective is cheap, this many whole steps make one batch, and `run` does not leave it."""

    @abstractmethod
    def residuals(self, point: Array, run: Runner) -> Array:
        """Return the residuals, which need not be finite where the point gives no valid model."""

    def jacobian(self, point: Array, residuals: Array, run: Runner) -> Array:
        """Return a row for each residual and a column for each coordinate."""
        raise NotImplementedError

    def linearised(self, point: Array, residuals: Array, run: Runner) -> Linearised:
        """Linearise the residuals. An objective whose Jacobian is too large to form overrides this, not `jacobian`."""
        jacobian = self.jacobian(point, residuals, run)
        return NormalEquations(jacobian.T @ jacobian, jacobian.T @ residuals)

    def linearised_nearby(self, point: Array, run: Runner) -> Linearised:
        """Linearise cheaply, with the derivatives of the last `linearised`. Only corrections need this."""
        raise NotImplementedError


@dataclass(frozen=True)
class Search:
    """A search holds the best point so far, and what it needs for its next step."""

    point: Array
    residuals: Array
    damping: float
    equations: Linearised | None = None
    """The equations at `point`, or None until they are needed."""
    iterations: int = 0
    small_gains: int = 0
    state: Literal["running", "converged", "failed"] = "running"

    @property
    def converged(self) -> bool:
        return self.state == "converged"

    @property
    def cost(self) -> float:
        return float(np.square(self.residuals).sum())

    @property
    def error(self) -> float:
        """The root mean square of the residuals."""
        return float(np.sqrt(self.cost / len(self.residuals)))

    def warnings(self) -> list[Caveat]:
        """Say why the search stopped short, if it did."""
        if self.state == "failed":
            cause = f"The fit stopped after {self.iterations} steps, at parameters whose prices overflow."
            advice = "This is the best model found: try other starting values."
            return [Caveat(code="fit_failed", message=f"{cause} {advice}")]
        if self.state == "running":
            cause = "The fit was still improving when max_iterations ran out."
            advice = "Raise it, or start again from this model, the best found."
            return [Caveat(code="not_converged", message=f"{cause} {advice}")]
        return []


class Stage(NamedTuple):
    """A stage is one search, which starts where the one before ended."""

    name: str
    """The user sees it while the stage runs."""
    objective: Callable[[Array], Objective]
    """A function of the stage's first point, so that the objective's grids or time steps can suit that model."""
    most_steps: int | None = None
    is_extra: bool = False
    """An extra stage is left out, with all that follow, once the one before has converged."""


class Stages:
    """The searches of one fit share a budget of steps, and report their progress as one."""

    def __init__(self, budget: int, resources: Resources, planned: int | None = None) -> None:
        self.spent, self.resources, self._budget, self._planned = 0, resources, budget, planned

    def run(self, stages: Sequence[Stage], point: Array) -> Search:
        """Run the stages in turn, and return the last search.

        If they gain no more on the start than the last stage would stop for, the start is kept. So a fit that is
        started from its own result does not wander among the models that are as good.
        """
        search, objective = self.through(stages, point)
        if search.state == "failed":
            return search
        first = minimise(objective, point, 0, self.resources.map)
        if first.cost - search.cost < _PATIENCE * _small_gain(objective, search):
            return replace(search, point=first.point, residuals=first.residuals, equations=None)
        return search

    def through(self, stages: Sequence[Stage], point: Array) -> tuple[Search, Objective]:
        """Run the stages in turn unless one fails, and return the last search with its objective."""
        for stage, following in itertools.zip_longest(stages, stages[1:]):
            objective = stage.objective(point)
            search = self.search(stage.name, objective, point, stage.most_steps)
            point = search.point
            if search.state == "failed" or (search.converged and following and following.is_extra):
                break
        return search, objective

    @property
    def is_spent(self) -> bool:
        return self.spent == self._budget

    def search(self, name: str, objective: Objective, point: Array, most_steps: int | None = None) -> Search:
        """Run one stage, for a fit that decides on the next only when it has seen the result."""
        steps = min(self._budget - self.spent, most_steps or self._budget)
        search = minimise(objective, point, steps, self.resources.map, functools.partial(self.report, name))
        self.spent += search.iterations
        return search

    def report(self, name: str, search: Search | None = None) -> None:
        steps = self.spent + (search.iterations if search else 0)
        fraction = min(steps / (self._planned or steps + _USUAL_STEPS), 1)
        self.resources.report(fraction, name, search.error if search else None)


def run_here(batches: Iterable[Callable[[], Any]]) -> Iterator[Any]:
    """Return the `Runner` of code that is already inside a batch."""
    return (batch() for batch in batches)


def minimise(
    objective: Objective,
    start: Array,
    budget: int,
    run: Runner = run_here,
    report: Callable[[Search], None] | None = None,
) -> Search:
    """Try at most `budget` steps from `start`. `report` hears of the search before each round of batches."""
    point = start.clip(objective.low, objective.high)
    if objective.steps_a_batch:
        [search] = run([functools.partial(_begin, objective, point, run_here)])
    else:
        search = _begin(objective, point, run)
    while search.state == "running" and search.iterations < budget:
        if report:
            report(search)
        if steps := min(objective.steps_a_batch, budget - search.iterations):
            [search] = run([functools.partial(_steps, objective, search, steps)])
        else:
            search = _step(objective, search, run)
    return search


def _begin(objective: Objective, point: Array, run: Runner) -> Search:
    residuals = objective.residuals(point, run)
    return Search(
        point, residuals, objective.first_damping, state="running" if np.isfinite(residuals).all() else "failed"
    )


def _steps(objective: Objective, search: Search, count: int) -> Search:
    for _ in range(count):
        if search.state == "running":
            search = _step(objective, search, run_here)
    return search


def _step(objective: Objective, search: Search, run: Runner) -> Search:
    equations = search.equations or objective.linearised(search.point, search.residuals, run)
    trial, expected = _trial(objective, search, equations, search.point, run)
    if math.isnan(expected):
        return replace(search, state="failed")
    trial = replace(trial, iterations=search.iterations + 1)
    search = replace(search, equations=equations, iterations=trial.iterations)
    if np.abs(trial.point - search.point).max(initial=0) < _SMALLEST_STEP:
        return replace(search, state="converged")
    for _ in range(objective.most_corrections):
        if not search.cost - _AS_EXPECTED * expected < trial.cost < math.inf:
            break
        corrected, _ = _trial(objective, search, objective.linearised_nearby(trial.point, run), trial.point, run)
        if not corrected.cost < trial.cost:
            break
        trial = corrected
    gain = search.cost - trial.cost
    is_small = (gain if gain > 0 else expected) < _small_gain(objective, search)
    small_gains = search.small_gains + 1 if is_small else 0
    if gain > 0:
        # Nielsen's rule: the better the linear model foretold the gain, the less damping.
        search = replace(trial, damping=search.damping * max(1 / 5, 1 - (2 * gain / max(expected, gain) - 1) ** 3))
    else:  # also if it is not a number
        search = replace(search, damping=4 * search.damping)
    return replace(search, small_gains=small_gains, state="converged" if small_gains == _PATIENCE else "running")


def _small_gain(objective: Objective, search: Search) -> float:
    return objective.least_gain * (search.cost + _NEGLIGIBLE * len(search.residuals))


def _trial(objective: Objective, search: Search, equations: Linearised, at: Array, run: Runner) -> tuple[Search, float]:
    """Return the search at the point that the equations at `at` propose, and the gain that they expect there."""
    bounds = objective.low, objective.high
    [(point, expected)] = run([functools.partial(_proposal, equations, at, search.point, search.damping, *bounds)])
    return replace(search, point=point, residuals=objective.residuals(point, run), equations=None), expected


def _proposal(
    equations: Linearised, at: Array, best: Array, damping: float, low: Array, high: Array
) -> tuple[Array, float]:
    """Return the Gauss-Newton point from `at`, damped toward the best so far. No coordinate crosses its bound."""
    curvature, slope = equations.normal_equations()
    if not np.isfinite(curvature).all():
        return at, math.nan
    ridge = max(damping, 1e-14) * np.trace(curvature) / max(len(slope), 1) + 1e-30
    pull, point = slope + ridge * (at - best), at.copy()
    free = ~((point <= low) & (pull >= 0) | (point >= high) & (pull <= 0))
    while free.any():
        held, damped = np.flatnonzero(~free), curvature.copy()
        damped[held], damped[:, held] = 0, 0  # This is quicker than cutting them out.
        damped[np.diag_indices_from(damped)] += np.where(free, ridge, 1)
        point[free] = (at - _solved(damped, free * (pull + curvature[:, held] @ (point - at)[held])))[free]
        crossed = (point < low) | (point > high)
        if not crossed.any():
            break
        point, free = point.clip(low, high), free & ~crossed
    step = point - at
    return point, float(-step @ (2 * slope + curvature @ step.astype(curvature.dtype)))


def _solved(matrix: Array, right: Array) -> Array:
    """Solve a symmetric system in its own precision: by Cholesky's factors, unless rounding left it indefinite."""
    solve = lapack.sposv if matrix.dtype == np.float32 else lapack.dposv
    *_, solution, failed = solve(matrix.T, right.astype(matrix.dtype))
    return np.linalg.solve(matrix, right) if failed else solution
