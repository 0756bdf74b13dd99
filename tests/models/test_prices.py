"""Each model against prices that were computed without it."""

import runpy

import numpy as np
import pytest

import vixbounds
from benchmarks.cases import (
    HESTON,
    PDV,
    REFERENCE,
    ROOT,
    exact_heston,
    heston_future_with_jumps,
    options,
    request_for,
    true_prices,
)
from examples.own_model import ExponentialOu, cev_heston
from tests.support import assert_agrees, assert_holds
from vixbounds import PriceResult

LOOSER = {"lsv": 0.01} | {f"paper eta=0.{digit}": 0.015 for digit in "678"}
JUMPS = {"intensity": 1.5, "mean": -0.05, "stdev": 0.05, "variance_mean": 0.03, "coupling": -0.5}


@pytest.fixture
def price(service):
    """On both cores."""
    return lambda request: PriceResult.model_validate(service.price(request))


def assert_matches_row(result, name, cap):
    for entry, truth in zip(result.results, true_prices(name), strict=True):
        assert_holds(entry, truth, cap, REFERENCE[name]["error"])


@pytest.mark.parametrize("name", REFERENCE)
def test_every_reference_price_is_held(price, name):
    tolerance = LOOSER.get(name, 0.005)
    result = price(request_for(name, tolerance=tolerance))
    assert result.converged
    assert_matches_row(result, name, tolerance)
    if name.startswith("paper"):
        assert all(0 <= entry.upper.value - entry.lower.value < 0.002 for entry in result.results)


@pytest.mark.parametrize(
    ("name", "published", "rounding"),
    [
        ("heston Healy I", 15.4, 0.05),
        ("heston Healy III", 15.9, 0.05),
        ("bergomi mixed", 15.40, 0.005),
        ("rough_bergomi Bourgey", 23.40228, 5e-6),
    ],
)
def test_published_futures_are_met(name, published, rounding):
    assert_holds(vixbounds.price(request_for(name)).results[0], published, 0.005, rounding)


@pytest.mark.parametrize("name", ["heston with jumps", "three_halves", "bergomi", "rough_bergomi"])
def test_an_exact_vix_needs_no_fit_and_no_time_step(name):
    result = vixbounds.price(request_for(name))
    assert result.run.cache == "unused"
    assert all(entry.lower == entry.upper and entry.time_step_error == 0 for entry in result.results)


def test_jumps_through_the_regression_bracket_the_exact_price(price):
    request = request_for("heston with jumps")
    result = price(request | {"model": request["model"] | {"type": "cev_heston", "alpha": 1, "vol_floor": 0}})
    assert result.run.cache == "miss"
    assert_matches_row(result, "heston with jumps", 0.005)


@pytest.mark.parametrize("extra", [{}, {"type": "cev_heston", "alpha": 1, "vol_floor": 0}], ids=["exact", "regression"])
def test_a_jump_too_rare_for_the_sample_is_still_priced(extra):
    model = HESTON | {"jumps": {"intensity": 0.002, "mean": -0.1, "stdev": 0.1, "variance_mean": 0.5}}
    for seed in range(4):
        [future] = vixbounds.price(model=model | extra, instruments=options(0.02, []), seed=seed).results
        assert_holds(future, heston_future_with_jumps(model, 0.02), 0.005)


def test_a_flat_leverage_surface_is_heston():
    flat = {"type": "lsv", "spot": 50, "vol_floor": 0, "leverage": {"times": [0], "spots": [50], "values": [[1]]}}
    future, call = vixbounds.price(model=HESTON | flat, instruments=options(0.5, [22])).results
    assert_holds(future, exact_heston(HESTON, 0.5, lambda vix: vix), 0.005)
    assert_holds(call, exact_heston(HESTON, 0.5, lambda vix: np.maximum(vix - 22, 0)), 0.005)


