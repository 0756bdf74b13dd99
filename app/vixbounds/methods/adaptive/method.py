"""The loop: sample, assess, plan again."""

import contextlib
import functools
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Literal

import numpy as np
from pydantic import Field

from vixbounds.engine.dynamics import VIX_SQUARED
from vixbounds.errors import InvalidRequestError
from vixbounds.methods.adaptive.assessment import Diagnosis, assess
from vixbounds.methods.adaptive.design import Design, Plan
from vixbounds.methods.adaptive.planning import Planner
from vixbounds.methods.adaptive.sampler import Sampler
from vixbounds.methods.adaptive.sensitivities import sensitivities
from vixbounds.methods.on_grid.route import GridRoute
from vixbounds.methods.on_grid.solves import UnstableGridError
from vixbounds.methods.outcome import Notice, Outcome
from vixbounds.methods.resources import Resources
from vixbounds.methods.task import Method, Task
from vixbounds.methods.training import cache_use
from vixbounds.payoffs.shapes import Curve
from vixbounds.processes.model import needs_grid
from vixbounds.schema import number

_STEPS_A_PATH = 32


class Adaptive(Method):
    """An interval for the continuous model: it covers the gap between the bounds, the noise and the time step."""

    type: Literal["adaptive"] = Field("adaptive", description="The method.")
    tolerance: float = number("Wanted half-width of every interval, in VIX points.", 0.005, ge=1e-6, le=100)
    max_paths: int = number(
        f"The budget: at most this many paths behind a price, and in all the work of as many {_STEPS_A_PATH}-step "
        "paths, times the root of the number of expiries.",
        12_000_000,
        ge=100,
        le=10**12,
    )

    def work(self, task: Task) -> float:
        design = Design(task, self.tolerance, self.max_paths)
        anchor = np.array([VIX_SQUARED * design.traits.least_variance / 2])
        curves = [payoff for maturity in task.maturities for payoff in maturity.payoffs if isinstance(payoff, Curve)]
        with np.errstate(all="ignore"):
            if design.dynamics and not all(np.isfinite(curve.function(anchor)).all() for curve in curves):
                message = f"a concave function must be finite at {anchor[0]:g}: shift it, or floor the volatility"
                raise InvalidRequestError.at("instruments", message)
        if grids := self._grids(task):
            return grids.work()
        first = design.work(design.first_plan(), design.empty_plan())
        bumps = sum(map(len, task.stencils.values()))
        return max(self._budget(task), first) + (max(self._budget(task), bumps * first) if bumps else 0)

    def _grids(self, task: Task) -> GridRoute | None:
        if needs_grid(task.model, task.expiries[-1] + task.window):
            return GridRoute(task, self.tolerance, self.max_paths, self._budget(task))
        return None

    def run(self, task: Task, resources: Resources) -> Outcome:
        if grids := self._grids(task):
            with contextlib.suppress(UnstableGridError):  # simulation takes over
                return grids.run(resources)
        design = Design(task, self.tolerance, self.max_paths)
        sampler, budget = Sampler(design, resources), self._budget(task)
        spent = fraction = 0.0
        plan: Plan | None = design.first_plan()
        while plan is not None:
            work = design.work(plan, sampler.plan)
            spent += work
            reach = fraction + (1 - fraction) * (work / spent if fraction else 0.05) / 2
            sampler.extend(plan, functools.partial(_tick, resources, fraction, reach))
            valuations, diagnoses = zip(*(assess(sampler, i) for i in range(len(plan.efforts))), strict=True)
            widest = max(diagnosis.width for diagnosis in diagnoses)
            outcome = Outcome(valuations, cache_use(sampler.hits), converged=widest <= self.tolerance)
            fraction = min(max(reach, spent / budget, (self.tolerance / max(widest, self.tolerance)) ** 2), 0.99)
            resources.report(fraction, outcome)
            planner = Planner(design, plan, diagnoses, budget - spent)
            plan = None if outcome.converged else planner.next_plan()

        if task.stencils:
            slopes = sensitivities(sampler, budget)
            valuations = tuple(replace(v, sensitivities=s) for v, s in zip(valuations, slopes, strict=True))
        notices = [] if outcome.converged else [self._limit(task, diagnoses)]
        return outcome._replace(valuations=valuations, notices=notices)

    def _budget(self, task: Task) -> float:
        return self.max_paths * _STEPS_A_PATH * math.sqrt(len(task.maturities))

    def _limit(self, task: Task, diagnoses: Sequence[Diagnosis]) -> Notice:
        worst, expiry = max(zip(diagnoses, task.expiries, strict=True))
        sources = {
            "sampling noise": worst.noise,
            "the time step": worst.step_bias + worst.window_bias,
            "the gap between the bounds": worst.gap,
        }
        largest = max(sources, key=sources.__getitem__)
        return Notice(
            "not_converged",
            f"The budget reached a half-width of {worst.width:.2g} at expiry {expiry:.6g}, against a tolerance of "
            f"{self.tolerance:g}. It is limited by {largest} ({sources[largest]:.2g}). "
            "Raise max_paths or the tolerance.",
        )


def _tick(resources: Resources, start: float, end: float, done: float) -> None:
    resources.report(start + done * (end - start), None)
