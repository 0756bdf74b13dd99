"""The rough Bergomi model of Bayer, Friz and Gatheral."""

import math
from typing import Literal

import numpy as np
from pydantic import Field

from vixbounds.engine.dynamics import Law
from vixbounds.models.base import ExactModel
from vixbounds.processes.forward_variance import ForwardVariance, averaging_rule, gauss_rule, lognormal_law
from vixbounds.schema import number
from vixbounds.schema.fields import correlation

_PANELS = 9  # The kernel is singular where the window opens.
_COMPONENTS = 12


class RoughBergomi(ExactModel):
    """Rough Bergomi: ξ_t(u) = ξ_0(u) exp(eta Y − eta² Var(Y) / 2), with Y = √(2H) ∫₀ᵗ (u − s)^(H − 1/2) dW.

    Choose it for a power-law term structure of volatility from two parameters. It is not Markov.
    """

    type: Literal["rough_bergomi"] = Field("rough_bergomi", description="The model.")
    forward_variance: ForwardVariance
    hurst: float = number("Hurst exponent H: about 0.1 for equity indices; 0.5 is Brownian.", gt=0, lt=1)
    eta: float = number("Volatility of variance, per year to the power H.", ge=0, le=10)
    rho: float = correlation("Correlation of the index with its variance. It does not move the VIX.", 0.0)

    def law(self, expiry: float, window: float) -> Law:
        lags, weights = averaging_rule(self.forward_variance, expiry, window, _PANELS)
        # Cov(Y(u), Y(v)) is an integral over the age of a shock. Its quadrature is also its factorisation.
        ages, widths = gauss_rule(expiry * np.array([0, *2.0 ** np.arange(-36, 1)]))
        loadings = math.sqrt(2 * self.hurst) * (lags[:, None] + ages) ** (self.hurst - 0.5) * np.sqrt(widths)
        return lognormal_law(weights, loadings, [(1.0, self.eta)], _COMPONENTS)
