"""Time grids that pass through every expiry."""

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np


class Grid(NamedTuple):
    times: tuple[float, ...]
    stops: tuple[int, ...]
    """The steps taken on reaching each expiry."""


def step_count(span: float, time_step: float) -> int:
    """The fewest equal steps no longer than `time_step`, forgiving rounding: 0.07 / 0.01 is 7."""
    return max(1, math.ceil(span / time_step * (1 - 1e-6))) if span > 0 else 0


def equal_times(start: float, span: float, steps: int) -> tuple[float, ...]:
    return tuple(np.linspace(start, start + span, steps + 1).tolist())


def spans(expiries: Sequence[float]) -> list[float]:
    return [end - start for start, end in itertools.pairwise([0.0, *expiries])]


def grid_through(expiries: Sequence[float], counts: Sequence[int], grading: float = 0.0) -> Grid:
    """`counts[i]` steps up to expiry i from the one before.

    `grading`, from 0 to 1, shortens the steps just before an expiry, where the payoff is not yet smoothed
    by diffusion and a scheme errs the most.
    """
    times = [0.0]
    for expiry, span, count in zip(expiries, spans(expiries), counts, strict=True):
        left = np.linspace(1, 0, count + 1)[1:]
        times += (expiry - span * left * (1 - grading + grading * left)).tolist()
    return Grid(tuple(times), tuple(itertools.accumulate(counts)))


def equal_grid(expiries: Sequence[float], time_step: float) -> Grid:
    return grid_through(expiries, [step_count(span, time_step) for span in spans(expiries)])
