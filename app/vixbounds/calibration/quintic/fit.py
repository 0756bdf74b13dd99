"""`quintic_ou` is fitted by making the errors in each market and the penalties one least-squares problem.

It goes from nearly one polynomial for all maturities to one for each period, on more paths as it closes in.
"""

import functools
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from vixbounds.arrays import Array
from vixbounds.calibration.quintic.coordinates import QuinticCoordinates
from vixbounds.calibration.quintic.prices import Smiles, block_slopes, quadrature_prices, vix_slopes
from vixbounds.calibration.request import CalibrationRequest, Fitted, ResolvedCalibration
from vixbounds.calibration.search import Loss, Objective, Runner, Stage, Stages
from vixbounds.calibration.vix.quotes import VixQuotes
from vixbounds.engine.dynamics import VIX_SQUARED
from vixbounds.engine.quasi import PathBlock
from vixbounds.engine.randomness import Purpose
from vixbounds.engine.resources import Resources
from vixbounds.market.quotes import Expiry
from vixbounds.methods.spx.conditional import block_means, blocks_of, controlled, step_times
from vixbounds.methods.spx.volatility import of_quintic
from vixbounds.models.quintic_ou import PolynomialCurve, QuinticOu
from vixbounds.schema.output import Caveat

Batches = list[Callable[[], Any]]

_BUDGET = 400
_MOST_RESTARTS = 8
_SPACING = 15 / 365  # of the periods: under one polynomial for a whole month, the futures sag by most of a point
_LOOSE_VOL = 0.004  # any looser, and an interpolated period is bent to serve its neighbours' quotes
_OPTION_UNIT = 0.07  # the acceptable error in a VIX option, unless its spread is over four times as wide
_SHORTFALL_WEIGHT = 20.0  # half-spreads: about the least that leaves no option with a bid at zero


class Side(ABC):
    """A side is one market. Its batches run beside the other's, and their results come back to it."""

    least_gain: ClassVar[float]

    @abstractmethod
    def pricing(self, coordinates: QuinticCoordinates, point: Array) -> Batches: ...

    @abstractmethod
    def residuals(self, results: Sequence[Any]) -> Array: ...

    @abstractmethod
    def differentiating(self, coordinates: QuinticCoordinates, point: Array) -> Batches: ...

    @abstractmethod
    def jacobian(self, results: Sequence[Any]) -> Array: ...


@dataclass
class VixSide(Side):
    quotes: VixQuotes
    errors: Callable[[VixQuotes, Array, Array], Array]
    """A function from the prices and each expiry's E[VIX²] to two rows: the residuals, and their slopes."""

    least_gain = 5e-3

    def pricing(self, coordinates: QuinticCoordinates, point: Array) -> Batches:
        return [functools.partial(quadrature_prices, coordinates.model(point), self.quotes)]

    def residuals(self, results: Sequence[Array]) -> Array:
        return self._errors(results[0])[0]

    def differentiating(self, coordinates: QuinticCoordinates, point: Array) -> Batches:
        return [*self.pricing(coordinates, point), functools.partial(vix_slopes, coordinates, point, self.quotes)]

    def jacobian(self, results: Sequence[Array]) -> Array:
        return self._errors(results[0])[1][:, None] * results[1]

    def _errors(self, values: Array) -> Array:
        return self.errors(self.quotes, *np.split(values, [len(self.quotes.mid)]))


def _alone(loss: Loss, quotes: VixQuotes, prices: Array, mean_squares: Array) -> Array:
    """With no other market to match, the aim is to be inside bid and ask."""
    errors = quotes.residuals_with_shortfalls(prices, loss, _SHORTFALL_WEIGHT)
    return np.hstack([errors, quotes.tail_residuals(mean_squares, loss)]) / math.sqrt(len(prices))


def _beside_spx(weight: float, quotes: VixQuotes, prices: Array, mean_squares: Array) -> Array:
    """The squares add up to the futures' mean square and the options'.

    The tails are left free to take the basis. Shortfalls do not count either: the fast factor that the SPX needs puts
    a floor under the VIX, and lowering it for the farthest puts would misprice the liquid strikes of both markets.
    """
    is_option, is_quoted = ~quotes.is_future, ~quotes.is_interpolated
    units = np.where(is_option, np.maximum(quotes.unit / 2, _OPTION_UNIT), 2 * quotes.unit)
    errors = np.array([(prices - quotes.mid) / units, 1 / units])
    errors /= np.sqrt(np.where(is_option, (is_option & is_quoted).sum().clip(1), (~is_option & is_quoted).sum()))
    return weight * np.pad(errors, ((0, 0), (0, len(mean_squares))))


