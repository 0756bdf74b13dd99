"""The Heston family on a grid. The factor is w = V / E[V]."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from vixbounds.engine.dynamics import Array, Step
from vixbounds.processes.diffusion import TAIL, Diffusion, Point, stretched
from vixbounds.processes.square_root import SquareRoot, decayed_time

_LEAST_MEAN = 1e-10
_KNEE = 0.4  # in √w: nodes are evenly spaced below it, where V may spend long near zero, and geometrically above


@dataclass(frozen=True)
class RelativeVariance:
    """With m = E[V], dw = (kappa theta / m)(1 − w) dt + eta √(w / m) dW."""

    v0: float
    root: SquareRoot
    correlation: float
    start: float = 1.0

    def mean(self, time: float) -> float:
        inflow, kappa, _ = self.root
        return max(self.v0 * math.exp(-kappa * time) + inflow * decayed_time(kappa, time), _LEAST_MEAN)

    def drift(self, time: float, y: Array) -> Array:
        drift: Array = self.root.inflow / self.mean(time) * (1 - y)
        return drift

    def volatility(self, time: float, y: Array) -> Array:
        volatility: Array = self.root.eta * np.sqrt(y / self.mean(time))
        return volatility

    def deviation(self, time: float) -> float:
        """A bound on the standard deviation of √w, which only grows with time."""
        return self.root.eta / 2 * math.sqrt(decayed_time(self.root.kappa, time) / self.mean(time))

    def nodes(self, horizon: float, count: int) -> Array:
        reach = max(TAIL * self.deviation(horizon), 1e-5)
        return stretched(max(1 - reach, 0), 1 + reach, _KNEE, count) ** 2


@dataclass(frozen=True, kw_only=True)
class HestonDiffusion(Diffusion):
    """It has no factor when eta is 0, which is local volatility."""

    relative: RelativeVariance

    def unlevered(self, time: float, factors: Sequence[Array]) -> Array | float:
        return self.relative.mean(time) * (factors[0] if factors else 1.0)

    def nodal_variance(self, time: float, factors: Sequence[Array], squared_leverage: Array) -> Array:
        """V can spend much of its time in the first cell, where its density is proportional to V^(a − 1).

        The floor or the cap may set in anywhere there, so the node at 0 takes the value that gives the line
        across that cell the right mean.
        """
        variance = super().nodal_variance(time, factors, squared_leverage)
        if factors and factors[0][0] == 0:
            a = min(self.relative.root.freedom / 2, 10)
            top = squared_leverage * self.relative.mean(time) * factors[0][1] + 1e-300

            def mean_capped(level: float) -> Array:
                passed = np.minimum(level, top) / top
                capped: Array = top * passed * (1 - passed**a / (a + 1))
                return capped

            mean = self.floor + mean_capped(self.cap) - mean_capped(self.floor)
            variance[0] = (a + 1) * mean - a * variance[1]
        return variance

    def advance(self, point: Point, step: Step) -> Point:
        (*factors, x), end = point, step.time + step.length
        v = np.full_like(x, self.unlevered(step.time, factors))
        x, moved = self.scheme.advance((x + self.drift * step.time, v), step)
        root = self.relative.root
        factors = [
            root.exact_near_zero(v, moved, step.length, step.shocks[0]) / self.relative.mean(end) for _ in factors
        ]
        return [*factors, x - self.drift * end]
