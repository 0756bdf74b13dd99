"""One regression fits R ≈ X + M: realised variance on its expectation at expiry and a hedge after it.

Both the fitted value X and the hedge's gain M are sums of multipliers times polynomials.
"""

import functools
import itertools
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Protocol

import numpy as np

from vixbounds.arrays import Array
from vixbounds.engine.dynamics import VIX_SQUARED, Dynamics, Features, Move, State, Step
from vixbounds.engine.paths import initial_state
from vixbounds.errors import overflow

HEDGE_COST = 6.0
"""The work of a hedged step, relative to a plain one."""
_RIDGE = 1e-10
_CHUNK = 1024  # paths converted to float64 at a time


@functools.cache
def _monomial_factors(variables: int, degree: int) -> list[tuple[int, int]]:
    """Return each monomial after the constant, as (an earlier monomial, a variable to multiply it by)."""
    powers = [
        power for d in range(degree + 1) for power in itertools.combinations_with_replacement(range(variables), d)
    ]
    row = {power: i for i, power in enumerate(powers)}
    return [(row[power[:-1]], power[-1]) for power in powers[1:]]


class Expansion:
    """Σ multiplier · (a polynomial in the coordinates), built from (multiplier, degree) pairs."""

    def __init__(self, coordinates: Sequence[Array], terms: Sequence[tuple[Array, int]]) -> None:
        self._multipliers = [multiplier for multiplier, _ in terms]
        self._widths = [math.comb(len(coordinates) + degree, degree) for _, degree in terms]
        first = self._multipliers[0]
        self._monomials = monomials = np.empty((max(self._widths), len(first)), first.dtype)
        monomials[0] = 1
        factors = _monomial_factors(len(coordinates), max(degree for _, degree in terms))
        for row, (earlier, variable) in enumerate(factors, start=1):
            np.multiply(monomials[earlier], coordinates[variable], out=monomials[row])

    @property
    def size(self) -> int:
        return sum(self._widths)

    def regressors(self) -> Array:
        """Return an array of shape (size, paths)."""
        rows = np.empty((self.size, self._monomials.shape[1]), self._monomials.dtype)
        for multiplier, width, end in zip(
            self._multipliers, self._widths, itertools.accumulate(self._widths), strict=True
        ):
            np.multiply(self._monomials[:width], multiplier, out=rows[end - width : end])
        return rows

    def evaluate(self, coefficients: Array) -> Array:
        """Return `coefficients @ regressors()`, without forming the regressors."""
        table = np.zeros((len(self._widths), len(self._monomials)), self._monomials.dtype)
        table[np.arange(table.shape[1]) < np.array(self._widths)[:, None]] = coefficients
        polynomials = table @ self._monomials
        for polynomial, multiplier in zip(polynomials, self._multipliers, strict=True):
            polynomial *= multiplier
        return polynomials.sum(axis=0)


class Basis(Protocol):
    """A method's choice of regressors."""

    @property
    def periods(self) -> int:
        """Return how many sets of hedge coefficients there are."""

    @property
    def shrinkage(self) -> float:
        """Return the share of the residual that is worth adding to shrink a coefficient from 1 to 0."""

    def blend(self, elapsed: float) -> Array:
        """Return the weight of each set, at this fraction of the window."""

    def value(self, features: Features) -> Expansion: ...

    def hedge(self, move: Move) -> Expansion: ...

    def precision(self, features: Features) -> Array | float:
        """Return what each path's residual is multiplied by in the fit."""

    def clipped(self, fitted: Array, features: Features, dynamics: Dynamics) -> Array:
        """Return the fitted variance, made positive. Any positive function of the state gives valid bounds."""


class Observed(NamedTuple):
    """Paths partway through the window, with what the regression needs of them so far."""

    state: State
    gains: Array | None = None
    """The hedges' gains, of shape (sets of hedge coefficients, regressors, paths)."""
    realised: Array | float = 0.0


class Hedged(NamedTuple):
    """Hedged paths partway through the window, in squared VIX points."""

    state: State
    realised: Array
    """R, the variance realised so far."""
    gain: Array
    """M, the hedge's gain so far."""

    @classmethod
    def opening(cls, state: State) -> "Hedged":
        return cls(state, *np.zeros((2, len(state[0]))))


