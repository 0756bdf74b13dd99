"""A model's own parameters, and its forward variance curve if it has one, are fitted to the VIX quotes.

The search uses rough prices, which are quick and move smoothly with the parameters.
"""

import functools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
from pydantic import BaseModel

from vixbounds.arrays import Array
from vixbounds.calibration.request import ResolvedCalibration
from vixbounds.calibration.search import Objective, Runner
from vixbounds.calibration.vix.quotes import VixQuotes
from vixbounds.engine.batches import run
from vixbounds.engine.bounds import Groups, payoff_of
from vixbounds.engine.dynamics import VIX_SQUARED
from vixbounds.engine.quasi import PathBlock, quasi_variances
from vixbounds.engine.randomness import Purpose
from vixbounds.engine.steps import jump_rates
from vixbounds.grids.grid import Grid, UnstableGridError
from vixbounds.market.calendar import WINDOW
from vixbounds.methods.bumps import scalars
from vixbounds.methods.on_grid.vix_law import plain_payoffs
from vixbounds.models.base import ExactModel, Model, diffusion_of, is_exact
from vixbounds.models.heston import Heston
from vixbounds.payoffs import shapes
from vixbounds.payoffs.sums import PayoffSet
from vixbounds.processes.forward_variance import variance_at
from vixbounds.schema.fields import MAX_VARIANCE

_MARGIN = 1e-3  # of the range, inside an end that the range leaves out

_POINTS = 128  # from each scramble


class Parameter(NamedTuple):
    """A fitted parameter, whose coordinate is asinh(value / scale): a logarithm that can still reach zero."""

    name: str
    low: float
    high: float
    typical: float

    @classmethod
    def declared(cls, model: BaseModel, name: str, typical: float) -> Self:
        """Make a parameter with the range that the model's own schema gives."""
        group, _, field = name.rpartition(".")
        owner = dict(model)[group] if group else model
        schema = owner.model_json_schema()["properties"][field]
        low, high = (schema.get(end, schema.get(f"exclusive{end.title()}")) for end in ("minimum", "maximum"))
        margin = _MARGIN * (high - low)
        low, high = low + margin * ("minimum" not in schema), high - margin * ("maximum" not in schema)
        return cls(name, low, high, typical)

    @property
    def _size(self) -> float:
        return abs(self.typical) or self.high

    @property
    def _scale(self) -> float:
        return self._size if self.low < 0 else self._size / 10

    def start(self, model: Model) -> float:
        """Return the model's value, unless that is zero, where a volatility has no slope for a search to follow."""
        value = dict(scalars(model))[self.name]
        return self.typical if self.low >= 0 and value < self.typical / 100 else value

    def coordinate(self, value: float) -> float:
        return math.asinh(value / self._scale)

    def value(self, coordinate: float) -> float:
        return min(max(self._scale * math.sinh(coordinate), self.low), self.high)

    def is_loose(self, coordinate: float, error: float) -> bool:
        """Tell whether the error is over a quarter of the value, or of a typical one if that is more."""
        return error * self._scale * math.cosh(coordinate) > max(abs(self.value(coordinate)), self._size) / 4


def free_parameters(resolved: ResolvedCalibration) -> list[Parameter]:
    """Only those with a typical value are fitted. The others, such as `spot` and `vol_cap`, are conventions."""
    typical, present = _flat(resolved.typical), dict(scalars(resolved.start))
    names = [name for name in typical if name in present and name != "forward_variance" and not resolved.holds(name)]
    return [Parameter.declared(resolved.start, name, typical[name]) for name in names]


def with_values(model: Model, values: Mapping[str, Any]) -> Model:
    """Return a copy, validated once all of them are in place."""
    fields = dict(model)
    for name, value in values.items():
        group, _, field = name.rpartition(".")
        fields |= {group: dict(fields[group]) | {field: value}} if group else {field: value}
    return type(model).model_validate(fields)


def standard_errors(jacobian: Array, residuals: Array) -> Array:
    """The other coordinates are left free. A quote errs by its half-spread, or by the misfit if that is more."""
    curvature = jacobian.T @ jacobian
    ridge = (1e-6 + 1e-13 * np.trace(curvature)) * np.eye(len(curvature))
    return np.sqrt(np.diag(np.linalg.inv(curvature + ridge)) * max(np.square(residuals).mean(), 1))


def _flat(typical: Mapping[str, Any]) -> dict[str, float]:
    groups = {group: values for group, values in typical.items() if isinstance(values, dict)}
    inner = {f"{group}.{name}": value for group, values in groups.items() for name, value in values.items()}
    return {name: value for name, value in typical.items() if name not in groups} | inner


