"""Bergomi's mixture by maturity."""

import numpy as np
import pytest

import vixbounds
from tests.support import assert_holds

BASE = {
    "type": "bergomi",
    "forward_variance": {"times": [0.27, 1], "values": [0.03, 0.05]},
    "omega": 3,
    "k1": 6,
    "k2": 0.4,
    "theta": 0.2,
    "rho12": 0.3,
}
CURVE = {
    "times": [0.29, 0.31, 1],
    "weights": [[0.8, 0.2], [0.3, 0.6, 0.1], [1]],
    "scales": [[0.3, 2], [0, 1, 2], [0.6]],
}
BOOK = [{"type": "future", "expiry": 0.25}, {"type": "call", "expiry": 0.25, "strike": 24}]


def priced(mixture, omega=3, **fields):
    return vixbounds.price({"model": BASE | {"mixture": mixture, "omega": omega}, "instruments": BOOK} | fields).results


def integrated(omega=3):
    """The future and the call by brute force: a fine rule in the maturity and a grid over both factors."""
    lags = (np.arange(300) + 0.5) / 300 * 30 / 365
    k, mix = np.array([6, 0.4]), np.array([0.8, 0.2]) / np.sqrt(0.68 + 0.6 * 0.16)
    rates = k[:, None] + k
    root = np.linalg.cholesky(np.array([[1, 0.3], [0.3, 1]]) * -np.expm1(-rates * 0.25) / rates)
    z = np.stack(np.meshgrid(np.linspace(-7, 9, 241), np.linspace(-6, 6, 25))).reshape(2, -1)
    mass = np.exp(-(z**2).sum(axis=0) / 2)
    square = 0
    for lag in lags:
        row, loading = np.searchsorted(CURVE["times"], 0.25 + lag), mix * np.exp(-k * lag) @ root
        for weight, scale in zip(CURVE["weights"][row], CURVE["scales"][row], strict=True):
            vol, level = omega * scale, 0.03 if lag < 0.02 else 0.05
            square += level * weight * np.exp(vol * loading @ z - vol**2 * loading @ loading / 2) / len(lags)
    vix = 100 * np.sqrt(square)
    return np.array([vix @ mass, np.maximum(vix - 24, 0) @ mass]) / mass.sum()


def test_the_law_matches_direct_integration():
    for result, truth in zip(priced(CURVE), integrated(), strict=True):
        assert_holds(result, truth, 0.005, error=0.002)


def test_the_stepped_model_has_the_same_prices():
    method = {"type": "guo_loeper", "paths": 40_000, "regression_paths": 10_000, "time_step": 1 / 120}
    for result, truth in zip(priced(CURVE, method=method), integrated(), strict=True):
        assert_holds(result, truth, 0.15, error=0.01)


def test_a_sensitivity_to_omega_moves_every_term():
    slopes = (integrated(3.03) - integrated(2.97)) / 0.06
    for result, slope in zip(priced(CURVE, sensitivities=["omega"]), slopes, strict=True):
        assert result.sensitivities["omega"].value == pytest.approx(slope, abs=0.005)


def test_one_period_is_the_constant_mixture():
    curve = priced({"times": [1], "weights": [[0.75, 0.25]], "scales": [[1, 2]]})
    assert curve == priced({"omega": 6, "weight": 0.25})


@pytest.mark.parametrize(
    ("change", "field"),
    [
        ({"weights": [[0.8, 0.2]]}, "weights"),
        ({"weights": [[0.8, 0.1], [0.3, 0.6, 0.1], [1]]}, "weights.0"),
        ({"scales": [[0.3, 2], [0, 1], [0.6]]}, "scales.1"),
        ({"weights": [[0.8, 0.2], [0.25] * 4, [1]]}, "weights.1"),
        ({"times": [0.31, 0.29, 1]}, "times"),
    ],
)
def test_a_bad_table_is_refused_by_field(change, field):
    with pytest.raises(vixbounds.InvalidRequestError) as refusal:
        priced(CURVE | change)
    assert [error.field for error in refusal.value.errors] == [f"model.mixture.{field}"]
