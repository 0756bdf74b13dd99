"""The bounds are sums over groups of paths. docs/method.md proves them.

X is the fitted variance, R the realised one, M the hedge's gain and Z = R − M. A payoff is f₁ − f₂, with
both parts concave in variance.
"""

from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from vixbounds.arrays import Array

_CHORD_END = 0.5  # The chord ends this far along the way from the anchor to X.


class Groups(NamedTuple):
    """A split of paths into groups that are independent of each other."""

    labels: NDArray[np.intp]
    size: int

    def totals(self, values: Array | None = None) -> Array:
        return np.bincount(self.labels, values, self.size)


class ConcaveParts(Protocol):
    """The two concave parts of several payoffs. Sums have shape (2, payoffs, groups)."""

    def totals(self, variance: Array, weights: Array, groups: Groups) -> Array:
        """Return Σ weight · f(variance)."""

    def slope_totals(self, variance: Array, weights: Array, groups: Groups) -> Array:
        """Return Σ weight · f′(variance)."""


def payoff_of(parts: Array) -> Array:
    return parts[0] - parts[1]


class Corrections(NamedTuple):
    """With P the payoff of X, the bounds are P + tangent − below and P + tangent + above."""

    tangent: Array
    below: Array
    above: Array


def hedged_corrections(
    parts: ConcaveParts, fitted: Array, hedged: Array, floor: float, weights: Array, groups: Groups
) -> Corrections:
    """Apply Theorem 1 to any concave part: E g(Z) ≤ E f(E[R | F]) ≤ E[f(X) + f′(X)(Z − X)].

    g is f, continued below a level h < X along its chord from an anchor under `floor`, the least variance.
    """
    anchor, knee, share = _chord(fitted, hedged, floor)
    tangent = parts.slope_totals(fitted, weights * (hedged - fitted), groups)
    upper = parts.totals(fitted, weights, groups) + tangent
    lower = parts.totals(np.maximum(hedged, knee), weights * share, groups)
    lower += parts.totals(anchor, weights * (1 - share), groups)
    # A tangent lies above a concave function on every path, so only rounding or a grid's negative weights make
    # this negative. Raising it to zero widens the bounds.
    below, above = np.maximum(upper - lower, 0)
    return Corrections(payoff_of(tangent), below, above)


def root_bounds(fitted: Array, hedged: Array, floor: float) -> Array:
    """Return the same two bounds for the square root, on each path. Their means given F lie either side of the VIX."""
    anchor, knee, share = _chord(fitted, hedged, floor)
    lower = share * np.sqrt(np.maximum(hedged, knee)) + (1 - share) * np.sqrt(anchor)
    return np.array([lower, (fitted + hedged) / (2 * np.sqrt(fitted))])


def _chord(fitted: Array, hedged: Array, floor: float) -> tuple[Array, Array, Array]:
    """Return a, h and s, with which g(Z) = s · f(max(Z, h)) + (1 − s) · f(a)."""
    anchor = np.full_like(fitted, floor / 2)
    knee = anchor + _CHORD_END * (fitted - anchor)
    return anchor, knee, np.minimum((hedged - anchor) / (knee - anchor), 1)


class PaperSums(NamedTuple):
    """The paper's Theorem 2 before its penalty, which is the root of the mean of `shortfall`."""

    lower: Array
    upper: Array
    regression: Array
    shortfall: Array


def paper_sums(parts: ConcaveParts, fitted: Array, realised: Array, gain: Array, groups: Groups) -> PaperSums:
    ones = np.ones_like(fitted)
    plain = parts.totals(fitted, ones, groups)
    high = plain + parts.slope_totals(fitted, realised - fitted, groups)
    low = parts.totals(np.maximum(realised - gain, 0), ones, groups)
    shortfall = groups.totals((np.sqrt(np.maximum(realised, gain)) - np.sqrt(realised)) ** 2)
    return PaperSums(low[0] - high[1], high[0] - low[1], payoff_of(plain), shortfall)
