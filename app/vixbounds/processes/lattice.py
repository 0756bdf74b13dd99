"""The expected integrated variance of a one-shock model with two state variables, solved backward on a grid.

It is a regressor, never a price: its errors widen the bounds and cannot move them.
"""

from collections.abc import Callable

import numpy as np
from scipy.sparse import coo_array

from vixbounds.engine.dynamics import Array, State, Step

_SHAPE = (192, 32)
_STEPS = 256


class Lattice:
    """The state is (a trend of either sign, a positive variance). Nodes crowd within each one's `scale`."""

    def __init__(
        self,
        advance: Callable[[State, Step], State],
        variance: Callable[[State], Array],
        scales: tuple[float, float],
        horizon: float,
    ) -> None:
        self._scales, self._step = scales, horizon / _STEPS
        across, up = (np.indices(_SHAPE).reshape(2, -1) + 0.5) / np.array(_SHAPE)[:, None]
        signed = 2 * across - 1
        nodes = (scales[0] * signed / (1 - np.abs(signed)), scales[1] * (up / (1 - up)) ** 2)
        size = len(across)
        rows, columns, weights = [], [], []
        shocks, masses = np.polynomial.hermite_e.hermegauss(5)
        for shock, mass in zip(shocks, masses / masses.sum(), strict=True):
            cell, x, y = self._locate(*advance(nodes, Step(0.0, self._step, np.full((1, size), shock))))
            rows += [np.arange(size)] * 4
            columns += [cell, cell + 1, cell + _SHAPE[1], cell + _SHAPE[1] + 1]
            weights += [mass * a * b for a in (1 - x, x) for b in (1 - y, y)]
        entries = (np.concatenate(weights), (np.concatenate(rows), np.concatenate(columns)))
        transition = coo_array(entries, (size, size)).tocsr()

        self._instant = variance(nodes).astype(np.float32)
        half = self._step / 2 * variance(nodes)
        self._integrals = np.zeros((_STEPS + 1, size), np.float32)
        for step in range(_STEPS):
            self._integrals[step + 1] = half + transition @ (half + self._integrals[step])

    def integral(self, time: float, pause: float = 0.0) -> Callable[[Array, Array], Array]:
        """From the state to E∫σ² dt over `time`, plus the present σ² held for `pause`."""
        position = max(time, 0.0) / self._step
        below = min(int(position), _STEPS - 1)
        earlier, later = self._integrals[below : below + 2]
        values = earlier + (position - below) * (later - earlier) + pause * self._instant
        along_y = np.roll(values, -1) - values
        along_x, twist = (np.roll(table, -_SHAPE[1]) - table for table in (values, along_y))
        patches = np.stack([values, along_y, along_x, twist], axis=1)

        def at(trend: Array, variance: Array) -> Array:
            cell, x, y = self._locate(trend, variance)
            corner, by_y, by_x, by_both = np.moveaxis(patches.take(cell, axis=0, mode="clip"), -1, 0)
            value: Array = corner + y * by_y + x * (by_x + y * by_both)
            return value

        return at

    def _locate(self, trend: Array, variance: Array) -> tuple[Array, Array, Array]:
        """The cell that holds each state, and how far across it the state is."""
        vol = np.sqrt(variance / self._scales[1])
        x = (_SHAPE[0] / 2 * trend / (np.abs(trend) + self._scales[0]) + (_SHAPE[0] - 1) / 2).clip(0, _SHAPE[0] - 1.001)
        y = (_SHAPE[1] * vol / (vol + 1) - 0.5).clip(0, _SHAPE[1] - 1.001)
        i, j = np.floor(x), np.floor(y)
        return (i * _SHAPE[1] + j).astype(np.intp).clip(0, (_SHAPE[0] - 1) * _SHAPE[1] - 2), x - i, y - j
