"""The optimiser, on problems whose answers are known."""

import numpy as np
import pytest
from scipy.optimize import lsq_linear

from tests.calibration.chains import RESOURCES
from vixbounds.calibration.search import Loss, Objective, Stage, Stages, minimise


class Function(Objective):
    least_gain = 1e-10

    def __init__(self, function, low, high, steps_a_batch=0):
        self.function, self.steps_a_batch = function, steps_a_batch
        self.low, self.high = np.array(low, float), np.array(high, float)

    def residuals(self, point, run):
        return np.array(self.function(point))

    def jacobian(self, point, residuals, run):
        return (
            np.array([self.residuals(moved, run) - residuals for moved in point + 1e-7 * np.eye(len(point))]).T / 1e-7
        )


def valley(point):
    return [10 * (point[1] - point[0] ** 2), 1 - point[0]]


def search(objective, start, budget=200, report=lambda search: None):
    return minimise(objective, np.array(start, float), budget, report=report)


def test_it_follows_a_curved_valley_however_the_steps_are_batched():
    singly, batched = (search(Function(valley, [-5, -5], [5, 5], steps), [-1.2, 1]) for steps in (0, 7))
    assert singly.converged
    assert singly.point == pytest.approx([1, 1], abs=1e-4)
    assert (batched.point.tolist(), batched.iterations) == (singly.point.tolist(), singly.iterations)


@pytest.mark.parametrize("seed", range(5))
def test_it_agrees_with_scipy_where_bounds_bind(seed):
    rng = np.random.default_rng(seed)
    matrix, target, bounds = rng.normal(size=(12, 6)), 3 * rng.normal(size=12), ([-0.3] * 6, [0.3] * 6)
    found = search(Function(lambda point: matrix @ point - target, *bounds), np.zeros(6))
    assert found.point == pytest.approx(lsq_linear(matrix, target, bounds, "bvls").x, abs=1e-4)


def test_equal_bounds_hold_a_coordinate():
    assert search(Function(valley, [0.5, -5], [0.5, 5]), [3, 3]).point == pytest.approx([0.5, 0.25], abs=1e-5)


def test_it_steps_back_from_points_with_no_value():
    found = search(Function(lambda point: [np.log(point[0]) + 3 if point[0] > 0 else np.nan], [-9], [9]), [2])
    assert found.point == pytest.approx([np.exp(-3)], abs=1e-5)


def test_out_of_budget_it_keeps_the_best_point_and_says_why():
    costs = []
    found = search(Function(valley, [-5, -5], [5, 5]), [-1.2, 1], 6, lambda search: costs.append(search.cost))
    assert (found.converged, found.iterations, found.warnings()[0].code) == (False, 6, "not_converged")
    assert found.cost <= min(costs) < costs[0]


def test_a_start_with_no_value_is_a_failure():
    found = search(Function(lambda point: [np.inf], [-1], [1]), [0])
    assert (found.converged, found.warnings()[0].code) == (False, "fit_failed")


def test_a_loss_is_plain_inside_its_edge_and_gives_up_only_rows_that_are_not_firm():
    loss, errors = Loss(reach=3, edge=0.7, steepness=4), np.array([0.01, -0.65, 1.5, -200])
    for firm in (False, True):
        residuals, slopes = loss(errors, 2.0, firm)
        assert residuals[0] == pytest.approx(0.02, rel=1e-3)
        assert slopes == pytest.approx((loss(errors + 1e-6, 2.0, firm)[0] - residuals) / 1e-6, rel=1e-4)
        pulls = np.abs(residuals * slopes)
        assert (pulls[-1] > pulls[-2]) == firm


def stage(function, most_steps=None):
    return Stage("searching", lambda point: Function(function, [-5, -5], [5, 5]), most_steps)


def test_stages_keep_to_their_own_caps_and_to_one_budget():
    capped, short = Stages(200, RESOURCES), Stages(5, RESOURCES)
    capped.run([stage(valley, 2), stage(valley, 3)], np.array([-1.2, 1]))
    assert not short.run([stage(valley, 2), stage(valley)], np.array([-1.2, 1])).converged
    assert (capped.spent, short.spent) == (5, 5)


def test_a_start_that_is_as_good_as_the_end_is_kept_though_an_early_stage_left_it():
    stages = [stage(lambda point: point - 3), stage(lambda point: [point[0] - 1, 1])]
    assert Stages(200, RESOURCES).run(stages, np.array([1.0, -2])).point.tolist() == [1, -2]
    assert Stages(200, RESOURCES).run(stages, np.array([0.0, -2])).point == pytest.approx([1, 3], abs=1e-3)
