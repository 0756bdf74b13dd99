"""Options by plain Euler simulation of a model given as JSON. It shares no code with vixbounds."""

import itertools

import numpy as np


def simulated_prices(model, strikes, paths, step, seed=0):
    """Out-of-the-money prices and their standard errors, over the forward, for `strikes`: {expiry: moneyness}."""
    rng, x, found = np.random.default_rng(seed), np.zeros(paths), {}
    factors = {"bergomi": Bergomi, "lsv_ou": OrnsteinUhlenbeck}.get(model["type"], Heston)(model, paths)
    for start, expiry in itertools.pairwise([0, *sorted(strikes)]):
        walk(model, x, factors, start, expiry, step, rng)
        index, rows = np.exp(x), []
        for strike in strikes[expiry]:
            pairs = np.maximum((index - strike) * (1 if strike >= 1 else -1), 0).reshape(2, -1).mean(axis=0)
            rows.append((pairs.mean(), pairs.std() / np.sqrt(len(pairs))))
        found[expiry] = np.array(rows).T
    return found


def simulated_vix_calls(model, expiry, strikes, step, paths=400_000, nested=4000, inner=128, seed=0):
    """Calls on the VIX of `lsv_ou`, and their standard errors. A strike of 0 gives the future."""
    rng, x, factor = np.random.default_rng(seed), np.zeros(paths), OrnsteinUhlenbeck(model, paths)
    walk(model, x, factor, 0, expiry, step, rng)
    return _mean(*_nested_calls(model, x, factor, expiry, strikes, step, nested, inner, rng))


def simulated_sensitivity(model, expiry, step, paths=400_000, nested=4000, inner=128, seed=0):
    """The slope of the VIX at expiry on the index's first day, in points for 1%, and its standard error."""
    rng, x, factor = np.random.default_rng(seed), np.zeros(paths), OrnsteinUhlenbeck(model, paths)
    walk(model, x, factor, 0, 1 / 365, step / 4, rng)
    weights = 0.01 * np.expm1(x) / np.mean(np.expm1(x) ** 2)
    walk(model, x, factor, 1 / 365, expiry, step, rng)
    controls, rest = _nested_calls(model, x, factor, expiry, [0], step, nested, inner, rng)
    return np.ravel(_mean(weights * (controls - controls.mean()), weights[:nested] * (rest - rest.mean())))


def _mean(controls, rest):
    variance = sum(part.var(axis=1) / part.shape[1] for part in (controls, rest))
    return controls.mean(axis=1) + rest.mean(axis=1), np.sqrt(variance)


def _nested_calls(model, x, factor, expiry, strikes, step, nested, inner, rng):
    """The payoffs by a polynomial in the state on all the paths, and what inner paths add on the first few."""
    window = 30 / 365
    branches = OrnsteinUhlenbeck(model, nested * inner)
    branches.z = np.tile(factor.z[:nested], inner)
    variances = walk(model, np.tile(x[:nested], inner), branches, expiry, expiry + window, step, rng)
    halves = 1e4 / window * variances.reshape(2, 2, inner // 4, nested).mean(axis=(0, 2))  # Each has whole pairs.

    def calls(squares):
        return np.maximum(np.sqrt(squares) - np.reshape(strikes, (-1, 1)), 0)

    # The bias of the inner noise halves when the inner paths double, so this difference removes most of it.
    payoffs = 2 * calls(halves.mean(axis=0)) - (calls(halves[0]) + calls(halves[1])) / 2
    powers = np.polynomial.polynomial.polyvander2d(np.tanh(x / x.std() / 3), np.tanh(factor.z / 3), (3, 3))
    fit = np.linalg.lstsq(powers[:nested], np.log(halves.mean(axis=0)))[0]
    controls = calls(np.exp((powers @ fit).clip(0, np.log(1e4 * model["vol_cap"] ** 2))))
    return controls, payoffs - controls[:, :nested]


def walk(model, x, factors, start, end, step, rng):
    """Moves log S and the factors in place, with the second half of the paths antithetic. Returns each ∫σ² dt."""
    floor, cap = (model.get(name, default) ** 2 for name, default in (("vol_floor", 0), ("vol_cap", np.inf)))
    count, total = int(np.ceil((end - start) / step)), np.zeros_like(x)
    dt = (end - start) / count
    for time in start + dt * np.arange(count):
        half = rng.standard_normal((len(factors.root), len(x) // 2))
        moves = factors.root * np.sqrt(dt) @ np.hstack([half, -half])
        variance = (factors.variance(time, dt) * leverage(model, time + dt / 2, x) ** 2).clip(floor, cap)
        x += np.sqrt(variance) * moves[-1] - variance * dt / 2
        total += variance * dt
        factors.advance(moves, dt)
    return total


def row_at(surface, time):
    weights = [np.interp(time, surface["times"], unit) for unit in np.eye(len(surface["times"]))]
    return weights @ np.asarray(surface["values"])


def leverage(model, time, x):
    if "leverage" not in model:
        return np.exp((model.get("alpha", 1) - 1) * x)
    surface = model["leverage"]
    return np.interp(model["spot"] * np.exp(x), surface["spots"], row_at(surface, time))


class Heston:
    def __init__(self, model, paths):
        self.model, self.v = model, np.full(paths, model["v0"])
        self.root = np.linalg.cholesky([[1, model["rho"]], [model["rho"], 1]])

    def variance(self, time, dt):
        return self.v.clip(0)

    def advance(self, moves, dt):
        model, v = self.model, self.v.clip(0)
        self.v += model["kappa"] * (model["theta"] - v) * dt + model["eta"] * np.sqrt(v) * moves[0]


class OrnsteinUhlenbeck:
    def __init__(self, model, paths):
        self.model, self.z = model, np.zeros(paths)
        self.root = np.linalg.cholesky([[1, model["rho"]], [model["rho"], 1]])

    def variance(self, time, dt):
        surface = self.model["factor"]
        return np.interp(self.z, surface["levels"], row_at(surface, time + dt / 2)) ** 2

    def advance(self, moves, dt):
        decay = np.exp(-self.model["kappa"] * dt / 2)
        self.z = decay * (decay * self.z + np.sqrt(2 * self.model["kappa"]) * moves[0])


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
