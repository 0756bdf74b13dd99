"""The default method chooses between simulation and grids."""

import contextlib
from typing import Literal

from pydantic import Field

from vixbounds.engine.resources import Resources
from vixbounds.grids.grid import UnstableGridError
from vixbounds.methods.on_grid.route import GridRoute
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
        grids = self._grids(task)
        return grids.work() if grids else most_work(task, self.tolerance, self.max_paths)

    def run(self, task: Task, resources: Resources) -> Outcome:
        if grids := self._grids(task):
            with contextlib.suppress(UnstableGridError):  # Simulation takes over.
                return grids.run(resources)
        return simulate(task, self.tolerance, self.max_paths, resources)

    def _grids(self, task: Task) -> GridRoute | None:
        if needs_grid(task.model, task.expiries[-1] + task.window):
            return GridRoute(task, self.tolerance, self.max_paths, budget_of(task, self.max_paths))
        return None
