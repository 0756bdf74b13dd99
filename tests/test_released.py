"""What has been released keeps working. Facts are added to tests/data/released.json, and never removed."""

import json

import pytest

import vixbounds
from benchmarks.cases import ROOT
from tests.interface import RELEASED, facts

SAVED = json.loads((ROOT / "tests/data/saved_prices.json").read_text())


def test_every_released_route_field_column_flag_setting_and_name_is_still_there(service):
    assert sorted(set(json.loads(RELEASED.read_text())) - facts(service)) == []


def contains(new, old):
    if isinstance(old, dict):
        return all(contains(new[key], value) for key, value in old.items())
    return all(map(contains, new, old)) and len(new) == len(old) if isinstance(old, list) else new == old


@pytest.mark.parametrize("saved", SAVED.values(), ids=SAVED)
def test_a_saved_result_opens_whole(saved):
    opened = vixbounds.PriceResult.model_validate_json(json.dumps(saved["result"]))
    assert contains(opened.model_dump(mode="json"), saved["result"])


@pytest.mark.parametrize("saved", SAVED.values(), ids=SAVED)
def test_a_saved_request_means_what_it_meant(service, saved):
    """Each interval is about two standard errors either way, so together they allow four."""
    for new, old in zip(service.price(saved["request"])["results"], saved["result"]["results"], strict=True):
        assert all(new[key] == old[key] for key in ("type", "expiry", "date", "strike", "id"))
        widths = [entry["interval"][1] - entry["interval"][0] for entry in (new, old)]
        assert max(widths) < 0.5
        assert new["price"] == pytest.approx(old["price"], abs=sum(widths) * 0.75)


def test_a_saved_market_and_its_fit_open_whole_and_price_as_they_did():
    saved = json.loads((ROOT / "tests/data/saved_fit.json").read_text())
    market = vixbounds.Market.model_validate_json(json.dumps(saved["market"]))
    fit = vixbounds.CalibrationResult.model_validate_json(json.dumps(saved["result"]))
    assert contains(market.model_dump(mode="json"), saved["market"])
    assert contains(fit.model_dump(mode="json"), saved["result"])
    futures = [quote for quote in fit.quotes if quote.type == "future"]
    instruments = [{"type": "future", "expiry": quote.date} for quote in futures]
    again = vixbounds.price(model=fit.model, valuation_date=fit.valuation_date, instruments=instruments)
    assert [entry.price for entry in again.results] == pytest.approx([quote.price for quote in futures], abs=0.002)


def test_saved_risk_opens_whole():
    saved = (ROOT / "tests/data/saved_risk.json").read_text()
    assert contains(vixbounds.RiskResult.model_validate_json(saved).model_dump(mode="json"), json.loads(saved))


def test_a_saved_joint_fit_opens_whole_and_values_its_book_as_it_did():
    saved = json.loads((ROOT / "tests/data/saved_joint_fit.json").read_text())
    for kind, name in ((vixbounds.CalibrationResult, "fit"), (vixbounds.RiskResult, "risk")):
        assert contains(kind.model_validate_json(json.dumps(saved[name])).model_dump(mode="json"), saved[name])
    again, (low, high) = vixbounds.risk(saved["positions"], saved["fit"], workers=1), saved["risk"]["total"]["interval"]
    assert high - low < 0.05 * high
    assert low <= again.total.value <= high
    assert "edited_fit" not in [warning.code for warning in again.warnings]
