"""No formula prices `pdv`, so it is checked against solvers that share nothing with it."""

import json

import numpy as np
import pytest

import vixbounds
from benchmarks.cases import PDV, ROOT, pdv_request
from benchmarks.one_factor import trend_only_prices
from tests.support import assert_holds
from vixbounds.engine.dynamics import Step
from vixbounds.engine.paths import initial_state
from vixbounds.models.pdv import Pdv


def test_with_one_trend_and_no_history_it_holds_the_finite_difference_price():
    model = PDV | {"beta0": 0.12, "beta2": 0, "theta1": 0}
    result = vixbounds.price(pdv_request(0.1, tolerance=0.06), model=model)
    for entry, truth in zip(result.results, trend_only_prices(model, 0.1, [20, 25, 35]), strict=True):
        assert_holds(entry, truth, cap=0.06)


def test_extrapolation_leaves_a_small_part_of_the_error_of_long_steps(monkeypatch):
    request = pdv_request(0.25, tolerance=1)
    truth = json.loads((ROOT / "tests/data/pdv.json").read_text())["prices"][0]
    extrapolated, traits = vixbounds.price(request).results[0], Pdv(**PDV).traits
    monkeypatch.setattr(Pdv, "traits", traits._replace(extrapolate=False))
    plain = vixbounds.price(request, workers=1).results[0]
    assert plain.price - extrapolated.price > 0.1  # both are on the same paths
    assert_holds(extrapolated, truth, cap=0.25, error=0.1)
    assert extrapolated.time_step_error < plain.time_step_error / 2


def test_three_months_converge_on_the_default_budget_and_hold_the_price_of_a_plain_nested_simulation():
    plain = json.loads((ROOT / "tests/data/pdv.json").read_text())
    result = vixbounds.price(pdv_request(plain["expiry"], tolerance=0.02))
    assert result.converged
    assert [entry.strike for entry in result.results[1:]] == plain["strikes"]
    rows = zip(result.results, plain["prices"], plain["stderrs"], plain["step_errors"], strict=True)
    for entry, truth, stderr, step_error in rows:
        assert_holds(entry, truth, cap=0.02, error=3 * stderr + step_error)


def test_all_four_factors_follow_a_plain_euler_scheme_with_far_shorter_steps():
    paths, steps, cuts, dt = 8000, 40, 100, 0.04 / 40
    model, rng = Pdv(**PDV), np.random.default_rng(0)
    ours, plain = initial_state(model, paths), np.outer([*PDV["r1"], *PDV["r2"]], np.ones(paths))
    rates = np.array([*PDV["lambda1"], *PDV["lambda2"]])[:, None]
    for _ in range(steps):
        moves = rng.normal(0, np.sqrt(dt / cuts), (cuts, paths))
        ours = model.advance(ours, Step(0.0, dt, moves.sum(axis=0, keepdims=True) / np.sqrt(dt)))
        for move in moves:
            trend, history = (
                plain[i] + PDV[name] * (plain[i + 1] - plain[i]) for i, name in ((0, "theta1"), (2, "theta2"))
            )
            vol = (
                PDV["beta0"]
                + PDV["beta1"] * trend
                + PDV["beta2"] * np.sqrt(history)
                + PDV["beta12"] * trend.clip(0) ** 2
            )
            vol = np.minimum(vol, 1.5)
            plain += rates * (np.array([vol * move] * 2 + [vol**2 * dt / cuts] * 2) - plain * dt / cuts)
    for power in (1, 2):
        difference = np.abs(ours) ** (power / 2) - np.abs(plain) ** (power / 2)
        stderr = difference.std(axis=1) / np.sqrt(paths)
        assert np.all(stderr < 0.005 * np.mean(np.abs(plain) ** (power / 2), axis=1))
        assert difference.mean(axis=1) / stderr == pytest.approx(0, abs=4)
