"""Fits of lsv_ou to synthetic quotes, which come from another model."""

import numpy as np
import pytest

import vixbounds
from benchmarks import soundness
from benchmarks.index_paths import simulated_prices, simulated_sensitivity, simulated_vix_calls
from benchmarks.joint import EXAMPLES, moved, requoted
from tests.calibration.chains import RESOURCES
from vixbounds.calibration.calibrate import resolve_calibration
from vixbounds.calibration.lsv_ou.fit import JointFit
from vixbounds.calibration.lsv_ou.joint import CoarsePricer
from vixbounds.calibration.request import CalibrationRequest
from vixbounds.calibration.search import run_here
from vixbounds.engine.batches import run
from vixbounds.methods.on_grid.dynamics import future_moves
from vixbounds.models.lsv_ou import LsvOu
from vixbounds.runtime.settings import LibrarySettings


def with_expiries(market, *expiries):
    return market.model_copy(update={"expiries": expiries})


def calibrate(market, *start, **fields):
    return vixbounds.calibrate(market, *(start or ["lsv_ou"]), workers=1, **fields)


def assert_inside(result):
    spx, vix = result.fit.markets
    assert result.converged
    assert min(spx.inside, vix.inside) > 0.95
    assert abs(vix.future_error) < 0.025


@pytest.fixture(scope="module")
def market():
    """One VIX expiry, and the SPX at both ends of its window."""
    whole = vixbounds.read_quotes(EXAMPLES)
    return with_expiries(whole, *whole.expiries_of("SPX")[2:4], whole.expiries_of("VIX")[2])


@pytest.fixture(scope="module")
def fitted(market):
    return calibrate(market)


def test_it_is_the_model_of_a_request_that_names_none(market):
    request = CalibrationRequest(market=market)
    resolved = resolve_calibration(request, LibrarySettings().limits)
    assert (resolved.type, resolved.fit) == ("lsv_ou", "both")


def test_both_markets_are_inside_from_no_starting_values(fitted):
    assert_inside(fitted)
    assert min(quote.price for quote in fitted.quotes) > 1e-3


def test_a_simulation_that_shares_no_code_agrees_on_the_spx(market, fitted):
    expiry = market.expiries[0]
    quotes = [quote for quote in fitted.quotes if quote.expiry == expiry.expiry and quote.price > 5][::4]
    strikes = {expiry.expiry: [quote.strike / expiry.forward for quote in quotes]}
    table = simulated_prices(fitted.model.model_dump(), strikes, 100_000, 1e-4)[expiry.expiry]
    prices, stderr = expiry.discount * expiry.forward * table
    assert np.all(np.abs(prices - [quote.price for quote in quotes]) < 4 * stderr)
    assert np.all(stderr < 0.05 * prices)


def test_a_simulation_that_shares_no_code_agrees_on_the_vix(market, fitted):
    expiry, future = market.expiries[-1], next(quote for quote in fitted.quotes if quote.type == "future")
    call = next(quote for quote in fitted.quotes if quote.underlying == "VIX" and (quote.strike or 0) > 22)
    sizes = {"paths": 40_000, "nested": 1500, "inner": 64}
    prices, stderr = simulated_vix_calls(fitted.model.model_dump(), expiry.expiry, [0, call.strike], 2e-4, **sizes)
    assert np.all(np.abs(prices - [future.price, call.price / expiry.discount]) < 4 * stderr)
    assert np.all(stderr < 0.08)


def test_the_move_of_a_future_with_the_index_is_its_slope_in_a_regression():
    """With constant g and L = 1/√S, VIX² is 400/S to first order, so the VIX falls by half of the index's rise."""
    spots = np.geomspace(30, 300, 200)
    model = {
        "type": "lsv_ou",
        "kappa": 5,
        "rho": -0.5,
        "spot": 100,
        "factor": {"times": [0], "levels": [0], "values": [[0.2]]},
        "leverage": {"times": [0], "spots": spots, "values": [np.sqrt(100 / spots)]},
    }
    spx = {
        "underlying": "SPX",
        "expiry": 0.1,
        "forward": 100,
        "quotes": [{"type": "call", "strike": 101, "bid": 1, "ask": 3}],
    }
    quotes = vixbounds.Market(expiries=[spx, {"underlying": "VIX", "expiry": 0.05, "forward": 20}])
    result = calibrate(quotes, model, fix=["kappa", "rho", "factor", "leverage"])
    assert [each.index_sensitivity for each in result.fit.expiries] == [None, pytest.approx(-0.1, rel=0.02)]


def test_a_simulation_that_shares_no_code_agrees_on_the_sensitivity(fitted):
    row = fitted.fit.expiries[-1]
    slope, stderr = simulated_sensitivity(fitted.model.model_dump(), row.expiry, 4e-4, 60_000, 8000, 32)
    assert abs(row.index_sensitivity - slope) < 4 * stderr < 0.2


