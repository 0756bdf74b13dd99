"""A simulated price samples, assesses and plans again, until its interval is narrow enough."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from vixbounds.engine.dynamics import VIX_SQUARED
from vixbounds.engine.estimates import Estimates
from vixbounds.engine.resources import Resources
from vixbounds.errors import InvalidRequestError
from vixbounds.methods.bumps import Stencil
from vixbounds.methods.simulation.assessment import assess, estimated, price_terms
from vixbounds.methods.simulation.futures import FutureSampler
from vixbounds.methods.simulation.plan import STEPS_A_PATH, Plans, first_plans, scheme_of, whole_paths, work
from vixbounds.methods.simulation.planner import Planner, shortfall_warnings
from vixbounds.methods.simulation.sampler import Sampler, Tally
from vixbounds.methods.simulation.sums import Sums
from vixbounds.methods.simulation.tails import has_unbounded_loss, unbounded_loss_warning
from vixbounds.methods.task import Outcome, Task, with_every_error
from vixbounds.methods.training import cache_use
from vixbounds.payoffs.shapes import Curve


def most_work(task: Task, tolerance: float, max_paths: int) -> float:
    dynamics = scheme_of(task)
    traits = dynamics.traits if dynamics else None
    first, budget = work(task, traits, first_plans(task, traits, tolerance, max_paths)), budget_of(task, max_paths)
    return max(budget, first) + (budget if task.stencils else 0)


def simulate(task: Task, tolerance: float, max_paths: int, resources: Resources) -> Outcome:
    """Run rounds until the tolerance is met, or no further one is worth its work."""
    sampler, budget = (FutureSampler if task.is_on_futures else Sampler)(task), budget_of(task, max_paths)
    spent = fraction = 0.0
    plans: Plans | None = first_plans(task, sampler.traits, tolerance, max_paths)
    while plans is not None:
        spent += (cost := work(task, sampler.traits, plans, sampler.plans))
        reach = fraction + (1 - fraction) * (cost / spent if fraction else 0.05) / 2
        sampler.extend(plans, resources, resources.report.part(fraction, reach))
        valuations, widths = zip(
            *(assess(sampler, sampler.tally, i, tolerance) for i in range(len(plans))), strict=True
        )
        outcome = Outcome(valuations, cache_use(sampler.hits), all(width.meets(tolerance) for width in widths))
        widest = max(tolerance, *(width.total for width in widths))
        fraction = min(max(reach, spent / budget, (tolerance / widest) ** 2), 0.99)
        resources.report(fraction, outcome)
        planner = Planner(task, sampler.traits, tolerance, max_paths, budget - spent, plans, widths)
        plans = None if outcome.converged else planner.next_plans()
    if task.stencils:
        slopes = _sensitivities(sampler, [float(each.price[0]) for each in valuations], budget, resources)
        valuations = tuple(replace(each, sensitivities=own) for each, own in zip(valuations, slopes, strict=True))
    unbounded = [
        unbounded_loss_warning(maturity.expiry)
        for i, maturity in enumerate(task.maturities)
        if has_unbounded_loss(task, maturity, sampler.tally.to_expiry[i].means())
    ]
    warnings = [*shortfall_warnings(planner, budget), *unbounded[:1]]
    return Outcome(valuations, outcome.cache, outcome.converged and not unbounded, warnings)


def budget_of(task: Task, max_paths: int) -> float:
    return max_paths * STEPS_A_PATH * math.sqrt(len(task.maturities))


def refuse_infinite_curves(task: Task) -> None:
    """The lower bound reads each one at half the model's least variance."""
    if (dynamics := scheme_of(task)) is None:
        return
    anchor = VIX_SQUARED * dynamics.traits.least_variance / 2
    curves = [payoff for maturity in task.maturities for payoff in maturity.payoffs if isinstance(payoff, Curve)]
    with np.errstate(all="ignore"):
        if not all(np.isfinite(curve.function(np.array([anchor]))).all() for curve in curves):
            message = f"a concave function must be finite at {anchor:g}: shift it, or floor the volatility"
            raise InvalidRequestError.at("instruments", message)


def _sensitivities(
    sampler: Sampler, futures: Sequence[float], budget: float, resources: Resources
) -> list[dict[str, Estimates]]:
    """Find each expiry's derivatives of the price, by differences on common random numbers.

    A bumped model keeps the regression. The tangent correction removes the first-order effect of that, and the
    difference cancels the second. Means are linear, so a slope's time-step error is read as a price's is.
    """
    stencils = sampler.task.stencils
    plans = _affordable(sampler, budget / sum(map(len, stencils.values())))
    found: list[dict[str, Estimates]] = [{} for _ in plans]
    for name, stencil in stencils.items():
        tallies = sampler.repeat([bumped.model for bumped in stencil], plans, resources)
        for i, slopes in enumerate(found):
            slopes[name] = _slope(sampler, i, stencil, tallies, futures[i], plans[i].paths)
    return found


def _affordable(sampler: Sampler, budget: float) -> Plans:
    """Return as many of the price's own paths as the budget of one bumped model allows."""
    share = min(budget / work(sampler.task, sampler.traits, sampler.plans), 1)
    return tuple(
        plan._replace(paths=whole_paths(share * plan.paths), window_paths=whole_paths(share * plan.window_paths))
        for plan in sampler.plans
    )


def _slope(
    sampler: Sampler, i: int, stencil: Stencil, tallies: Sequence[Tally], future: float, paths: int
) -> Estimates:
    window = _combined(stencil, [tally.through_window[i] for tally in tallies]) if sampler.traits else None
    terms = price_terms(sampler, i, _combined(stencil, [tally.to_expiry[i] for tally in tallies]), window)
    return with_every_error(
        estimated(terms.payoff + terms.tangent),
        terms.step_error,
        stencil=stencil,
        maturity=sampler.task.maturities[i],
        future=future,
        paths=paths,
        confidence=sampler.task.confidence,
    )


def _combined(stencil: Stencil, sums: Sequence[Sums]) -> Sums:
    first, *others = (each.means() * bumped.weight for bumped, each in zip(stencil, sums, strict=True))
    return sum(others, first)
