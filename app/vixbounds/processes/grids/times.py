"""The times of a solve, which refine regularly and never step across a break."""

import itertools
import math
from collections.abc import Sequence

import numpy as np

_COINCIDENT = 1e-6  # years: a surface spells a jump as two rows that close


def step_times(
    start: float, end: float, breaks: Sequence[float], steps: float, cuts: int, least: float = 1.0
) -> list[float]:
    """About `steps` steps, or `least` between each two breaks if that is more, each then cut into `cuts`.

    From time 0 they are even in √t, because the law starts as a point.
    """
    if end <= start:
        return [start]
    power = 1 if start else 2
    inside = [start, *(time for time in breaks if start < time < end - _COINCIDENT)]
    edges = [start, *(late for early, late in itertools.pairwise(inside) if late - early > _COINCIDENT), end]
    clock = np.array(edges) ** (1 / power)
    times = [start]
    for edge, (early, late) in zip(edges[1:], itertools.pairwise(clock), strict=True):
        share = steps * (late - early) / (clock[-1] - clock[0])
        count = math.ceil(cuts * (least if share <= least else max(math.ceil(share - 0.2), 1)))
        times += [*(np.linspace(early, late, count + 1)[1:-1] ** power).tolist(), edge]
    return times
