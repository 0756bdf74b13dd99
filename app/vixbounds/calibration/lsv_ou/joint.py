"""The errors of `lsv_ou` in the SPX and the VIX at once, as a search sees them.

The search prices on the coarsest grid. Each stage first prices its starting model on finer ones, and adds the
difference, which changes little as the model moves.
"""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from vixbounds.arrays import Array
from vixbounds.calibration.lsv_ou.gradients import Coordinates, Gradients, spx_payoffs, sweep, vix_payoffs
from vixbounds.calibration.lsv_ou.surfaces import factor_surface, leverage_surface
from vixbounds.calibration.request import Weights
from vixbounds.calibration.search import Loss, NormalEquations, Objective, Runner
from vixbounds.calibration.spx.local_vol import Band
from vixbounds.calibration.vix.quotes import VixQuotes, shortfalls
from vixbounds.engine import batches
from vixbounds.engine.batches import Procedure, together
from vixbounds.grids.grid import Distribution, Grid, UnstableGridError, extrapolate
from vixbounds.grids.window import GridVariance, Window
from vixbounds.market.calendar import WINDOW
from vixbounds.market.quotes import Smile
from vixbounds.methods.on_grid.vix_law import BINS, VixLaws
from vixbounds.models.lsv_ou import LsvOu

_CELLS = (12, 96)  # The spreads of SPX options need more nodes along the index than the VIX does.
_FUTURE_MARGIN = 0.8  # A future aims this far within its half tick, which leaves room for the grid's own error.
_SHORTFALL_WEIGHT = 25.0  # This keeps far options, which the loss would give up, from a price of zero.
_NEAR_ENOUGH = 0.008  # A future may keep an error of this many points.
_SQUARES = Loss(reach=100)
_LOOSE_WEIGHT = 0.5  # The weight of an interpolated quote.

Laws = dict[float, Distribution]


class Quotes(NamedTuple):
    """Both markets' quotes, undiscounted. The arrays have the SPX options first, as shares of their forwards."""

    spx_expiries: list[float]
    spx_strikes: list[Array]
    vix: VixQuotes
    mid: Array
    unit: Array
    """The acceptable error, which for an option is its half-spread."""
    weight: Array
    is_firm: Array
    is_loose_future: Array
    """An interpolated future has no bid or ask, and is never given up, so it counts by plain least squares."""

    @classmethod
    def of(cls, smiles: Sequence[Smile], vix: VixQuotes, weights: Weights) -> Self:
        """The two markets count equally, however many quotes each has, before the user's weights."""
        bands = list(map(Band.of, smiles))
        mid, unit = np.concatenate([band.mid for band in bands]), np.concatenate([band.half_spread for band in bands])
        tilt = (weights.spx / weights.vix) ** 0.25
        spx_weight = np.full(len(mid), tilt * math.sqrt(len(vix.mid) / len(mid)))
        return cls(
            spx_expiries=[smile.expiry for smile in smiles],
            spx_strikes=[band.strikes for band in bands],
            vix=vix,
            mid=np.append(mid, vix.mid),
            unit=np.append(unit, vix.unit * np.where(vix.is_future, _FUTURE_MARGIN, 1)),
            weight=np.append(spx_weight, np.where(vix.is_interpolated, _LOOSE_WEIGHT, 1) / tilt),
            is_firm=np.append(np.zeros(len(mid), bool), vix.is_future & ~vix.is_interpolated),
            is_loose_future=np.append(np.zeros(len(mid), bool), vix.is_future & vix.is_interpolated),
        )

    def units_by_expiry(self) -> tuple[list[Array], list[Array]]:
        *spx, vix = np.split(self.unit, np.cumsum([len(strikes) for strikes in self.spx_strikes]))
        return spx, [vix[rows] for rows in self.vix.rows]

    def residuals(self, prices: Array, loss: Loss, future_weight: float) -> tuple[Array, Array]:
        """Return the residuals, and their slopes in the prices, per unit.

        A far option's price is nearly exponential in the coordinates, so errors are taken in the log of price plus mid.
        """
        ratios = np.maximum((prices / self.mid + 1) / 2, 0.25)
        errors = 2 * self.mid * np.log(ratios) / self.unit
        residuals, slopes = loss(errors, firm=self.is_firm)
        residuals, slopes = np.where(self.is_loose_future, errors, residuals), np.where(self.is_loose_future, 1, slopes)
        lacks, lack_slopes = _SHORTFALL_WEIGHT * np.array(shortfalls(prices, self.mid))
        weights = self.weight * np.where(self.is_firm, future_weight, 1)
        return weights * (residuals + lacks), weights * (slopes / ratios + lack_slopes * self.unit)


