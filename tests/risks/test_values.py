"""A book's value is the pricer's, in dollars, and no row is lost on the way."""

import contextlib
import csv
import io
import math

import numpy as np
import pandas as pd
import pytest

import vixbounds
from benchmarks.harness import numbers
from tests.risks.books import CALL, EXAMPLE, OLD_FIT, codes, greeks, prepared, random_book, risk, with_model
from vixbounds.risks.request import MAX_POSITIONS, RiskRequest
from vixbounds.runtime.cache import CoefficientCache
from vixbounds.runtime.dispatch import Dispatcher
from vixbounds.runtime.inline import Inline
from vixbounds.runtime.pool import ProcessPool

HESTON = {"type": "heston", "v0": 0.04, "kappa": 2, "theta": 0.05, "eta": 0.5}


def test_each_price_is_the_pricers_own_discounted_as_the_market_is(synthetic_fit):
    book = random_book(0, 30)
    result = risk(book, synthetic_fit)
    instruments = [{name: value for name, value in row.items() if name != "quantity"} for row in book]
    prices = vixbounds.price(model=synthetic_fit, rate=0, instruments=instruments, method={"tolerance": 0.002}).results
    times, discounts = np.array([(0, 1), *((each.expiry, each.discount) for each in synthetic_fit.fit.expiries)]).T
    total = 0.0
    for row, position, priced in zip(book, result.positions, prices, strict=True):
        is_future = row["type"] == "future"
        discount = 1 if is_future else math.exp(np.interp(priced.expiry, times, np.log(discounts)))
        assert position.price == pytest.approx(discount * priced.price, abs=priced.interval[1] - priced.interval[0])
        assert position.value == pytest.approx(0 if is_future else 100 * row["quantity"] * position.price)
        total += position.value
    assert result.total.value == pytest.approx(total)
    assert (result.total.pnl, result.total.partial, result.warnings) == (None, False, [])


def test_the_example_is_inside_the_market_and_its_pnl_is_a_plain_sum(synthetic_fit):
    result = risk(EXAMPLE, synthetic_fit)
    assert all(each.bid - 0.002 <= each.price <= each.ask + 0.002 for each in result.positions)
    gains = [
        float(row["quantity"]) * (1000 if row["type"] == "future" else 100) * (each.price - float(row["cost"]))
        for row, each in zip(EXAMPLE, result.positions, strict=True)
    ]
    assert [each.pnl for each in result.positions] == pytest.approx(gains)
    assert result.total.pnl == pytest.approx(sum(gains))
    assert (result.model, result.valuation_date) == ("bergomi", synthetic_fit.valuation_date)
    assert (result.converged, result.warnings) == (True, [])


def test_the_total_takes_the_far_end_of_a_short_interval_and_nets_a_contract(synthetic_fit):
    result = risk(
        [CALL | {"quantity": 7}, CALL | {"quantity": -4}, CALL | {"strike": 30, "quantity": -5}], synthetic_fit
    )
    long, _, short = (each.interval for each in result.positions)
    assert result.total.interval == pytest.approx((300 * long[0] - 500 * short[1], 300 * long[1] - 500 * short[0]))


def test_the_totals_interval_holds_a_far_more_accurate_value(synthetic_fit):
    fit = with_model(synthetic_fit, HESTON | {"type": "cev_heston", "rho": -0.5, "alpha": 1})
    book = [CALL | {"quantity": 30}, CALL | {"strike": 26, "quantity": -50}, CALL | {"type": "put", "quantity": -9}]
    truth = risk(book, with_model(synthetic_fit, HESTON), tolerance=1e-4).total.value
    intervals = [risk(book, fit, seed=seed, tolerance=0.05).total.interval for seed in range(10)]
    assert sum(low <= truth <= high for low, high in intervals) >= 9
    assert max(high - low for low, high in intervals) < 2 * 0.05 * 100 * 89


@pytest.mark.parametrize(
    ("position", "delta"),
    [
        ("VXH27", 1000),
        ("VXM27", 1000),
        ("VXMH27", 100),
        ({"Symbol": "/vxmm7", "multiplier": None, "quantity": 3}, 300),
        ({"type": "future", "expiry": "VXMH27"}, 100),
        ({"symbol": "VXMH27", "multiplier": 50}, 50),
        ({"symbol": "VXH27", "side": "Sell", "quantity": 2}, -2000),
        ({"symbol": "VXH27", "side": "short", "quantity": -2}, -2000),
        ({"symbol": "VXH27", "side": "long", "quantity": "2"}, 2000),
    ],
)
def test_a_future_has_a_multiplier_and_a_side_but_no_value(synthetic_fit, position, delta):
    result = risk([position], synthetic_fit, scenarios=[])
    assert (result.total.value, result.total.interval) == (0, (0, 0))
    assert greeks(result.total).tolist() == [delta, 0, 0, 0]
    assert sum(each.hedge for each in result.expiries) == pytest.approx(-delta / 1000)


