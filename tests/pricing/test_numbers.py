"""Parameters at the edges of their ranges."""

import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import vixbounds
from benchmarks.cases import FUTURE, HESTON, TABLE_1, options
from vixbounds.models import MODELS

METHODS = {
    "adaptive": {"type": "adaptive", "tolerance": 0.05},
    "guo_loeper": {"type": "guo_loeper", "paths": 4000, "regression_paths": 4000},
    "nested": {"type": "nested", "paths": 200, "inner_paths": 20},
}
each_method = pytest.mark.parametrize("method", METHODS.values(), ids=METHODS)
each_model = pytest.mark.parametrize("model", [TABLE_1 | {"alpha": 1}, HESTON], ids=["cev_heston", "heston"])


@each_method
@each_model
@pytest.mark.parametrize("eta", [0, 1e-10])
def test_a_constant_variance_gives_intrinsic_values(model, method, eta):
    still = model | {"eta": eta, "v0": 0.04, "theta": 0.04}
    result = vixbounds.price(model=still, instruments=options(1, [15, 20, 25], ("call", "put")), method=method)
    assert [entry.price for entry in result.results] == pytest.approx([20, 5, 0, 0, 0, 0, 5], abs=1e-5)
    assert result.results[0].interval[0] <= 20 <= result.results[0].interval[1]


@each_method
@each_model
def test_a_vanishing_kappa_gives_one_price(model, method):
    runs = [vixbounds.price(model=model | {"kappa": k}, instruments=[FUTURE], method=method) for k in (0, 1e-12, 1e-8)]
    assert [run.results[0].price for run in runs] == pytest.approx([runs[0].results[0].price] * 3, abs=1e-3)


@each_method
@pytest.mark.parametrize("changes", [{"rho": 1}, {"rho": -1}, {"v0": 0}, {"eta": 1.643}])
def test_extreme_parameters_are_priced(method, changes):
    [future] = vixbounds.price(model=TABLE_1 | changes, instruments=[FUTURE | {"expiry": 0.25}], method=method).results
    assert 0 <= future.interval[0] < future.price < future.interval[1] < 100


@each_method
def test_expiry_zero_is_todays_vix(method):
    model = TABLE_1 | {"alpha": 1, "theta": 0.04}
    future, call = vixbounds.price(model=model, instruments=options(0, [25]), method=method).results
    slope = -math.expm1(-0.6 * 30 / 365) / (0.6 * 30 / 365)
    assert future.price == pytest.approx(100 * math.sqrt(0.04 + 0.05 * slope), abs=0.05)
    assert call.implied_vol_reason == "the option is at expiry"


@each_method
def test_far_strikes_are_priced_and_never_negative(method):
    result = vixbounds.price(model=HESTON, instruments=options(1, [0, 2.5, 22, 500], ("call", "put")), method=method)
    for entry in result.results[1:]:
        assert 0 <= entry.interval[0] <= entry.price <= entry.interval[1]
        assert (entry.implied_vol is None) == (entry.implied_vol_reason is not None) == (entry.strike != 22)
    assert result.results[4].interval[1] > 0, "a strike that no path reached has a small price, not none"


def test_a_strike_in_decimals_gets_a_warning():
    [warning] = vixbounds.price(model=HESTON, instruments=options(1, [0.2])).warnings
    assert warning.code == "strike_units"
    assert "write 20" in warning.message


def test_an_overflow_names_its_cause():
    model = vixbounds.GeneralModel(spot=1, v0=1, sigma=lambda t, s, v: v, a=lambda t, v: 50 * v * v, b=lambda t, v: 1)
    for method in METHODS.values():
        with pytest.raises(vixbounds.InvalidRequestError, match=r"model: .*overflowed"):
            vixbounds.price(model=model, instruments=[FUTURE], method=method)


def within(schema, definitions):
    """Every value that a JSON schema allows, bounds included."""
    schema = definitions[schema["$ref"].split("/")[-1]] if "$ref" in schema else schema
    if "const" in schema:
        return st.just(schema["const"])
    if "anyOf" in schema:
        return st.one_of([within(option, definitions) for option in schema["anyOf"]])
    if "prefixItems" in schema:
        return st.tuples(*(within(item, definitions) for item in schema["prefixItems"]))
    if "properties" in schema:
        return st.fixed_dictionaries({name: within(p, definitions) for name, p in schema["properties"].items()})
    if schema["type"] == "array":  # of two increasing entries, which suits every grid
        entries = within(schema["items"], definitions)
        return st.lists(entries, min_size=2, max_size=2, unique_by=repr).map(sorted)
    if schema["type"] == "null":
        return st.none()
    low = schema.get("minimum", schema.get("exclusiveMinimum", 0))
    return st.floats(low, schema.get("maximum", schema.get("exclusiveMaximum", 100)))


@pytest.mark.parametrize("kind", MODELS, ids=lambda kind: kind.__name__)
@settings(max_examples=40)
@given(data=st.data())
def test_the_whole_accepted_range_is_priced_or_clearly_refused(kind, data):
    schema = kind.model_json_schema()
    model = data.draw(within(schema, schema.get("$defs", {})))
    expiry = data.draw(st.sampled_from([0, 1e-9, 0.1, 10]))
    tiny = [
        {"type": "adaptive", "max_paths": 400},
        {"type": "guo_loeper", "paths": 50, "regression_paths": 50, "time_step": 0.1, "hedge_degree": 1},
        {"type": "nested", "paths": 10, "inner_paths": 4, "time_step": 0.1},
    ]
    request = {"model": model, "instruments": options(expiry, [20], ("call", "put"))}
    faults, results = [], []
    try:
        results = vixbounds.price(request, method=data.draw(st.sampled_from(tiny))).results
    except vixbounds.InvalidRequestError as refusal:
        faults = refusal.errors
    assert all(fault.field.startswith(("model", "method.type")) for fault in faults)
    assert all(math.isfinite(entry.price) and entry.price >= 0 for entry in results)
