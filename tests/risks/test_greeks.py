"""The Greeks, the scenarios and the explained P&L agree with each other, and with a plain Black formula."""

import json
import math

import numpy as np
import pytest
from scipy.optimize import brentq

import vixbounds
from benchmarks.cases import ROOT
from tests.risks.books import (
    CALL,
    LISTED,
    UNLISTED,
    black_call,
    codes,
    flat_market,
    greeks,
    random_book,
    risk,
    with_model,
)

STEP = 1e-3
SMALL_MOVES = [{"futures": centre + sign * STEP} for centre in (0, 0.5, -0.5) for sign in (1, -1)]
SMALL_MOVES += [{"volatility": STEP}, {"volatility": -STEP}, {"days": 1}]
EXAMPLES = {path.stem: json.loads(path.read_text())["model"] for path in sorted(ROOT.glob("examples/*.json"))}
MODELS = {model["type"]: model for model in EXAMPLES.values()}


def pnls(result):
    return np.array([each.pnl for each in result.scenarios])


def assert_greeks_are_small_moves(result):
    """Gamma is the change of delta over a whole point, and theta is over a whole day."""
    moved = pnls(result)[: len(SMALL_MOVES)]
    delta, above, below, vega = (moved[:-1:2] - moved[1::2]) / (2 * STEP)
    slopes = [delta, above - below, vega, moved[-1]]
    assert greeks(result.total) == pytest.approx(slopes, rel=1e-3, abs=0.02)


@pytest.mark.parametrize("seed", range(12))
def test_the_greeks_of_a_random_book_are_its_small_moves_in_total_and_by_month(synthetic_fit, seed):
    dates = [str(each.date) for each in synthetic_fit.fit.expiries]
    by_month = [{"months": {date: sign * STEP}} for date in dates for sign in (1, -1)]
    result = risk(random_book(seed), synthetic_fit, scenarios=SMALL_MOVES + by_month)
    assert_greeks_are_small_moves(result)
    assert sum(map(greeks, result.positions)) == pytest.approx(greeks(result.total))
    assert sum(map(greeks, result.expiries)) == pytest.approx(greeks(result.total))
    deltas = (pnls(result)[9::2] - pnls(result)[10::2]) / (2 * STEP)
    assert [each.delta for each in result.expiries] == pytest.approx(deltas, rel=1e-5, abs=0.01)


@pytest.mark.parametrize("seed", range(6))
def test_parity_holds_in_the_greeks_and_in_every_scenario(synthetic_fit, seed):
    rng, book = np.random.default_rng(seed), []
    for expiry in LISTED + UNLISTED:
        terms, lots = {"expiry": expiry, "strike": rng.uniform(5, 90)}, rng.uniform(1, 100)
        book += [
            terms | {"type": kind, "quantity": lots * sign} for kind, sign in (("call", 1), ("put", -1), ("swap", -1))
        ]
    result = risk(book, synthetic_fit)
    assert np.abs(greeks(result.positions[0])).max() > 0
    assert [result.total.value, *greeks(result.total), *pnls(result)] == pytest.approx([0] * 57, abs=1e-3)
    for swap in result.positions[2::3]:
        assert (swap.delta, swap.gamma, swap.vega) == pytest.approx((100 * swap.quantity, 0, 0), rel=0.02)


def test_the_hedge_flattens_every_month(synthetic_fit):
    book = random_book(99)
    lots = [{"type": "future", "expiry": e.date, "quantity": e.hedge} for e in risk(book, synthetic_fit).expiries]
    assert max(abs(lot["quantity"]) for lot in lots) > 1
    assert [each.delta for each in risk(book + lots, synthetic_fit).expiries] == pytest.approx([0] * 10, abs=0.5)


def test_an_unlisted_date_goes_to_the_futures_around_it_and_a_monthly_contract_stands_alone(synthetic_fit):
    book = [{"type": "future", "expiry": "2027-02-24"}, {"type": "future", "expiry": "2027-07-28"}, "VXU27"]
    deltas = {str(each.date): each.delta for each in risk(book, synthetic_fit).expiries if each.delta}
    assert deltas == pytest.approx({"2027-02-17": 750, "2027-03-17": 250, "2027-07-21": 875, "2027-09-15": 1125}, abs=1)


