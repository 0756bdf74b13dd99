"""What must hold of any book, and what a saved fit must go on saying."""

import json

import numpy as np
import pytest

import vixbounds
from benchmarks.cases import ROOT
from tests.risks.books import CALL, LISTED, UNLISTED, codes, flat_market, random_book, risk
from vixbounds.errors import InvalidRequestError

DATA = ROOT / "tests/data"
SEEDS = range(6)
EVE = "2027-01-19 16:15 ET"


@pytest.fixture(scope="module")
def heston(synthetic_chain):
    return vixbounds.calibrate(vixbounds.read_quotes(synthetic_chain), "heston", workers=1)


@pytest.mark.parametrize("seed", SEEDS)
def test_a_riskless_book_has_no_model_risk(seed, synthetic_fit, heston):
    """A call less a put is a discounted future, so that many futures leave nothing."""
    rng, book = np.random.default_rng(seed), []
    for expiry in rng.choice(synthetic_fit.fit.expiries, 3):
        terms, lots = {"expiry": expiry.date, "strike": rng.uniform(12, 30)}, rng.integers(-1000, 1000)
        book += [terms | {"type": "call", "quantity": lots}, terms | {"type": "put", "quantity": -lots}]
        book += [{"type": "future", "expiry": expiry.date, "quantity": -lots * expiry.discount / 10}]
    assert risk(book, synthetic_fit, compare=[heston]).compare.range < 1


def test_the_model_risk_of_a_future_is_its_own_difference(synthetic_fit, heston):
    book = [{"type": "future", "expiry": "2027-01-20", "quantity": -100}]
    first, second = (risk(book, fit).positions[0].price for fit in (synthetic_fit, heston))
    assert abs(second - first) > 0.01
    compared = risk(book, synthetic_fit, compare=[heston]).compare
    assert [each.value for each in compared.fits] == pytest.approx([0, -100_000 * (second - first)])


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("date", [None, EVE])
def test_theta_is_the_one_day_scenario(seed, date, synthetic_fit):
    result = risk(random_book(seed), synthetic_fit, scenarios=[{"days": 1}], valuation_date=date)
    assert result.total.theta == pytest.approx(result.scenarios[0].pnl, rel=1e-9)


@pytest.mark.parametrize("seed", SEEDS)
def test_no_long_option_loses_more_than_its_value(seed, synthetic_fit):
    rng = np.random.default_rng(seed)
    moves = [{"futures": f, "volatility": v, "days": d} for f in (-99, -9, 40) for v in (-999, 0) for d in (0, 400)]
    for terms in ({"type": "call"}, {"type": "put"}, {"type": "power"}):
        terms |= (
            {"exponent": min(rng.uniform(0.5, 3), 2)} if terms["type"] == "power" else {"strike": rng.uniform(10, 40)}
        )
        position = terms | {"expiry": str(rng.choice(LISTED + UNLISTED)), "quantity": 100}
        result = risk([position], synthetic_fit, scenarios=moves, valuation_date=EVE)
        worst = min(result.total.theta, *(each.pnl for each in result.scenarios))
        assert worst >= -result.total.value * (1 + 1e-12)
        assert terms["type"] == "power" or 0 <= result.total.gamma <= 10_000


@pytest.mark.parametrize("seed", SEEDS)
def test_nothing_that_has_settled_is_hedged(seed, synthetic_fit):
    book = [*random_book(seed), {"type": "future", "expiry": "2027-01-20"}, {"type": "future", "expiry": 0}]
    result = risk(book, synthetic_fit, valuation_date="2027-01-20")
    live = risk(
        [each for each in book if each["expiry"] not in ("2027-01-20", 0)], synthetic_fit, valuation_date="2027-01-20"
    )
    assert all(each.expiry > 0 for each in result.expiries)
    assert [each.hedge for each in result.expiries] == pytest.approx([each.hedge for each in live.expiries], abs=1e-3)
    assert all("settled on the morning" in each.reason for each in result.skipped)


def test_what_settled_this_morning_is_left_out_of_the_days_pnl():
    result = vixbounds.risk(DATA / "books/settled_today.csv", DATA / "quotes/settled_today_quotes.csv", workers=1)
    assert (result.total.pnl, result.total.partial) == (pytest.approx(241, abs=40), True)


def test_a_saved_fit_of_futures_alone_warns_of_its_options_and_not_of_its_futures():
    fit = json.loads(vixbounds.calibrate(DATA / "quotes/futures_only.csv", workers=1).model_dump_json())
    assert codes(risk([CALL], fit)) == codes(vixbounds.price(model=fit, instruments=[CALL])) == ["undetermined"]
    assert codes(risk(["VXH27"], fit)) == []


def test_a_saved_fit_keeps_its_zeros_its_basis_and_its_readers_doubts(synthetic_fit):
    fit = synthetic_fit.model_dump(mode="json")
    march = [each for each in fit["quotes"] if each["date"] == "2027-03-17"]
    march[-1] |= {"price": 0.0, "bid": 0.01, "ask": 0.03}
    fit["fit"]["basis"] = [{"date": "2027-03-17", "expiry": march[0]["expiry"], "vix": 25, "spx": 23.5, "basis": 1.5}]
    fit["warnings"] = [{"code": "types_doubted", "message": "the calls rise with the strike"}]
    assert codes(risk([CALL], fit)) == ["priced_at_zero", "types_doubted"]
    assert "basis" in codes(vixbounds.price(model=fit, instruments=[{"type": "power", "exponent": 2, "expiry": 0.15}]))


def test_an_edited_fit_is_priced_afresh_throughout_and_says_so():
    futures = {"2027-02-17": 17, "2027-03-17": 18}
    fit = vixbounds.calibrate(flat_market("2027-01-15", futures, 0.9), "bergomi", workers=1).model_dump(mode="json")
    for edited in (fit | {"model": fit["model"] | {"forward_variance": 0.09}}, fit | {"valuation_date": "2027-02-01"}):
        result = risk([CALL], edited)
        fresh = vixbounds.price(
            model=edited["model"], valuation_date=edited["valuation_date"], instruments=["VXG27", "VXH27"]
        )
        assert [each.future for each in result.expiries] == pytest.approx([e.price for e in fresh.results], abs=0.01)
        assert "edited_fit" in codes(result)


def test_a_cost_a_hundred_times_the_price_is_left_out_of_the_pnl(synthetic_fit):
    result = risk([CALL | {"cost": 162}, CALL | {"cost": 1.62}], synthetic_fit)
    assert [each.pnl is None for each in result.positions] == [True, False]
    assert (result.total.pnl, codes(result)) == (result.positions[1].pnl, ["cost_doubted", "partial_pnl"])


def test_strange_input_is_refused_or_taken_and_never_crashes(synthetic_fit):
    fit = synthetic_fit.model_dump(mode="json")
    with pytest.raises(InvalidRequestError, match=r"positions\.0\.expiry"):
        risk([CALL | {"expiry": 5e-324, "quantity": 1e12}], fit)
    with pytest.raises(InvalidRequestError, match=r"sources\.0\.name"):
        risk([CALL], fit | {"sources": [{"name": "\ud800"}]})
    assert risk([CALL], fit, scenarios=[{"name": 2008}]).scenarios[0].name == "2008"
