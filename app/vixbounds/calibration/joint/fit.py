"""From nearly one polynomial for all maturities to one for each period, on more paths as the fit closes in."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple, Self

import numpy as np

from vixbounds.calibration.conditional.paths import blocks_of, step_times
from vixbounds.calibration.conditional.volatility import volatility_of
from vixbounds.calibration.joint.coordinates import Coordinates
from vixbounds.calibration.joint.objective import Joint, Side, SpxSide, VixSide
from vixbounds.calibration.joint.smiles import Smiles
from vixbounds.calibration.least_squares import Search, minimise
from vixbounds.calibration.request import CalibrationRequest
from vixbounds.calibration.task import Fitted, ResolvedCalibration, Tracker
from vixbounds.calibration.vix.quotes import Quotes
from vixbounds.engine.dynamics import VIX_SQUARED, Array
from vixbounds.engine.randomness import Purpose
from vixbounds.market.market import Expiry
from vixbounds.methods.outcome import Notice
from vixbounds.methods.resources import Resources
from vixbounds.models.quintic_ou import PolynomialCurve, QuinticOu

BUDGET = 100


class Stage(NamedTuple):
    name: str
    progress: float
    """The share of the fit's work that is done at its end."""
    stiffness: float
    """The penalty between neighbouring polynomials. Relaxing it slowly keeps the search out of poor local minima."""
    paths: int
    slope_paths: int
    halvings: int = 0
    """Of the coarsest time step, for the prices."""
    horizon: float = math.inf
    """Later SPX expiries wait for a later stage: they are dear to simulate, and say little about the factors."""


STAGES = (
    Stage("fitting the factors", 0.1, stiffness=6.0, paths=2**11, slope_paths=2**11, horizon=0.75),
    Stage("fitting the factors", 0.2, stiffness=1.5, paths=2**11, slope_paths=2**11, horizon=0.75),
    Stage("fitting each period", 0.45, stiffness=0.5, paths=2**12, slope_paths=2**12),
    Stage("refining on more paths", 1.0, stiffness=0.3, paths=2**15, slope_paths=2**13, halvings=1),
)
_STAGE_STEPS = 15  # an early stage only finds the next one's start
_SLOPE_COST = 6  # of a step with its derivatives, in plain steps
_SKEW_PREMIUM = 1.2  # roughly, a variance swap over the square of the future or of the at-the-money volatility
_ONE_FACTOR = 0.01  # a factor of less weight has no say in the prices


class Markets(NamedTuple):
    """What is fitted. One of the two may be missing."""

    smiles: Smiles | None
    quotes: Quotes | None

    @classmethod
    def of(cls, spx: Sequence[Expiry], vix: Sequence[Expiry], horizon: float, resources: Resources) -> Self:
        near = [each for each in spx if each.expiry <= horizon] or spx
        return cls(Smiles.of(near, resources) if spx else None, Quotes.of(vix) if vix else None)

    def variances(self, times: Array) -> Array:
        """A first guess at the forward variance."""
        if self.quotes:
            expiries, levels = self.quotes.expiries, self.quotes.mid[self.quotes.is_future] ** 2 / VIX_SQUARED
        else:
            assert self.smiles
            expiries, levels = self.smiles.options.expiries, self.smiles.at_the_money**2
        variances: Array = _SKEW_PREMIUM * np.interp(times, expiries, levels)
        return variances

    def sides(self, model: QuinticOu, stage: Stage, request: CalibrationRequest) -> Iterator[Side]:
        """The time steps suit this model's factors, and then stay as they are."""
        spx, vix = (request.weights.spx, request.weights.vix) if self.smiles and self.quotes else (1.0, 1.0)
        mean = (spx + vix) / 2
        if self.quotes:
            yield VixSide(self.quotes, math.sqrt(vix / mean))
        if self.smiles:
            volatility, key = volatility_of(model), (request.seed, Purpose.FIT)
            times, coarse = (step_times(volatility, self.smiles.options.expiries, n) for n in (stage.halvings, 0))
            blocks = blocks_of(key, stage.paths, len(times))
            slope_blocks = blocks_of(key, stage.slope_paths, _SLOPE_COST * len(coarse))
            yield SpxSide(self.smiles, math.sqrt(spx / mean), times, blocks, coarse, slope_blocks)


def fit_joint(resolved: ResolvedCalibration, resources: Resources, report: Tracker) -> Fitted:
    start, request = resolved.start, resolved.request
    assert isinstance(start, QuinticOu)
    if resolved.fixed >= QuinticOu.model_fields.keys() - {"type"}:
        return Fitted(start)
    spx, vix = [each for each in resolved.fitted("SPX") if each.smile().strike.size], resolved.fitted("VIX")
    markets = {horizon: Markets.of(spx, vix, horizon, resources) for horizon in {each.horizon for each in STAGES}}
    coordinates = Coordinates(start, resolved.fixed, [each.expiry for each in spx], [each.expiry for each in vix])
    point = coordinates.point(start, None if "forward_variance" in resolved.given else markets[math.inf].variances)
    # A polynomial by maturity is an earlier fit, which the stiff stages would only undo.
    stages = STAGES[2:] if isinstance(start.alpha, PolynomialCurve) else STAGES
    budget, spent, done = request.max_iterations or BUDGET, 0, 0.0
    for stage in stages:

        def tell(search: Search, stage: Stage = stage, done: float = done) -> None:
            report(stage.progress - (stage.progress - done) * 0.8**search.iterations, stage.name, search.error)

        sides = list(markets[stage.horizon].sides(coordinates.model(point), stage, request))
        objective = Joint(coordinates, sides, stage.stiffness, coordinates.ceiling(point))
        steps = budget - spent if stage is stages[-1] else min(budget - spent, _STAGE_STEPS)
        search = minimise(objective, point, resources, steps, tell)
        point, spent, done = search.point, spent + search.iterations, stage.progress
        if search.state == "failed":
            break
    model = QuinticOu.model_validate(coordinates.model(point).model_dump())
    undetermined = [name for name in _undetermined(model, spx, vix) if not resolved.holds(name)]
    notices = search.notices()
    if undetermined:
        notices.append(Notice("undetermined", f"The fitted quotes say nothing about {', '.join(undetermined)}."))
    return Fitted(model, search.converged, notices, undetermined, spent)


def _undetermined(model: QuinticOu, spx: Sequence[Expiry], vix: Sequence[Expiry]) -> list[str]:
    if not spx and not any(each.smile().strike.size for each in vix):  # the curve alone can match futures
        return ["lambda_x", "lambda_y", "theta", "alpha", "rho"]
    idle = {"lambda_x": model.theta < _ONE_FACTOR, "lambda_y": model.theta > 1 - _ONE_FACTOR, "rho": not spx}
    return [name for name, is_idle in idle.items() if is_idle]
