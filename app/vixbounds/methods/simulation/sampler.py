"""The sampler carries out plans: it obtains the regressions, sends out the missing paths, and adds up their sums.

How paths are shared out among simulations depends on the plans alone, never on the workers.
"""

import functools
import itertools
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from vixbounds.engine.batches import LONGEST_WORK, Procedure, Simulation, walk_work
from vixbounds.engine.dynamics import Dynamics
from vixbounds.engine.paths import TimeGrid, equal_times
from vixbounds.engine.quasi import PathBlock, SobolRotation, blocks_of, sobol_rotation
from vixbounds.engine.randomness import Key, Purpose
from vixbounds.engine.regression import FittedRegression
from vixbounds.engine.resources import Reporter, Resources
from vixbounds.engine.step_error import TimeScan
from vixbounds.methods.simulation.plan import (
    PathWork,
    Plan,
    Plans,
    grid_of,
    kept,
    path_work,
    scheme_of,
    sharing,
    stops,
    training,
    training_expiry,
    window_path_work,
)
from vixbounds.methods.simulation.sums import (
    ExactDraws,
    ExpirySums,
    FittedVix,
    Observable,
    SteppedPaths,
    WindowSums,
    add_to,
)
from vixbounds.methods.simulation.tails import fastest_growth
from vixbounds.methods.task import Task
from vixbounds.methods.training import fit_regressions
from vixbounds.models.base import MarkovModel, Model, is_exact
from vixbounds.payoffs.shapes import Payoff, Polyline
from vixbounds.payoffs.sums import PayoffSet

_SHIFTS = (0.8125, 1.1875)  # These multiply the strikes. Sixteenths keep shifted ones from crowding the others.
_SPREAD_SCALE = 2.0  # A spread's strikes may be near 0, so they all move as a strike of this many points would.

_T = TypeVar("_T")
_Inputs = TypeVar("_Inputs")

_BLOCK = 16384  # More paths than this at once would leave the processor's cache.
_WINDOW_BLOCK = 8192  # A step through the window holds many more arrays.
_SIMULATION_WORK = 0.4 * LONGEST_WORK  # Blocks are gathered into one simulation up to this much work.
_SHARES = 16  # A round splits into at least this many simulations, if it has the blocks.


class Neighbourhood(NamedTuple):
    payoffs: tuple[Payoff, ...]
    """The payoffs that were asked for, and then their neighbours."""
    rows: NDArray[np.intp]
    """A column for each payoff that was asked for, with its own row and its neighbours'."""


@functools.lru_cache(maxsize=16)
def with_neighbours(payoffs: tuple[Payoff, ...]) -> Neighbourhood:
    row = {payoff: i for i, payoff in enumerate(payoffs)}
    shifted = [[row.setdefault(_shifted(payoff, shift), len(row)) for payoff in payoffs] for shift in _SHIFTS]
    return Neighbourhood(tuple(row), np.array([range(len(payoffs)), *shifted]))


def _shifted(payoff: Payoff, shift: float) -> Payoff:
    if not isinstance(payoff, Polyline):
        return payoff
    if payoff.is_signed:
        move = _SPREAD_SCALE * (shift - 1)
        kinks = tuple((strike + move, turn) for strike, turn in payoff.kinks)
        return Polyline(payoff.level - payoff.slope * move, payoff.slope, kinks, is_signed=True)
    return Polyline(shift * payoff.level, payoff.slope, tuple((shift * strike, turn) for strike, turn in payoff.kinks))


@dataclass
class Tally:
    """The sums of one model, by the expiry's position."""

    to_expiry: dict[int, ExpirySums] = field(default_factory=dict)
    through_window: dict[int, WindowSums] = field(default_factory=dict)

    def add(self, found: Mapping[int, ExpirySums] | Mapping[int, WindowSums]) -> None:
        for i, sums in found.items():
            if isinstance(sums, ExpirySums):
                add_to(self.to_expiry, {i: sums})
            else:
                add_to(self.through_window, {i: sums})


