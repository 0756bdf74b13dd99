"""Books that hold the SPX, its futures, SPY and the VIX funds beside the VIX. All quotes and marks are synthetic."""

import datetime
import math

import numpy as np
import pytest
from scipy.optimize import brentq

import vixbounds
from benchmarks.cases import ROOT
from tests.risks.books import CALL, black_call, codes, flat_market, random_book, risk
from vixbounds.errors import InvalidRequestError
from vixbounds.market.underlyings import UNDERLYINGS, short_term_index

LEVERAGES = {"VXX": 1, "VIXY": 1, "UVXY": 1.5, "UVIX": 2, "SVXY": -0.5, "SVIX": -1}
MARKS = {"SPX": 6000, "SPY": 598, "VXX": 24, "VIXY": 31, "UVXY": 18, "UVIX": 9, "SVXY": 51, "SVIX": 22}
PUT = {"underlying": "SPX", "type": "put", "expiry": "2027-03-19", "strike": 5700}
PARTS = ("time", "futures", "index", "volatility", "other")


def mixed_book(seed, size=16):
    """Each option is marked by Black's formula at a volatility of its own, and had another mark before."""
    rng, book = np.random.default_rng(seed), random_book(seed, 6)
    for _ in range(size):
        name = str(rng.choice([*MARKS, "XSP", "ES", "MES"]))
        kind, spot = (
            str(rng.choice(list(UNDERLYINGS[name].multipliers))),
            MARKS.get(name, 600 if name == "XSP" else 6030),
        )
        position = {"underlying": name, "type": kind, "quantity": int(rng.integers(-50, 50)), "mark": spot}
        if kind != "share":
            position["expiry"] = str(rng.choice(["2027-03-19", "2027-06-17"]))
        if kind in ("call", "put"):
            strike, vol = spot * rng.uniform(0.9, 1.1), rng.uniform(0.2, 0.3) * (3 if name in LEVERAGES else 1)
            mark = black_call(spot, strike, vol, 0.3) - (spot - strike) * (kind == "put")
            position |= {"strike": strike, "mark": mark}
        book.append(position | {"since_mark": position["mark"] * rng.uniform(0.995, 1.005)})
    return book


@pytest.fixture(scope="module")
def both():
    """A few expiries of each market."""
    market = vixbounds.read_quotes(ROOT / "examples/quotes.csv", ROOT / "examples/spx_quotes.csv")
    return market.model_copy(update={"expiries": (*market.expiries_of("SPX")[1:6], *market.expiries_of("VIX")[4:6])})


@pytest.fixture(scope="module")
def spx_fit(both):
    return vixbounds.calibrate(both, "lsv", tolerance=0.2, workers=1)


@pytest.fixture(scope="module")
def vix_fit(both):
    return vixbounds.calibrate(both, "bergomi", fit="vix", workers=1)


def quoted_options(fit):
    quotes = [quote for quote in fit.quotes if quote.underlying == "SPX"][::15]
    return quotes, [{"underlying": "SPX", "type": q.type, "expiry": q.date, "strike": q.strike} for q in quotes]


@pytest.mark.parametrize("seed", range(6))
def test_the_greeks_agree_with_small_scenarios(seed, synthetic_fit):
    def both_ways(name, size, **more):
        return [{name: sign * size, **more} for sign in (1, -1)]

    scenarios = [*both_ways("futures", 0.01), *both_ways("index", 1e-4, sensitivity=0), *both_ways("index", 1e-5)]
    for name in ("volatility", "index_volatility", "fund_volatility"):
        scenarios += both_ways(name, 0.01)
    scenarios += [*both_ways("index", 0.005, sensitivity=0), *both_ways("futures", 0.5), {"days": 1}]
    result = risk(mixed_book(seed), synthetic_fit, marks=MARKS, scenarios=scenarios)
    total, (up, down) = result.total, np.reshape([each.pnl for each in result.scenarios[:-1]], (-1, 2)).T
    slopes = (up - down)[:6] / (2 * np.array([0.01, 0.01, 0.001, 0.01, 0.01, 0.01]))
    greeks = [total.delta, total.index_delta, result.index.net_delta, total.vega, total.index_vega, total.fund_vega]
    assert not result.skipped
    assert slopes == pytest.approx(greeks, rel=1e-3, abs=0.5)
    assert 4 * (up + down)[6:] == pytest.approx([total.index_gamma, total.gamma], rel=0.05, abs=20)
    assert result.scenarios[-1].pnl == pytest.approx(total.theta, abs=1e-3)
    assert sum(each.delta for each in result.expiries) == pytest.approx(total.delta)


