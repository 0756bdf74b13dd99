"""Damage to a request that was nearly right gets an answer or a clear refusal, and never a 500."""

import copy
import json

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import vixbounds
from vixbounds import CalibrationResult, InvalidRequestError, RiskResult

QUOTES = [
    {"type": "future", "bid": 19.5, "ask": 19.6},
    {"type": "put", "strike": 16, "bid": 0.55, "ask": 0.65},
    {"type": "call", "strike": 25, "bid": 1.2, "ask": 1.3},
]
FIT = {
    "market": {"expiries": [{"underlying": "VIX", "expiry": 0.2, "forward": 19.55, "discount": 1, "quotes": QUOTES}]},
    "model": {"type": "bergomi", "omega": 2, "k1": 4},
    "fix": ["k1"],
    "max_iterations": 3,
    "tolerance": 0.1,
}
BOOK = {
    "positions": [
        {"type": "call", "expiry": 0.2, "strike": 20, "quantity": 5, "cost": 1.5, "id": "a"},
        {"symbol": "VXH27", "side": "sell", "multiplier": 100},
        {"type": "power", "expiry": "30d", "exponent": 0.5},
        {"type": "piecewise_linear", "expiry": "2027-03-17", "points": [[10, 0], [20, 5]]},
    ],
    "scenarios": [
        {"name": "b", "futures": 1, "months": {"VXH27": 2}, "front": 3, "half_life": 1, "volatility": 5, "days": 1}
    ],
    "skipped": [{"row": 3, "id": "c", "reason": "a stock"}],
    "valuation_date": "2027-01-15",
    "tolerance": 0.1,
    "max_paths": 10_000,
    "seed": 1,
}
ODD_VALUES = st.sampled_from(
    [None, True, 0, -1, 1e-300, 1e-6, 0.5, 7, 1e6, 1e300, "", "heston", "\ud800", [], [[1]], {}]
)


def places(value, path=()):
    inner = value.items() if isinstance(value, dict) else enumerate(value) if isinstance(value, list) else ()
    return [place for key, item in inner for place in [(*path, key), *places(item, (*path, key))]]


def assert_refused(response):
    assert response.status_code == 422, response.text
    assert all(error["field"] and error["message"] for error in response.json()["errors"])


def post_with(service, route, request, path, value):
    parent = request = copy.deepcopy(request)
    for key in path[:-1]:
        parent = parent[key]
    parent[path[-1]] = value
    return service.http.post(route, content=json.dumps(request), headers={"Content-Type": "application/json"})


@pytest.fixture(scope="module")
def book(service):
    """Each fit is a copy of its own, so that an odd value reaches only one."""
    text = json.dumps(service.calibrate(FIT | {"market": FIT["market"] | {"valuation_date": "2027-01-15"}}))
    return BOOK | {"fit": json.loads(text), "since": json.loads(text), "compare": [json.loads(text)]}


@settings(max_examples=250)
@given(data=st.data(), value=ODD_VALUES)
def test_a_request_for_risk_with_one_odd_value(service, book, data, value):
    path = data.draw(st.sampled_from(places(BOOK)) | st.sampled_from(places(book)))
    response = post_with(service, "/risk", book, path, value)
    if response.is_success:
        result = RiskResult.model_validate_json(response.content)
        values = [position.value for position in result.positions]
        assert result.total.value == pytest.approx(sum(values), abs=1e-9 * sum(map(abs, values)))
        assert result.total.interval[0] <= result.total.value <= result.total.interval[1]
        assert result.total.partial == bool(result.skipped)
    else:
        assert_refused(response)


@settings(max_examples=120)
@given(path=st.sampled_from(places(FIT)), value=ODD_VALUES)
def test_a_calibration_with_one_odd_value(service, path, value):
    response = post_with(service, "/calibrate", FIT, path, value)
    if response.is_success:
        result = CalibrationResult.model_validate_json(response.content)
        for quote in result.quotes:
            room = 0.025 * (quote.type == "future" and quote.bid == quote.ask)
            assert quote.inside == (quote.bid - room <= quote.price <= quote.ask + room)
    else:
        assert_refused(response)


@settings(max_examples=60)
@given(
    start=st.integers(0, 2500), cut=st.integers(0, 200), noise=st.binary(max_size=4) | st.sampled_from([b'"', b"\n"])
)
def test_a_damaged_upload_reads_as_the_library_reads_it(service, synthetic_chain, start, cut, noise):
    damaged = synthetic_chain[:start] + noise + synthetic_chain[start + cut : 3000]
    response = service.upload(damaged)
    if response.is_success:
        expected = vixbounds.read_quotes(damaged).model_dump(mode="json")
        assert (response.json()["expiries"], response.json()["dropped"]) == (expected["expiries"], expected["dropped"])
    else:
        assert_refused(response)
        with pytest.raises(InvalidRequestError):
            vixbounds.read_quotes(damaged)
