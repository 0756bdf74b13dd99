"""The model of Guo and Loeper's Section 5."""

import math
from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator

from vixbounds.models.heston_family import LeveragedHeston, RelativeVariance, index_level
from vixbounds.processes.leverage import PowerLaw
from vixbounds.schema import number

_SAFE_DISTANCE = 8  # A regression suits an index that is this many standard deviations from collapse or explosion.


class CevHeston(LeveragedHeston):
    """Heston with a power-law leverage: σ = √V (S / reference_spot)^(alpha − 1), clipped.

    Choose it for a local-stochastic model with one skew parameter, or to reproduce the paper.
    """

    type: Literal["cev_heston"] = Field("cev_heston", description="The model.")
    alpha: float = number("Elasticity: under 1, volatility rises as the index falls. 1 is Heston.", ge=-2, le=3)
    spot: float = index_level("Today's index level.", 100.0)
    reference_spot: float | None = index_level("Index level at which the leverage is 1. Default: spot.", None)

    @model_validator(mode="after")
    def _pin_reference(self) -> Self:
        """The reference is settled once, so that a bump of `spot` leaves it still."""
        if self.reference_spot is None:
            self.__dict__["reference_spot"] = self.spot
        return self

    def suits_regression(self, horizon: float) -> bool:
        """At a volatility σ, the index is 1 / (|alpha − 1| σ √t) standard deviations from collapse or explosion."""
        variance = RelativeVariance(self.v0, self._root(), self.rho)
        high = math.sqrt(max(self.v0, variance.mean(horizon))) * (1 + variance.deviation(horizon))
        leverage = math.sqrt(self._leverage().squared(np.zeros(1))[0])
        return abs(self.alpha - 1) * high * leverage * math.sqrt(horizon) < 1 / _SAFE_DISTANCE

    def _leverage(self) -> PowerLaw:
        return PowerLaw(self.alpha - 1, math.log(self.spot / (self.reference_spot or self.spot)))