def test_the_funds_roll_by_business_days():
    assert list(short_term_index(datetime.date(2023, 8, 24)).values()) == pytest.approx([17 / 24, 7 / 24])
    september, october = datetime.date(2023, 9, 20), datetime.date(2023, 10, 18)
    assert short_term_index(september - datetime.timedelta(1)) == {september: 0, october: 1}
    assert short_term_index(september)[october] == pytest.approx(19 / 20)
    assert [UNDERLYINGS["SVXY"].leverage_on(datetime.date(2018, 2, day)) for day in (5, 28)] == [-1, -0.5]


@pytest.mark.parametrize("name", LEVERAGES)
def test_a_fund_hedged_with_its_own_two_futures_is_flat(name, synthetic_fit):
    """After Friday 2027-01-15, one of the cycle's 22 business days is left before January settles."""
    shares = {"symbol": name, "quantity": 10_000, "mark": 20}
    january, february = [each for each in risk([shares], synthetic_fit).expiries if each.delta]
    contracts = LEVERAGES[name] * 200_000 / (january.future + 21 * february.future)
    assert [january.delta, february.delta] == pytest.approx([contracts, 21 * contracts])
    hedge = [{"type": "future", "expiry": each.date, "quantity": each.hedge} for each in (january, february)]
    scenarios = [{"futures": 3}, {"front": -4}, {"months": {"2027-01": 5}}, {"index": -0.03}, {"days": 1}]
    assert [each.pnl for each in risk([shares, *hedge], synthetic_fit, scenarios=scenarios).scenarios] == pytest.approx(
        [0] * 5, abs=1e-6
    )


def test_no_fund_falls_below_zero(synthetic_fit):
    book = [{"symbol": "SVIX", "quantity": 100, "mark": 20}, {"symbol": "SVIX270319P00015000", "mark": 1}]
    [crash] = risk(book, synthetic_fit, scenarios=[{"futures": 50, "days": 90}]).scenarios
    assert crash.pnl == pytest.approx(-2000 + 1400)


def test_a_marked_option_has_blacks_greeks(synthetic_fit):
    result = risk([PUT | {"mark": 62.5}], synthetic_fit, marks={"spx": 6000})
    [put], march = result.positions, next(each for each in synthetic_fit.fit.expiries if str(each.date) == "2027-03-17")
    discount = march.discount ** (put.expiry / march.expiry)

    def value(spot, vol):
        return 100 * discount * (black_call(spot / discount, 5700, vol, put.expiry) - spot / discount + 5700)

    vol = brentq(lambda vol: value(6000, vol) - 6250, 0.01, 1)
    assert (put.valued_by, put.value, put.delta, put.vega) == ("mark", 6250, 0, 0)
    assert put.index_delta == pytest.approx(30 * (value(6001, vol) - value(5999, vol)), rel=1e-3)
    assert put.index_vega == pytest.approx(50 * (value(6000, vol + 1e-4) - value(6000, vol - 1e-4)), rel=1e-3)


