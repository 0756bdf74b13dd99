import datetime
import math

import numpy as np
import pytest

import vixbounds
from benchmarks.joint import EXAMPLES
from tests.readers.writers import read, table
from vixbounds.market.black import out_of_the_money_price
from vixbounds.market.market import Market
from vixbounds.market.quotes import Expiry, Quote
from vixbounds.market.strip import basis, cboe_variance, cboe_vix, vix_terms

SPX_STRIKES = np.arange(2000, 12001, 10.0)


def lognormal(underlying, days, forward, vol, strikes, discount=0.98, date=None):
    prices = discount * out_of_the_money_price(np.array(forward), strikes, np.array(vol * math.sqrt(days / 365)))
    quotes = [
        Quote(type="call" if strike >= forward else "put", strike=strike, bid=price, ask=price)
        for strike, price in zip(strikes, prices, strict=True)
        if price > 1e-6
    ]
    return Expiry(
        underlying=underlying, date=date, expiry=days / 365, forward=forward, discount=discount, quotes=quotes
    )


def test_the_strip_follows_cboes_rules_term_by_term():
    """Worked by hand. The forward is from 100; the put at 70 is past two missing bids, and the call at 130 past one."""
    bids = {"put": {70: 0.1, 75: 0, 80: 0, 90: 1, 100: 4, 110: 10}, "call": {90: 12, 100: 6, 110: 2, 120: 0, 130: 0.5}}
    quotes = [Quote(type=side, strike=k, bid=bid, ask=bid + 0.2) for side in bids for k, bid in bids[side].items()]
    expiry = Expiry(underlying="SPX", expiry=0.1, forward=101, discount=0.8, quotes=quotes)
    strip = 10 / 90**2 * 1.1 + 10 / 100**2 * 5.1 + 15 / 110**2 * 2.1 + 20 / 130**2 * 0.6
    assert cboe_variance(expiry) == pytest.approx((2 * strip / 0.8 - 0.025**2) / 0.1, rel=1e-12)


def test_the_index_interpolates_total_variance_between_a_tables_minutes():
    rows = []
    for minutes, vol in ((35924, 0.15), (46394, 0.25)):
        for quote in lognormal("SPX", minutes / 1440, 6003.0, vol, SPX_STRIKES, 1.0).quotes:
            sign = 1 if quote.type == "call" else -1
            rows += [[minutes, quote.strike, *[quote.bid + sign * (quote.strike - 6003), quote.bid][::-sign], 0]]
    weight = (46394 - 43200) / (46394 - 35924)
    variance = (weight * 35924 * 0.15**2 + (1 - weight) * 46394 * 0.25**2) / 43200
    assert read(table("minutes,strike,call,put,rate", rows)).vix == pytest.approx(100 * math.sqrt(variance), abs=0.003)
    narrow = read(table("minutes,strike,call,put,rate", [row for row in rows if 5800 < row[1] < 6200]))
    assert "vix_understated" in [warning.code for warning in narrow.warnings]


def test_the_terms_are_fridays_around_30_days_and_the_mornings():
    def term(days):
        date = datetime.date(2027, 1, 22) + datetime.timedelta(round(days))
        return lognormal("SPX", days, 6000.0, 0.2, SPX_STRIKES[::10], date=date)

    terms = list(map(term, [21, 27.7, 28, 29, 31, 35, 42]))
    assert vix_terms(terms) == (terms[1], terms[5])
    assert vix_terms(terms[3:5]) == (terms[3], terms[4])
    assert cboe_vix(terms[:4]) is None


def test_each_side_of_the_basis_is_its_markets_root_mean_square():
    spx = [lognormal("SPX", days, 6000.0, vol, SPX_STRIKES[::5]) for days, vol in ((60, 0.2), (90, 0.22))]
    vix = [lognormal("VIX", days, 20.0, 0.9, np.arange(12, 41.0)) for days in (60, 61)]
    [found] = basis(Market(expiries=spx + vix))
    assert found.expiry == 60 / 365
    assert found.vix == pytest.approx(20 * math.exp(0.9**2 * 60 / 365 / 2), abs=1e-3)
    assert found.spx == pytest.approx(100 * math.sqrt(3 * 0.22**2 - 2 * 0.2**2), abs=1e-3)
    assert basis(Market(expiries=vix)) == []


def test_calls_alone_give_no_index():
    calls = [
        expiry.model_copy(update={"quotes": tuple(quote for quote in expiry.quotes if quote.type == "call")})
        for expiry in vixbounds.read_quotes(EXAMPLES).expiries_of("SPX")
    ]
    assert calls[3].smile().strike[0] < calls[3].forward
    assert cboe_vix(calls) is None
