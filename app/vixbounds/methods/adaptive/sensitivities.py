"""Derivatives of the price, by differences on common random numbers.

A bumped model keeps the fit. The tangent correction removes the first-order effect of that, and the
difference cancels the second. Means are linear, so a slope's time-step error is read as a price's is.
"""

from collections.abc import Sequence

from vixbounds.engine.estimates import Estimates
from vixbounds.methods.adaptive.assessment import estimated, read
from vixbounds.methods.adaptive.plan import Plans, whole_paths
from vixbounds.methods.adaptive.sampler import Sampler, Tally
from vixbounds.methods.adaptive.sums import Sums
from vixbounds.methods.adaptive.work import work
from vixbounds.methods.bumps import Stencil
from vixbounds.methods.resources import Resources
from vixbounds.methods.slopes import with_every_error


def sensitivities(
    sampler: Sampler, futures: Sequence[float], budget: float, resources: Resources
) -> list[dict[str, Estimates]]:
    """For each expiry."""
    stencils = sampler.task.stencils
    plans = _affordable(sampler, budget / sum(map(len, stencils.values())))
    found: list[dict[str, Estimates]] = [{} for _ in plans]
    for name, stencil in stencils.items():
        tallies = sampler.repeat([bumped.model for bumped in stencil], plans, resources)
        for i, slopes in enumerate(found):
            slopes[name] = _slope(sampler, i, stencil, tallies, futures[i], plans[i].paths)
    return found


def _affordable(sampler: Sampler, budget: float) -> Plans:
    """As many of the price's own paths as the budget of one bumped model allows."""
    share = min(budget / work(sampler.task, sampler.traits, sampler.plans), 1)
    return tuple(
        plan._replace(paths=whole_paths(share * plan.paths), window_paths=whole_paths(share * plan.window_paths))
        for plan in sampler.plans
    )


def _slope(
    sampler: Sampler, i: int, stencil: Stencil, tallies: Sequence[Tally], future: float, paths: int
) -> Estimates:
    window = _combined(stencil, [tally.through_window[i] for tally in tallies]) if sampler.traits else None
    reading = read(sampler, i, _combined(stencil, [tally.to_expiry[i] for tally in tallies]), window)
    return with_every_error(
        estimated(reading.payoff + reading.tangent),
        reading.step_error,
        stencil=stencil,
        maturity=sampler.task.maturities[i],
        future=future,
        paths=paths,
        confidence=sampler.task.confidence,
    )


def _combined(stencil: Stencil, sums: Sequence[Sums]) -> Sums:
    first, *others = (each.means() * bumped.weight for bumped, each in zip(stencil, sums, strict=True))
    return sum(others, first)
