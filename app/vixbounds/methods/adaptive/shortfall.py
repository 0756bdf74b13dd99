"""Why a run stopped short of its tolerance, and what would get there."""

import math

from vixbounds.methods.adaptive.assessment import Width
from vixbounds.methods.adaptive.planner import Planner
from vixbounds.methods.adaptive.tuning import FIT_PATHS
from vixbounds.methods.outcome import Notice

# Advice is a forecast, and it should work the first time.
_SPARE_PATHS = 3.0
_SPARE_WIDTH = 1.4


def shortfall_notices(planner: Planner, budget: float) -> list[Notice]:
    rows = list(zip(planner.widths, planner.task.expiries, planner.plans, strict=True))
    worst, expiry, plan = max(rows)
    notices = [_unsettled(expiry) for width, expiry, _ in rows if not width.settled][:1]
    if worst.total <= planner.tolerance:
        return notices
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
    reached = (
        f"The half-width is {worst.total:.2g} at expiry {expiry:.6g}, against a tolerance of {planner.tolerance:g}."
    )
    return [Notice("not_converged", f"{reached} {cause}"), *notices]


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
        f"This budget should reach a tolerance of {_rounded_up(_SPARE_PATHS * reachable):g}."
    )


def _beyond_any_budget(width: Width, degree: int) -> str:
    advice = f"More paths will not help: raise the tolerance to {_rounded_up(_SPARE_WIDTH * width.total):g}"
    if width.gap < (bias := width.step_bias.size + width.window_bias.size):
        return f"It is limited by the time step ({bias:.2g}), and the shortest allowed would leave too much. {advice}."
    fit = "can be refined no further" if degree == max(FIT_PATHS) else "would leave too much at its richest"
    return (
        f"It is limited by the gap between the bounds ({width.gap:.2g}), and the fit {fit}. "
        f"{advice}, or give a model of your own better `features` and hedges."
    )


def _unsettled(expiry: float) -> Notice:
    return Notice(
        "time_step_unsettled",
        f"At expiry {expiry:.6g}, halving the time step was not seen to shrink its effect, so time_step_error is a "
        "guess and the interval may miss. Raise max_paths for finer steps, or smooth the leverage or functions.",
    )


def _rounded_up(number: float) -> float:
    """To two significant digits."""
    unit = 10.0 ** (math.floor(math.log10(number)) - 1)
    return float(f"{math.ceil(number / unit) * unit:.2g}")
