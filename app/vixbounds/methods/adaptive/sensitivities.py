"""Derivatives of the price, by differences on common random numbers.

A bumped model keeps the fit. The tangent correction removes the first-order effect of that, and the
difference cancels the second.
"""

import math

import numpy as np

from vixbounds.engine.dynamics import Array
from vixbounds.engine.estimates import Estimates
from vixbounds.methods.adaptive.batches import PAYOFF, TANGENT
from vixbounds.methods.adaptive.design import Plan
from vixbounds.methods.adaptive.sampler import Sampler, Tally
from vixbounds.methods.bumps import BUMP


def sensitivities(sampler: Sampler, budget: float) -> list[dict[str, Estimates]]:
    """For each expiry, on as many of the price's own blocks as the budget allows."""
    stencils, plan = sampler.design.task.stencils, sampler.plan
    models = [bumped.model for stencil in stencils.values() for bumped in stencil]
    share = min(budget / (len(models) * sampler.design.work(plan, sampler.design.empty_plan())), 1)
    efforts = (
        effort._replace(blocks=math.ceil(share * effort.blocks), window_blocks=math.ceil(share * effort.window_blocks))
        for effort in plan.efforts
    )
    runs = sampler.repeat(models, Plan(plan.level, tuple(efforts)))
    found: list[dict[str, Estimates]] = [{} for _ in plan.efforts]
    for name, stencil in stencils.items():
        terms = [(bumped.weight, next(runs)) for bumped in stencil]
        for expiry, by_name in enumerate(found):
            slope = Estimates.of(np.sum([weight * _prices(*run, expiry) for weight, run in terms], axis=0))
            # Quasi-random noise can be smaller than the error of the difference itself, which is of order BUMP².
            by_name[name] = slope._replace(stderr=np.hypot(slope.stderr, BUMP**2 * slope.value))
    return found


def _prices(to_expiry: Tally, through_window: Tally, expiry: int) -> Array:
    prices: Array = to_expiry.means(expiry)[PAYOFF]
    return prices + through_window.means(expiry)[TANGENT] if through_window.sums else prices