@dataclass(frozen=True)
class Regression:
    """The regression for the window that opens at `expiry`."""

    dynamics: Dynamics
    basis: Basis
    expiry: float
    window: float

    def features(self, state: State) -> Features:
        return self.dynamics.features(self.expiry, self.window, state)

    def move(self, state: State, step: Step) -> tuple[Move, Array]:
        """Return a hedged step, and the blend of hedge coefficients that applies to it."""
        elapsed = step.time + step.length / 2 - self.expiry
        move = self.dynamics.hedged_advance(state, step, self.window - elapsed)
        return move, self.basis.blend(elapsed / self.window)

    def size(self) -> int:
        """Return how many regressors there are."""
        state = initial_state(self.dynamics, 1)
        shocks = np.zeros((self.dynamics.traits.factors, 1), state[0].dtype)
        with np.errstate(all="ignore"):
            move, _ = self.move(state, Step(self.expiry, self.window / self.basis.periods, shocks))
            return self.basis.value(self.features(state)).size + self.basis.periods * self.basis.hedge(move).size

    def observe(self, observed: Observed, steps: Iterable[Step]) -> Observed:
        state, realised = observed.state, observed.realised
        totals = None if observed.gains is None else observed.gains.copy()
        for step in steps:
            move, blend = self.move(state, step)
            gains = self.basis.hedge(move).regressors()
            if totals is None:
                totals = np.zeros((len(blend), *gains.shape), gains.dtype)
            for period in np.flatnonzero(blend):
                totals[period] += float(blend[period]) * gains
            state, realised = move.state, realised + step.length / self.window * move.variance
        return Observed(state, totals, realised)

    def normal_equations(self, opening: State, observed: Observed, weights: Array) -> Array:
        """Return the Gram matrix of the regressors and, last, the realised variance. Batches add up."""
        assert observed.gains is not None
        features = self.features(opening)
        value = self.basis.value(features).regressors()
        design = np.vstack([value, *observed.gains, observed.realised], dtype=value.dtype)
        design *= (self.basis.precision(features) * np.sqrt(weights)).astype(design.dtype)
        gram = np.zeros((len(design), len(design)))
        for first in range(0, design.shape[1], _CHUNK):
            chunk = design[:, first : first + _CHUNK].astype(np.float64)
            gram += chunk @ chunk.T
        return gram


def least_squares(gram: Array, shrinkage: float) -> Array:
    """Solve the normal equations. A trace of ridge lets constant and repeated regressors through."""
    if not np.isfinite(gram).all():
        raise overflow()
    norms = np.sqrt(gram.diagonal()[:-1])
    # A regressor that is all rounding error would get a coefficient too large for float32.
    scale = np.divide(1, norms, out=np.zeros_like(norms), where=norms > 1e-20 * np.sqrt(gram[-1, -1]))
    correlation = gram[:-1, :-1] * scale
    correlation *= scale[:, None]
    target = scale * gram[:-1, -1]
    np.fill_diagonal(correlation, 1 + _RIDGE)
    solution = np.linalg.solve(correlation, target)
    if shrinkage:
        residual = max(gram[-1, -1] - solution @ target, 0)
        np.fill_diagonal(correlation, 1 + _RIDGE + shrinkage * residual * scale**2)
        solution = np.linalg.solve(correlation, target)
    return scale * solution


@dataclass(frozen=True)
class FittedRegression:
    """A regression with its coefficients. What it returns is in squared VIX points."""

    regression: Regression
    coefficients: Array

    def under(self, dynamics: Dynamics, expiry: float) -> "FittedRegression":
        """Return the same coefficients for a nearby model and expiry. Any coefficients give valid bounds."""
        return replace(self, regression=replace(self.regression, dynamics=dynamics, expiry=expiry))

    def expected(self, state: State) -> Array:
        """Return X, the fitted E[R | state]."""
        basis, features = self.regression.basis, self.regression.features(state)
        value = basis.value(features)
        fitted = basis.clipped(value.evaluate(self.coefficients[: value.size]), features, self.regression.dynamics)
        return VIX_SQUARED * fitted.astype(np.float64)

    def hedge(self, hedged: Hedged, steps: Iterable[Step]) -> Hedged:
        regression, state = self.regression, hedged.state
        realised, gain = np.zeros((2, len(state[0])))
        for step in steps:
            move, blend = regression.move(state, step)
            hedge = regression.basis.hedge(move)
            positions = blend @ self.coefficients[-len(blend) * hedge.size :].reshape(len(blend), -1)
            gain += hedge.evaluate(positions)
            realised += step.length / regression.window * move.variance
            state = move.state
        return Hedged(state, hedged.realised + VIX_SQUARED * realised, hedged.gain + VIX_SQUARED * gain)