def test_the_es_hedge_flattens_the_net_delta_and_a_fall_says_how_the_futures_moved(synthetic_fit):
    book = [CALL | {"quantity": 200}, {"symbol": "MESH7", "quantity": 3, "mark": 6030}]
    result = risk(book, synthetic_fit)
    hedged = risk([*book, {"symbol": "/ESH27", "quantity": result.index.hedge}], synthetic_fit)
    assert (result.total.index_delta, hedged.index.net_delta) == pytest.approx((3 * 5 * 60.3, 0), abs=1e-6)
    fall = next(each for each in result.scenarios if each.index == -0.1)
    assert fall.moves["2027-03-17"] == pytest.approx(13 / math.sqrt(1 + 60.7 / 17), abs=0.01)
    assert "17" in fall.rule


def test_a_book_of_the_vix_alone_gains_no_column_and_no_scenario(synthetic_fit):
    result = risk([CALL], synthetic_fit)
    assert len(result.scenarios) == 52
    assert list(result.records()[0])[-5:] == ["theta", "row", "skipped", "converged", "warnings"]
    assert "index" not in repr(result)


def test_an_spx_option_is_valued_in_a_fit_to_the_spx_and_keeps_parity(spx_fit):
    quotes, book = quoted_options(spx_fit)
    others = [each | {"type": "put" if each["type"] == "call" else "call"} for each in book]
    minis = [each | {"underlying": "XSP", "strike": each["strike"] / 10} for each in book]
    result = risk([*book, *others, *minis], spx_fit, scenarios=[])
    expiries = {each.date: each for each in spx_fit.fit.expiries if each.underlying == "SPX"}
    assert {each.valued_by for each in result.positions} == {"model"}
    for place, quote in enumerate(quotes):
        own, other, mini = result.positions[place :: len(book)]
        width = np.ptp(own.interval) + np.ptp(quote.interval)
        assert width < 0.2
        assert (own.price, own.bid, other.bid) == (pytest.approx(quote.price, abs=width), quote.bid, None)
        forward = expiries[quote.date].discount * (expiries[quote.date].forward - quote.strike)
        assert (own.price - other.price) * (1 if quote.type == "call" else -1) == pytest.approx(forward)
        assert 10 * mini.price == pytest.approx(own.price, rel=0.05, abs=0.05)  # XSP settles at the close.


def test_in_a_fit_to_the_vix_it_takes_its_quote_and_else_its_mark(vix_fit, spx_fit):
    quotes, book = quoted_options(vix_fit)
    unquoted = book[-1] | {"strike": 5701.5, "type": "put"}
    result = risk([*book, unquoted | {"mark": 40}, unquoted], vix_fit, compare=[spx_fit])
    assert [each.price for each in result.positions] == [*((each.bid + each.ask) / 2 for each in quotes), 40]
    assert [each.valued_by for each in result.positions[-2:]] == ["quote", "mark"]
    assert "give its mark" in result.skipped[0].reason
    assert result.compare.fits[1].value == pytest.approx(risk([*book, unquoted], spx_fit).total.value)


def test_an_expiry_beyond_the_fit_takes_its_mark_or_a_warning(spx_fit):
    far = PUT | {"expiry": "2028-12-15"}
    result = risk([far | {"mark": 300}, far], spx_fit, scenarios=[])
    assert [each.valued_by for each in result.positions] == ["mark", "model"]
    assert "outside_quotes" in codes(result)
    assert "marks_differ" in codes(risk([far], spx_fit, scenarios=[], marks={"SPX": 5800}))


