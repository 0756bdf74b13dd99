"""The adjoint of the grid's march gives the derivatives of every quote's price in every coordinate of the joint fit.

A price is Σ masses · payoff at its expiry. Carry the payoff back to an earlier step, and the price's derivative in σ at
each node of that step is the masses times the change of the generator on that value. So one backward sweep gives the
derivatives in all the coordinates, however many they are.

There are thousands of payoffs, but diffusion soon makes them alike. So the sweep carries only a few dozen
combinations, and drops those that no longer matter each time that an expiry adds its own.
"""

import functools
import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.linalg import block_diag

from vixbounds.arrays import Array
from vixbounds.calibration.lsv_ou.surfaces import SplineSurface
from vixbounds.calibration.search import NormalEquations
from vixbounds.engine.batches import Procedure, one_batch
from vixbounds.engine.dynamics import VIX_SQUARED
from vixbounds.grids.diffusion import Diffusion
from vixbounds.grids.grid import Distribution, Grid
from vixbounds.grids.mesh import Axis, IndexAxis, Mesh, Subcells, along
from vixbounds.grids.transition import Transition, central_difference
from vixbounds.grids.window import Window
from vixbounds.methods.on_grid.vix_law import cell_reach

_NEGLIGIBLE = 10.0  # A combination of payoffs is dropped when its standard deviation is under this many half-spreads.
_LEAST_CHANCE = 0.01
_SWEEP_COST = 12.0  # The work of a step of the sweep, relative to a plain one.


class Patch(NamedTuple):
    """A block of derivatives is added into the first rows of a matrix, from one column on."""

    column: int
    derivatives: Array


class Payoffs(NamedTuple):
    """One expiry's payoffs, in half-spreads, are nearly `loadings @ combinations`."""

    expiry: float
    loadings: Array
    combinations: Array
    """Each is a function on the mesh at expiry."""
    in_window: Sequence[Patch] = ()
    """The combinations' derivatives through the VIX's window."""


class Gradients(NamedTuple):
    """The Jacobian of one expiry's prices, in half-spreads, is its loadings times its table. It is never formed."""

    loadings: list[Array]
    tables: list[Array]

    def normal_equations(self, residuals: Array, slopes: Array) -> NormalEquations:
        """`slopes` has each residual's derivative in its own price."""
        cuts, factors, slope = np.cumsum([len(each) for each in self.loadings])[:-1], [], np.zeros(1)
        for loadings, table, own, scale in zip(*self, np.split(residuals, cuts), np.split(slopes, cuts), strict=True):
            weighted = scale[:, None] * loadings
            factors.append(np.linalg.qr(weighted, "r") @ table)
            slope = slope + own @ weighted @ table
        stacked = np.concatenate(factors)
        return NormalEquations(stacked.T @ stacked, slope)


@dataclass(frozen=True)
class Coordinates:
    """The heights of log L come first, then those of log g, then log kappa and rho."""

    leverage: SplineSurface
    factor: SplineSurface

    @property
    def size(self) -> int:
        return self.leverage.size + self.factor.size + 2

    def patches(self, diffusion: Diffusion, mesh: Mesh, time: float, derivatives: "_Derivatives") -> list[Patch]:
        """Return the derivatives in the coordinates, from those in log σ at each node, in a step around this time."""
        by_log_vol, by_kappa_and_rho = derivatives
        leverage, factor, subcells = self.leverage.period(time), self.factor.period(time), _subcells(mesh.index)
        occupation = 1 / diffusion.leverage(time, time).squared(subcells.middles)
        along_x = subcells.means(occupation * self.leverage.basis(leverage, subcells.middles).T) / subcells.means(
            occupation
        )

        def variances(z: Array) -> Array:
            return diffusion.unlevered(time, [z]) * np.vstack([np.ones_like(z), self.factor.basis(factor, z).T])

        whole, *parts = mesh.factors[0].smoothed(variances, self.factor.columns)
        along_z = (
            np.transpose(parts) / np.maximum(whole, diffusion.unlevered(time, [mesh.factors[0].nodes]) / 2)[:, None]
        )
        return [
            Patch(leverage * self.leverage.shape[1], by_log_vol.sum(axis=1) @ along_x.T),
            Patch(self.leverage.size + factor * self.factor.shape[1], by_log_vol.sum(axis=2) @ along_z),
            Patch(self.size - 2, by_kappa_and_rho),
        ]


