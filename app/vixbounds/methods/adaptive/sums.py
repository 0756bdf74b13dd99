"""Weighted sums over paths. The last axis of each array is the scramble."""

from dataclasses import dataclass
from typing import Self, TypeVar

from vixbounds.engine.dynamics import Array


@dataclass(frozen=True)
class _Sums:
    weight: Array

    def __add__(self, other: Self) -> Self:
        return type(self)(
            *(ours + theirs for ours, theirs in zip(vars(self).values(), vars(other).values(), strict=True))
        )

    def __mul__(self, factor: Array | float) -> Self:
        return type(self)(*(factor * sums for sums in vars(self).values()))

    def means(self) -> Self:
        """Dividing by the summed weights keeps constants, and so parity, exact."""
        return self * (1 / self.weight)


@dataclass(frozen=True)
class ExpirySums(_Sums):
    """Over paths that stop at expiry."""

    payoffs: Array
    """Of the fitted variance, for each grid from the finest, and each row of the book."""
    squared_vix: Array


@dataclass(frozen=True)
class WindowSums(_Sums):
    """Over paths that go on through the window, for each row of the book."""

    tangents: Array
    """What turns the payoff of the fitted variance into the centre of the bounds, for each grid."""
    below: Array
    above: Array
    """The distances from that centre to the bounds."""
    exposure: Array
    """The change of the price for each unit of relative change in the variance."""
    wiggles: Array
    window_wiggles: Array
    """What the steps before expiry, and those after it, may miss of the variance, as a change of the price."""


Sums = TypeVar("Sums", bound=_Sums)


def add_to(tally: dict[int, Sums], more: dict[int, Sums]) -> None:
    """Both are keyed by the expiry's position."""
    for expiry, sums in more.items():
        tally[expiry] = tally[expiry] + sums if expiry in tally else sums