@pytest.mark.parametrize(
    ("position", "advice"),
    [
        ({"symbol": "VXX"}, "give VXX among the marks"),
        ({"symbol": "ESH27"}, "give its mark"),
        ({"symbol": "UVXY270319C00025000", "mark": 2}, "need the price of UVXY"),
        ({"symbol": "SPY270319P00650000", "mark": 40}, "under its intrinsic value of 52.00"),
        ({"symbol": "SPY270319C00650000", "mark": 850}, "give it for one unit"),
        ({"symbol": "SPY270319P00560000", "mark": 260}, "implies a volatility over 150%"),
        ({"symbol": "SPY270319C00650000", "mark": -3}, "without a sign"),
        ({"symbol": "VXZ", "mark": 50}, "give the futures that it holds"),
        ({"symbol": "SPY270115C00590000", "mark": 8}, "give SPY 2027-01-15 among the settlements"),
        (PUT | {"type": "digital", "mark": 0.3}, "only a plain call or a put"),
        (PUT | {"expiry": "VXH27", "mark": 60}, "is a VIX future"),
        ({"type": "share", "underlying": "VIX"}, "has no shares"),
    ],
)
def test_what_cannot_be_valued_is_told_what_to_give_and_the_rest_is_valued(position, advice, synthetic_fit):
    result = risk([position, CALL], synthetic_fit, marks={"SPY": 598})
    assert ([each.index for each in result.positions], result.total.partial) == ([1], True)
    assert advice in result.skipped[0].reason


def test_one_price_for_es_is_the_nearest_months_alone(synthetic_fit):
    book = ["ESH27", "ESM27", {"symbol": "ESU27", "mark": 6140}, "MESU27"]
    result = risk(book, synthetic_fit, marks={"ES": 6030})
    assert ([each.price for each in result.positions], result.skipped[0].index) == ([6030, 6140, 6140], 1)


def test_an_spx_options_cost_for_a_contract_is_left_out_and_a_real_decay_is_not(synthetic_fit):
    cheap = PUT | {"strike": 4000, "mark": 1.8}
    result = risk([cheap | {"cost": 210}, cheap | {"cost": 25}], synthetic_fit, marks={"SPX": 6000})
    assert [each.pnl for each in result.positions] == [None, pytest.approx(-2320)]


def test_a_marked_options_pnl_runs_from_its_earlier_mark_and_not_the_models_price(spx_fit, synthetic_fit):
    put = quoted_options(spx_fit)[1][0] | {"mark": 3, "since_mark": 3.25}
    assert risk([put], synthetic_fit, since=spx_fit, marks={"SPX": 6000}).explain.total == pytest.approx(-25)


def test_the_market_value_nets_each_contract_and_crosses_its_spread(synthetic_fit):
    book = [CALL | {"quantity": 30}, CALL | {"quantity": -40}, {"symbol": "VXX", "quantity": 10, "mark": 24}, "VXH27"]
    result = risk(book, synthetic_fit)
    market, call = result.total.market, result.positions[0]
    assert (market.bid, market.ask) == pytest.approx((240 - 1000 * call.ask, 240 - 1000 * call.bid))


FUTURES = {"2027-01-20": 17.0, "2027-02-17": 18.0, "2027-03-17": 19.0}


@pytest.fixture(scope="module")
def days():
    """The eve of January's settlement, and that day."""
    later = {date: future + 0.6 for date, future in list(FUTURES.items())[1:]}
    markets = flat_market("2027-01-19", FUTURES, 0.8), flat_market("2027-01-20", later, 0.85)
    return [vixbounds.calibrate(market, "bergomi", workers=1) for market in markets]


