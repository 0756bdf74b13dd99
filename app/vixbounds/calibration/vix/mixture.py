"""Bergomi's forward variance and three lognormal terms are fitted, each constant from one expiry to the next.

Prices and their exact derivatives come from a quadrature over the two factors.
"""

import copy
import math
from typing import NamedTuple, Self

import numpy as np

from vixbounds.arrays import Array
from vixbounds.calibration.search import Loss, Objective, Runner
from vixbounds.calibration.vix.quotes import LOSSES, VixQuotes
from vixbounds.engine.dynamics import VIX_SQUARED
from vixbounds.market.calendar import WINDOW
from vixbounds.methods.quadrature import Nodes
from vixbounds.models.bergomi import Bergomi
from vixbounds.processes.forward_variance import MAX_SCALE, MAX_TERMS, averaging_rule, variance_at
from vixbounds.schema.fields import MAX_VARIANCE

# A period's coordinates: the log of its level, the log odds of its first and last terms against the middle one, and
# the three volatilities, each as the standard deviation that it gives its term's logarithm in three months.
_LEVEL, _ODDS, _VOLS = 0, slice(1, 3), slice(3, 6)
_TYPICAL = np.array([0.0, 1.0, -1.0, 0.4, 2.0, 5.0])  # a body, an upper tail and a far one
_LOW, _HIGH = np.array([[-12, -8, -8, 0, 0, 0], [math.log(MAX_VARIANCE), 8, 8, 12, 12, 12]])
# Penalties, in half-spreads for a unit change. They are light, and choose among fits that are equally good.
_FROM_NEXT_MONTH = np.array([0.9, 0.3, 0.3, 0.6, 0.6, 0.3])
_FROM_START = np.array([0.0, 0.1, 0.1, 0.15, 0.15, 0.1])
_LEAST_STARTING_WEIGHT = 0.01  # a term with no weight has no slope to bring it back
_WORK_A_BATCH = 8e7


class Mixtures(Objective):
    """The two factors stay as in `start`: the mixture can make up for any change in them."""

    loss = LOSSES[0]
    least_gain = 2e-3

    def __init__(self, start: Bergomi, quotes: VixQuotes, holds_curve: bool, holds_omega: bool) -> None:
        self._start, self._quotes, self._holds_curve = start, quotes, holds_curve
        self._unit = 1 / np.linalg.norm(start.exposures(np.array([WINDOW / 2])) @ start.factors.cholesky(0.25))
        shape = start if holds_curve else start.model_copy(update={"forward_variance": 1.0})
        self._quadrature = Quadrature(shape, quotes)
        low, high = _LOW.copy(), _HIGH.copy()
        greatest_vol = MAX_SCALE * (start.omega if holds_omega else MAX_SCALE)
        high[_VOLS] = high[_VOLS].clip(max=greatest_vol / self._unit)
        if holds_curve:
            low[_LEVEL] = high[_LEVEL] = 0.0
        periods = len(quotes.expiries)
        self.low, self.high = np.tile(low, periods), np.tile(high, periods)
        self.origin = self._starting_table().clip(low, high).ravel()
        self._smoothing = np.kron(quotes.changes, np.diag(_FROM_NEXT_MONTH))
        self._pull = np.tile(_FROM_START, periods)
        work = len(quotes.mid) * (40 * len(self._quadrature.nodes.masses) + len(self.low) ** 2 / 2)
        self.steps_a_batch = int(np.clip(_WORK_A_BATCH / work, 1, 20))

    def under(self, loss: Loss, point: Array) -> Self:
        """Return the objective of one stage, which is the same from any point."""
        other = copy.copy(self)
        other.loss = loss
        return other

    def model(self, point: Array) -> Bergomi:
        levels, weights, vols = self._unpacked(point)
        omega, times = max(self._start.omega, vols.max() / MAX_SCALE * (1 - 1e-12)), self._quotes.ends.tolist()
        scales = (vols / (omega or 1.0)).clip(max=MAX_SCALE)
        fields = {"omega": omega, "mixture": {"times": times, "weights": weights.tolist(), "scales": scales.tolist()}}
        if not self._holds_curve:
            fields["forward_variance"] = {"times": times, "values": levels.clip(max=MAX_VARIANCE).tolist()}
        return Bergomi.model_validate(dict(self._start) | fields)

    def residuals(self, point: Array, run: Runner) -> Array:
        levels, weights, vols = self._unpacked(point)
        amplitudes = levels[:, None] * weights
        losses = self._quotes.residuals(self._quadrature.prices(amplitudes, vols), self.loss)[0]
        tails = self._quotes.tail_residuals(self._quadrature.shares @ levels, self.loss)[0]
        return np.concatenate([losses, tails, self._smoothing @ point, self._pull * (point - self.origin)])

    def jacobian(self, point: Array, residuals: Array, run: Runner) -> Array:
        levels, weights, vols = self._unpacked(point)
        prices, by_amplitude, by_vol = self._quadrature.slopes(levels[:, None] * weights, vols)
        by_level = by_amplitude.sum(axis=2, keepdims=True)
        by_odds = (by_amplitude - by_level * weights)[:, :, ::2]
        table = np.concatenate([by_level, by_odds, self._unit * by_vol], axis=2).reshape(len(prices), -1)
        losses = self._quotes.residuals(prices, self.loss)[1][:, None] * table
        shares, tails = self._quadrature.shares, np.zeros((len(levels), len(point)))
        tails[:, _LEVEL :: len(_TYPICAL)] = (
            self._quotes.tail_residuals(shares @ levels, self.loss)[1][:, None] * shares * levels
        )
        return np.vstack([losses, tails, self._smoothing, np.diag(self._pull)])

    def _unpacked(self, point: Array) -> tuple[Array, Array, Array]:
        table = point.reshape(-1, len(_TYPICAL))
        odds = np.exp(np.insert(table[:, _ODDS], 1, 0.0, axis=1))
        return np.exp(table[:, _LEVEL]), odds / odds.sum(axis=1, keepdims=True), self._unit * table[:, _VOLS]

    def _starting_table(self) -> Array:
        """Fewer than three terms say little about three, so such a start gives only its curve."""
        middles, terms = self._quotes.middles, self._start.terms
        table = np.tile(_TYPICAL, (len(middles), 1))
        table[:, _LEVEL] = np.log(variance_at(self._start.forward_variance, middles) + 1e-30)
        if terms.vols.shape[1] == MAX_TERMS:
            rows = terms.periods(middles)
            order = terms.vols[rows].argsort(axis=1)
            weights = np.take_along_axis(terms.weights[rows], order, axis=1).clip(_LEAST_STARTING_WEIGHT)
            table[:, _ODDS] = np.log(weights[:, ::2] / weights[:, 1:2])
            table[:, _VOLS] = np.sort(terms.vols[rows], axis=1) / self._unit
        return table


