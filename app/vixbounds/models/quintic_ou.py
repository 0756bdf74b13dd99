"""The quintic Ornstein-Uhlenbeck model is that of Abi Jaber, Illand and Li (arXiv 2212.10917 and 2503.14158)."""

import math
from collections.abc import Mapping, Sequence
from typing import Annotated, Any, Literal, NamedTuple, Self

import numpy as np
from numpy.polynomial.polynomial import polyvander
from pydantic import AfterValidator, Field, TypeAdapter, WrapValidator, model_validator
from scipy.special import comb, exprel

from vixbounds.arrays import Array
from vixbounds.engine.dynamics import Features, Law, Move, State, Step, Traits, saturate
from vixbounds.models.base import GaussianModel, MarkovModel
from vixbounds.processes.forward_variance import ForwardVariance, averaging_rule, variance_at
from vixbounds.processes.gaussian import GaussianFactors
from vixbounds.schema import Lenient, Schema, number, rejection
from vixbounds.schema.fields import Time, correlation, increasing, share

DEGREE = 5
_POWERS = np.arange(2 * DEGREE + 1)
_SUMS = _POWERS[:, None] + _POWERS
_BINOMIALS = comb(_SUMS, _POWERS) * (_SUMS <= 2 * DEGREE)
# The moments of a standard normal.
_MOMENTS = np.array([0.0 if n % 2 else math.prod(range(1, n, 2)) for n in _POWERS])
_LEAST_DEVIATION = 1e-8  # Z starts at 0, where p may vanish.


def _is_quintic(alpha: tuple[float, ...]) -> tuple[float, ...]:
    if len(alpha) != DEGREE + 1:
        raise ValueError(f"give six coefficients, the constant first and 0 for a missing power; got {len(alpha)}")
    if not any(alpha):
        raise ValueError("all six coefficients are 0: for a volatility that is not random, give [1, 0, 0, 0, 0, 0]")
    return alpha


_Polynomial = Annotated[
    tuple[Annotated[float, Field(allow_inf_nan=False), Lenient], ...],
    Field(json_schema_extra={"minItems": DEGREE + 1, "maxItems": DEGREE + 1}),
    AfterValidator(_is_quintic),
]
_CONSTANT: TypeAdapter[tuple[float, ...]] = TypeAdapter(_Polynomial)


class PolynomialCurve(Schema):
    """The polynomial changes with the maturity. Each row holds up to its time, and the last one beyond."""

    times: Annotated[tuple[Time, ...], AfterValidator(increasing)] = Field(
        min_length=1, max_length=500, description="Ends of the periods, in years, increasing."
    )
    values: tuple[_Polynomial, ...] = Field(
        max_length=500, description="A row for each period: six coefficients, the constant first."
    )

    @model_validator(mode="after")
    def _one_row_for_each_time(self) -> Self:
        if len(self.values) != len(self.times):
            raise rejection(("values", f"give a row for each of the {len(self.times)} times, got {len(self.values)}"))
        return self


def _constant_or_curve(value: Any, _: Any) -> tuple[float, ...] | PolynomialCurve:
    if isinstance(value, Mapping | PolynomialCurve):
        return PolynomialCurve.model_validate(value)
    return _CONSTANT.validate_python(value)


class Forwards(NamedTuple):
    """A weighted sum of ξ_t(t + lag) / ξ_0(t + lag). What is known of Z(t + lag) at t is loadings · (x, y)."""

    times: Array
    lags: Array
    weights: Array
    loadings: Array


