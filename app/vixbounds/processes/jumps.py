"""The index and its variance jump together, at Poisson times."""

import math
from typing import Self

from pydantic import model_validator

from vixbounds.arrays import Array
from vixbounds.engine.randomness import to_exponentials
from vixbounds.schema import Schema, number, rejection


class Jumps(Schema):
    """At each arrival V jumps by an exponential J, and log S by a normal Y with mean `mean + coupling · J`."""

    intensity: float = number("Expected jumps a year.", ge=0, le=50)
    mean: float = number("Mean jump of the log index, before coupling: -0.1 is about -10%.", ge=-2, le=2)
    stdev: float = number("Standard deviation of the jump of the log index, given J.", ge=0, le=2)
    variance_mean: float = number("Mean jump J of the variance, as a decimal.", 0.0, ge=0, le=2)
    coupling: float = number("Jump of the log index for each unit of J.", 0.0, ge=-50, le=50)

    @model_validator(mode="after")
    def _has_finite_forward(self) -> Self:
        if self.coupling * self.variance_mean >= 1:
            raise rejection(("coupling", "coupling × variance_mean must be under 1, or the forward is infinite"))
        return self

    @property
    def log_mean(self) -> float:
        """Return E[Y]."""
        return self.mean + self.coupling * self.variance_mean

    @property
    def compensator(self) -> float:
        """Return intensity · E[e^Y − 1], which is the drift that the index gives up."""
        growth = math.exp(self.mean + self.stdev**2 / 2) / (1 - self.coupling * self.variance_mean)
        return self.intensity * (growth - 1)

    @property
    def log_contract_variance(self) -> float:
        """Return 2 · intensity · E[e^Y − 1 − Y], which is what price jumps add to the squared VIX."""
        return max(2 * (self.compensator - self.intensity * self.log_mean), 0.0)

    def sizes(self, marks: Array) -> tuple[Array, Array]:
        """Return J and Y of each arrival."""
        variance = self.variance_mean * to_exponentials(marks[0])
        return variance, self.mean + self.coupling * variance + self.stdev * marks[1]


NO_JUMPS = Jumps(intensity=0, mean=0, stdev=0)