class RoughPricer(NamedTuple):
    """A quick pricer of one expiry. Every model draws the same points, and jumps at the rate of `anchor`."""

    expiry: float
    payoff_set: PayoffSet
    seed: int
    jump_rate: float | None

    @classmethod
    def near(cls, anchor: Model, quotes: VixQuotes, seed: int) -> Sequence["RoughPricer"]:
        exact, pricers = anchor if is_exact(anchor) else without_leverage(anchor), []
        for expiry, rows in zip(quotes.expiries, quotes.rows, strict=True):
            options = zip(quotes.strike[rows].tolist(), quotes.sign[rows], strict=True)
            payoff_set = PayoffSet(
                [shapes.call(strike) if sign > 0 else shapes.put(strike) for strike, sign in options]
            )
            pricers.append(cls(expiry, payoff_set, seed, exact.law(expiry, WINDOW).jump_rate))
        return pricers

    def prices(self, model: Model) -> Array:
        """A grid has no jumps, so they add what they would add without the leverage."""
        if is_exact(model):
            return self._by_law(model)
        calm = model.model_copy(update={"jumps": None})
        if calm == model:
            return self._by_grid(model)
        of_jumps = self._by_law(without_leverage(model)) - self._by_law(without_leverage(calm))
        return self._by_grid(calm) + of_jumps

    def _by_law(self, model: ExactModel) -> Array:
        law, block = model.law(self.expiry, WINDOW), PathBlock((self.seed, Purpose.FIT), _POINTS, 0)
        variances, weights = quasi_variances(law, jump_rates(law.jump_rate, 1.0, self.jump_rate), block)
        whole = Groups(np.zeros(block.paths, np.intp), 1)
        return payoff_of(self.payoff_set.totals(VIX_SQUARED * variances, weights / weights.sum(), whole))[:, 0]

    def _by_grid(self, model: Model) -> Array:
        """The coarsest grid errs by a few hundredths of a point."""
        solve = plain_payoffs(
            Grid(diffusion_of(model), 1, first_horizon=self.expiry), [self.expiry], WINDOW, [self.payoff_set]
        )
        return run(solve, lambda batches: (batch() for batch in batches))[0][0]


def without_leverage(model: Model) -> Heston:
    shared = Heston.model_fields.keys() - {"type"}
    return Heston.model_validate({name: value for name, value in model if name in shared})


_LEVEL = Parameter("forward_variance", 0.0, MAX_VARIANCE, 0.04)
# Penalties, in half-spreads for a unit change. They only keep still what the quotes leave free.
_FROM_NEXT_MONTH, _FROM_START = 0.3, 0.05
_FUTURE_WEIGHT = 5.0  # against one option: a future matters about as much as its smile
_EXPIRIES_A_BATCH = 4
_BUMP = 1e-3  # of a coordinate: it stands clear of the noise in the rough prices


@dataclass(frozen=True)
class ParametricFit(Objective):
    """The coordinates are those of `scalars`, and then one for each period if the curve is fitted."""

    start: Model
    scalars: Sequence[Parameter]
    fits_curve: bool
    quotes: VixQuotes
    pricers: Sequence[RoughPricer]
    corrections: Array | float = 0.0
    """What the rough prices lack at a point nearby, which is added to them."""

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
        return self.quotes.errors(prices) * np.where(self.quotes.is_future, _FUTURE_WEIGHT, 1.0)

    def rough_prices(self, point: Array, run: Runner) -> Array:
        [prices] = self._prices([(point, np.arange(len(self.pricers)))], run)
        return prices

    def residuals(self, point: Array, run: Runner) -> Array:
        return self._residuals(point, self.rough_prices(point, run))

    def jacobian(self, point: Array, residuals: Array, run: Runner) -> Array:
        """Take one-sided differences. A period of the curve reprices only the expiries whose windows reach it."""
        bumps = np.where(point + _BUMP <= self.high, _BUMP, -_BUMP)
        points = point + np.diag(bumps)
        prices = self._prices([(bumped, self._moved_by(column)) for column, bumped in enumerate(points)], run)
        moved = list(map(self._residuals, points, prices))
        return np.nan_to_num(np.reshape(moved, (len(point), len(residuals))) - residuals).T / bumps

    def _moved_by(self, column: int) -> Array:
        expiries, period = np.array(self.quotes.expiries), column - len(self.scalars)
        if period < 0:
            return np.arange(len(expiries))
        return np.flatnonzero((expiries <= expiries[period]) & (expiries + WINDOW > expiries[period]))

    def _prices(self, requests: Sequence[tuple[Array, Array]], run: Runner) -> list[Array]:
        """Price each point at the expiries whose positions come with it, and leave NaN at the others."""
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
            return np.concatenate([self.pricers[expiry].prices(model) for expiry in expiries])
        except (ValueError, ArithmeticError, UnstableGridError):
            return math.nan  # the search steps back from a point that is no valid model, or has no prices

    def _residuals(self, point: Array, rough_prices: Array) -> Array:
        errors = self.errors(rough_prices + self.corrections)
        curve = self.quotes.changes @ point[len(self.scalars) :] if self.fits_curve else np.empty(0)
        return np.concatenate([errors, _FROM_NEXT_MONTH * curve, _FROM_START * (point - self.origin)])
