"""One bad quote, expiry or file is named, and the rest of the market is read and fitted. All quotes are synthetic."""

import datetime

import numpy as np
import pytest

import vixbounds
from benchmarks.cases import ROOT
from benchmarks.synthetic import cboe_csv, lognormal_market
from tests.readers.writers import SAMPLES, VIX, codes, prices, read
from tests.risks.books import flat_market
from vixbounds.errors import InvalidRequestError
from vixbounds.market.calendar import MORNING, in_new_york, is_last_trading_day, next_settlement, weekly_settlement_date
from vixbounds.market.dates import read_expiry
from vixbounds.market.outliers import without_outliers

CHAIN = ROOT / "examples/quotes.csv"


def sample(name, **options):
    return read((SAMPLES / name).read_bytes(), **options)


def curve(days, futures):
    expiries = [{"underlying": "VIX", "expiry": d / 365, "forward": f} for d, f in zip(days, futures, strict=True)]
    return vixbounds.Market.model_validate({"expiries": expiries})


@pytest.mark.parametrize(("name", "date"), [("stale_future.csv", "2027-03-03"), ("wild_future.csv", "2027-02-24")])
def test_a_future_off_the_curve_is_named_and_left_out(name, date):
    market = vixbounds.read_quotes(CHAIN, SAMPLES / name)
    assert (market.expiries, market.dropped["off_curve"]) == (vixbounds.read_quotes(CHAIN).expiries, 1)
    assert [(each.code, date in each.message) for each in market.warnings] == [("off_curve", True)]


def test_a_stale_weekly_chain_in_a_market_written_by_hand_is_left_out_of_the_fit():
    futures = {"2027-01-27": 16.6, "2027-02-03": 18.7, "2027-02-10": 16.9, "2027-02-17": 17.0}
    fit = vixbounds.calibrate(flat_market("2027-01-15", futures, 0.9), workers=1)
    assert ([each.forward for each in fit.fit.expiries], codes(fit)) == ([16.6, 16.9, 17.0], ["off_curve"])


@pytest.mark.parametrize(
    ("days", "futures", "left_out"),
    [
        ([20, 48, 83, 111], [17.0, 17.6, 20.6, 18.5], []),  # an election month
        ([2, 9, 16, 30, 58], [72.6, 68.0, 63.5, 59.2, 44.9], []),  # a panic
        ([20, 48, 83, 111], [17.0, 17.6, 18.1, 185.0], [185.0]),
        ([20, 48, 83, 111], [1.7, 17.6, 18.1, 18.5], [1.7]),
        ([20, 48, 83, 111], [17.0, 17.6, 81.1, 18.5], [81.1]),
    ],
)
def test_real_kinks_stay_and_mistyped_futures_go(days, futures, left_out):
    kept = [each.forward for each in without_outliers(curve(days, futures)).expiries]
    assert kept == [future for future in futures if future not in left_out]


def test_a_curve_that_zigzags_is_kept_whole_and_its_fit_names_the_worst_future():
    fit = vixbounds.calibrate(curve(range(30, 240, 30), [15, 24] * 3 + [15]), "heston", workers=1)
    assert len(fit.fit.expiries) == 7
    assert "ragged_curve" in codes(fit)
    assert any(each.code == "poor_fit" and "The VIX future of" in each.message for each in fit.warnings)


def test_stale_calls_in_the_money_are_dropped_though_they_have_no_puts():
    market = sample("stale_block.csv")
    assert (market.dropped, min(q.strike or 99 for q in market.expiries[0].quotes)) == ({"stale": 5}, 15)
    assert vixbounds.calibrate(market, workers=1).fit.markets[0].inside == 1


def test_a_given_speed_that_the_fit_changes_is_reported():
    fit = vixbounds.calibrate(
        flat_market("2027-01-15", {"2027-02-17": 17}, 0.9), {"type": "bergomi", "k1": 20}, workers=1
    )
    assert any(each.code == "start_changed" and "20" in each.message for each in fit.warnings)


@pytest.mark.parametrize(
    ("name", "days"),
    [
        ("ib_spx_monthly_thursday.csv", [2.73]),
        ("spxo_beside_spxw.csv", [4.73, 5.0]),
        ("orats_am_and_pm.json", [34.74, 35.01]),
    ],
)
def test_mornings_are_told_from_afternoons(name, days):
    assert [365 * each.expiry for each in sample(name).expiries] == pytest.approx(days, abs=0.006)


@pytest.mark.parametrize("name", ["thetadata_v3_two_days.csv", "databento_fixed_point.csv"])
def test_a_vendors_times_and_units_give_the_days_forwards(name):
    assert [each.forward for each in sample(name, date="2027-01-15").expiries] == pytest.approx([18, 19], abs=0.01)


def test_each_side_may_have_a_ticker_of_its_own():
    types = [quote.type for quote in sample("put_ticker.csv", date="2027-01-15").expiries[0].quotes]
    assert types == ["call"] * 8 + ["put"] * 8


def test_the_later_of_two_downloads_replaces_the_earlier_in_either_order():
    moved = lognormal_market("VIX", [in_new_york(each.date, MORNING) for each in VIX.expiries], np.arange(15.0, 20))
    morning, afternoon = cboe_csv(VIX).replace("04:15 PM", "10:15 AM"), cboe_csv(moved)
    for files in ((morning, afternoon), (afternoon, morning)):
        market = read(*files)
        assert (prices(market), market.valuation_date.hour, codes(market)[0]) == (prices(moved), 16, "several_times")


def test_two_days_calls_and_puts_are_refused():
    def download(side, day):
        rows = (f"VIX270217{side}000{strike}000,{day} 20:00:00+00:00,1,1.1" for strike in range(15, 25))
        return "contractSymbol,lastTradeDate,bid,ask\n" + "\n".join(rows)

    with pytest.raises(InvalidRequestError, match="is of a different day"):
        read(download("C", "2027-01-14"), download("P", "2027-01-15"))


def test_an_unknown_bid_is_asked_for_and_a_date_overrules_a_broken_time():
    text = "date,expiry,type,strike,{},ask,underlying\n2027-01-15 25:61,2027-02-17,future,,17,17.05,VIX"
    with pytest.raises(InvalidRequestError, match=r"no bid: name it \(--column bid=.*'Geld'"):
        read(text.format("Geld"))
    assert read(text.format("bid"), date="2027-01-15").expiries[0].forward == 17.025


@pytest.mark.parametrize("word", ["(AM settled)", "mark", "outright"])
def test_an_english_word_is_no_month(word):
    text = f'date,underlying,expiry,type,price\n2027-01-15,VIX,"Apr 21 2027 {word}",future,18'
    assert read(text).expiries[0].date == datetime.date(2027, 4, 21)
    with pytest.raises(ValueError, match="cannot read"):
        read_expiry(f"Apr 21 2027 {word}")


def test_the_day_of_mourning_in_2018_put_a_settlement_off():
    thursday = datetime.date(2018, 12, 6)
    assert weekly_settlement_date(2018, 49) == next_settlement(thursday) == thursday
    assert is_last_trading_day(datetime.date(2018, 12, 4))


def test_a_workbook_that_declares_entities_is_refused():
    with pytest.raises(InvalidRequestError, match="declares XML entities"):
        sample("entities.xlsx")