@functools.lru_cache(maxsize=2)
def _subcells(index: IndexAxis) -> Subcells:
    return Subcells(index.nodes, np.empty(0))


class _Derivatives(NamedTuple):
    by_log_vol: Array
    """These are in log σ at each node."""
    by_kappa_and_rho: Array
    """These are in log kappa and in rho."""


class _Adjoint(Transition):
    """A step of a diffusion with one factor, which can be differentiated exactly. It is used once.

    One side, the masses or the values, takes the step. The other takes its transpose, and has a first dimension for
    the payoffs. Wherever the step applies or inverts a part of the generator, the two sides meet in that part.
    """

    def __init__(self, diffusion: Diffusion, mesh: Mesh, start: float, end: float) -> None:
        super().__init__(diffusion, mesh, start, end)
        self._is_free = (self.variance > diffusion.floor) & (self.variance < diffusion.cap)
        self._value_terms: list[tuple[Array, Array, Array]] = []
        self._value_solves: list[tuple[Array, Array, Array]] = []
        self._generated_masses: list[Array] = []
        self._mass_solves: list[tuple[Array, Array]] = []

    def through_march(self, masses: Array, values: Array) -> tuple[Array, _Derivatives]:
        """Return the values before the step, and the derivatives of Σ `forward(masses)` · values."""
        self.forward(masses)
        before = self._transposed_step(values, self._generate_values, self._solve_values)
        return before, self._derivatives([self.length / 2, self.length])

    def through_window(self, masses: Array) -> tuple[Array, _Derivatives]:
        """Return the masses after the step, and the derivatives of Σ masses · u. `backward` must have given u."""
        after = self._transposed_step(masses, self._generate_masses, self._solve_masses)
        by_log_vol, by_kappa_and_rho = self._derivatives([self.length, self.length / 2])
        by_income = self._generated_masses[-1] * (2 * self.length * self.variance * self._is_free)
        return after, _Derivatives(by_log_vol + by_income, by_kappa_and_rho)

    def _transposed_step(self, u: Array, generate: Callable[[Array], Array], solve: Callable[[Array], Array]) -> Array:
        corrector = solve(u)
        predictor = solve(u - corrector + self.length / 2 * generate(corrector))
        return u + self.length * generate(corrector + predictor)

    def _derivatives(self, lengths: Sequence[float]) -> _Derivatives:
        """The terms in x go as σ², the cross terms as rho σ √kappa, and those in Z as kappa.

        The transpose runs in reverse, so one side's first call meets the other's last.
        """
        in_x = in_z = cross = np.zeros(1)
        for length, masses, terms in zip(lengths, self._generated_masses[::-1], self._value_terms, strict=True):
            weighted = length * masses
            in_x, in_z, cross = in_x + weighted * terms[0], in_z + _dot(weighted, terms[1]), cross + weighted * terms[2]
        for (after_z, after_both), (values, after_x, solved) in zip(
            self._mass_solves[::-1], self._value_solves, strict=True
        ):
            in_x += after_both * (after_x - values)
            in_z += _dot(after_z, solved - after_x)
        rho, by_rho = self._index_correlations[0], cross.sum(axis=(1, 2))
        return _Derivatives(
            self._is_free * (2 * in_x + rho * cross), np.column_stack([in_z + rho / 2 * by_rho, by_rho])
        )

    def _generate_values(self, values: Array) -> Array:
        [factor] = self._factors
        in_x, in_z = self._diffusivity * self._second_difference(values), factor.generator @ values
        cross = self._index_gradient * central_difference(factor.gradient @ values)
        self._value_terms.append((in_x, in_z, cross))
        return in_x + in_z + self._index_correlations[0] * cross

    def _generate_masses(self, masses: Array) -> Array:
        self._generated_masses.append(masses)
        return super()._generate_masses(masses)

    def _solve_values(self, values: Array) -> Array:
        after_x = self._solve_lines(values / self._diffusivity)
        self._value_solves.append((values, after_x, self._factors[0].implicit_inverse @ after_x))
        return self._value_solves[-1][-1]

    def _solve_masses(self, masses: Array) -> Array:
        after_z = self._factors[0].implicit_inverse.T @ masses
        self._mass_solves.append((after_z, self._solve_lines(after_z) / self._diffusivity))
        return self._mass_solves[-1][-1]


