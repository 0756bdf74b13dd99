"""Every method is given a task and the resources to run it, and returns an outcome.

A task is a request with its dates resolved into years. An outcome holds undiscounted estimates for each payoff of
each expiry.
"""

import math
from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Literal, NamedTuple, Self

import numpy as np

from vixbounds.arrays import Array
from vixbounds.engine.estimates import Estimates
from vixbounds.engine.resources import Resources
from vixbounds.errors import InvalidRequestError, overflow
from vixbounds.methods.bumps import BUMP, Stencil
from vixbounds.models.base import Model
from vixbounds.payoffs.contracts import Fixing
from vixbounds.payoffs.shapes import Payoff, Polyline
from vixbounds.schema import Schema
from vixbounds.schema.output import Caveat

CacheUse = Literal["hit", "miss", "partial", "unused"]

MISSED_PATHS = 1.5
"""An event that n paths all missed may still have probability 3/n: two standard errors of this many paths."""
_FEW_PATHS = 30
_ROUNDING = 5e-7  # This relative error comes from float32 paths and tabulated laws.


@dataclass(frozen=True)
class Valuation:
    """A valuation covers one expiry. For a method without bounds, `lower` and `upper` are both its plain estimate."""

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
        return (self.lower.value + self.upper.value) / 2

    def interval(self, confidence: float) -> tuple[Array, Array]:
        step_error = 0.0 if self.step_error is None else self.step_error
        return (
            self.lower.value - self.lower.margin(confidence) - step_error,
            self.upper.value + self.upper.margin(confidence) + step_error,
        )

    def half_widths(self, confidence: float) -> Array:
        low, high = self.interval(confidence)
        return (high - low) / 2

    def rounding(self, payoffs: Sequence[Payoff], confidence: float) -> Array:
        """Return the half-widths that rounding leaves, however much work is done."""
        return self.lower._replace(stderr=_rounding_errors(payoffs, float(self.price[0]))).margin(confidence)

    def with_least_errors(self, payoffs: Sequence[Payoff], mean_square: float, paths: int) -> Self:
        """Raise the standard errors to cover what the scatter of the paths cannot show.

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
    """Return the least standard error of each payoff."""
    return _ROUNDING * abs(future) * _slopes(payoffs, future)


def _slopes(payoffs: Sequence[Payoff], future: float) -> Array:
    return np.array([payoff.steepness * payoff.per_point(future) for payoff in payoffs])


class Outcome(NamedTuple):
    valuations: Sequence[Valuation]
    cache: CacheUse
    converged: bool = True
    warnings: Sequence[Caveat] = ()


def not_converged(width: float, expiry: float, tolerance: float, advice: str) -> Caveat:
    reached = f"The half-width is {width:.2g} at expiry {expiry:.6g}, against a tolerance of {tolerance:g}."
    return Caveat(code="not_converged", message=f"{reached} {advice}")


class Maturity(NamedTuple):
    fixing: Fixing
    payoffs: tuple[Payoff, ...]
    """The first is always the observed number itself, whose price is the future."""
    leeway: tuple[float, ...]
    """The multiple of the tolerance that each payoff is allowed: infinite for one that was not asked for."""

    @property
    def expiry(self) -> float:
        return self.fixing.years

    def worst(self, errors: Array, future: float) -> float:
        """Return the greatest of the payoffs' errors, in the units of the tolerance."""
        return float(np.max(errors / (np.array(self.leeway) * [payoff.per_point(future) for payoff in self.payoffs])))

    def rounding(self, valuation: Valuation, confidence: float) -> float:
        """Return the least tolerance that any amount of work could meet."""
        return self.worst(valuation.rounding(self.payoffs, confidence), float(valuation.price[0]))


@dataclass(frozen=True)
class Task:
    model: Model
    maturities: tuple[Maturity, ...]
    """The maturities, in increasing order of expiry."""
    window: float
    confidence: float
    seed: int
    stencils: Mapping[str, Stencil]
    fingerprint: str | None
    """The model's name in the cache, or None for a user's own, whose code has no trustworthy identity."""

    @property
    def expiries(self) -> list[float]:
        return [maturity.expiry for maturity in self.maturities]

    @property
    def is_on_futures(self) -> bool:
        return any(maturity.fixing.futures for maturity in self.maturities)

    @property
    def horizon(self) -> float:
        """The end of the last window that any payoff depends on."""
        return max(max(maturity.fixing.settlements) for maturity in self.maturities) + self.window

    def refuse_futures(self, method: str) -> None:
        if self.is_on_futures:
            message = f"{method} prices payoffs on the VIX alone: use adaptive for those on a future"
            raise InvalidRequestError.at("method.type", message)


class Method(Schema):
    @abstractmethod
    def work(self, task: Task) -> float:
        """Return the most path steps that `run` will take, or raise if the method cannot price the task."""

    @abstractmethod
    def run(self, task: Task, resources: Resources) -> Outcome: ...


def with_every_error(
    slope: Estimates,
    step_error: Array | float,
    *,
    stencil: Stencil,
    maturity: Maturity,
    future: float,
    paths: float,
    confidence: float,
) -> Estimates:
    """Widen the standard error of a stencil's result, so that its `ci` also covers what scatter cannot show.

    That is the error of the time step, that of the difference itself, which is of order BUMP², and the paths
    that never reached a strike. Such a path would move in proportion to the parameter, or faster if the future does.
    """
    future = max(abs(future), 1) if maturity.fixing.is_spread else future  # A spread can be near 0.
    relative_move = max(BUMP / stencil[0].step, abs(float(slope.value[0])) / max(future, 1e-6))
    one_path = relative_move / paths * np.array([_stake(payoff, future) for payoff in maturity.payoffs])
    stderr = np.sqrt(slope.stderr**2 + (BUMP**2 * slope.value) ** 2 + (MISSED_PATHS * one_path) ** 2)
    standard_errors = slope._replace(stderr=np.ones(1)).margin(confidence)
    return slope._replace(stderr=stderr + step_error / standard_errors)


def _stake(payoff: Payoff, future: float) -> float:
    """Return what the payoff gains, for each unit of relative move, on a path at its furthest strike."""
    strikes = [strike for strike, _ in payoff.kinks] if isinstance(payoff, Polyline) else []
    return max([future, *strikes]) * payoff.steepness * payoff.per_point(future)
