"""A diffusion is all that a grid needs to know of a model with leverage and no jumps.

A point is (y₁, …, yₙ, x). The factors y move by themselves, and x = log(S / spot) − drift · t has

    dx = −σ²/2 dt + σ dW,   σ² = V(t, y) L(t, S)², held between a floor and a cap.
"""

import itertools
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from vixbounds.arrays import Array
from vixbounds.engine.dynamics import Dynamics, Step
from vixbounds.grids.mesh import Axis, IndexAxis, Mesh, Point, stretched

TAIL = 6.0
"""A grid must reach this many standard deviations."""


COINCIDENT = 1e-6
"""A surface spells a jump in time as two rows that are this many years apart, or fewer."""

# S is a martingale, so it comes back from the lower level, or reaches the upper, with a chance of about e^(−|x|).
_LOWEST, _HIGHEST = -14.0, 10.0
_COLLAPSED = -60.0  # The lowest level where the leverage still grows as the index falls.
_CORE = 0.7  # Within this many standard deviations of x, the nodes are about evenly spaced.
_SAMPLED_PERIODS = 4  # The variance is read in this many parts of the horizon, to place the nodes.


class Slice(Protocol):
    """A slice is the leverage as a function of x."""

    @property
    def kinks(self) -> Array:
        """Return the x at which it bends."""

    def squared(self, x: Array) -> Array: ...

    def with_elasticity(self, x: Array) -> tuple[Array, Array | float]:
        """Return L² and d log L / dx."""


Leverage = Callable[[float, float], Slice]
"""A leverage maps two times to L, averaged between them."""


class Factor(Protocol):
    """A factor has dy = drift dt + volatility dW, in units that hold its mean still, so one grid serves all times."""

    @property
    def start(self) -> float: ...

    @property
    def correlation(self) -> float:
        """Return the factor's correlation with the index."""

    def drift(self, time: float, y: Array) -> Array: ...

    def volatility(self, time: float, y: Array) -> Array: ...

    def nodes(self, horizon: float, count: int) -> Array:
        """Return increasing, smoothly spaced nodes that reach as far as y may go by the horizon."""


@dataclass(frozen=True, kw_only=True)
class Diffusion(ABC):
    scheme: Dynamics
    factors: tuple[Factor, ...]
    """From none to two factors."""
    factor_correlation: float = 0.0
    leverage: Leverage
    drift: float = 0.0
    floor: float
    cap: float
    breaks: tuple[float, ...] = ()
    """V or L jumps or bends at these times. No step crosses one."""
    is_stiff: bool = False
    """Where V reaches 0, σ² can differ vastly between neighbouring nodes, and only a very implicit step is stable."""
    pace: float = 0.0
    """A factor that reverts at this rate needs steps that keep up with it."""

    @abstractmethod
    def unlevered(self, time: float, factors: Sequence[Array]) -> Array | float:
        """Return V(t, y)."""

    @abstractmethod
    def advance(self, point: Point, step: Step) -> Point:
        """Take one step of `scheme`."""

    def central_variance(self, time: float) -> float:
        """Return V, with the factors where they are today."""
        return max(
            np.asarray(self.unlevered(time, [np.array([factor.start]) for factor in self.factors])).item(), 1e-12
        )

    def minor_factor(self, horizon: float) -> int:
        """Return the position of whichever of two factors moves V less over its range."""
        ends = np.meshgrid(*(factor.nodes(horizon, 5)[1::2] for factor in self.factors), indexing="ij")
        logs = np.log(np.add(self.unlevered(horizon, ends), 1e-300))
        return int(np.argmin([np.abs(np.diff(logs, axis=i)).sum() for i in (0, 1)]))

    def mesh(self, horizon: float, counts: Sequence[int]) -> Mesh:
        """Place these many nodes where the diffusion goes. They move continuously with its parameters, as prices do."""
        horizon = max(horizon, 1e-10)
        factors = (Axis(factor.nodes(horizon, n)) for factor, n in zip(self.factors, counts[:-1], strict=True))
        return Mesh(tuple(factors), IndexAxis(_index_nodes(self, horizon, counts[-1])))

    def nodal_variance(self, time: float, mesh: Mesh, squared_leverage: Array) -> Array:
        """Return the σ² that the nodes of a mesh should have."""
        return self.clipped(squared_leverage * self.unlevered(time, mesh.points[:-1]))

    def variance(self, time: float, point: Point) -> Array:
        *factors, x = point
        squared = self.leverage(time, time).squared(x.ravel() + self.drift * time).reshape(x.shape)
        return self.clipped(squared * self.unlevered(time, factors))

    def clipped(self, variance: Array) -> Array:
        return variance.clip(self.floor, self.cap)


def _index_nodes(diffusion: Diffusion, horizon: float, count: int) -> Array:
    """The nodes reach as far either way as the index could travel at a high variance."""
    periods = list(itertools.pairwise(np.linspace(0, horizon, _SAMPLED_PERIODS + 1).tolist()))
    rows = [(diffusion.leverage(start, end), (start + end) / 2) for start, end in periods]

    def mean_variance(factors: Sequence[Array], x: Array) -> Array:
        variances = [row.squared(x + diffusion.drift * time) * diffusion.unlevered(time, factors) for row, time in rows]
        return np.mean(np.clip(variances, diffusion.floor, diffusion.cap), axis=0).clip(1e-3)

    typical = mean_variance([np.array([factor.start]) for factor in diffusion.factors], np.zeros(1)).item()
    core = _CORE * math.sqrt(min(typical * horizon, 1.0))
    deep, deeper = rows[-1][0].squared(np.array([_LOWEST, _COLLAPSED]))
    farthest = np.array([_COLLAPSED if deeper > 2 * deep else _LOWEST, _HIGHEST])
    u = np.linspace(0, np.arcsinh(farthest / core), 200, axis=1)
    x, high = core * np.sinh(u), [factor.nodes(horizon, 9)[-2:-1] for factor in diffusion.factors]
    deviation = np.sqrt(horizon * mean_variance(high, x.ravel())).reshape(x.shape)
    # These are standard deviations from today's level, where the drift of −σ²/2 shortens the way.
    travelled = np.cumsum(np.abs(np.diff(x, prepend=0.0)) / (deviation * (1 + deviation / TAIL)), axis=1)
    lowest, highest = (core * math.sinh(np.interp(TAIL, *side)) for side in zip(travelled, u, strict=True))
    return stretched(lowest, highest, core, count)
