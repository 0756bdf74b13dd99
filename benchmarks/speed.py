"""Speed and memory, each beside its yardstick in one run: python -m benchmarks.speed [section ...]"""

import math
import statistics
import warnings
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

import vixbounds
from benchmarks import plain
from benchmarks.cases import FUTURE, HESTON, REFERENCE, TABLE_1, options, request_for
from benchmarks.harness import serving
from benchmarks.report import cold, cold_seconds, half_width, run_sections, table, timed
from vixbounds.engine.paths import equal_times, random_steps, walk
from vixbounds.models.cev_heston import CevHeston
from vixbounds.models.lsv import Lsv


def table_1(service):
    requests = {name: request_for("paper", ("call", "put"), type=name) for name in ("guo_loeper", "adaptive")}
    yardstick, seconds, widths = [], {name: [] for name in requests}, {}
    for _ in range(5):  # interleaved, so that a slow moment hits both sides
        yardstick.append(timed(plain.table_1)[0])
        for name, request in requests.items():
            median, answers = cold_seconds(service, request, repeats=3)
            assert all(answer["converged"] for answer in answers)
            seconds[name].append(median)
            widths[name] = half_width(answers[0])
    base = statistics.median(yardstick)
    rows = [(name, statistics.median(s), base / statistics.median(s), widths[name]) for name, s in seconds.items()]
    table("Table 1, cold, over HTTP", ["run", "seconds", "speed-up", "half-width"], [("plain", base, 1, ""), *rows])


def _fastest(runs):
    """Nanoseconds a path step, from (action, paths) pairs. They take turns, and each keeps its best of 15."""
    rounds = [[timed(action)[0] / (paths * 120) * 1e9 for action, paths in runs] for _ in range(15)]
    return [min(column) for column in zip(*rounds, strict=True)]


def _ours(dynamics, paths=32768, antithetic=True):
    def run():
        steps = random_steps(dynamics.traits, equal_times(0, 1, 120), paths, (0, 0), antithetic=antithetic)
        next(walk(dynamics, paths, steps, [120]))

    return run, paths


def _pyfeng(paths=32768):
    with warnings.catch_warnings(action="ignore"):
        import pyfeng
    model = pyfeng.HestonMcAndersen2008(0.09, vov=0.4, rho=-0.5, mr=0.6, theta=0.09)
    model.configure(n_path=paths, dt=1 / 120, rn_seed=1)
    return lambda: model.price(100, 100, 1), paths


def _quantlib(pairs=2048):
    import QuantLib as ql  # noqa: N813

    today = ql.Settings.instance().evaluationDate
    flat = ql.YieldTermStructureHandle(ql.FlatForward(today, 0.0, ql.Actual365Fixed()))
    spot = ql.QuoteHandle(ql.SimpleQuote(100))
    process = ql.HestonProcess(flat, flat, spot, 0.09, 0.6, 0.09, 0.4, -0.5, ql.HestonProcess.FullTruncation)
    option = ql.VanillaOption(ql.PlainVanillaPayoff(ql.Option.Call, 100), ql.EuropeanExercise(today + 365))

    def run():
        settings = {"timeSteps": 120, "antitheticVariate": True, "requiredSamples": pairs, "seed": 1}
        option.setPricingEngine(ql.MCEuropeanHestonEngine(process, "pseudorandom", **settings))
        option.NPV()

    return run, 2 * pairs


