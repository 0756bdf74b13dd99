"""The search's coordinates are the factors, and then a polynomial and a forward variance for each period."""

import math
from collections.abc import Callable, Collection, Sequence
from typing import Any

import numpy as np
from numpy.polynomial.hermite_e import herme2poly
from numpy.polynomial.polynomial import polyvander

from vixbounds.arrays import Array
from vixbounds.market.calendar import WINDOW
from vixbounds.methods.spx.volatility import middles
from vixbounds.models.quintic_ou import DEGREE, PolynomialCurve, QuinticOu
from vixbounds.processes.forward_variance import VarianceCurve, variance_at
from vixbounds.schema.fields import MAX_VARIANCE

SCALARS = ("lambda_x", "lambda_y", "theta", "rho")
RHO = SCALARS.index("rho")
BUMP = 1e-3

# Faster factors would need shorter steps. Short of ±1, the index's own noise smooths each path's payoff.
_LOW, _HIGH = (math.log(0.05), math.log(0.05), 0, -0.995), (math.log(60), math.log(60), 1, 0.995)
_LEAST_VARIANCE = 1e-5
_LEAST_LEADING = 0.003  # of a shape's fifth term: without it an even power would lead, and no rho would do
_LEVEL_STIFFNESS = 0.3  # a jump of e-fold in the curve costs as much as a third of the acceptable error
_SHAPE_GAP, _LEVEL_GAP = 4 / 365, 0.5 / 365  # the shortest periods
_SHARE = 0.04  # of its maturity: the shortest period further out
_TERMS = DEGREE + 1
# Row n is He_n / √n!. These are orthonormal, so equal steps in the coordinates change σ by equal amounts.
_HERMITE = np.array(
    [np.pad(herme2poly(np.eye(_TERMS)[n]), (0, DEGREE - n)) / math.sqrt(math.factorial(n)) for n in range(_TERMS)]
)


