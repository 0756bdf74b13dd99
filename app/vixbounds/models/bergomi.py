"""In Bergomi's model, two Gaussian factors move the whole curve of forward variance."""

import math
from typing import Literal, Self

import numpy as np
from pydantic import Field, SerializerFunctionWrapHandler, model_serializer, model_validator

from vixbounds.arrays import Array
from vixbounds.engine.dynamics import Dynamics, Features, Law, Move, State, Step, Traits, saturate
from vixbounds.models.base import GaussianModel, GridModel, MarkovModel
from vixbounds.models.heston_family import index_level
from vixbounds.processes.forward_variance import (
    AnyMixture,
    ForwardVariance,
    Terms,
    VarianceCurve,
    averaging_rule,
    lognormal_law,
    variance_at,
)
from vixbounds.processes.gaussian import GaussianDiffusion, GaussianFactors, OrnsteinUhlenbeck
from vixbounds.processes.leverage import Bilinear, LeverageSurface, PowerLaw, check_index
from vixbounds.processes.leveraged_variance import LeveragedVariance
from vixbounds.schema import number, rejection
from vixbounds.schema.fields import correlation, share

_INDEX_FIELDS = {"spot", "leverage", "rho1", "rho2", "vol_floor", "vol_cap"}


class Bergomi(MarkovModel, GaussianModel, GridModel):
    """Two-factor Bergomi: ξ_t(u) = ξ_0(u) exp(omega x − omega² Var(x) / 2), x mixing two mean-reverting factors.

    Choose it to match the whole futures curve and the term structure of VIX volatility. With a `leverage`, the index
    has volatility √ξ_t(t) L(t, S), clipped, and matches its own smiles too.
    """

    type: Literal["bergomi"] = Field("bergomi", description="The model.")
    forward_variance: ForwardVariance
    omega: float = number("Volatility of the instantaneous variance, per root year.", ge=0, le=20)
    k1: float = number("Speed at which the first factor reverts, per year.", ge=0, le=200)
    k2: float = number("Speed at which the second factor reverts, per year.", ge=0, le=200)
    theta: float = share("Weight of the second factor.")
    rho12: float = correlation("Correlation of the two factors.")
    mixture: AnyMixture = Field(None, description="A second lognormal term, or up to three terms by maturity.")
    spot: float | None = index_level("Today's index level, in the units of `leverage.spots`.", None)
    leverage: LeverageSurface | None = Field(None, description="The leverage surface, for a driftless index.")
    rho1: float = correlation("Correlation of the index with the first factor. It matters only with leverage.", 0.0)
    rho2: float = correlation("Correlation of the index with the second factor. It matters only with leverage.", 0.0)
    vol_floor: float = number("With leverage, the least volatility, as a decimal: 0.01 is 1%.", 0.01, ge=0, le=2)
    vol_cap: float = number("With leverage, the greatest volatility, as a decimal: 10 is 1000%.", 10.0, ge=0.01, le=100)

    @model_validator(mode="after")
    def _factors_do_not_cancel(self) -> Self:
        if self._norm < 1e-8:
            raise rejection(("rho12", "the two factors cancel at rho12 = -1 and theta = 0.5: change either"))
        return self

    @model_validator(mode="after")
    def _index_is_coherent(self) -> Self:
        middle, reach = self.rho1 * self.rho12, math.sqrt((1 - self.rho1**2) * (1 - self.rho12**2))
        if abs(self.rho2 - middle) > reach + 1e-9:
            allowed = f"from {middle - reach:.4g} to {middle + reach:.4g}, got {self.rho2:g}"
            raise rejection(("rho2", f"with rho1 {self.rho1:g} and rho12 {self.rho12:g} it must be {allowed}"))
        check_index(self.leverage, self.spot, self.vol_floor, self.vol_cap)
        return self

    @model_serializer(mode="wrap")
    def _without_idle_fields(self, dump: SerializerFunctionWrapHandler):  # type: ignore[no-untyped-def]
        """Without leverage, the index's fields are left out at their defaults. A return type would hide the schema."""
        defaults = {name for name in _INDEX_FIELDS if getattr(self, name) == Bergomi.model_fields[name].default}
        idle = set() if self.leverage else defaults
        return {name: value for name, value in dump(self).items() if name not in idle}

    @property
    def has_exact_law(self) -> bool:
        return self.leverage is None

    @property
    def has_one_factor(self) -> bool:
        return self.theta in (0, 1) or self.k1 == self.k2

    def dynamics(self) -> Dynamics:
        """Without leverage the model is its own scheme, whose state is the two factors."""
        if self.leverage is None or self.spot is None:
            return self
        pace = (1 - self.theta) * self.k1 + self.theta * self.k2 + min(float(self.terms.vols.max()) ** 2, 40) + 1
        leverage = Bilinear(self.leverage, self.spot)
        return LeveragedVariance(self, (self.rho1, self.rho2), leverage, self.vol_floor**2, self.vol_cap**2, pace)

    def diffusion(self) -> GaussianDiffusion:
        """Without a surface the leverage is 1, nothing is clipped, and the scheme does not move the index."""
        loadings = (self.terms.vols.max() * self.exposures(np.zeros(1))[0]).tolist()
        both = list(map(OrnsteinUhlenbeck, (self.k1, self.k2), (self.rho1, self.rho2), loadings))
        places = tuple(place for place, loading in enumerate(loadings) if loading)
        curve = self.forward_variance.times if isinstance(self.forward_variance, VarianceCurve) else ()
        surface = self.leverage
        return GaussianDiffusion(
            factors=tuple(both[place] for place in places),
            factor_correlation=self.rho12,
            scheme=self.dynamics(),
            places=places,
            spot_variance=self.variance,
            leverage=Bilinear(surface, self.spot) if surface and self.spot else PowerLaw(),
            floor=self.vol_floor**2 if surface else 0.0,
            cap=self.vol_cap**2 if surface else math.inf,
            breaks=tuple(sorted({*curve, *self.terms.times, *(surface.times if surface else ())})),
        )

    @property
    def _norm(self) -> float:
        return (1 - self.theta) ** 2 + self.theta**2 + 2 * self.rho12 * self.theta * (1 - self.theta)

    @property
    def factors(self) -> GaussianFactors:
        return GaussianFactors((self.k1, self.k2), self.rho12)

    @property
    def terms(self) -> Terms:
        return Terms.of(self.omega, self.mixture)

    def exposures(self, lags: Array) -> Array:
        """Return the exposures of x to the two factors, with a row for the forward variance at each lag."""
        return np.array([1 - self.theta, self.theta]) / math.sqrt(self._norm) * self.factors.decay(lags)

    def law(self, expiry: float, window: float) -> Law:
        """Another panel changes the law by far less than a bump does, so their number may follow the rates."""
        panels, terms = 2 + math.ceil(math.log(1 + max(self.k1, self.k2) * window, 3)), self.terms
        lags, weights = averaging_rule(self.forward_variance, expiry, window, panels, terms.times)
        return lognormal_law(weights, self.exposures(lags) @ self.factors.cholesky(expiry), terms.at(expiry + lags), 2)

    @property
    def traits(self) -> Traits:
        return Traits(factors=2)

    def start(self) -> tuple[float, float]:
        return 0.0, 0.0

    def advance(self, state: State, step: Step) -> State:
        """The step is exact."""
        return self.factors.advance(state, step.length, step.shocks)

    def variance(self, time: float, state: State) -> Array:
        level, terms = float(variance_at(self.forward_variance, np.array(time))), self.terms
        return level * terms.growth(int(terms.periods(time)), *self._driver(time, 0.0, state))

    def average(self, time: float, horizon: float, state: State) -> Array:
        """Return the average of ξ_t(u) over the horizon, with the driver read at its middle."""
        terms, driver = self.terms, self._driver(time, horizon / 2, state)
        levels = self._levels(terms, time, max(horizon, 1e-9))
        return np.sum([level * terms.growth(row, *driver) for row, level in levels.items()], axis=0)

    def features(self, time: float, horizon: float, state: State) -> Features:
        terms, driver = self.terms, self._driver(time, horizon / 2, state)
        levels = self._levels(terms, time, horizon)
        total = sum(levels.values())
        parts = [(level / total if total else 1.0) * terms.growth(row, *driver) for row, level in levels.items()]
        growth = np.sum(parts, axis=0)
        return Features([growth], [saturate(np.log(growth + 1e-20) / 4), saturate(state[0] - state[1])])

    def realise(self, state: State, step: Step) -> tuple[State, Array]:
        """The curve and the mixture are averaged exactly over the step, since they may break inside it."""
        terms, after = self.terms, self.advance(state, step)
        first, last = self._driver(step.time, 0.0, state), self._driver(step.time + step.length, 0.0, after)
        levels = self._levels(terms, step.time, step.length)
        parts = [level * ((terms.growth(row, *first) + terms.growth(row, *last)) / 2) for row, level in levels.items()]
        return after, np.sum(parts, axis=0)

    def hedged_advance(self, state: State, step: Step, remaining: float) -> Move:
        [growth], coordinates = self.features(step.time, remaining, state)
        return Move(*self.realise(state, step), coordinates, list(growth * step.shocks))

    def _levels(self, terms: Terms, start: float, length: float) -> dict[int, float]:
        """Return what each period of the mixture adds to the average of ξ_0 over this stretch."""
        lags, weights = averaging_rule(self.forward_variance, start, length, 1, terms.times)
        rows = terms.periods(start + lags)
        return {row: float(weights[rows == row].sum()) for row in dict.fromkeys(rows.tolist())}

    def _driver(self, time: float, lag: float, state: State) -> tuple[Array, float]:
        """Return x for the forward variance this far ahead, and its variance."""
        exposure = self.exposures(np.array([lag]))[0]
        variance = float(np.square(exposure @ self.factors.cholesky(time)).sum())
        return float(exposure[0]) * state[0] + float(exposure[1]) * state[1], variance
