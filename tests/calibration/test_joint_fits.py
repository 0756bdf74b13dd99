"""Fits of quintic_ou to synthetic quotes on both markets."""

import numpy as np
import pytest

import vixbounds
from benchmarks.harness import numbers
from benchmarks.joint import EXAMPLES, errors
from tests.support import assert_holds
from vixbounds.calibration.models import RECORDS
from vixbounds.calibration.quintic.coordinates import QuinticCoordinates
from vixbounds.calibration.quintic.prices import block_slopes, quadrature_prices, vix_slopes
from vixbounds.calibration.vix.quotes import VixQuotes
from vixbounds.methods.spx.conditional import Options, block_means, blocks_of, step_times
from vixbounds.methods.spx.volatility import of_quintic
from vixbounds.models.quintic_ou import QuinticOu


def calibrate(market, start=(), **fields):
    return vixbounds.calibrate(market, {"type": "quintic_ou", **dict(start)}, workers=1, **fields)


def codes(result):
    return [warning.code for warning in result.warnings]


def with_expiries(market, *expiries):
    return market.model_copy(update={"expiries": expiries})


@pytest.fixture(scope="module")
def market():
    return vixbounds.read_quotes(EXAMPLES)


@pytest.fixture(scope="module")
def small(market):
    """One VIX expiry, and the SPX at both ends of its window."""
    return with_expiries(market, *market.expiries_of("SPX")[3:5], market.expiries_of("VIX")[3])


@pytest.fixture(scope="module")
def fitted(market):
    return calibrate(market)


def test_both_markets_are_fitted_from_no_starting_values(market, fitted):
    spx, interval, _, futures, options = errors(market, fitted)
    assert fitted.converged
    assert fitted.run.fit == "both"
    assert len(fitted.fit.basis) == len(market.expiries_of("VIX"))
    assert spx < 0.15
    assert interval < 0.2
    assert futures < 0.01
    assert options < 0.025  # the quotes are rounded to ticks
    assert fitted.model.rho == pytest.approx(-0.75, abs=0.1)
    assert all(fitted.model.rho * row[5] < 0 for row in fitted.model.alpha.values)


def test_the_saved_model_prices_the_vix_as_reported(fitted):
    quotes = [quote for quote in fitted.quotes if quote.underlying == "VIX"][::40]
    instruments = [quote.model_dump(include={"type", "expiry", "strike"}, exclude_none=True) for quote in quotes]
    priced = vixbounds.price(model=fitted.model_dump(mode="json")["model"], instruments=instruments, seed=5)
    discounts = {each.expiry: each.discount for each in fitted.fit.expiries if each.underlying == "VIX"}
    for entry, quote in zip(priced.results, quotes, strict=True):
        assert_holds(entry, quote.price / (discounts[quote.expiry] if quote.strike else 1), cap=0.005, error=0.002)


def test_the_slopes_match_differences_on_the_same_paths(small):
    *spx, vix = small.expiries
    start, quotes = QuinticOu(**RECORDS["quintic_ou"].typical), VixQuotes.of([vix])
    options = Options([each.expiry for each in spx], [np.array([0.9, 1.0, 1.04])] * len(spx))
    coordinates = QuinticCoordinates(start, (), options.expiries, [vix.expiry])
    point = coordinates.point(start, None) + np.random.default_rng(0).uniform(-0.05, 0.05, coordinates.size)
    times = step_times(of_quintic(coordinates.model(point)), options.expiries, 0)
    [block] = blocks_of((0,), 2048, len(times))

    def spx_prices(model):
        return block_means(of_quintic(model), options, times, 1, block)[0, 0].mean(axis=1)

    # The slack is float32's rounding for the SPX, and the quadrature's error at each kink for the VIX.
    for prices, slopes, slack in (
        (spx_prices, block_slopes(coordinates, point, options, times, block)[1], 1e-5),
        (lambda model: quadrature_prices(model, quotes), vix_slopes(coordinates, point, quotes), 0.02),
    ):
        for slope, bump in zip(slopes.T, 0.01 * np.eye(len(point)), strict=True):
            difference = (prices(coordinates.model(point + bump)) - prices(coordinates.model(point - bump))) / 0.02
            assert np.linalg.norm(slope - difference) <= 0.02 * np.linalg.norm(difference) + slack


