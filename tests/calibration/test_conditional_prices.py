"""SPX prices along conditional paths, against values that share no code with them."""

import math

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.special import loggamma

from vixbounds.calibration.summary import smile_prices
from vixbounds.engine.resources import Resources
from vixbounds.market.quotes import Expiry, Quote
from vixbounds.methods.spx.on_grid import grid_prices
from vixbounds.methods.spx.options import IndexOptions
from vixbounds.models.bergomi import Bergomi
from vixbounds.models.quintic_ou import QuinticOu
from vixbounds.models.rough_bergomi import RoughBergomi
from vixbounds.models.three_halves import ThreeHalves
from vixbounds.runtime.cache import CoefficientCache
from vixbounds.runtime.inline import Inline

FORWARD, DISCOUNT = 4000.0, 0.98
RESOURCES = Resources(Inline(), CoefficientCache(0))
CURVE = {"times": [0.05, 0.2, 1], "values": [0.02, 0.05, 0.03]}
FACTORS = {"lambda_x": 30, "lambda_y": 2, "theta": 0.8}


def silent(*_):
    pass


def chain(expiry, count=41):
    """Strikes from four deviations below the forward to two above, at a volatility of 18%."""
    strikes = FORWARD * np.exp(0.18 * math.sqrt(expiry) * np.linspace(-4, 2, count))
    quotes = [Quote(type="put" if k < FORWARD else "call", strike=k, bid=0.1, ask=0.1) for k in strikes]
    blank = Expiry(underlying="SPX", expiry=expiry, forward=FORWARD, discount=DISCOUNT, quotes=quotes)
    mids = blank.smile().price(np.array(0.18))
    quotes = [quote.model_copy(update={"bid": mid, "ask": mid}) for quote, mid in zip(quotes, mids, strict=True)]
    return blank.model_copy(update={"quotes": tuple(quotes)})


def assert_held(model, expiries, truths, cap, error=0):
    """Each truth is within twice the half-width, about four standard errors. `cap` is in volatility, at the money."""
    prices = smile_prices(model, [each.smile() for each in expiries], 0, RESOURCES)
    for expiry, (price, low, high), truth in zip(expiries, prices, truths, strict=True):
        assert np.all((low <= price) & (price <= high))
        assert np.all((2 * low - price - error <= truth) & (truth <= 2 * high - price + error))
        assert np.max((high - low) / 2 + error) <= cap * 0.4 * FORWARD * math.sqrt(expiry.expiry)


def by_fourier(transform, smile):
    """Lewis's formula, from E (S/F)^z on the line Re z = 1/2."""
    step, moneyness = 0.2, smile.strike / FORWARD
    u = np.arange(step / 2, 130 / math.sqrt(smile.expiry), step)
    waves = np.exp(-1j * np.outer(np.log(moneyness), u)) * transform(0.5 + 1j * u) / (u**2 + 0.25)
    return DISCOUNT * FORWARD * (np.minimum(moneyness, 1) - np.sqrt(moneyness) / np.pi * step * waves.real.sum(axis=1))


def by_paths(log_index, smile):
    """Prices, and four standard errors."""
    gains = np.where(smile.is_call, 1, -1)[:, None] * (FORWARD * np.exp(log_index) - smile.strike[:, None])
    payoffs = DISCOUNT * np.maximum(gains, 0)
    return payoffs.mean(axis=1), 4 * payoffs.std(axis=1) / math.sqrt(len(log_index))


@pytest.mark.parametrize(
    "model",
    [
        QuinticOu(forward_variance=CURVE, alpha=[1, 0, 0, 0, 0, 0], **FACTORS),
        Bergomi(forward_variance=CURVE, omega=0, k1=3, k2=0, theta=0.5, rho12=1),
        RoughBergomi(forward_variance=CURVE, hurst=0.1, eta=0),
    ],
    ids=lambda model: model.type,
)
def test_a_volatility_that_is_not_random_gives_black(model):
    expiries = [chain(0.01), chain(0.3, count=5)]
    variances = [0.02, (0.05 * 0.02 + 0.15 * 0.05 + 0.1 * 0.03) / 0.3]
    truths = [expiry.smile().price(np.sqrt(variance)) for expiry, variance in zip(expiries, variances, strict=True)]
    assert_held(model, expiries, truths, cap=5e-4)


@pytest.mark.parametrize(("rate", "expiry"), [(15, 0.02), (15, 0.25), (90, 0.25)])
def test_a_linear_polynomial_matches_its_riccati_equations(rate, expiry):
    """E (S/F)^z is then exp(a + b Z + c Z²), as in Schöbel and Zhu's model."""
    slope, rho, level = 6.0, -0.9, 0.03

    def transform(z):
        def backward(time, state):
            _, b, c = state.reshape(3, -1)
            base = math.sqrt(level / (1 - slope**2 * math.expm1(-2 * rate * time) / (2 * rate)))
            pull, push, half = z * rho * base * slope - rate, z * rho * base, (z * z - z) / 2 * base**2
            da, db = c + b * b / 2 + push * b + half, 2 * b * c + pull * b + 2 * push * c + 2 * half * slope
            return -np.concatenate([da, db, 2 * c * c + 2 * pull * c + half * slope**2])

        return np.exp(solve_ivp(backward, (expiry, 0), np.zeros(3 * len(z), complex), rtol=1e-7).y[: len(z), -1])

    model = QuinticOu(forward_variance=level, lambda_x=rate, lambda_y=0, theta=1, alpha=[1, slope, 0, 0, 0, 0], rho=rho)
    assert_held(model, [chain(expiry)], [by_fourier(transform, chain(expiry).smile())], cap=0.002)