def steps(_):
    cev, spots, times = CevHeston(**TABLE_1), np.geomspace(20, 300, 500), np.linspace(0, 2, 200)
    surface = {"times": times.tolist(), "spots": spots.tolist(), "values": [((spots / 100) ** -0.2).tolist()] * 200}
    lsv = Lsv(**{name: TABLE_1[name] for name in ("spot", "v0", "kappa", "theta", "eta", "rho")}, leverage=surface)
    with threadpool_limits(1):
        rivals = _fastest([_ours(cev.euler()), _pyfeng(), _quantlib()])
        euler = _fastest([_ours(model.euler()) for model in (cev, lsv)])
        second = _fastest([_ours(model.dynamics(), 16384, antithetic=False) for model in (cev, lsv)])
    schemes = [
        "vixbounds `cev_heston`: Euler, full truncation",
        "PyFENG `HestonMcAndersen2008`: quadratic-exponential",
        "QuantLib `MCEuropeanHestonEngine`: Euler, full truncation",
    ]
    rows = [(scheme, ns, ns / rivals[0]) for scheme, ns in zip(schemes, rivals, strict=True)]
    table("One antithetic path step on one core", ["scheme", "ns", "ratio"], rows)
    rows = [(name, *pair, pair[1] / pair[0]) for name, pair in (("Euler", euler), ("second order", second))]
    table("A 200 × 500 leverage surface", ["scheme", "cev_heston, ns", "lsv, ns", "ratio"], rows)


def scaling(_):
    def peak_megabytes(pid):
        status = dict(line.split(":") for line in Path(f"/proc/{pid}/status").read_text().splitlines())
        return int(status["VmHWM"].split()[0]) / 1024

    def row(method):
        with serving() as service:
            seconds, _ = cold_seconds(service, request_for("paper", ("call", "put"), **method), repeats=3)
            workers = max(peak_megabytes(worker.pid) for worker in service.workers())
            return ", ".join(map(str, method.values())), seconds, peak_megabytes(service.process.pid), workers

    methods = [{"type": "guo_loeper", "regression_paths": n // 5, "paths": n} for n in (500_000, 5_000_000)]
    methods += [{"type": "nested", "paths": n} for n in (4000, 40_000)]
    methods += [{"type": "adaptive", "tolerance": 1e-4, "max_paths": n} for n in (1_200_000, 12_000_000)]
    table("Ten times the paths", ["method", "seconds", "server, MB", "worker, MB"], map(row, methods))


def models(service):
    def row(name):
        tolerance = {"lsv": 0.01}.get(REFERENCE[name]["model"]["type"], 0.005)
        seconds, answers = cold_seconds(service, request_for(name, tolerance=tolerance))
        return name, tolerance, seconds, f"{sum(answer['converged'] for answer in answers)} of {len(answers)}"

    names = [name for name in REFERENCE if not name.startswith("paper")]
    table("Models, cold, over HTTP", ["row", "tolerance", "seconds", "converged"], map(row, names))


def surface(service):
    expiries = [days / 365 for days in (7, 14, 21, 30, 61, 91, 122, 152, 182, 213, 243, 274)]
    books = [options(expiry, np.linspace(10, 59, 50)) for expiry in expiries]
    base = {"model": TABLE_1, "method": {"type": "adaptive", "tolerance": 0.01}}
    rounds = [
        (
            timed(lambda: service.price(cold(base | {"instruments": [entry for book in books for entry in book]})))[0],
            sum(timed(lambda book=book: service.price(cold(base | {"instruments": book})))[0] for book in books),
        )
        for _ in range(7)
    ]
    together, apart = map(statistics.median, zip(*rounds, strict=True))
    table("12 expiries × 50 strikes", ["one request, s", "twelve, s", "ratio"], [(together, apart, together / apart)])


def overhead(service):
    request = {"model": HESTON, "instruments": [FUTURE]}
    pairs = [(timed(lambda: service.price(request))[0], timed(lambda: vixbounds.price(request))[0]) for _ in range(300)]
    http, library = (1e3 * statistics.median(column) for column in zip(*pairs, strict=True))
    table("A small request", ["HTTP, ms", "library, ms", "added, ms"], [(http, library, http - library)])


def budget(service):
    def row(name):
        seconds, answer = timed(lambda: service.price(cold(request_for(name, tolerance=1e-4))))
        return name, seconds, math.ceil(answer["run"]["paths"] / 1000), half_width(answer)

    names = ["paper", "paper eta=0.8", "lsv", "heston with jumps", "rough_bergomi"]
    table("The whole default budget", ["row", "seconds", "paths, thousands", "half-width"], map(row, names))


if __name__ == "__main__":
    with serving() as shared_service:
        run_sections([table_1, steps, scaling, models, surface, overhead, budget], shared_service)
