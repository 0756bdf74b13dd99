import datetime

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import lognorm

from benchmarks.cases import ROOT
from vixbounds.market.black import implied_deviation
from vixbounds.market.calendar import settlement_date
from vixbounds.market.dates import read_expiry, resolve

TODAY = datetime.date(2026, 12, 18)


def test_every_real_settlement_date_comes_out_right():
    real = (ROOT / "tests/data/vix_expiries.txt").read_text().split()
    assert len(real) == 84
    for date in map(datetime.date.fromisoformat, [*real, "2022-03-15", "2024-06-18", "2027-05-18"]):
        assert settlement_date(date.year, date.month) == date


@pytest.mark.parametrize(
    "spelling",
    [
        *("2027-03-17", "20270317", 20270317, 20270317.0, "2027/3/17", "2027.03.17", "2027-03-17T00:00:00Z"),
        *("Wed Mar 17 2027", "Wednesday, March 17th, 2027", "17 Mar 2027", "17-MAR-2027", "17MAR2027"),
        *("3/17/2027", "17.03.2027", datetime.date(2027, 3, 17), datetime.datetime(2027, 3, 17)),
        *("2027-03", "Mar 2027", "March 2027", "03/2027", "VXH27", "VXH7", " vxh27 ", "VXH2027"),
    ],
    ids=repr,
)
def test_ordinary_spellings_give_one_date(spelling):
    assert resolve(read_expiry(spelling), TODAY) == (89 / 365, datetime.date(2027, 3, 17))


@pytest.mark.parametrize(("spelling", "years"), [(1, 1), ("1", 1), (" 0.25", 0.25), ("1e-1", 0.1), (2027, 2027)])
def test_a_number_is_years(spelling, years):
    assert resolve(read_expiry(spelling), TODAY) == (years, None)


@pytest.mark.parametrize(
    ("spelling", "message"),
    [
        ("03/04/2027", '"2027-03-04" or "2027-04-03"'),
        ("17-Mar-27", "four-digit year"),
        ("27/03/17", "four-digit year"),
        ("Mar 27", "four-digit year"),
        ("Thu Mar 17 2027", "not a Thu"),
        ("2027-02-30", "cannot read"),
        ("2027-13-01", "cannot read"),
        ("2027-03-17 15:00", "time of day"),
        ("3m", "cannot read"),
        ("1/12", "cannot read|four-digit"),
        ("0,25", "decimal point"),
        (-1, "0 or more"),
        (True, "text or a number"),
        ("VXZ6", "expired on 2026-12-16"),
        ("VXH5", "expired"),
    ],
)
def test_an_unclear_or_past_expiry_is_refused(spelling, message):
    with pytest.raises(ValueError, match=message):
        resolve(read_expiry(spelling), TODAY)


@given(st.floats(0.05, 8), st.floats(-3, 3))
def test_black_76_is_inverted_to_several_hundred_percent(deviation, moneyness):
    strike = 20 * np.exp(moneyness * deviation)
    law, tilted = (lognorm(deviation, scale=20 * np.exp(sign * deviation**2 / 2)) for sign in (-1, 1))
    call, put = 20 * tilted.sf(strike) - strike * law.sf(strike), strike * law.cdf(strike) - 20 * tilted.cdf(strike)
    found = implied_deviation(np.array([call if strike >= 20 else put]), np.array(20.0), np.array(strike))
    assert found == pytest.approx(deviation, rel=1e-6)
