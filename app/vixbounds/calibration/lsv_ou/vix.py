"""`lsv_ou` is fitted here to the VIX alone. There is no leverage, so VIX² is a quadratic form in the table of g."""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from vixbounds.arrays import Array
from vixbounds.calibration.lsv_ou.surfaces import SplineSurface, factor_surface, rounded
from vixbounds.calibration.request import Fitted, ResolvedCalibration
from vixbounds.calibration.search import Loss, Objective, Runner, Stage, Stages
from vixbounds.calibration.vix.quotes import LOSSES, VixQuotes
from vixbounds.engine.dynamics import VIX_SQUARED
from vixbounds.engine.resources import Resources
from vixbounds.market.calendar import WINDOW
from vixbounds.methods.quadrature import Nodes
from vixbounds.models.lsv_ou import LsvOu, deviation, hat_moments, window_rule
from vixbounds.processes.leverage import Rows

_BUDGET = 400
_KAPPA = 2.0  # g makes up for any speed, but a factor that dies out within the window needs a g that is very steep.
_FASTEST = 12.0
_IMMINENT = 3.5 / 365  # An expiry this near gets a period of its own after it.
_SHORTFALL_WEIGHT = 6.0  # More lifts far options off zero at the cost of the liquid strikes. A free g needs little.
_NODES = Nodes(-5.0, 7.0, 1)
_STAGES = ((5.0, LOSSES[0]), (1.0, LOSSES[0]), (0.5, LOSSES[1]), (0.3, LOSSES[2]))
"""Each stage's weight for the penalties, and its loss. Relaxing them slowly keeps the search out of poor minima."""


class _Moments(NamedTuple):
    """One period's share of one expiry's VIX² at each node is `own @ g² + between @ (g[:-1] · g[1:])`."""

    expiry: int
    period: int
    own: Array
    between: Array


@dataclass(frozen=True)
class VixAlone(Objective):
    """The coordinates are the heights of log g."""

    start: LsvOu
    surface: SplineSurface
    quotes: VixQuotes
    moments: list[_Moments]
    penalty: Array
    loss: Loss = LOSSES[0]

    least_gain = 5e-3
    steps_a_batch = 8

    @property
    def low(self) -> Array:  # type: ignore[override]
        return np.full(self.surface.size, math.log(max(self.start.vol_floor, 1e-3)))

    @property
    def high(self) -> Array:  # type: ignore[override]
        return np.full(self.surface.size, math.log(self.start.vol_cap))

    def vols(self, point: Array) -> Array:
        return self.surface.values(point).clip(self.start.vol_floor, self.start.vol_cap)

    def residuals(self, point: Array, run: Runner) -> Array:
        squares = self._squared_vix(self.vols(point))
        prices, _ = self._prices(squares)
        quoted, _ = self.quotes.residuals_with_shortfalls(prices, self.loss, _SHORTFALL_WEIGHT)
        tails = self.quotes.tail_residuals(squares @ _NODES.masses, self.loss)[0]
        return np.concatenate([quoted, tails, self.penalty @ point])

    def jacobian(self, point: Array, residuals: Array, run: Runner) -> Array:
        vols, quotes = self.vols(point), self.quotes
        squares, is_free = self._squared_vix(vols), (vols > self.start.vol_floor) & (vols < self.start.vol_cap)
        by_height = np.zeros((*squares.shape, *self.surface.shape))
        for expiry, period, own, between in self.moments:
            g = vols[period]
            by_vol = 2 * own * g
            by_vol[:, :-1] += between * g[1:]
            by_vol[:, 1:] += between * g[:-1]
            by_height[expiry, :, period] = by_vol @ ((g * is_free[period])[:, None] * self.surface.bases[period])
        by_height = by_height.reshape(*squares.shape, -1)

        prices, by_square = self._prices(squares)
        _, by_price = quotes.residuals_with_shortfalls(prices, self.loss, _SHORTFALL_WEIGHT)
        by_square *= by_price[:, None]
        quoted = [by_square[rows] @ slopes for rows, slopes in zip(quotes.rows, by_height, strict=True)]
        tails = quotes.tail_residuals(squares @ _NODES.masses, self.loss)[1][:, None] * (_NODES.masses @ by_height)
        return np.vstack([*quoted, tails, self.penalty])

    def _squared_vix(self, vols: Array) -> Array:
        """Return VIX², with a row for each expiry and a column for each node."""
        squares = np.zeros((len(self.quotes.expiries), len(_NODES.masses)))
        for expiry, period, own, between in self.moments:
            squares[expiry] += own @ vols[period] ** 2 + between @ (vols[period, :-1] * vols[period, 1:])
        return squares

    def _prices(self, squares: Array) -> tuple[Array, Array]:
        """Return the prices, and their derivatives in VIX² at each node."""
        return _NODES.prices(squares[np.cumsum(self.quotes.is_future) - 1], self.quotes.strike, self.quotes.sign)