def test_the_futures_move_as_they_have_in_history_unless_that_target_is_off(market):
    """Where VIX options are cheap, the quotes alone are happy with a future that ignores the index."""
    calm = requoted(market, vix_vol=0.4)
    on, off = (calibrate(calm, weights={"dynamics": weight}) for weight in (1, 0))
    ratios = [fit.fit.expiries[-1].index_sensitivity / fit.fit.expiries[-1].historical_sensitivity for fit in (on, off)]
    assert ratios[1] < 1 / 1.5 < ratios[0] < 1.5
    assert ["unusual_dynamics" in {each.code for each in fit.warnings} for fit in (on, off)] == [False, True]


def test_a_lognormal_future_has_its_known_volatility():
    """With g = 0.2 exp(0.3 Z) and hardly any reversion, log VIX is nearly 0.3 Z, whose volatility is 0.3 √(2 kappa)."""
    levels, kappa, expiry = np.linspace(-6, 6, 200), 0.5, 0.2
    model = LsvOu(
        kappa=kappa,
        rho=-0.5,
        spot=100,
        factor={"times": [0], "levels": levels, "values": [0.2 * np.exp(0.3 * levels)]},
        leverage={"times": [0], "spots": [100], "values": [[1]]},
    )
    [moves] = run(future_moves(model.diffusion(), [expiry]), run_here)
    faded = np.exp(-kappa * (expiry + 15 / 365 - 3.5 / 365))
    assert moves.volatility == pytest.approx(0.3 * np.sqrt(2 * kappa) * faded, rel=0.01)


def test_a_restart_moves_no_future(market, fitted):
    times = [0.02, market.expiries[-1].expiry, 0.09, 0.13]
    after = soundness.futures(calibrate(market, fitted).model, times)
    assert after == pytest.approx(soundness.futures(fitted.model, times), abs=0.03)


def test_an_earlier_fit_follows_a_market_that_has_moved_in_fewer_steps(market, fitted):
    result = calibrate(moved(market), fitted)
    assert_inside(result)
    assert result.run.iterations < fitted.run.iterations / 2


def test_a_fit_to_the_spx_alone_is_no_start_for_both(market):
    result = calibrate(market, calibrate(market, fit="spx"), max_iterations=1)
    assert (result.model.kappa, result.converged) == (pytest.approx(35), False)


def test_futures_alone_leave_the_factor_undetermined(market):
    futures = with_expiries(market, market.expiries[-1].model_copy(update={"quotes": ()}))
    assert "factor" in calibrate(futures).undetermined


def test_what_is_fixed_stays_and_a_short_budget_is_reported(market, fitted):
    start = dict(fitted.model) | {"kappa": 20, "rho": -0.5}
    result = calibrate(market, start, fix=["kappa", "factor"], max_iterations=2)
    assert (result.model.kappa, result.model.factor) == (20, fitted.model.factor)
    assert result.model.rho != -0.5
    assert (result.converged, result.run.iterations) == (False, 2)
    assert "not_converged" in [warning.code for warning in result.warnings]


@pytest.mark.parametrize(("fit", "has_leverage"), [("spx", True), ("vix", False)])
def test_either_market_is_fitted_alone(market, fit, has_leverage):
    result = calibrate(market, fit=fit)
    assert (result.model.leverage is not None) == has_leverage
    assert [each.inside > 0.95 for each in result.fit.markets if each.fitted] == [True]


def test_the_adjoint_derivatives_match_differences(market):
    """The adjoint uses a midpoint rule and drops small components, so it is only within a few percent."""
    resolved = resolve_calibration(CalibrationRequest(market=market), LibrarySettings().limits)
    fit = JointFit(resolved.start, resolved, RESOURCES, follows=False)
    pricer, point, quotes = CoarsePricer.at(fit.problem, fit.start, (), run_here), fit.start, fit.problem.quotes
    jacobian = np.vstack([loadings @ table for loadings, table in pricer.gradients(point, run_here)])
    units, spx = np.append(quotes.unit, quotes.sensitivity_units), sum(map(len, quotes.spx_strikes))
    leverage_size, rng = fit.problem.coordinates.leverage.size, np.random.default_rng(0)
    for part in (slice(leverage_size), slice(leverage_size, -2), slice(-2, -1), slice(-1, None)):
        step = np.zeros_like(point)
        step[part] = 1e-4 * (1 + rng.normal(size=len(step[part])))
        difference = (pricer.prices(point + step, run_here) - pricer.prices(point - step, run_here)) / (2 * units)
        for rows in (slice(spx), slice(spx, -1), slice(-1, None)):
            assert np.linalg.norm((jacobian @ step - difference)[rows]) < 0.06 * np.linalg.norm(difference[rows])


def test_a_strike_that_is_quoted_only_in_the_money_is_fitted_and_reported_as_quoted(market):
    whole = market.expiries[-1]
    calls = whole.model_copy(update={"quotes": tuple(quote for quote in whole.quotes if quote.type == "call")})
    result = calibrate(with_expiries(market, calls))
    below = [quote for quote in result.quotes if quote.strike and quote.strike < whole.forward]
    quoted = {quote.strike: (quote.bid, quote.ask) for quote in calls.quotes}
    assert len(below) > 3
    assert all(quote.type == "call" and (quote.bid, quote.ask) == quoted[quote.strike] for quote in below)
    assert all(quote.inside and quote.interval[0] <= quote.price <= quote.interval[1] for quote in below)
