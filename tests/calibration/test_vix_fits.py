"""Fits to synthetic VIX quotes."""

from operator import attrgetter

import numpy as np
import pytest

import vixbounds
from benchmarks.calibration import OWN_MODELS, every_other_strike, synthetic_market
from benchmarks.cases import ROOT
from vixbounds.calibration.vix.mixture import Mixtures
from vixbounds.calibration.vix.quotes import LOSSES, VixQuotes
from vixbounds.market.quotes import Quote
from vixbounds.models.bergomi import Bergomi

BERGOMI_FIELDS = ["forward_variance", "mixture", "omega", "k1", "k2", "theta", "rho12"]


def calibrate(market, model, **fields):
    return vixbounds.calibrate(market, model, workers=1, **fields)


def codes(result):
    return [warning.code for warning in result.warnings]


@pytest.fixture(scope="module")
def chain():
    """Made by another model, with weeklies, ticks and uneven spreads."""
    return vixbounds.read_quotes(ROOT / "examples" / "quotes.csv")


@pytest.fixture(scope="module")
def fitted(chain):
    return calibrate(chain, "bergomi")


@pytest.fixture(scope="module")
def heston_quotes():
    return synthetic_market(OWN_MODELS["heston"], expiries=(0.05, 0.2, 0.6))


def test_bergomi_prices_a_chain_inside_its_spreads(chain, fitted):
    [fit] = fitted.fit.markets
    assert fitted.converged
    assert fit.count == sum(expiry.smile().strike.size for expiry in chain.expiries)
    assert fit.inside >= 0.97
    assert abs(fit.future_error) < 0.025


def test_what_a_fit_never_determines_is_listed_without_a_warning(fitted):
    assert fitted.undetermined == ["omega", "k1", "k2", "theta", "rho12"]
    assert "undetermined" not in codes(fitted)


def test_strikes_left_out_of_the_fit_land_inside(chain):
    half = calibrate(every_other_strike(chain, 0), "bergomi")
    unseen = calibrate(every_other_strike(chain, 1), half, fix=BERGOMI_FIELDS)
    assert unseen.model == half.model
    assert unseen.fit.markets[0].inside >= 0.95


def test_a_refit_from_the_result_is_shorter_and_stays_near(chain, fitted):
    again = calibrate(chain, fitted.model_dump(mode="json"))
    assert again.run.iterations < fitted.run.iterations
    assert again.model.forward_variance.values == pytest.approx(fitted.model.forward_variance.values, rel=0.02)
    assert again.model.terms.weights == pytest.approx(fitted.model.terms.weights, abs=0.1)


@pytest.mark.parametrize("start", [{"omega": 0}, {"k1": 200}, {"forward_variance": 1}, OWN_MODELS["bergomi"]])
def test_bergomi_recovers_from_other_starting_values(chain, start):
    assert calibrate(chain, {"type": "bergomi"} | start, max_expiry=0.2).fit.markets[0].inside >= 0.95


def test_a_quote_out_of_reach_is_counted_and_spoils_no_other(chain, fitted):
    expiry = chain.expiries[4]
    quotes = [
        q.model_copy(update={"bid": q.bid + 0.5, "ask": q.ask + 0.5}) if q.strike == 25 else q for q in expiry.quotes
    ]
    result = calibrate(
        chain.model_copy(update={"expiries": (expiry.model_copy(update={"quotes": quotes}),)}), "bergomi"
    )
    assert result.fit.markets[0].count == fitted.fit.expiries[4].count
    assert [quote.strike for quote in result.quotes if quote.strike and not quote.inside] == [25]


def test_a_future_that_its_options_disagree_with_is_not_given_up(chain):
    expiry = chain.expiries[4]
    future = Quote(type="future", bid=expiry.forward + 0.3, ask=expiry.forward + 0.3)
    result = calibrate({"expiries": [expiry.model_copy(update={"quotes": (*expiry.quotes, future)})]}, "bergomi")
    assert abs(result.fit.markets[0].future_error) < 0.025


def test_discounted_quotes_are_fitted_as_quoted(chain):
    expiry = chain.expiries[4]
    quotes = tuple(q.model_copy(update={"bid": 0.8 * q.bid, "ask": 0.8 * q.ask}) for q in expiry.quotes)
    market = {"expiries": [expiry.model_copy(update={"quotes": quotes, "discount": 0.8 * expiry.discount})]}
    assert calibrate(market, "bergomi").fit.markets[0].inside >= 0.95


@pytest.mark.parametrize("loss", LOSSES)
def test_the_mixtures_derivatives_match_differences(chain, loss):
    objective = Mixtures(
        Bergomi(**OWN_MODELS["bergomi"]), VixQuotes.of(chain.expiries[1:5], interpolate=True), False, False
    )
    objective.loss = loss
    point, direction = objective.origin, np.random.default_rng(0).normal(size=30)
    here, up, down = (objective.residuals(point + step * direction, None) for step in (0, 1e-7, -1e-7))
    slopes = objective.jacobian(point, here, None) @ direction
    assert np.linalg.norm(slopes - (up - down) / 2e-7) < 0.02 * np.linalg.norm(slopes)