@dataclass(frozen=True)
class JointPricer:
    """It turns a point of the search into a model, prices the quotes in it, and differentiates those prices."""

    start: LsvOu
    held: frozenset[str]
    coordinates: Coordinates
    quotes: Quotes

    def model(self, point: Array) -> LsvOu:
        """It is not validated. What is held keeps its starting value."""
        leverage, factor = self.coordinates.leverage, self.coordinates.factor
        fields = {
            "leverage": leverage_surface(leverage, leverage.values(point[: leverage.size]), self.start.spot or 1.0),
            "factor": factor_surface(factor, factor.values(point[leverage.size : -2])),
            "kappa": math.exp(point[-2]),
            "rho": float(point[-1]),
        }
        return self.start.model_copy(update={name: fields[name] for name in fields.keys() - self.held})

    def grid(self, point: Array, anchor: Array, level: int) -> Grid:
        """Its nodes and steps suit the model at `anchor`, so that they stay as they are through a stage."""
        template = self.model(anchor).diffusion()
        diffusion = replace(self.model(point).diffusion(), pace=template.pace)
        stops = sorted({*self.quotes.spx_expiries, *self.quotes.vix.expiries})
        return replace(Grid.through(stops, diffusion, level, _CELLS), template=template)

    def prices(self, grid: Grid) -> Procedure[tuple[Array, Laws]]:
        """Return the prices, and the laws by time: at every step on the coarsest grid, and else at each expiry."""
        quotes, vix = self.quotes, self.quotes.vix
        march = grid.history() if grid.level == 1 else grid.distributions(grid.stops)
        found, *variances = yield from together([march, *(Window(grid, t, WINDOW).solve() for t in vix.expiries)])
        laws = found if isinstance(found, dict) else dict(zip(grid.stops, found, strict=True))
        tasks = [functools.partial(_spx_prices, [laws[expiry] for expiry in quotes.spx_expiries], quotes.spx_strikes)]
        for expiry, variance, rows in zip(vix.expiries, variances, vix.rows, strict=True):
            tasks.append(functools.partial(_vix_prices, laws[expiry], variance, vix.strike[rows], vix.sign[rows]))
        return np.concatenate((yield tasks)), laws

    def grid_errors(self, anchor: Array, levels: Sequence[int]) -> Procedure[Array]:
        """Return what must be added to the coarsest grid's prices to reach the limit that two levels point to."""
        every = sorted({1, *levels})
        found = yield from together(self.prices(self.grid(anchor, anchor, level)) for level in every)
        by_level = {level: prices for level, (prices, _) in zip(every, found, strict=True)}
        return extrapolate(levels, *(by_level[level] for level in levels)) - by_level[1]

    def spx_gradients(self, grid: Grid, laws: Laws) -> Procedure[Gradients]:
        rows = zip(self.quotes.spx_expiries, self.quotes.spx_strikes, self.quotes.units_by_expiry()[0], strict=True)
        payoffs = yield [functools.partial(spx_payoffs, laws[expiry], expiry, *row) for expiry, *row in rows]
        return (yield from sweep(self.coordinates, grid, laws, payoffs))

    def vix_gradients(self, grid: Grid, laws: Laws) -> Procedure[Gradients]:
        vix, tasks = self.quotes.vix, []
        for expiry, rows, units in zip(vix.expiries, vix.rows, self.quotes.units_by_expiry()[1], strict=True):
            window, options = Window(grid, expiry, WINDOW), (vix.strike[rows], vix.sign[rows], units)
            tasks.append(functools.partial(vix_payoffs, self.coordinates, window, laws[expiry], *options))
        return (yield from sweep(self.coordinates, grid, laws, (yield tasks)))


