"""Advice must lead to the request that was meant, and doubtful units get a warning."""

import json

import pandas as pd
import pytest

import vixbounds
from benchmarks.cases import ROOT
from vixbounds.pricing.request import PriceRequest
from vixbounds.pricing.warnings import request_warnings
from vixbounds.schema import validated

HESTON = {"type": "heston", "v0": 0.04, "kappa": 2, "theta": 0.05, "eta": 0.5}
CEV = HESTON | {"type": "cev_heston", "rho": -0.7, "alpha": 0.8}
SURFACE = {"times": [0, 1], "spots": [0.6, 1, 1.2], "values": [[1.5, 1, 0.8]] * 2}
LSV = HESTON | {"type": "lsv", "rho": -0.7, "spot": 1, "leverage": SURFACE}
ROUGH = {"type": "rough_bergomi", "forward_variance": 0.04, "hurst": 0.1, "eta": 1.5}
BERGOMI = {"type": "bergomi", "forward_variance": 0.04, "omega": 2, "k1": 5, "k2": 0.3, "theta": 1, "rho12": 0}
CALL = {"type": "call", "expiry": 0.25, "strike": 20}
CLEAN = {"model": HESTON, "instruments": [CALL]}


def call(**changes):
    return {"instruments": [CALL | changes]}


def curve(times, values=(0.03, 0.04, 0.05)):
    return {"model": ROUGH | {"forward_variance": {"times": times, "values": values}}}


def flat_leverage(level, **changes):
    return {"model": LSV | {"leverage": SURFACE | {"values": [[level] * 3] * 2}} | changes}


def labelled(index, columns):
    values = pd.DataFrame([[1.2, 1.0], [1.1, 0.9]], index, columns)
    return {"model": LSV | {"leverage": {"times": [0, 1], "spots": [0.9, 1.1], "values": values}}}


def spread(*levels):
    return {"instruments": [{"type": "piecewise_linear", "expiry": 1, "points": [[vix, 1] for vix in levels]}]}