@pytest.mark.parametrize("name", ["heston", "three_halves", "rough_bergomi", "bergomi"])
def test_a_model_recovers_its_own_prices_from_no_starting_values(name):
    truth = OWN_MODELS[name]
    result = calibrate(synthetic_market(truth, expiries=(0.05, 0.2, 0.6)), name)
    [fit] = result.fit.markets
    assert (result.converged, fit.inside) == (True, 1)
    assert abs(fit.future_error) < 0.005
    if name != "bergomi":
        assert result.undetermined == ["rho"]
        assert result.model.eta == pytest.approx(truth["eta"], rel=0.01)


def test_cev_heston_recovers_its_own_prices():
    truth = OWN_MODELS["cev_heston"]
    start = {name: truth[name] for name in ("type", "kappa", "theta", "rho")}
    result = calibrate(synthetic_market(truth, expiries=(0.1, 0.3)), start, fix=["kappa", "theta", "rho"])
    assert (result.converged, result.fit.markets[0].inside) == (True, 1)
    assert result.model.alpha == pytest.approx(truth["alpha"], abs=0.03)


def test_jumps_are_fitted_when_given_and_price_jumps_are_undetermined():
    truth = OWN_MODELS["heston with jumps"]
    start = truth | {"jumps": {"intensity": 1}}
    result = calibrate(synthetic_market(truth, expiries=(0.1, 0.4)), start, fix=["v0", "kappa", "theta", "eta"])
    assert result.fit.markets[0].inside == 1
    assert result.model.jumps.variance_mean == pytest.approx(0.12, rel=0.03)
    assert {"jumps.mean", "jumps.stdev"} <= set(result.undetermined)
    assert "jumps.variance_mean" not in result.undetermined


def test_a_poor_fit_converges_and_says_that_it_is_poor(chain):
    result = calibrate(chain, "heston", max_expiry=0.1)
    assert result.converged
    assert result.fit.markets[0].inside < 0.5
    assert "poor_fit" in codes(result)


def test_fixed_parameters_keep_their_values(heston_quotes):
    result = calibrate(heston_quotes, {"type": "heston", "kappa": 4, "eta": 0}, fix=["kappa", "rho"])
    assert (result.model.kappa, result.model.rho, result.undetermined) == (4, 0, [])
    assert result.model.eta > 0.3


@pytest.mark.parametrize("name", ["forward_variance", "omega", "mixture", "mixture.weight"])
def test_bergomi_holds_what_is_fixed_and_fits_the_rest(heston_quotes, name):
    start = Bergomi(**OWN_MODELS["bergomi"])
    result, unfitted = (calibrate(heston_quotes, start, fix=fix) for fix in ([name], BERGOMI_FIELDS))
    assert attrgetter(name)(result.model) == attrgetter(name)(start)
    assert result.fit.markets[0].price_error < 0.8 * unfitted.fit.markets[0].price_error


@pytest.mark.parametrize("model", ["bergomi", "heston"])
def test_out_of_budget_returns_the_best_model_so_far(heston_quotes, model):
    short, longer = (calibrate(heston_quotes, model, max_iterations=count) for count in (1, 3))
    assert (longer.converged, longer.run.iterations) == (False, 3)
    assert "not_converged" in codes(longer)
    assert longer.fit.markets[0].price_error < short.fit.markets[0].price_error


@pytest.mark.parametrize(("model", "loose"), [("bergomi", "omega"), ("rough_bergomi", "eta")])
def test_futures_alone_fit_the_curve_and_leave_the_volatility_as_given(chain, model, loose):
    futures = chain.model_copy(update={"expiries": tuple(e.model_copy(update={"quotes": ()}) for e in chain.expiries)})
    result = calibrate(futures, {"type": model, loose: 2})
    [fit] = result.fit.markets
    assert (fit.count, fit.inside, getattr(result.model, loose)) == (0, None, 2)
    assert abs(fit.future_error) < 0.005
    assert loose in result.undetermined
    assert "undetermined" in codes(result)


def test_a_future_and_two_single_prices_fit_and_leave_the_mixture_undetermined():
    quotes = [{"type": "future", "bid": 18.45, "ask": 18.5}]
    quotes += [
        {"type": "call", "strike": strike, "bid": price, "ask": price} for strike, price in [(20, 1.4), (30, 0.5)]
    ]
    result = calibrate(
        {"expiries": [{"underlying": "VIX", "expiry": 0.1, "forward": 18.475, "quotes": quotes}]}, "bergomi"
    )
    assert [quote.price for quote in result.quotes] == pytest.approx([18.475, 1.4, 0.5], abs=0.005)
    assert "mixture" in result.undetermined
    assert "poor_fit" not in codes(result)
