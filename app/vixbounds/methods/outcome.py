"""What a method returns: undiscounted estimates for each payoff of each expiry."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Literal, NamedTuple, Self

import numpy as np

from vixbounds.engine.dynamics import Array
from vixbounds.engine.estimates import Estimates
from vixbounds.errors import overflow
from vixbounds.payoffs.shapes import Payoff

CacheUse = Literal["hit", "miss", "partial", "unused"]

MISSED_PATHS = 1.5
"""An event that n paths all missed may still have probability 3/n: two standard errors of this many paths."""
_FEW_PATHS = 30
_ROUNDING = 5e-7  # relative: float32 paths, and tabulated laws


class Notice(NamedTuple):
    code: str
    message: str


@dataclass(frozen=True)
class Valuation:
    """One expiry. For a method without bounds, `lower` and `upper` are both its plain estimate."""

    lower: Estimates
    upper: Estimates
    paths: int
    steps: int
    window_steps: int
    bounded: bool = True
    regression: Estimates | None = None
    step_error: Array | None = None
    volatility_swap: Estimates | None = None
    root_variance_swap: Estimates | None = None
    sensitivities: Mapping[str, Estimates] = field(default_factory=dict)

    def __post_init__(self) -> None:
        numbers = [self.lower.value, self.lower.stderr, self.upper.value, self.upper.stderr, self.step_error]
        others = [self.regression, self.volatility_swap, self.root_variance_swap, *self.sensitivities.values()]
        numbers += [estimates.value + estimates.stderr for estimates in others if estimates]
        if not all(array is None or np.isfinite(array).all() for array in numbers):
            raise overflow()

    @property
    def price(self) -> Array:
        midpoint: Array = (self.lower.value + self.upper.value) / 2
        return midpoint

    def interval(self, confidence: float) -> tuple[Array, Array]:
        step_error = 0.0 if self.step_error is None else self.step_error
        return (
            self.lower.value - self.lower.margin(confidence) - step_error,
            self.upper.value + self.upper.margin(confidence) + step_error,
        )

    def half_widths(self, confidence: float) -> Array:
        low, high = self.interval(confidence)
        half: Array = (high - low) / 2
        return half

    def rounding(self, payoffs: Sequence[Payoff], confidence: float) -> Array:
        """The half-widths that rounding leaves, however much work is done."""
        return self.lower._replace(stderr=_rounding_errors(payoffs, float(self.price[0]))).margin(confidence)

    def with_least_errors(self, payoffs: Sequence[Payoff], mean_square: float, paths: int) -> Self:
        """Raises standard errors to what the scatter of the paths cannot show.

        No price is known better than its rounding, and one at the edge of its range errs by at least what the
        paths that missed it would add.
        """
        future = float(self.price[0])
        one_path = math.sqrt(max(mean_square - future * future, 0.0)) / paths * _slopes(payoffs, future)
        least, greatest = np.array([payoff.range for payoff in payoffs]).T
        at_edge = np.minimum(self.lower.value - least, greatest - self.upper.value) < _FEW_PATHS * one_path
        floor = np.maximum(MISSED_PATHS * one_path * at_edge, _rounding_errors(payoffs, future))
        lower, upper = (side._replace(stderr=np.maximum(side.stderr, floor)) for side in (self.lower, self.upper))
        return replace(self, lower=lower, upper=upper)


def _rounding_errors(payoffs: Sequence[Payoff], future: float) -> Array:
    """The least standard error of each payoff."""
    return _ROUNDING * future * _slopes(payoffs, future)


def _slopes(payoffs: Sequence[Payoff], future: float) -> Array:
    return np.array([payoff.steepness * payoff.per_point(future) for payoff in payoffs])


class Outcome(NamedTuple):
    valuations: Sequence[Valuation]
    cache: CacheUse
    converged: bool = True
    notices: Sequence[Notice] = ()
