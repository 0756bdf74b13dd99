"""Error against time for the three methods: python -m benchmarks.convergence [section ...]"""

import math
from unittest import mock

import numpy as np

import vixbounds
from benchmarks.cases import FUTURE, REFERENCE, request_for
from benchmarks.figures import figure
from benchmarks.harness import serving
from benchmarks.report import cold, cold_seconds, half_width, run_sections, table, timed
from vixbounds.engine.grids import grid_through
from vixbounds.methods.adaptive.design import Design, Effort, Plan
from vixbounds.methods.adaptive.planning import Planner
from vixbounds.models import Pdv

PDV = "pdv Gazzani-Guyon"


def table_1(service):
    sizes = (8000, 32_000, 125_000, 500_000, 2_000_000)
    ladders = {
        "adaptive": [{"tolerance": tolerance} for tolerance in (0.02, 0.005, 0.002, 0.001)],
        "guo_loeper": [{"regression_paths": min(paths, 100_000), "paths": paths} for paths in sizes],
        "nested": [{"paths": paths, "inner_paths": 500} for paths in (2000, 8000, 32_000, 125_000)],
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


def pdv_against_nested(service):
    """Nested noise falls as the root of the paths, so a short run gives the time that a full one would need."""
    request = request_for(PDV, tolerance=0.03)
    seconds, [answer, *_] = cold_seconds(service, request)
    [expiry] = answer["expiries"]

    def row(inner):
        step = request["window"] / expiry["window_steps"]
        method = {"type": "nested", "paths": 2_000_000 // inner, "inner_paths": inner, "time_step": step}
        taken, nested = timed(lambda: service.price(cold(request | {"method": method})))
        needed = taken * (half_width(nested) / 0.03) ** 2
        bias = nested["results"][0]["price"] - answer["results"][0]["price"]
        return inner, f"{bias:+.2f} ± {half_width(nested):.2f}", taken, round(needed), round(needed / seconds)

    header = ["inner paths", "nested less adaptive", "seconds", "seconds for ± 0.03", "speed-up"]
    table(f"pdv: adaptive reaches 0.03 in {seconds:.2g} s", header, map(row, (20, 100, 500, 2000)))


def pdv_time_step(_):
    """A plain Euler step, which shares nothing with the model's own, at the reference's step and finer."""

    class EulerPdv(Pdv):
        def advance(self, state, step):
            trend = (1 - self.theta1) * state[0] + self.theta1 * state[1]
            history = (1 - self.theta2) * state[2] + self.theta2 * state[3]
            vol = self.beta0 + self.beta1 * trend + self.beta2 * np.sqrt(history) + self.beta12 * trend.clip(0) ** 2
            vol = np.minimum(vol, self.vol_cap)
            pushes = [vol * math.sqrt(step.length) * step.shocks[0]] * 2 + [vol * vol * step.length] * 2
            rates = self.lambda1 + self.lambda2
            return tuple(
                x + rate * (push - x * step.length) for x, rate, push in zip(state, rates, pushes, strict=True)
            )

    def row(kind, steps_a_year):
        method = {"type": "adaptive", "tolerance": 1e-6}
        result = _at_fixed_step(kind(**REFERENCE[PDV]["model"]), request_for(PDV, **method), 1 / steps_a_year)
        future = result.results[0]
        return kind.__name__, f"1/{steps_a_year}", f"{future.lower.ci[0]:.3f} to {future.upper.ci[1]:.3f}"

    cases = [(EulerPdv, 2520), (EulerPdv, 5040), (EulerPdv, 20160), (Pdv, 5040), (Pdv, 10080)]
    table("pdv: the future at a fixed step", ["scheme", "step", "bounds"], (row(*case) for case in cases))


def _at_fixed_step(model, request, step):
    """One round of `adaptive`, with the steps and the paths pinned."""
    counts = [2 * math.ceil(span / step / 2) for span in (REFERENCE[PDV]["expiry"], request["window"])]
    pinned = {
        "grid": lambda self, level: grid_through(self.problem.expiries, counts[:1]),
        "window_steps": lambda self, level: counts[1],
        "_fit_window_steps": lambda self, level: 124,
        "first_plan": lambda self: Plan(0, (Effort(blocks=16, window_blocks=16, fit_level=1),)),
    }
    with mock.patch.multiple(Design, **pinned), mock.patch.object(Planner, "next_plan", return_value=None):
        return vixbounds.price(request, model=model)


if __name__ == "__main__":
    with serving() as shared_service:
        run_sections([table_1, pdv_against_nested, pdv_time_step], shared_service)
