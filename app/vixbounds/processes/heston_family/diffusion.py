"""The Heston family on a grid. The factor is w = V / E[V]."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from vixbounds.engine.dynamics import Array, State
from vixbounds.processes.diffusion import TAIL, Diffusion, Point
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
        return self.root.inflow / self.mean(time) * (1 - y)

    def volatility(self, time: float, y: Array) -> Array:
        volatility: Array = self.root.eta * np.sqrt(y / self.mean(time))
        return volatility

    def deviation(self, time: float) -> float:
        """A bound on the standard deviation of √w, which only grows with time."""
        return self.root.eta / 2 * math.sqrt(decayed_time(self.root.kappa, time) / self.mean(time))

    def nodes(self, horizon: float, count: int) -> Array:
        reach = max(TAIL * self.deviation(horizon), 1e-5)
        ends = np.arcsinh(np.array([max(1 - reach, 0), 1 + reach]) / _KNEE)
        nodes: Array = (_KNEE * np.sinh(np.linspace(*ends, count))) ** 2
        return nodes


@dataclass(frozen=True, kw_only=True)
class HestonDiffusion(Diffusion):
    """It has no factor when eta is 0, which is local volatility."""

    relative: RelativeVariance

    def unlevered(self, time: float, factors: Sequence[Array]) -> Array | float:
        return self.relative.mean(time) * (factors[0] if factors else 1.0)

    def state_at(self, time: float, point: Point) -> State:
        *factors, x = point
        return x + self.drift * time, self.unlevered(time, factors) * np.ones_like(x)

    def point_of(self, time: float, state: State) -> Point:
        x, v = state
        return [*(v / self.relative.mean(time) for _ in self.factors), x - self.drift * time]
