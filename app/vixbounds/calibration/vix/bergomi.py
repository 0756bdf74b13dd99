"""Bergomi's forward variance and mixture, each constant from one listed expiry to the next."""

import copy
from collections.abc import Sequence

import numpy as np

from vixbounds.calibration.least_squares import Objective, Run, Search, minimise
from vixbounds.calibration.task import Fitted, Report, ResolvedCalibration
from vixbounds.calibration.vix.quadrature import Quadrature
from vixbounds.calibration.vix.quotes import Quotes
from vixbounds.engine.dynamics import VIX_SQUARED, Array
from vixbounds.market.strip import WINDOW
from vixbounds.methods.resources import Resources
from vixbounds.models.bergomi import Bergomi

BUDGET = 400
PRIOR = np.array([0, -0.7, -1.8, 0.2, 1.0, 2.6])
ROUGH = np.array([3.0, 1, 1, 2, 2, 1])
PULL = np.array([0, 0.3, 0.3, 0.5, 0.5, 0.3])
EDGE, STEEP, FLAT = 0.7, 6.0, 3.0


class Mixtures(Objective):
    steps_a_batch = 20

    def __init__(self, model: Bergomi, quotes: Quotes) -> None:
        self.quotes, self.omega, self.steep = quotes, model.omega, 0.0
        self.times = np.array([*quotes.expiries[1:], quotes.expiries[-1] + WINDOW])
        self.quadrature = Quadrature(model.model_copy(update={"forward_variance": 1.0}), self.times[:-1], quotes)
        n = len(self.times)
        self.low = np.tile([-9, -8, -8, 0, 0, 0], n).astype(float)
        self.high = np.tile([np.log(4), 8, 8, 10, 10, 10], n)
        gaps = np.diff(quotes.expiries) * 12
        steps = np.diff(np.eye(n), axis=0) / np.sqrt(gaps.clip(0.2))[:, None]
        self.penalty = np.vstack([np.kron(steps, np.diag(ROUGH)), np.kron(np.eye(n), np.diag(PULL))])
        self.prior = np.tile(PRIOR, n)

    def unpack(self, point: Array) -> tuple[Array, Array, Array]:
        table = point.reshape(-1, 6)
        odds = np.exp(np.column_stack([table[:, 1], np.zeros(len(table)), table[:, 2]]))
        return np.exp(table[:, 0]), odds / odds.sum(axis=1, keepdims=True), table[:, 3:]

    def shaped(self, errors: Array) -> tuple[Array, Array]:
        over = np.maximum(np.abs(errors) - EDGE, 0)
        raw = errors + self.steep * np.sign(errors) * over
        slope = 1 + self.steep * (over > 0)
        future = self.quotes.is_future
        soft = (1 + (raw / FLAT) ** 2) ** -0.25
        return np.where(future, 3 * raw, raw * soft), slope * np.where(future, 3, soft * (1 + soft**4) / 2)

    def residuals(self, points: Sequence[Array], run: Run) -> list[Array]:
        [point] = points
        levels, weights, scales = self.unpack(point)
        prices, _ = self.quadrature.prices(levels[:, None] * weights, self.omega * scales)
        return [np.concatenate([self.shaped(self.quotes.errors(prices))[0], self.penalty @ (point - self.prior)])]

    def jacobian(self, point: Array, residuals: Array, run: Run) -> Array:
        levels, weights, scales = self.unpack(point)
        prices, slopes = self.quadrature.prices(levels[:, None] * weights, self.omega * scales, slopes=True)
        by_level = slopes[:, :, 0].sum(axis=2, keepdims=True)
        by_odds = (slopes[:, :, 0] - by_level * weights)[:, :, ::2]
        table = np.concatenate([by_level, by_odds, self.omega * slopes[:, :, 1]], axis=2).reshape(len(prices), -1)
        return np.vstack(
            [table * (self.shaped(self.quotes.errors(prices))[1] / self.quotes.unit)[:, None], self.penalty]
        )


def fit_bergomi(resolved: ResolvedCalibration, resources: Resources, report: Report) -> Fitted:
    start, quotes = resolved.start, Quotes.of(resolved.fitted("VIX"))
    assert isinstance(start, Bergomi)
    objective = Mixtures(start, quotes)
    table = objective.prior.reshape(-1, 6).copy()
    table[:, 0] = np.log(1.2 * quotes.mid[quotes.is_future] ** 2 / VIX_SQUARED)
    point, budget, spent = table.ravel(), resolved.request.max_iterations or BUDGET, 0

    def tell(search: Search) -> None:
        report(1 - 0.98 ** (spent + search.iterations), "fitting the VIX", search.error)

    for steep in (0.0, STEEP):
        objective = copy.copy(objective)
        objective.steep = steep
        search = minimise(objective, point, resources, budget - spent, tell)
        point, spent = search.point, spent + search.iterations
    levels, weights, scales = objective.unpack(point)
    times = objective.times.tolist()
    fitted = {
        "forward_variance": {"times": times, "values": levels.clip(max=4).tolist()},
        "mixture": {"times": times, "weights": weights.tolist(), "scales": scales.tolist()},
    }
    undetermined = [name for name in ("omega", "k1", "k2", "theta", "rho12") if not resolved.holds(name)]
    return Fitted(Bergomi.model_validate(dict(start) | fitted), search.converged, search.notices(), undetermined, spent)
