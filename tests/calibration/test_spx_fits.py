"""Leverage fitted to synthetic SPX chains, and judged as returned."""

import json

import numpy as np
import pytest

import vixbounds
from benchmarks.cases import ROOT
from benchmarks.harness import numbers
from benchmarks.index_paths import simulated_prices
from tests.calibration.chains import DISCOUNT, FORWARD, chain
from vixbounds.market.market import Market
from vixbounds.market.quotes import Expiry, Quote

LOCAL = {"type": "lsv", "eta": 0}
# A weekend, an announcement, and a morning and an afternoon expiry on one day.
EXPIRIES = [1 / 365, 4 / 365, 7 / 365, 30 / 365, 30.27 / 365, 0.25]
MARKET = chain(EXPIRIES, [0.03 * days / 365 for days in (1.4, 2.6, 8, 31, 32, 100)])
SHORT = chain([0.03, 0.1])


def fit(market, model, **fields):
    return vixbounds.calibrate(market, model=model, fit="spx", workers=1, **fields)


def warned(result):
    return {warning.code: warning.message for warning in result.warnings}


def assert_fits(result, inside=0.98, error=5e-4):
    assert result.converged
    assert result.fit.markets[0].inside >= inside
    assert result.fit.markets[0].core_vol_error < error


@pytest.fixture(scope="module")
def with_vix():
    put = Quote(type="put", strike=15, bid=1, ask=1.2)
    vix = Expiry(underlying="VIX", expiry=0.2, forward=18, quotes=[put])
    return fit(Market(expiries=[*MARKET.expiries, vix]), "lsv")


def test_the_local_volatility_prices_inside_the_spreads():
    assert_fits(fit(MARKET, LOCAL))


def test_a_stressed_and_noisy_day_is_fitted():
    market = chain([0.01, 0.03, 0.08, 0.5], [0.008, 0.02, 0.04, 0.11], spread=0.015, noise=0.01)
    assert_fits(fit(market, LOCAL), error=0.007)


def test_a_lone_expiry_is_fitted_to_its_farthest_bid():
    assert_fits(fit(chain([0.08], reach=(-12, 3)), LOCAL), inside=1.0)


def test_a_stale_quote_is_counted_and_leaves_its_neighbours_inside():
    [expiry] = chain([0.1]).expiries
    quotes = list(expiry.quotes)
    stale = quotes[20] = quotes[20].model_copy(update={"bid": quotes[20].bid * 1.3, "ask": quotes[20].ask * 1.3})
    result = fit(Market(expiries=[expiry.model_copy(update={"quotes": tuple(quotes)})]), LOCAL)
    assert [quote.strike for quote in result.quotes if not quote.inside] == [stale.strike]


def test_quotes_with_calendar_arbitrage_give_prices_with_none():
    result = fit(chain([0.1, 0.2], [0.004, 0.003]), LOCAL)
    at_the_money = [max(quote.price for quote in result.quotes if quote.expiry == expiry) for expiry in (0.1, 0.2)]
    assert at_the_money[0] < at_the_money[1] * 1.001
    assert "poor_fit" in warned(result)


def future(result, expiry):
    instruments = [{"type": "future", "expiry": expiry}]
    return vixbounds.price(model=result.model, instruments=instruments, method={"tolerance": 0.05}).results[0].price


def test_two_smiles_that_cross_get_a_warning_and_spoil_no_later_time():
    crossing, control = (
        vixbounds.read_quotes(ROOT / f"tests/data/calendar_{name}.csv") for name in ("crossing", "control")
    )
    crossed, clean, cut_short = fit(crossing, LOCAL), fit(control, LOCAL), fit(crossing, LOCAL, max_expiry=0.1)
    assert "0.0959 years are offered under the bids of 0.0767 years" in warned(crossed)["calendar_arbitrage"]
    assert "calendar_arbitrage" not in warned(clean)
    assert crossed.fit.expiries[-1].inside == 1
    assert future(crossed, 47 / 365) == pytest.approx(future(clean, 47 / 365), abs=0.3)
    assert future(cut_short, 47 / 365) == pytest.approx(22.3, abs=1)  # the volatility of the first expiry


def test_a_wide_quote_leaves_room_for_a_tight_one_a_day_later():
    wide, tight = chain([0.1], [0.0036], spread=0.025), chain([0.103], [0.0031])
    assert fit(Market(expiries=[*wide.expiries, *tight.expiries]), LOCAL).fit.markets[0].inside >= 0.98


def test_iterations_count_the_steps_of_every_period():
    assert fit(SHORT, LOCAL, max_iterations=2).run.iterations == 4


def test_more_expiries_than_a_surface_has_rows_for_still_fit_the_limits():
    result = fit(chain(np.geomspace(0.02, 1, 102).tolist(), reach=(-3, 2)), LOCAL)
    assert_fits(result)
    assert len(json.dumps({"model": result.model.model_dump()}, indent=4)) < 1_000_000


