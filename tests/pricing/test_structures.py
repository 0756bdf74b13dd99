"""Digitals, one request in several models, the market's own bounds, and the warnings about dynamics."""

import csv
import json

import numpy as np
import pytest

import vixbounds
from benchmarks.cases import example
from tests.risks.books import codes, with_model
from tests.support import assert_holds

HESTON, BERGOMI = example("heston")["model"], example("bergomi")["model"]
MARCH = {"expiry": "2027-03-17"}
DIGITAL = MARCH | {"type": "digital", "strike": 21.5}
FLY = MARCH | {"type": "piecewise_linear", "points": [[0, 0], [18, 0], [21, 3], [24, 0], [40, 0]]}
SPREAD = {"type": "call", "expiry": "20d", "future": "90d", "minus": "30d", "strike": 0}


def chance_in_heston(strike, expiry, window=30 / 365):
    """VIX² is affine in V, which is a scaled non-central chi-square."""
    from scipy.stats import ncx2

    v0, kappa, theta, eta = (HESTON[name] for name in ("v0", "kappa", "theta", "eta"))
    slope, scale = -np.expm1(-kappa * window) / (kappa * window), -(eta**2) * np.expm1(-kappa * expiry) / (4 * kappa)
    variance = theta + ((strike / 100) ** 2 - theta) / slope
    return ncx2.sf(variance / scale, 4 * kappa * theta / eta**2, v0 * np.exp(-kappa * expiry) / scale)


@pytest.mark.parametrize(
    ("fields", "cap"), [({}, 0.005), ({"type": "cev_heston", "spot": 100, "alpha": 0.999999}, 0.03)]
)
def test_a_digital_holds_the_chance_of_its_strike(fields, cap):
    strikes = (12, 20, 35)
    digitals = [{"type": "digital", "expiry": 0.25, "strike": strike} for strike in strikes]
    answer = vixbounds.price(model=HESTON | fields, instruments=digitals, method={"tolerance": cap})
    for result, strike in zip(answer.results, strikes, strict=True):
        assert_holds(result, chance_in_heston(strike, 0.25), cap)
        assert 0 <= result.interval[0] <= result.interval[1] <= 1


def test_a_digital_on_a_spread_is_the_slope_of_its_calls():
    instruments = [SPREAD | {"type": "digital", "strike": -0.2}, *(SPREAD | {"strike": k} for k in (-0.22, -0.18))]
    digital, low, high = vixbounds.price(model=BERGOMI, instruments=instruments).results
    assert_holds(digital, (low.price - high.price) / 0.04, cap=0.005, error=0.001)


def test_each_compared_price_is_that_models_own(synthetic_fit, service):
    request = {"model": synthetic_fit.model_dump(mode="json"), "instruments": [DIGITAL, FLY, SPREAD], "rate": 0.03}
    results = service.price(request | {"compare": [HESTON, BERGOMI]})["results"]
    dated = request | {"valuation_date": str(synthetic_fit.valuation_date)}
    alone = [vixbounds.price(dated | {"model": model}).results for model in (request["model"], HESTON, BERGOMI)]
    for result, *own in zip(results, *alone, strict=True):
        prices = [each.price for each in own]
        assert result["compare"]["prices"] == pytest.approx(prices, abs=1e-6)
        assert [result["compare"][end] for end in ("low", "high")] == pytest.approx(
            [min(prices), max(prices)], abs=1e-6
        )


def test_a_fault_in_a_compared_model_names_it():
    for other, message in (
        (HESTON | {"v0": -1}, "compare.0.v0"),
        (example("rough_bergomi")["model"], "compare.0: has"),
    ):
        with pytest.raises(vixbounds.InvalidRequestError, match=message):
            vixbounds.price(model=HESTON, instruments=[SPREAD], compare=[other])


def march_quotes(fit):
    [expiry] = [each for each in fit.fit.expiries if str(each.date) == MARCH["expiry"]]
    [quotes] = [each.quotes for each in fit.vix_quotes if each.expiry == expiry.expiry]
    return expiry, {(quote.type, quote.strike): quote for quote in quotes if quote.strike}


