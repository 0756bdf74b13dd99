"""When the quotes were made."""

import datetime
import re

import pytest

from benchmarks.synthetic import cboe_csv
from tests.readers import writers
from tests.readers.writers import OWN_HEADER, SPX, TODAY, VIX, codes, content, own_rows, read, table
from vixbounds.errors import InvalidRequestError

UNDATED = table(OWN_HEADER.removeprefix("date,"), [row[1:] for row in own_rows(VIX)])


def downloaded(when, market=VIX):
    return re.sub(r"Date: [^\"]*", f"Date: {when}", cboe_csv(market))


@pytest.mark.parametrize(
    "line",
    [
        *("January 15, 2027 at 2:05 PM EST", "15 January 2027 at 19:05 GMT", "January 15, 2027, 1:05 p.m. CST"),
        *("15 de enero de 2027, 14:05 GMT-5", "15. Januar 2027 um 14:05 GMT-5", "15 janvier 2027 à 14 h 05 UTC−5"),
        *("15 gennaio 2027 alle ore 20:05 CET", "15 января 2027 г. в 14:05 GMT-5", "15. januar 2027 kl. 14.05 GMT-5"),
        *("2027年1月15日 GMT-5 下午2:05", "2027년 1월 16일 오전 4:05 GMT+9", "15.01.2027, 14:05 GMT-5"),
        *("16 January 2027 at 6:05 am AEDT", "16 January 2027 at 12:35 am IST", "16 January 2027 at 5:35 am ACDT"),
        *("15 janvier 2027 à 14 h 05 HNE", "15 de janeiro de 2027 às 16:05 BRT", "16 Januari 2027 pukul 02.05 WIB"),
        *(
            "lúc 02:05 GMT+7 16 tháng 1, 2027",
            "15 בינואר 2027 בשעה 21:05 GMT\u200e+2",
        ),
        *("15 Ιανουαρίου 2027 στις 9:05 μ.μ. EET", "15. tammikuuta 2027 klo 21.05 UTC+2", "2027年1月16日 4:05 JST"),
    ],
)
def test_cboes_date_line_is_read_in_any_language_and_zone_less_its_delay(line):
    assert str(read(downloaded(line)).valuation_date) == "2027-01-15 13:50:00-05:00"


@pytest.mark.parametrize(
    "line",
    [
        *("January 15, 2027 at 3:35 p.m. NST", "January 15, 2027 at 3:05 PM AST", "15 January 2027 at 21:05 IST"),
        *("15 Ionawr 2027 14:05 GMT-5", "۲۵ دی ۱۴۰۵ ساعت ۱۴:۰۵", "15 January 2027 at 14:05 Moscow time"),
        "16 มกราคม 2570 เวลา 02:05 GMT+7",
    ],
)
def test_an_unknown_zone_or_language_asks_for_the_date_and_is_never_taken_for_new_york(line):
    with pytest.raises(InvalidRequestError, match=r"date: is required.*unknown language or zone.*--date"):
        read(downloaded(line))
    assert read(downloaded(line), date="2027-01-15 16:15 ET").expiries == read(cboe_csv(VIX)).expiries


@pytest.mark.parametrize(
    ("line", "quoted", "is_a_guess"),
    [
        ("January 15, 2027 at 5:30 PM EST", "2027-01-15 16:15", False),
        ("January 14, 2027 at 9:30 PM EST", "2027-01-14 16:15", True),
        ("January 17, 2027 at 10:42 PM EST", "2027-01-15 16:15", True),
        ("January 18, 2027 at 11:00 AM EST", "2027-01-18 11:00", True),
        ("January 18, 2027 at 2:00 PM EST", "2027-01-15 16:15", True),
        ("January 1, 2027 at 9:00 AM EST", "2026-12-31 16:15", True),
        ("January 19, 2027 at 12:10 AM EST", "2027-01-15 16:15", True),
        ("January 28, 2027 at 8:02 AM EST", "2027-01-28 08:02", True),
        ("December 24, 2026 at 3:00 PM EST", "2026-12-24 13:15", False),
        ("January 15, 2014 at 8:02 AM EST", "2014-01-14 16:15", True),
        ("January 15, 2027 at 2:05 PM", "2027-01-15 13:50", True),
        ("05/01/2027, 14:05 GMT-5", "2027-01-05 13:50", True),
    ],
)
def test_a_download_is_of_the_session_or_of_the_last_close_and_a_guess_is_called_one(line, quoted, is_a_guess):
    market = read(downloaded(line))
    assert (f"{market.valuation_date:%F %R}", "guess" in market.time_source) == (quoted, is_a_guess)


