"""Whether the intervals hold the true price: python -m benchmarks.accuracy [section ...]"""

from concurrent.futures import ThreadPoolExecutor

import numpy as np

from benchmarks.cases import REFERENCE, TABLE_1, exact_heston, options, request_for, true_prices
from benchmarks.harness import serving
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


def coverage(service):
    def row(name, tolerance, seeds=200):
        answers = _many(service, [request_for(name, seed=seed, tolerance=tolerance) for seed in range(seeds)])
        strikes = list(REFERENCE[name]["calls"])
        cells = []
        for column in (0, 1 + strikes.index("30") if "30" in strikes else 1):
            results, truth = [answer["results"][column] for answer in answers], true_prices(name)[column]
            error = np.sqrt(np.mean([(result["price"] - truth) ** 2 for result in results]))
            width = np.mean([result["interval"][1] - result["interval"][0] for result in results]) / 2
            cells += [f"{np.mean([holds(result, truth) for result in results]):.1%}", float(width / error)]
        return name, tolerance, *cells, f"{np.mean([answer['converged'] for answer in answers]):.0%}"

    cases = [(name, t) for t in (0.02, 0.005) for name in ("paper", "paper alpha=0.7", "paper eta=0.8")]
    cases += [("lsv", 0.01), ("heston Healy III", 0.005), ("heston with jumps", 0.005), ("rough_bergomi", 0.005)]
    header = ["row", "tolerance", "future held", "half-width / RMS error", "call held", "the same", "converged"]
    table("Coverage of the 95% interval over 200 seeds", header, (row(*case) for case in cases))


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

    cases = [("exact Heston, alpha = 1", against_heston, 100, (1, 1)), ("nested", against_nested, 40, (0.3, 1.5))]
    header = ["against", "models", "prices held", "converged", "widest half-width"]
    table("Random models, at tolerance 0.02", header, (row(*case) for case in cases))


if __name__ == "__main__":
    with serving() as shared_service:
        run_sections([paper_sets, coverage, standard_errors, far_from_the_paper], shared_service)
