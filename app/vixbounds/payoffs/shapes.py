"""A method prices polylines, and curves that are concave in the squared VIX. A digital lies between two polylines."""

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
    """The payoff level + slope · x + Σ turn · (x − strike)⁺, over the (strike, turn) pairs of `kinks`."""

    level: float
    slope: float
    kinks: tuple[tuple[float, float], ...] = ()
    is_signed: bool = False
    """x can be negative, as a spread can. The VIX and its futures cannot."""

    @classmethod
    def of(cls, level: float, slope: float, kinks: Sequence[tuple[float, float]], is_signed: bool = False) -> Self:
        """The kinks that x is always above are folded into the level and slope."""
        lowest = -math.inf if is_signed else _LOWEST_KINK
        passed = [(strike, turn) for strike, turn in kinks if strike < lowest]
        return cls(
            level - sum(strike * turn for strike, turn in passed),
            slope + sum(turn for _, turn in passed),
            tuple((strike, turn) for strike, turn in kinks if strike >= lowest and turn),
            is_signed,
        )

    @classmethod
    def through(cls, points: Sequence[tuple[float, float]], is_signed: bool = False) -> Self:
        slopes = [(y1 - y0) / (x1 - x0) for (x0, y0), (x1, y1) in itertools.pairwise(points)]
        turns = [after - before for before, after in itertools.pairwise(slopes)]
        kinks = [(x, turn) for (x, _), turn in zip(points[1:-1], turns, strict=True)]
        return cls.of(points[0][1] - slopes[0] * points[0][0], slopes[0], kinks, is_signed)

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
        corners = corners[1:] if self.is_signed and self.kinks else corners
        outward = [last, -self.slope] if self.is_signed else [last]
        return -math.inf if min(outward) < 0 else min(corners), math.inf if max(outward) > 0 else max(corners)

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
SPREAD = Polyline(0.0, 1.0, is_signed=True)


@dataclass(frozen=True)
class Digital:
    """A payoff of 1 at or above the strike."""

    strike: float
    is_signed: bool = False
    range = (0.0, 1.0)

    def ramps(self, width: float) -> tuple[Polyline, Polyline]:
        """Return a call spread of this width that never pays more, and one that never pays less."""
        return self.ramp(self.strike, width), self.ramp(self.strike - width, width)

    def ramp(self, start: float, width: float) -> Polyline:
        return Polyline.of(0.0, 0.0, [(start, 1 / width), (start + width, -1 / width)], self.is_signed)


def pays(payoff: Payoff | Digital, levels: Array) -> Array:
    """Return what a payoff pays at each of these levels of what it observes."""
    if isinstance(payoff, Digital):
        return 1.0 * (levels >= payoff.strike)
    if isinstance(payoff, Curve):
        return payoff.function(levels**2)
    return payoff.level + payoff.slope * levels + sum(turn * np.maximum(levels - k, 0) for k, turn in payoff.kinks)


@functools.lru_cache(maxsize=4096)
def call(strike: float, is_signed: bool = False) -> Polyline:
    return Polyline.of(0.0, 0.0, [(strike, 1.0)], is_signed)


@functools.lru_cache(maxsize=4096)
def put(strike: float, is_signed: bool = False) -> Polyline:
    return Polyline.of(strike, -1.0, [(strike, 1.0)], is_signed)


@functools.lru_cache(maxsize=4096)
def cap(strike: float, is_signed: bool = False) -> Polyline:
    return Polyline.of(0.0, 1.0, [(strike, -1.0)], is_signed)