def fit_vix(start: LsvOu, resolved: ResolvedCalibration, resources: Resources) -> Fitted:
    idle = [name for name in ("kappa", "rho") if not resolved.holds(name)]
    if resolved.holds("factor"):
        return Fitted(start, idle=idle)
    is_earlier_fit = "factor" in resolved.given and start.leverage is None
    kappa = start.kappa
    if not resolved.holds("kappa"):
        kappa = min(kappa, _FASTEST) if "kappa" in resolved.given else _KAPPA
    quotes = VixQuotes.of(resolved.fitted("VIX"), interpolate=True)
    surface = _surface(quotes, kappa)
    [moments] = resources.map([functools.partial(_moments, kappa, surface, quotes.expiries)])
    penalty = surface.roughness(bend=1.0, slope=0.0, reshape=1.0, shift=0.3)
    objective = VixAlone(start, surface, quotes, moments, penalty)

    def stage(weight: float, loss: Loss) -> Stage:
        return Stage("fitting the VIX", lambda _: replace(objective, penalty=weight * penalty, loss=loss))

    if is_earlier_fit:
        point = surface.nearest(Rows(start.factor.times, start.factor.values), np.array(start.factor.levels))
    else:
        futures = np.interp(surface.ends, quotes.ends, quotes.mid[quotes.is_future])
        point = np.add.outer(np.log(0.9 * futures / 100), 0.35 * surface.knots).ravel()
    stages = Stages(resolved.request.max_iterations or _BUDGET, resources)
    search = stages.run([stage(*each) for each in _STAGES[is_earlier_fit:]], point)
    factor = rounded(factor_surface(surface, objective.vols(search.point)))
    model = LsvOu.model_validate(dict(start) | {"kappa": kappa, "factor": factor, "spot": None, "leverage": None})
    open_ended = ["factor"] if quotes.is_future.all() else []  # Futures alone say nothing of its shape.
    return Fitted(model, search.converged, search.warnings(), open_ended, idle=idle, iterations=stages.spent)


def _surface(quotes: VixQuotes, kappa: float) -> SplineSurface:
    """Give g a period for each expiry, and a short one more if the first is days away.

    Z has then hardly moved, and soon moves as much again, so only the hours that follow can bend the first smile.
    """
    first = quotes.expiries[0]
    if first >= _IMMINENT or 2 * first >= quotes.ends[0]:
        return SplineSurface.of_factor(quotes.ends, kappa)
    return SplineSurface.of_factor([1.2 * first, *quotes.ends], kappa, least_time=first)


def _moments(kappa: float, surface: SplineSurface, expiries: Sequence[float]) -> list[_Moments]:
    found = []
    for i, expiry in enumerate(expiries):
        z, sums = deviation(kappa, expiry) * _NODES.normals[0], dict[int, list[Array]]()
        for lag, weight in zip(*window_rule(kappa, expiry, WINDOW, surface.ends.tolist()), strict=True):
            parts = hat_moments(surface.columns, math.exp(-kappa * lag) * z, deviation(kappa, lag))
            before = sums.get(period := surface.period(expiry + lag), [np.zeros(1)] * 2)
            sums[period] = [total + VIX_SQUARED * weight * part for total, part in zip(before, parts, strict=True)]
        found += [_Moments(i, period, *parts) for period, parts in sums.items()]
    return found
