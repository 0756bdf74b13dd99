"""The errors of `lsv_ou` in the SPX and the VIX at once, as a search sees them.

The search prices on the coarsest grid. Each stage first prices its starting model on finer ones, and adds the
difference, which changes little as the model moves.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
from scipy.sparse import csr_array

from vixbounds.arrays import Array
from vixbounds.calibration.lsv_ou.gradients import Gradient, gradients
from vixbounds.calibration.lsv_ou.prices import JointPrices, grid_for, joint_prices
from vixbounds.calibration.lsv_ou.quotes import JointQuotes
from vixbounds.calibration.lsv_ou.surfaces import JointCoordinates, factor_surface, leverage_surface
from vixbounds.calibration.search import Loss, NormalEquations, Objective, Runner
from vixbounds.engine import batches
from vixbounds.engine.batches import together
from vixbounds.grids.grid import Grid, UnstableGridError, extrapolate
from vixbounds.models.lsv_ou import LsvOu

_NEAR_ENOUGH = 0.008  # A future may keep an error of this many points.
_STALE = 0.04  # Derivatives serve until the coordinates have moved this far, as a standard deviation.
_SQUARES = Loss(reach=100)


@dataclass(frozen=True)
class JointProblem:
    """What stays the same through a fit: the quotes, and how a point of the search becomes a model."""

    start: LsvOu
    held: frozenset[str]
    coordinates: JointCoordinates
    quotes: JointQuotes

    def model(self, point: Array) -> LsvOu:
        """Build the model without validation. What is held keeps its starting value."""
        leverage, factor = self.coordinates.tables(point)
        fields = {
            "leverage": leverage_surface(self.coordinates.leverage, leverage, self.start.spot or 1.0),
            "factor": factor_surface(self.coordinates.factor, factor),
            "kappa": math.exp(point[-2]),
            "rho": float(point[-1]),
        }
        return self.start.model_copy(update={name: fields[name] for name in fields.keys() - self.held})


@dataclass
class CoarsePricer:
    """Prices on the coarsest grid that suits one model, corrected by what finer grids gave there."""

    problem: JointProblem
    grid: Grid
    correction: Array | float = 0.0
    _last: tuple[Array, Grid, JointPrices] | None = None

    @classmethod
    def at(cls, problem: JointProblem, anchor: Array, levels: Sequence[int], run: Runner) -> Self:
        """The correction reaches the limit that two `levels` point to. With none, there is no correction."""
        diffusion = problem.model(anchor).diffusion()
        grids = {level: grid_for(problem.quotes, diffusion, level) for level in sorted({1, *levels}, reverse=True)}
        try:
            found = batches.run(together(joint_prices(problem.quotes, grid) for grid in grids.values()), run)
        except UnstableGridError:
            return cls(problem, grids[1], math.nan)
        prices = {level: each.prices for level, each in zip(grids, found, strict=True)}
        correction = extrapolate(levels, *(prices[level] for level in levels)) - prices[1] if levels else 0.0
        return cls(problem, grids[1], correction, (anchor, grids[1], found[-1]))

    def prices(self, point: Array, run: Runner) -> Array:
        """Return the corrected prices, which are not finite if the grid cannot follow the model."""
        try:
            return self._priced(point, run)[1].prices + self.correction
        except UnstableGridError:
            return np.full(len(self.problem.quotes.mid) + len(self.problem.quotes.moving), np.nan)

    def gradients(self, point: Array, run: Runner) -> list[Gradient]:
        problem = self.problem
        return batches.run(gradients(problem.coordinates, point, problem.quotes, *self._priced(point, run)), run)

    def worst_future(self, point: Array, run: Runner) -> float:
        """Return the largest error of a quoted future, in points."""
        errors = self.problem.quotes.future_errors(self.prices(point, run))
        return float(np.nan_to_num(np.abs(errors), nan=math.inf).max())

    def _priced(self, point: Array, run: Runner) -> tuple[Grid, JointPrices]:
        """The last answer is kept, since the derivatives are asked for where the residuals just were."""
        if self._last is None or not np.array_equal(self._last[0], point):
            grid = self.grid.for_nearby(self.problem.model(point).diffusion())
            self._last = point, grid, batches.run(joint_prices(self.problem.quotes, grid), run)
        return self._last[1:]


@dataclass
class KeptGradients:
    """Derivatives cost eight times what prices do, and change slowly. So they serve until the point has moved far."""

    found: Sequence[Gradient] = ()
    _point: Array | None = None

    def refresh(self, pricer: CoarsePricer, point: Array, run: Runner) -> None:
        if self._point is None or np.std(point - self._point) > _STALE:
            self.found, self._point = pricer.gradients(point, run), point


class _Linearised(NamedTuple):
    gradients: Sequence[Gradient]
    residuals: Array
    slopes: Array
    """Each residual's derivative in its own price."""
    penalty: csr_array
    shift: Array

    def normal_equations(self) -> NormalEquations:
        cuts, factors = np.cumsum([len(each.loadings) for each in self.gradients])[:-1], []
        slope, parts = self.penalty @ self.shift, (np.split(each, cuts) for each in (self.residuals, self.slopes))
        for (loadings, table), residuals, slopes in zip(self.gradients, *parts, strict=True):
            weighted = slopes[:, None] * loadings
            factors.append(np.asarray(np.linalg.qr(weighted, "r"), table.dtype) @ table)
            slope += (residuals @ weighted).astype(table.dtype) @ table
        stacked, penalty = np.concatenate(factors), self.penalty.tocoo()
        curvature = stacked.T @ stacked  # It stays in single precision, which the damping makes enough.
        curvature[penalty.row, penalty.col] += penalty.data
        return NormalEquations(curvature, slope)


@dataclass
class BothMarkets(Objective):
    pricer: CoarsePricer
    gradients: KeptGradients
    loss: Loss
    future_weight: float
    low: Array
    high: Array
    origin: Array
    penalty: csr_array
    """The penalty is (point − origin) · `penalty` · (point − origin)."""
    first_damping: float

    least_gain = 0.01
    most_corrections = 2  # A price costs far less than the derivatives.

    def residuals(self, point: Array, run: Runner) -> Array:
        shift = point - self.origin
        return np.append(self._residuals(point, run)[0], math.sqrt(max(shift @ (self.penalty @ shift), 0)))

    def linearised(self, point: Array, residuals: Array, run: Runner) -> _Linearised:
        self.gradients.refresh(self.pricer, point, run)
        return self.linearised_nearby(point, run)

    def linearised_nearby(self, point: Array, run: Runner) -> _Linearised:
        residuals, slopes = self._residuals(point, run)
        return _Linearised(self.gradients.found, residuals, slopes, self.penalty, point - self.origin)

    def futures_only(self, point: Array, run: Runner) -> Self:
        """Return the problem of bringing the futures near their quotes, with the least change to all else."""
        pricer, quotes = self.pricer, self.pricer.problem.quotes
        forgiven = pricer.prices(point, run) - np.append(quotes.mid, quotes.wanted_sensitivities)
        firm = np.flatnonzero(quotes.is_firm)
        forgiven[firm] = forgiven[firm].clip(-_NEAR_ENOUGH, _NEAR_ENOUGH)
        shifted = replace(pricer, correction=pricer.correction - forgiven)
        return replace(self, pricer=shifted, origin=point, loss=_SQUARES)

    def _residuals(self, point: Array, run: Runner) -> Array:
        return self.pricer.problem.quotes.residuals(self.pricer.prices(point, run), self.loss, self.future_weight)
