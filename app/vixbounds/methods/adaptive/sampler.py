"""Carries out plans: obtains the fits, sends out the batches that are still missing, and adds up their sums."""

import functools
import itertools
import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from vixbounds.engine.dynamics import Array
from vixbounds.engine.quasi import Block, survey
from vixbounds.engine.randomness import Purpose
from vixbounds.engine.regression import Fit
from vixbounds.methods.adaptive.batches import WEIGHT, Exact, Simulated, Sums, Target
from vixbounds.methods.adaptive.design import Design, Plan
from vixbounds.methods.resources import Resources
from vixbounds.methods.training import obtain_fits
from vixbounds.payoffs.book import Book
from vixbounds.processes.model import ExactModel, Model

_BATCH_WORK = 2e6  # about 50 ms, so that requests take turns and stop promptly
_LONGEST_WORK = 7 * _BATCH_WORK  # only a block of more is cut up, because shorter arrays are slower
_SHARES = 16  # a round splits into at least this many batches, if it has the blocks

Batch = Callable[[], Sums]
Summing = Callable[[Sequence[Block], Mapping[int, Target]], Sums]


class Tally:
    """Sums for each expiry, from one kind of block."""

    def __init__(self) -> None:
        self.sums: Sums = {}

    def add(self, batch: Sums) -> None:
        for expiry, sums in batch.items():
            self.sums[expiry] = self.sums.get(expiry, 0) + sums

    def means(self, expiry: int) -> Array:
        """For each scramble. Dividing by the summed weights keeps constants, and so parity, exact."""
        means: Array = self.sums[expiry] / self.sums[expiry][WEIGHT]
        return means


class Sampler:
    def __init__(self, design: Design, resources: Resources) -> None:
        self.design, self._resources = design, resources
        self.plan = design.empty_plan()
        self.to_expiry, self.through_window = Tally(), Tally()
        self.hits: list[bool] = []
        book = functools.cache(Book)  # the expiries of a surface often share their strikes
        self._books = [book(maturity.payoffs) for maturity in design.task.maturities]
        self._fits: dict[int, Fit] = {}
        self._rotation = np.empty((0, 0))

    def extend(self, plan: Plan, tick: Callable[[float], None]) -> None:
        """Bring the tallies up to the plan, telling `tick` the fraction of that done."""
        self._prepare(plan)
        kept = Plan(plan.level, plan.kept_from(self.plan))
        for i, effort in enumerate(kept.efforts):
            for tally, blocks in ((self.to_expiry, effort.blocks), (self.through_window, effort.window_blocks)):
                if not blocks:
                    tally.sums.pop(i, None)
        first, second = self._batches(self.design.task.model, plan, kept, compare_steps=True)
        tallies = [self.to_expiry] * len(first) + [self.through_window] * len(second)
        for done, (tally, sums) in enumerate(zip(tallies, self._resources.map(first + second), strict=True), 1):
            tally.add(sums)
            tick(done / len(tallies))
        self.plan = plan

    def repeat(self, models: Sequence[Model], plan: Plan) -> Iterator[tuple[Tally, Tally]]:
        """Other models on the same random numbers, with the same fits."""
        runs = [self._batches(model, plan, self.design.empty_plan(), compare_steps=False) for model in models]
        results = self._resources.map(batch for run in runs for batches in run for batch in batches)
        for run in runs:
            tallies = Tally(), Tally()
            for tally, batches in zip(tallies, run, strict=True):
                for sums in itertools.islice(results, len(batches)):
                    tally.add(sums)
            yield tallies

    def _prepare(self, plan: Plan) -> None:
        design, task = self.design, self.design.task
        if design.dynamics is None:
            return
        rotations: Iterable[Array] = [self._rotation]
        if not self._fits or plan.level != self.plan.level:
            key = (task.seed, Purpose.SURVEY)
            batch = functools.partial(survey, design.dynamics, design.grid(plan.level), task.window, key)
            rotations = self._resources.map([batch])  # runs beside the fits
        stale = {
            i: design.training(task.expiries[i], effort.fit_level)
            for i, effort in enumerate(plan.efforts)
            if i not in self._fits or effort.fit_level != self.plan.efforts[i].fit_level
        }
        fits, hits = obtain_fits(list(stale.values()), task, self._resources)
        self._fits.update(zip(stale, fits, strict=True))
        self.hits += hits
        [self._rotation] = rotations

    def _batches(self, model: Model, plan: Plan, kept: Plan, compare_steps: bool) -> tuple[list[Batch], list[Batch]]:
        """Those up to expiry, and those through the window."""
        design, task = self.design, self.design.task
        targets = [Target(expiry, book) for expiry, book in zip(task.expiries, self._books, strict=True)]
        pairs = list(zip(kept.efforts, plan.efforts, strict=True))
        blocks = [range(old.blocks, new.blocks) for old, new in pairs]
        work = [design.block_work(plan.level, i) for i in range(len(targets))]
        first = Block((task.seed, Purpose.PATHS), design.points, 0)
        if isinstance(model, ExactModel) and isinstance(task.model, ExactModel):
            return _split(Exact(model, task.model, task.window).to_expiry, first, blocks, targets, work), []

        dynamics = model.dynamics()
        assert dynamics is not None
        for i, effort in enumerate(plan.efforts):
            fit = Fit(replace(self._fits[i].regression, dynamics=dynamics), self._fits[i].coefficients)
            targets[i] = targets[i]._replace(fit=fit, window_steps=design.window_steps(effort.window_level))
        paths = Simulated(dynamics, design.grid(plan.level), self._rotation, design.traits.jump_rate, compare_steps)
        window_blocks = [range(old.window_blocks, new.window_blocks) for old, new in pairs]
        window_work = [design.window_block_work(plan.level, i, effort) for i, effort in enumerate(plan.efforts)]
        window_first = Block((task.seed, Purpose.WINDOW_PATHS), design.window_points, 0)
        return (
            _split(paths.to_expiry, first, blocks, targets, work),
            _split(paths.through_window, window_first, window_blocks, targets, window_work),
        )


