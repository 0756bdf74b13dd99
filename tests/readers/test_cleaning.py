"""Bad quotes are dropped by reason, and do not move the forward."""

import numpy as np
import pytest

from benchmarks.synthetic import RATE
from tests.readers.writers import FEBRUARY, OWN_HEADER, SPX, VIX, own_rows, own_table, prices, read, table
from vixbounds.errors import InvalidRequestError

CLEAN = read(own_table(VIX), date="2027-01-15 16:15 ET")


def with_change(side, strike, change):
    rows = [[*row[:5], *change(*row[5:])] if row[2:5] == [FEBRUARY, side, strike] else row for row in own_rows(VIX)]
    return read(table(OWN_HEADER, rows), date="2027-01-15 16:15 ET")


@pytest.mark.parametrize(
    ("side", "strike", "change", "reason"),
    [
        ("call", 18, lambda bid, ask: (0, ask), "zero_bid"),
        ("call", 18, lambda bid, ask: ("", ""), "zero_bid"),
        ("call", 18, lambda bid, ask: (bid, 0), "zero_ask"),
        ("put", 16, lambda bid, ask: (ask, bid), "crossed"),
        ("put", 16, lambda bid, ask: (-bid, ask), "impossible"),
        ("put", 16, lambda bid, ask: (17, 18), "impossible"),
        ("put", 16, lambda bid, ask: ("1.O5", ask), "unreadable"),
        ("put", 50, lambda bid, ask: (bid - 3, ask - 3), "stale"),
        ("put", 22.5, lambda bid, ask: (bid + 0.8, ask + 0.8), "stale"),
        ("call", 22.5, lambda bid, ask: (bid + 0.6, ask + 0.6), "stale"),
        ("call", 17.5, lambda bid, ask: (bid + 2, ask + 2), "stale"),
        ("put", 17, lambda bid, ask: (0.1, 0.15), "stale"),
    ],
)
def test_one_bad_quote_goes_alone(side, strike, change, reason):
    market = with_change(side, strike, change)
    assert market.dropped == CLEAN.dropped | {reason: CLEAN.dropped.get(reason, 0) + 1}
    assert [lost[2:4] for lost in prices(CLEAN) - prices(market)] == [(side, strike)]
    assert market.expiries[1].forward == pytest.approx(CLEAN.expiries[1].forward, abs=0.005)


@pytest.mark.parametrize("truth", [VIX, SPX], ids=["VIX", "SPX"])
def test_parity_survives_a_quarter_of_the_calls_being_stale(truth):
    rng, move = np.random.default_rng(1), 0.04 * truth.expiries[0].forward
    shifts = [move * rng.uniform(1, 2) * (row[3] == "call" and rng.random() < 0.25) for row in own_rows(truth)]
    rows = [[*row[:5], row[5] + shift, row[6] + shift] for row, shift in zip(own_rows(truth), shifts, strict=True)]
    market = read(table(OWN_HEADER, rows))
    for found, true in zip(market.expiries, truth.expiries, strict=True):
        assert found.forward == pytest.approx(true.forward, abs=move / 30)
        assert -np.log(found.discount) / found.expiry == pytest.approx(RATE, abs=0.015)
    assert market.dropped["stale"] >= 0.8 * np.count_nonzero(shifts)


def test_exact_prices_give_each_expirys_own_forward_and_discount():
    terms = [(0.1, 5000, 0.998), (1, 5100, 0.95), (5, 5600, 0.84)]
    rows = [
        [years, side, strike, discount * (max(sign * (forward - strike), 0) + 2e5 / (600 + abs(forward - strike)))]
        for years, forward, discount in terms
        for side, sign in (("C", 1), ("P", -1))
        for strike in range(4000, 6500, 100)
    ]
    market = read(table("T,type,strike,price", rows))
    assert np.array([(e.expiry, e.forward, e.discount) for e in market.expiries]) == pytest.approx(np.array(terms))


def test_a_file_given_twice_is_counted_and_a_rival_price_is_reported():
    twice = read(own_table(VIX), own_table(VIX))
    assert (twice.expiries, twice.warnings) == (read(own_table(VIX)).expiries, ())
    assert twice.dropped["duplicate"] == len(own_rows(VIX))
    rival = read(own_table(VIX), table(OWN_HEADER, [[*own_rows(VIX)[0][:-1], 99]]))
    assert (rival.expiries, [warning.code for warning in rival.warnings]) == (twice.expiries, ["conflicting_quotes"])


@pytest.mark.parametrize(
    "change",
    [
        lambda row: [*row[:3], "call" if row[3] == "put" else "put", *row[4:]],
        lambda row: [*row[:4], row[4] * 10**2, *row[5:]],
    ],
    ids=["types swapped", "strikes in cents"],
)
def test_a_chain_that_breaks_parity_everywhere_is_refused(change):
    with pytest.raises(InvalidRequestError, match="far from parity"):
        read(table(OWN_HEADER, map(change, own_rows(VIX))))
