"""Means and standard errors come from independent groups of paths."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from scipy.special import stdtrit

from vixbounds.arrays import Array


class Estimates(NamedTuple):
    """One value and standard error for each payoff."""

    value: Array
    stderr: Array
    groups: int

    @classmethod
    def of(cls, replicates: Array) -> Self:
        """Summarise independent, identically distributed estimates along the last axis."""
        count = replicates.shape[-1]
        return cls(replicates.mean(axis=-1), replicates.std(axis=-1, ddof=1) / math.sqrt(count), count)

    def margin(self, confidence: float) -> Array:
        """Return the half-width of Student's interval."""
        return float(stdtrit(self.groups - 1, (1 + confidence) / 2)) * self.stderr


@dataclass(frozen=True)
class Moments:
    """The means and covariances of several statistics of each payoff, in memory that paths do not grow."""

    paths: int
    groups: int
    names: tuple[str, ...]
    means: Array
    """The means, of shape (statistics, payoffs)."""
    scatter: Array
    """Σ over groups of size · (group mean − mean)(group mean − mean)ᵀ, for each payoff."""

    @classmethod
    def of(cls, sizes: Array, **statistics: Array) -> Self:
        """Take the paths in each group, and each statistic's totals, of shape (payoffs, groups) or (groups,)."""
        totals = np.array(np.broadcast_arrays(*statistics.values()))
        means = totals.sum(axis=-1) / sizes.sum()
        deviation = totals / sizes - means[..., None]
        scatter = np.einsum("ipg,jpg->ijp", deviation * sizes, deviation)
        return cls(int(sizes.sum()), len(sizes), tuple(statistics), means, scatter)

    def __add__(self, other: "Moments") -> "Moments":
        paths, shift = self.paths + other.paths, other.means - self.means
        between = self.paths * other.paths / paths * shift * shift[:, None]
        means = self.means + other.paths / paths * shift
        return Moments(paths, self.groups + other.groups, self.names, means, self.scatter + other.scatter + between)

    def mean(self, name: str) -> Array:
        return self.means[self.names.index(name)]

    def estimate(self, value: Array, gradient: Mapping[str, Array | float]) -> Estimates:
        """Return a function of the means, with its error by the delta method."""
        slopes = [(self.names.index(name), slope) for name, slope in gradient.items()]
        spread = sum(a * b * self.scatter[i, j] for i, a in slopes for j, b in slopes)
        return Estimates(value, np.sqrt(np.maximum(spread, 0) / (self.groups - 1) / self.paths), self.groups)

    def plain(self, name: str) -> Estimates:
        return self.estimate(self.mean(name), {name: 1.0})
