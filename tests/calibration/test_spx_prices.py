"""The fresh SPX prices, against formulas and a simulation that share no code with them."""

import numpy as np
import pytest

from benchmarks.cases import SURFACES
from benchmarks.index_paths import simulated_prices
from tests.calibration.chains import DISCOUNT, FORWARD, RESOURCES, chain
from vixbounds.calibration.summary import smile_prices
from vixbounds.market.black import out_of_the_money_price
from vixbounds.methods.spx.dupire import OptionPrices
from vixbounds.models.bergomi import Bergomi
from vixbounds.models.cev_heston import CevHeston
from vixbounds.models.heston import Heston

HESTON = {"v0": 0.03, "kappa": 2, "theta": 0.05, "eta": 0.9, "rho": -0.75}
JUMPS = {"intensity": 1.5, "mean": -0.08, "stdev": 0.1}


def fresh_prices(model, expiries):
    """For each expiry, its moneyness and rows of prices, lows and highs, undiscounted and over the forward."""
    quoted = chain(expiries).expiries
    prices = smile_prices(model, [each.smile() for each in quoted], 0, RESOURCES)
    pairs = zip(quoted, prices, strict=True)
    return {each.expiry: (each.smile().strike / FORWARD, np.array(rows) / FORWARD / DISCOUNT) for each, rows in pairs}


def heston_formula(expiry, strikes, v0, kappa, theta, eta, rho, jumps=None):
    """Lewis's integral, with Merton's jumps."""
    u = np.arange(0.025, 60 / np.sqrt(v0 * expiry), 0.05)
    z = 0.5 + 1j * u
    b = kappa - rho * eta * z
    d = np.sqrt(b * b - eta**2 * (z * z - z))
    g, decay = (b - d) / (b + d), np.exp(-d * expiry)
    log = kappa * theta * ((b - d) * expiry - 2 * np.log((1 - g * decay) / (1 - g)))
    log = (log + v0 * (b - d) * (1 - decay) / (1 - g * decay)) / eta**2
    if jumps:
        growth = [np.expm1(jumps["mean"] * power + (jumps["stdev"] * power) ** 2 / 2) for power in (z, 1)]
        log += jumps["intensity"] * expiry * (growth[0] - z * growth[1])
    integral = 0.05 * (np.exp(log - 1j * np.outer(np.log(strikes), u)).real / (u * u + 0.25)).sum(axis=1)
    return np.minimum(strikes, 1) - np.sqrt(strikes) * integral / np.pi


def test_dupires_equation_gives_blacks_prices():
    strikes, asked = np.exp(0.1 * np.sinh(np.linspace(-4, 4, 1601))), np.exp(np.linspace(-0.45, 0.45, 19))
    start, vol = OptionPrices(strikes, np.zeros_like(strikes)), np.full_like(strikes, 0.2)
    prices = start.after(0.01, vol).after(0.24, vol).at(asked)
    assert prices == pytest.approx(out_of_the_money_price(1.0, asked, np.array(0.1)), rel=1e-3, abs=1e-7)


def test_dupires_slopes_are_those_of_its_prices_even_where_they_are_tiny():
    strikes, asked = np.exp(0.05 * np.sinh(np.linspace(-4, 4, 321))), np.array([0.5, 0.8, 1.0, 1.1])
    start, vol = OptionPrices(strikes, np.zeros_like(strikes)), 0.15 - np.log(strikes).clip(-1, 0.05)
    moves = np.array([np.ones_like(strikes), strikes < 0.9], float).T
    bumped = [[start.after(0.1, vol * np.exp(h * move)).at(asked) for move in moves.T] for h in (1e-3, -1e-3)]
    assert pytest.approx(np.subtract(*bumped) / 2e-3, rel=1e-3) == start.slopes(0.1, vol, moves, asked).T


@pytest.mark.parametrize(("jumps", "cap"), [(None, 1e-4), (JUMPS, 2e-3)], ids=["on a mesh", "with jumps"])
def test_hestons_formula_is_inside_the_intervals(jumps, cap):
    held = []
    for expiry, (strikes, (_, low, high)) in fresh_prices(Heston(**HESTON, jumps=jumps), [0.005, 0.1, 0.6]).items():
        truth = heston_formula(expiry, strikes, **HESTON, jumps=jumps)
        held += [*((low <= truth + 1e-12) & (truth <= high))]
        assert np.all(np.abs(truth - (low + high) / 2) <= high - low)
        assert np.max(high - low) < 2 * cap
    assert np.mean(held) >= 0.95


TWO_FACTORS = {"omega": 3, "theta": 0.3, "k2": 0.5, "rho12": 0.3, "rho1": -0.6, "rho2": -0.5}
LEVERAGED = {
    "cev_heston": CevHeston(**HESTON | {"eta": 0.4}, alpha=-1),
    "bergomi": Bergomi(**SURFACES["bergomi with leverage"]["model"] | TWO_FACTORS),
}


@pytest.mark.parametrize("name", LEVERAGED)
def test_a_plain_simulation_agrees_in_models_with_leverage(name):
    [(strikes, (price, _, _))] = fresh_prices(LEVERAGED[name], [0.1]).values()
    mean, error = simulated_prices(LEVERAGED[name].model_dump(), {0.1: strikes[5:-3]}, 60_000, 5e-4)[0.1]
    assert np.all(np.abs(mean - price[5:-3]) < 4 * error)
    assert error.max() < 2e-4


def test_a_drift_does_not_move_prices_on_the_markets_forward():
    still, drifting = (fresh_prices(CevHeston(**HESTON, alpha=1, drift=drift), [0.2])[0.2][1] for drift in (0, 0.1))
    assert drifting[0] == pytest.approx(still[0], abs=1e-8)
