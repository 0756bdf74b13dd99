"""What each level of effort means in steps and paths, and what it costs in work."""

import functools
import math
from dataclasses import dataclass
from typing import NamedTuple

from vixbounds.engine.dynamics import Dynamics, Traits
from vixbounds.engine.grids import Grid, grid_through, spans
from vixbounds.engine.regression import Regression
from vixbounds.engine.sobol import SCRAMBLES
from vixbounds.methods.adaptive.basis import ModelBasis
from vixbounds.methods.task import Task
from vixbounds.methods.training import Training
from vixbounds.processes.model import ExactModel

_GRADING = 0.5
_WIDENING = 2.2
_FIT_BATCH = 4096
_MAX_STEPS = 1024
_MAX_WINDOW_STEPS = 512
_EXACT_COST = 8


class FitLevel(NamedTuple):
    basis: ModelBasis
    paths: int
    step_cost: float
    """Of a hedged step, relative to a plain one."""


FIT_LEVELS = (
    FitLevel(ModelBasis(degree=2, periods=2), 2**12, 3),
    FitLevel(ModelBasis(degree=3, periods=3), 2**14, 4),
    FitLevel(ModelBasis(degree=4, periods=4), 2**15, 5),
)


class Effort(NamedTuple):
    """What is spent on one expiry."""

    blocks: int = 0
    """Of paths up to expiry, for the payoff of the fitted variance."""
    window_blocks: int = 0
    """Of paths through the window, for the corrections that turn that payoff into bounds."""
    window_level: int = 0
    fit_level: int = 0


class Plan(NamedTuple):
    level: int
    """Each level halves the steps up to the expiries, which share their paths."""
    efforts: tuple[Effort, ...]

    def kept_from(self, old: "Plan") -> tuple[Effort, ...]:
        """The blocks of an earlier plan that still count under this one."""
        kept = []
        for was, now in zip(old.efforts, self.efforts, strict=True):
            same_paths = self.level == old.level and now.fit_level == was.fit_level
            same_window = same_paths and now.window_level == was.window_level
            kept.append(now._replace(blocks=was.blocks * same_paths, window_blocks=was.window_blocks * same_window))
        return tuple(kept)


