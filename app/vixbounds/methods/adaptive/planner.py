"""Chooses the next round: a stride toward the cheapest plans that are forecast to meet the tolerance."""

import bisect
import math
from collections.abc import Sequence
from dataclasses import dataclass

from vixbounds.engine.dynamics import Traits
from vixbounds.methods.adaptive import tuning
from vixbounds.methods.adaptive.assessment import Width
from vixbounds.methods.adaptive.plan import Plan, Plans, kept, least_window_steps, stops, whole_paths, whole_steps
from vixbounds.methods.adaptive.work import path_work, window_path_work, work
from vixbounds.methods.task import Task

_CEILINGS = (math.inf, 0.7, 0.5, 0.35, 0.25, 0.18, 0.12, 0.06)  # tried for each bias, as shares of the target
_TARGET_SPACING = 1.05


@dataclass(frozen=True)
class Planner:
    task: Task
    traits: Traits | None
    tolerance: float
    max_paths: int
    work_left: float
    plans: Plans
    widths: Sequence[Width]

    @property
    def aim(self) -> float:
        return max(tuning.AIM * self.tolerance, *(width.rounding for width in self.widths))

    def next_plans(self) -> Plans | None:
        """None if no further round is worth its work."""
        if self.is_under_rounding() or (target := self.narrowest_affordable()) is None:
            return None
        goal = self.cheapest(target)
        return None if goal is None or goal == self.plans else self._stride_toward(goal)

    def is_under_rounding(self) -> bool:
        return any(width.rounding > self.tolerance for width in self.widths)

    def narrowest_affordable(self) -> float | None:
        """The half-width to aim at: just inside the tolerance, or as near to it as the budget reaches."""
        targets = [self.aim]
        worthwhile = max(tuning.LEAST_GAIN * max(width.total for width in self.widths), self.tolerance)
        while (target := _TARGET_SPACING * targets[-1]) < worthwhile:
            targets.append(target)
        if self._affords(targets[0]):
            return targets[0]
        place = bisect.bisect_left(targets, True, key=self._affords)
        return targets[place] if place < len(targets) else None

    def cheapest(self, target: float) -> Plans | None:
        """Finer steps and richer fits leave more room for noise, and so need fewer paths. None if none leave any."""
        refinements = dict.fromkeys(
            self._refined(share * target, target, richest) for richest in tuning.FIT_PATHS for share in _CEILINGS
        )
        candidates = [plans for refined in refinements if (plans := self._with_paths(refined, target))]
        return min(candidates, key=self.work, default=None)

    def work(self, plans: Plans) -> float:
        return work(self.task, self.traits, plans, self.plans)

    def _affords(self, target: float) -> bool:
        plans = self.cheapest(target)
        if plans is None or any(plan.paths + plan.window_paths > self.max_paths for plan in plans):
            return False
        return self.work(plans) <= self.work_left

    def _is_done(self, width: Width, target: float) -> bool:
        return width.meets(max(target, self.tolerance))

    def _refined(self, ceiling: float, target: float, richest: int) -> Plans:
        """Steps, and fits up to the `richest` degree, that bring every bias under the ceiling as far as they can."""
        if (traits := self.traits) is None:
            return self.plans
        unfinished = [width for width in self.widths if not self._is_done(width, target)]
        factor = max((_step_factor(w.step_bias / ceiling, w.steps_settled, traits) for w in unfinished), default=1)
        factor = _capped(factor, stops(self.plans)[-1], tuning.MOST_STEPS)  # the expiries share their paths
        plans = []
        for plan, width in zip(self.plans, self.widths, strict=True):
            if not self._is_done(width, target):
                degree = _degree(plan.degree, width.gap / ceiling, richest)
                plan = plan._replace(
                    degree=degree, window_steps=self._window_steps(plan, width, degree, ceiling, traits)
                )
            plans.append(plan._replace(steps=whole_steps(factor * plan.steps)))
        return tuple(plans)

    def _window_steps(self, plan: Plan, width: Width, degree: int, ceiling: float, traits: Traits) -> int:
        factor = max(
            _step_factor(width.window_bias / ceiling, width.window_settled, traits),
            least_window_steps(self.task, traits, degree) / plan.window_steps,
        )
        return whole_steps(_capped(factor, plan.window_steps, tuning.MOST_WINDOW_STEPS) * plan.window_steps)

    def _with_paths(self, refined: Plans, target: float) -> Plans | None:
        """Enough paths for the noise to fill the room that the biases leave."""
        plans = []
        for i, (plan, done) in enumerate(zip(refined, kept(self.plans, refined), strict=True)):
            if not self._is_done(self.widths[i], target):
                room = target - self._forecast_bias(refined, i)
                if room < tuning.LEAST_NOISE * target:
                    return None
                growth, window_growth = self._growth(refined, i, room)
                plan = plan._replace(
                    paths=_grown(plan.paths, growth, done.paths, tuning.LEAST_PATHS),
                    window_paths=_grown(plan.window_paths, window_growth, done.window_paths, tuning.LEAST_WINDOW_PATHS),
                )
            plans.append(plan)
        return tuple(plans)

    def _forecast_bias(self, refined: Plans, i: int) -> float:
        """The half-width that no number of paths would remove."""
        width, old, new = self.widths[i], self.plans[i], refined[i]
        if self.traits is None:
            return 0.0
        order = self.traits.order
        shortening = (stops(self.plans)[i] or 1) / (stops(refined)[i] or 1)
        window_bias = width.window_bias * (old.window_steps / new.window_steps) ** order
        bias: float = width.gap * _gap_left(old, new) + width.step_bias * shortening**order + window_bias
        return bias

    def _growth(self, refined: Plans, i: int, room: float) -> tuple[float, float]:
        """Of both kinds of path. The cheapest way to a given variance has paths ∝ √(variance / work)."""
        plan, width, stop = refined[i], self.widths[i], stops(refined)[i]
        work = plan.paths * path_work(self.traits, stop).total
        window_work = max(plan.window_paths, 1) * window_path_work(self.traits, stop, plan).total
        share, window_share = 1 - width.window_share, width.window_share * _gap_left(self.plans[i], plan)
        scale = (math.sqrt(share * work) + math.sqrt(window_share * window_work)) * (width.noise / room) ** 2
        return (scale * math.sqrt(share / work)) ** (1 / tuning.QUASI_RATE), scale * math.sqrt(
            window_share / window_work
        )

    def _stride_toward(self, goal: Plans) -> Plans:
        def paths(old: int, new: int, done: int) -> int:
            return min(new, old * (tuning.STRIDE**2 if done else tuning.STRIDE))

        return tuple(
            Plan(
                paths=paths(old.paths, new.paths, done.paths),
                window_paths=paths(old.window_paths, new.window_paths, done.window_paths),
                steps=min(new.steps, tuning.STRIDE * old.steps),
                window_steps=min(new.window_steps, tuning.STRIDE * old.window_steps),
                degree=min(new.degree, old.degree + 1),
            )
            for old, new, done in zip(self.plans, goal, kept(self.plans, goal), strict=True)
        )