@pytest.mark.parametrize("rate", [12.1666, 48.6666])
def test_a_rate_just_short_of_another_panel_is_fitted(small, rate):
    result = calibrate(small, {"lambda_x": rate}, fit="vix")
    assert result.fit.markets[-1].price_error < 0.025


@pytest.mark.parametrize(("rho", "leading", "fix"), [(-0.7, -300, []), (0.7, 300, ["rho"]), (0.7, 300, ["alpha.5"])])
def test_a_start_that_is_no_martingale_ends_in_one(small, rho, leading, fix):
    start = {"rho": rho, "alpha": [1, 4, 0, 10, 0, leading]}
    result = calibrate(small, start, fit="vix", fix=fix, max_iterations=4)
    assert all(result.model.rho * row[5] < 0 for row in result.model.alpha.values)
    assert "not_martingale" not in codes(result)


@pytest.mark.parametrize("alpha", [[1, 4, 0, 10, 0, -300], [1, 4, 0, 10, 20, 0]])
def test_held_values_that_give_no_martingale_get_a_warning(small, alpha):
    result = calibrate(small, {"rho": -0.7, "alpha": alpha}, fit="vix", fix=["rho", "alpha"], max_iterations=1)
    assert "not_martingale" in codes(result)


def test_weights_choose_between_markets_that_disagree(small):
    *spx, vix = small.expiries
    quotes = [
        q.model_copy(update={name: 0.8 * getattr(q, name) for name in ("strike", "bid", "ask")}) for q in vix.quotes
    ]
    market = with_expiries(small, *spx, vix.model_copy(update={"forward": 0.8 * vix.forward, "quotes": tuple(quotes)}))
    for_spx, for_vix = (calibrate(market, weights={name: 100}, max_iterations=30) for name in ("spx", "vix"))
    assert for_spx.fit.basis[0].basis < -2
    assert errors(market, for_spx)[0] < errors(market, for_vix)[0] / 2
    assert errors(market, for_vix)[-1] < errors(market, for_spx)[-1] / 2


def test_fixed_parameters_stay_and_give_the_one_factor_form(small):
    start = {"theta": 1, "rho": -0.75, "alpha": [0.01, 0.02, 0, 0.1, 0, 1]}
    result = calibrate(small, start, fix=["theta", "rho", "alpha.2", "alpha.4", "alpha.5"])
    assert (result.model.theta, result.model.rho) == (1, -0.75)
    assert {(row[2], *row[4:]) for row in result.model.alpha.values} == {(0, 0, 1)}
    assert result.undetermined == ["lambda_y"]
    assert errors(small, result)[0] < 0.3
    assert errors(small, result)[-1] < 0.04


def test_a_model_held_whole_is_only_priced(small, fitted):
    result = calibrate(small, fitted.model, fix=[name for name in QuinticOu.model_fields if name != "type"])
    assert (result.model, result.run.iterations) == (fitted.model, 0)


def test_one_market_alone_is_fitted(small):
    *spx, vix = small.expiries
    of_spx, of_vix = calibrate(with_expiries(small, *spx)), calibrate(with_expiries(small, vix))
    assert (of_spx.run.fit, of_vix.run.fit) == ("spx", "vix")
    assert of_spx.fit.markets[0].core_vol_error < 0.0015
    assert of_vix.fit.markets[0].price_error < 0.025
    assert "rho" in of_vix.undetermined


def test_a_short_budget_says_so_and_workers_change_no_number(small, service):
    fields = {"max_iterations": 3, "max_expiry": 0.12}
    result = calibrate(small, **fields)
    assert not result.converged
    assert "not_converged" in codes(result)
    assert [each.fitted for each in result.fit.expiries] == [True, False, True]
    served = service.calibrate({"market": small.model_dump(mode="json"), "model": "quintic_ou", **fields})
    assert numbers(served) == numbers(result)
