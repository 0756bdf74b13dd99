"""True prices in models with one state variable, by finite differences that share no code with vixbounds."""

import itertools

import numpy as np
from scipy.linalg import solve_banded

from benchmarks.cases import NO_JUMPS

WINDOW = 30 / 365


def _roll_back(values, nodes, coefficients, times, source):
    """Crank and Nicolson's steps after a few implicit ones. Nothing moves at the two ends."""
    dx = nodes[1] - nodes[0]
    for count, (late, early) in enumerate(itertools.pairwise(times[::-1])):
        drift, vol, variance = coefficients((late + early) / 2)
        up, down = ((late - early) * (vol**2 / dx + sign * drift) / (2 * dx) for sign in (1, -1))
        up[[0, -1]] = down[[0, -1]] = 0
        implicit = 1 if count < 2 else 0.5
        moves = up * (np.roll(values, -1, -1) - values) + down * (np.roll(values, 1, -1) - values)
        bands = [-implicit * np.roll(up, 1), 1 + implicit * (up + down), -implicit * np.roll(down, -1)]
        known = values + (1 - implicit) * moves + source * (late - early) * variance
        values = solve_banded((1, 1), np.array(bands), known.T, check_finite=False).T
    return values


def _prices(nodes, coefficients, start, expiry, strikes):
    """The future and the calls. `coefficients(t)` gives the drift, the volatility and the index's variance."""
    fractions = 1 - np.linspace(1, 0, 401) ** 1.5  # short steps first, going backward
    vix = np.sqrt(_roll_back(0 * nodes, nodes, coefficients, expiry + WINDOW * fractions, 1e4 / WINDOW))
    payoffs = np.maximum(vix - np.array([0, *strikes])[:, None], 0)
    return [
        float(np.interp(start, nodes, row)) for row in _roll_back(payoffs, nodes, coefficients, expiry * fractions, 0)
    ]


def local_volatility_prices(model, expiry, strikes):
    """Of an `lsv` model whose V stands still, and whose floor and cap are never reached."""
    nodes, surface = np.linspace(-2, 1, 9001), model["leverage"]
    rows = np.array([np.interp(model["spot"] * np.exp(nodes), surface["spots"], row) for row in surface["values"]])

    def coefficients(time):
        weights = [np.interp(time, surface["times"], unit) for unit in np.eye(len(rows))]
        vol = np.sqrt(model["v0"]) * (weights @ rows)
        return -(vol**2) / 2, vol, vol**2

    return _prices(nodes, coefficients, 0, expiry, strikes)


def trend_only_prices(model, expiry, strikes):
    """Of a `pdv` model with beta2 = 0 and theta1 = 0, whose first trend is its whole state."""
    trend, speed = np.linspace(-30, 30, 6001), model["lambda1"][0]
    vol = model["beta0"] + model["beta1"] * trend + model["beta12"] * np.maximum(trend, 0) ** 2
    vol = np.minimum(vol, model.get("vol_cap", 1.5))
    return _prices(trend, lambda _: (-speed * trend, speed * vol, vol**2), model["r1"][0], expiry, strikes)


def rough_local_volatility(rng, columns, noise):
    """A skew that flattens with time, with a kink at each of its rows and independent noise at each node."""
    times, moneyness = np.sort([0, *rng.uniform(0, 0.4, 4)]), np.linspace(-0.5, 0.3, columns)
    skew = rng.uniform(0.5, 1.2) * np.tanh(rng.uniform(1, 5) * moneyness / np.sqrt(0.3 + 2 * times[:, None]))
    values = np.exp(
        rng.normal(0, 0.1, (5, 1)) - skew + rng.normal(0, noise, columns) + rng.normal(0, noise / 2, skew.shape)
    )
    leverage = {"times": times.tolist(), "spots": (100 * np.exp(moneyness)).tolist(), "values": values.tolist()}
    still = {"type": "lsv", "v0": 0.03, "kappa": 0, "theta": 0.03, "eta": 0, "rho": 0, "spot": 100}
    return still | {"leverage": leverage, "jumps": NO_JUMPS}
