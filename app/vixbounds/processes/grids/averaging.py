"""The leverage that a node should have, however much the surface does between it and the next."""

from typing import NamedTuple

import numpy as np

from vixbounds.engine.dynamics import Array
from vixbounds.processes.diffusion import Diffusion
from vixbounds.processes.grids.mesh import IndexAxis

_LEAST_LEVERAGE = 1e-6


class NodalLeverage(NamedTuple):
    """The index lingers at each level in proportion to 1 / σ². These are means over the time it spends near a node."""

    squared: Array
    """Of L², which makes it the harmonic mean over the levels."""
    coherence: Array
    """Of L, over the root of `squared`. It scales the index's correlations, and is under 1 where L is rough."""


def nodal_leverage(diffusion: Diffusion, index: IndexAxis, start: float, end: float) -> NodalLeverage:
    """Integrated between the surface's own spots, so that no spike or dip is missed.

    The floor limits how long a dip holds the index. It is taken at the central variance.
    """
    time, row, x = (start + end) / 2, diffusion.leverage(start, end), index.subcell_edges
    kinks = row.kinks - diffusion.drift * time
    edges = np.sort(np.append(x, kinks[(kinks > x[0]) & (kinks < x[-1])]), kind="stable")
    leverage = np.sqrt(row.squared(edges + diffusion.drift * time), dtype=np.float64)
    floor = max(np.sqrt(diffusion.floor / diffusion.central_variance(time)), _LEAST_LEVERAGE)

    low, high = np.minimum(leverage[1:], leverage[:-1]), np.maximum(leverage[1:], leverage[:-1])
    floored = ((floor - low) / (high - low + 1e-30)).clip(0, 1)
    a, b = np.maximum(low, floor), np.maximum(high, floor)
    # Along a line from a to b, 1 / L² has mean 1 / ab, and 1 / L very nearly 6 / (a + b + 4 √ab).
    inverse_squares = floored / floor**2 + (1 - floored) / (a * b)
    inverses = floored / floor + (1 - floored) * 6 / (a + b + 4 * np.sqrt(a * b))
    inverse_square, inverse, plain = index.means(edges, [inverse_squares, inverses, low * high])
    # A node that lies under the floor keeps its own leverage, which a higher variance lifts clear of it.
    return NodalLeverage(np.minimum(plain / floor**2, 1) / inverse_square, inverse / np.sqrt(inverse_square))