@dataclass(frozen=True)
class Design:
    task: Task
    tolerance: float
    max_paths: int

    @functools.cached_property
    def dynamics(self) -> Dynamics | None:
        """None where the model's exact law is sampled instead."""
        return None if isinstance(self.task.model, ExactModel) else self.task.model.dynamics()

    @functools.cached_property
    def traits(self) -> Traits:
        return self.dynamics.traits if self.dynamics else Traits()

    @property
    def points(self) -> int:
        """From each scramble in a block of paths up to expiry. Blocks of this size stay in the cache."""
        return min(512, 2 ** int(math.log2(self.max_paths / (1.5 * SCRAMBLES))))

    @property
    def window_points(self) -> int:
        return max(self.points // 4, 1)

    def paths(self, effort: Effort) -> int:
        return SCRAMBLES * (effort.blocks * self.points + effort.window_blocks * self.window_points)

    def first_plan(self) -> Plan:
        """Sized so that an ordinary model often needs no second one."""
        room = int(self.max_paths / (SCRAMBLES * self.points) - 0.5)
        blocks = min(max(round(0.02 / self.tolerance), 1), 4, room)
        return Plan(0, (Effort(blocks, 1) if self.dynamics else Effort(1),) * len(self.task.maturities))

    def empty_plan(self) -> Plan:
        return Plan(0, (Effort(),) * len(self.task.maturities))

    def stops(self, level: int) -> list[int]:
        return [stop << level for stop in self._first_stops]

    def grid(self, level: int) -> Grid:
        fineness = min(max(math.sqrt(0.01 / self.tolerance), 1), 2)
        counts = [2 * count << level for count in self._coarse_counts(self.task.expiries, fineness)]
        return grid_through(self.task.expiries, counts, _GRADING)

    def window_steps(self, level: int) -> int:
        return 2 * min(max(math.ceil(self.task.window * self.traits.pace), 2), 32) << level if self.dynamics else 0

    def can_halve_steps(self, level: int) -> bool:
        return 0 < self.stops(level + 1)[-1] <= _MAX_STEPS

    def can_halve_window(self, level: int) -> bool:
        return 0 < self.window_steps(level + 1) <= _MAX_WINDOW_STEPS

    def training(self, expiry: float, fit_level: int) -> Training:
        """It depends on no other expiry, so that any request can reuse the fit."""
        assert self.dynamics is not None
        basis, paths, _ = FIT_LEVELS[fit_level]
        grid = grid_through([expiry], self._coarse_counts([expiry], 1.0), _GRADING)
        regression = Regression(self.dynamics, basis, expiry, self.task.window)
        return Training(
            regression,
            grid,
            self._fit_window_steps(fit_level),
            paths,
            _FIT_BATCH,
            self.task.seed,
            widening=_WIDENING,
        )

    def block_work(self, level: int, expiry: int) -> tuple[float, float]:
        """Of walking one block to this expiry at both step sizes, and of valuing it there."""
        paths = SCRAMBLES * self.points
        if self.dynamics is None:
            return 0.0, paths * _EXACT_COST
        return paths * 1.5 * self.stops(level)[expiry] * self.traits.cost, paths * 4.0

    def window_block_work(self, level: int, expiry: int, effort: Effort) -> tuple[float, float]:
        """Of walking one window block to this expiry, and of hedging it through the window at both step sizes."""
        paths, cost = SCRAMBLES * self.window_points, self.traits.cost
        hedging = 1.5 * self.window_steps(effort.window_level) * FIT_LEVELS[effort.fit_level].step_cost
        return paths * self.stops(level)[expiry] * cost, paths * (hedging * cost + 10)

    def work(self, plan: Plan, old: Plan) -> float:
        """Of going from the old plan to the new. A fit is charged even when cached: results never depend on that."""
        total, walked, window_walked = 0.0, 0, 0
        kept = plan.kept_from(old)
        for expiry in reversed(range(len(kept))):  # the walk to a later expiry passes the earlier ones
            effort, was = plan.efforts[expiry], old.efforts[expiry]
            blocks = effort.blocks - kept[expiry].blocks
            walk, value = self.block_work(plan.level, expiry)
            total += max(blocks - walked, 0) * walk + blocks * value
            window_blocks = effort.window_blocks - kept[expiry].window_blocks
            walk, hedge = self.window_block_work(plan.level, expiry, effort)
            total += max(window_blocks - window_walked, 0) * walk + window_blocks * hedge
            walked, window_walked = max(walked, blocks), max(window_walked, window_blocks)
            if self.dynamics and (not was.blocks or effort.fit_level != was.fit_level):
                _, paths, step_cost = FIT_LEVELS[effort.fit_level]
                hedging = self._fit_window_steps(effort.fit_level) * step_cost * (1.5 + effort.fit_level)
                total += paths * (self.stops(0)[expiry] / 2 + hedging) * self.traits.cost
        return total

    def _fit_window_steps(self, fit_level: int) -> int:
        return self.window_steps(min(fit_level, 1))

    @functools.cached_property
    def _first_stops(self) -> tuple[int, ...]:
        return self.grid(0).stops

    def _coarse_counts(self, expiries: list[float], fineness: float) -> list[int]:
        """Steps in each span of the coarsest grid: multiples of a power of two, so that a survey can halve it."""
        if self.dynamics is None:
            return [0] * len(expiries)
        turns = [span * self.traits.pace for span in spans(expiries)]
        wanted = [min(fineness * max(1.6 * math.sqrt(turn), turn / 3), 48) for turn in turns]
        unit = 2 ** math.ceil(math.log2(max(sum(wanted) / 32, 1)))
        return [unit * math.ceil(count / unit) for count in wanted]
