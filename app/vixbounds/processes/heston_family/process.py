"""The process that both schemes discretise. Its state is (x, V), with x = log(S / spot)."""

import math
from dataclasses import dataclass

import numpy as np

from vixbounds.engine.dynamics import Array, Arrivals, Dynamics, State, Traits
from vixbounds.processes.jumps import NO_JUMPS, Jumps
from vixbounds.processes.leverage import Leverage
from vixbounds.processes.square_root import SquareRoot


@dataclass(frozen=True)
class HestonProcess(Dynamics):
    """σ² = V L(t, S)², held between `floor` and `cap`, where V is a square-root process with jumps."""

    v0: float
    root: SquareRoot
    rho: float
    jumps: Jumps | None
    leverage: Leverage
    drift: float = 0.0
    floor: float = 0.0
    cap: float = math.inf
    order: float = 1.75
    cost: float = 1.0

    @property
    def traits(self) -> Traits:
        jumps = self.jumps or NO_JUMPS
        return Traits(
            factors=2,
            jump_rate=jumps.intensity if self.jumps else None,
            least_variance=self.floor + self.jump_variance,
            greatest_variance=self.cap + self.jump_variance,
            pace=self.root.kappa + min(self.root.eta**2 / self.typical_variance, 40) + 1,
            order=self.order,
            cost=self.cost + 0.4 * (self.jumps is not None) + jumps.intensity / 5,
        )

    @property
    def jump_variance(self) -> float:
        return self.jumps.log_contract_variance if self.jumps else 0.0

    @property
    def log_drift(self) -> float:
        return self.drift - (self.jumps.compensator if self.jumps else 0.0)

    @property
    def compensated(self) -> SquareRoot:
        """A process without jumps whose mean is that of V."""
        jumps = self.jumps or NO_JUMPS
        return self.root._replace(inflow=self.root.inflow + jumps.intensity * jumps.variance_mean)

    @property
    def typical_variance(self) -> float:
        level, slope = self.compensated.average(1.0)
        return max(level + slope * self.v0, 1e-4)

    def start(self) -> tuple[float, float]:
        return 0.0, self.v0

    def variance(self, time: float, state: State) -> Array:
        x, v = state
        return self.clipped(self.leverage(time, time).squared(x) * v) + self.jump_variance

    def clipped(self, variance: Array) -> Array:
        return variance.clip(self.floor, self.cap)

    def jumped(self, state: State, arrivals: Arrivals | None, chosen: Array | slice = slice(None)) -> State:
        """The state after the chosen arrivals."""
        if self.jumps is None or arrivals is None:
            return state
        paths, (x, v) = arrivals.paths[chosen], (array.copy() for array in state)
        variance_jumps, log_jumps = self.jumps.sizes(arrivals.marks[:, chosen])
        np.add.at(x, paths, log_jumps.astype(x.dtype))
        np.add.at(v, paths, variance_jumps.astype(v.dtype))
        return x, v

    def jump_martingales(self, arrivals: Arrivals | None, length: float, like: Array) -> list[Array]:
        """The sums of J, Y, J·Y and Y² over a step's arrivals, each less its mean."""
        if self.jumps is None:
            return []
        mean_j, mean_y = self.jumps.variance_mean, self.jumps.log_mean
        coupled = self.jumps.coupling * mean_j
        means = (mean_j, mean_y, mean_j * (mean_y + coupled), mean_y**2 + coupled**2 + self.jumps.stdev**2)
        sums = [np.full_like(like, -self.jumps.intensity * length * mean) for mean in means]
        if arrivals is not None:
            j, y = self.jumps.sizes(arrivals.marks)
            for total, sizes in zip(sums, (j, y, j * y, y * y), strict=True):
                np.add.at(total, arrivals.paths, sizes.astype(like.dtype))
        return sums