def test_the_markets_bounds_are_those_of_the_best_hedge(synthetic_fit):
    """The dual programme is solved here: the cheapest holding of quotes and cash that pays at least as much."""
    from scipy.optimize import linprog

    expiry, quotes = march_quotes(synthetic_fit)
    vix = np.unique([*np.arange(0, 200, 0.5), 21.5 - 1e-7, 1e5])
    pays = [np.maximum((vix - k) * (1 if kind == "call" else -1), 0) for kind, k in quotes] + [vix, np.ones_like(vix)]
    costs = [(each.bid / expiry.discount, each.ask / expiry.discount) for each in quotes.values()]
    bids, asks = np.array([*costs, (expiry.forward - 0.025, expiry.forward + 0.025), (1, 1)]).T

    def cheapest(payoff):
        return linprog([*asks, *-bids], np.hstack([-np.transpose(pays), np.transpose(pays)]), -payoff).fun

    payoffs = [1.0 * (vix >= 21.5), np.interp(vix, *np.transpose(FLY["points"]))]
    for result, payoff in zip(
        vixbounds.price(model=synthetic_fit, instruments=[DIGITAL, FLY]).results, payoffs, strict=True
    ):
        assert result.market_bounds == pytest.approx(
            expiry.discount * np.array([-cheapest(-payoff), cheapest(payoff)]), abs=2e-4
        )
        assert result.market_bounds[0] < result.price < result.market_bounds[1]


def test_only_straight_payoffs_on_a_quoted_vix_have_the_markets_bounds(synthetic_fit):
    call, quote = MARCH | {"type": "call", "strike": 20}, march_quotes(synthetic_fit)[1]["call", 20]
    others = [call | {"expiry": "2027-03-03"}, call | {"future": "2027-06"}, MARCH | {"type": "power", "exponent": 2}]
    results = vixbounds.price(model=synthetic_fit, instruments=[call, *others]).results
    assert [each.market_bounds for each in results] == [pytest.approx((quote.bid, quote.ask)), None, None, None]
    assert vixbounds.price(model=HESTON, instruments=[call | {"expiry": 0.2}]).results[0].market_bounds is None


def test_quotes_that_admit_an_arbitrage_give_a_warning(synthetic_fit):
    fit, years = synthetic_fit.model_dump(mode="json"), march_quotes(synthetic_fit)[0].expiry
    [quotes] = [each["quotes"] for each in fit["vix_quotes"] if each["expiry"] == years]
    next(each for each in quotes if (each["type"], each["strike"]) == ("call", 25)).update(bid=3, ask=3.1)
    answer = vixbounds.price(model=fit, instruments=[DIGITAL])
    assert (codes(answer), answer.results[0].market_bounds) == (["arbitrage"], None)


def test_a_spread_in_one_factor_gives_a_warning():
    assert codes(vixbounds.price(model=HESTON, instruments=[SPREAD])) == ["one_factor"]
    assert codes(vixbounds.price(model=HESTON, instruments=[SPREAD | {"minus": None, "strike": 20}])) == []
    assert codes(vixbounds.price(model=BERGOMI, instruments=[SPREAD])) == []


def test_a_future_that_hardly_moves_until_its_last_days_gives_a_warning(synthetic_fit):
    call = {"type": "call", "expiry": "10d", "future": "2027-03-17", "strike": 20}
    late = with_model(synthetic_fit, synthetic_fit.model.model_dump() | {"k1": 60, "k2": 60})
    assert "unusual_dynamics" in codes(vixbounds.price(model=late, instruments=[call]))
    assert codes(vixbounds.price(model=synthetic_fit, instruments=[call])) == []


def test_the_command_compares_and_reports(synthetic_fit, tmp_path, capsys):
    from vixbounds.cli.main import main

    files = {"fit": synthetic_fit.model_dump(mode="json"), "other": {"model": HESTON}}
    files["request"] = {"instruments": [DIGITAL | {"id": "<b>one</b>"}, FLY, SPREAD]}
    for name, content in files.items():
        (tmp_path / name).write_text(json.dumps(content))
    line = (
        f"price {tmp_path}/request --model {tmp_path}/fit --compare {tmp_path}/other --report {tmp_path}/r.html --csv"
    )
    assert main(line.split()) == 0
    rows = list(csv.DictReader(capsys.readouterr().out.splitlines()))
    assert [bool(row["market_low"]) for row in rows] == [True, True, False]
    assert all(float(row["compare_low"]) <= float(row["compare_0"]) <= float(row["compare_high"]) for row in rows)
    assert "<b>one" not in (tmp_path / "r.html").read_text()
