"""From one expiry's sums to its bounds, and to what makes its interval wide."""

from typing import NamedTuple

import numpy as np

from vixbounds.engine.dynamics import Array
from vixbounds.engine.estimates import Estimates
from vixbounds.engine.sobol import SCRAMBLES
from vixbounds.methods.adaptive.batches import ABOVE, BELOW, PAYOFF, SQUARED_VIX, STEP_CHANGE, TANGENT
from vixbounds.methods.adaptive.sampler import Sampler
from vixbounds.methods.outcome import Valuation

_SIGNIFICANT = 1.5  # standard errors by which a change must stand out before it counts as bias


class Diagnosis(NamedTuple):
    """The greatest half-width among the instruments of one expiry, in VIX points, and its four parts."""

    width: float
    gap: float
    step_bias: float
    window_bias: float
    noise: float
    window_share: float
    """Of the variance of the noise, the part that comes from paths through the window."""


def assess(sampler: Sampler, expiry: int) -> tuple[Valuation, Diagnosis]:
    design, plan = sampler.design, sampler.plan
    effort, maturity, confidence = (plan.efforts[expiry], design.task.maturities[expiry], design.task.confidence)
    paths = sampler.to_expiry.means(expiry)
    window = sampler.through_window.means(expiry) if design.dynamics else np.zeros((5, *paths.shape[1:]))
    centre = paths[PAYOFF] + window[TANGENT]
    # If halving the step changes a price by d, and errors fall as step^order, d / (2^order − 1) is left.
    changes = [Estimates.of(sums[STEP_CHANGE] / (2**design.traits.order - 1)) for sums in (paths, window)]
    valuation = Valuation(
        lower=Estimates.of(centre - window[BELOW]),
        upper=Estimates.of(centre + window[ABOVE]),
        paths=design.paths(effort),
        steps=design.stops(plan.level)[expiry],
        window_steps=design.window_steps(effort.window_level),
        regression=Estimates.of(paths[PAYOFF]) if design.dynamics else None,
        step_error=np.hypot(*changes[0][:2]) + np.hypot(*changes[1][:2]),
    ).with_least_errors(maturity.payoffs, paths[SQUARED_VIX].mean(), SCRAMBLES * design.points * effort.blocks)

    future = float(valuation.price[0])
    units = np.array(maturity.leeway) * [payoff.per_point(future) for payoff in maturity.payoffs]

    def worst(errors: Array) -> float:
        return float(np.max(errors / units))

    low, high = valuation.interval(confidence)
    width, gap = (high - low) / 2, (valuation.upper.value - valuation.lower.value) / 2
    biases = [np.sqrt(np.maximum(change.value**2 - (_SIGNIFICANT * change.stderr) ** 2, 0)) for change in changes]
    scatter = [
        worst(Estimates.of(replicates).margin(confidence) + change.stderr) ** 2
        for replicates, change in zip((paths[PAYOFF], window[TANGENT] - window[BELOW]), changes, strict=True)
    ]
    parts = np.array([worst(part) for part in (gap, *biases, np.abs(width - gap - biases[0] - biases[1]))])
    # The parts peak at different instruments, so their sum would overstate the width.
    parts *= worst(width) / (parts.sum() or 1.0)
    return valuation, Diagnosis._make([worst(width), *parts.tolist(), scatter[1] / (sum(scatter) or 1.0)])
