"""Options on futures and spreads in a book."""

import datetime

import pytest

import vixbounds
from benchmarks.cases import ROOT
from tests.risks.books import risk

OPTION = {"type": "call", "expiry": "2027-02-19", "future": "VXH27", "strike": 20, "quantity": 10}
SPREAD = {"type": "put", "expiry": "2027-02-05", "future": "VXH27", "minus": "VXG27", "strike": 1, "quantity": 10}
FEBRUARY, MARCH = datetime.date(2027, 2, 17), datetime.date(2027, 3, 17)


@pytest.mark.parametrize(
    "text",
    [
        "symbol,qty\nUX3E/H7 C20,10",
        "symbol,qty\nVX 19FEB27 20 C,10",
        "symbol,qty\n./VXH7 UX3EH7 270219C20,10",
        "symbol,type,strike,qty\nUX3E/H7,call,20,10",
        "type,expiry,future,strike,qty\ncall,2027-02-19,VXH27,20,10",
        'Symbol,Type,Quantity,Exp Date,Strike Price,Call/Put\n/VXH7,FUTURES_OPTION,10,"Feb 19, 2027",20,Call',
    ],
)
def test_each_spelling_is_the_same_position(text, synthetic_fit):
    [found], [wanted] = (vixbounds.risk(book, synthetic_fit, workers=1).positions for book in (text.encode(), [OPTION]))
    assert found.model_dump(exclude={"id"}) == wanted.model_dump(exclude={"id"})
    assert (found.multiplier, found.value) == (1000, pytest.approx(10_000 * found.price))


def test_a_brokers_option_on_a_future_is_no_vix_option(synthetic_fit):
    [held] = vixbounds.risk(ROOT / "tests/data/books/option_on_future.csv", synthetic_fit, workers=1).positions
    assert (held.date, held.multiplier, held.cost) == (datetime.date(2027, 3, 12), 1000, 1.5)
    assert 365 * (held.future - held.expiry) == pytest.approx(4.73, abs=0.05)


def test_the_risk_and_the_hedge_are_on_the_options_own_future(synthetic_fit):
    moves = [{"months": {month: points}} for month in ("2027-02", "2027-03") for points in (-0.01, 0.01)]
    result = risk([OPTION], synthetic_fit, scenarios=moves)
    [held] = [each for each in result.expiries if each.hedge]
    assert (held.date, held.delta) == (MARCH, pytest.approx(result.total.delta))
    assert -10 < held.hedge < -1
    *february, down, up = (each.pnl for each in result.scenarios)
    assert (february, (up - down) / 0.02) == ([0, 0], pytest.approx(held.delta, rel=1e-3))


def test_a_spread_has_a_delta_in_each_leg(synthetic_fit):
    moves = [{"months": {month: points}} for month in ("2027-02", "2027-03") for points in (-0.001, 0.001)]
    result = risk([SPREAD], synthetic_fit, scenarios=moves)
    deltas, pnls = {each.date: each.delta for each in result.expiries}, [each.pnl for each in result.scenarios]
    assert deltas[MARCH] < -1000 < 1000 < deltas[FEBRUARY]
    slopes = [(pnls[1] - pnls[0]) / 0.002, (pnls[3] - pnls[2]) / 0.002]
    assert slopes == pytest.approx([deltas[FEBRUARY], deltas[MARCH]], rel=1e-3)


def test_a_conversion_has_no_risk_but_its_discount(synthetic_fit):
    book = [OPTION, OPTION | {"type": "put", "quantity": -10}, {"symbol": "VXH27", "quantity": -10}]
    total = risk(book, synthetic_fit).total
    assert abs(total.delta) < 60
    assert (total.gamma, total.vega) == pytest.approx((0, 0), abs=1e-6)


def test_the_book_and_the_pricer_agree(synthetic_fit):
    instruments = [OPTION, SPREAD, {"type": "digital", "expiry": "2027-03-17", "strike": 22, "quantity": 1}]
    bare = [{name: value for name, value in each.items() if name != "quantity"} for each in instruments]
    prices = vixbounds.price(model=synthetic_fit, instruments=bare, method={"tolerance": 0.002}).results
    held = risk(instruments, synthetic_fit).positions
    assert [each.price for each in held] == pytest.approx([each.price for each in prices], abs=0.004)


def test_a_future_that_settles_before_its_option_is_skipped(synthetic_fit):
    result = risk([OPTION, OPTION | {"future": "VXG27"}], synthetic_fit)
    assert (len(result.positions), result.total.partial) == (1, True)
    assert "before the expiry" in result.skipped[0].reason
