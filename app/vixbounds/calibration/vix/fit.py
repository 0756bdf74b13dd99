"""The fit of any model to the VIX futures and options."""

import functools
from collections.abc import Sequence
from dataclasses import replace

from vixbounds.calibration.least_squares import Objective, Search, minimise
from vixbounds.calibration.task import Fitted, Report, ResolvedCalibration
from vixbounds.calibration.vix.declared import Declared
from vixbounds.calibration.vix.mixture import LOSSES, Mixtures
from vixbounds.calibration.vix.parameters import free_parameters, standard_errors, with_values
from vixbounds.calibration.vix.quotes import Quotes
from vixbounds.calibration.vix.trials import LawPricer
from vixbounds.engine.dynamics import VIX_SQUARED, Array
from vixbounds.methods.outcome import Notice
from vixbounds.methods.resources import Resources
from vixbounds.models.bergomi import Bergomi
from vixbounds.processes.fields import MAX_VARIANCE
from vixbounds.processes.model import Model

_BUDGET = 400
_USUAL_STEPS = 40  # paces the progress
_CONVEXITY = 1.25  # a usual E[VIX²] over the squared future
_FEWEST_FOR_A_MIXTURE = 5  # options in an expiry: it has five parameters


def fit_vix(resolved: ResolvedCalibration, resources: Resources, report: Report) -> Fitted:
    quotes = Quotes.of(resolved.fitted("VIX"))
    start, stages = _start(resolved, quotes), _Stages(resolved.request.max_iterations or _BUDGET, resources, report)
    holds_mixture = any(name.startswith("mixture") for name in resolved.fixed)
    if isinstance(start, Bergomi) and not holds_mixture and not quotes.is_future.all():
        model, search, undetermined = _fit_mixture(resolved, start, quotes, stages)
    else:
        model, search, undetermined = _fit_declared(resolved, start, quotes, stages)
    return Fitted(model, search.converged, [*search.notices(), *_notices(undetermined)], undetermined, stages.spent)


class _Stages:
    """Searches that follow one another, on one budget."""

    def __init__(self, budget: int, resources: Resources, report: Report) -> None:
        self.spent, self.resources = 0, resources
        self._budget, self._report = budget, report

    def search(self, objective: Objective, point: Array) -> Search:
        search = minimise(objective, point, self.resources, self._budget - self.spent, self._tell)
        self.spent += search.iterations
        return search

    def _tell(self, search: Search) -> None:
        steps = self.spent + search.iterations
        self._report(steps / (steps + _USUAL_STEPS), "fitting the VIX", search.error)


def _start(resolved: ResolvedCalibration, quotes: Quotes) -> Model:
    """A curve that was not given starts from the futures."""
    if "forward_variance" in resolved.given or "forward_variance" not in type(resolved.start).model_fields:
        return resolved.start
    levels = (_CONVEXITY * quotes.mid[quotes.is_future] ** 2 / VIX_SQUARED).clip(max=MAX_VARIANCE)
    return with_values(resolved.start, {"forward_variance": {"times": quotes.ends, "values": levels}})


def _fit_mixture(
    resolved: ResolvedCalibration, start: Bergomi, quotes: Quotes, stages: _Stages
) -> tuple[Model, Search, list[str]]:
    objective = Mixtures(start, quotes, resolved.holds("forward_variance"), resolved.holds("omega"))
    point = objective.origin
    for loss in LOSSES:
        search = stages.search(objective.under(loss), point)
        point = search.point
    undetermined = [name for name in ("omega", "k1", "k2", "theta", "rho12") if not resolved.holds(name)]
    if min(rows.stop - rows.start - 1 for rows in quotes.rows) < _FEWEST_FOR_A_MIXTURE:
        undetermined.append("mixture")
    return objective.model(point), search, undetermined


def _fit_declared(
    resolved: ResolvedCalibration, start: Model, quotes: Quotes, stages: _Stages
) -> tuple[Model, Search, list[str]]:
    free = free_parameters(resolved)
    fits_curve = "forward_variance" in type(start).model_fields and not resolved.holds("forward_variance")
    scalars = [] if fits_curve and quotes.is_future.all() else free  # the curve alone matches any futures

    def pricer(anchor: Model, fine: bool) -> LawPricer:
        [made] = stages.resources.map([functools.partial(LawPricer, anchor, quotes, fine, resolved.request.seed)])
        return made

    objective = Declared(start, scalars, fits_curve, quotes, pricer(start, fine=False))
    point = stages.search(objective, objective.origin).point
    objective = replace(objective, pricer=pricer(objective.model(point), fine=True))
    search = stages.search(objective, point)
    undetermined = [each.name for each in free if each not in scalars]
    if search.state != "failed" and scalars:
        count = len(quotes.mid)
        jacobian = objective.jacobian(search.point, search.residuals, stages.resources.map)
        [errors] = stages.resources.map(
            [functools.partial(standard_errors, jacobian[:count], search.residuals[:count])]
        )
        undetermined = [
            each.name for each, *at in zip(scalars, search.point, errors, strict=False) if each.is_loose(*at)
        ]
    return objective.model(search.point), search, undetermined


def _notices(undetermined: Sequence[str]) -> list[Notice]:
    if not undetermined:
        return []
    message = (
        f"The VIX quotes do not determine {', '.join(undetermined)}: other values would fit about as well. "
        "Give your own in model, and list them in fix."
    )
    return [Notice("undetermined", message)]
