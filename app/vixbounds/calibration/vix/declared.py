"""Any model's errors on the VIX quotes, as a function of its declared parameters and its forward variance curve."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from pydantic import ValidationError

from vixbounds.calibration.least_squares import Objective, Run
from vixbounds.calibration.vix.parameters import Parameter, with_values
from vixbounds.calibration.vix.quotes import Quotes
from vixbounds.calibration.vix.trials import Pricer
from vixbounds.engine.dynamics import Array
from vixbounds.market.strip import WINDOW
from vixbounds.processes.fields import MAX_VARIANCE
from vixbounds.processes.forward_variance import variance_at
from vixbounds.processes.model import Model

_LEVEL = Parameter("forward_variance", 0.0, MAX_VARIANCE, 0.04)
# Penalties, in half-spreads for a unit change. They only keep still what the quotes leave free.
_FROM_NEXT_MONTH, _FROM_START = 0.3, 0.05
_FUTURE_WEIGHT = 5.0  # against one option: a future matters about as much as its smile
_EXPIRIES_A_BATCH = 6


@dataclass(frozen=True)
class Declared(Objective):
    """The coordinates are those of `scalars`, and then one for each period if the curve is fitted."""

    start: Model
    scalars: Sequence[Parameter]
    fits_curve: bool
    quotes: Quotes
    pricer: Pricer

    def __post_init__(self) -> None:
        self.__dict__["low"] = np.array([each.coordinate(each.low) for each in self._parameters])
        self.__dict__["high"] = np.array([each.coordinate(each.high) for each in self._parameters])

    @property
    def _parameters(self) -> list[Parameter]:
        return [*self.scalars, *[_LEVEL] * (len(self.quotes.expiries) * self.fits_curve)]

    @functools.cached_property
    def origin(self) -> Array:
        values = [functools.reduce(getattr, each.name.split("."), self.start) for each in self.scalars]
        if self.fits_curve:
            values += variance_at(dict(self.start)[_LEVEL.name], self.quotes.middles).tolist()
        return np.array(list(map(Parameter.coordinate, self._parameters, values)))

    def model(self, point: Array) -> Model:
        values = list(map(Parameter.value, self._parameters, point.tolist()))
        fields: dict[str, Any] = {each.name: value for each, value in zip(self.scalars, values, strict=False)}
        if self.fits_curve:
            fields[_LEVEL.name] = {"times": self.quotes.ends.tolist(), "values": values[len(self.scalars) :]}
        return with_values(self.start, fields)

    def residuals(self, points: Sequence[Array], run: Run) -> list[Array]:
        every = np.arange(len(self.quotes.expiries))
        errors = self._errors([(point, every) for point in points], run)
        return [np.concatenate([each, self._penalties(point)]) for each, point in zip(errors, points, strict=True)]

    def jacobian(self, point: Array, residuals: Array, run: Run) -> Array:
        """As any objective's, but a period of the curve reprices only the expiries whose windows reach it."""
        bumps = np.where(point + self.bump <= self.high, self.bump, -self.bump)
        trials = [(bumped, self._moved_by(column)) for column, bumped in enumerate(point + np.diag(bumps))]
        columns = np.tile(residuals, (len(point), 1))
        for column, (bumped, expiries), errors in zip(columns, trials, self._errors(trials, run), strict=True):
            column[len(self.quotes.mid) :] = self._penalties(bumped)
            if np.isfinite(errors).all():
                column[self.quotes.rows[expiries[0]].start : self.quotes.rows[expiries[-1]].stop] = errors
        slopes: Array = (columns - residuals).T / bumps
        return slopes

    def _moved_by(self, column: int) -> Array:
        expiries, period = np.array(self.quotes.expiries), column - len(self.scalars)
        if period < 0:
            return np.arange(len(expiries))
        return np.flatnonzero((expiries <= expiries[period]) & (expiries + WINDOW > expiries[period]))

    def _errors(self, trials: Sequence[tuple[Array, Array]], run: Run) -> list[Array]:
        """For each point, at the expiries in the positions beside it."""
        shares = [np.array_split(expiries, -(-len(expiries) // _EXPIRIES_A_BATCH)) for _, expiries in trials]
        pairs = zip(trials, shares, strict=True)
        results = run(functools.partial(self._batch, point, share) for (point, _), parts in pairs for share in parts)
        return [np.concatenate([next(results) for _ in parts]) for parts in shares]

    def _batch(self, point: Array, expiries: Array) -> Array:
        rows = slice(self.quotes.rows[expiries[0]].start, self.quotes.rows[expiries[-1]].stop)
        prices = np.full_like(self.quotes.mid, np.nan)
        try:
            model = self.model(point)
            prices[rows] = np.concatenate([self.pricer.prices(model, expiry) for expiry in expiries])
        except (ValidationError, ArithmeticError, np.linalg.LinAlgError):
            pass  # the search steps back from a point that has no prices
        errors: Array = self.quotes.errors(prices) * np.where(self.quotes.is_future, _FUTURE_WEIGHT, 1.0)
        return errors[rows]

    def _penalties(self, point: Array) -> Array:
        curve = self.quotes.changes @ point[len(self.scalars) :] if self.fits_curve else np.empty(0)
        return np.concatenate([_FROM_NEXT_MONTH * curve, _FROM_START * (point - self.origin)])