def test_a_fit_with_no_vix_quotes_takes_its_futures_from_the_calendar(synthetic_fit):
    fit = synthetic_fit.model_dump(mode="json", exclude={"vix_quotes"}) | {"quotes": []}
    fit["fit"]["expiries"] = [each | {"underlying": "SPX"} for each in fit["fit"]["expiries"]]
    result = risk([CALL | {"expiry": "2027-02-24"}, "VXM27"], fit)
    assert [str(each.date) for each in result.expiries] == ["2027-02-17", "2027-03-17", "2027-06-16"]
    assert result.total.value == pytest.approx(risk([CALL | {"expiry": "2027-02-24"}], synthetic_fit).total.value)
    assert codes(result) == ["outside_quotes"]


@pytest.mark.parametrize(
    ("futures", "volatility", "days"),
    [(4, 0, 0), (-2, 15, 9), (6, 0, 400), (5, -900, 0), (-100, 0, 0), (-100, 50, 3)],
    ids=["up", "all three", "after expiry", "no volatility left", "no future left", "no future, later"],
)
def test_a_scenario_is_a_plain_black_formula(synthetic_fit, futures, volatility, days):
    result = risk(
        [CALL | {"type": "put"}],
        synthetic_fit,
        scenarios=[{"futures": futures, "volatility": volatility, "days": days}],
    )
    [put], future, market = result.positions, result.expiries[5].future, synthetic_fit.fit.expiries[5]

    def value(future, vol, years):
        return 100 * market.discount ** (years / put.expiry) * (black_call(future, 20, vol, years) - future + 20)

    vol = brentq(lambda vol: value(future, vol, put.expiry) - put.value, 0.1, 3)
    moved = value(max(future + futures, 0), vol + volatility / 100, max(put.expiry - days / 365, 0))
    assert pnls(result) == pytest.approx([moved - put.value], abs=1e-4)


def test_a_move_of_the_front_month_halves_with_maturity_and_the_spike_doubles_it(synthetic_fit):
    front = synthetic_fit.fit.expiries[0]
    for later in synthetic_fit.fit.expiries[::3]:
        book, fade = [{"type": "future", "expiry": later.date}], 0.5 ** ((later.expiry - front.expiry) / 0.5)
        assert pnls(risk(book, synthetic_fit, scenarios=[{"front": 2, "futures": 1}])) == pytest.approx(
            2000 * fade + 1000
        )
        [spike] = [each for each in risk(book, synthetic_fit).scenarios if each.name == "spike"]
        assert spike.pnl == pytest.approx(1000 * front.forward * fade, rel=1e-3)


def test_an_option_worth_nothing_has_no_greeks_and_still_pays_in_a_spike(synthetic_fit):
    far = {"type": "put", "expiry": "2027-01-20", "strike": 4}
    result = risk([far], synthetic_fit, scenarios=[{}, {"futures": -15}])
    assert [result.total.value, *greeks(result.total)] == pytest.approx([0] * 5, abs=1e-3)
    assert pnls(result) == pytest.approx([0, 100 * (4 - (result.expiries[0].future - 15))], rel=0.01)


def test_a_contract_at_expiry_is_its_payoff_and_has_no_risk(synthetic_fit):
    result = risk([CALL | {"expiry": 0, "strike": 10}, CALL | {"expiry": 0}], synthetic_fit, scenarios=[{"days": 1}])
    assert [greeks(each).tolist() for each in result.positions] == [[0, 0, 0, 0]] * 2
    assert pnls(result) == [0]


@pytest.mark.parametrize("name", MODELS)
def test_every_model_has_greeks(synthetic_fit, name):
    terms = {"expiry": "2027-02-17"}
    book = [CALL | terms, terms | {"type": "put", "strike": 15}, terms | {"type": "power", "exponent": 0.5}]
    result = risk(book, with_model(synthetic_fit, MODELS[name]), tolerance=0.2, scenarios=SMALL_MOVES)
    assert_greeks_are_small_moves(result)
    call, put, root = result.positions
    assert result.model == name
    assert 0 < call.delta < 100
    assert -100 < put.delta <= 0
    assert root.vega < 0 < call.vega


FUTURES = {"2027-01-20": 17.0, "2027-02-17": 18.0, "2027-03-17": 19.0}
LATER = {"2027-02-17": 20.0, "2027-03-17": 20.5}


