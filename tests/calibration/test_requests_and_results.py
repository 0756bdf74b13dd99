"""What a calibration takes, what it refuses, and what its result promises."""

import csv
import io
import math

import numpy as np
import pytest

import vixbounds
from benchmarks.cases import ROOT
from vixbounds.calibration.calibrate import calibrate_resolved, resolve_calibration
from vixbounds.calibration.models import RECORDS
from vixbounds.calibration.request import CalibrationRequest
from vixbounds.errors import AbandonedError
from vixbounds.market.quotes import Smile
from vixbounds.pricing.request import Limits
from vixbounds.runtime.inline import Inline
from vixbounds.schema import validated

LIMITS = Limits(2000, 40, 10, 1e10)
SURFACE = {"times": [0], "spots": [100], "values": [[1]]}


def resolved(market, model, limits=LIMITS, **fields):
    return resolve_calibration(validated(CalibrationRequest, {"market": market, "model": model} | fields), limits)


@pytest.fixture(scope="module")
def vix():
    return vixbounds.read_quotes(ROOT / "examples" / "quotes.csv")


@pytest.fixture(scope="module")
def both():
    market = vixbounds.read_quotes([ROOT / "examples" / name for name in ("quotes.csv", "spx_quotes.csv")])
    return market.model_copy(update={"expiries": tuple(each for each in market.expiries if each.expiry < 0.2)})


@pytest.fixture(scope="module")
def result(both):
    return vixbounds.calibrate(both, "bergomi", max_expiry=0.1, workers=1)


def test_the_model_and_the_valuation_date_reproduce_the_prices(result):
    quotes = [quote for quote in result.quotes if quote.underlying == "VIX"]
    instruments = [{"type": quote.type, "expiry": str(quote.date), "strike": quote.strike} for quote in quotes]
    saved = result.model_dump(mode="json")
    again = vixbounds.price(
        model=saved["model"], valuation_date=saved["valuation_date"], instruments=instruments, seed=5
    )
    discounts = {each.date: each.discount for each in result.fit.expiries if each.underlying == "VIX"}
    for quote, priced in zip(quotes, again.results, strict=True):
        assert priced.expiry == pytest.approx(quote.expiry, abs=1e-12)
        assert priced.price * (discounts[quote.date] if quote.strike else 1) == pytest.approx(quote.price, abs=0.003)


def test_every_quote_is_priced_whether_or_not_it_was_fitted(both, result):
    groups = [(each.underlying, each.fitted) for each in result.fit.markets]
    assert groups == [("SPX", False), ("VIX", True), ("VIX", False)]
    assert all(quote.fitted == (quote.underlying == "VIX" and quote.expiry <= 0.1) for quote in result.quotes)
    assert len(result.quotes) == sum(each.smile().strike.size + (each.underlying == "VIX") for each in both.expiries)


def test_correlations_that_only_the_unfitted_spx_feels_are_undetermined(result):
    assert {"rho1", "rho2"} <= set(result.undetermined)


def test_the_summary_is_that_of_the_quotes(result):
    for row in result.fit.expiries:
        options = [q for q in result.quotes if (q.underlying, q.expiry) == (row.underlying, row.expiry) and q.strike]
        strike, bid, ask, price, vol = np.array([(q.strike, q.bid, q.ask, q.price, q.vol) for q in options]).T
        smile = Smile(row.expiry, row.forward, row.discount, strike, bid, ask)
        assert (row.count, row.inside) == (len(options), pytest.approx(np.mean((bid <= price) & (price <= ask))))
        assert row.price_error == pytest.approx(math.dist(price, smile.mid) / math.sqrt(len(options)))
        assert row.vol_error == pytest.approx(math.dist(vol, smile.vol(smile.mid)) / math.sqrt(len(options)))
        assert smile.price(vol) == pytest.approx(price, abs=1e-6)


def test_markets_made_by_one_model_have_little_basis(result):
    assert result.fit.basis
    assert all(row.basis == row.vix - row.spx and abs(row.basis) < 0.5 for row in result.fit.basis)


def test_a_result_survives_json_and_has_a_csv_row_for_each_quote(result):
    assert vixbounds.CalibrationResult.model_validate_json(result.model_dump_json()) == result
    assert result.format_version == 1
    rows = list(csv.DictReader(io.StringIO(result.to_csv())))
    assert [(float(row["price"]), float(row["interval_low"])) for row in rows] == [
        (quote.price, quote.interval[0]) for quote in result.quotes
    ]


def test_years_that_disagree_with_the_dates_get_a_warning(vix):
    market = vix.model_copy(update={"expiries": (vix.expiries[3].model_copy(update={"expiry": 0.1}),)})
    assert "expiry_mismatch" in [warning.code for warning in vixbounds.calibrate(market, "bergomi", workers=1).warnings]


