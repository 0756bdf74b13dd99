"""The fit of `lsv_ou` to both markets is one least-squares problem over the two surfaces, kappa and rho.

It has about a thousand coordinates. Penalties on the surfaces' roughness start stiff and relax in stages, which keeps
the search out of poor local minima, and the loss then turns from squared errors toward the count outside bid and ask.
"""

import functools
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from vixbounds.arrays import Array
from vixbounds.calibration.lsv_ou.joint import BothMarkets, CoarsePricer, JointProblem, KeptGradients
from vixbounds.calibration.lsv_ou.quotes import JointQuotes
from vixbounds.calibration.lsv_ou.surfaces import JointCoordinates, SplineSurface, rounded
from vixbounds.calibration.request import Fitted, ResolvedCalibration
from vixbounds.calibration.search import Loss, Search, Stage, Stages, minimise
from vixbounds.calibration.spx.fit import calendar_crossings, extrapolations, index_level
from vixbounds.calibration.spx.local_vol import deviation
from vixbounds.calibration.vix.quotes import VixQuotes
from vixbounds.engine.resources import Resources
from vixbounds.grids.diffusion import COINCIDENT
from vixbounds.market.quotes import HALF_TICK
from vixbounds.models.lsv_ou import LsvOu
from vixbounds.processes.leverage import Rows

_FITTED = ("leverage", "factor", "kappa", "rho")
# Markets want a fast factor that moves almost as one with the index. Past these limits the grids converge too slowly.
_KAPPAS, _RHOS = (0.5, 80.0), (-0.97, 0.97)
_START = {"kappa": 35.0, "rho": -0.97, "vol_cap": 5.0}
_LOG_VALUES = (-8.0, 4.5)
_SPACING = 7 / 365  # With loose quotes only every month, the futures between them would sag by a point.
_OLDEST = 14 / 365
_NEAR = 1.5  # An earlier fit is followed if it prices every future within this many points.
_WANTED_FUTURE, _MOST_CHECKS = 0.016, 3  # The rest of the half tick is left for the error of the finer grids.
_SAFE_NUDGE = 0.05  # A nudge of up to this many points changes the grids' errors too little to check again.
_WORTH_MOVING = 0.2  # An earlier fit is kept unless its cost falls by this share, so that restarts do not wander.


class _Settings(NamedTuple):
    """The settings of one stage of the search."""

    name: str
    stiffness: float
    """The weight of the penalties on roughness. Stiffer surfaces fit fewer quotes, and have fewer poor minima."""
    loss: Loss
    steps: int
    levels: tuple[int, ...] = ()
    """The levels of the grids that correct the prices. Finer ones cost more, and matter only near the end."""
    future_weight: float = 1.0
    damping: float = 0.03
    """Of the first step. More is safer, where prices are far from straight in the coordinates."""
    moves_dynamics: bool = True
    """While the surfaces are too stiff to fit, kappa and rho would make up for them, and be led astray."""


_SHAPING = [
    _Settings("shaping the surfaces", stiffness=60, loss=Loss(reach=100), steps=3, moves_dynamics=False),
    _Settings("shaping the surfaces", stiffness=15, loss=Loss(reach=20), steps=3, moves_dynamics=False),
    _Settings("shaping the surfaces", stiffness=4, loss=Loss(reach=5), steps=3),
    _Settings("fitting both markets", stiffness=1, loss=Loss(reach=3), steps=5, levels=(1, 2)),
    _Settings("fitting both markets", stiffness=0.7, loss=Loss(reach=3, edge=0.7, steepness=2), steps=6, levels=(1, 2)),
]
_REFINING = _Settings(
    "refining on finer grids", stiffness=0.7, loss=Loss(reach=3, edge=0.8, steepness=5), steps=5, levels=(2, 3)
)
_FOLLOWING = _REFINING._replace(
    name="following the market", loss=Loss(reach=3), steps=3, future_weight=0.5, damping=0.1
)
_FURTHER = _REFINING._replace(name="refining further")
_CHECKING = _REFINING._replace(name="checking the futures", steps=1, future_weight=3.0)