def test_quotes_in_the_money_are_shown_unless_the_fit_is_too_old_to_hold_them(synthetic_fit):
    book = [CALL | {"strike": 15}, CALL, CALL | {"strike": 20.25}]
    old = synthetic_fit.model_dump(mode="json", exclude={"vix_quotes"})
    assert [each.bid for each in risk(book, synthetic_fit).positions] == [3.2, 1.69, None]
    assert [each.ask for each in risk(book, old).positions] == [None, 1.84, None]
    assert [each.bid for each in risk(book, synthetic_fit, valuation_date="2027-01-15").positions] == [3.2, 1.69, None]
    assert [each.bid for each in risk(book, synthetic_fit, valuation_date="2027-01-19").positions] == [None] * 3


def test_a_fit_of_the_last_release_values_its_own_quotes():
    book = [{"type": each["type"], "expiry": each["date"], "strike": each["strike"]} for each in OLD_FIT["quotes"]]
    prices = [each.price for each in risk(book, OLD_FIT).positions]
    assert prices == pytest.approx([each["price"] for each in OLD_FIT["quotes"]], abs=0.004)


def test_rows_that_cannot_be_valued_are_listed_and_make_the_total_partial(synthetic_fit):
    book = [CALL | {"expiry": "2026-12", "id": "gone"}, CALL | {"cost": 1}, CALL | {"expiry": 30}, "VXH27"]
    result = risk(book, synthetic_fit, skipped=[{"row": 7, "id": 12, "reason": "AAPL is a stock"}])
    assert [(each.index, each.row, each.id) for each in result.skipped] == [
        (None, 7, "12"),
        (0, None, "gone"),
        (2, None, None),
    ]
    assert "expired on 2026-12-16" in result.skipped[1].reason
    assert "read as years" in result.skipped[2].reason
    assert [each.index for each in result.positions] == [1, 3]
    assert result.total.partial
    assert codes(result) == ["partial_total", "partial_pnl"]
    assert [bool(row["skipped"]) for row in result.records()] == [False, False, True, True, True]


def test_a_book_with_nothing_left_is_worth_nothing_and_says_so(synthetic_fit):
    result = risk(["VXZ26"], synthetic_fit, since=synthetic_fit, compare=[synthetic_fit])
    assert (result.total.value, result.total.partial, result.explain.total, result.compare.range) == (0, True, 0, 0)
    assert "expired" in result.to_csv()


def test_a_fit_with_no_date_values_expiries_in_years(synthetic_fit):
    fit = synthetic_fit.model_dump(mode="json") | {"valuation_date": None}
    years = synthetic_fit.fit.expiries[5].expiry
    result = risk([CALL | {"expiry": years}, CALL], fit, since=fit, scenarios=[{"months": {"0.1662": 1}}])
    dated = risk([CALL], synthetic_fit, scenarios=[{"months": {"2027-03": 1}}])
    assert (result.total.value, result.scenarios[0].pnl) == pytest.approx((dated.total.value, dated.scenarios[0].pnl))
    assert "give valuation_date" in result.skipped[0].reason
    assert codes(result) == ["partial_total", "undated_fit"]


def test_python_may_give_a_frame_and_a_concave_payoff(synthetic_fit):
    assert risk(pd.DataFrame(EXAMPLE), synthetic_fit).total == risk(EXAMPLE, synthetic_fit).total
    root = vixbounds.Concave(expiry="2027-03", function=np.sqrt, derivative=lambda x: 0.5 / np.sqrt(x))
    one, three, swap = risk([root, dict(root, quantity=3), CALL | {"type": "swap"}], synthetic_fit).positions
    assert three.value == pytest.approx(3 * one.value)
    assert greeks(one)[:3] == pytest.approx(greeks(swap)[:3], abs=1e-6)


def test_a_book_is_not_held_to_the_limits_of_a_request_for_prices(synthetic_fit):
    book = [CALL | {"strike": 10 + i / 100, "expiry": f"{20 + i % 45}d"} for i in range(2100)]
    fly = {"type": "piecewise_linear", "expiry": "20d"}
    book += [fly | {"points": [(10 + i / 7 + k, k % 2) for k in range(200)]} for i in range(21)]
    assert len(risk(book, synthetic_fit, scenarios=[], tolerance=0.1).positions) == len(book)


