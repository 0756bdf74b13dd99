"""From a leverage for each small step to a surface of few rows.

The market's variance jumps at an expiry, as a weekend or an announcement begins, and so does the surface: it has a row
an instant before, and another an instant after. Between jumps its rows are the least-squares line through the steps.
"""

import bisect
import itertools
import math
from collections.abc import Iterable, Sequence

import numpy as np

from vixbounds.calibration.spx.leverage import StepLeverages
from vixbounds.engine.dynamics import Array
from vixbounds.processes.leverage import MAX_LEVERAGE, MAX_TIMES, LeverageSurface

_INSTANT, _APART = 2e-7, 1e-5  # years
_MOST_JUMPS = 90
_ROW_GROWTH = 0.25  # the widest gap between rows, in log time, while there are rows to spare
_FIRST_ROWS = (0, 1 / 16, 1 / 4, 1 / 2, 1)  # of the first period, in which the law spreads fastest
_DECIMALS = 4


def row_times(ends: Sequence[float], breaks: Iterable[float]) -> list[Array]:
    """For each stretch without a jump. The surface jumps at `ends`, and at as many of `breaks` as it has rows for."""
    edges = list(ends)
    for time in breaks:
        if len(edges) < _MOST_JUMPS and time < ends[-1] and np.abs(np.subtract([0, *edges], time)).min() > _APART:
            bisect.insort(edges, time)
    spare = MAX_TIMES - len(_FIRST_ROWS) - 2 * len(edges)
    growth = max(_ROW_GROWTH, math.log(edges[-1] / edges[0]) / spare)
    later = (np.geomspace(a, b, math.ceil(math.log(b / a) / growth) + 1) for a, b in itertools.pairwise(edges))
    return [edges[0] * np.array(_FIRST_ROWS), *later]


def surface_through(steps: StepLeverages, stretches: Sequence[Array], spots: Array) -> LeverageSurface:
    middles, weights = (steps.edges[1:] + steps.edges[:-1]) / 2, np.sqrt(np.diff(steps.edges))[:, None]
    times, rows = [], []
    for knots in stretches:
        inside = (middles > knots[0]) & (middles < knots[-1])
        hats = np.array([np.interp(middles[inside], knots, hat) for hat in np.eye(len(knots))]).T
        line = np.linalg.lstsq(weights[inside] * hats, weights[inside] * steps.rows[inside])[0]
        rows += list(line.clip(steps.rows[inside].min(axis=0) / 2, MAX_LEVERAGE))
        times += [knots[0] and knots[0] + _INSTANT, *knots[1:-1], knots[-1] - _INSTANT]
    return LeverageSurface(
        times=np.round(times, 9).tolist(),
        spots=tuple(float(f"{spot:.7g}") for spot in spots),
        values=np.round(rows, _DECIMALS).tolist(),
    )
