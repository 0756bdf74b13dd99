"""The choice of each round: a stride toward the cheapest plans that are forecast to meet the tolerance.

When no round is worth its work, the same forecasts say why, and what would get there.
"""

import bisect
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from vixbounds.engine.dynamics import Traits
from vixbounds.methods.simulation.assessment import Bias, Width
from vixbounds.methods.simulation.plan import (
    FIT_PATHS,
    GAP_GAIN,
    LEAST_PATHS,
    LEAST_WINDOW_PATHS,
    Plan,
    Plans,
    kept,
    least_window_steps,
    path_work,
    sharing,
    stops,
    whole_paths,
    whole_steps,
    window_path_work,
    work,
)
from vixbounds.methods.task import Task, not_converged
from vixbounds.schema.output import Caveat

_MOST_STEPS = 2048
_MOST_WINDOW_STEPS = 1024
"""Past these, the budget would leave too few paths to see what finer steps change."""
_REBALANCING_RATE = 0.5
"""With the same fit, the gap falls at best about as the window's step to this power."""
_QUASI_RATE = 1.25
"""The variance of quasi-random paths falls about as 1 / paths to this power."""

_AIM = 0.9
"""Plans aim at this share of the tolerance, so that most runs stop as planned and not on a lucky error estimate."""
_CEILINGS = (math.inf, 0.7, 0.5, 0.35, 0.25, 0.18, 0.12, 0.06)
"""The shares of a target that are tried for the steps' bias. The cheapest wins, so they need only span the range."""
_TARGET_SPACING = 1.05
"""When the budget cannot reach the tolerance, the half-widths that are tried differ by this factor."""
_GAP_SHARE = 0.25
"""A richer fit is costly and its gain is uncertain, so it is tried only for a gap above this share of a target."""
_LEAST_NOISE = 0.2
"""With less than this share of a target left for noise, many paths would gain almost nothing."""
_LEAST_GAIN = 0.9
"""A round that cannot reach the tolerance must at least narrow the interval to this share."""
_LEAST_REFINEMENT = 1.5
"""New steps throw every path away, which a smaller change would not repay."""
_STRIDE = 6
"""Forecasts hold only nearby, so a round multiplies steps, or paths that it may yet throw away, by at most this."""

# Advice is a forecast, and it should work the first time.
_SPARE_PATHS = 3.0
_SPARE_WIDTH = 1.4


class Forecast(NamedTuple):
    traits: Traits | None
    width: Width
    old: Plan
    new: Plan
    old_stop: int
    new_stop: int
    """The steps from today to this expiry."""

    def bias(self) -> float:
        """Return the half-width that no number of paths would remove."""
        before, within = self.width.step_bias, self.width.window_bias
        step_bias = before.size * _shortening(self.old_stop, self.new_stop) ** before.order
        window_bias = within.size * self._window_shortening() ** within.order
        return float(self.width.gap * self._gap_left() + step_bias + window_bias)

    def paths_for(self, noise: float) -> tuple[float, float]:
        """Return the paths to expiry and through the window. The cheapest way has paths ∝ √(variance / work)."""
        work = self.old.paths * path_work(self.traits, self.new_stop).total
        window_work = max(self.old.window_paths, 1) * window_path_work(self.traits, self.new_stop, self.new).total
        share, window_share = 1 - self.width.window_share, self.width.window_share * self._gap_left()
        scale = (math.sqrt(share * work) + math.sqrt(window_share * window_work)) * (self.width.noise / noise) ** 2
        growth, window_growth = scale * math.sqrt(share / work), scale * math.sqrt(window_share / window_work)
        return self.old.paths * growth ** (1 / _QUASI_RATE), self.old.window_paths * window_growth

    def _gap_left(self) -> float:
        """Return the share left of the gap, and of the window's variance: both come from the hedge's error."""
        return float(
            min(GAP_GAIN ** (self.old.degree - self.new.degree), self._window_shortening() ** _REBALANCING_RATE)
        )

    def _window_shortening(self) -> float:
        return _shortening(self.old.window_steps, self.new.window_steps)


