"""A request with its dates resolved: what a method is asked to price."""

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from vixbounds.engine.dynamics import Array
from vixbounds.methods.bumps import Stencil
from vixbounds.methods.outcome import Outcome, Valuation
from vixbounds.methods.resources import Resources
from vixbounds.payoffs.shapes import Payoff
from vixbounds.processes.model import Model
from vixbounds.schema import Schema


class Maturity(NamedTuple):
    expiry: float
    payoffs: tuple[Payoff, ...]
    """The first is always the future."""
    leeway: tuple[float, ...]
    """Multiples of the tolerance that each payoff is allowed. Infinite for one that was not asked for."""

    def worst(self, errors: Array, future: float) -> float:
        """The greatest of the payoffs' errors, in the units of the tolerance."""
        return float(np.max(errors / (np.array(self.leeway) * [payoff.per_point(future) for payoff in self.payoffs])))

    def rounding(self, valuation: Valuation, confidence: float) -> float:
        """The least tolerance that any amount of work could meet."""
        return self.worst(valuation.rounding(self.payoffs, confidence), float(valuation.price[0]))


@dataclass(frozen=True)
class Task:
    model: Model
    maturities: tuple[Maturity, ...]
    """In increasing order of expiry."""
    window: float
    confidence: float
    seed: int
    stencils: Mapping[str, Stencil]
    fingerprint: str | None
    """Identifies the model in the cache. None for a user's own, whose code has no trustworthy identity."""

    @property
    def expiries(self) -> list[float]:
        return [maturity.expiry for maturity in self.maturities]


class Method(Schema):
    @abstractmethod
    def work(self, task: Task) -> float:
        """The most path steps that `run` will take. Raises if the method cannot price the task."""

    @abstractmethod
    def run(self, task: Task, resources: Resources) -> Outcome: ...
