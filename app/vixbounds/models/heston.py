"""In Heston's model, the squared VIX is linear in V."""

import math
from typing import Any, Literal

import numpy as np
from pydantic import Field

from vixbounds.arrays import Array
from vixbounds.engine.dynamics import Law, Step
from vixbounds.engine.randomness import to_exponentials
from vixbounds.models.base import SquareRootModel
from vixbounds.models.heston_family import RHO, HestonFamily
from vixbounds.processes.forward_variance import gauss_rule
from vixbounds.processes.leverage import PowerLaw
from vixbounds.processes.square_root import SquareRoot, decayed_time
from vixbounds.schema.fields import correlation


class Heston(HestonFamily, SquareRootModel):
    """Heston: σ = √V, with dV = kappa (theta − V) dt + eta √V dW.

    Choose it as the standard benchmark; with jumps in V it gives the VIX an upward smile.
    """

    type: Literal["heston"] = Field("heston", description="The model.")
    rho: float = correlation(f"{RHO} It does not move the VIX.", 0.0)

    def _index(self) -> dict[str, Any]:
        return {"leverage": PowerLaw()}

    def root_process(self) -> tuple[float, SquareRoot]:
        return self.v0, self._root()

    def average_variance(self, y: Array, window: float) -> Array:
        process = self.dynamics()
        level, slope = process.compensated.average(window)
        return level + process.jump_variance + slope * y

    def law(self, expiry: float, window: float) -> Law:
        """V at expiry is the jump-free V plus, independently, what is left of each jump."""
        diffused, (size, rate, spread) = self._root().quantiles(self.v0, expiry), self._survivors(expiry)

        def variance(step: Step) -> Array:
            v = diffused(step.shocks[0])
            if (survivors := step.arrivals) is not None:
                left = size * np.exp(spread * survivors.times) * to_exponentials(survivors.marks[0])
                v += np.bincount(survivors.paths, left, len(v))
            return self.average_variance(v, window)

        return Law(1, variance, rate)

    def jumps_left(self, span: float, count: int) -> tuple[Array, Array]:
        """One survivor's masses are the second differences of E(J − x)⁺, and a Fourier transform compounds them."""
        size, rate, spread = self._survivors(span)
        if not (size and rate):
            return super().jumps_left(span, count)
        shares, weights = gauss_rule(np.linspace(0, 1, 5))
        means = size * np.exp(spread * shares)
        reach = rate * weights @ means + 8 * math.sqrt(2 * rate * weights @ means**2) + 12 * means.max()
        values = np.linspace(0, reach, count + 1)
        slopes = np.diff(weights * means @ np.exp(-values / means[:, None])) / values[1]
        transform = np.fft.rfft(np.diff(slopes, prepend=-1), 2 * count)
        return values[:-1], np.fft.irfft(np.exp(rate * (transform - 1)))[:count]

    def _survivors(self, span: float) -> tuple[float, float | None, float]:
        """Return μ, the mean count of the jumps that survive the span, and log(m(span) / μ).

        A jump of mean μ that came s years earlier survives with probability μ e^(−kappa s) / m(s), as an
        exponential of mean m(s) = μ e^(−kappa s) + eta² ∫₀ˢ e^(−kappa u) du / 2. Over the survivors, log m is
        uniform between log μ and log m(span).
        """
        if self.jumps is None:
            return 0.0, None, 0.0
        size, held = self.jumps.variance_mean, decayed_time(self.kappa, span)
        spread = math.log(max(math.exp(-self.kappa * span), 1e-300) + self.eta**2 * held / (2 * max(size, 1e-30)))
        return size, self.jumps.intensity * held / decayed_time(-spread, 1.0), spread
