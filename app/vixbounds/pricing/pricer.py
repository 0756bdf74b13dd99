"""The one pricer. It groups contracts by their fixings, hands them to a method, and reads back the figures."""

import hashlib
import math
import time
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from vixbounds.engine.resources import Resources
from vixbounds.market.calendar import WINDOW
from vixbounds.methods.adaptive import Adaptive
from vixbounds.methods.bumps import Stencil
from vixbounds.methods.guo_loeper import GuoLoeper
from vixbounds.methods.nested import Nested
from vixbounds.methods.task import Maturity, Outcome, Task, not_converged
from vixbounds.models import MODELS
from vixbounds.models.base import Model, is_exact
from vixbounds.models.user_code import guarded
from vixbounds.payoffs import shapes
from vixbounds.payoffs.contracts import Contract, Fixing
from vixbounds.pricing.digitals import Digitals
from vixbounds.pricing.fields import Run
from vixbounds.pricing.figures import Figures
from vixbounds.version import __version__


class Priced(NamedTuple):
    outcome: Outcome
    figures: dict[Fixing, Figures]
    run: Run

    def price(self, contract: Contract) -> tuple[float, float, float]:
        """Return a contract's discounted price, and the two ends of its interval."""
        price, low, high = self.figures[contract.fixing].of(contract.payoff)
        return contract.discount * price, contract.discount * low, contract.discount * high


class Pricer:
    """Some contracts in one model, ready for a method. `stencils` name the parameters to differentiate by."""

    def __init__(
        self,
        model: Model,
        contracts: Iterable[Contract],
        method: Adaptive | GuoLoeper | Nested,
        seed: int,
        window: float = WINDOW,
        confidence: float = 0.95,
        stencils: Mapping[str, Stencil] | None = None,
    ) -> None:
        by_fixing: dict[Fixing, list[Contract]] = {}
        for contract in contracts:
            by_fixing.setdefault(contract.fixing, []).append(contract)
        self.method, self._contracts = method, dict(sorted(by_fixing.items()))
        self._tolerance = (method if isinstance(method, Adaptive) else Adaptive()).tolerance
        self._digitals = {
            fixing: Digitals([c.payoff for c in own if isinstance(c.payoff, shapes.Digital)], self._tolerance)
            for fixing, own in self._contracts.items()
        }
        maturities = tuple(_maturity(fixing, own, self._digitals[fixing]) for fixing, own in self._contracts.items())
        fingerprint = hashlib.sha256(model.model_dump_json().encode()).hexdigest() if type(model) in MODELS else None
        self.task = Task(guarded(model), maturities, window, confidence, seed, stencils or {}, fingerprint)

    def work(self) -> float:
        """Return the most path steps that `run` will take, or raise if the method cannot price these contracts."""
        rounds = 2 if isinstance(self.method, Adaptive) and any(each.payoffs for each in self._digitals.values()) else 1
        return rounds * self.method.work(self.task)

    def run(self, resources: Resources) -> Priced:
        started = time.perf_counter()
        with np.errstate(all="ignore"):  # A valuation refuses to hold anything that is not finite.
            priced = self.read(self.method.run(self.task, resources), started)
            if not (isinstance(self.method, Adaptive) and self._wide_digitals(priced)):
                return priced
            # Only now is it known which of a digital's call spreads are worth the work.
            rows = zip(self._digitals.values(), self.task.maturities, priced.outcome.valuations, strict=True)
            maturities = tuple(digitals.aimed_at(each, found, self.task.confidence) for digitals, each, found in rows)
            aimed = replace(self.task, maturities=maturities)
            return self._judged(self.read(self.method.run(aimed, resources), started), priced.outcome)

    def _wide_digitals(self, priced: Priced) -> list[tuple[float, float]]:
        """Return the half-width and the expiry of each digital that misses the tolerance."""
        intervals = [
            (*priced.figures[fixing].of(payoff)[1:], fixing.years)
            for fixing, digitals in self._digitals.items()
            for payoff in digitals.payoffs
        ]
        return [((high - low) / 2, years) for low, high, years in intervals if high - low > 2 * self._tolerance]

    def _judged(self, priced: Priced, first: Outcome) -> Priced:
        """The second run aimed at call spreads that nobody asked for, so it is judged by the digitals themselves."""
        converged, warnings = first.converged, list(first.warnings)
        if wide := self._wide_digitals(priced):
            width, years = max(wide)
            advice = f"A digital's bounds close slowly: ask for a tolerance of {1.4 * width:.2g}."
            converged, warnings = False, [*warnings, not_converged(width, years, self._tolerance, advice)]
        return priced._replace(outcome=priced.outcome._replace(converged=converged, warnings=warnings))

    def read(self, outcome: Outcome, started: float) -> Priced:
        """Turn an outcome, final or not, into figures."""
        figures, confidence = {}, self.task.confidence
        for maturity, valuation in zip(self.task.maturities, outcome.valuations, strict=True):
            fixing, digitals = maturity.fixing, self._digitals[maturity.fixing]
            strikes = {contract.strike for contract in self._contracts[fixing] if contract.strike is not None}
            whole = digitals.appended(maturity, valuation, confidence)
            figures[fixing] = Figures(fixing, (*maturity.payoffs, *digitals.payoffs), whole, confidence, strikes)
        run = Run(
            method=self.method.type,
            paths=max(valuation.paths for valuation in outcome.valuations),
            seed=self.task.seed,
            cache=outcome.cache,
            seconds=time.perf_counter() - started,
            version=__version__,
        )
        return Priced(outcome, figures, run)


def _maturity(fixing: Fixing, contracts: Sequence[Contract], digitals: Digitals) -> Maturity:
    """List a fixing's payoffs. The future and both options at each strike are always among them."""
    leeway: dict[shapes.Payoff, float] = {fixing.itself: math.inf}
    for contract in contracts:
        if not isinstance(contract.payoff, shapes.Digital):
            leeway[contract.payoff] = min(leeway.get(contract.payoff, 1.0), 1 / contract.discount, 1.0)
        if contract.strike is not None:
            leeway.setdefault(shapes.call(contract.strike, fixing.is_spread), math.inf)
            leeway.setdefault(shapes.put(contract.strike, fixing.is_spread), math.inf)
    for spread in digitals.spreads:
        leeway.setdefault(spread, math.inf)
    return Maturity(fixing, tuple(leeway), tuple(leeway.values()))


def default_tolerance(model: Model) -> float:
    """Return a tolerance well inside the narrowest spread where that is cheap, and else about a usual half-spread."""
    return 0.002 if is_exact(model) else 0.02