@pytest.mark.parametrize(
    ("changes", "field", "advice"),
    [
        ({"positions": []}, "positions", "the book is empty"),
        ({"positions": [{}] * (MAX_POSITIONS + 1)}, "positions", "over the limit of 20000"),
        ({"positions": [CALL | {"expiry": f"{n}d"} for n in range(101)]}, "positions", "101 different expiries"),
        ({"positions": [CALL, CALL | {"quantity": "ten"}]}, "positions.1.quantity", "Contracts held"),
        ({"positions": [CALL | {"strike": None}]}, "positions.0.strike", "is required"),
        ({"positions": [CALL | {"multiplier": 0}]}, "positions.0.multiplier", "greater than 0"),
        ({"positions": [CALL | {"side": "buy", "quantity": -1}]}, "positions.0.side", "correct one of them"),
        ({"positions": [CALL | {"quanity": 2}]}, "positions.0.quanity", "did you mean 'quantity'"),
        ({"fit": HESTON}, "fit", "whole result of a calibration"),
        ({"fit": OLD_FIT | {"format_version": 2}}, "fit", "upgrade vixbounds"),
        ({"compare": [OLD_FIT | {"model": {"type": "heston"}}]}, "compare.0.model.v0", "is required"),
        ({"since": OLD_FIT | {"valuation_date": "2027-01-19"}}, "since", "swap the two fits"),
        ({"scenarios": [{"months": {"2027-09": 1}}]}, "scenarios.0.months", "choose from 2027-01-20"),
        ({"scenarios": [{"days": -1}]}, "scenarios.0.days", "greater than or equal to 0"),
    ],
)
def test_a_bad_request_is_refused_by_name_before_any_pricing(synthetic_fit, changes, field, advice):
    with pytest.raises(vixbounds.InvalidRequestError) as refusal:
        prepared(**{"positions": [CALL], "fit": synthetic_fit} | changes)
    assert refusal.value.errors[0].field == field
    assert advice in refusal.value.errors[0].message


def test_an_edited_fit_is_refused(synthetic_fit):
    fit = synthetic_fit.model_dump(mode="json")
    fit["fit"]["expiries"][2]["discount"] = 0
    with pytest.raises(vixbounds.InvalidRequestError, match=r"fit: its fit\.expiries\.2 has an impossible"):
        prepared([CALL], fit)


def test_a_doubtful_strike_is_named_by_its_place_in_the_book(synthetic_fit):
    [warning] = risk(["VXH27", CALL | {"strike": 0.2}], synthetic_fit).warnings
    assert warning.message.startswith("positions.1.strike is 0.2")


def test_a_budget_that_runs_out_is_reported(synthetic_fit):
    result = risk([CALL], synthetic_fit, tolerance=1e-4, max_paths=100)
    assert (result.converged, codes(result)) == (False, ["not_converged"])


def test_ids_stay_text_in_csv(synthetic_fit):
    result = risk([CALL | {"id": "=1+1"}], synthetic_fit, skipped=[{"id": "@me", "reason": "-2 is no symbol"}])
    valued, skipped = csv.DictReader(io.StringIO(result.to_csv()))
    assert (valued["id"], skipped["id"], skipped["skipped"]) == ("'=1+1", "'@me", "'-2 is no symbol")
    assert float(valued["interval_low"]) < float(valued["price"]) < float(valued["interval_high"])


def test_progress_rises_through_every_fit(synthetic_fit):
    heard = []
    prepared([CALL], synthetic_fit, compare=[synthetic_fit])(Inline(), CoefficientCache(0), heard.append)
    fractions = [each.fraction for each in heard]
    assert fractions == sorted(fractions)
    assert fractions[0] < 0.5 < fractions[-1] < 1


def test_workers_give_the_same_numbers(synthetic_fit):
    computation = prepared(random_book(1), synthetic_fit, since=synthetic_fit)
    with contextlib.closing(ProcessPool(1)) as pool, Dispatcher(pool, 1).admit() as job:
        on_worker = computation(job, CoefficientCache(0), None)
    assert numbers(on_worker) == numbers(computation(Inline(), CoefficientCache(0), None))


def test_the_request_has_a_json_schema_with_a_position_for_each_instrument():
    schema = RiskRequest.model_json_schema()
    assert len(schema["properties"]["positions"]["items"]["oneOf"]) == 9  # with a share
    assert schema["$defs"]["CallPosition"]["properties"].keys() >= {"strike", "quantity", "cost"}
