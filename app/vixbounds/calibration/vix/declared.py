"""A model's errors on the VIX quotes, as a function of its declared parameters and its forward variance curve."""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from vixbounds.calibration.least_squares import Objective, Run
from vixbounds.calibration.vix.parameters import Parameter, with_values
from vixbounds.calibration.vix.quotes import Quotes
from vixbounds.calibration.vix.trials import Trial
from vixbounds.engine.dynamics import Array
from vixbounds.market.strip import WINDOW
from vixbounds.methods.on_grid.solves import UnstableGridError
from vixbounds.processes.fields import MAX_VARIANCE
from vixbounds.processes.forward_variance import variance_at
from vixbounds.processes.model import Model

_LEVEL = Parameter("forward_variance", 0.0, MAX_VARIANCE, 0.04)
# Penalties, in half-spreads for a unit change. They only keep still what the quotes leave free.
_FROM_NEXT_MONTH, _FROM_START = 0.3, 0.05
_FUTURE_WEIGHT = 5.0  # against one option: a future matters about as much as its smile
_EXPIRIES_A_BATCH = 4


@dataclass(frozen=True)
class Declared(Objective):
    """The coordinates are those of `scalars`, and then one for each period if the curve is fitted."""

    start: Model
    scalars: Sequence[Parameter]
    fits_curve: bool
    quotes: Quotes
    trials: Sequence[Trial]
    corrections: Array | float = 0.0
    """Added to the trials' rough prices: what they lack at a point nearby."""

    least_gain = 5e-3

    @functools.cached_property
    def low(self) -> Array:  # type: ignore[override]
        return np.array([each.coordinate(each.low) for each in self._parameters])

    @functools.cached_property
    def high(self) -> Array:  # type: ignore[override]
        return np.array([each.coordinate(each.high) for each in self._parameters])

    @property
    def _parameters(self) -> list[Parameter]:
        return [*self.scalars, *[_LEVEL] * (len(self.quotes.expiries) * self.fits_curve)]

    @functools.cached_property
    def origin(self) -> Array:
        values = [each.start(self.start) for each in self.scalars]
        if self.fits_curve:
            values += variance_at(dict(self.start)[_LEVEL.name], self.quotes.middles).tolist()
        return np.array(list(map(Parameter.coordinate, self._parameters, values)))

    def model(self, point: Array) -> Model:
        values = list(map(Parameter.value, self._parameters, point.tolist()))
        fields: dict[str, Any] = {each.name: value for each, value in zip(self.scalars, values, strict=False)}
        if self.fits_curve:
            fields[_LEVEL.name] = {"times": self.quotes.ends.tolist(), "values": values[len(self.scalars) :]}
        return with_values(self.start, fields)

    def errors(self, prices: Array) -> Array:
        errors: Array = self.quotes.errors(prices) * np.where(self.quotes.is_future, _FUTURE_WEIGHT, 1.0)
        return errors

    def rough_prices(self, point: Array, run: Run) -> Array:
        [prices] = self._prices([(point, np.arange(len(self.trials)))], run)
        return prices

    def residuals(self, points: Sequence[Array], run: Run) -> list[Array]:
        return [self._residuals(point, self.rough_prices(point, run)) for point in points]

    def jacobian(self, point: Array, residuals: Array, run: Run) -> Array:
        """As any objective's, but a period of the curve reprices only the expiries whose windows reach it."""
        bumps = np.where(point + self.bump <= self.high, self.bump, -self.bump)
        points = point + np.diag(bumps)
        prices = self._prices([(bumped, self._moved_by(column)) for column, bumped in enumerate(points)], run)
        moved = list(map(self._residuals, points, prices))
        slopes: Array = np.nan_to_num(np.reshape(moved, (len(point), len(residuals))) - residuals).T / bumps
        return slopes

    def _moved_by(self, column: int) -> Array:
        expiries, period = np.array(self.quotes.expiries), column - len(self.scalars)
        if period < 0:
            return np.arange(len(expiries))
        return np.flatnonzero((expiries <= expiries[period]) & (expiries + WINDOW > expiries[period]))

    def _prices(self, requests: Sequence[tuple[Array, Array]], run: Run) -> list[Array]:
        """For each point, at the expiries in the positions beside it, and NaN at the others."""
        shares = [
            (index, point, share)
            for index, (point, expiries) in enumerate(requests)
            for share in np.array_split(expiries, math.ceil(len(expiries) / _EXPIRIES_A_BATCH))
        ]
        prices = [np.full_like(self.quotes.mid, np.nan) for _ in requests]
        results = run(functools.partial(self._batch, point, share) for _, point, share in shares)
        for (index, _, share), result in zip(shares, results, strict=True):
            prices[index][self.quotes.rows[share[0]].start : self.quotes.rows[share[-1]].stop] = result
        return prices

    def _batch(self, point: Array, expiries: Array) -> Array | float:
        try:
            model = self.model(point)
            return np.concatenate([self.trials[expiry].prices(model) for expiry in expiries])
        except (ValueError, ArithmeticError, UnstableGridError):
            return math.nan  # the search steps back from a point that is no valid model, or has no prices

    def _residuals(self, point: Array, rough_prices: Array) -> Array:
        errors = self.errors(rough_prices + self.corrections)
        curve = self.quotes.changes @ point[len(self.scalars) :] if self.fits_curve else np.empty(0)
        return np.concatenate([errors, _FROM_NEXT_MONTH * curve, _FROM_START * (point - self.origin)])
