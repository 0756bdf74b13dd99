from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import vixbounds
from benchmarks.cases import (
    FUTURE,
    HESTON,
    REFERENCE,
    TABLE_1,
    exact_heston,
    options,
    request_for,
    simulated_request,
    true_prices,
)
from tests.support import assert_agrees, assert_holds, resolved, run_on
from vixbounds.methods import training
from vixbounds.methods.simulation.plan import first_plans
from vixbounds.runtime.cache import CoefficientCache
from vixbounds.runtime.inline import Inline


@pytest.mark.parametrize(
    ("name", "tolerance", "slack"), [("paper", 0.02, 4), ("paper alpha=0.7", 0.02, 10), ("paper eta=0.8", 0.06, 10)]
)
def test_intervals_cover_the_true_price_and_are_of_the_order_of_its_error(service, name, tolerance, slack):
    """A method with 95% coverage misses more than 7 of 60 once in a hundred times.

    Half-widths measure 3.0 to 3.7 RMS errors in the first row. In the others the futures measure 4.8 and 2.1, and the
    calls 9.1 and 8.6. There the half-width is only 0.002, and four fifths of a call's is the time-step error, which is
    doubled for safety and taken from the worst of its neighbouring strikes.
    """
    with ThreadPoolExecutor(2) as clients:
        answers = list(clients.map(service.price, [request_for(name, seed=s, tolerance=tolerance) for s in range(60)]))
    for column, truth in enumerate(true_prices(name)):
        low, high = np.array([answer["results"][column]["interval"] for answer in answers]).T
        assert np.sum((truth < low) | (truth > high)) <= 7
        assert np.mean(high - low) / 2 < slack * np.sqrt(np.mean(((low + high) / 2 - truth) ** 2))


@pytest.mark.parametrize(
    ("expiry", "changes"),
    [
        (1 / 365, {"v0": 0.005}),
        (5, {"kappa": 10, "eta": 1}),
        (0.25, {"eta": 2, "v0": 0.6}),
        (0.5, {"v0": 0, "rho": -1}),
        (0.5, {"eta": 2.236, "rho": 1}),  # a Feller ratio of 0.04
    ],
)
def test_it_holds_exact_heston_far_from_the_paper(expiry, changes):
    model = HESTON | changes
    regressed = model | {"type": "cev_heston", "alpha": 1, "vol_floor": 0}
    for priced in (model, regressed):
        method = {"type": "adaptive", "tolerance": 0.03}
        future, call = vixbounds.price(model=priced, instruments=options(expiry, [15]), method=method).results
        assert_holds(future, exact_heston(model, expiry, lambda vix: vix), 0.03, 1e-5)
        assert_holds(call, exact_heston(model, expiry, lambda vix: np.maximum(vix - 15, 0)), 0.03, 1e-5)


@pytest.mark.parametrize("changes", [{"alpha": 0.3}, {"alpha": 1.5}, {"vol_floor": 0.25, "vol_cap": 0.4, "drift": 0.3}])
def test_it_agrees_with_nested_where_there_is_no_formula(service, changes):
    request = {"model": TABLE_1 | changes, "instruments": options(0.2, [30])}
    nested = {"type": "nested", "paths": 60_000, "inner_paths": 50, "time_step": 1 / 500}
    first, second = (
        vixbounds.PriceResult.model_validate(service.price(request | {"method": method}))
        for method in ({"type": "adaptive", "tolerance": 0.01}, nested)
    )
    for entry, other in zip(first.results, second.results, strict=True):
        assert_agrees(entry, other, cap=0.03, bias=0.02)


@pytest.mark.parametrize(
    "method",
    [{"type": "adaptive", "tolerance": 1}, {"type": "guo_loeper", "paths": 1000, "regression_paths": 1000}],
    ids=lambda method: method["type"],
)
def test_no_price_is_drawn_from_a_stream_that_the_fit_has_used(monkeypatch, method):
    phases, solve, seeded = [set()], training.least_squares, np.random.SeedSequence

    def solving(*arguments):
        phases.append(set())
        return solve(*arguments)

    def seeding(seed, spawn_key):
        phases[-1].add((seed, spawn_key))
        return seeded(seed, spawn_key=spawn_key)

    monkeypatch.setattr(training, "least_squares", solving)
    monkeypatch.setattr(np.random, "SeedSequence", seeding)
    run_on(resolved(request_for("paper", **method)), Inline())
    fitting, pricing = phases
    assert min(len(fitting), len(pricing)) >= 2
    assert fitting.isdisjoint(pricing)


