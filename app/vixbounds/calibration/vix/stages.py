"""Searches that follow one another, on one budget."""

from vixbounds.calibration.least_squares import Objective, Search, minimise
from vixbounds.calibration.task import Tracker
from vixbounds.engine.dynamics import Array
from vixbounds.methods.resources import Resources

_USUAL_STEPS = 40  # paces the progress


class Stages:
    def __init__(self, budget: int, resources: Resources, report: Tracker) -> None:
        self.spent, self.resources = 0, resources
        self._budget, self._report = budget, report

    def search(self, objective: Objective, point: Array) -> Search:
        search = minimise(objective, point, self.resources, self._budget - self.spent, self._tell)
        self.spent += search.iterations
        return search

    def tell(self, stage: str, steps: int = 0, error: float | None = None) -> None:
        steps += self.spent
        self._report(steps / (steps + _USUAL_STEPS), stage, error)

    def _tell(self, search: Search) -> None:
        self.tell("fitting the VIX", search.iterations, search.error)
