"""The local-stochastic volatility model that takes a calibrated leverage surface."""

from typing import Any, Literal

from pydantic import Field

from vixbounds.models.heston_family import LeveragedHeston, index_level
from vixbounds.processes.leverage import Bilinear, LeverageSurface


class Lsv(LeveragedHeston):
    """Heston times a leverage surface: σ = √V L(t, S), clipped.

    Choose it to price the VIX in the model that is calibrated to the index smile.
    """

    type: Literal["lsv"] = Field("lsv", description="The model.")
    spot: float = index_level("Today's index level, in the units of `leverage.spots`.")
    leverage: LeverageSurface = Field(description="The leverage surface, as a calibration exports it.")

    def _leverage(self) -> Bilinear:
        return Bilinear(self.leverage, self.spot)

    def _breaks(self) -> tuple[float, ...]:
        return self.leverage.times

    def _index(self) -> dict[str, Any]:
        return super()._index() | {"order": 1.0, "cost": 1.7}  # Kinks in the surface cost an order.
