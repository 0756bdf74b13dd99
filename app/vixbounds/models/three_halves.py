"""In the 3/2 model, the reciprocal of the variance is a square-root process."""

import math
from collections.abc import Callable
from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator
from scipy.special import exp1

from vixbounds.arrays import Array
from vixbounds.engine.dynamics import Features, Law, State, Step, Traits
from vixbounds.engine.interpolation import smooth_spline
from vixbounds.models.base import MarkovModel, SquareRootModel
from vixbounds.processes.jumps import Jumps
from vixbounds.processes.square_root import SquareRoot, decayed_time
from vixbounds.schema import number, rejection
from vixbounds.schema.fields import Variance, correlation


class ThreeHalves(MarkovModel, SquareRootModel):
    """The 3/2 model: σ = √V, with dV = kappa V (theta − V) dt + eta V^1.5 dW.

    Choose it for an upward VIX smile from one factor and no jumps in variance.
    """

    type: Literal["three_halves"] = Field("three_halves", description="The model.")
    v0: Variance = Field(description="Today's variance V, as a decimal: 0.04 is 20% volatility.")
    kappa: float = number("Speed at which V reverts, per year and per unit of V.", ge=0, le=1000)
    theta: Variance = Field(description="Level to which V reverts, as a decimal.")
    eta: float = number("Volatility of V, per root year and per unit of √V.", ge=0, le=100)
    rho: float = correlation("Correlation of the index with its variance. It does not move the VIX.", 0.0)
    jumps: Jumps | None = Field(None, description="Jumps in the index only.")

    @model_validator(mode="after")
    def _only_price_jumps(self) -> Self:
        if self.jumps and self.jumps.variance_mean:
            raise rejection(("jumps.variance_mean", "must be 0: three_halves jumps in price only; heston has both"))
        return self

    @property
    def _reciprocal(self) -> SquareRoot:
        return SquareRoot(self.kappa + self.eta**2, self.kappa * self.theta, self.eta)

    @property
    def _jump_variance(self) -> float:
        return self.jumps.log_contract_variance if self.jumps else 0.0

    @property
    def traits(self) -> Traits:
        return Traits(least_variance=self._jump_variance)

    def start(self) -> tuple[float]:
        return (1 / self.v0 if self.v0 > 1e-30 else math.inf,)  # A variance of zero stays there.

    def advance(self, state: State, step: Step) -> State:
        """Ninomiya and Victoir's splitting has weak order two, and is always positive."""
        inflow, rate, eta = self._reciprocal
        decay = math.exp(-rate * step.length / 2)
        lift = (inflow - eta**2 / 4) * decayed_time(rate, step.length / 2)
        root = np.sqrt(decay * state[0] + lift) - eta * math.sqrt(step.length) / 2 * step.shocks[0]
        return (decay * root * root + lift,)

    def variance(self, time: float, state: State) -> Array:
        return 1 / state[0] + self._jump_variance

    def features(self, time: float, horizon: float, state: State) -> Features:
        level, slope = self._reciprocal.average(horizon)
        guess = 1 / (level + slope * state[0])
        return Features([guess + self._jump_variance], [np.sqrt(guess) - math.sqrt(self.v0)])

    def root_process(self) -> tuple[float, SquareRoot]:
        return 1 / max(self.v0, 1e-12), self._reciprocal

    def average_variance(self, y: Array, window: float) -> Array:
        return self._tabulated(y, window)(y)

    def law(self, expiry: float, window: float) -> Law:
        [start] = self.start()
        if math.isinf(start):
            return Law(1, lambda step: np.full(step.shocks.shape[1], self._jump_variance))
        reciprocal = self._reciprocal.quantiles(start, expiry)
        variance = self._tabulated(reciprocal(np.array([-10.0, 10.0])), window)
        return Law(1, lambda step: variance(reciprocal(step.shocks[0])))

    def _tabulated(self, reciprocals: Array, window: float) -> Callable[[Array], Array]:
        """Return the window's variance as a function of 1/V, over the range of these."""
        knots = np.linspace(np.log(reciprocals.min()) - 0.01, np.log(reciprocals.max()) + 0.01, 160)
        curve = smooth_spline(knots, np.log(self._average(np.exp(knots), window)))
        return lambda reciprocal: np.exp(curve(np.log(reciprocal))) + self._jump_variance

    def _average(self, reciprocal: Array, window: float) -> Array:
        """Return the mean of V over the window, from 1/V at its start.

        Integrating the inverse moment of a non-central chi-square over time gives

            E ∫V dt = 2 / (2 kappa + eta²) · E[E₁(x B)],   x = 2 k / (eta² V (e^(k·window) − 1)),

        where k = kappa · theta, E₁ is the exponential integral and B is Beta(1, 1 + 2 kappa / eta²).
        """
        rate, eta2 = self.kappa * self.theta, max(self.eta**2, 1e-10)
        shape = 1 + 2 * self.kappa / eta2
        log_x = np.log(2 * reciprocal / (eta2 * decayed_time(rate, window))) - rate * window
        # B = 1 − e^(−w / shape) for an exponential w; the trapezoid rule in log w converges geometrically.
        w = np.exp(np.arange(min(0.0, math.log(shape) - log_x.max()) - 22, 3.8, 0.4))
        log_xb = log_x[:, None] + np.log(-np.expm1(-w / shape))
        integral = np.where(log_xb < -20, -np.euler_gamma - log_xb, exp1(np.exp(log_xb.clip(-20, 6))))
        return 2 / (eta2 * shape * window) * integral @ (0.4 * w * np.exp(-w))