def _dot(first: Array, second: Array) -> Array:
    return np.einsum("...zx,...zx->...", first, second)


def _principal(functions: Array, masses: Array, weights: Array | None = None) -> tuple[Array, Array]:
    """Return the loadings of `weights @ functions` on its leading principal components under a law, and their mixes.

    `loadings @ mixes` is nearly `weights`, which is the identity if it is not given.
    """
    flat, odds = functions.reshape(len(functions), -1), np.abs(masses).ravel()
    centred = (flat - (flat @ odds / odds.sum())[:, None]) * np.sqrt(odds)
    # The weights always have orthonormal columns, so they change no variance.
    variances, vectors = np.linalg.eigh(centred @ centred.T)
    kept = vectors[:, variances >= min(_NEGLIGIBLE**2, variances[-1])]
    return kept if weights is None else weights @ kept, kept.T


def spx_payoffs(law: Distribution, expiry: float, strikes: Array, units: Array) -> Payoffs:
    """The strikes and the half-spreads are over the forward."""
    payoffs = law.mesh.index.option_payoffs(strikes).T / units[:, None]
    directions, triangle = np.linalg.qr(payoffs)  # There can be many more strikes than nodes.
    loadings, mixes = _principal(triangle, law.masses.sum(axis=0), directions)
    return Payoffs(expiry, loadings, (mixes @ triangle)[:, None] * np.ones_like(law.masses))


def vix_payoffs(
    coordinates: Coordinates, window: Window, law: Distribution, strikes: Array, signs: Array, units: Array
) -> Payoffs:
    """A VIX payoff also moves with σ after its expiry. That part is carried forward through the window, as masses."""
    grid, mesh, integral = window.grid, window.mesh, np.zeros(window.grid.shape)
    transitions = [_Adjoint(grid.diffusion, mesh, *step) for step in window.steps]
    for transition in reversed(transitions):
        integral = transition.backward(integral, transition.variance)
    to_law = [_spline_matrix(own, other) for own, other in zip(mesh.axes, law.mesh.axes, strict=True)]
    vix = np.sqrt(window.squared_vix(to_law[0] @ integral @ to_law[1].T))

    # A put that can never pay has no derivative to lift it from zero. So it borrows that of the lowest one that can.
    lowest = np.quantile(vix, _LEAST_CHANCE, weights=np.abs(law.masses), method="inverted_cdf")
    strikes = np.where(signs < 0, np.maximum(strikes, lowest), strikes)
    payoffs, slopes = _smoothed_options(signs[:, None, None] * (vix - strikes[:, None, None]), cell_reach(vix))
    loadings, mixes = _principal(payoffs / units[:, None, None], law.masses)
    by_integral = np.tensordot(mixes * signs / units, slopes, 1) * (
        law.masses * VIX_SQUARED / (2 * window.length * vix)
    )
    masses, patches = to_law[0].T @ by_integral @ to_law[1], list[Patch]()
    for step in window.steps:
        masses, derivatives = transitions.pop(0).through_window(masses)
        patches += coordinates.patches(grid.diffusion, mesh, sum(step) / 2, derivatives)
    return Payoffs(window.expiry, loadings, np.tensordot(mixes / units, payoffs, 1), patches)