def _shortening(old_steps: int, new_steps: int) -> float:
    return old_steps / new_steps if new_steps else 1.0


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
        return max(_AIM * self.tolerance, *(width.rounding for width in self.widths))

    def next_plans(self) -> Plans | None:
        """Return None if no further round is worth its work."""
        if self.is_under_rounding() or (target := self.narrowest_affordable()) is None:
            return None
        goal = self.cheapest(target)
        return None if goal is None or goal == self.plans else self._stride_toward(goal)

    def is_under_rounding(self) -> bool:
        return any(width.rounding > self.tolerance for width in self.widths)

    def narrowest_affordable(self) -> float | None:
        """Return the half-width to aim at: just inside the tolerance, or as near to it as the budget reaches."""
        targets = [self.aim]
        worthwhile = max(_LEAST_GAIN * max(width.total for width in self.widths), self.tolerance)
        while (target := _TARGET_SPACING * targets[-1]) < worthwhile:
            targets.append(target)
        if self._affords(targets[0]):
            return targets[0]
        place = bisect.bisect_left(targets, True, key=self._affords)
        return targets[place] if place < len(targets) else None

    def cheapest(self, target: float) -> Plans | None:
        """Finer steps and richer fits leave more room for noise, so need fewer paths. Return None if none leave any."""
        refinements = dict.fromkeys(
            self._refined(share * target, target, degree) for degree in FIT_PATHS for share in _CEILINGS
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
        """Choose steps that bring every bias under the ceiling, if they can, and that degree where the gap is wide."""
        if (traits := self.traits) is None:
            return self.plans
        factors = [factor for run in sharing(self.plans) for factor in [self._factor(run, ceiling, target)] * len(run)]
        plans = []
        for plan, width, factor in zip(self.plans, self.widths, factors, strict=True):
            if not self._is_done(width, target):
                if width.gap > _GAP_SHARE * target:
                    plan = plan._replace(degree=max(plan.degree, degree))
                plan = plan._replace(window_steps=self._window_steps(plan, width, ceiling, traits))
            plans.append(plan._replace(steps=whole_steps(factor * plan.steps)))
        return tuple(plans)

    def _factor(self, run: range, ceiling: float, target: float) -> float:
        """Return what multiplies the steps of these expiries, which share their paths."""
        unfinished = [self.widths[i] for i in run if not self._is_done(self.widths[i], target)]
        factor = max((_step_factor(width.step_bias, ceiling) for width in unfinished), default=1)
        return _capped(factor, sum(self.plans[i].steps for i in run), _MOST_STEPS)

    def _window_steps(self, plan: Plan, width: Width, ceiling: float, traits: Traits) -> int:
        factor = max(
            _step_factor(width.window_bias, ceiling),
            least_window_steps(self.task, traits, plan.degree) / plan.window_steps,
        )
        return whole_steps(_capped(factor, plan.window_steps, _MOST_WINDOW_STEPS) * plan.window_steps)

    def _with_paths(self, refined: Plans, target: float) -> Plans | None:
        """Return enough paths for the noise to fill the room that the biases leave."""
        plans = list(refined)
        rows = zip(self.widths, self.plans, refined, stops(self.plans), stops(refined), strict=True)
        for i, (row, done) in enumerate(zip(rows, kept(self.plans, refined), strict=True)):
            forecast = Forecast(self.traits, *row)
            if self._is_done(forecast.width, target):
                continue
            if (room := target - forecast.bias()) < _LEAST_NOISE * target:
                return None
            paths, window_paths = map(whole_paths, forecast.paths_for(room))
            # The paths are never fewer than are already done, nor than a run may stop on.
            plans[i] = done._replace(
                paths=max(paths, done.paths, min(forecast.old.paths, LEAST_PATHS)),
                window_paths=max(window_paths, done.window_paths, min(forecast.old.window_paths, LEAST_WINDOW_PATHS)),
            )
        return tuple(plans)

    def _stride_toward(self, goal: Plans) -> Plans:
        def paths(old: int, new: int, done: int) -> int:
            return min(new, old * (_STRIDE**2 if done else _STRIDE))

        return tuple(
            new._replace(
                paths=paths(old.paths, new.paths, done.paths),
                window_paths=paths(old.window_paths, new.window_paths, done.window_paths),
                steps=min(new.steps, _STRIDE * old.steps),
                window_steps=min(new.window_steps, _STRIDE * old.window_steps),
                degree=min(new.degree, old.degree + 1),
            )
            for old, new, done in zip(self.plans, goal, kept(self.plans, goal), strict=True)
        )


def _step_factor(bias: Bias, ceiling: float) -> float:
    """Return what multiplies the steps to bring their bias under the ceiling. Unsettled steps are at least halved."""
    factor = max((bias.size / ceiling) ** (1 / bias.order), _LEAST_REFINEMENT) if bias.size > ceiling else 1.0
    return float(factor if bias.settled else max(factor, 2))


def _capped(factor: float, steps: int, most: int) -> float:
    return min(factor, most / steps) if 0 < steps * _LEAST_REFINEMENT <= most else 1.0


def shortfall_warnings(planner: Planner, budget: float) -> list[Caveat]:
    rows = list(zip(planner.widths, planner.task.expiries, planner.plans, strict=True))
    worst, expiry, plan = max(rows)
    warnings = [_unsettled(expiry) for width, expiry, _ in rows if not width.settled][:1]
    if worst.total <= planner.tolerance:
        return warnings
    if planner.is_under_rounding():
        cause = _rounding(planner)
    elif goal := planner.cheapest(planner.aim):
        work = (budget - planner.work_left + planner.work(goal)) / budget * planner.max_paths
        paths = _rounded_up(_SPARE_PATHS * max(work, *(plan.paths + plan.window_paths for plan in goal)))
        cause = (
            f"The budget ran out, and the largest part is {_largest(worst)}. "
            f"Raise max_paths to {paths:.0f}, or the tolerance to {_rounded_up(_SPARE_WIDTH * worst.total):g}."
        )
    else:
        cause = _beyond_any_budget(worst, plan.degree)
    return [not_converged(worst.total, expiry, planner.tolerance, cause), *warnings]


def _largest(width: Width) -> str:
    parts = {
        "sampling noise": width.noise,
        "the time step": width.step_bias.size + width.window_bias.size,
        "the gap between the bounds": width.gap,
    }
    largest = max(parts, key=parts.__getitem__)
    return f"{largest} ({parts[largest]:.2g})"


def _rounding(planner: Planner) -> str:
    floor = max(width.rounding for width in planner.widths)
    reachable = planner.narrowest_affordable() or max(width.total for width in planner.widths)
    return (
        f"Rounding alone leaves {floor:.2g}, so no budget can reach it and the run stopped at once. "
        f"This budget should reach a tolerance of {_rounded_up(_SPARE_WIDTH * reachable):g}."
    )


def _beyond_any_budget(width: Width, degree: int) -> str:
    advice = f"More paths will not help: raise the tolerance to {_rounded_up(_SPARE_WIDTH * width.total):g}"
    if not degree:  # An exact law has no fit and no steps.
        return f"It is limited by a tail of the VIX that no path reaches ({width.gap:.2g}). {advice}."
    if width.gap < (bias := width.step_bias.size + width.window_bias.size):
        return f"It is limited by the time step ({bias:.2g}), and the shortest allowed would leave too much. {advice}."
    fit = "is as rich as it can be" if degree == max(FIT_PATHS) else "would not close it even with more terms"
    return (
        f"It is limited by the gap between the bounds ({width.gap:.2g}), and the regression {fit}. "
        f"{advice}, or give a model of your own better `features` and hedges."
    )


def _unsettled(expiry: float) -> Caveat:
    return Caveat(
        code="time_step_unsettled",
        message=f"At expiry {expiry:.6g}, halving the time step was not seen to shrink its effect, so time_step_error "
        "is a guess and the interval may miss. Raise max_paths for finer steps, or smooth the leverage or functions.",
    )


def _rounded_up(number: float) -> float:
    """Round up to two significant digits."""
    unit = 10.0 ** (math.floor(math.log10(number)) - 1)
    return float(f"{math.ceil(number / unit) * unit:.2g}")
