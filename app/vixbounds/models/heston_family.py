"""`heston`, `cev_heston` and `lsv` share the fields of the variance V, and its form on a grid."""

import math
from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from pydantic import Field, model_validator

from vixbounds.arrays import Array
from vixbounds.engine.dynamics import Dynamics, Step
from vixbounds.grids.diffusion import TAIL, Diffusion, Leverage
from vixbounds.grids.mesh import Mesh, Point, stretched
from vixbounds.models.base import GridModel
from vixbounds.processes.heston_schemes import Euler, SecondOrder
from vixbounds.processes.jumps import Jumps
from vixbounds.processes.leverage import check_index
from vixbounds.processes.square_root import SquareRoot, decayed_time
from vixbounds.schema import number
from vixbounds.schema.fields import Variance, correlation

_LEAST_MEAN = 1e-10
_KNEE = 0.4  # Below this √w, where V may spend long near zero, nodes are evenly spaced. Above it they are geometric.

RHO = "Correlation of the index with its variance."


@dataclass(frozen=True)
class RelativeVariance:
    """The factor is w = V / m, where m = E[V]. It follows dw = (kappa theta / m)(1 − w) dt + eta √(w / m) dW."""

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
        return self.root.eta * np.sqrt(y / self.mean(time))

    def deviation(self, time: float) -> float:
        """Return a bound on the standard deviation of √w, which only grows with time."""
        return self.root.eta / 2 * math.sqrt(decayed_time(self.root.kappa, time) / self.mean(time))

    def nodes(self, horizon: float, count: int) -> Array:
        reach = max(TAIL * self.deviation(horizon), 1e-5)
        return stretched(max(1 - reach, 0), 1 + reach, _KNEE, count) ** 2


@dataclass(frozen=True, kw_only=True)
class HestonDiffusion(Diffusion):
    """The Heston family on a grid. When eta is 0 it has no factor, and is local volatility."""

    relative: RelativeVariance

    def unlevered(self, time: float, factors: Sequence[Array]) -> Array | float:
        return self.relative.mean(time) * (factors[0] if factors else 1.0)

    def nodal_variance(self, time: float, mesh: Mesh, squared_leverage: Array) -> Array:
        """V can spend much of its time in the first cell, where its density is proportional to V^(a − 1).

        The floor or the cap may set in anywhere there, so the node at 0 takes the value that gives the line
        across that cell the right mean.
        """
        variance = super().nodal_variance(time, mesh, squared_leverage)
        if mesh.factors and mesh.factors[0].nodes[0] == 0:
            a = min(self.relative.root.freedom / 2, 10)
            top = squared_leverage * self.relative.mean(time) * mesh.factors[0].nodes[1] + 1e-300

            def mean_capped(level: float) -> Array:
                passed = np.minimum(level, top) / top
                return top * passed * (1 - passed**a / (a + 1))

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


def index_level(description: str, default: Any = ...) -> Any:
    return number(description, default, ge=1e-6, le=1e9)


class HestonFamily(GridModel):
    """The variance follows dV = kappa (theta − V) dt + eta √V dW."""

    v0: Variance = Field(description="Today's variance V, as a decimal: 0.04 is 20% volatility.")
    kappa: float = number("Speed at which V reverts, per year.", ge=0, le=100)
    theta: Variance = Field(description="Long-run level of V, as a decimal.")
    eta: float = number("Volatility of V, per root year.", ge=0, le=10)
    rho: float = correlation(RHO)
    jumps: Jumps | None = Field(None, description="Jumps in the index and in V.")

    @abstractmethod
    def _index(self) -> dict[str, Any]:
        """Return the fields of `HestonProcess` that describe the index."""

    @property
    def has_one_factor(self) -> bool:
        return True

    def dynamics(self) -> SecondOrder:
        return SecondOrder(self.v0, self._root(), self.rho, self.jumps, **self._index())

    def euler(self) -> Dynamics:
        return Euler(self.v0, self._root(), self.rho, self.jumps, **self._index())

    def diffusion(self) -> HestonDiffusion | None:
        if self.jumps:
            return None
        process, relative = self.dynamics(), RelativeVariance(self.v0, self._root(), self.rho)
        return HestonDiffusion(
            factors=(relative,) if self.eta else (),
            scheme=process,
            relative=relative,
            leverage=process.leverage,
            drift=process.drift,
            floor=process.floor,
            cap=process.cap,
            breaks=self._breaks(),
            is_stiff=self.eta > 0,
        )

    def _breaks(self) -> tuple[float, ...]:
        return ()

    def _root(self) -> SquareRoot:
        return SquareRoot(self.kappa * self.theta, self.kappa, self.eta)


class LeveragedHeston(HestonFamily):
    """The index has volatility √V L(t, S), clipped."""

    drift: float = number("Drift of the index, per year: the rate less the dividend yield.", 0.0, ge=-1, le=1)
    vol_floor: float = number("Least volatility of the index, as a decimal: 0.01 is 1%.", 0.01, ge=0, le=2)
    vol_cap: float = number("Greatest volatility of the index, as a decimal: 10 is 1000%.", 10.0, ge=0.01, le=100)

    @model_validator(mode="after")
    def _floor_is_under_cap(self) -> Self:
        check_index(None, None, self.vol_floor, self.vol_cap)
        return self

    @abstractmethod
    def _leverage(self) -> Leverage: ...

    def _index(self) -> dict[str, Any]:
        return {"leverage": self._leverage(), "drift": self.drift, "floor": self.vol_floor**2, "cap": self.vol_cap**2}