def _split(
    summing: Summing,
    first: Block,
    wanted: Sequence[range],
    targets: Sequence[Target],
    work: Sequence[tuple[float, float]],
) -> list[Batch]:
    """Batches that give each expiry the blocks it wants. They depend on the plan alone, never on the workers."""
    batches: list[Batch] = []
    edges = sorted({edge for blocks in wanted if blocks for edge in (blocks.start, blocks.stop)})
    for start, stop in itertools.pairwise(edges):
        for group, block_work in _groups([i for i, blocks in enumerate(wanted) if start in blocks], work):
            size = max(min(int(_BATCH_WORK / block_work), math.ceil((edges[-1] - edges[0]) / _SHARES)), 1)
            pieces = 2 ** max(math.ceil(math.log2(block_work / _LONGEST_WORK)), 0)
            chosen = {i: targets[i] for i in group}
            for number in range(start, stop, size):
                cut = [first._replace(number=n).pieces(pieces) for n in range(number, min(number + size, stop))]
                batches += [functools.partial(summing, blocks, chosen) for blocks in zip(*cut, strict=True)]
    return batches


def _groups(expiries: Sequence[int], work: Sequence[tuple[float, float]]) -> Iterator[tuple[list[int], float]]:
    """Expiries that share a walk, with the work of one block for them. A group ends once a new walk is cheap."""
    group: list[int] = []
    valuing = 0.0
    for i in expiries:
        group.append(i)
        valuing += work[i][1]
        if i == expiries[-1] or valuing > max(_BATCH_WORK / 6, 2 * work[i][0]):
            yield group, work[i][0] + valuing
            group, valuing = [], 0.0
