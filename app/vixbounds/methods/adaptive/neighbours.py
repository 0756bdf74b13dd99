"""Payoffs at nearby strikes, which are valued only so that one time-step error can vouch for another."""

import functools
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from vixbounds.payoffs.shapes import Payoff, Polyline

_SHIFTS = (0.8125, 1.1875)  # of the strikes; in sixteenths, so that shifted ones do not crowd those asked for


class Neighbourhood(NamedTuple):
    payoffs: tuple[Payoff, ...]
    """Those asked for, then their neighbours."""
    rows: NDArray[np.intp]
    """A column for each payoff asked for: its own row, and its neighbours'."""


@functools.lru_cache(maxsize=16)
def with_neighbours(payoffs: tuple[Payoff, ...]) -> Neighbourhood:
    row = {payoff: i for i, payoff in enumerate(payoffs)}
    shifted = [[row.setdefault(_shifted(payoff, shift), len(row)) for payoff in payoffs] for shift in _SHIFTS]
    return Neighbourhood(tuple(row), np.array([range(len(payoffs)), *shifted]))


def _shifted(payoff: Payoff, shift: float) -> Payoff:
    if not isinstance(payoff, Polyline):
        return payoff
    return Polyline(shift * payoff.level, payoff.slope, tuple((shift * strike, turn) for strike, turn in payoff.kinks))
