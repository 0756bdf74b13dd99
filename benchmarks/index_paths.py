"""SPX options by plain Euler simulation of a model given as JSON. It shares no code with vixbounds."""

import itertools

import numpy as np


def simulated_prices(model, strikes, paths, step, seed=0):
    """Out-of-the-money prices and their standard errors, over the forward, for `strikes`: {expiry: moneyness}."""
    rng, x, found = np.random.default_rng(seed), np.zeros(paths), {}
    factors = (Bergomi if model["type"] == "bergomi" else Heston)(model, paths)
    floor, cap = (model.get(name, default) ** 2 for name, default in (("vol_floor", 0), ("vol_cap", np.inf)))
    for start, expiry in itertools.pairwise([0, *sorted(strikes)]):
        count = int(np.ceil((expiry - start) / step))
        dt = (expiry - start) / count
        for time in start + dt * np.arange(count):
            half = rng.standard_normal((len(factors.root), paths // 2))
            moves = factors.root * np.sqrt(dt) @ np.hstack([half, -half])
            variance = (factors.variance(time, dt) * leverage(model, time + dt / 2, x) ** 2).clip(floor, cap)
            x += np.sqrt(variance) * moves[-1] - variance * dt / 2
            factors.advance(moves, dt)
        index, rows = np.exp(x), []
        for strike in strikes[expiry]:
            pairs = np.maximum((index - strike) * (1 if strike >= 1 else -1), 0).reshape(2, -1).mean(axis=0)
            rows.append((pairs.mean(), pairs.std() / np.sqrt(len(pairs))))
        found[expiry] = np.array(rows).T
    return found


def leverage(model, time, x):
    if "leverage" not in model:
        return np.exp((model.get("alpha", 1) - 1) * x)
    surface = model["leverage"]
    row = [np.interp(time, surface["times"], column) for column in np.transpose(surface["values"])]
    return np.interp(model["spot"] * np.exp(x), surface["spots"], row)


class Heston:
    def __init__(self, model, paths):
        self.model, self.v = model, np.full(paths, model["v0"])
        self.root = np.linalg.cholesky([[1, model["rho"]], [model["rho"], 1]])

    def variance(self, time, dt):
        return self.v.clip(0)

    def advance(self, moves, dt):
        model, v = self.model, self.v.clip(0)
        self.v += model["kappa"] * (model["theta"] - v) * dt + model["eta"] * np.sqrt(v) * moves[0]


class Bergomi:
    """With a flat forward variance and no mixture."""

    def __init__(self, model, paths):
        rho12, rho1, rho2 = model["rho12"], model["rho1"], model["rho2"]
        self.model, self.factors = model, np.zeros((2, paths))
        self.root = np.linalg.cholesky([[1, rho12, rho1], [rho12, 1, rho2], [rho1, rho2, 1]])
        self.rates, self.correlation = np.array([model["k1"], model["k2"]]), np.array([[1, rho12], [rho12, 1]])
        mix = np.array([1 - model["theta"], model["theta"]])
        self.loadings = model["omega"] * mix / np.sqrt(mix @ self.correlation @ mix)

    def variance(self, time, dt):
        rates = np.add.outer(self.rates, self.rates) + 1e-12
        spread = self.loadings @ (self.correlation * -np.expm1(-rates * time) / rates) @ self.loadings
        return self.model["forward_variance"] * np.exp(self.loadings @ self.factors - spread / 2)

    def advance(self, moves, dt):
        decay = np.exp(-self.rates * dt / 2)[:, None]
        self.factors = decay * (decay * self.factors + moves[:2])
