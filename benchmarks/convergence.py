"""Error against time for the three methods: python -m benchmarks.convergence [section ...]"""

import math
import time

import numpy as np

from benchmarks import plain
from benchmarks.cases import FUTURE, REFERENCE, pdv_request, request_for
from benchmarks.figures import figure
from benchmarks.harness import serving
from benchmarks.report import cold, cold_seconds, half_width, run_sections, table, timed
from vixbounds.engine.resources import Resources
from vixbounds.methods.simulation.assessment import assess
from vixbounds.methods.simulation.plan import Plan
from vixbounds.methods.simulation.sampler import Sampler
from vixbounds.pricing.price import price_resolved
from vixbounds.pricing.request import PriceRequest, resolve
from vixbounds.runtime.cache import CoefficientCache
from vixbounds.runtime.inline import Inline
from vixbounds.runtime.settings import Settings
from vixbounds.schema import validated

TWO_WEEKS = 14 / 365


def _resolved(request):
    return resolve(validated(PriceRequest, request), Settings.read().limits)


def table_1(service):
    sizes = (8000, 32_000, 125_000, 500_000, 2_000_000)
    ladders = {
        "adaptive": [{"tolerance": tolerance} for tolerance in (0.02, 0.005, 0.002, 0.001)],
        "guo_loeper": [{"regression_paths": min(paths, 100_000), "paths": paths} for paths in sizes],
        "nested": [{"paths": paths, "inner_paths": 500} for paths in (2000, 8000, 32_000)],
    }
    rows = []
    with figure("error_against_time", xlabel="seconds, cold, over HTTP", ylabel="RMS error of the future") as axes:
        for name, ladder in ladders.items():
            points = []
            for method in ladder:
                request = request_for("paper", type=name, **method) | {"instruments": [FUTURE]}
                seconds, answers = cold_seconds(service, request, repeats=8)
                errors = [answer["results"][0]["price"] - REFERENCE["paper"]["future"] for answer in answers]
                points.append((seconds, math.sqrt(np.mean(np.square(errors)))))
                rows.append((name, method, *points[-1]))
            axes.loglog(*zip(*points, strict=True), "o-", label=name)
        axes.axhline(0.05, color="grey", linestyle=":", label="one tick")
        axes.axhline(REFERENCE["paper"]["error"], color="grey", linestyle="--", label="error of the reference")
    table("Table 1's future, over 8 seeds", ["method", "settings", "seconds", "RMS error"], rows)


def pdv_three_months(service):
    yardstick, _ = timed(plain.table_1)
    seconds, answers = cold_seconds(service, pdv_request(0.25, tolerance=0.02))
    row = seconds, yardstick, seconds / yardstick, f"{sum(answer['converged'] for answer in answers)} of {len(answers)}"
    table("pdv at three months, to 0.02", ["seconds", "plain run", "ratio", "converged"], [row])
    nested = service.price(pdv_request(0.25, type="nested", paths=100_000, inner_paths=200, time_step=0.001))
    rows = [
        (name, *(f"{each['price']:.3f} ± {np.ptp(each['interval']) / 2:.3f}" for each in answer["results"]))
        for name, answer in (("adaptive", answers[0]), ("nested", nested))
    ]
    table("Its prices", ["method", "future", "call at 20", "call at 25", "call at 35"], rows)


def pdv_against_nested(service):
    """Nested noise falls as the root of the paths, so a short run gives the time that a full one would need."""
    request = pdv_request(TWO_WEEKS, tolerance=0.03)
    seconds, [answer, *_] = cold_seconds(service, request, repeats=3)
    [expiry] = answer["expiries"]

    def row(inner):
        step = 30 / 365 / expiry["window_steps"]
        method = {"type": "nested", "paths": 1_000_000 // inner, "inner_paths": inner, "time_step": step}
        taken, nested = timed(lambda: service.price(cold(request | {"method": method})))
        needed = taken * (half_width(nested) / 0.03) ** 2
        bias = nested["results"][0]["price"] - answer["results"][0]["price"]
        return inner, f"{bias:+.2f} ± {half_width(nested):.2f}", taken, round(needed), round(needed / seconds)

    header = ["inner paths", "nested less adaptive", "seconds", "seconds for ± 0.03", "speed-up"]
    table(f"pdv: adaptive reaches 0.03 in {seconds:.2g} s", header, map(row, (20, 100, 500)))


def pdv_time_step(_):
    def row(steps):
        """The window is about twice as long as the expiry."""
        sampler = Sampler(_resolved(pdv_request(TWO_WEEKS)).pricer.task)
        plan = Plan(paths=2**17, window_paths=2**14, steps=steps, window_steps=2 * steps, degree=2)
        sampler.extend((plan,), Resources(Inline(), CoefficientCache(0)), lambda _: None)
        valuation, _ = assess(sampler, sampler.tally, 0, math.inf)
        low, high = (float(end[0]) for end in valuation.interval(0.95))
        step_error = float(valuation.step_error[0])
        return steps, f"{low + step_error:.3f} to {high - step_error:.3f}", step_error

    header = ["steps to expiry", "bounds, with their noise", "time-step error"]
    table("pdv: the future at two weeks", header, map(row, (24, 48, 100, 400)))


def longest_batches(_):
    class Timing(Inline):
        def map(self, batches):
            for batch in batches:
                started = time.process_time()
                [result] = super().map([batch])
                seconds.append(time.process_time() - started)
                yield result

    def row(name, request):
        seconds.clear()
        price_resolved(_resolved(request), Timing(), CoefficientCache(0))
        return name, request["method"]["type"], len(seconds), float(np.median(seconds)), max(seconds)

    seconds = []
    fine = {"time_step": 1e-4, "paths": 4096}
    cases = [
        ("pdv, 3 months", pdv_request(0.25, tolerance=0.05)),
        ("pdv, 2 years", pdv_request(2, tolerance=0.01, max_paths=4_000_000)),
        ("pdv, 1 year", pdv_request(1, type="guo_loeper", regression_paths=4096, hedge_degree=0, **fine)),
        ("pdv, 1 year", pdv_request(1, type="nested", inner_paths=50_000, **fine | {"paths": 4})),
        ("Table 1", request_for("paper", type="guo_loeper")),
        ("Table 1", request_for("paper", tolerance=0.001)),
    ]
    header = ["model", "method", "batches", "median, CPU seconds", "longest"]
    table("How long a batch holds a worker", header, (row(*case) for case in cases))


if __name__ == "__main__":
    with serving() as shared_service:
        run_sections([table_1, pdv_three_months, pdv_against_nested, pdv_time_step, longest_batches], shared_service)
