"""One expiry's sums are turned into its bounds, and into what makes its interval wide."""

import functools
from typing import NamedTuple

import numpy as np

from vixbounds.arrays import Array
from vixbounds.engine.estimates import Estimates
from vixbounds.engine.step_error import SAFETY, StepError, extrapolated, step_error
from vixbounds.methods.simulation.plan import stops
from vixbounds.methods.simulation.sampler import Sampler, Tally, with_neighbours
from vixbounds.methods.simulation.sums import ExpirySums, WindowSums
from vixbounds.methods.simulation.tails import control_variates, unseen_gains
from vixbounds.methods.task import Valuation

_STOPPING_MARGIN = 1.1
"""Standard errors are enlarged by this. A run stops sooner when they come out small, which would cost coverage."""
_NEGLIGIBLE = 0.1
"""A time-step error under this share of the tolerance need not be seen to shrink."""


class PriceTerms(NamedTuple):
    """What one expiry's means say of its payoffs. The first four arrays have a replicate for each scramble."""

    payoff: Array
    tangent: Array
    below: Array
    above: Array
    steps: StepError
    window_steps: StepError

    @property
    def step_error(self) -> Array:
        return self.steps.total + self.window_steps.total


class Bias(NamedTuple):
    """The part of a half-width that only shorter steps will remove."""

    size: float
    order: float
    settled: bool
    """False if the bias matters, and is not seen to shrink."""


class Width(NamedTuple):
    """The greatest half-width among one expiry's instruments, in VIX points, with the parts that make it."""

    total: float
    gap: float
    step_bias: Bias
    window_bias: Bias
    noise: float
    window_share: float
    """The share of the noise's variance that comes from paths through the window."""
    rounding: float
    """What would be left of the total if everything else vanished."""

    @property
    def settled(self) -> bool:
        return self.step_bias.settled and self.window_bias.settled

    def meets(self, tolerance: float) -> bool:
        return self.total <= tolerance and self.settled


def means_of(tally: Tally, i: int) -> tuple[ExpirySums, WindowSums | None]:
    return tally.to_expiry[i].means(), tally.through_window[i].means() if tally.through_window else None


def price_terms(sampler: Sampler, i: int, paths: ExpirySums, window: WindowSums | None) -> PriceTerms:
    payoffs = sampler.task.maturities[i].payoffs
    asked = slice(len(payoffs))
    if window is None or sampler.traits is None:
        payoff = paths.payoffs[0, asked]
        nothing, zeros = np.zeros_like(payoff), np.zeros(len(payoffs))
        no_error = StepError(zeros, zeros, shrinking=True, order=1.0)
        above = nothing + unseen_gains(payoffs, paths, sampler.plans[i].paths)[:, None]
        return PriceTerms(payoff, control_variates(payoffs, paths.missed), nothing, above, no_error, no_error)
    neighbours, order, extrapolate = with_neighbours(payoffs).rows, sampler.traits.order, sampler.traits.extrapolate

    def error(prices: Array, subgrid: Array, missed: float, extrapolate: bool) -> StepError:
        seen = step_error(prices, neighbours, order, extrapolate)
        unseen = np.abs(subgrid.mean(axis=-1)) + missed * np.abs(window.exposure.mean(axis=-1))
        unseen = SAFETY * unseen[neighbours].max(axis=0)
        return seen._replace(total=seen.total + unseen, bias=seen.bias + unseen)

    # The window is never extrapolated: its hedge needs short steps anyway, and is noisy on the coarser grids.
    before, within = sampler.missed_in_time(i)
    return PriceTerms(
        (extrapolated(paths.payoffs, order) if extrapolate else paths.payoffs)[0, asked],
        window.tangents[0, asked],
        window.below[asked],
        window.above[asked],
        error(paths.payoffs, window.subgrid, before, extrapolate),
        error(window.tangents, window.window_subgrid, within, extrapolate=False),
    )


def assess(sampler: Sampler, tally: Tally, i: int, tolerance: float) -> tuple[Valuation, Width]:
    plan, paths, window = sampler.plans[i], *means_of(tally, i)
    terms = price_terms(sampler, i, paths, window)
    centre = terms.payoff + terms.tangent
    valuation = Valuation(
        lower=estimated(centre - terms.below),
        upper=estimated(centre + terms.above),
        paths=plan.paths + plan.window_paths,
        steps=stops(sampler.plans)[i],
        window_steps=plan.window_steps,
        regression=estimated(terms.payoff) if window else None,
        step_error=terms.step_error,
    ).with_least_errors(sampler.task.maturities[i].payoffs, paths.squared_vix.mean(), plan.paths)
    return valuation, _width(sampler, i, valuation, terms, tolerance)


def estimated(replicates: Array) -> Estimates:
    plain = Estimates.of(replicates)
    return plain._replace(stderr=_STOPPING_MARGIN * plain.stderr)


def _width(sampler: Sampler, i: int, valuation: Valuation, terms: PriceTerms, tolerance: float) -> Width:
    maturity, confidence, future = sampler.task.maturities[i], sampler.task.confidence, float(valuation.price[0])
    worst = functools.partial(maturity.worst, future=future)

    def noise_of(replicates: Array, error: StepError) -> float:
        return worst(estimated(replicates).margin(confidence) + error.total - error.bias)

    def bias_of(size: float, error: StepError) -> Bias:
        return Bias(size, error.order, error.shrinking or worst(error.bias) < _NEGLIGIBLE * tolerance)

    total, gap = valuation.half_widths(confidence), (valuation.upper.value - valuation.lower.value) / 2
    biases = terms.steps.bias, terms.window_steps.bias
    parts = np.array([worst(part) for part in (gap, *biases, np.abs(total - gap - sum(biases)))])
    parts *= worst(total) / (parts.sum() or 1.0)  # They peak at different instruments, so their sum is too large.
    before = noise_of(terms.payoff, terms.steps) ** 2
    within = noise_of(terms.tangent - terms.below, terms.window_steps) ** 2
    gap_part, step_part, window_part, noise_part = parts.tolist()
    return Width(
        total=worst(total),
        gap=gap_part,
        step_bias=bias_of(step_part, terms.steps),
        window_bias=bias_of(window_part, terms.window_steps),
        noise=noise_part,
        window_share=within / (before + within or 1.0),
        rounding=maturity.rounding(valuation, confidence),
    )