def _spline_matrix(source: Axis, target: Axis) -> Array:
    nodes = source.nodes
    return CubicSpline(nodes, np.eye(len(nodes)), bc_type="natural")(target.nodes.clip(nodes[0], nodes[-1]))


def _smoothed_options(gains: Array, reach: Array) -> tuple[Array, Array]:
    """Return max(gain, 0) and its slope, spread over each node's cell as `VixLaws` spreads the masses."""
    payoffs, slopes = np.zeros((2, *gains.shape))
    for weight, width in ((4 / 3, 2 * reach + 1e-9), (-1 / 3, 4 * reach + 1e-9)):
        share = (gains / width + 0.5).clip(0, 1)
        payoffs += weight * share * (gains + (1 - share) * width / 2)
        slopes += weight * share
    return payoffs, slopes


class _Sweep(NamedTuple):
    """The values of the combinations of the expiries passed so far are nearly `loadings @ values`."""

    mesh: Mesh
    loadings: Array
    values: Array


def sweep(
    coordinates: Coordinates, grid: Grid, laws: dict[float, Distribution], payoffs: Sequence[Payoffs]
) -> Procedure[Gradients]:
    """`laws` has the law at each time of the march, and `payoffs` are in the order of their expiries."""
    times = [time for time in laws if time <= payoffs[-1].expiry]
    steps = [(laws[start], start, end) for start, end in itertools.pairwise(times)]
    ranks = [len(each.combinations) for each in reversed(payoffs)]
    state, table = None, np.zeros((sum(ranks), coordinates.size), np.float32)  # The latest expiry's rows come first.
    for chunk in grid.chunks(steps[::-1], _SWEEP_COST):
        due = [(each, laws[each.expiry]) for each in payoffs if chunk[-1][1] < each.expiry <= chunk[0][2]]
        state, patches = yield from one_batch(_sweep_back, coordinates, grid, chunk, due, state)
        _add(table, patches)
    tables = np.split(table, np.cumsum(ranks)[:-1])[::-1]
    for own, each in zip(tables, payoffs, strict=True):
        _add(own, each.in_window)
    return Gradients([each.loadings for each in payoffs], tables)


def _add(table: Array, patches: Sequence[Patch]) -> None:
    for column, derivatives in patches:
        table[: len(derivatives), column : column + derivatives.shape[1]] += derivatives


def _sweep_back(
    coordinates: Coordinates,
    grid: Grid,
    steps: Sequence[tuple[Distribution, float, float]],
    due: Sequence[tuple[Payoffs, Distribution]],
    state: _Sweep | None,
) -> tuple[_Sweep | None, list[Patch]]:
    patches = []
    for law, start, end in steps:
        _, mesh, masses = grid.ready_for(law, end)
        for payoffs, at_expiry in reversed(due):
            if payoffs.expiry == end:
                state = _joined(state, payoffs, at_expiry)
        assert state is not None
        transition = _Adjoint(grid.diffusion, mesh, start, end)
        values, derivatives = transition.through_march(masses, state.values)
        found = coordinates.patches(grid.diffusion, mesh, (start + end) / 2, derivatives)
        patches += [Patch(column, (state.loadings @ each).astype(np.float32)) for column, each in found]
        if law.horizon < grid.horizon(end):
            for dimension, (wide, narrow) in enumerate(zip(mesh.axes, law.mesh.axes, strict=True)):
                values = along(wide.interpolation(narrow.nodes), values, dimension + 1)
        state = _Sweep(law.mesh, state.loadings, values)
    return state, patches


def _joined(state: _Sweep | None, payoffs: Payoffs, law: Distribution) -> _Sweep:
    own = np.eye(len(payoffs.combinations))
    if state is None:
        return _Sweep(law.mesh, own, payoffs.combinations)
    values = np.concatenate([state.values, payoffs.combinations])
    loadings, mixes = _principal(values, law.masses, block_diag(state.loadings, own))
    return _Sweep(law.mesh, loadings, np.tensordot(mixes, values, 1))