@pytest.fixture(scope="module")
def friday():
    return vixbounds.calibrate(flat_market("2027-01-15", FUTURES, 0.8, rate=0.04), "bergomi", workers=1)


@pytest.fixture(scope="module")
def thursday():
    return vixbounds.calibrate(flat_market("2027-01-21", LATER, 0.9, rate=0.06), "bergomi", workers=1)


def test_a_power_has_the_greeks_of_a_lognormal_future(friday):
    """Its value is e^(−rT) F^p e^(p(p − 1)σ²T/2)."""
    [power] = risk([{"type": "power", "expiry": "2027-03-17", "exponent": 1.5}], friday).positions
    value = 100 * math.exp(-0.04 * power.expiry) * 19**1.5 * math.exp(0.375 * 0.64 * power.expiry)
    expected = [1.5 / 19, 0.75 / 19**2, 0.75 * 0.8 * power.expiry / 100, (0.04 - 0.375 * 0.64) / 365]
    assert power.value == pytest.approx(value, rel=0.002)
    assert greeks(power) == pytest.approx(value * np.array(expected), rel=0.03)


def test_each_part_of_the_explained_pnl_is_what_a_plain_black_formula_gives(friday, thursday):
    explain = risk([CALL | {"quantity": 10}, {"symbol": "VXG27", "quantity": -1}], thursday, since=friday).explain
    states = [
        (19, 0.8, 61, 0.04),
        (19, 0.8, 55, 0.04),
        (20.5, 0.8, 55, 0.04),
        (20.5, 0.9, 55, 0.04),
        (20.5, 0.9, 55, 0.06),
    ]
    values = [1000 * math.exp(-r * days / 365) * black_call(f, 20, vol, days / 365) for f, vol, days, r in states]
    time, futures, volatility, rates = np.diff(values)
    assert (explain.time, explain.futures, explain.volatility) == pytest.approx(
        (time, futures - 2000, volatility), abs=8
    )
    assert explain.other == pytest.approx(rates, rel=0.02)
    assert explain.total == pytest.approx(values[-1] - values[0] - 2000, abs=8)


@pytest.mark.parametrize("seed", range(3))
def test_the_explained_pnl_adds_up_and_names_what_settled(friday, thursday, seed):
    held = [row for row in random_book(seed) if row["expiry"] not in ("2027-01-20", "100d")]
    gone = [CALL | {"expiry": "2027-01-20", "strike": 16, "id": "settled"}, CALL | {"expiry": "2026-12"}]
    result, before = risk(gone + held, thursday, since=friday), risk(gone + held, friday)
    explain, pairs = result.explain, zip(result.positions, before.positions[1:], strict=True)
    total = sum(now.quantity * now.multiplier * (now.price - then.price) for now, then in pairs)
    assert explain.total == pytest.approx(total)
    assert explain.time + explain.futures + explain.volatility + explain.other == pytest.approx(total)
    assert [(each.id, each.price) for each in explain.settled] == [
        ("settled", pytest.approx(before.positions[0].price))
    ]
    assert [each.index for each in result.skipped] == [0, 1]
    assert "settled" in codes(result)


def test_an_expiry_in_years_was_further_away_at_the_earlier_fit(friday, thursday):
    by_date, by_tenor = (risk([CALL | {"expiry": e}], thursday, since=friday).explain for e in ("2027-03-17", "55d"))
    assert (by_tenor.time, by_tenor.total) == pytest.approx((by_date.time, by_date.total), rel=1e-3)


def test_fits_are_compared_on_the_same_book(synthetic_fit, friday):
    book = [CALL | {"quantity": 10}, CALL | {"strike": 30, "quantity": -10}]
    result = risk(book, synthetic_fit, compare=[friday, with_model(synthetic_fit, MODELS["heston"])])
    values = [each.value for each in result.compare.fits]
    assert [each.model for each in result.compare.fits] == ["bergomi", "bergomi", "heston"]
    assert values[0] == result.total.value
    same_years = [row | {"expiry": result.positions[0].expiry} for row in book]
    assert values[1] == pytest.approx(risk(same_years, friday).total.value)
    assert (result.compare.low, result.compare.range) == (min(values), max(values) - min(values))
    assert result.compare.range > 100
