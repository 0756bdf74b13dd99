"""Bergomi with leverage by the two fixed-step methods, and its fields."""

import pytest
from pydantic import ValidationError

import vixbounds
from benchmarks.cases import REFERENCE, SURFACES
from tests.support import assert_holds
from vixbounds.models.bergomi import Bergomi

ROW, PLAIN = SURFACES["bergomi with leverage"], REFERENCE["bergomi mixed"]
INSTRUMENTS = [{"type": "future", "expiry": 0.25}, {"type": "call", "expiry": 0.25, "strike": 15}]
STEP_BIAS = 0.03
UNIT = {"spot": 1, "leverage": {"times": [0], "spots": [1], "values": [[1]]}, "vol_floor": 0}


def results(model, **method):
    return vixbounds.price({"model": model, "instruments": INSTRUMENTS, "method": method}).results


def test_guo_loeper_bounds_the_reference_and_its_upper_bound_is_tight():
    future, call = results(ROW["model"], type="guo_loeper", time_step=0.01, paths=60_000, regression_paths=20_000)
    assert_holds(future, ROW["future"], cap=0.6, error=STEP_BIAS)
    assert_holds(call, ROW["calls"]["15"], cap=1, error=STEP_BIAS)
    assert future.upper.value == pytest.approx(ROW["future"], abs=4 * future.upper.stderr + STEP_BIAS)
    assert future.upper.stderr < 0.1


@pytest.mark.parametrize(
    ("model", "truth"),
    [(ROW["model"], ROW["future"]), (PLAIN["model"] | UNIT | {"rho1": -0.7, "rho2": -0.5}, PLAIN["future"])],
    ids=["a surface", "a leverage of 1 is the plain model"],
)
def test_nested_finds_the_reference(model, truth):
    future, _ = results(model, type="nested", time_step=0.01, paths=10_000, inner_paths=20)
    stderr = (future.interval[1] - future.interval[0]) / (2 * 1.96)
    assert future.price == pytest.approx(truth, abs=4 * stderr + 2 * STEP_BIAS)
    assert stderr < 0.25


def test_without_leverage_the_index_fields_change_nothing_and_are_not_saved():
    plain, correlated = PLAIN["model"], PLAIN["model"] | {"rho1": -0.7, "rho2": -0.5, "spot": 4000, "vol_floor": 0.3}
    assert results(correlated, tolerance=0.02) == results(plain, tolerance=0.02)
    assert Bergomi(**plain).model_dump() == plain
    assert Bergomi(**Bergomi(**correlated).model_dump()) == Bergomi(**correlated)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"rho1": -0.8, "rho2": -0.7}, "from -0.6 to 0.6"),
        ({"spot": None}, "is required with leverage"),
        ({"vol_floor": 0.5, "vol_cap": 0.4}, "must not exceed vol_cap"),
    ],
)
def test_an_incoherent_index_is_refused(change, message):
    with pytest.raises(ValidationError, match=message):
        Bergomi(**ROW["model"] | change)
