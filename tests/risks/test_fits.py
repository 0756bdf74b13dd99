"""A price remembers its fit, in `risk` and in `price` alike."""

import json
import subprocess
import sys

import pytest

import vixbounds
from tests.risks.books import CALL, OLD_FIT, codes, risk


def price(instruments, fit, **fields):
    return vixbounds.price({"model": fit, "instruments": instruments, "rate": 0.04} | fields)


both = pytest.mark.parametrize("compute", [risk, price])


@pytest.fixture(scope="module")
def missing_may(synthetic_fit):
    """This fit records that it priced one put of May two points over the market."""
    fit = synthetic_fit.model_dump(mode="json")
    [put] = [quote for quote in fit["quotes"] if (quote["date"], quote["strike"]) == ("2027-05-18", 18)]
    put["price"] += 2
    return fit


@both
@pytest.mark.parametrize(
    ("expiry", "expected"),
    [
        ("2027-01-20", []),
        ("2027-04-21", []),
        ("2027-05-05", ["poor_fit"]),
        ("2027-05-18", ["poor_fit"]),
        ("2027-06-16", []),
        ("2027-07-21", []),
        (0.0129, []),
        ("2027-01-19", ["outside_quotes"]),
        ("VXH31", ["outside_quotes"]),
    ],
)
def test_an_expiry_that_the_fit_missed_or_never_saw_is_warned_of(missing_may, compute, expiry, expected):
    assert codes(compute([CALL | {"expiry": expiry}], missing_may)) == expected


def test_many_small_misses_count_only_in_a_poor_fit(synthetic_fit):
    fit = synthetic_fit.model_dump(mode="json")
    march = [each for each in fit["quotes"] if each["date"] == "2027-03-17" and each["strike"]]
    for each in march:
        each["price"] = each["ask"] + 0.01
    poor = fit | {"warnings": [{"code": "poor_fit", "message": "Few prices are inside bid and ask."}]}
    assert [codes(risk([symbol], each)) for symbol, each in (("VXH27", fit), ("VXJ27", poor))] == [[], []]
    assert codes(risk(["VXH27"], poor)) == ["poor_fit"]


def test_the_warning_gives_the_worst_quote_and_names_the_fit(synthetic_fit, missing_may):
    [warning] = risk(["VXK27"], synthetic_fit, compare=[missing_may]).warnings
    assert warning.message.startswith("compare.0: The fit missed the market: 1 of the 37 VIX quotes")
    assert "The VIX 18 put of 2027-05-18 is 3." in warning.message


@both
@pytest.mark.parametrize(
    ("date", "expected"),
    [
        ("2027-01-15", []),
        ("2027-01-16 01:00 UTC", []),
        ("2027-01-19", ["another_day"]),
        ("2026-01-15", ["another_day"]),
    ],
)
def test_a_fit_of_another_day_is_warned_of(synthetic_fit, compute, date, expected):
    assert codes(compute([CALL | {"expiry": "2027-01-20"}], synthetic_fit, valuation_date=date)) == expected


@both
def test_a_fit_that_did_not_converge_is_warned_of(synthetic_fit, compute):
    assert codes(compute([CALL], synthetic_fit.model_copy(update={"converged": False}))) == ["fit_not_converged"]


def test_a_whole_fit_prices_as_its_model_does_at_its_time_and_is_discounted_as_its_market_is(synthetic_fit):
    [march] = [each for each in synthetic_fit.fit.expiries if str(each.date) == CALL["expiry"]]
    plain = vixbounds.price(model=synthetic_fit.model, valuation_date=synthetic_fit.valuation_date, instruments=[CALL])
    for fit in (synthetic_fit, json.loads(synthetic_fit.model_dump_json())):
        result = vixbounds.price({"Model": fit, "instruments": [CALL], "valuation_date": None})
        assert result.results[0].price / plain.results[0].price == pytest.approx(march.discount)
        assert march.discount < 0.995
        assert result.results[0].implied_vol == plain.results[0].implied_vol
        assert codes(result) == []
    [undiscounted] = vixbounds.price(model=synthetic_fit, instruments=[CALL], rate=0).results
    assert [undiscounted.model_copy(update={"market_bounds": None})] == plain.results
    futures = [vixbounds.price(model=synthetic_fit, instruments=["VXH27"], rate=rate) for rate in (None, 0)]
    assert futures[0].results == futures[1].results


def test_the_service_prices_in_a_whole_fit_and_names_a_fault_in_it(service):
    future = next(quote for quote in OLD_FIT["quotes"] if quote["type"] == "future")
    request = {"model": OLD_FIT, "instruments": [{"type": "future", "expiry": future["date"]}]}
    assert service.price(request)["results"][0]["price"] == pytest.approx(future["price"], abs=0.002)
    refusal = service.post(request | {"model": OLD_FIT | {"converged": "perhaps"}})
    assert (refusal.status_code, refusal.json()["errors"][0]["field"]) == (422, "model.converged")


def test_a_plain_price_does_not_import_calibration():
    script = (
        "import sys, vixbounds; "
        "model = dict(type='heston', v0=0.04, kappa=1, theta=0.04, eta=0.3); "
        "vixbounds.price(model=model, instruments=[dict(type='future', expiry=0.1)]); "
        "assert not {'vixbounds.calibration', 'vixbounds.risks'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script], check=True)
