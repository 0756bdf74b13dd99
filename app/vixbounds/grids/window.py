"""The squared VIX as a function of the state at expiry: the variance of its window, rolled back on a grid."""

import functools
import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from vixbounds.arrays import Array
from vixbounds.engine.batches import Procedure
from vixbounds.engine.dynamics import VIX_SQUARED
from vixbounds.grids.diffusion import Diffusion
from vixbounds.grids.grid import Grid, Leg
from vixbounds.grids.mesh import Mesh
from vixbounds.grids.rollback import Claim, roll_back
from vixbounds.grids.spline import Spline


def squared_vix(diffusion: Diffusion, integrals: Array, length: float) -> Array:
    """Turn E ∫σ² dt over a window into VIX², within the model's own range."""
    return VIX_SQUARED * (integrals / length).clip(max(diffusion.floor, 1e-12), diffusion.cap)


def windows_on_the_march(grid: Grid, expiries: Sequence[float], length: float) -> tuple[list[Leg], list[Claim]]:
    """Return the windows of these increasing expiries as claims that share the march's meshes and steps.

    Weekly windows cover each day four times, so this is several times quicker than a `Window` for each.
    """
    claims = [Claim(expiry, expiry + length, grid.horizon(expiry)) for expiry in expiries]
    return grid.legs([*expiries, claims[-1].end]), claims


def vix_on_the_march(grid: Grid, expiries: Sequence[float], length: float) -> Procedure[list[Array]]:
    """Return the VIX at each expiry, as a function on the mesh of the law there."""
    integrals = yield from roll_back(grid, *windows_on_the_march(grid, expiries, length))
    return [np.sqrt(squared_vix(grid.diffusion, each, length)) for each in integrals]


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
        end = self.expiry + self.length
        legs = [Leg(*step, end) for step in self.steps]
        [integral] = yield from roll_back(self.grid, legs, [Claim(self.expiry, end, end)])
        return GridVariance(self, integral)

    def squared_vix(self, integrals: Array) -> Array:
        return squared_vix(self.grid.diffusion, integrals, self.length)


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
