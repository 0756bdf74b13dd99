"""Payoffs on a future and on a spread: true prices, identities, and the bounds under a poor regression."""

import numpy as np
import pytest
from scipy.stats import norm

import vixbounds
from benchmarks.cases import example
from benchmarks.futures import reference_rows, request_for, true_prices
from examples.own_model import ExponentialOu
from tests.support import assert_holds
from vixbounds.engine.regression import FittedRegression
from vixbounds.runtime.cache import CoefficientCache

ROWS = {row["name"]: row for row in reference_rows()}
MODELS = {name: example(name)["model"] for name in ("heston", "heston_jumps", "three_halves", "bergomi", "quintic_ou")}
MODELS |= {"lsv": example("lsv")["model"], "cev_heston": ROWS["paper"]["model"]}
EARLY = {"expiry": "20d", "future": "60d"}


def priced(model, instruments, tolerance=0.02, **fields):
    return vixbounds.price(model=model, instruments=instruments, method={"tolerance": tolerance}, **fields)


def half_width(result):
    return np.ptp(result.interval) / 2


def assert_overlap(result, other, cap):
    """Twice each half-width is four standard errors."""
    assert max(half_width(result), half_width(other)) <= cap
    assert abs(result.price - other.price) <= 2 * (half_width(result) + half_width(other)) + 1e-6


@pytest.mark.parametrize("name", ROWS)
def test_a_true_price_is_held(name):
    answer = vixbounds.price(request_for(ROWS[name]))
    assert answer.converged
    for result, truth in zip(answer.results, true_prices(ROWS[name]), strict=True):
        assert_holds(result, truth, cap=0.005, error=ROWS[name]["error"])


def test_intervals_cover_over_seeds():
    row, misses = ROWS["paper"], 0
    for seed in range(20):
        results = vixbounds.price(request_for(row, seed=seed, method={"tolerance": 0.03})).results
        low, high = np.array([each.interval for each in results]).T
        assert (high - low).max() <= 0.06
        misses += np.count_nonzero((true_prices(row) < low) | (high < true_prices(row)))
    assert misses <= 4


@pytest.mark.parametrize("name", ["paper", "paper, spread"])
def test_poor_regressions_still_give_bounds(name, monkeypatch):
    """Every fitted variance and future is 15% too high."""
    expected = FittedRegression.expected
    monkeypatch.setattr(FittedRegression, "expected", lambda *given: 1.15 * expected(*given))
    monkeypatch.setattr("vixbounds.library.functions._cache", lambda: CoefficientCache(0))
    results = vixbounds.price(request_for(ROWS[name], method={"tolerance": 3}), workers=1).results
    truths = true_prices(ROWS[name])
    assert max(abs(each.regression.value - truth) for each, truth in zip(results, truths, strict=True)) > 0.2
    for result, truth in zip(results, truths, strict=True):
        assert_holds(result, truth, cap=3)


@pytest.mark.parametrize("name", MODELS)
def test_a_future_is_a_martingale_and_parity_holds(name):
    """The plain futures come by another route."""
    spread = EARLY | {"minus": "30d"}
    structures = [
        fixing | {"type": kind, "strike": strike}
        for fixing, strike in ((EARLY, 20), (spread, -0.5))
        for kind in ("call", "put", "swap")
    ]
    plain = [{"type": "swap", "expiry": expiry, "strike": 20} for expiry in ("60d", "30d")]
    *results, far, near = priced(MODELS[name], [*structures, *plain]).results
    for call, put, swap in (results[:3], results[3:]):
        assert call.price - put.price == pytest.approx(swap.price, abs=1e-5)
    assert_overlap(results[2], far, cap=0.02)
    doubt = half_width(results[5]) + half_width(far) + half_width(near)
    assert results[5].price == pytest.approx(far.price - near.price + 0.5, abs=2 * doubt + 1e-6)


@pytest.mark.parametrize("name", MODELS)
def test_a_call_rises_with_its_expiry_toward_the_option_on_the_vix(name):
    strike = round(priced(MODELS[name], [{"type": "future", "expiry": 0.2}]).results[0].price)
    call = {"type": "call", "strike": strike}
    calls = [call | {"expiry": expiry, "future": 0.2} for expiry in (0.02, 0.1, 0.1999, 0.2)]
    early, middle, late, last, plain = priced(MODELS[name], [*calls, call | {"expiry": 0.2}]).results
    assert early.interval[1] < middle.interval[0]
    assert middle.interval[1] < late.interval[0]
    assert late.price == pytest.approx(plain.price, abs=2 * (half_width(late) + half_width(plain)) + 0.005)
    assert (last.price, last.future) == (plain.price, 0.2)


def test_at_expiry_zero_the_payoff_is_of_todays_future():
    for name in ("heston", "cev_heston", "lsv"):
        now = {"type": "call", "expiry": 0, "future": 0.2, "strike": 5}
        assert_overlap(*priced(MODELS[name], [now, {"type": "swap", "expiry": 0.2, "strike": 5}]).results, cap=0.02)


