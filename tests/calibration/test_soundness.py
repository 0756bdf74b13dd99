"""Fits to synthetic VIX quotes are sound where there is no quote."""

import numpy as np
import pytest

import vixbounds
from benchmarks import soundness
from benchmarks.cases import ROOT
from vixbounds.calibration.vix.quotes import VixQuotes
from vixbounds.market.calendar import WINDOW
from vixbounds.market.market import Market
from vixbounds.market.quotes import Expiry, Quote, Smile
from vixbounds.market.strip import implied_root_mean_square

STRIKES = np.r_[12:30, 30:50:5, 50:101:10].astype(float)


def quoted(expiry, future, vols):
    """Spreads are a few cents, and an option worth under a cent has no bid."""
    prices = Smile(expiry, future, 1.0, STRIKES, STRIKES, STRIKES).price(vols)
    quotes = [
        Quote(type="call" if strike >= future else "put", strike=strike, bid=max(price - half, 0), ask=price + half)
        for strike, price, half in zip(STRIKES, prices, 0.01 + 0.01 * prices, strict=True)
    ]
    return Expiry(underlying="VIX", expiry=expiry, forward=future, quotes=quotes)


def skewed(expiry, future):
    """The volatility rises with the strike as the market's does."""
    moneyness = np.log(STRIKES / future)
    return quoted(expiry, future, (1 - expiry) * (0.9 + 0.55 * np.tanh(1.2 * moneyness)))


MARKET = Market(expiries=[skewed(days / 365, future) for days, future in [(35, 19.5), (63, 20.6), (98, 21.2)]])


@pytest.fixture(scope="module", params=soundness.MODELS)
def result(request):
    return soundness.fit(MARKET, request.param)


def test_interpolated_expiries_fill_long_gaps_and_follow_the_last():
    flat = [
        quoted(days / 365, future, np.array(vol)) for days, future, vol in [(7, 18, 1), (35, 19, 0.9), (95, 22, 0.7)]
    ]
    quotes = VixQuotes.of(flat, interpolate=True)
    assert 365 * np.array(quotes.expiries) == pytest.approx([7, 35, 65, 95, 125])
    assert quotes.is_interpolated[quotes.is_future].tolist() == [False, False, True, False, True]
    assert quotes.mid[quotes.is_future] == pytest.approx([18, 19, 20.5, 22, 22])
    for row, vol in ((2, 0.8), (4, 0.7 * np.sqrt(95 / 125))):
        (future, *mids), (_, *strikes) = quotes.mid[quotes.rows[row]], quotes.strike[quotes.rows[row]]
        smile = Smile(quotes.expiries[row], future, 1.0, np.array(strikes), np.array(mids), np.array(mids))
        assert smile.vol(smile.mid) == pytest.approx([vol] * 4, abs=0.002)


def test_the_options_imply_the_mean_square_of_a_lognormal_vix():
    smile = quoted(0.25, 20, np.array(0.8)).smile()
    assert implied_root_mean_square(smile) == pytest.approx(20 * np.exp(0.8**2 * 0.25 / 2), abs=0.01)


def test_only_the_real_quotes_are_reported_and_they_are_inside(result):
    assert [row.expiry for row in result.fit.expiries] == [expiry.expiry for expiry in MARKET.expiries]
    assert result.fit.markets[0].inside > 0.85


def test_futures_do_not_sag_between_the_expiries_or_past_the_last(result):
    listed, forwards = np.array([(expiry.expiry, expiry.forward) for expiry in MARKET.expiries]).T
    times = np.linspace(listed[0], listed[-1] + WINDOW, 9)
    assert soundness.futures(result.model, times.tolist()) == pytest.approx(np.interp(times, listed, forwards), abs=0.3)


@pytest.mark.parametrize("model", soundness.MODELS)
def test_no_variance_hides_beyond_a_smile_that_is_still_rising(model):
    market = Market(expiries=[quoted(0.4, 21, 0.65 + 0.45 * np.log(STRIKES / 21))])
    assert abs(soundness.worst_hidden_variance(market, soundness.fit(market, model))) < 1


@pytest.mark.parametrize("model", soundness.MODELS)
def test_far_puts_with_a_bid_are_not_worthless(model):
    near = quoted(20 / 365, 19.5, (0.85 + 1.3 * np.tanh(1.2 * np.log(STRIKES / 19.5))).clip(0.45))
    quotes = [
        q if q.bid or not 14 <= q.strike < 19 else q.model_copy(update={"bid": 0.01, "ask": 0.04}) for q in near.quotes
    ]
    result = soundness.fit(Market(expiries=[near.model_copy(update={"quotes": tuple(quotes)})]), model)
    assert soundness.priced_at_zero(result) == 0


def test_a_restart_moves_no_future(result):
    assert soundness.restart_move(MARKET, result) < 0.03


@pytest.mark.parametrize("model", soundness.MODELS)
def test_an_expiry_that_is_left_out_is_priced_about_as_well_as_by_a_straight_line(model):
    future, future_line, vol, vol_line = np.abs(soundness.left_out_errors(MARKET, model, 1))
    assert future < 1.25 * future_line
    assert vol < vol_line + 0.01


def test_a_fit_that_prices_options_with_a_bid_at_zero_says_so():
    chain = vixbounds.read_quotes(ROOT / "examples" / "quotes.csv")
    result = vixbounds.calibrate(chain, {"type": "heston", "eta": 0.01}, fix=["eta"], max_expiry=0.04, workers=1)
    assert "priced_at_zero" in [warning.code for warning in result.warnings]
