"""The squared VIX as a function of the state at expiry: the variance of its window, rolled back on a grid."""

import functools
import itertools
from dataclasses import dataclass

import numpy as np

from vixbounds.arrays import Array
from vixbounds.engine.batches import Procedure
from vixbounds.engine.dynamics import VIX_SQUARED
from vixbounds.grids.grid import Grid
from vixbounds.grids.mesh import Mesh
from vixbounds.grids.spline import Spline


@dataclass(frozen=True)
class Window:
    """A window is solved backward for u(t, point), which is E ∫σ² dt from t to the window's end."""

    grid: Grid
    expiry: float
    length: float

    @property
    def mesh(self) -> Mesh:
        return self.grid.mesh(self.expiry + self.length)

    @functools.cached_property
    def steps(self) -> list[tuple[float, float]]:
        return list(itertools.pairwise(self.grid.window_times(self.expiry, self.length)))

    @property
    def work(self) -> float:
        return len(self.steps) * self.grid.step_work

    def solve(self) -> Procedure["GridVariance"]:
        integral = yield from self.grid.roll_back(np.zeros(self.mesh.shape), self.mesh, self.steps, accrues=True)
        return GridVariance(self, integral)

    def squared_vix(self, integrals: Array) -> Array:
        """The range is the model's own."""
        diffusion = self.grid.diffusion
        return VIX_SQUARED * (integrals / self.length).clip(max(diffusion.floor, 1e-12), diffusion.cap)


@dataclass(frozen=True)
class GridVariance:
    """X, the grid's squared VIX, which stands where a simulation has its regression."""

    window: Window
    integral: Array
    """E ∫σ² dt over the window, at each node of its mesh."""

    @functools.cached_property
    def spline(self) -> Spline:
        return Spline.through(self.window.mesh, self.integral)

    def vix_on(self, mesh: Mesh) -> Array:
        return np.sqrt(self.window.squared_vix(self.spline.on_mesh(mesh)))
