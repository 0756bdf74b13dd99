"""What plans cost, in path steps. Counting work and never seconds keeps a request's numbers the same everywhere."""

from typing import NamedTuple

from vixbounds.engine.dynamics import Traits
from vixbounds.engine.paths import THREE_GRIDS
from vixbounds.engine.regression import HEDGE_COST
from vixbounds.methods.adaptive.plan import Plan, Plans, kept, stops, training_steps
from vixbounds.methods.adaptive.tuning import FIT_PATHS
from vixbounds.methods.task import Task
from vixbounds.methods.training import FITTING_COST

_EXACT_COST = 8.0  # of one draw from an exact law
_VALUING_COST = 6.0  # of a path's fitted variance and payoffs, on three grids
PROBING_COST = 1.5
"""Of a step that also looks for wiggles, relative to a plain one."""


class PathWork(NamedTuple):
    """Of one path, for one expiry."""

    walk: float
    """Up to it. A walk to a later expiry does this on its way."""
    own: float
    """At it and after it."""

    @property
    def total(self) -> float:
        return self.walk + self.own


def path_work(traits: Traits | None, stop: int) -> PathWork:
    if traits is None:
        return PathWork(0.0, _EXACT_COST)
    return PathWork(THREE_GRIDS * stop * traits.cost, _VALUING_COST)


def window_path_work(traits: Traits | None, stop: int, plan: Plan) -> PathWork:
    cost = traits.cost if traits else 0.0
    return PathWork(PROBING_COST * stop * cost, THREE_GRIDS * HEDGE_COST * plan.window_steps * cost + 2 * _VALUING_COST)


def work(task: Task, traits: Traits | None, new: Plans, old: Plans | None = None) -> float:
    """Of going from the old plans to the new. A fit is charged even when cached: results never depend on that."""
    old = old or (Plan(),) * len(new)
    rows = list(zip(new, kept(old, new), stops(new), strict=True))
    paths = [(plan.paths - done.paths, path_work(traits, stop)) for plan, done, stop in rows]
    window = [
        (plan.window_paths - done.window_paths, window_path_work(traits, stop, plan)) for plan, done, stop in rows
    ]
    fits = [
        _fit_work(task, traits, expiry, plan.degree)
        for expiry, plan, was in zip(task.expiries, new, old, strict=True)
        if traits and plan.degree != was.degree
    ]
    return _shared(paths) + _shared(window) + sum(fits)


def _shared(added: list[tuple[int, PathWork]]) -> float:
    total, walked = 0.0, 0
    for paths, each in reversed(added):
        total += max(paths - walked, 0) * each.walk + paths * each.own
        walked = max(walked, paths)
    return total


def _fit_work(task: Task, traits: Traits, expiry: float, degree: int) -> float:
    steps, window_steps = training_steps(task, traits, expiry, degree)
    return FIT_PATHS[degree] * (steps + FITTING_COST * window_steps * degree / 2) * traits.cost
