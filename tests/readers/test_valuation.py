"""When the quotes were made."""

import datetime
import re

import pytest

from benchmarks.synthetic import cboe_csv
from tests.readers import writers
from tests.readers.writers import OWN_HEADER, SPX, TODAY, VIX, own_rows, read, table
from vixbounds.errors import InvalidRequestError

UNDATED = table(OWN_HEADER.removeprefix("date,"), [row[1:] for row in own_rows(VIX)])


def downloaded(when, market=VIX):
    return re.sub(r"Date: [^\"]*", f"Date: {when}", cboe_csv(market))


def codes(market):
    return [warning.code for warning in market.warnings]


@pytest.mark.parametrize(
    "line",
    [
        *("January 15, 2027 at 2:05 PM EST", "15 January 2027 at 19:05 GMT", "January 15, 2027, 1:05 p.m. CST"),
        *("15 de enero de 2027, 14:05 GMT-5", "15. Januar 2027 um 14:05 GMT-5", "15 janvier 2027 à 14 h 05 UTC−5"),
        *("15 gennaio 2027 alle ore 20:05 CET", "15 января 2027 г. в 14:05 GMT-5", "15. januar 2027 kl. 14.05 GMT-5"),
        *("2027年1月15日 GMT-5 下午2:05", "2027년 1월 16일 오전 4:05 GMT+9", "15.01.2027, 14:05 GMT-5"),
    ],
)
def test_cboes_date_line_is_read_in_any_language(line):
    assert str(read(downloaded(line)).valuation_date) == "2027-01-15 14:05:00-05:00"


@pytest.mark.parametrize(
    ("line", "quoted"),
    [
        ("January 15, 2027 at 9:30 PM EST", "2027-01-15 16:15"),
        ("January 17, 2027 at 10:42 PM EST", "2027-01-15 16:15"),
        ("January 18, 2027 at 11:00 AM EST", "2027-01-15 16:15"),
        ("January 19, 2027 at 12:10 AM EST", "2027-01-15 16:15"),
        ("January 19, 2027 at 8:02 AM EST", "2027-01-19 08:02"),
        ("January 28, 2027 at 8:02 AM EST", "2027-01-27 16:15"),
    ],
    ids=["evening", "weekend", "holiday", "night", "overnight session", "still listing an expired contract"],
)
def test_a_download_outside_trading_hours_is_of_the_last_close(line, quoted):
    assert f"{read(downloaded(line)).valuation_date:%F %R}" == quoted


def test_expired_contracts_are_counted():
    market = read(downloaded("January 27, 2027 at 9:31 AM EST"))
    assert (len(market.expiries), market.dropped["expired"]) == (2, len(VIX.expiries[0].quotes))


def test_a_date_is_needed_only_when_no_file_tells_it():
    with pytest.raises(InvalidRequestError, match=r"date: is required, because file0 does not say.*--date"):
        read(UNDATED)
    assert read(UNDATED, date="15 Jan 2027").expiries[0].expiry == 12 / 365
    assert read(UNDATED, date="2027-01-15 15:15 CT").expiries[0].expiry == VIX.expiries[0].expiry
    assert read(UNDATED, cboe_csv(SPX)).expiries[3].expiry == VIX.expiries[0].expiry
    assert codes(read(UNDATED, date="2027-01-18")) == ["date_doubted"]


def test_a_files_own_date_outranks_the_users_and_a_counted_one_does_not():
    assert read(cboe_csv(VIX), date="2027-01-17") == read(cboe_csv(VIX), date=TODAY) == read(cboe_csv(VIX))
    with pytest.raises(InvalidRequestError, match="date: is 2027-01-14, but file0 is of 2027-01-15"):
        read(cboe_csv(VIX), date="2027-01-14")
    market = read(writers.gatheral(VIX), date="2027-01-14")
    assert (market.valuation_date, codes(market)) == (datetime.date(2027, 1, 14), ["date_doubted"])


@pytest.mark.parametrize("write", [cboe_csv, writers.gatheral, writers.optionmetrics, writers.yfinance])
def test_files_of_different_days_are_refused_by_name(write):
    with pytest.raises(InvalidRequestError, match=r"file1.* different day.*2027-01-14.*2027-01-15"):
        read(downloaded("January 14, 2027 at 3:00 PM EST", SPX), write(VIX))


def test_a_file_of_several_days_or_times_is_narrowed_by_the_date():
    earlier = [["2027-01-14", *row[1:-1], row[-1] + 1] for row in own_rows(VIX)]
    text = table(OWN_HEADER, earlier + own_rows(VIX))
    with pytest.raises(InvalidRequestError, match="2 different days, from 2027-01-14 to 2027-01-15"):
        read(text)
    assert read(text, date=TODAY).expiries == read(writers.own_table(VIX)).expiries
    morning = read(writers.datashop_intervals(VIX), date="2027-01-15 11:00 ET")
    assert morning.expiries[0].quotes[0].ask == VIX.expiries[0].quotes[0].ask + 1


def test_files_hours_apart_get_a_warning():
    assert codes(read(downloaded("January 15, 2027 at 10:00 AM EST"), cboe_csv(SPX))) == ["different_times"]


def test_settlements_of_another_day_are_known_by_their_first_contract():
    assert codes(read(cboe_csv(SPX), writers.settlements({"VX/H7": ("2027-03-17", 18)}))) == ["date_doubted"]
    with pytest.raises(InvalidRequestError, match=r"file1: is of a different day.*2028-03-15"):
        read(cboe_csv(SPX), writers.settlements({"VX/H8": ("2028-03-15", 18)}))
