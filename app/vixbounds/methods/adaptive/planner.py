"""Chooses the next round: a stride toward the cheapest plans that are forecast to meet the tolerance."""

import bisect
from collections.abc import Sequence
from dataclasses import dataclass

from vixbounds.engine.dynamics import Traits
from vixbounds.methods.adaptive import tuning
from vixbounds.methods.adaptive.assessment import Bias, Width
from vixbounds.methods.adaptive.forecast import Forecast
from vixbounds.methods.adaptive.plan import Plan, Plans, kept, least_window_steps, stops, whole_paths, whole_steps
from vixbounds.methods.adaptive.work import work
from vixbounds.methods.task import Task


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
        while (target := tuning.TARGET_SPACING * targets[-1]) < worthwhile:
            targets.append(target)
        if self._affords(targets[0]):
            return targets[0]
        place = bisect.bisect_left(targets, True, key=self._affords)
        return targets[place] if place < len(targets) else None

    def cheapest(self, target: float) -> Plans | None:
        """Finer steps and richer fits leave more room for noise, and so need fewer paths. None if none leave any."""
        refinements = dict.fromkeys(
            self._refined(share * target, target, degree) for degree in tuning.FIT_PATHS for share in tuning.CEILINGS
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

    def _refined(self, ceiling: float, target: float, degree: int) -> Plans:
        """Steps that bring every bias under the ceiling, as far as they can, and that degree where the gap is wide."""
        if (traits := self.traits) is None:
            return self.plans
        unfinished = [width for width in self.widths if not self._is_done(width, target)]
        factor = max((_step_factor(width.step_bias, ceiling) for width in unfinished), default=1)
        factor = _capped(factor, stops(self.plans)[-1], tuning.MOST_STEPS)  # the expiries share their paths
        plans = []
        for plan, width in zip(self.plans, self.widths, strict=True):
            if not self._is_done(width, target):
                if width.gap > tuning.GAP_SHARE * target:
                    plan = plan._replace(degree=max(plan.degree, degree))
                plan = plan._replace(window_steps=self._window_steps(plan, width, ceiling, traits))
            plans.append(plan._replace(steps=whole_steps(factor * plan.steps)))
        return tuple(plans)

    def _window_steps(self, plan: Plan, width: Width, ceiling: float, traits: Traits) -> int:
        factor = max(
            _step_factor(width.window_bias, ceiling),
            least_window_steps(self.task, traits, plan.degree) / plan.window_steps,
        )
        return whole_steps(_capped(factor, plan.window_steps, tuning.MOST_WINDOW_STEPS) * plan.window_steps)

    def _with_paths(self, refined: Plans, target: float) -> Plans | None:
        """Enough paths for the noise to fill the room that the biases leave."""
        plans = list(refined)
        rows = zip(self.widths, self.plans, refined, stops(self.plans), stops(refined), strict=True)
        for i, (row, done) in enumerate(zip(rows, kept(self.plans, refined), strict=True)):
            forecast = Forecast(self.traits, *row)
            if self._is_done(forecast.width, target):
                continue
            if (room := target - forecast.bias()) < tuning.LEAST_NOISE * target:
                return None
            paths, window_paths = map(whole_paths, forecast.paths_for(room))
            # Never fewer than are already done, nor than a run may stop on.
            plans[i] = done._replace(
                paths=max(paths, done.paths, min(forecast.old.paths, tuning.LEAST_PATHS)),
                window_paths=max(
                    window_paths, done.window_paths, min(forecast.old.window_paths, tuning.LEAST_WINDOW_PATHS)
                ),
            )
        return tuple(plans)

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


def _step_factor(bias: Bias, ceiling: float) -> float:
    """What multiplies the steps to bring their bias under the ceiling. Unsettled steps are at least halved."""
    factor = max((bias.size / ceiling) ** (1 / bias.order), tuning.LEAST_REFINEMENT) if bias.size > ceiling else 1.0
    return float(factor if bias.settled else max(factor, 2))


def _capped(factor: float, steps: int, most: int) -> float:
    return min(factor, most / steps) if 0 < steps * tuning.LEAST_REFINEMENT <= most else 1.0