def _spx_prices(laws: Sequence[Distribution], strikes: Sequence[Array]) -> Array:
    return np.concatenate([law.option_prices(own) for law, own in zip(laws, strikes, strict=True)])


def _vix_prices(law: Distribution, variance: GridVariance, strikes: Array, signs: Array) -> Array:
    vix, [masses] = VixLaws.of([(law, variance)], BINS * variance.window.grid.level)
    return np.maximum(signs[:, None] * (vix - strikes[:, None]), 0) @ masses


@dataclass
class BothMarkets(Objective):
    pricer: JointPricer
    anchor: Array
    grid_errors: Array | float
    loss: Loss
    future_weight: float
    low: Array
    high: Array
    origin: Array
    penalty: Array
    """The penalty is (point − origin) · `penalty` · (point − origin)."""

    first_damping: float

    _priced: tuple[Array, Array, Laws] | None = None
    _gradients: Sequence[Gradients] = ()

    least_gain = 0.01
    most_corrections = 3  # A price costs a fifth of the derivatives.

    def residuals(self, point: Array, run: Runner) -> Array:
        try:
            prices, _ = self._prices(point, run)
        except UnstableGridError:
            return np.array([np.nan])
        shift = point - self.origin
        roughness = math.sqrt(max(shift @ self.penalty @ shift, 0))
        return np.append(self.pricer.quotes.residuals(prices, self.loss, self.future_weight)[0], roughness)

    def normal_equations(self, point: Array, residuals: Array, run: Runner) -> NormalEquations:
        grid, (_, laws) = self.pricer.grid(point, self.anchor, 1), self._prices(point, run)
        sweeps = [self.pricer.spx_gradients(grid, laws), self.pricer.vix_gradients(grid, laws)]
        self._gradients = batches.run(together(sweeps), run)
        return self.nearby_equations(point, run)

    def nearby_equations(self, point: Array, run: Runner) -> NormalEquations:
        residuals, slopes = self.pricer.quotes.residuals(self._prices(point, run)[0], self.loss, self.future_weight)
        split = sum(map(len, self.pricer.quotes.spx_strikes))
        markets = zip(self._gradients, np.split(residuals, [split]), np.split(slopes, [split]), strict=True)
        spx, vix = run(functools.partial(gradients.normal_equations, *rest) for gradients, *rest in markets)
        return NormalEquations(
            spx.curvature + vix.curvature + self.penalty, spx.slope + vix.slope + self.penalty @ (point - self.origin)
        )

    def worst_future(self, point: Array, run: Runner) -> float:
        """Return the largest error of a quoted future, in points."""
        quotes = self.pricer.quotes
        try:
            return float(np.abs(self._prices(point, run)[0] - quotes.mid)[quotes.is_firm].max())
        except UnstableGridError:
            return math.inf

    def futures_only(self, run: Runner) -> Self:
        """Return the problem of bringing the futures near their quotes, with the least change to all else."""
        quotes, errors = self.pricer.quotes, self._prices(self.anchor, run)[0] - self.pricer.quotes.mid
        forgiven = np.where(quotes.is_firm, errors.clip(-_NEAR_ENOUGH, _NEAR_ENOUGH), errors)
        return replace(self, grid_errors=self.grid_errors - forgiven, origin=self.anchor, loss=_SQUARES, _priced=None)

    def _prices(self, point: Array, run: Runner) -> tuple[Array, Laws]:
        """The last answer is kept, since the derivatives are asked for where the residuals just were."""
        if self._priced is None or not np.array_equal(self._priced[0], point):
            prices, laws = batches.run(self.pricer.prices(self.pricer.grid(point, self.anchor, 1)), run)
            self._priced = point, prices + self.grid_errors, laws
        return self._priced[1:]