@pytest.mark.parametrize(
    ("changes", "right", "wrong"),
    [
        (call(type="vol_swap"), "choose from future, call", "did you mean"),
        (call(type="swaption"), "choose from future, call", "did you mean"),
        (call(type="cal"), "choose from future, call", "did you mean"),
        (call(stirke=20), "'strike'", "choose"),
        *(({"sensitivities": greek}, "choose from v0, kappa", "did you mean") for greek in ("delta", "vega", "beta")),
        ({"model": ROUGH | {"type": "rBergomi"}}, "'rough_bergomi'", "'bergomi'"),
        ({"model": ROUGH | {"xi": 0.04}}, "'forward_variance'", "'eta'"),
        ({"model": ROUGH | {"nu": 0.4}}, "choose from", "did you mean"),
        ({"model": CEV | {"beta": 0.8}}, "alpha", "did you mean"),
        ({"model": BERGOMI | {"k3": 1}}, "choose from", "did you mean"),
        ({"date": "2027-01-15"}, "'valuation_date'", "'rate'"),
        ({"method": {"paths": 1000}}, "both guo_loeper and nested", "max_paths"),
        ({"method": {"tolerence": 0.1}}, "'tolerance'", "type"),
        (call(expiry="2027-03-16T23:00:00.000Z"), '"2027-03-16" or "2027-03-17"', "zone"),
        (call(expiry=46463), "2027-03-17", "MAX_EXPIRY"),
        (call(expiry="1/12"), "0.0833", "four-digit"),
        (call(strike="20%"), "20 means 20%", "0."),
        (call(strike=None), "strike: is required", "number"),
        ({"model": HESTON | {"v0": "20%"}}, "0.04 is 20% volatility", "0.2"),
        ({"model": HESTON | {"rho": "-70%"}}, "0.03 for 3%", "points"),
        (labelled([0.9, 1.1], [0, 1]), "transposed", "order"),
        (labelled([0, 1], [1.1, 0.9]), "another order than spots", "transposed"),
        ({"window": 30}, "years: 30 days is 0.0822", "%"),
        ({"rate": 4.5}, "0.045 is 4.5%", "years"),
        ({"confidence": 95}, "0.95 is 95%", "years"),
        ({"instruments": ["SPX270319C05000000"]}, "an option on SPX", "cannot read"),
        ({"instruments": ["future"]}, "VXH27", "required"),
        (curve([1, 2, 3], {0.03, 0.05, 0.04}), "a set has no order", "each"),
        (curve([1, 2], pd.DataFrame([[0.03, 0.04]] * 2, columns=[1, 2])), "one row or one column", "each"),
        ({"instruments": pd.DataFrame([[*CALL.values(), 25]], columns=[*CALL, "strike"])}, "twice", "unknown"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_advice_leads_to_what_was_meant(changes, right, wrong):
    with pytest.raises(vixbounds.InvalidRequestError) as refusal:
        vixbounds.price(CLEAN | changes)
    [(field, message)] = refusal.value.errors
    assert right in f"{field}: {message}"
    assert wrong not in message


@pytest.mark.parametrize(
    ("changes", "code", "advice"),
    [
        ({"model": LSV | {"spot": 5000}}, "spot_units", "off the grid"),
        ({"model": BERGOMI | {"spot": 5000, "leverage": SURFACE, "rho1": 0, "rho2": 0}}, "spot_units", "off the grid"),
        ({"model": CEV | {"reference_spot": 5000}}, "spot_units", "left at 100"),
        ({"model": CEV | {"reference_spot": 100, "spot": 5000}}, "spot_units", "same units"),
        (curve([30, 60, 90]), "time_units", "forward_variance.times"),
        (curve([1, 3, 6]), "time_units", "years"),
        ({"model": LSV | {"leverage": SURFACE | {"times": [0, 90]}}}, "time_units", "leverage.times"),
        ({"model": HESTON | {"v0": 4, "theta": 4}}, "variance_units", "model.v0 is 4 and model.theta is 4"),
        (curve([0.25, 0.5, 1], [2, 3, 4]), "variance_units", "0.04"),
        (flat_leverage(20), "variance_units", "multiplier"),
        (flat_leverage(0.2), "variance_units", "local volatilities"),
        ({"model": CEV | {"vol_floor": 1}}, "variance_units", "write 0.01"),
        ({"rate": 0.5}, "rate_units", "write 0.005"),
        (spread(0, 0.2, 0.25, 0.3), "strike_units", "write 25"),
        (call(strike=1.1), "strike_units", "110% of the future"),
        ({"model": HESTON | {"jumps": {"intensity": 0.1, "mean": 0, "stdev": 2}}}, "variance_units", "write 0.02"),
        ({"window": 1}, "time_units", "a year"),
        (call(strike=20000), "strike_units", "VIX points"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_doubtful_units_are_priced_with_a_warning(changes, code, advice):
    result = vixbounds.price(CLEAN | changes, method={"tolerance": 20})
    [message] = [warning.message for warning in result.warnings if warning.code == code]
    assert advice in message


@pytest.mark.parametrize(
    "changes",
    [
        *(json.loads(path.read_text()) for path in sorted(ROOT.glob("examples/*.json"))),
        flat_leverage(0.2, v0=1, theta=1),
        {"model": LSV | {"leverage": {"times": [0, 0.01, 1], "spots": [1], "values": [[0.2], [1], [1]]}}},
        {"model": LSV | {"leverage": SURFACE | {"times": [0, 10]}}},
        {"model": CEV | {"spot": 4800, "reference_spot": 5000}},
        {"model": BERGOMI},
        curve([0.5, 5, 20], [1.2, 0.4, 0.1]),
        spread(0, 1),
        call(strike=0),
        call(strike=200),
    ],
)
def test_a_sound_request_raises_no_doubt(changes):
    request = validated(PriceRequest, CLEAN | changes)
    assert request_warnings(request, [19.3] * len(request.instruments)) == []