@pytest.mark.parametrize(
    ("model", "expiry", "time_step"),
    [(REFERENCE["lsv"]["model"] | {"jumps": JUMPS}, 0.1, 1 / 1000), (PDV | {"beta12": 0}, 0.04, 1 / 500)],
)
def test_adaptive_agrees_with_nested(price, model, expiry, time_step):
    request = {"model": model, "instruments": options(expiry, [22])}
    adaptive = price(request | {"method": {"type": "adaptive", "tolerance": 0.02}})
    nested = price(
        request | {"method": {"type": "nested", "paths": 24_000, "inner_paths": 200, "time_step": time_step}}
    )
    for entry, other in zip(adaptive.results, nested.results, strict=True):
        assert_agrees(entry, other, cap=0.04, bias=0.02)


@pytest.mark.parametrize("name", ["heston with jumps", "three_halves with jumps", "bergomi"])
def test_the_step_of_an_exact_model_reaches_its_exact_price(price, name):
    method = {"type": "guo_loeper", "paths": 200_000, "regression_paths": 20_000, "time_step": 1 / 300}
    for entry, truth in zip(price(request_for(name, **method)).results, true_prices(name), strict=True):
        assert_holds(entry, truth, cap=0.15, error=0.01)


def test_the_step_of_a_bergomi_mixture_reaches_its_exact_law(price):
    request = {"model": REFERENCE["bergomi mixed"]["model"] | {"omega": 4}, "instruments": options(0.25, [20])}
    stepped = price(request | {"method": {"type": "guo_loeper", "paths": 200_000, "regression_paths": 20_000}})
    for entry, exact in zip(stepped.results, price(request).results, strict=True):
        assert_holds(entry, exact.price, cap=0.05, error=0.005)


@pytest.mark.parametrize(("kappa", "expiry"), [(40, 1), (15, 10)])
def test_a_users_fast_mean_reversion_is_stepped_stably(kappa, expiry):
    model = vixbounds.GeneralModel(
        spot=1,
        v0=0.04,
        sigma=lambda t, s, v: np.sqrt(v),
        a=lambda t, v: kappa * (0.05 - v),
        b=lambda t, v: 0.5 * np.sqrt(v),
    )
    [future] = vixbounds.price(
        model=model, instruments=options(expiry, []), method={"type": "adaptive", "tolerance": 0.02}
    ).results
    assert_holds(future, exact_heston(HESTON | {"kappa": kappa}, expiry, lambda vix: vix), 0.02)


def test_pace_resolves_an_event_day():
    def sigma(t, s, v):
        return 0.6 if 10 / 365 < t <= 11 / 365 else 0.2

    model = vixbounds.GeneralModel(spot=1, v0=0, sigma=sigma, a=lambda t, v: 0, b=lambda t, v: 0, pace=365)
    [future] = vixbounds.price(
        model=model, instruments=options(0, []), method={"type": "adaptive", "tolerance": 0.3}
    ).results
    assert_holds(future, 100 * np.sqrt((29 * 0.04 + 0.36) / 30), 0.3)


def test_a_users_functions_give_the_bounds_of_the_built_in_model():
    assert_matches_row(vixbounds.price(request_for("paper"), model=cev_heston), "paper", 0.005)


@pytest.mark.parametrize(
    "model",
    [
        ExponentialOu(level=0.04, kappa=4, eta=2),
        vixbounds.GeneralModel(
            spot=1,
            v0=0,
            sigma=lambda t, s, v: 0.2 * np.exp(v / 2),
            a=lambda t, v: -4 * v,
            b=lambda t, v: 2,
            nonnegative=False,
        ),
    ],
    ids=["class", "functions"],
)
def test_a_users_own_model_holds_its_quadrature_price(model):
    z, mass = np.polynomial.hermite_e.hermegauss(40)
    lags = (np.arange(400)[:, None] + 0.5) / 400 * 30 / 365
    exponent = np.exp(-4 * lags) * z * np.sqrt(-np.expm1(-8) / 2) - np.expm1(-8 * lags) / 4
    truth = 20 * np.sqrt(np.exp(exponent).mean(axis=0)) @ mass / mass.sum()
    result = vixbounds.price(model=model, instruments=options(1, []), method={"type": "adaptive", "tolerance": 0.01})
    assert_holds(result.results[0], truth, 0.01)


def test_the_example_script_runs(capsys):
    runpy.run_path(str(ROOT / "examples/own_model.py"), run_name="__main__")
    assert "GeneralModel [27.39" in capsys.readouterr().out