class QuinticOu(MarkovModel, GaussianModel):
    """Quintic OU: σ = √(ξ_0 / E p(Z)²) p(Z), for a polynomial p of degree five and Z = theta X + (1 − theta) Y.

    Choose it to fit the SPX and the VIX together. X and Y revert to 0 and share one Brownian motion.
    """

    type: Literal["quintic_ou"] = Field("quintic_ou", description="The model.")
    forward_variance: ForwardVariance
    lambda_x: float = number("Speed at which X reverts, per year.", ge=0, le=200)
    lambda_y: float = number("Speed at which Y reverts, per year.", ge=0, le=200)
    theta: float = share("Weight of X. At 1 the model has one factor.")
    alpha: Annotated[_Polynomial | PolynomialCurve, WrapValidator(_constant_or_curve)] = Field(
        description="The six coefficients of p, the constant first, or a curve of them. Their scale does not matter."
    )
    rho: float = correlation("Correlation of the index with the factors. It does not move the VIX.", 0.0)

    @property
    def factors(self) -> GaussianFactors:
        return GaussianFactors((self.lambda_x, self.lambda_y), 1.0)

    @property
    def has_one_factor(self) -> bool:
        return self.theta in (0, 1) or self.lambda_x == self.lambda_y

    @property
    def mix(self) -> Array:
        return np.array([self.theta, 1 - self.theta])

    @property
    def breaks(self) -> Sequence[float]:
        """At these times one polynomial gives way to the next."""
        return self.alpha.times[:-1] if isinstance(self.alpha, PolynomialCurve) else ()

    @property
    def is_martingale(self) -> bool:
        """With the index as numeraire Z gains the drift rho σ, which must not carry it off to infinity.

        So past degree one, each polynomial must lead with an odd power whose coefficient differs in sign from rho.
        """
        rows = self.alpha.values if isinstance(self.alpha, PolynomialCurve) else [self.alpha]
        leading = [max((power, each) for power, each in enumerate(row) if each) for row in rows]
        return not self.rho or all(power < 2 or (power % 2 and self.rho * each < 0) for power, each in leading)

    def deviation(self, times: Array) -> Array:
        """Return the standard deviation of Z at each time."""
        rates = np.add.outer(self.factors.rates, self.factors.rates).ravel()
        variance = times * (exprel(-np.outer(times, rates)) @ np.outer(self.mix, self.mix).ravel())
        return np.maximum(np.sqrt(variance), _LEAST_DEVIATION)

    def polynomials(self, maturities: Array, deviations: Array) -> Array:
        """Return a row for p at each maturity, scaled so that E p(Z)² is 1 when Z has that deviation."""
        rows = np.array(self.alpha.values if isinstance(self.alpha, PolynomialCurve) else [self.alpha])
        alpha = (rows / np.abs(rows).max(axis=1, keepdims=True))[np.searchsorted(self.breaks, maturities)]
        standard = alpha * polyvander(deviations, DEGREE)
        mean_square = (standard @ _MOMENTS[_SUMS[: DEGREE + 1, : DEGREE + 1]] * standard).sum(axis=1, keepdims=True)
        return alpha / np.sqrt(mean_square)

    def window(self, expiry: float, length: float, panels: int | None = None) -> Forwards:
        """Return the average forward variance over a window, with x and y independent standard normals.

        By default the number of panels follows the rates. Give it to compare two models maturity by maturity.
        """
        return self._turned_window(expiry, length, panels)[0]

    def _turned_window(self, expiry: float, length: float, panels: int | None = None) -> tuple[Forwards, Array]:
        lags, weights = self._averaging_rule(expiry, length, panels)
        loadings = self.mix * self.factors.decay(lags) @ self.factors.cholesky(expiry)
        # x drives the average of Z over the window, which leaves little to y.
        angle = math.atan2(*(weights @ loadings)[::-1])
        turn = np.array([[math.cos(angle), -math.sin(angle)], [math.sin(angle), math.cos(angle)]])
        return Forwards(np.full_like(lags, expiry), lags, weights, loadings @ turn), turn

    def terms(self, forwards: Forwards) -> Array:
        """Return each term of the sum as coefficients of xⁱ yʲ, in the shape (terms, 11, 11).

        Z(t + lag) is m + N, where m is known at t and N is an independent normal. So for p² = Σ q_n zⁿ,

            E p(m + N)² = Σ_k mᵏ Σ_n C(k + n, n) q_(k+n) E Nⁿ.
        """
        times, lags, weights, loadings = forwards
        alpha = self.polynomials(times + lags, self.deviation(times + lags))
        square = np.zeros((len(lags), _SUMS.max() + 1))
        for power in range(DEGREE + 1):
            square[:, power : power + DEGREE + 1] += alpha[:, [power]] * alpha
        noise, x, y = polyvander(np.array([self.deviation(lags), *loadings.T]), 2 * DEGREE)
        square[:, _POWERS] = np.einsum("lkn,kn,ln->lk", square[:, _SUMS], _BINOMIALS, noise * _MOMENTS)
        return square[:, _SUMS] * _BINOMIALS * (weights[:, None] * x)[:, :, None] * y[:, None]

    def law(self, expiry: float, window: float) -> Law:
        forwards, turn = self._turned_window(expiry, window)
        polynomial, mean = self.terms(forwards).sum(axis=0), float(forwards.weights.sum())
        # A normal density times xⁿ peaks at √n.
        return Law(
            2, lambda step: _evaluate(polynomial, *step.shocks), mean=mean, tail=math.sqrt(2 * DEGREE), rotation=turn.T
        )

    @property
    def traits(self) -> Traits:
        return Traits(factors=2)

    def start(self) -> tuple[float, float]:
        return 0.0, 0.0

    def advance(self, state: State, step: Step) -> State:
        """The step is exact."""
        return self.factors.advance(state, step.length, step.shocks)

    def variance(self, time: float, state: State) -> Array:
        return self._expected(time, np.zeros(1), variance_at(self.forward_variance, np.array([time])), state)

    def features(self, time: float, horizon: float, state: State) -> Features:
        average = self._expected(time, *self._averaging_rule(time, horizon), state)
        return Features([average], self._coordinates(state))

    def realise(self, state: State, step: Step) -> tuple[State, Array]:
        """The curve is averaged exactly over the step, since it may break inside it."""
        after, now, half = self.advance(state, step), np.zeros(1), self._level(step) / 2
        ends = self._expected(step.time, now, half, state), self._expected(step.time + step.length, now, half, after)
        return after, ends[0] + ends[1]

    def hedged_advance(self, state: State, step: Step, remaining: float) -> Move:
        """The hedge is the change in the expected variance of the window, which is known exactly."""
        after, average = self.realise(state, step)
        end, rest = step.time + step.length, max(remaining - step.length / 2, 1e-12)
        lags, weights = self._averaging_rule(end, rest)
        lags, weights = np.append(0, lags), np.append(step.length / 2 * self._level(step), rest * weights)
        gain = self._expected(end, lags, weights, after) - self._expected(step.time, lags + step.length, weights, state)
        return Move(after, average, self._coordinates(state), [gain])

    def _coordinates(self, state: State) -> list[Array]:
        return [saturate(factor) for factor in state]

    def _level(self, step: Step) -> Array:
        return np.array([averaging_rule(self.forward_variance, step.time, step.length, 1)[1].sum()])

    def _averaging_rule(self, start: float, length: float, panels: int | None = None) -> tuple[Array, Array]:
        """The panels must suit the highest power of the faster factor, which decays ten times as fast as the factor."""
        panels = panels or 2 + math.ceil(math.log(1 + 2 * max(self.factors.rates) * length, 3))
        return averaging_rule(self.forward_variance, start, length, panels, self.breaks)

    def _expected(self, time: float, lags: Array, weights: Array, state: State) -> Array:
        """Return Σ weight · ξ_t(t + lag) / ξ_0(t + lag)."""
        forwards = Forwards(np.full_like(lags, time), lags, weights, self.mix * self.factors.decay(lags))
        return _evaluate(self.terms(forwards).sum(axis=0), *state).astype(state[0].dtype)


def _evaluate(polynomial: Array, x: Array, y: Array) -> Array:
    """Evaluate a variance from its coefficients of xⁱ yʲ, in float64 since terms of degree ten cancel."""
    across, down = (polyvander(values.astype(np.float64), 2 * DEGREE).T for values in (x, y))
    return np.maximum(np.einsum("ip,ip->p", across, polynomial @ down), 0)
