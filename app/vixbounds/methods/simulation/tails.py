"""Some payoffs rest on the upper tail of an exact law, as a power of the VIX does in a fitted `bergomi`.

The scatter of the paths says nothing of a tail that none of them reached. There are three defences:

1. The sampler stretches its leading normal as far as the law and the payoff's growth require.
2. Where the law's mean is known, it is a control variate for a payoff that ends in a straight line.
3. What the paths missed of that mean bounds what they missed of a rising concave payoff.

Variances here are in squared VIX points.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from vixbounds.arrays import Array
from vixbounds.engine.estimates import Estimates
from vixbounds.engine.quasi import FURTHEST_TAIL, ROOT_GROWTH
from vixbounds.methods.simulation.sums import ExpirySums
from vixbounds.methods.task import MISSED_PATHS, Maturity, Task
from vixbounds.models.base import is_exact
from vixbounds.payoffs.shapes import Curve, Payoff
from vixbounds.schema.output import Caveat

_FAR = 1e6  # A user's function has been checked up to this variance.
_ROUNDING = 1e-6  # The relative error of a mean of float32 paths.
_EVIDENCE = 3.0  # Paths that fall short of the mean by this many standard errors have missed some of it.


class Asymptote(NamedTuple):
    """How a payoff behaves as the variance grows."""

    growth: float
    """The power of the variance that the payoff grows no faster than."""
    slope: float = 0.0
    """The payoff's slope if it ends in a straight line, and otherwise zero."""
    falls_ever_faster: bool = False

    @classmethod
    def of(cls, payoff: Payoff) -> "Asymptote":
        if not isinstance(payoff, Curve):
            return cls(ROOT_GROWTH)
        near, far = payoff.derivative(np.array([_FAR / 2, _FAR])).tolist()
        if math.isclose(near, far):
            return cls(1.0, slope=far)
        if far >= 0:
            return cls(1.0)
        return cls(1 + math.log2(far / near) if near < 0 else 2.0, falls_ever_faster=True)


def fastest_growth(payoffs: Sequence[Payoff]) -> float:
    return max(Asymptote.of(payoff).growth for payoff in payoffs)


def control_variates(payoffs: Sequence[Payoff], missed: Array) -> Array:
    """Return what to add to each payoff in each scramble, given how far that scramble falls short of the law's mean."""
    return np.outer([Asymptote.of(payoff).slope for payoff in payoffs], missed)


def unseen_variance(means: ExpirySums) -> float:
    """Return the part of the law's mean that the paths missed by more than noise and rounding can explain."""
    shortfall = Estimates.of(means.missed)
    return max(float(shortfall.value - _EVIDENCE * shortfall.stderr - _ROUNDING * means.squared_vix.mean()), 0.0)


def unseen_gains(payoffs: Sequence[Payoff], means: ExpirySums, paths: int) -> Array:
    """Return the most that the unseen variance can add to each payoff, beyond its control variate.

    It lies on an event that every path missed, whose probability p is at most about 3 / paths. By Jensen's inequality
    a concave payoff gains most if it is spread evenly there, at `unseen` / p above the mean. A polyline needs no such
    allowance: it grows as the root of the variance, so a tail beyond the sampler's reach is worth less than rounding.
    """
    unseen, mean = unseen_variance(means), means.squared_vix.mean()
    ends = np.array([mean, mean + min(unseen * paths / (2 * MISSED_PATHS), _FAR)])

    def gain(curve: Curve) -> float:
        chord = float(np.diff(curve.function(ends))[0] / (ends[1] - ends[0]))
        return unseen * max(chord - Asymptote.of(curve).slope, 0.0)

    return np.array([gain(payoff) if unseen and isinstance(payoff, Curve) else 0.0 for payoff in payoffs])


def has_unbounded_loss(task: Task, maturity: Maturity, means: ExpirySums) -> bool:
    """Say whether a payoff falls faster than any line in a tail that the paths missed, where nothing bounds it."""
    growths = [each.growth for each in map(Asymptote.of, maturity.payoffs) if each.falls_ever_faster]
    if not growths or not is_exact(task.model):
        return False
    tail = task.model.law(maturity.expiry, task.window).tail
    return max(growths) * tail > FURTHEST_TAIL or unseen_variance(means) > 0


def unbounded_loss_warning(expiry: float) -> Caveat:
    return Caveat(
        code="tail_not_sampled",
        message=f"At expiry {expiry:.6g}, a concave function falls ever faster in a tail that no path reached, so its "
        "price may be far under the interval. Continue the function as a straight line beyond some variance.",
    )
