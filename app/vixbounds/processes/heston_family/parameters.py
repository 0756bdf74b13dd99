"""The fields that the Heston family shares."""

from abc import abstractmethod
from typing import Any, Self

from pydantic import Field, model_validator

from vixbounds.engine.dynamics import Dynamics
from vixbounds.processes.fields import Variance, correlation
from vixbounds.processes.heston_family.diffusion import HestonDiffusion, RelativeVariance
from vixbounds.processes.heston_family.euler import Euler
from vixbounds.processes.heston_family.second_order import SecondOrder
from vixbounds.processes.jumps import Jumps
from vixbounds.processes.leverage import Leverage
from vixbounds.processes.model import GridModel
from vixbounds.processes.square_root import SquareRoot
from vixbounds.schema import number, rejection

RHO = "Correlation of the index with its variance."


def index_level(description: str, default: Any = ...) -> Any:
    return number(description, default, ge=1e-6, le=1e9)


class HestonFamily(GridModel):
    """dV = kappa (theta − V) dt + eta √V dW."""

    v0: Variance = Field(description="Today's variance V, as a decimal: 0.04 is 20% volatility.")
    kappa: float = number("Speed at which V reverts, per year.", ge=0, le=100)
    theta: Variance = Field(description="Long-run level of V, as a decimal.")
    eta: float = number("Volatility of V, per root year.", ge=0, le=10)
    rho: float = correlation(RHO)
    jumps: Jumps | None = Field(None, description="Jumps in the index and in V.")

    @abstractmethod
    def _index(self) -> dict[str, Any]:
        """The fields of `HestonProcess` that describe the index."""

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
        if self.vol_floor > self.vol_cap:
            raise rejection(("vol_floor", f"must not exceed vol_cap ({self.vol_cap:g}), got {self.vol_floor:g}"))
        return self

    @abstractmethod
    def _leverage(self) -> Leverage: ...

    def _index(self) -> dict[str, Any]:
        return {"leverage": self._leverage(), "drift": self.drift, "floor": self.vol_floor**2, "cap": self.vol_cap**2}