def fit_both(start: LsvOu, resolved: ResolvedCalibration, resources: Resources) -> Fitted:
    if all(map(resolved.holds, _FITTED)):
        return Fitted(start)
    is_joint_fit = start.leverage is not None and len(start.factor.times) > 1
    fit = JointFit(start, resolved, resources, follows=is_joint_fit)
    if is_joint_fit and not fit.starts_near():
        fit = JointFit(start, resolved, resources, follows=False)
    search, steps = fit.search(resolved.request.max_iterations)

    found = dict(fit.problem.model(search.point))
    surfaces = {name: rounded(found[name]) for name in ("leverage", "factor") if not resolved.holds(name)}
    model = LsvOu.model_validate(found | surfaces)
    warnings = [*search.warnings(), *extrapolations(resolved.fitted_smiles(), resolved.fitted("VIX")[-1].expiry)]
    warnings += calendar_crossings(resolved.fitted("SPX"))
    open_ended = ["factor"] if fit.problem.quotes.vix.is_future.all() and not resolved.holds("factor") else []
    return Fitted(model, search.converged, warnings, open_ended, iterations=steps)


class JointFit:
    """The start, the bounds, the penalty and the stages of one fit."""

    def __init__(self, start: LsvOu, resolved: ResolvedCalibration, resources: Resources, follows: bool) -> None:
        """A fit that `follows` starts from the surfaces of an earlier one."""
        smiles, held = resolved.fitted_smiles(), frozenset(filter(resolved.holds, _FITTED))
        vix = VixQuotes.of(resolved.fitted("VIX"), interpolate=True, spacing=_SPACING)
        expiries, deviations = [smile.expiry for smile in smiles], [deviation(smile) for smile in smiles]
        leverage = SplineSurface.of_leverage(expiries, deviations)
        factor = SplineSurface.of_factor([vix.expiries[0], *vix.ends], _START["kappa"])
        model, coordinates = _starting_model(start, resolved, follows), JointCoordinates(leverage, factor)
        self.problem = JointProblem(model, held, coordinates, JointQuotes.of(smiles, vix, resolved.request.weights))
        self.resources, self.follows, self.gradients = resources, follows, KeptGradients()

        vols = np.interp(leverage.ends, expiries, deviations / np.sqrt(expiries))
        level = math.log(np.median(vols))
        self.origin = coordinates.point(0.0, level, 0.0, 0.0)
        self.penalty = _penalty(leverage, factor)
        self.low = coordinates.point(_LOG_VALUES[0], _LOG_VALUES[0], math.log(_KAPPAS[0]), _RHOS[0])
        self.high = coordinates.point(_LOG_VALUES[1], _LOG_VALUES[1], math.log(_KAPPAS[1]), _RHOS[1])
        self.is_held = coordinates.point(*(name in held for name in _FITTED)) > 0

        log_l = np.add.outer(np.log(0.9 * vols) - level, -0.3 * leverage.knots).ravel()
        log_g = np.tile(level + 0.4 * factor.knots, len(factor.ends))
        age = _age(start.leverage.times, leverage.ends) if start.leverage and not held & {"leverage", "factor"} else 0.0
        if start.leverage and start.spot and (follows or "leverage" in held):  # The leverage moves with the index.
            moneyness = np.log(np.array(start.leverage.spots) / start.spot)
            log_l = leverage.nearest(Rows(start.leverage.times, start.leverage.values), moneyness, age)
        if follows or "factor" in held:
            log_g = factor.nearest(Rows(start.factor.times, start.factor.values), np.array(start.factor.levels), age)
        point = coordinates.point(log_l, log_g, math.log(model.kappa), model.rho)
        self.start = np.where(self.is_held, point, point.clip(self.low, self.high))

    @functools.cached_property
    def _at_start(self) -> CoarsePricer:
        return CoarsePricer.at(self.problem, self.start, _FOLLOWING.levels, self.resources.map)

    def starts_near(self) -> bool:
        """Say whether the market has moved little enough for an earlier fit to be a good start."""
        return self._at_start.worst_future(self.start, self.resources.map) < _NEAR

    def search(self, most_steps: int | None) -> tuple[Search, int]:
        """Run the stages, and spend any larger budget on refining. Return the last search, and all the steps."""
        plan = [*([_FOLLOWING] if self.follows else _SHAPING), _REFINING]
        usual = _steps(plan) + _MOST_CHECKS * _CHECKING.steps
        budget, run = most_steps or usual, self.resources.map
        plan += [_FURTHER] * (max(budget - usual, 0) // _FURTHER.steps)
        stages = Stages(budget, self.resources, planned=_steps([*plan, _CHECKING]))
        affordable = [each for number, each in enumerate(plan) if _steps(plan[:number]) < budget]
        search, _ = stages.through(list(map(self._stage, affordable)), self.start)
        if search.state == "failed":
            return search, stages.spent
        if stages.is_spent or len(affordable) < len(plan):
            return replace(search, state="running"), stages.spent
        search = self._checked(stages, search.point)
        if self.follows and self._at_start.worst_future(self.start, run) < HALF_TICK:
            earlier = minimise(self._objective(_CHECKING, self.start), self.start, 0, run)
            if search.cost > (1 - _WORTH_MOVING) * earlier.cost:
                search = replace(earlier, state=search.state)
        return search, stages.spent

    def _checked(self, stages: Stages, point: Array) -> Search:
        """A search can learn the coarse grid's errors. So the futures are nudged until fresh prices agree."""
        run, objective = self.resources.map, self._objective(_CHECKING, point)
        for _ in range(_MOST_CHECKS):
            if (worst := objective.pricer.worst_future(point, run)) <= _WANTED_FUTURE:
                break
            search = stages.search(_CHECKING.name, objective.futures_only(point, run), point, _CHECKING.steps)
            if search.state == "failed" or not search.iterations:
                return search
            point = search.point
            if worst > _SAFE_NUDGE:
                objective = self._objective(_CHECKING, point)
        search = minimise(objective, point, 0, run)
        return search if search.state == "failed" else replace(search, state="converged")

    def _stage(self, settings: _Settings) -> Stage:
        objective = functools.partial(self._objective, settings)
        return Stage(settings.name, objective, settings.steps, is_extra=settings is _FURTHER)

    def _objective(self, settings: _Settings, anchor: Array) -> BothMarkets:
        is_priced = self.follows and anchor is self.start
        pricer = (
            self._at_start if is_priced else CoarsePricer.at(self.problem, anchor, settings.levels, self.resources.map)
        )
        is_held = self.is_held.copy()
        is_held[-2:] |= not settings.moves_dynamics
        low, high = np.where(is_held, anchor, [self.low, self.high])
        penalty = settings.stiffness**2 * self.penalty
        return BothMarkets(
            pricer,
            self.gradients,
            settings.loss,
            settings.future_weight,
            low,
            high,
            self.origin,
            penalty,
            settings.damping,
        )


def _steps(plan: Sequence[_Settings]) -> int:
    return sum(stage.steps for stage in plan)


def _starting_model(start: LsvOu, resolved: ResolvedCalibration, follows: bool) -> LsvOu:
    """The dynamics of an earlier fit suit only its own surfaces, so they are passed over when those are."""
    is_passed_over = "factor" in resolved.given and not follows
    kept = resolved.fixed if is_passed_over else resolved.fixed | resolved.given
    values = {name: value for name, value in _START.items() if name not in kept}
    spot = start.spot if resolved.holds("leverage") else index_level(start.spot, resolved, resolved.fitted_smiles())
    return start.model_copy(update=values | {"spot": spot})


def _age(earlier_times: Sequence[float], ends: Array) -> float:
    """Both fits have periods that end at the same expiries, so the commonest gap between their times is the age."""
    gaps = np.sort(np.subtract.outer(earlier_times, ends), axis=None)
    gaps = gaps[(gaps > -COINCIDENT) & (gaps < _OLDEST)]
    matches = np.searchsorted(gaps, gaps + 2 * COINCIDENT) - np.arange(len(gaps))
    return float(gaps[matches.argmax()]) if matches.max(initial=0) > 2 else 0.0  # Each jump has two rows.


def _penalty(leverage: SplineSurface, factor: SplineSurface) -> sparse.csr_array:
    """Only the product of L and g matters, so the level of g is tied down at Z = 0."""
    centres = np.kron(np.eye(len(factor.ends)), np.eye(len(factor.knots))[factor.knots == 0])
    parts = [
        leverage.roughness(bend=1.0, slope=0.1, reshape=1.0),
        np.vstack([factor.roughness(bend=1.0, slope=0.0, reshape=1.0), 3 * centres]),
        np.zeros((1, 2)),
    ]
    matrix = sparse.block_diag(list(map(sparse.csr_array, parts)), format="csr")
    return sparse.csr_array(matrix.T @ matrix)
