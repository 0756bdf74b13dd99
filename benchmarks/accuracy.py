"""Whether the intervals hold the true price: python -m benchmarks.accuracy [section ...]"""

from concurrent.futures import ThreadPoolExecutor

import numpy as np

from benchmarks.cases import (
    REFERENCE,
    SURFACES,
    TABLE_1,
    exact_heston,
    options,
    request_for,
    simulated_request,
    true_prices,
)
from benchmarks.harness import serving
from benchmarks.one_factor import local_volatility_prices, rough_local_volatility
from benchmarks.report import cold, half_width, holds, run_sections, table, timed


def _many(service, requests):
    with ThreadPoolExecutor(2) as clients:
        return list(clients.map(service.price, requests))


def _held(name, answer):
    pairs = zip(answer["results"], true_prices(name), strict=True)
    return all(holds(result, truth, REFERENCE[name]["error"]) for result, truth in pairs)


def _gap(answer):
    return max(result["upper"]["value"] - result["lower"]["value"] for result in answer["results"])


def paper_sets(service):
    def row(name):
        (quick, loose), (slow, tight) = (
            timed(lambda t=t: service.price(cold(request_for(name, tolerance=t)))) for t in (0.02, 0.005)
        )
        error = tight["results"][0]["price"] - REFERENCE[name]["future"]
        return (
            name,
            quick,
            loose["converged"],
            _gap(loose),
            slow,
            tight["converged"],
            _gap(tight),
            error,
            _held(name, tight),
        )

    header = ["row", "0.02: seconds", "converged", "gap", "0.005: seconds", "converged", "gap", "error", "held"]
    names = [name for name in REFERENCE if name.startswith("paper") and "spot" not in name]
    table("The 25 parameter sets of Tables 4 to 6", header, map(row, names))


_COVERAGE = ["held", "by the worst instrument", "half-width / RMS error", "converged"]


def _coverage(answers, truths, error=0.0):
    """`truths` has a price for each instrument, or a row of them for each answer."""
    low, high = np.moveaxis([[result["interval"] for result in answer["results"]] for answer in answers], -1, 0)
    held = (low - error <= truths) & (truths <= high + error)
    slack = np.mean(high - low) / 2 / np.sqrt(np.mean(((low + high) / 2 - truths) ** 2))
    converged = np.mean([answer["converged"] for answer in answers])
    return f"{held.mean():.1%}", f"{held.mean(axis=0).min():.1%}", float(slack), f"{converged:.0%}"


def coverage(service):
    def row(name, tolerance):
        answers = _many(service, [request_for(name, seed=seed, tolerance=tolerance) for seed in range(200)])
        return name, tolerance, *_coverage(answers, true_prices(name), REFERENCE[name]["error"])

    cases = [("paper", 0.02), ("paper", 0.005), ("paper alpha=0.7", 0.02), ("paper eta=0.2", 0.005)]
    cases += [(name, 0.005) for name in ("heston Healy III", "heston with jumps", "rough_bergomi")]
    table(
        "Coverage of the 95% interval over 200 seeds", ["row", "tolerance", *_COVERAGE], (row(*case) for case in cases)
    )


def simulated_surfaces(service):
    """Market-shaped leverage with jumps too rare to matter, which keep it off the grid."""

    def row(name, tolerance, seeds):
        answers = _many(service, [simulated_request(name, seed, tolerance=tolerance) for seed in range(seeds)])
        truths = [SURFACES[name]["future"], *SURFACES[name]["calls"].values()]
        return name, tolerance, seeds, *_coverage(answers, truths, SURFACES[name]["error"])

    fitted = [name for name in SURFACES if "SPX" in name]
    cases = [(name, 0.15, 30) for name in (*fitted, "lsv steep", "lsv noisy")] + [("lsv noisy, eta 1.75", 0.6, 20)]
    cases += [("local volatility smooth", 0.02, 30), ("lsv steep", 0.04, 40), (fitted[1], 0.06, 6)]
    table("Leverage surfaces, simulated", ["row", "tolerance", "seeds", *_COVERAGE], (row(*case) for case in cases))