def test_progress_only_advances_and_a_listener_can_stop_the_fit(vix):
    heard = []
    vixbounds.calibrate(vix, "bergomi", workers=1, progress=heard.append)
    fractions = [progress.fraction for progress in heard]
    assert fractions == sorted(fractions)
    assert len(set(fractions)) > 2

    class Stopping(Inline):
        rounds = 0

        def map(self, batches):
            self.rounds += 1
            if self.rounds > 2:
                raise AbandonedError
            return super().map(batches)

    with pytest.raises(AbandonedError):
        calibrate_resolved(resolved(vix, "bergomi"), Stopping(), None)


@pytest.mark.parametrize("name", RECORDS)
def test_a_type_alone_is_a_valid_start(both, name):
    calibration = resolved(both, name)
    assert (calibration.start.type, calibration.given) == (name, frozenset())
    assert calibration.fit == {"lsv": "spx", "quintic_ou": "both", "lsv_ou": "both"}.get(name, "vix")


@pytest.mark.parametrize(("underlying", "fit"), [("SPX", "spx"), ("VIX", "vix")])
def test_a_model_that_can_fit_both_fits_the_one_market_that_there_is(both, underlying, fit):
    assert resolved(both.model_copy(update={"expiries": both.expiries_of(underlying)}), "quintic_ou").fit == fit


def test_starting_values_are_read_as_a_model_is(vix):
    start = resolved(vix, {"Type": "Heston", "V0": "0.09", "eta": None, "jumps": {"intensity": 2}}, fix="V0")
    assert (start.start.v0, start.start.eta, start.start.jumps.intensity) == (0.09, RECORDS["heston"].typical["eta"], 2)
    assert (start.given, start.fixed) == ({"v0", "jumps"}, {"v0"})


@pytest.mark.parametrize(
    ("model", "fields", "field", "words"),
    [
        ("pdv", {}, "model.type", "pdv cannot be calibrated"),
        ("bergomy", {}, "model.type", "did you mean 'bergomi'"),
        ({"omega": 2}, {}, "model.type", "is required"),
        (3, {}, "model", "must be a type"),
        ({"type": "heston", "sigma": 1}, {}, "model.sigma", "did you mean 'eta'"),
        ({"type": "heston", "eta": -1}, {}, "model.eta", "got -1"),
        ({"type": "heston", "eta": 1, "Eta": 2}, {}, "model", "twice"),
        ({"type": "bergomi", "spot": 100, "leverage": SURFACE}, {}, "model.leverage", "set fit to spx"),
        ("heston", {"fix": ["kapa"]}, "fix.0", "did you mean 'kappa'"),
        ("heston", {"fix": ["kappa"]}, "model.kappa", "since fix holds it"),
        ("heston", {"fit": "spx"}, "fit", "fitted to vix"),
        ("lsv", {}, "market", "no SPX quotes"),
        ("quintic_ou", {"fit": "both"}, "market", "set fit to vix"),
        ("bergomi", {"max_expiry": 0.001}, "max_expiry", "the first expiry is at"),
        ("bergomi", {"limits": LIMITS._replace(max_instruments=100)}, "market.expiries", "MAX_INSTRUMENTS"),
        ("bergomi", {"limits": LIMITS._replace(max_expiries=5)}, "market.expiries", "MAX_EXPIRIES"),
        ("bergomi", {"limits": LIMITS._replace(max_expiry=0.2)}, "market.expiries", "MAX_EXPIRY"),
        ("bergomi", {"limits": LIMITS._replace(max_work=1e3)}, "market.expiries", "MAX_WORK"),
    ],
)
def test_a_refusal_names_the_field_and_the_fix(vix, model, fields, field, words):
    with pytest.raises(vixbounds.InvalidRequestError, match=words) as refusal:
        resolved(vix, model, **fields)
    assert [error.field for error in refusal.value.errors] == [field]


def test_a_full_spx_chain_is_within_the_default_limits_and_a_far_larger_one_is_not(both):
    def chain(expiries, copies):
        expiry = both.expiries[0].model_copy(update={"quotes": both.expiries[0].quotes * copies})
        listed = tuple(expiry.model_copy(update={"expiry": 0.02 * (1 + i)}) for i in range(expiries))
        request = validated(CalibrationRequest, {"market": both, "model": "lsv"})
        return request.model_copy(update={"market": both.model_copy(update={"expiries": listed})})

    copies = math.ceil(400 / len(both.expiries[0].quotes))
    assert len(resolve_calibration(chain(60, copies), LIMITS).fitted("SPX")) == 60
    for request in (chain(201, 1), chain(60, 5 * copies)):
        with pytest.raises(vixbounds.InvalidRequestError, match="over the limit"):
            resolve_calibration(request, LIMITS)
