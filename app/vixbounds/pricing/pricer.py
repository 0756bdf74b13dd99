"""The one pricer. It groups contracts by their fixings, hands them to a method, and reads back the figures."""

import hashlib
import math
import time
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from vixbounds.engine.resources import Resources
from vixbounds.market.calendar import WINDOW
from vixbounds.methods.adaptive import Adaptive
from vixbounds.methods.bumps import Stencil
from vixbounds.methods.guo_loeper import GuoLoeper
from vixbounds.methods.nested import Nested
from vixbounds.methods.task import Maturity, Outcome, Task
from vixbounds.models import MODELS
from vixbounds.models.base import Model, is_exact
from vixbounds.models.user_code import guarded
from vixbounds.payoffs import shapes
from vixbounds.pricing.contracts import Contract, Fixing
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
        maturities = tuple(_maturity(fixing, own) for fixing, own in self._contracts.items())
        fingerprint = hashlib.sha256(model.model_dump_json().encode()).hexdigest() if type(model) in MODELS else None
        self.task = Task(guarded(model), maturities, window, confidence, seed, stencils or {}, fingerprint)

    def work(self) -> float:
        """Return the most path steps that `run` will take, or raise if the method cannot price these contracts."""
        return self.method.work(self.task)

    def run(self, resources: Resources) -> Priced:
        started = time.perf_counter()
        with np.errstate(all="ignore"):  # A valuation refuses to hold anything that is not finite.
            return self.read(self.method.run(self.task, resources), started)

    def read(self, outcome: Outcome, started: float) -> Priced:
        """Turn an outcome, final or not, into figures."""
        rows = zip(self._contracts.items(), self.task.maturities, outcome.valuations, strict=True)
        figures = {
            fixing: Figures(maturity, valuation, self.task.confidence, {c.strike for c in own if c.strike is not None})
            for (fixing, own), maturity, valuation in rows
        }
        run = Run(
            method=self.method.type,
            paths=max(valuation.paths for valuation in outcome.valuations),
            seed=self.task.seed,
            cache=outcome.cache,
            seconds=time.perf_counter() - started,
            version=__version__,
        )
        return Priced(outcome, figures, run)


def _maturity(fixing: Fixing, contracts: Sequence[Contract]) -> Maturity:
    """List a fixing's payoffs. The future and both options at each strike are always among them."""
    leeway: dict[shapes.Payoff, float] = {shapes.FUTURE: math.inf}
    for contract in contracts:
        leeway[contract.payoff] = min(leeway.get(contract.payoff, 1.0), 1 / contract.discount, 1.0)
        if contract.strike is not None:
            leeway.setdefault(shapes.call(contract.strike), math.inf)
            leeway.setdefault(shapes.put(contract.strike), math.inf)
    return Maturity(fixing.years, tuple(leeway), tuple(leeway.values()))


def default_tolerance(model: Model) -> float:
    """Return a tolerance well inside the narrowest spread where that is cheap, and else about a usual half-spread."""
    return 0.002 if is_exact(model) else 0.02
