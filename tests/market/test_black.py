import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import lognorm

from vixbounds.market.black import implied_deviation
from vixbounds.market.quotes import Smile


@given(st.floats(0.05, 8), st.floats(-3, 3))
def test_black_76_is_inverted_to_several_hundred_percent(deviation, moneyness):
    strike = 20 * np.exp(moneyness * deviation)
    law, tilted = (lognorm(deviation, scale=20 * np.exp(sign * deviation**2 / 2)) for sign in (-1, 1))
    call, put = 20 * tilted.sf(strike) - strike * law.sf(strike), strike * law.cdf(strike) - 20 * tilted.cdf(strike)
    found = implied_deviation(np.array([call if strike >= 20 else put]), np.array(20.0), np.array(strike))
    assert found == pytest.approx(deviation, rel=1e-6)


def test_a_smiles_greeks_are_the_slopes_of_its_prices():
    strike, vol, bump = np.array([12.0, 19.0, 21.0, 45.0]), np.array([0.6, 0.8, 0.9, 1.4]), 1e-5
    smile, up, down = (Smile(0.3, 20 + shift, 0.97, strike, strike, strike) for shift in (0, bump, -bump))
    assert smile.vol(smile.price(vol)) == pytest.approx(vol)
    assert smile.vega(vol) == pytest.approx((smile.price(vol + bump) - smile.price(vol - bump)) / (2 * bump))
    assert smile.delta(vol) - ~smile.is_call == pytest.approx((up.price(vol) - down.price(vol)) / (2 * bump * 0.97))
