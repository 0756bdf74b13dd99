"""A model is fitted to the VIX futures and options by its own parameters, or `bergomi` by its mixture."""

import functools
from collections.abc import Sequence
from dataclasses import replace
from typing import TypeVar

import numpy as np

from vixbounds.calibration.request import Fitted, ResolvedCalibration
from vixbounds.calibration.search import Search, Stage, Stages
from vixbounds.calibration.summary import vix_prices
from vixbounds.calibration.vix.mixture import Mixtures
from vixbounds.calibration.vix.parametric import (
    Parameter,
    ParametricFit,
    RoughPricer,
    free_parameters,
    standard_errors,
    without_leverage,
)
from vixbounds.calibration.vix.quotes import LOSSES, VixQuotes
from vixbounds.engine.dynamics import VIX_SQUARED
from vixbounds.engine.resources import Resources
from vixbounds.models.base import Model, is_exact
from vixbounds.models.bergomi import Bergomi
from vixbounds.pricing.pricer import default_tolerance
from vixbounds.schema.fields import MAX_VARIANCE

_BUDGET = 400
_CONVEXITY = 1.25  # a usual E[VIX²] over the squared future
_FEWEST_FOR_A_MIXTURE = 5  # options in an expiry: its mixture has five parameters
_FASTEST_FACTOR = 12.0  # one that dies out within the window leaves the VIX too little to move with
_MOST_CORRECTIONS = 3
_SETTLED = 0.05  # of the fit's error and a half-spread: a correction that is not worth another search
_STAGE = "fitting the VIX"

M = TypeVar("M", bound=Model)


def fit_bergomi(start: Bergomi, resolved: ResolvedCalibration, resources: Resources) -> Fitted:
    has_options = any(expiry.smile().strike.size for expiry in resolved.fitted("VIX"))
    holds_mixture = any(name.startswith("mixture") for name in resolved.fixed)
    fitted = (_fit_mixture if has_options and not holds_mixture else fit_parametric)(start, resolved, resources)
    if not resolved.market.expiries_of("SPX"):
        return fitted
    correlations = [name for name in ("rho1", "rho2") if not resolved.holds(name)]  # they move only the SPX prices
    return fitted._replace(idle=[*fitted.idle, *correlations])


def _fit_mixture(start: Bergomi, resolved: ResolvedCalibration, resources: Resources) -> Fitted:
    quotes, stages = VixQuotes.of(resolved.fitted("VIX"), interpolate=True), _stages(resolved, resources)
    rates = {"k1": min(start.k1, _FASTEST_FACTOR), "k2": min(start.k2, _FASTEST_FACTOR)}
    start = start.model_copy(update={name: rate for name, rate in rates.items() if not resolved.holds(name)})
    start = _with_first_curve(start, resolved, quotes)
    objective = Mixtures(start, quotes, resolved.holds("forward_variance"), resolved.holds("omega"))
    search = stages.run([Stage(_STAGE, functools.partial(objective.under, loss)) for loss in LOSSES], objective.origin)
    fewest = min(expiry.smile().strike.size for expiry in resolved.fitted("VIX"))
    return Fitted(
        objective.model(search.point),
        search.converged,
        search.warnings(),
        undetermined=["mixture"] if fewest < _FEWEST_FOR_A_MIXTURE else [],
        idle=[name for name in ("omega", "k1", "k2", "theta", "rho12") if not resolved.holds(name)],
        iterations=stages.spent,
    )