def test_a_settlement_and_a_roll_earn_what_they_do_by_hand(days):
    def call(expiry, quantity, **more):
        return {"type": "call", "expiry": expiry, "strike": 16, "quantity": quantity, **more}

    book = [call("2027-01-20", 100, cost=1.2), {"symbol": "VXF27", "quantity": -3}, call("2027-02-17", 50)]
    book += [call("2027-02-17", -50, cost=3.1, trade_date="2027-01-20")]
    book += [call("2027-03-17", 50, cost=4.4, trade_date="2027-01-20"), call("2027-01-13", 5, cost=1)]
    result = risk(book, days[1], since=days[0], settlements={"VXF27": 17.9, "2027-01-13": 16.5})
    by_hand = [
        10_000 * (1.9 - black_call(17, 16, 0.8, 1 / 365)),
        -3000 * 0.9,
        5000 * (3.1 - black_call(18, 16, 0.8, 29 / 365)),
        5000 * (black_call(19.6, 16, 0.85, 56 / 365) - 4.4),
        0,
    ]
    first, future, held, sold, *rest = [each.explain.total for each in result.positions]
    assert [first, future, held + sold, *rest] == pytest.approx(by_hand, abs=100)
    paid = result.positions[0]
    assert (paid.valued_by, paid.value, paid.delta, paid.pnl) == ("settlement", 0, 0, pytest.approx(7000))
    assert paid.explain.futures == pytest.approx(9000, abs=100)
    assert (result.total.partial, result.explain.settled) == (False, [])

    unpaid = risk(book, days[1], since=days[0], settlements={"2027-01-27": 17.9})
    assert [each.index for each in unpaid.explain.settled] == [0, 1]
    assert {"settled", "unused_price", "partial_total"} <= set(codes(unpaid))


@pytest.mark.parametrize("seed", range(4))
def test_the_positions_explained_pnl_adds_up_to_the_total(seed, days):
    book = [*mixed_book(seed), *({"symbol": name, "mark": mark, "since_mark": mark} for name, mark in MARKS.items())]
    result = risk(book, days[1], since=days[0], marks=MARKS, settlements={"2027-01-20": 17.9})
    rows = [each for each in result.positions if each.explain]
    assert len(rows) == len(book) - 1  # The SPX has no shares.
    for name in (*PARTS, "total"):
        assert sum(getattr(each.explain, name) for each in rows) == pytest.approx(getattr(result.explain, name))
    for each in rows:
        assert sum(getattr(each.explain, name) for name in PARTS) == pytest.approx(each.explain.total, abs=1e-6)
        if earlier := book[each.index].get("since_mark"):
            assert each.explain.total == pytest.approx(each.quantity * each.multiplier * (each.price - earlier))


def test_a_mark_with_no_earlier_one_is_unexplained_and_the_index_has_its_own_part(days):
    es = {"symbol": "ESH27", "quantity": 2, "mark": 6030}
    book = [es | {"symbol": "ESM27"}, es | {"since_mark": 6000}, CALL | {"trade_date": "2027-01-20"}]
    result = risk(book, days[1], since=days[0])
    assert [each.index for each in result.explain.unexplained] == [0, 2]
    assert (result.explain.index, result.explain.total) == pytest.approx((3000, 3000))
    assert "unexplained" in codes(result)


def test_the_vixs_settlement_pays_nothing_else_of_that_day(days):
    others = ["SPY270120C00590000", {"type": "call", "expiry": "2027-01-20", "future": "VXG27", "strike": 16}]
    assert not risk(others, days[1], settlements={"2027-01-20": 17.9}).positions
    result = risk(others, days[1], settlements={"SPY 2027-01-20": 598, "VX 2027-01-20": 18.6})
    assert [each.price * each.multiplier for each in result.positions] == pytest.approx([800, 2600])


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"settlements": {"2027-01-15": 6010}}, 'write "SPX 2027-01-15"'),
        ({"settlements": {"XSP 2027-01-15": 6010}}, "in the points of XSP"),
        ({"settlements": {"soon": 16}}, "cannot read"),
        ({"settlements": {"2027-01-20": 16, "VXF27": 17}}, "at another price"),
        ({"marks": {"SPX": 6000, "^SPX": 6010}}, "two prices"),
        ({"scenarios": [{"index": -10}]}, "-0.1 is a fall of 10%"),
    ],
)
def test_an_unclear_price_or_move_is_refused(fields, message, synthetic_fit):
    with pytest.raises(InvalidRequestError, match=message):
        risk([CALL, "XSP270115C00595000"], synthetic_fit, **fields)
