"""In Heston's model, the squared VIX is linear in V."""

import math
from typing import Any, Literal

import numpy as np
from pydantic import Field

from vixbounds.arrays import Array
from vixbounds.engine.dynamics import Law, Step
from vixbounds.engine.randomness import to_exponentials
from vixbounds.models.base import ExactModel
from vixbounds.models.heston_family import RHO, HestonFamily
from vixbounds.processes.leverage import PowerLaw
from vixbounds.processes.square_root import decayed_time
from vixbounds.schema.fields import correlation


class Heston(HestonFamily, ExactModel):
    """Heston: σ = √V, with dV = kappa (theta − V) dt + eta √V dW.

    Choose it as the standard benchmark; with jumps in V it gives the VIX an upward smile.
    """

    type: Literal["heston"] = Field("heston", description="The model.")
    rho: float = correlation(f"{RHO} It does not move the VIX.", 0.0)

    def _index(self) -> dict[str, Any]:
        return {"leverage": PowerLaw()}

    def law(self, expiry: float, window: float) -> Law:
        """V at expiry is the jump-free V plus, independently, what is left of each jump.

        A jump of mean μ that came s years earlier survives with probability μ e^(−kappa s) / m(s), as an
        exponential of mean m(s) = μ e^(−kappa s) + eta² ∫₀ˢ e^(−kappa u) du / 2. Over the survivors, log m is
        uniform between log μ and log m(expiry).
        """
        process = self.dynamics()
        level, slope = process.compensated.average(window)
        diffused = process.root.quantiles(self.v0, expiry)
        size, rate, spread = 0.0, None, 0.0
        if self.jumps is not None:
            size, held = self.jumps.variance_mean, decayed_time(self.kappa, expiry)
            growth = max(math.exp(-self.kappa * expiry), 1e-300) + self.eta**2 * held / (2 * max(size, 1e-30))
            spread = math.log(growth)
            rate = self.jumps.intensity * held / decayed_time(-spread, 1.0)

        def variance(step: Step) -> Array:
            v = diffused(step.shocks[0])
            if (survivors := step.arrivals) is not None:
                left = size * np.exp(spread * survivors.times) * to_exponentials(survivors.marks[0])
                v += np.bincount(survivors.paths, left, len(v))
            return level + process.jump_variance + slope * v

        return Law(1, variance, rate)