def rough_local_volatilities(service):
    def row(columns, noise, tolerance):
        rng, strikes = np.random.default_rng(columns), [18, 25, 35]
        cases = [(rough_local_volatility(rng, columns, noise), rng.uniform(0.05, 0.4)) for _ in range(15)]
        method = {"type": "adaptive", "tolerance": tolerance, "max_paths": 2_000_000}
        requests = [
            {"model": model, "instruments": options(expiry, strikes), "method": method} for model, expiry in cases
        ]
        answers = _many(service, [request | {"seed": seed} for seed, request in enumerate(requests)])
        truths = [local_volatility_prices(*case, strikes) for case in cases]
        return columns, noise, tolerance, *_coverage(answers, truths, 1e-4)

    cases = [(20, 0.0, 0.05), (60, 0.08, 0.3), (150, 0.03, 0.15), (500, 0.05, 0.4)]
    header = ["spots", "noise", "tolerance", *_COVERAGE]
    table("15 random local volatilities a row, simulated", header, (row(*case) for case in cases))


def standard_errors(service):
    small = {"type": "guo_loeper", "regression_paths": 20_000, "paths": 20_000}
    answers = _many(service, [request_for("paper", ("call", "put"), seed, **small) for seed in range(100)])

    def row(name, column):
        sides = [[answer["results"][column][side] for answer in answers] for side in ("lower", "upper")]
        return name, *(np.mean([e["stderr"] for e in s]) / np.std([e["value"] for e in s], ddof=1) for s in sides)

    rows = [row("future", 0), row("call 30", 4), row("call 45", 7), row("put 15", 8), row("put 30", 11)]
    table("guo_loeper: stated error over the spread of 100 seeds", ["instrument", "lower", "upper"], rows)


def _far_cases(count, alphas):
    rng = np.random.default_rng(0)
    for _ in range(count):
        expiry, v0, kappa = np.exp(rng.uniform(np.log([1 / 365, 0.005, 0.2]), np.log([5, 0.6, 10])))
        changes = {"v0": v0, "kappa": kappa, "theta": rng.uniform(0.02, 0.15), "eta": rng.uniform(0.1, 2)}
        yield TABLE_1 | changes | {"rho": rng.uniform(-0.95, 0.3), "alpha": rng.uniform(*alphas)}, expiry


def far_from_the_paper(service):
    def against_heston(model, expiry):
        future = exact_heston(model, expiry, lambda vix: vix)
        truths = [future, exact_heston(model, expiry, lambda vix: np.maximum(vix - 1.2 * future, 0))]
        request = {"model": model | {"vol_floor": 0}, "instruments": options(expiry, [1.2 * future])}
        answer = service.price(cold(request | {"method": {"type": "adaptive", "tolerance": 0.02}}))
        return answer, list(map(holds, answer["results"], truths))

    def against_nested(model, expiry):
        request = {"model": model, "instruments": options(expiry, [25])}
        answer = service.price(cold(request | {"method": {"type": "adaptive", "tolerance": 0.02}}))
        method = {"type": "nested", "paths": 6000, "inner_paths": 200, "time_step": 1 / 2000}
        others = service.price(cold(request | {"method": method}))["results"]
        # Nested also errs by its own time step and inner noise, which its interval leaves out.
        margins = [(other["price"], (other["interval"][1] - other["interval"][0]) / 2 + 0.03) for other in others]
        return answer, [holds(result, *margin) for result, margin in zip(answer["results"], margins, strict=True)]

    def row(name, check, count, alphas):
        answers, held = zip(*(check(*case) for case in _far_cases(count, alphas)), strict=True)
        converged = sum(answer["converged"] for answer in answers)
        return name, count, f"{np.sum(held)} of {np.size(held)}", converged, max(map(half_width, answers))

    cases = [("exact Heston, alpha = 1", against_heston, 60, (1, 1)), ("nested", against_nested, 20, (0.3, 1.5))]
    header = ["against", "models", "prices held", "converged", "widest half-width"]
    table("Random models, at tolerance 0.02", header, (row(*case) for case in cases))


if __name__ == "__main__":
    with serving() as shared_service:
        run_sections(
            [paper_sets, coverage, simulated_surfaces, rough_local_volatilities, standard_errors, far_from_the_paper],
            shared_service,
        )