class Sampler:
    def __init__(self, task: Task) -> None:
        self.task, self.dynamics = task, scheme_of(task)
        self.traits = self.dynamics.traits if self.dynamics else None
        self.plans: Plans = (Plan(),) * len(task.maturities)
        self.tally = Tally()
        self.hits: list[bool] = []
        self._fits: dict[tuple[float, int], FittedRegression] = {}
        self._rotations: dict[TimeGrid, SobolRotation] = {}
        self._scan: TimeScan | None = None
        self._sets: list[PayoffSet] = []

    @property
    def _payoff_sets(self) -> list[PayoffSet]:
        # In Python 3.11 a `cached_property` has one lock for all instances, so one request would wait for another.
        if not self._sets:
            payoff_set = functools.cache(PayoffSet)  # The expiries of a surface often share their strikes.
            rows = [with_neighbours(m.payoffs).payoffs if self.dynamics else m.payoffs for m in self.task.maturities]
            self._sets = [payoff_set(payoffs) for payoffs in rows]
        return self._sets

    def extend(self, plans: Plans, resources: Resources, report: Reporter) -> None:
        """Bring the tally up to the plans."""
        if self.dynamics:
            self._prepare(self.dynamics, plans, resources)
        done = kept(self.plans, plans)
        self.tally = Tally(
            {i: sums for i, sums in self.tally.to_expiry.items() if done[i].paths},
            {i: sums for i, sums in self.tally.through_window.items() if done[i].window_paths},
        )
        simulations = self._simulations(self.task.model, done, plans)
        for count, found in enumerate(resources.simulate(simulations), start=1):
            self.tally.add(found)
            report(count / len(simulations))
        self.plans = plans

    def repeat(self, models: Sequence[Model], plans: Plans, resources: Resources) -> list[Tally]:
        """Simulate other models, on the same random numbers and with the same coefficients."""
        by_model = [self._simulations(model, (Plan(),) * len(plans), plans) for model in models]
        results = resources.simulate(itertools.chain.from_iterable(by_model))
        tallies = [Tally() for _ in models]
        for tally, simulations in zip(tallies, by_model, strict=True):
            for found in itertools.islice(results, len(simulations)):
                tally.add(found)
        return tallies

    def missed_in_time(self, i: int) -> tuple[float, float]:
        """Return the share of the variance that the steps pass over before an expiry, and after it."""
        if self._scan is None:
            return 0.0, 0.0
        grid = grid_of(self.task, self.plans, next(run for run in sharing(self.plans) if i in run))
        before = grid.times[: stops(self.plans)[i] + 1]
        after = sum(self._scan.missed(times, at_midpoints=False) for times in self._stretches_after(i))
        return self._scan.missed(before, at_midpoints=True), after

    def _stretches_after(self, i: int) -> list[Sequence[float]]:
        """Return the times of each stretch past an expiry. Joined, a long one would dilute an event in a short one."""
        return [equal_times(self.task.expiries[i], self.task.window, self.plans[i].window_steps)]

    def _prepare(self, dynamics: Dynamics, plans: Plans, resources: Resources) -> None:
        """The rotations and the scan are sent first, to run beside the regressions."""
        task, key = self.task, (self.task.seed, Purpose.ROTATION)
        grids = [grid for run in sharing(plans) if (grid := grid_of(task, plans, run)) not in self._rotations]
        rotations = resources.map(functools.partial(sobol_rotation, dynamics, grid, task.window, key) for grid in grids)
        # Any other scheme is one of ours, and averages its model over each step.
        unscanned = self._scan is None and isinstance(dynamics, MarkovModel)
        scanning = functools.partial(TimeScan.of, dynamics, task.horizon)
        scans = resources.map([scanning] if unscanned else [])
        self._fit(dynamics, plans, resources)
        self._rotations.update(zip(grids, rotations, strict=True))
        self._scan = next(scans, self._scan)

    def _fit(self, dynamics: Dynamics, plans: Plans, resources: Resources) -> None:
        task, missing = self.task, sorted(set(self._fit_keys(dynamics, plans)) - self._fits.keys())
        fits, hits = fit_regressions([training(task, dynamics, *each) for each in missing], task, resources)
        self._fits.update(zip(missing, fits, strict=True))
        self.hits += hits

    def _observables(self, dynamics: Dynamics, plans: Plans) -> Sequence[Observable]:
        """`dynamics` may be a bumped model's, which keeps the coefficients."""
        assert self.dynamics
        fits, ends = [self._fits[key] for key in self._fit_keys(self.dynamics, plans)], stops(plans)
        return [
            FittedVix(self._payoff_sets[i], fits[i].under(dynamics, expiry), ends[i], plans[i].window_steps)
            for i, expiry in enumerate(self.task.expiries)
        ]

    def _fit_keys(self, dynamics: Dynamics, plans: Plans) -> list[tuple[float, int]]:
        """Return the expiry and the degree of the fit that serves each plan."""
        pairs = zip(self.task.expiries, plans, strict=True)
        return [(training_expiry(dynamics, expiry), plan.degree) for expiry, plan in pairs]

    def _simulations(self, model: Model, done: Plans, plans: Plans) -> list[Simulation[Any]]:
        """List the simulations that take a model from the paths that are done to those of the plans."""
        task, ends = self.task, stops(plans)

        def to_expiry(run: range) -> _Demand:
            paths = {i: range(done[i].paths, plans[i].paths) for i in run}
            work = {i: path_work(self.traits, ends[i]) for i in run}
            return _Demand(paths, work, (task.seed, Purpose.PATHS), _BLOCK)

        def through_window(run: range) -> _Demand:
            paths = {i: range(done[i].window_paths, plans[i].window_paths) for i in run}
            work = {i: window_path_work(self.traits, ends[i], plans[i]) for i in run}
            return _Demand(paths, work, (task.seed, Purpose.WINDOW_PATHS), _WINDOW_BLOCK)

        if is_exact(model) and is_exact(task.model) and not self.dynamics:
            growths = [fastest_growth(maturity.payoffs) for maturity in task.maturities]
            exact = ExactDraws(model, task.model, task.expiries, task.window, growths)
            return list(to_expiry(range(len(plans))).split(exact.to_expiry, self._payoff_sets))

        dynamics = model.dynamics()
        assert dynamics and self.traits  # noqa: PT018
        expiries = self._observables(dynamics, plans)
        simulations: list[Simulation[Any]] = []
        for run in sharing(plans):
            grid = grid_of(task, plans, run)
            stepped = SteppedPaths(dynamics, grid, self._rotations[grid], self.traits.jump_rate)
            simulations += through_window(run).split(stepped.through_window, expiries)
            simulations += to_expiry(run).split(stepped.to_expiry, expiries)
        return simulations


