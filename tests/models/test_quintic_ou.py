"""A polynomial that changes inside the window, against a quadrature that shares no code with the model."""

import numpy as np
import pytest

import vixbounds
from benchmarks.cases import options
from tests.support import assert_holds

EXPIRY, WINDOW, STRIKE = 0.1, 30 / 365, 20
ROWS = [[1, 4, 0, 20, 0, 300], [1, 3, -8, 60, 10, -100]]
CONSTANT = {"type": "quintic_ou", "lambda_x": 25, "lambda_y": 2, "theta": 0.7, "alpha": ROWS[0]}
CONSTANT |= {"forward_variance": {"times": [EXPIRY + WINDOW / 4, 1], "values": [0.03, 0.05]}}
CHANGING = CONSTANT | {"alpha": {"times": [EXPIRY + WINDOW / 2, 1], "values": ROWS}}


def by_quadrature(rows, theta=0.7):
    """The future and the call, with the first row of coefficients on the first half of the window."""
    rates, mix = np.array([25, 2]), np.array([theta, 1 - theta])

    def covariance(time):
        return -np.expm1(-np.add.outer(rates, rates) * time) / np.add.outer(rates, rates)

    first, (inner, masses) = np.linspace(-8, 8, 801), np.polynomial.hermite_e.hermegauss(8)
    masses /= masses.sum()
    factors = np.linalg.cholesky(covariance(EXPIRY)) @ np.reshape(np.meshgrid(first, inner), (2, -1))
    variance, lags = 0, (np.arange(200) + 0.5) / 200 * WINDOW
    for lag in lags:
        p = np.polynomial.Polynomial(rows[int(lag > WINDOW / 2)])
        z = mix * np.exp(-rates * lag) @ factors + np.sqrt(mix @ covariance(lag) @ mix) * inner[:, None]
        today = masses @ p(np.sqrt(mix @ covariance(EXPIRY + lag) @ mix) * inner) ** 2
        variance += (0.03 if lag < WINDOW / 4 else 0.05) * masses @ p(z) ** 2 / today / len(lags)
    vix, mass = 100 * np.sqrt(variance), np.outer(masses, np.exp(-(first**2) / 2)).ravel()
    return np.array([vix, np.maximum(vix - STRIKE, 0)]) @ mass / mass.sum()


@pytest.fixture(scope="module")
def truths():
    return by_quadrature(ROWS)


def price(model, **fields):
    return vixbounds.price(model=model, instruments=options(EXPIRY, [STRIKE]), **fields).results


def test_the_exact_law_holds_the_true_prices(truths):
    for entry, truth in zip(price(CHANGING, method={"tolerance": 0.001}), truths, strict=True):
        assert_holds(entry, truth, cap=0.001, error=1e-4)


def test_the_papers_bounds_hold_them_and_the_exact_hedge_closes_the_gap(truths):
    method = {"type": "guo_loeper", "regression_paths": 4000, "paths": 40_000, "time_step": WINDOW / 20}
    future, call = price(CHANGING, method=method)
    assert_holds(future, truths[0], cap=0.5, error=0.03)  # the step's bias
    assert_holds(call, truths[1], cap=0.5, error=0.03)
    assert future.lower.value > truths[0] - 4 * future.lower.stderr - 0.03


def test_nested_simulation_agrees(truths):
    future, _ = price(CHANGING, method={"type": "nested", "paths": 3000, "inner_paths": 100, "time_step": WINDOW / 12})
    half_width = (future.interval[1] - future.interval[0]) / 2
    assert half_width < 0.5
    assert future.price == pytest.approx(truths[0], abs=2 * half_width + 0.15)  # the inner noise lowers it


def test_sensitivities_to_a_coefficient_and_to_the_mix_match_differences():
    def moved(by):
        return [[1, 4, 0, 20 + by, 0, 300]] * 2

    slopes = {
        "alpha.3": (by_quadrature(moved(0.5)) - by_quadrature(moved(-0.5))),
        "theta": (by_quadrature(moved(0), 0.705) - by_quadrature(moved(0), 0.695)) / 0.01,
    }
    for row, entry in enumerate(price(CONSTANT, sensitivities=list(slopes), method={"tolerance": 0.001})):
        for name, slope in entry.sensitivities.items():
            assert slope.stderr < 0.05 * abs(slopes[name][row])
            assert slope.value == pytest.approx(slopes[name][row], abs=4 * slope.stderr, rel=0.01)


@pytest.mark.parametrize("scale", [1e-200, -1, 1e200])
def test_the_scale_of_the_polynomial_cancels(scale):
    scaled = CONSTANT | {"alpha": [scale * each for each in ROWS[0]]}
    assert price(scaled)[0].price == pytest.approx(price(CONSTANT)[0].price)


def test_a_polynomial_that_vanishes_at_zero_prices_todays_vix():
    model = CONSTANT | {"alpha": [0, 0, 0, 0, 0, 1], "forward_variance": 0.04, "lambda_y": 0}
    assert vixbounds.price(model=model, instruments=options(0, [])).results[0].price == pytest.approx(20)


@pytest.mark.parametrize(
    ("alpha", "field", "advice"),
    [
        ([0.01, 1, 0.2, 0.2], "model.alpha", "0 for a missing power"),
        ([0] * 6, "model.alpha", "all six coefficients are 0"),
        ([1, "nan", 0, 0, 0, 0], "model.alpha.1", "finite"),
        ({"times": [1, 2], "values": ROWS[:1]}, "model.alpha.values", "a row for each of the 2 times"),
        ({"times": [1], "values": [[1, 2]]}, "model.alpha.values.0", "six coefficients"),
    ],
)
def test_a_malformed_polynomial_is_refused_by_name(alpha, field, advice):
    with pytest.raises(vixbounds.InvalidRequestError) as refusal:
        price(CONSTANT | {"alpha": alpha})
    [error] = refusal.value.errors
    assert error.field == field
    assert advice in error.message