def test_nearby_expiries_share_a_fit_only_if_the_model_does_not_depend_on_the_date():
    def cache(model, expiry):
        method = {"type": "adaptive", "tolerance": 1}
        return vixbounds.price(model=model, instruments=options(expiry, []), method=method, seed=41).run.cache

    assert [cache(TABLE_1, expiry) for expiry in (0.3, 0.45, 0.55)] == ["miss", "hit", "miss"]
    assert [cache(simulated_request("lsv steep")["model"], expiry) for expiry in (0.07, 0.1)] == ["miss", "miss"]


def test_a_poor_fit_gives_wider_bounds_that_still_hold(monkeypatch):
    solve, noise = training.least_squares, np.random.default_rng(0)
    monkeypatch.setattr(training, "least_squares", lambda *a: (c := solve(*a)) * noise.normal(0.8, 0.1, len(c)))
    monkeypatch.setattr(CoefficientCache, "get", lambda *_: None)
    monkeypatch.setattr(CoefficientCache, "put", lambda *_: None)
    result = vixbounds.price(request_for("paper", max_paths=100_000))
    assert not result.converged
    assert "the gap between the bounds" in result.warnings[0].message
    assert result.results[0].upper.value - result.results[0].lower.value > 0.05
    assert abs(result.results[0].regression.value - REFERENCE["paper"]["future"]) > 1
    for entry, truth in zip(result.results, true_prices("paper"), strict=True):
        assert_holds(entry, truth, cap=1.5)


@pytest.mark.parametrize("max_paths", [100, 5000, 200_000])
def test_out_of_budget_it_returns_the_honest_wider_interval(max_paths):
    result = vixbounds.price(request_for("paper", tolerance=1e-4, max_paths=max_paths))
    assert not result.converged
    assert result.run.paths <= max_paths
    assert result.warnings[0].code == "not_converged"
    assert "sampling noise" in result.warnings[0].message
    assert_holds(result.results[0], REFERENCE["paper"]["future"], cap=50 / max_paths**0.5)


def test_the_interval_is_the_two_confidence_intervals_widened_by_the_step_error():
    for entry in vixbounds.price(request_for("paper")).results:
        assert entry.time_step_error > 0
        assert entry.price == pytest.approx((entry.lower.value + entry.upper.value) / 2, abs=1e-12)
        expected = (entry.lower.ci[0] - entry.time_step_error, entry.upper.ci[1] + entry.time_step_error)
        assert entry.interval == pytest.approx(expected, abs=1e-12)


@pytest.mark.parametrize("name", ["paper", "paper eta=0.8", "bergomi"])
def test_prices_obey_parity_to_rounding_at_every_strike(name):
    strikes = np.array([0, 1, *range(3, 60, 2), *range(60, 1100, 10)], float)
    request = request_for(name, tolerance=0.05) | {"instruments": options(1, strikes, ("call", "put", "cap", "swap"))}
    future, *prices = [entry.price for entry in vixbounds.price(request).results]
    calls, puts, caps, swaps = np.reshape(prices, (4, -1))
    assert calls - puts == pytest.approx(future - strikes, abs=1e-9)
    assert calls + caps == pytest.approx(future, abs=1e-9)
    assert swaps == pytest.approx(future - strikes, abs=1e-9)
    assert min(*calls, *puts) >= 0


@pytest.mark.parametrize(
    ("expiries", "shared"), [([0.75, 0.02, 0, 0.3], False), ([1.2, 0, 1.5, 1.4, 1, 1.3, 1.1], True)]
)
def test_each_expiry_holds_its_price_whether_or_not_they_share_paths(expiries, shared):
    model = HESTON | {"type": "cev_heston", "alpha": 1, "vol_floor": 0}
    request = {"model": model, "instruments": [FUTURE | {"expiry": expiry} for expiry in expiries]}
    result, task = vixbounds.price(request), resolved(request).pricer.task
    assert first_plans(task, task.model.dynamics().traits, 0.005, 10**7)[-1].continues == shared
    assert [entry.expiry for entry in result.expiries] == sorted(expiries)
    for entry, expiry in zip(result.results, expiries, strict=True):
        assert_holds(entry, exact_heston(HESTON, max(expiry, 1e-7), lambda vix: vix), 0.005, 1e-4)