class _Expansion(NamedTuple):
    """One expiry's VIX² is Σ size · Σ amplitude · exp(vol · x − vol² variance / 2) over maturities and terms."""

    periods: Array
    """The period that each maturity lies in."""
    sizes: Array
    x: Array
    """The Gaussian driver, of shape (maturities, nodes)."""
    variances: Array

    def parts(self, amplitudes: Array, vols: Array) -> tuple[Array, Array]:
        """Return what each maturity and term adds at each node, and the derivative of its log in its vol."""
        vol, x = vols[self.periods, :, None], self.x[:, None]
        growths = x - vol * self.variances[:, None, None]
        return np.exp(vol / 2 * (growths + x)) * (self.sizes[:, None] * amplitudes[self.periods])[:, :, None], growths


class Quadrature:
    """The factors are those of `model`, amplitudes multiply its curve, and the periods are those of `quotes`."""

    def __init__(self, model: Bergomi, quotes: VixQuotes) -> None:
        self._quotes, self._owners = quotes, np.cumsum(quotes.is_future) - 1
        is_one_factor = model.theta in (0, 1) or model.k1 == model.k2
        self.nodes = Nodes(-4.8, 8.0, 1 if is_one_factor else 3)  # the upper tail carries the far calls
        self._windows = [self._window(model, expiry) for expiry in quotes.expiries]
        # Each term has mean one, so E[VIX²] is exactly this matrix times the periods' total amplitudes.
        self.shares = np.array([np.bincount(w.periods, w.sizes, len(quotes.expiries)) for w in self._windows])

    def prices(self, amplitudes: Array, vols: Array) -> Array:
        """Price the quotes, from amplitudes and vols of shape (periods, terms)."""
        squares = [window.parts(amplitudes, vols)[0].sum(axis=(0, 1)) for window in self._windows]
        return self.nodes.prices(np.array(squares)[self._owners], self._quotes.strike, self._quotes.sign)[0]

    def slopes(self, amplitudes: Array, vols: Array) -> tuple[Array, Array, Array]:
        """Return the prices, and their slopes in the log amplitudes and the vols, by quote, period and term."""
        parts = [window.parts(amplitudes, vols) for window in self._windows]
        squares = np.array([sizes.sum(axis=(0, 1)) for sizes, _ in parts])[self._owners]
        prices, by_square = self.nodes.prices(squares, self._quotes.strike, self._quotes.sign)
        slopes = np.zeros((len(prices), len(vols), 2, vols.shape[1]))
        for window, (sizes, growths), rows in zip(self._windows, parts, self._quotes.rows, strict=True):
            periods, firsts = np.unique(window.periods, return_index=True)
            moves = np.add.reduceat(np.stack([sizes, sizes * growths], axis=1), firsts)
            slopes[rows, periods] = np.tensordot(by_square[rows], moves, (1, 3))
        return prices, slopes[:, :, 0], slopes[:, :, 1]

    def _window(self, model: Bergomi, expiry: float) -> _Expansion:
        times = self._quotes.ends[:-1]
        panels = 1 + math.floor(math.log(1 + max(model.k1, model.k2) * WINDOW, 3))
        lags, sizes = averaging_rule(model.forward_variance, expiry, WINDOW, panels, times.tolist())
        loadings = model.exposures(lags) @ model.factors.cholesky(expiry)
        loadings = loadings @ np.linalg.svd(loadings, full_matrices=False)[2].T
        loadings *= np.where(loadings.sum(axis=0) < 0, -1, 1)
        x, variances = loadings @ self.nodes.normals, np.square(loadings).sum(axis=1)
        return _Expansion(np.searchsorted(times, expiry + lags), VIX_SQUARED * sizes, x, variances)
