"""A payoff is either a polyline in the VIX or a curve that is concave in the squared VIX."""

import functools
import itertools
import math
import operator
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from vixbounds.arrays import Array

_LOWEST_KINK = 1e-6  # The split of a kink at K divides by K.


@dataclass(frozen=True)
class Polyline:
    """The payoff level + slope · VIX + Σ turn · (VIX − strike)⁺, over the (strike, turn) pairs of `kinks`."""

    level: float
    slope: float
    kinks: tuple[tuple[float, float], ...] = ()

    @classmethod
    def of(cls, level: float, slope: float, kinks: Sequence[tuple[float, float]]) -> Self:
        """The kinks that the VIX is always above are folded into the level and slope."""
        passed = [(strike, turn) for strike, turn in kinks if strike < _LOWEST_KINK]
        return cls(
            level - sum(strike * turn for strike, turn in passed),
            slope + sum(turn for _, turn in passed),
            tuple((strike, turn) for strike, turn in kinks if strike >= _LOWEST_KINK and turn),
        )

    @classmethod
    def through(cls, points: Sequence[tuple[float, float]]) -> Self:
        slopes = [(y1 - y0) / (x1 - x0) for (x0, y0), (x1, y1) in itertools.pairwise(points)]
        turns = [after - before for before, after in itertools.pairwise(slopes)]
        kinks = [(x, turn) for (x, _), turn in zip(points[1:-1], turns, strict=True)]
        return cls.of(points[0][1] - slopes[0] * points[0][0], slopes[0], kinks)

    @functools.cached_property
    def slopes(self) -> list[float]:
        """Return the slope of each segment, from the left."""
        return list(itertools.accumulate((turn for _, turn in self.kinks), initial=self.slope))

    @functools.cached_property
    def steepness(self) -> float:
        return max(map(abs, self.slopes))

    @functools.cached_property
    def range(self) -> tuple[float, float]:
        *inner, last = self.slopes
        widths = [b - a for a, b in itertools.pairwise([0.0, *(strike for strike, _ in self.kinks)])]
        corners = list(itertools.accumulate(map(operator.mul, widths, inner), initial=self.level))
        return -math.inf if last < 0 else min(corners), math.inf if last > 0 else max(corners)

    def per_point(self, future: float) -> float:
        """Return what one VIX point of tolerance is worth in this payoff's units."""
        return 1.0


@dataclass(frozen=True)
class Curve:
    """A payoff that is a concave function of the squared VIX."""

    function: Callable[[Array], Array]
    derivative: Callable[[Array], Array]
    range: tuple[float, float] = (-math.inf, math.inf)
    steepness: float = 1.0

    def per_point(self, future: float) -> float:
        """Return the slope against the VIX: at the future, or averaged around it if the curve is flat there."""
        vix = max(future, 1e-3) * np.array([0.5, 1.0, 1.5])
        slopes = np.abs(2 * vix * self.derivative(vix**2))
        return max(float(slopes[1] or slopes.mean()), 1e-9)


def power(exponent: float) -> Curve:
    return Curve(_Power(1.0, exponent / 2), _Power(exponent / 2, exponent / 2 - 1), (0.0, math.inf))


@dataclass(frozen=True)
class _Power:
    scale: float
    exponent: float

    def __call__(self, variance: Array) -> Array:
        return self.scale * variance**self.exponent


Payoff = Polyline | Curve
FUTURE = Polyline(0.0, 1.0)


@functools.lru_cache(maxsize=4096)
def call(strike: float) -> Polyline:
    return Polyline.of(0.0, 0.0, [(strike, 1.0)])


@functools.lru_cache(maxsize=4096)
def put(strike: float) -> Polyline:
    return Polyline.of(strike, -1.0, [(strike, 1.0)])


@functools.lru_cache(maxsize=4096)
def cap(strike: float) -> Polyline:
    return Polyline.of(0.0, 1.0, [(strike, -1.0)])