def test_a_model_of_ones_own_is_bounded():
    """`bergomi` with one factor and this curve is the same model, and is priced by quadrature."""
    own, times = ExponentialOu(level=0.04, kappa=4, eta=2), np.linspace(0, 0.3, 301)
    curve = {"times": times, "values": 0.04 * np.exp((1 - np.exp(-8 * times)) / 4)}
    same = {"type": "bergomi", "forward_variance": curve, "omega": 2, "k1": 4, "k2": 4, "theta": 0, "rho12": 0}
    calls = [EARLY | {"type": "call", "strike": strike} for strike in (18, 22, 26)]
    for result, exact in zip(priced(own, calls).results, priced(same, calls, 0.001).results, strict=True):
        assert_holds(result, exact.price, cap=0.02, error=0.001)


def test_jumps_by_quadrature_agree_with_their_simulation():
    """A leverage whose exponent is nearly 1 changes nothing but the route."""
    model = MODELS["heston"] | {"jumps": {"intensity": 1, "mean": -0.05, "stdev": 0.05, "variance_mean": 0.05}}
    calls = [EARLY | {"type": "call", "strike": strike} for strike in (20, 26)]
    simulated = priced(model | {"type": "cev_heston", "spot": 100, "alpha": 1 - 1e-6}, calls, 0.04).results
    for result, exact in zip(simulated, priced(model, calls, 0.002).results, strict=True):
        assert (result.regression is None, exact.regression is None) == (False, True)
        assert_holds(result, exact.price, cap=0.04, error=0.002)


def test_an_event_day_in_the_window_is_not_lost_in_a_long_approach():
    def sigma(t, s, v):
        return np.sqrt(v + 0.03 * (1.03 <= t < 1.03 + 1 / 365))

    model = vixbounds.GeneralModel(spot=100, v0=0.04, sigma=sigma, a=lambda t, v: 0.04 - v, b=lambda t, v: 1e-3)
    [result] = priced(model, [{"type": "swap", "strike": 0, "expiry": 0.05, "future": 1.0}], 0.2).results
    assert result.interval[0] <= 100 * np.sqrt(0.04 + 0.03 / 30) <= result.interval[1]
    assert half_width(result) <= 0.6


def test_pdv_is_bounded():
    instruments = [EARLY | {"type": "swap", "strike": 0}, {"type": "future", "expiry": "60d"}]
    assert_overlap(*priced(example("pdv")["model"], instruments, 0.08).results, cap=0.08)


def test_other_strikes_come_from_the_cache():
    for name in ("paper", "heston, one week", "lsv steep"):
        request = request_for(ROWS[name], seed=7, method={"tolerance": 0.2}) | {"window": 0.08}
        again = request | {"instruments": request_for(ROWS[name], shift=0.25)["instruments"]}
        assert [vixbounds.price(each).run.cache for each in (request, again)] == ["miss", "hit"]


@pytest.mark.parametrize("name", ["heston", "cev_heston"])
def test_a_sensitivity_is_the_slope_of_the_price(name):
    model, call = MODELS[name], [EARLY | {"type": "call", "strike": 20}]
    slope = priced(model, call, sensitivities="v0").results[0].sensitivities["v0"]
    down, up = (priced(model | {"v0": model["v0"] * each}, call, 0.005).results[0] for each in (0.9, 1.1))
    assert slope.value == pytest.approx((up.price - down.price) / (0.2 * model["v0"]), rel=0.03)


def test_an_implied_volatility_is_on_the_future_up_to_the_expiry():
    call, swap = priced(
        MODELS["bergomi"], [EARLY | {"type": "call", "strike": 20}, EARLY | {"type": "swap", "strike": 0}], 0.001
    ).results
    deviation = call.implied_vol.value * np.sqrt(20 / 365)
    d = np.log(swap.price / 20) / deviation + deviation / 2
    assert swap.price * norm.cdf(d) - 20 * norm.cdf(d - deviation) == pytest.approx(call.price, abs=1e-5)


@pytest.mark.parametrize(
    ("fields", "others", "message"),
    [
        ({"future": "10d"}, {}, r"instruments.0.future: settles in 0.0274 years, before the expiry"),
        ({"minus": "10d"}, {}, r"instruments.0.minus: settles in"),
        ({"future": None, "minus": "30d"}, {}, r"future: is required with minus"),
        ({"minus": "60d"}, {}, r"minus: is the same as future"),
        ({"strike": -1}, {}, r"strike: must be at least 0, unless it is a spread's"),
        ({"future": "VXH27"}, {}, r"valuation_date: is required, because instruments.0.future"),
        ({}, {"method": "guo_loeper"}, "adaptive"),
        ({}, {"method": "nested"}, "adaptive"),
        ({}, {"model": example("rough_bergomi")["model"]}, "has no Markov state"),
    ],
)
def test_what_cannot_be_priced_is_refused(fields, others, message):
    request = {"model": MODELS["cev_heston"], "instruments": [EARLY | {"type": "call", "strike": 20} | fields]}
    with pytest.raises(vixbounds.InvalidRequestError, match=message):
        vixbounds.price(request | others)