def _gap_left(old: Plan, new: Plan) -> float:
    """The share of the gap that a new plan leaves. Both it and the window's noise come from the hedge's error."""
    shortening = (old.window_steps or 1) / (new.window_steps or 1)
    return float(min(tuning.GAP_GAIN ** (old.degree - new.degree), shortening**tuning.REBALANCING_RATE))


def _degree(degree: int, excess: float, richest: int) -> int:
    """The degree that divides the gap by `excess`."""
    return min(degree + math.ceil(math.log(max(excess, 1), tuning.GAP_GAIN)), max(richest, degree))


def _step_factor(excess: float, settled: bool, traits: Traits) -> float:
    """What multiplies the steps to divide their bias by `excess`. Steps that have not settled are at least halved."""
    factor = max(excess ** (1 / traits.order), tuning.LEAST_REFINEMENT) if excess > 1 else 1.0
    return float(factor if settled else max(factor, 2))


def _capped(factor: float, steps: int, most: int) -> float:
    return min(factor, most / steps) if 0 < steps * tuning.LEAST_REFINEMENT <= most else 1.0


def _grown(paths: int, growth: float, done: int, least: int) -> int:
    """Never fewer than are already done, nor than a run may stop on."""
    return max(whole_paths(growth * paths), done, min(paths, least))
