"""Damage to a request that was nearly right gets an answer or a clear refusal, and never a 500."""

import copy
import json

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import vixbounds
from vixbounds import CalibrationResult, InvalidRequestError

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
ODD_VALUES = st.sampled_from(
    [None, True, 0, -1, 1e-300, 1e-6, 0.5, 7, 1e6, 1e300, "", "heston", "\ud800", [], [[1]], {}]
)


def places(value, path=()):
    inner = value.items() if isinstance(value, dict) else enumerate(value) if isinstance(value, list) else ()
    return [place for key, item in inner for place in [(*path, key), *places(item, (*path, key))]]


def assert_refused(response):
    assert response.status_code == 422, response.text
    assert all(error["field"] and error["message"] for error in response.json()["errors"])


@settings(max_examples=120)
@given(path=st.sampled_from(places(FIT)), value=ODD_VALUES)
def test_a_calibration_with_one_odd_value(service, path, value):
    parent = request = copy.deepcopy(FIT)
    for key in path[:-1]:
        parent = parent[key]
    parent[path[-1]] = value
    response = service.http.post(
        "/calibrate", content=json.dumps(request), headers={"Content-Type": "application/json"}
    )
    if response.is_success:
        result = CalibrationResult.model_validate_json(response.content)
        assert all(quote.inside == (quote.bid <= quote.price <= quote.ask) for quote in result.quotes)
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