def test_two_factors_and_a_changing_polynomial_match_plain_simulation():
    rows, rho, paths, steps, expiry = [[1, 5, 0, 20, 0, 300], [1, 3, -8, 60, 0, 100]], -0.7, 60_000, 200, 0.1
    rng, dt = np.random.default_rng(1), expiry / steps
    x, y, log_index = np.zeros((3, paths))
    for step in range(steps):
        p = np.polyval(rows[step >= 80][::-1], 0.8 * x + 0.2 * y)
        sigma = math.sqrt((0.02 if step < 100 else 0.05) / np.mean(p * p)) * p
        dw, db = math.sqrt(dt) * rng.standard_normal((2, paths))
        log_index += sigma * (rho * dw + math.sqrt(1 - rho**2) * db) - sigma**2 * dt / 2
        x, y = (math.exp(-k * dt) * factor + math.exp(-k * dt / 2) * dw for k, factor in ((30, x), (2, y)))
    truth, error = by_paths(log_index, chain(expiry).smile())
    model = QuinticOu(forward_variance=CURVE, alpha={"times": [0.04, 1], "values": rows}, rho=rho, **FACTORS)
    assert_held(model, [chain(expiry)], [truth], cap=0.008, error=error)


def test_three_halves_with_jumps_matches_its_transform():
    """Carr and Sun's, times Merton's."""
    v0, kappa, theta, eta, rho, expiry = 0.04, 20.0, 0.05, 8.0, -0.8, 0.5
    intensity, mean, stdev = 1.5, -0.08, 0.05

    def transform(z):
        shift = 0.5 + (kappa - rho * eta * z) / eta**2
        a = np.sqrt(shift**2 + (z - z * z) / eta**2) - shift
        b, x = 2 * (a + shift + 0.5), 2 * kappa * theta / (eta**2 * v0 * math.expm1(kappa * theta * expiry))
        n = np.arange(60)[:, None]  # Kummer's series, after his transformation
        series = np.exp(loggamma(b - a + n) - loggamma(b + n) - loggamma(n + 1) + (a + n) * math.log(x) - x).sum(axis=0)
        growth = np.exp(z * mean + (z * stdev) ** 2 / 2) - 1 - z * math.expm1(mean + stdev**2 / 2)
        return series * np.exp(intensity * expiry * growth)

    jumps = {"intensity": intensity, "mean": mean, "stdev": stdev}
    model = ThreeHalves(v0=v0, kappa=kappa, theta=theta, eta=eta, rho=rho, jumps=jumps)
    assert_held(model, [chain(expiry)], [by_fourier(transform, chain(expiry).smile())], cap=0.005)


def test_bergomi_matches_finite_differences():
    factors = {"k1": 6, "k2": 0.4, "theta": 0.3, "rho12": 0.4, "rho1": -0.7, "rho2": -0.5}
    model = Bergomi(forward_variance=CURVE, omega=2, mixture={"omega": 4, "weight": 0.3}, **factors)
    [table] = grid_prices(
        model.diffusion(), [IndexOptions(0.15, chain(0.15).smile().strike / chain(0.15).forward)], RESOURCES
    )
    truth, low, high = DISCOUNT * FORWARD * table
    assert_held(model, [chain(0.15)], [truth], cap=0.004, error=(high - low) / 2)


def test_rough_bergomi_matches_simulation_from_its_exact_covariance():
    hurst, eta, rho, level, paths, steps, expiry = 0.15, 1.5, -0.7, 0.03, 40_000, 128, 0.1
    times = np.linspace(0, expiry, steps + 1)
    late, early = np.maximum.outer(times[1:], times[1:]), np.minimum.outer(times[1:], times[1:])
    ages = early[..., None] * ((np.arange(200) + 0.5) / 200) ** (1 / (2 * hurst))
    own = early ** (2 * hurst) * np.mean((ages / (ages + (late - early)[..., None])) ** (0.5 - hurst), axis=-1)
    cross = math.sqrt(2 * hurst) / (hurst + 0.5) * -np.diff(np.maximum(times[1:, None] - times, 0) ** (hurst + 0.5))
    rng, dt = np.random.default_rng(2), expiry / steps
    root = np.linalg.cholesky(np.block([[own, cross], [cross.T, dt * np.eye(steps)]]))
    y, dw = np.split(root @ rng.standard_normal((2 * steps, paths)), 2)
    variance = level * np.exp(eta * np.vstack([np.zeros(paths), y[:-1]]) - eta**2 * times[:-1, None] ** (2 * hurst) / 2)
    total = dt * variance.sum(axis=0)
    own_noise = np.sqrt((1 - rho**2) * total) * rng.standard_normal(paths)
    truth, error = by_paths(rho * (np.sqrt(variance) * dw).sum(axis=0) + own_noise - total / 2, chain(expiry).smile())
    model = RoughBergomi(forward_variance=level, hurst=hurst, eta=eta, rho=rho)
    assert_held(model, [chain(expiry)], [truth], cap=0.01, error=error)


def test_a_strike_that_no_path_reaches_still_has_an_interval():
    model = QuinticOu(forward_variance=1e-4, alpha=[1, 4, 0, 0, 0, 0], rho=-1, **FACTORS)
    [(price, _, high)] = smile_prices(model, [each.smile() for each in [chain(0.1)]], 0, RESOURCES)
    assert price[-1] < 1e-3 < high[-1]