class QuinticCoordinates:
    """A period's shape is its polynomial, in Hermite terms of Z over its deviation at the period's end.

    A level is the log of a forward variance, and the two rates are in logs too.
    """

    def __init__(self, start: QuinticOu, fixed: Collection[str], spx: Sequence[float], vix: Sequence[float]) -> None:
        self._start, self._fixed = start, fixed
        closes = [expiry + WINDOW for expiry in vix]
        last = max([*spx, *closes])
        # Each VIX expiry opens a period, and SPX expiries fill the long gaps. The curve changes more often, as a
        # weekend or an event needs.
        shape_ends = _spaced(_spaced([], [*vix, *closes[-1:], last], _SHAPE_GAP, _SHARE), spx, _SHAPE_GAP, 3 * _SHARE)
        self.shape_ends = np.array(shape_ends)
        self.level_ends = np.array(_spaced(shape_ends, [*spx, *closes], _LEVEL_GAP, _SHARE))
        # In the order of time, so that the coordinates which an expiry depends on come first.
        openings = [np.append(0, ends[:-1]) for ends in (self.shape_ends, self.level_ends)]
        order = np.argsort(np.append(openings[0].repeat(_TERMS), openings[1]), kind="stable")
        shapes, self.levels = np.split(len(SCALARS) + np.argsort(order), [_TERMS * len(self.shape_ends)])
        self.shapes, self.size = shapes.reshape(-1, _TERMS), len(SCALARS) + len(order)
        self.low = self._point(_LOW, -3, math.log(_LEAST_VARIANCE))
        self.high = self._point(_HIGH, 3, math.log(0.99 * MAX_VARIANCE))
        # The index is a martingale only if rho and every leading coefficient differ in sign. That loses no such
        # model, since changing the signs of both p and rho changes no price.
        leading = start.polynomials(self.shape_ends, start.deviation(self.shape_ends))[:, DEGREE].sum()
        self._is_rho_positive = start.rho > 0 if "rho" in fixed else bool(leading < 0)
        if self._is_rho_positive:
            self.low[RHO], self.high[self.shapes[:, DEGREE]] = 0, -_LEAST_LEADING
        else:
            self.high[RHO], self.low[self.shapes[:, DEGREE]] = 0, _LEAST_LEADING
        if "rho" in fixed:  # whatever else is fixed has no slope, since no bump reaches it
            self.low[RHO] = self.high[RHO] = 0

    def point(self, model: QuinticOu, variances: Callable[[Array], Array] | None) -> Array:
        """Return the point nearest to a model, whose periods may differ. `variances` by time may replace its curve."""
        deviations = model.deviation(self.shape_ends)
        alpha = model.polynomials(middles(np.append(0, self.shape_ends)), deviations)
        shapes = alpha * polyvander(deviations, DEGREE) @ np.linalg.inv(_HERMITE)
        times = middles(np.append(0, self.level_ends))
        levels = variances(times) if variances else variance_at(model.forward_variance, times)
        rho = abs(model.rho) if self._is_rho_positive else -abs(model.rho)
        scalars = [*np.log(np.maximum(model.factors.rates, 1e-9)), model.theta, rho]
        point = self._point(scalars, shapes, np.log(np.maximum(levels, _LEAST_VARIANCE)))
        return point.clip(self.low, self.high)

    def model(self, point: Array) -> QuinticOu:
        """The model is not validated, so that a bump may cross a bound. What is fixed keeps its starting value."""
        values: dict[str, Any] = dict(zip(SCALARS, [*np.exp(point[:2]).tolist(), *point[2:4].tolist()], strict=True))
        times, levels = tuple(self.level_ends.tolist()), tuple(np.exp(point[self.levels]).tolist())
        values["forward_variance"] = VarianceCurve.model_construct(times=times, values=levels)
        model = self._start.model_copy(update={name: values[name] for name in values.keys() - self._fixed})
        if "alpha" in self._fixed:
            return model
        alpha = point[self.shapes] @ _HERMITE / polyvander(model.deviation(self.shape_ends), DEGREE)
        # Held coefficients set the scale of the rest, which is otherwise of no account.
        if held := [power for power in range(_TERMS) if f"alpha.{power}" in self._fixed]:
            given = np.array(self._start.alpha)
            unit = self._start.polynomials(self.shape_ends, self._start.deviation(self.shape_ends))
            alpha *= np.abs(given).max() / np.abs(unit).max(axis=1, keepdims=True)
            alpha[:, held] = given[held]
        rows = tuple(map(tuple, alpha.tolist()))
        curve = PolynomialCurve.model_construct(times=tuple(self.shape_ends.tolist()), values=rows)
        return model.model_copy(update={"alpha": curve if len(rows) > 1 else rows[0]})

    def ceiling(self, point: Array) -> Array:
        """Bound a search from here, whose time steps would be too long for factors twice as fast."""
        high = self.high.copy()
        high[:2] = np.minimum(high[:2], point[:2].max() + math.log(2))
        return high

    def bumped(self, point: Array) -> list[QuinticOu]:
        """Return the ten models that give every derivative but rho's.

        Periods do not overlap, so one model can move a coefficient in all of them. `columns` tells them apart.
        """
        moved = [*range(RHO), *self.shapes.T, self.levels]
        return [self.model(point + BUMP * np.isin(np.arange(self.size), each)) for each in moved]

    def columns(self, maturities: Array) -> Array:
        """Return the coordinate that each bumped model moves at each maturity, of shape (maturities, 10)."""
        shapes = self.shapes[np.searchsorted(self.shape_ends[:-1], maturities)]
        levels = self.levels[np.searchsorted(self.level_ends[:-1], maturities)]
        return np.column_stack([np.tile(np.arange(RHO), (len(maturities), 1)), shapes, levels])

    def penalties(self, point: Array, stiffness: float) -> tuple[Array, Array]:
        """Return residuals that keep neighbouring periods alike and polynomials of unit size, and their Jacobian."""
        unit, shapes = np.eye(self.size), point[self.shapes]
        steps = np.diff(unit[self.shapes], axis=0).reshape(-1, self.size), np.diff(unit[self.levels], axis=0)
        roughness = np.vstack([stiffness * steps[0], _LEVEL_STIFFNESS * steps[1]])
        sizes = np.einsum("pn,pnc->pc", shapes, unit[self.shapes])
        return np.append(roughness @ point, sizes @ point - 1), np.vstack([roughness, 2 * sizes])

    def _point(self, scalars: Sequence[float], shapes: Array | float, levels: Array | float) -> Array:
        point = np.empty(self.size)
        point[: len(SCALARS)], point[self.shapes], point[self.levels] = scalars, shapes, levels
        return point


def _spaced(taken: list[float], times: Sequence[float], least: float, share: float) -> list[float]:
    """Adds each time in turn, unless it is within `least`, or within `share` of itself, of one already taken."""
    for time in times:
        if all(abs(time - other) >= max(least, share * min(time, other)) for other in taken):
            taken = [*taken, time]
    return sorted(taken)
