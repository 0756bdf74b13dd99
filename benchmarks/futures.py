"""Payoffs on futures, and digitals. python -m benchmarks.futures [SECTION...]"""

import functools
import itertools
import json

import numpy as np

import vixbounds
from benchmarks import plain
from benchmarks.cases import ROOT
from benchmarks.harness import serving
from benchmarks.report import run_sections, table, timed

DATA = ROOT / "tests" / "data"
SEEDS = 40


def reference_rows():
    """A row's model may be the name of the file whose row of that name holds it."""
    rows = json.loads((DATA / "on_futures.json").read_text())
    for row in rows:
        if isinstance(row["model"], str):
            row["model"] = next(
                e["model"] for e in json.loads((DATA / row["model"]).read_text()) if e["name"] == row["name"]
            )
    return rows


def request_for(row, shift=0.0, **fields):
    """The future or the spread itself, and then its calls."""
    fixing = {name: row[name] for name in ("expiry", "future", "minus")}
    calls = [fixing | {"type": "call", "strike": float(strike) + shift} for strike in row["calls"]]
    instruments = [fixing | {"type": "swap", "strike": 0}, *calls]
    return {"model": row["model"], "instruments": instruments, "window": row["window"], **fields}


def true_prices(row):
    return np.array([row["underlying"], *row["calls"].values()])


def speed(service):
    reference, nudges = timed(plain.table_1)[0], itertools.count(1)

    def row(case):
        def pair():
            # Another seed does not change a grid, so the window moves too, by far too little to matter.
            cold = {"seed": (nudge := next(nudges)), "window": case["window"] + 1e-10 * nudge}
            first, answer = timed(functools.partial(service.price, request_for(case) | cold))
            again, _ = timed(functools.partial(service.price, request_for(case, shift=0.25) | cold))
            return first, again, max(np.ptp(each["interval"]) / 2 for each in answer["results"])

        cold, again, width = np.median([pair() for _ in range(5)], axis=0).tolist()
        return case["name"], width, cold, cold / reference, again / cold

    header = ["row", "half-width", "cold, s", "plain runs", "other strikes, over cold"]
    table(f"To 0.005 over HTTP, beside a plain run of {reference:.2f} s", header, map(row, reference_rows()))


def coverage(service):
    """No allowance is made for the reference's own error."""

    def row(case):
        seeds = range(SEEDS if case["model"]["type"] == "cev_heston" else 1)
        answers = [service.price(request_for(case, seed=seed))["results"] for seed in seeds]
        low, high = np.array([[each["interval"] for each in results] for results in answers]).transpose(2, 0, 1)
        truth = true_prices(case)
        worst = np.abs((low + high) / 2 - truth).max()
        return case["name"], low.size, f"{np.mean((low <= truth) & (truth <= high)):.1%}", worst, case["error"]

    header = ["row", "intervals", "that hold the reference", "largest error", "the reference's own"]
    table("Coverage", header, map(row, reference_rows()))


def against_nesting(_):
    case = reference_rows()[0]
    ours, answer = timed(lambda: vixbounds.price(request_for(case)))
    strike, result = 28, answer.results[2]
    rows = [("vixbounds, on one core", ours, result.price - case["calls"]["28"], np.ptp(result.interval) / 2)]
    for paths in ((1000, 32, 8), (4000, 64, 8)):
        seconds, (price, stderr) = timed(functools.partial(nested_call, case, strike, *paths))
        rows.append((f"nested, {' × '.join(map(str, paths))} paths", seconds, price - case["calls"]["28"], 2 * stderr))
    table("The paper's model: a call at 28 on a future", ["method", "s", "error", "half-width"], rows)


def nested_call(case, strike, outer, middle, inner, step=1 / 120):
    """Three plain Euler simulations, each inside the last. The half-width leaves out the bias of the nesting."""
    model, rng = case["model"], np.random.default_rng(0)

    def walk(x, v, span):
        count, total = round(span / step), 0
        for _ in range(count):
            positive, (first, second) = v.clip(0), np.sqrt(span / count) * rng.standard_normal((2, len(x)))
            variance = (positive * np.exp(2 * (model["alpha"] - 1) * x)).clip(0.01**2, 10**2)
            shock = model["rho"] * first + np.sqrt(1 - model["rho"] ** 2) * second
            x = x + np.sqrt(variance) * shock - variance * span / count / 2
            v = (
                v
                + model["kappa"] * (model["theta"] - positive) * span / count
                + model["eta"] * np.sqrt(positive) * first
            )
            total += variance / count
        return x, v, total

    x, v, _ = walk(np.zeros(outer), np.full(outer, model["v0"]), case["expiry"])
    x, v, _ = walk(x.repeat(middle), v.repeat(middle), case["future"] - case["expiry"])
    *_, realised = walk(x.repeat(inner), v.repeat(inner), case["window"])
    futures = 100 * np.sqrt(realised.reshape(outer, middle, inner).mean(axis=2)).mean(axis=1)
    payoffs = np.maximum(futures - strike, 0)
    return payoffs.mean(), payoffs.std() / np.sqrt(outer)


if __name__ == "__main__":
    with serving(workers=2) as shared_service:
        run_sections([speed, coverage, against_nesting], shared_service)