@dataclass
class SpxSide(Side):
    """The derivatives only steer the search, so they may take fewer paths and longer steps than the prices."""

    smiles: Smiles
    weight: float
    times: Array
    blocks: Sequence[PathBlock]
    slope_times: Array
    slope_blocks: Sequence[PathBlock]

    least_gain = 0.02  # about the noise in the sum of squares

    def pricing(self, coordinates: QuinticCoordinates, point: Array) -> Batches:
        means = functools.partial(block_means, of_quintic(coordinates.model(point)), self.smiles.options, self.times, 1)
        return [functools.partial(means, block) for block in self.blocks]

    def residuals(self, results: Sequence[Array]) -> Array:
        prices = controlled(np.mean(results, axis=0)).mean(axis=2)[0]
        return self.weight * self.smiles.errors(prices)[0]

    def differentiating(self, coordinates: QuinticCoordinates, point: Array) -> Batches:
        slopes = functools.partial(block_slopes, coordinates, point, self.smiles.options, self.slope_times)
        return [functools.partial(slopes, block) for block in self.slope_blocks]

    def jacobian(self, results: Sequence[tuple[Array, Array]]) -> Array:
        prices, slopes = (np.mean(each, axis=0, dtype=np.float64) for each in zip(*results, strict=True))
        return self.weight * self.smiles.errors(np.asarray(prices))[1][:, None] * slopes


class Joint(Objective):
    def __init__(self, coordinates: QuinticCoordinates, sides: Sequence[Side], stiffness: float, high: Array) -> None:
        self.coordinates, self.sides, self.stiffness = coordinates, sides, stiffness
        self.low, self.high = coordinates.low, high
        self.least_gain = max(side.least_gain for side in sides)

    def residuals(self, point: Array, run: Runner) -> Array:
        results = _together([side.pricing(self.coordinates, point) for side in self.sides], run)
        parts = [side.residuals(each) for side, each in zip(self.sides, results, strict=True)]
        return _joined([*parts, self.coordinates.penalties(point, self.stiffness)[0]])

    def jacobian(self, point: Array, residuals: Array, run: Runner) -> Array:
        results = _together([side.differentiating(self.coordinates, point) for side in self.sides], run)
        parts = [side.jacobian(each) for side, each in zip(self.sides, results, strict=True)]
        return _joined([*parts, self.coordinates.penalties(point, self.stiffness)[1]])


def _together(groups: Sequence[Batches], run: Runner) -> list[list[Any]]:
    results = run([batch for group in groups for batch in group])
    return [[next(results) for _ in group] for group in groups]


def _joined(parts: Sequence[Array]) -> Array:
    """Join parts whose squares each add up to a mean square, scaled so that one residual is about 1."""
    joined: Array = np.concatenate(parts)
    return joined * math.sqrt(len(joined))


class Settings(NamedTuple):
    """How freely and how finely one stage fits."""

    name: str
    stiffness: float
    """The weight of the penalty between polynomials. Relaxing it slowly keeps the search out of poor local minima."""
    loss: Loss
    """The loss of a fit to the VIX alone."""
    paths: int
    slope_paths: int
    halvings: int = 0
    """The prices halve the coarsest time step this many times."""
    horizon: float = math.inf
    """Later SPX expiries wait for a later stage: they are dear to simulate, and say little about the factors."""
    most_steps: int | None = 15
    """An early stage only finds the next one's start."""


_SETTINGS = (
    Settings("fitting the factors", stiffness=6.0, loss=Loss(reach=50), paths=2**11, slope_paths=2**11, horizon=0.75),
    Settings("fitting the factors", stiffness=1.5, loss=Loss(reach=5), paths=2**11, slope_paths=2**11, horizon=0.75),
    Settings(
        "fitting each period", stiffness=0.5, loss=Loss(reach=3, edge=0.7, steepness=4), paths=2**12, slope_paths=2**12
    ),
    Settings(
        "refining the fit",
        stiffness=0.3,
        loss=Loss(reach=2, edge=0.8, steepness=8),
        paths=2**15,
        slope_paths=2**13,
        halvings=1,
        most_steps=None,
    ),
)
_SLOPE_COST = 6  # of a step with its derivatives, in plain steps
_SKEW_PREMIUM = 1.2  # roughly, a variance swap over the square of the future or of the at-the-money volatility
_ONE_FACTOR = 0.01  # a factor of less weight has no say in the prices


