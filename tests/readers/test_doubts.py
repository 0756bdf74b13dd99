"""Tables that can be read, and were probably meant otherwise."""

import pytest

from benchmarks.synthetic import cboe_csv
from tests.readers.writers import SPX, VIX, read, table

HEADER = "date,underlying,expiry,type,strike,price,forward"
WEDNESDAYS, TUESDAYS = ["2027-02-17", "2027-03-17", "2027-04-21"], ["2027-02-16", "2027-03-16", "2027-04-20"]


def calls(expiries, forwards=(17, 18, 19), strikes=(20,), price=lambda strike: 1.5):
    pairs = zip(expiries, forwards, strict=True)
    return table(HEADER, [["2027-01-15", "VIX", e, "call", k, price(k), f] for e, f in pairs for k in strikes])


@pytest.mark.parametrize(
    ("content", "code"),
    [
        (calls([5, 12, 19]), "time_units"),
        (calls(WEDNESDAYS, forwards=[15] * 3), "flat_forwards"),
        (calls(TUESDAYS), "tuesday_expiries"),
        (calls(WEDNESDAYS, strikes=range(10, 40), price=lambda strike: strike / 20), "many_stale"),
    ],
    ids=lambda value: value if len(value) < 20 else "",
)
def test_a_likely_misreading_gets_a_warning(content, code):
    assert code in [warning.code for warning in read(content).warnings]


@pytest.mark.parametrize(
    "content", [calls(WEDNESDAYS), calls([0.1, 0.2, 0.3]), cboe_csv(VIX), cboe_csv(SPX)], ids=range(4)
)
def test_a_sound_table_raises_no_doubt(content):
    assert {warning.code for warning in read(content).warnings} <= {"rate_assumed", "vix_understated"}
