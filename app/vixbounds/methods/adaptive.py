"""The default method chooses between simulation, grids and quadrature."""

import contextlib
from collections.abc import Sequence
from dataclasses import replace
from typing import Literal

from pydantic import Field

from vixbounds.engine.resources import Reporter, Resources
from vixbounds.errors import InvalidRequestError
from vixbounds.grids.grid import UnstableGridError
from vixbounds.methods.on_grid.route import GridRoute
from vixbounds.methods.rolled.route import RolledRoute, can_roll_back
from vixbounds.methods.simulation.plan import STEPS_A_PATH
from vixbounds.methods.simulation.route import budget_of, most_work, refuse_infinite_curves, simulate
from vixbounds.methods.task import Method, Outcome, Task
from vixbounds.models.base import needs_grid
from vixbounds.schema import number


class Adaptive(Method):
    """An interval for the continuous model: it covers the gap between the bounds, the noise and the time step."""

    type: Literal["adaptive"] = Field("adaptive", description="The method.")
    tolerance: float = number("Wanted half-width of every interval, in VIX points.", 0.005, ge=1e-6, le=100)
    max_paths: int = number(
        f"The budget: at most this many paths behind a price, and in all the work of as many {STEPS_A_PATH}-step "
        "paths, times the root of the number of expiries.",
        12_000_000,
        ge=100,
        le=10**12,
    )

    def work(self, task: Task) -> float:
        refuse_infinite_curves(task)
        if task.is_on_futures and task.model.dynamics() is None:
            cause = "has no Markov state, so it cannot price a payoff on a future"
            raise InvalidRequestError.at("model", f"{cause}: use another, such as bergomi")
        return sum(map(self._work, _parts(task)))

    def run(self, task: Task, resources: Resources) -> Outcome:
        if len(parts := _parts(task)) == 1:
            return self._run(task, resources)
        outcomes = []
        for done, part in enumerate(parts):  # A part's intervals so far would leave out the other parts.
            report = Reporter(lambda share, *_: resources.report(share), done / len(parts), (done + 1) / len(parts))
            outcomes.append(self._run(part, replace(resources, report=report)))
        return _merged(task, parts, outcomes)

    def _work(self, task: Task) -> float:
        route = self._route(task)
        return route.work() if route else most_work(task, self.tolerance, self.max_paths)

    def _run(self, task: Task, resources: Resources) -> Outcome:
        if route := self._route(task):
            with contextlib.suppress(UnstableGridError):  # Simulation takes over.
                return route.run(resources)
        parts = _each_alone(task) if task.is_on_futures else [task]
        return _merged(task, parts, [simulate(part, self.tolerance, self.max_paths, resources) for part in parts])

    def _route(self, task: Task) -> GridRoute | RolledRoute | None:
        budget = budget_of(task, self.max_paths)
        if task.is_on_futures:
            return RolledRoute(task, self.tolerance, budget) if can_roll_back(task) else None
        return GridRoute(task, self.tolerance, self.max_paths, budget) if needs_grid(task.model, task.horizon) else None


def _parts(task: Task) -> list[Task]:
    """Split a task into those that each take one route: the payoffs on the VIX, and then those on futures."""
    on_the_vix = replace(task, maturities=tuple(each for each in task.maturities if not each.fixing.futures))
    on_futures = replace(task, maturities=tuple(each for each in task.maturities if each.fixing.futures))
    others = [on_futures] if on_futures.maturities and can_roll_back(on_futures) else _each_alone(on_futures)
    return [part for part in (on_the_vix, *others) if part.maturities]


def _each_alone(task: Task) -> list[Task]:
    return [replace(task, maturities=(maturity,)) for maturity in task.maturities]


def _merged(task: Task, parts: Sequence[Task], outcomes: Sequence[Outcome]) -> Outcome:
    valuations = {
        maturity.fixing: valuation
        for part, outcome in zip(parts, outcomes, strict=True)
        for maturity, valuation in zip(part.maturities, outcome.valuations, strict=True)
    }
    uses = {outcome.cache for outcome in outcomes} - {"unused"}
    return Outcome(
        [valuations[maturity.fixing] for maturity in task.maturities],
        "partial" if len(uses) > 1 else next(iter(uses), "unused"),
        all(outcome.converged for outcome in outcomes),
        [warning for outcome in outcomes for warning in outcome.warnings],
    )
