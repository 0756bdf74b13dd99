"""A seeded family of synthetic models with leverage, shaped like calibrations and worse.

python -m benchmarks.surfaces | python tests/finite_differences.py > tests/data/surfaces.jsonl
"""

import functools
import json

import numpy as np

from benchmarks.cases import ROOT, options

FAMILY = range(48)

# The lengths have no common factor, so each shape meets each variance.
_SHAPES = ("steep", "noisy", "fine", "kinked", "jumping", "clipped", "stressed")
_VARIANCES = ("heston", "low Feller", "local", "bergomi", "heston", "low Feller")
_EXPIRIES = (7 / 365, 30 / 365, 0.25, 0.5, 2.0)


def _log_uniform(rng, low, high):
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def _variance(rng, kind, level):
    """The model without its leverage."""
    v0, rho = level**2, rng.uniform(-0.92, -0.4)
    if kind == "bergomi":
        curve = {"times": [0.06, 0.3, 1], "values": (v0 * rng.uniform(0.8, 1.4, 3)).tolist()}
        factor = {"omega": rng.uniform(1.5, 5), "k1": rng.uniform(2, 10), "k2": 0, "theta": 0, "rho12": 0}
        return {"type": "bergomi", "forward_variance": curve, "rho1": rho} | factor
    kappa, theta = _log_uniform(rng, 0.5, 6), v0 * _log_uniform(rng, 0.7, 2)
    feller = _log_uniform(rng, 0.1, 0.2) if kind == "low Feller" else _log_uniform(rng, 0.3, 3)
    eta = 0 if kind == "local" else min((2 * kappa * theta / feller) ** 0.5, 3)
    drift = rng.choice([0, rng.uniform(-0.03, 0.08)])
    return {"type": "lsv", "v0": v0, "kappa": kappa, "theta": theta, "eta": eta, "rho": rho, "drift": drift}


def _surface(rng, shape, spot, horizon, level):
    """A skew with a smile that flattens in time, then what the shape adds."""
    rows, columns = (200, 500) if shape == "fine" else (rng.integers(4, 30), rng.integers(15, 80))
    times = np.linspace(0, 1, rows) ** rng.uniform(1, 2) * max(horizon * rng.uniform(0.8, 3), 2 * (shape == "fine"))
    moneyness = np.geomspace(rng.uniform(0.2, 0.6), rng.uniform(1.2, 2), columns)
    skew = rng.uniform(1.2, 2.2) if shape == "steep" else rng.uniform(0.3, 1)
    z = np.log(moneyness) / (level * (times[:, None] + 0.03) ** 0.4)
    values = np.sqrt(0.3 + 0.7 * np.logaddexp(0, 0.54 - 2 * skew * z) ** 1.5 + 0.05 * np.maximum(z - 1, 0) ** 2)
    values = np.minimum(values, rng.uniform(3, 8))
    if shape in ("noisy", "fine"):
        values *= rng.lognormal(0, rng.uniform(0.05, 0.2), values.shape)
    if shape in ("kinked", "jumping"):
        values *= rng.lognormal(0, 0.4, (rows, 1))
    if shape == "jumping":
        times, values = np.sort([*times[1:], *times[1:] + 4e-7]), np.repeat(values, 2, axis=0)[1:-1]
    return {"times": times.tolist(), "spots": (spot * moneyness).round(2).tolist(), "values": values.round(4).tolist()}


def member(number):
    """A row without its prices. The last six have a power law with a low alpha in place of a surface."""
    rng = np.random.default_rng([2023, number])
    shape, kind, expiry = (choices[number % len(choices)] for choices in (_SHAPES, _VARIANCES, _EXPIRIES))
    level, window = rng.uniform(0.5, 0.8) if shape == "stressed" else rng.uniform(0.11, 0.25), 30 / 365
    if number >= len(_SHAPES) * len(_VARIANCES):
        shape, kind, expiry = "low alpha", rng.choice(["heston", "low Feller"]), rng.choice([1.0, 2.0, 5.0])
        model = _variance(rng, kind, level) | {"type": "cev_heston", "alpha": rng.uniform(-0.3, 0.5)}
    else:
        spot = _log_uniform(rng, 100, 6000)
        model = _variance(rng, kind, level) | {"spot": spot}
        model["leverage"] = _surface(rng, shape, spot, expiry + window, level)
    if shape == "clipped":
        model |= {"vol_floor": level * rng.uniform(0.5, 0.9), "vol_cap": level * rng.uniform(1.5, 3)}
    strikes = [f"{100 * level * ratio:.1f}" for ratio in (0.85, 1.15, 1.6, 2.5, 4)]
    row = {"name": f"{number} {shape}, {kind}", "model": model, "expiry": expiry, "window": window}
    finenesses = (6, 8, 12) if kind == "local" else (2, 3, 4) if shape == "fine" else (3, 4, 5)
    return row | {"calls": dict.fromkeys(strikes), "finenesses": finenesses}


@functools.cache
def solved(number):
    """A member with its true prices, and the error of each."""
    return member(number) | json.loads((ROOT / "tests/data/surfaces.jsonl").read_text().splitlines()[number])


def request_of(row, seed=0, **method):
    instruments, method = options(row["expiry"], row["calls"]), {"type": "adaptive"} | method
    return {"model": row["model"], "instruments": instruments, "window": row["window"], "method": method, "seed": seed}


def truths_of(row):
    """Of `request_of(row)`."""
    return [row["future"], *row["calls"].values()]


if __name__ == "__main__":
    for index in FAMILY:
        print(json.dumps(member(index)))
