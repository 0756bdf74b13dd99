"""Bergomi's two-factor forward variance model."""

import math
from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator

from vixbounds.engine.dynamics import Array, Features, Law, Move, State, Step, Traits, saturate
from vixbounds.processes.fields import correlation, share
from vixbounds.processes.forward_variance import ForwardVariance, averaging_rule, lognormal_law, variance_at
from vixbounds.processes.model import ExactModel, MarkovModel
from vixbounds.processes.square_root import decayed_time
from vixbounds.schema import Schema, number, rejection


class Mixture(Schema):
    """A second lognormal term, which bends the VIX smile upward."""

    omega: float = number("Volatility of variance of the second term, per root year.", ge=0, le=20)
    weight: float = share("Weight of the second term.")


class Bergomi(MarkovModel, ExactModel):
    """Two-factor Bergomi: ξ_t(u) = ξ_0(u) exp(omega x − omega² Var(x) / 2), x mixing two mean-reverting factors.

    Choose it to match the whole futures curve and the term structure of VIX volatility.
    """

    type: Literal["bergomi"] = Field("bergomi", description="The model.")
    forward_variance: ForwardVariance
    omega: float = number("Volatility of the instantaneous variance, per root year.", ge=0, le=20)
    k1: float = number("Speed at which the first factor reverts, per year.", ge=0, le=200)
    k2: float = number("Speed at which the second factor reverts, per year.", ge=0, le=200)
    theta: float = share("Weight of the second factor.")
    rho12: float = correlation("Correlation of the two factors.")
    mixture: Mixture | None = Field(None, description="A second lognormal term.")

    @model_validator(mode="after")
    def _factors_do_not_cancel(self) -> Self:
        if self._norm < 1e-8:
            raise rejection(("rho12", "the two factors cancel at rho12 = -1 and theta = 0.5: change either"))
        return self

    @property
    def _norm(self) -> float:
        return (1 - self.theta) ** 2 + self.theta**2 + 2 * self.rho12 * self.theta * (1 - self.theta)

    @property
    def _terms(self) -> list[tuple[float, float]]:
        if self.mixture is None:
            return [(1.0, self.omega)]
        return [(1 - self.mixture.weight, self.omega), (self.mixture.weight, self.mixture.omega)]

    def _exposures(self, lags: Array) -> Array:
        """Of x to the two factors, for the forward variances this far ahead. Shape (lags, 2)."""
        mix = np.array([1 - self.theta, self.theta]) / math.sqrt(self._norm)
        exposures: Array = mix * np.exp(-np.outer(lags, [self.k1, self.k2]))
        return exposures

    def _cholesky(self, time: float) -> Array:
        """Of the covariance that the factors gain over this time."""
        first = math.sqrt(decayed_time(2 * self.k1, time))
        shared = self.rho12 * decayed_time(self.k1 + self.k2, time) / (first or 1.0)
        return np.array([[first, 0], [shared, math.sqrt(max(decayed_time(2 * self.k2, time) - shared**2, 0))]])

    def law(self, expiry: float, window: float) -> Law:
        panels = 2 + math.ceil(math.log(1 + max(self.k1, self.k2) * window, 3))
        lags, weights = averaging_rule(self.forward_variance, expiry, window, panels)
        return lognormal_law(weights, self._exposures(lags) @ self._cholesky(expiry), self._terms, 2)

    @property
    def traits(self) -> Traits:
        return Traits(factors=2)

    def start(self) -> tuple[float, float]:
        return 0.0, 0.0

    def advance(self, state: State, step: Step) -> State:
        """Exact."""
        noise = self._cholesky(step.length).astype(step.shocks.dtype) @ step.shocks
        rates = (self.k1, self.k2)
        return tuple(math.exp(-k * step.length) * x + dx for k, x, dx in zip(rates, state, noise, strict=True))

    def variance(self, time: float, state: State) -> Array:
        return float(variance_at(self.forward_variance, np.array(time))) * self._growth(time, 0.0, state)

    def features(self, time: float, horizon: float, state: State) -> Features:
        growth = self._growth(time, horizon / 2, state)
        return Features([growth], [saturate(np.log(growth + 1e-20) / 4), saturate(state[0] - state[1])])

    def realise(self, state: State, step: Step) -> tuple[State, Array]:
        """The curve is averaged exactly over the step, since it may break inside it."""
        after = self.advance(state, step)
        level = float(averaging_rule(self.forward_variance, step.time, step.length, 1)[1].sum())
        growth = (self._growth(step.time, 0.0, state) + self._growth(step.time + step.length, 0.0, after)) / 2
        return after, level * growth

    def hedged_advance(self, state: State, step: Step, remaining: float) -> Move:
        [growth], coordinates = self.features(step.time, remaining, state)
        return Move(*self.realise(state, step), coordinates, list(growth * step.shocks))

    def _growth(self, time: float, lag: float, state: State) -> Array:
        """ξ_t(t + lag) / ξ_0(t + lag)."""
        exposure = self._exposures(np.array([lag]))[0]
        spread = float(np.square(exposure @ self._cholesky(time)).sum())
        x = float(exposure[0]) * state[0] + float(exposure[1]) * state[1]
        growth: Array = np.sum([part * np.exp(vol * x - vol**2 * spread / 2) for part, vol in self._terms], axis=0)
        return growth
