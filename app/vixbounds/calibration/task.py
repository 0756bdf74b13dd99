"""What a fit is given, and what it gives back."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

from vixbounds.calibration.request import CalibrationRequest, Target
from vixbounds.engine.dynamics import Array
from vixbounds.market.market import Expiry, Market, Underlying
from vixbounds.methods.outcome import Notice
from vixbounds.methods.resources import Resources
from vixbounds.processes.model import Model

UNDERLYINGS: dict[Target, tuple[Underlying, ...]] = {"vix": ("VIX",), "spx": ("SPX",), "both": ("SPX", "VIX")}


@dataclass(frozen=True)
class ResolvedCalibration:
    """A calibration that is ready to run."""

    request: CalibrationRequest
    type: str
    fit: Target
    start: Model
    """The user's values, and typical ones for the rest."""
    given: frozenset[str]
    """The fields of `start` that came from the user."""
    fixed: frozenset[str]

    @property
    def market(self) -> Market:
        return self.request.market

    def holds(self, name: str) -> bool:
        """Whether `fix` names this parameter, or the group that it is in."""
        return name in self.fixed or name.partition(".")[0] in self.fixed

    def is_fitted(self, expiry: Expiry) -> bool:
        return expiry.underlying in UNDERLYINGS[self.fit] and expiry.expiry <= (
            self.request.max_expiry or expiry.expiry
        )

    def fitted(self, underlying: Underlying) -> tuple[Expiry, ...]:
        return tuple(filter(self.is_fitted, self.market.expiries_of(underlying)))


class Tracker(Protocol):
    def __call__(self, fraction: float, stage: str, error: float | None = None) -> None:
        """How much of this part of the work is done, a few words on what it is, and the optimiser's error."""


class Prices(NamedTuple):
    """Of one expiry's quotes, with their intervals. Options are discounted."""

    price: Array
    low: Array
    high: Array


class Fitted(NamedTuple):
    model: Model
    converged: bool = True
    notices: Sequence[Notice] = ()
    undetermined: Sequence[str] = ()
    """Parameters that the quotes say little or nothing about."""
    iterations: int = 0
    review: Callable[[Sequence[tuple[Expiry, Prices]]], Sequence[Notice]] | None = None
    """Finds, in the fresh SPX prices, failures that the fit could not see for itself."""


Fitter = Callable[[ResolvedCalibration, Resources, Tracker], Fitted]