class Markets(NamedTuple):
    """The quotes to fit. One of the two markets may be missing."""

    smiles: Smiles | None
    quotes: VixQuotes | None

    @classmethod
    def of(cls, spx: Sequence[Expiry], vix: Sequence[Expiry], horizon: float, resources: Resources) -> Self:
        near = [each for each in spx if each.expiry <= horizon] or spx
        return cls(
            Smiles.of(near, resources) if spx else None,
            VixQuotes.of(vix, interpolate=True, spacing=_SPACING, vol_unit=_LOOSE_VOL) if vix else None,
        )

    def variances(self, times: Array) -> Array:
        """Return a first guess at the forward variance."""
        if self.quotes:
            expiries, levels = self.quotes.expiries, self.quotes.mid[self.quotes.is_future] ** 2 / VIX_SQUARED
        else:
            assert self.smiles
            expiries, levels = self.smiles.options.expiries, self.smiles.at_the_money**2
        return _SKEW_PREMIUM * np.interp(times, expiries, levels)

    def sides(self, model: QuinticOu, settings: Settings, request: CalibrationRequest) -> Iterator[Side]:
        """The time steps suit this model's factors, and then stay as they are."""
        spx, vix = (request.weights.spx, request.weights.vix) if self.smiles and self.quotes else (1.0, 1.0)
        mean = (spx + vix) / 2
        if self.quotes:
            beside_spx = functools.partial(_beside_spx, math.sqrt(vix / mean))
            yield VixSide(self.quotes, beside_spx if self.smiles else functools.partial(_alone, settings.loss))
        if self.smiles:
            volatility, key = of_quintic(model), (request.seed, Purpose.FIT)
            times, coarse = (step_times(volatility, self.smiles.options.expiries, n) for n in (settings.halvings, 0))
            blocks = blocks_of(key, settings.paths, len(times))
            slope_blocks = blocks_of(key, settings.slope_paths, _SLOPE_COST * len(coarse))
            yield SpxSide(self.smiles, math.sqrt(spx / mean), times, blocks, coarse, slope_blocks)


def fit_quintic(start: QuinticOu, resolved: ResolvedCalibration, resources: Resources) -> Fitted:
    if resolved.fixed >= QuinticOu.model_fields.keys() - {"type"}:
        return Fitted(start, warnings=_leaks(start))
    spx, vix = [each for each in resolved.fitted("SPX") if each.smile().strike.size], resolved.fitted("VIX")
    markets = {horizon: Markets.of(spx, vix, horizon, resources) for horizon in {each.horizon for each in _SETTINGS}}
    quotes = markets[math.inf].quotes
    coordinates = QuinticCoordinates(
        start, resolved.fixed, [each.expiry for each in spx], quotes.expiries if quotes else ()
    )
    point = coordinates.point(start, None if "forward_variance" in resolved.given else markets[math.inf].variances)

    def objective(settings: Settings, point: Array) -> Joint:
        sides = list(markets[settings.horizon].sides(coordinates.model(point), settings, resolved.request))
        return Joint(coordinates, sides, settings.stiffness, coordinates.ceiling(point))

    every = [Stage(each.name, functools.partial(objective, each), each.most_steps) for each in _SETTINGS]
    stages, supple = Stages(resolved.request.max_iterations or _BUDGET, resources), every[2:]
    # A polynomial by maturity is an earlier fit, which the stiff stages would only undo.
    search = stages.run(supple if isinstance(start.alpha, PolynomialCurve) else every, point)
    # A robust loss has many shallow minima. The VIX alone is cheap, so it is restarted until a restart stays put.
    for _ in range(0 if spx else _MOST_RESTARTS):
        if search.converged and not np.array_equal(search.point, point):
            point = coordinates.point(coordinates.model(search.point), None)  # as a restart would read the model
            search = stages.run(supple, point)
    model = QuinticOu.model_validate(coordinates.model(search.point).model_dump())
    undetermined, idle = ([name for name in names if not resolved.holds(name)] for names in _loose(model, spx, vix))
    return Fitted(model, search.converged, search.warnings() + _leaks(model), undetermined, idle, stages.spent)


def _leaks(model: QuinticOu) -> list[Caveat]:
    """The search keeps to martingales, so only what the user holds can lead out of them."""
    if model.is_martingale:
        return []
    fact = "With the values that fix holds, the index is not a martingale, so its mean falls short of its forward."
    advice = "Leave alpha free, or give it a fifth power whose coefficient differs in sign from rho."
    return [Caveat(code="not_martingale", message=f"{fact} {advice}")]


def _loose(model: QuinticOu, spx: Sequence[Expiry], vix: Sequence[Expiry]) -> tuple[list[str], list[str]]:
    """Return the parameters that other quotes would determine, and those that move no fitted price."""
    if not spx and not any(each.smile().strike.size for each in vix):  # the curve alone can match futures
        return ["lambda_x", "lambda_y", "theta", "alpha"], ["rho"]
    idle = {"lambda_x": model.theta < _ONE_FACTOR, "lambda_y": model.theta > 1 - _ONE_FACTOR, "rho": not spx}
    return [], [name for name, is_idle in idle.items() if is_idle]