def fit_parametric(start: Model, resolved: ResolvedCalibration, resources: Resources) -> Fitted:
    quotes, stages = VixQuotes.of(resolved.fitted("VIX")), _stages(resolved, resources)
    start, free = _with_first_curve(start, resolved, quotes), free_parameters(resolved)
    fits_curve = "forward_variance" in resolved.typical and not resolved.holds("forward_variance")
    scalars = [] if fits_curve and quotes.is_future.all() else free  # the curve alone matches any futures
    objective = ParametricFit(start, scalars, fits_curve, quotes, _rough_pricers(start, quotes, resolved, stages))
    point = objective.origin
    if not is_exact(start):
        # The exact model beneath is quick to fit. It finds the variance's parameters that the user left out.
        is_shared = np.array([_is_guessed_without_leverage(each, resolved) for each in scalars], bool)
        shared = [each for each, keep in zip(scalars, is_shared, strict=True) if keep]
        beneath = replace(objective, start=without_leverage(start), scalars=shared)
        point = point.copy()
        point[is_shared] = stages.search(_STAGE, beneath, beneath.origin).point
    objective, search = _corrected(objective, stages.search(_STAGE, objective, point), resolved, stages)
    loose = _loose(objective, search, stages) if scalars else [each.name for each in free]
    idle = ["rho"] if "rho" in loose and is_exact(start) else []  # it moves the VIX only through a leverage
    undetermined = [name for name in loose if name not in idle]
    return Fitted(objective.model(search.point), search.converged, search.warnings(), undetermined, idle, stages.spent)


def _stages(resolved: ResolvedCalibration, resources: Resources) -> Stages:
    return Stages(resolved.request.max_iterations or _BUDGET, resources)


def _with_first_curve(start: M, resolved: ResolvedCalibration, quotes: VixQuotes) -> M:
    """A curve that was not given starts from the futures."""
    if "forward_variance" in resolved.given or "forward_variance" not in resolved.typical:
        return start
    levels = (_CONVEXITY * quotes.mid[quotes.is_future] ** 2 / VIX_SQUARED).clip(max=MAX_VARIANCE)
    return start.model_validate(dict(start) | {"forward_variance": {"times": quotes.ends, "values": levels}})


def _is_guessed_without_leverage(parameter: Parameter, resolved: ResolvedCalibration) -> bool:
    group = parameter.name.partition(".")[0]
    return group in dict(without_leverage(resolved.start)) and group not in resolved.given


def _corrected(
    objective: ParametricFit, search: Search, resolved: ResolvedCalibration, stages: Stages
) -> tuple[ParametricFit, Search]:
    """Price the model properly, adds what the rough prices lack, and searches again until that no longer matters."""
    quotes, expiries = objective.quotes, resolved.fitted("VIX")
    seed = (resolved.request.seed + 1) % 2**64  # the result is judged on other paths
    for _ in range(_MOST_CORRECTIONS if search.converged else 0):
        model = objective.model(search.point)
        tolerance = default_tolerance(model) * min(max(search.error / 2, 1), 10)  # a poor fit needs no fine check
        tables = vix_prices(
            model, expiries, tolerance, seed, stages.resources, lambda _: stages.report("checking the fit")
        )
        prices = np.concatenate(tables)[:, 0]
        surprise = objective.errors(prices) - search.residuals[: len(prices)]
        if np.sqrt(np.mean(surprise**2)) < _SETTLED * (1 + search.error):
            break
        objective = replace(objective, pricers=_rough_pricers(model, quotes, resolved, stages))
        objective = replace(objective, corrections=prices - objective.rough_prices(search.point, stages.resources.map))
        search = stages.search(_STAGE, objective, search.point)
    return objective, search


def _rough_pricers(
    anchor: Model, quotes: VixQuotes, resolved: ResolvedCalibration, stages: Stages
) -> Sequence[RoughPricer]:
    [pricers] = stages.resources.map([functools.partial(RoughPricer.near, anchor, quotes, resolved.request.seed)])
    return pricers


def _loose(objective: ParametricFit, search: Search, stages: Stages) -> list[str]:
    """A parameter is judged by the quotes alone, without the penalties."""
    if search.state == "failed":
        return [each.name for each in objective.scalars]
    jacobian = objective.jacobian(search.point, search.residuals, stages.resources.map)
    quoted = slice(len(objective.quotes.mid))
    [errors] = stages.resources.map([functools.partial(standard_errors, jacobian[quoted], search.residuals[quoted])])
    found = zip(objective.scalars, search.point, errors, strict=False)
    return [each.name for each, coordinate, error in found if each.is_loose(coordinate, error)]
