"""Carries out plans: obtains the fits, sends out the paths that are still missing, and adds up their sums."""

import functools
import itertools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from vixbounds.engine.dynamics import Dynamics
from vixbounds.engine.grids import equal_times
from vixbounds.engine.randomness import Purpose
from vixbounds.engine.regression import Fit
from vixbounds.engine.roughness import TimeScan
from vixbounds.engine.survey import Outline, survey
from vixbounds.engine.trips import Trip
from vixbounds.methods.adaptive.batches import Exact, Stepped, Target
from vixbounds.methods.adaptive.neighbours import with_neighbours
from vixbounds.methods.adaptive.plan import Plan, Plans, grid_of, kept, scheme_of, stops, training
from vixbounds.methods.adaptive.splitting import split
from vixbounds.methods.adaptive.sums import ExpirySums, WindowSums, add_to
from vixbounds.methods.adaptive.tuning import BLOCK, WINDOW_BLOCK
from vixbounds.methods.adaptive.work import path_work, window_path_work
from vixbounds.methods.resources import Resources
from vixbounds.methods.task import Task
from vixbounds.methods.training import obtain_fits
from vixbounds.payoffs.book import Book
from vixbounds.processes.model import MarkovModel, Model, is_exact


@dataclass
class Tally:
    """The sums of one model, by the expiry's position."""

    to_expiry: dict[int, ExpirySums] = field(default_factory=dict)
    through_window: dict[int, WindowSums] = field(default_factory=dict)


_Errand = tuple[dict[int, Any], Trip[Any]]
"""A trip, and the part of a tally that its sums belong to."""


class Sampler:
    def __init__(self, task: Task) -> None:
        self.task, self.dynamics = task, scheme_of(task.model)
        self.traits = self.dynamics.traits if self.dynamics else None
        self.plans: Plans = (Plan(),) * len(task.maturities)
        self.tally = Tally()
        self.hits: list[bool] = []
        self._fits: dict[int, Fit] = {}
        self._outline: Outline | None = None
        self._scan: TimeScan | None = None
        book = functools.cache(Book)  # the expiries of a surface often share their strikes
        rows = [with_neighbours(m.payoffs).payoffs if self.dynamics else m.payoffs for m in task.maturities]
        self._books = [book(payoffs) for payoffs in rows]

    def extend(self, plans: Plans, resources: Resources, tick: Callable[[float], None]) -> None:
        """Bring the tally up to the plans, telling `tick` the fraction of that done."""
        if self.dynamics:
            self._prepare(self.dynamics, plans, resources)
        done = kept(self.plans, plans)
        self.tally = Tally(
            {i: sums for i, sums in self.tally.to_expiry.items() if done[i].paths},
            {i: sums for i, sums in self.tally.through_window.items() if done[i].window_paths},
        )
        errands = list(self._errands(self.tally, self.task.model, self._fits, done, plans))
        for count, _ in enumerate(_run(errands, resources), start=1):
            tick(count / len(errands))
        self.plans = plans

    def repeat(self, models: Sequence[Model], plans: Plans, resources: Resources, refit: bool = False) -> list[Tally]:
        """Other models on the same random numbers, and unless `refit` with the same coefficients."""
        tallies, nothing, errands = [Tally() for _ in models], (Plan(),) * len(plans), list[_Errand]()
        for tally, model in zip(tallies, models, strict=True):
            errands += self._errands(tally, model, self._fits_of(model, resources, refit), nothing, plans)
        for _ in _run(errands, resources):
            pass
        return tallies

    def missed_in_time(self, i: int) -> tuple[float, float]:
        """The share of the variance that the steps pass over before an expiry, and in its window."""
        if self._scan is None:
            return 0.0, 0.0
        grid = grid_of(self.task, self.plans)
        window = equal_times(self.task.expiries[i], self.task.window, self.plans[i].window_steps)
        before = grid.times[: grid.stops[i] + 1]
        return self._scan.missed(before, at_midpoints=True), self._scan.missed(window, at_midpoints=False)

    def _prepare(self, dynamics: Dynamics, plans: Plans, resources: Resources) -> None:
        """The survey and the scan are sent first, to run beside the fits."""
        task, key = self.task, (self.task.seed, Purpose.SURVEY)
        new_grid = self._outline is None or stops(plans) != stops(self.plans)
        surveying = functools.partial(survey, dynamics, grid_of(task, plans), task.window, key)
        outlines = resources.map([surveying] if new_grid else [])
        # Any other scheme is one of ours, and averages its model over each step.
        unscanned = self._scan is None and isinstance(dynamics, MarkovModel)
        scanning = functools.partial(TimeScan.of, dynamics, task.expiries[-1] + task.window)
        scans = resources.map([scanning] if unscanned else [])
        stale = [i for i, plan in enumerate(plans) if plan.degree != self.plans[i].degree]
        trainings = [training(task, dynamics, task.expiries[i], plans[i].degree) for i in stale]
        fits, hits = obtain_fits(trainings, task, resources)
        self._fits.update(zip(stale, fits, strict=True))
        self.hits += hits
        self._outline, self._scan = next(outlines, self._outline), next(scans, self._scan)

    def _fits_of(self, model: Model, resources: Resources, refit: bool) -> dict[int, Fit]:
        if not (self.dynamics and (dynamics := model.dynamics())):
            return {}
        fits = {i: replace(fit, regression=replace(fit.regression, dynamics=dynamics)) for i, fit in self._fits.items()}
        if not refit:
            return fits
        trainings = [
            replace(
                training(self.task, self.dynamics, fit.regression.expiry, self.plans[i].degree),
                regression=fit.regression,
            )
            for i, fit in fits.items()
        ]
        return dict(zip(fits, obtain_fits(trainings, replace(self.task, fingerprint=None), resources)[0], strict=True))

    def _errands(
        self, tally: Tally, model: Model, fits: dict[int, Fit], done: Plans, plans: Plans
    ) -> Iterator[_Errand]:
        task, pairs = self.task, list(zip(done, plans, strict=True))
        paths = [range(old.paths, new.paths) for old, new in pairs]
        sizing = paths, [path_work(self.traits, stop) for stop in stops(plans)], (task.seed, Purpose.PATHS), BLOCK
        if is_exact(model) and is_exact(task.model):
            exact = Exact(model, task.model, task.expiries, task.window)
            return zip(itertools.repeat(tally.to_expiry), split(exact.to_expiry, self._books, *sizing))

        assert self.traits
        assert self._outline
        stepped = Stepped(fits[0].regression.dynamics, grid_of(task, plans), self._outline, self.traits.jump_rate)
        targets = [Target(self._books[i], fits[i], plan.window_steps) for i, plan in enumerate(plans)]
        window_paths = [range(old.window_paths, new.window_paths) for old, new in pairs]
        work = [window_path_work(self.traits, stop, plan) for stop, plan in zip(stops(plans), plans, strict=True)]
        windows = split(
            stepped.through_window, targets, window_paths, work, (task.seed, Purpose.WINDOW_PATHS), WINDOW_BLOCK
        )
        return itertools.chain(
            zip(itertools.repeat(tally.through_window), windows),
            zip(itertools.repeat(tally.to_expiry), split(stepped.to_expiry, targets, *sizing)),
        )


def _run(errands: Sequence[_Errand], resources: Resources) -> Iterator[None]:
    """Yields as each one's sums are added."""
    for (tally, _), sums in zip(errands, resources.travel(trip for _, trip in errands), strict=True):
        add_to(tally, sums)
        yield
