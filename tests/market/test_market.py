import pytest

from vixbounds.errors import InvalidRequestError
from vixbounds.market.market import Market
from vixbounds.schema import validated

CALL = {"type": "call", "strike": 20, "bid": 1, "ask": 1.1}
EXPIRY = {"underlying": "vix", "expiry": 0.25, "forward": 18, "quotes": [CALL]}


def test_a_market_written_by_hand_needs_little_and_is_put_in_order():
    quotes = [
        CALL,
        CALL | {"type": "P", "bid": 3, "ask": 3.1},
        CALL | {"strike": 30, "bid": 0},
        CALL | {"type": "put", "strike": 15},
    ]
    market = validated(
        Market, {"format_version": [1], "expiries": [EXPIRY | {"expiry": 0.5, "quotes": quotes}, EXPIRY]}
    )
    assert [(expiry.underlying, expiry.expiry) for expiry in market.expiries] == [("VIX", 0.25), ("VIX", 0.5)]
    smile = market.expiries[1].smile()
    assert (smile.strike.tolist(), smile.is_call.tolist(), market.expiries[1].future().bid) == (
        [15, 20],
        [False, True],
        18,
    )
    assert Market.model_validate_json(market.model_dump_json()) == market


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"forward": 0.18}, "forward: must be in index points"),
        ({"expiry": 0}, "expiry: must be greater"),
        ({"discount": "nan", "forward": "inf"}, "forward: must be a finite"),
        ({"quotes": [CALL, CALL]}, "quotes.1: repeats"),
        ({"quotes": [CALL | {"ask": 0.9}]}, "quotes.0.ask: .*crossed"),
        ({"quotes": [CALL | {"strike": None}]}, "quotes.0.strike: is required"),
        ({"quotes": [CALL | {"strike": 200000}]}, "quotes.0: .*not in the units"),
        ({"quotes": [CALL | {"bid": 85, "ask": 90}]}, "quotes.0: .*give prices"),
        ({"quotes": [{"type": "future", "bid": 180, "ask": 181}]}, "quotes.0: .*far from the forward"),
    ],
)
def test_quotes_that_no_model_could_fit_are_refused(change, message):
    with pytest.raises(InvalidRequestError, match=f"expiries.0.{message}"):
        validated(Market, {"expiries": [EXPIRY | change]})


@pytest.mark.parametrize(
    ("market", "message"),
    [
        ({"expiries": [EXPIRY, EXPIRY]}, "expiry 0.25 twice"),
        ({"format_version": 2, "surfaces": [1]}, "^format_version: the market is in format 2, .*again$"),
    ],
)
def test_a_repeated_expiry_or_a_later_format_is_refused(market, message):
    with pytest.raises(InvalidRequestError, match=message):
        validated(Market, market)