def test_lsv_fits_with_parameters_that_it_reports(with_vix):
    assert_fits(with_vix)
    assert f"eta {with_vix.model.eta:g}" in warned(with_vix)["chosen_parameters"]
    assert with_vix.model.eta > 0.3
    assert with_vix.model.spot == FORWARD


def test_a_plain_simulation_of_the_returned_model_lands_on_the_quotes(with_vix):
    smile = MARKET.expiries[3].smile().where(slice(8, -4))
    strikes = dict.fromkeys(EXPIRIES[:3], ()) | {smile.expiry: smile.strike / FORWARD}
    simulated = simulated_prices(with_vix.model.model_dump(), strikes, 100_000, 4e-4)
    mean, error = DISCOUNT * FORWARD * simulated[smile.expiry]
    assert np.all(np.abs(mean - smile.mid) < 4 * error + 0.05)
    assert error.max() < 0.55


def test_vix_quotes_are_set_against_the_models_interval(with_vix):
    future, put = (quote for quote in with_vix.quotes if quote.underlying == "VIX")
    assert not future.fitted
    assert 0 < put.interval[1] - put.interval[0] <= 0.04
    assert with_vix.model.leverage.times[-1] > 0.2 + 30 / 365
    assert "last VIX window" in warned(with_vix)["extrapolated"]

    request = {
        "model": json.loads(with_vix.model.model_dump_json()),
        "instruments": [{"type": "future", "expiry": 0.2}],
    }
    priced = vixbounds.price(request)
    assert priced.converged
    assert future.interval[0] <= priced.results[0].price <= future.interval[1]


def test_the_users_parameters_stand_far_from_fellers_condition():
    given = {"v0": 0.02, "kappa": 2, "theta": 0.06, "eta": 1.2, "rho": -0.75, "spot": 1}
    result = fit(SHORT, {"type": "lsv", "drift": 0.03} | given)
    assert_fits(result)
    assert result.model.model_dump(include={*given, "drift"}) == given | {"drift": 0}
    assert list(warned(result)) == ["drift_removed"]


def test_bergomi_fits_across_the_breaks_of_its_curve_and_mixture():
    curve = {"times": [0.02, 0.06, 1], "values": [0.02, 0.07, 0.03]}
    mixture = {"times": [0.05, 1], "weights": [[0.9, 0.1], [0.5, 0.5]], "scales": [[0.5, 2], [0, 1.5]]}
    result = fit(SHORT, {"type": "bergomi", "forward_variance": curve, "mixture": mixture})
    assert_fits(result)
    assert (result.model.rho1, result.model.rho2) == (-0.7, 0)


def test_bergomi_fits_with_two_correlated_factors():
    assert_fits(fit(chain([0.1]), {"type": "bergomi", "theta": 0.3, "rho12": 0.5}))


@pytest.mark.parametrize(
    ("model", "advice"),
    [
        ({"type": "lsv", "eta": 6, "rho": -0.95}, "lower eta from 6"),
        (LOCAL | {"vol_floor": 0.2}, "lower vol_floor from 0.2"),
        (LOCAL | {"vol_cap": 0.2}, "raise vol_cap from 0.2"),
        (LOCAL | {"v0": 0, "theta": 0}, "raise v0 and theta"),
    ],
)
def test_a_smile_out_of_reach_says_where_and_what_to_change(model, advice):
    result = fit(chain([0.1]), model)
    assert not result.converged
    assert "(0.1 years) and strikes from" in warned(result)["leverage_mismatch"]
    assert advice in warned(result)["leverage_mismatch"]


def test_a_spent_budget_returns_the_model_so_far():
    result = fit(SHORT, LOCAL, max_iterations=1)
    assert not result.converged
    assert "max_iterations" in warned(result)["not_converged"]


def test_strikes_near_the_money_alone_are_called_an_extrapolation():
    assert "download all the strikes" in warned(fit(chain([0.1], reach=(-1, 1)), LOCAL))["extrapolated"]


def test_later_expiries_are_priced_and_not_fitted():
    result = fit(SHORT, LOCAL, max_expiry=0.05)
    assert_fits(result)
    assert [(row.fitted, row.count > 20) for row in result.fit.markets] == [(True, True), (False, True)]


def test_a_fixed_leverage_is_only_priced_and_workers_change_nothing():
    first = fit(SHORT, LOCAL)
    assert fit(SHORT, first, fix=["leverage"]).quotes == first.quotes
    assert numbers(vixbounds.calibrate(SHORT, model=LOCAL, workers=2)) == numbers(first)


@pytest.mark.parametrize(
    ("model", "fix", "field"),
    [
        ({"type": "lsv", "jumps": {"intensity": 1, "mean": -0.1, "stdev": 0.1}}, [], "model.jumps"),
        ({"type": "lsv", "drift": 0.02}, ["drift"], "model.drift"),
        ({"type": "bergomi"}, ["leverage"], "model.leverage"),
    ],
)
def test_what_cannot_be_fitted_is_refused_by_name(model, fix, field):
    with pytest.raises(vixbounds.InvalidRequestError) as refusal:
        fit(SHORT, model, fix=fix)
    assert [error.field for error in refusal.value.errors] == [field]