@pytest.mark.parametrize(
    ("line", "date", "quoted"),
    [
        ("January 17, 2027 at 10:42 PM EST", "2027-01-17", "2027-01-17 22:42:00-05:00"),
        ("January 19, 2027 at 8:02 AM EST", "2027-01-15", "2027-01-15 16:15:00-05:00"),
        ("January 19, 2027 at 8:02 AM EST", "2027-01-19 07:47 ET", "2027-01-19 07:47:00-05:00"),
    ],
)
def test_the_date_given_chooses_between_the_session_and_the_close(line, date, quoted):
    market = read(downloaded(line), date=date)
    assert (str(market.valuation_date), market.warnings, "guess" in market.time_source) == (quoted, (), False)


def test_expired_contracts_are_counted():
    market = read(downloaded("January 27, 2027 at 9:46 AM EST"))
    assert (len(market.expiries), market.dropped["expired"]) == (2, len(VIX.expiries[0].quotes))


def test_a_date_is_needed_only_when_no_file_tells_it():
    with pytest.raises(InvalidRequestError, match=r"date: is required, because file0 does not say.*--date"):
        read(UNDATED)
    assert read(UNDATED, date="15 Jan 2027").expiries[0].expiry == 12 / 365
    assert read(UNDATED, date="2027-01-15 15:15 CT").expiries[0].expiry == VIX.expiries[0].expiry
    assert read(UNDATED, cboe_csv(SPX)).expiries[3].expiry == VIX.expiries[0].expiry
    assert codes(read(UNDATED, date="2027-01-18")) == ["date_doubted"]


@pytest.mark.parametrize(
    "write", [cboe_csv, writers.own_table, writers.yfinance, lambda market: read(cboe_csv(market)).model_dump_json()]
)
def test_the_date_given_overrules_a_files_own_with_a_warning(write):
    market = read(write(VIX), date="2027-01-14")
    assert (str(market.valuation_date), market.expiries[0].expiry) == ("2027-01-14", 13 / 365)
    assert (codes(market), market.time_source) == (["date_overruled"], "The date was given.")


def test_ticks_give_each_contracts_last_quote_and_a_time_may_have_its_own_column():
    rows = [
        [TODAY, f"{hour}:{number % 60:02}:{number // 60:02}", *row[1:-1], row[-1] + extra]
        for hour, extra in ((10, 1), (15, 0))
        for number, row in enumerate(own_rows(VIX))
    ]
    ticks = table(OWN_HEADER.replace("date", "date,time"), rows)
    assert (writers.prices(read(ticks)), f"{read(ticks).valuation_date:%R}") == (writers.prices(VIX), "15:59")
    assert read(ticks, date="2027-01-15 12:00 ET").expiries[0].quotes[0].ask == VIX.expiries[0].quotes[0].ask + 1


def test_a_contract_that_left_the_last_snapshot_is_not_carried_forward():
    rows = [[f"{TODAY} {time}", *row[1:]] for time in ("10:00", "15:00") for row in own_rows(VIX)]
    assert len(writers.options(read(table(OWN_HEADER, rows[:-1])))) == len(own_rows(VIX)) - 1


def test_the_date_given_overrules_a_counted_one_with_a_warning():
    assert content(read(cboe_csv(VIX), date=TODAY)) == content(read(cboe_csv(VIX)))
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
