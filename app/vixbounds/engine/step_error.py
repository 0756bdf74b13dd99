"""The time-step error of a price, from the same paths on three grids."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from vixbounds.engine.dynamics import Array
from vixbounds.engine.estimates import Estimates

SAFETY = 2.0
"""Errors are seldom as regular as a geometric series, so every estimate is enlarged by this."""
_SLOWEST = 1.25  # changes that shrink by less than this at each halving are not seen to converge
_EVIDENCE = 2.0  # standard errors at which a change is taken for real, and its rate counts as much as the declared


class StepError(NamedTuple):
    """For each payoff."""

    total: Array
    bias: Array
    """The part of the total that stands out of the noise, so that only shorter steps will remove it."""
    shrinking: bool
    """False if halving the step is not seen to shrink the changes. The total is then a guess."""
    order: float
    """For forecasts: the scheme's own, or up to 2 if the changes are seen to shrink faster."""


def step_error(prices: Array, neighbours: NDArray[np.intp], order: float) -> StepError:
    """From `prices` at steps h, 2h and 4h, of shape (3, rows, independent replicates).

    If each halving shrinks the change by a ratio r, the error left at h is the last change over r − 1. One
    change can vanish by accident, so the one before it is scaled to stand in for it, and a payoff answers for
    the worst of the rows in its column of `neighbours`.
    """
    near, far = Estimates.of(prices[0] - prices[1]), Estimates.of(prices[1] - prices[2])
    seen = _seen_ratio(near, far, 2**order)
    ratio = min(max(seen, _SLOWEST), 2**order)

    def left(last: Array, earlier: Array) -> Array:
        worst: Array = np.maximum(last, earlier / ratio)[neighbours].max(axis=0)
        return worst / (ratio - 1)

    def beyond(standard_errors: float) -> Array:
        changes = (np.sqrt(np.maximum(d.value**2 - (standard_errors * d.stderr) ** 2, 0)) for d in (near, far))
        return SAFETY * left(*changes)

    total, bias = np.hypot(beyond(1), left(near.stderr, far.stderr)), beyond(_EVIDENCE)
    return StepError(total, bias, seen >= min(_SLOWEST, ratio), max(order, math.log2(min(max(seen, 1), 4))))


def _seen_ratio(near: Estimates, far: Estimates, declared: float) -> float:
    """Over all rows at once, and drawn toward the declared ratio where noise hides the changes."""
    prior = np.sum((_EVIDENCE * near.stderr) ** 2) + 1e-24
    return float(np.sqrt((np.sum(far.value**2) + declared**2 * prior) / (np.sum(near.value**2) + prior)))