class _Demand(NamedTuple):
    """The paths of one kind that each expiry still wants."""

    paths: Mapping[int, range]
    work: Mapping[int, PathWork]
    key: Key
    block: int
    """At most this many paths are simulated at once."""

    def split(
        self,
        summing: Callable[[Sequence[PathBlock], Mapping[int, _Inputs]], Procedure[_T]],
        expiries: Sequence[_Inputs],
    ) -> Iterator[Simulation[_T]]:
        """Yield simulations that apply `summing` to some blocks of paths, for the expiries that want them."""
        edges = sorted({edge for paths in self.paths.values() if paths for edge in (paths.start, paths.stop)})
        for start, stop in itertools.pairwise(edges):
            for group, each in self._groups([i for i, paths in self.paths.items() if start in paths]):
                chosen, share = {i: expiries[i] for i in group}, (edges[-1] - edges[0]) / self.block / _SHARES
                count = max(min(int(_SIMULATION_WORK / (self.block * each)), math.ceil(share)), 1)
                blocks = blocks_of(self.key, range(start, stop), self.block)
                while some := list(itertools.islice(blocks, count)):
                    total = sum(walk_work(one.paths, each, 1) for one in some)
                    yield Simulation(functools.partial(summing, some, chosen), total)

    def _groups(self, expiries: Sequence[int]) -> Iterator[tuple[list[int], float]]:
        """Group the expiries that share a walk, with the work of a path. A group ends once a new walk is cheap."""
        group: list[int] = []
        own = 0.0
        for i in expiries:
            group.append(i)
            own += self.work[i].own
            if i == expiries[-1] or own > max(_SIMULATION_WORK / 6 / self.block, 2 * self.work[i].walk):
                yield group, self.work[i].walk + own
                group, own = [], 0.0
