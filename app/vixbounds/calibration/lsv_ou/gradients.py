"""The derivatives of every target of the joint fit in every coordinate, by the adjoint of `grids/adjoint.py`.

This module says what the payoffs are, and turns derivatives in σ at the nodes into those in the splines' heights.
Its sweeps run side by side: two for the SPX, one for the VIX, and one for how the futures move with the index.
"""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from vixbounds.arrays import Array
from vixbounds.calibration.lsv_ou.prices import JointPrices, Laws
from vixbounds.calibration.lsv_ou.quotes import JointQuotes
from vixbounds.calibration.lsv_ou.surfaces import JointCoordinates, SplineSurface
from vixbounds.engine.batches import Procedure, one_batch, together
from vixbounds.engine.dynamics import VIX_SQUARED
from vixbounds.grids import adjoint
from vixbounds.grids.adjoint import PRECISION, Derivatives, Passage, Payoffs, Record, WindowAdjoint, mixed, principal
from vixbounds.grids.grid import Distribution, Grid, Leg
from vixbounds.grids.mesh import Axis
from vixbounds.grids.rollback import Claim
from vixbounds.grids.window import windows_on_the_march
from vixbounds.market.calendar import WINDOW
from vixbounds.market.history import INDEX_MOVE, ONE_DAY
from vixbounds.methods.on_grid.dynamics import regression_weights
from vixbounds.methods.on_grid.vix_law import cell_reach

_LEAST_CHANCE = 0.01
_WINDOWS_A_BATCH = 10
_MAGNIFIED = 300.0  # The sweep drops what is small. A sensitivity is small beside its future, which is what it sweeps.


class Gradient(NamedTuple):
    """The Jacobian of some targets, in their units, is `loadings @ table`. It has low rank, and is never formed."""

    loadings: Array
    table: Array


class _ChainRule:
    """From derivatives in log σ at the nodes to those in the coordinates, at one point."""

    def __init__(self, coordinates: JointCoordinates, point: Array, grid: Grid) -> None:
        self.coordinates, self.point, self.grid = coordinates, point, grid

    @functools.cached_property
    def _tables(self) -> tuple[Array, Array]:
        return self.coordinates.tables(self.point)

    def add(self, jacobian: Array, derivatives: Derivatives) -> None:
        """A node's σ² has the mean of g² around it, and the harmonic mean of L². So each column has its share.

        With shares s and columns h, ∂log σᵢ / ∂log hⱼ = sᵢⱼ hⱼᵖ / Σₖ sᵢₖ hₖᵖ, where p is −2 for L and 2 for g. Some of
        g's shares are negative, so that sum is kept clear of zero.
        """
        (leverage, factor), (start, end, horizon) = self._tables, derivatives.leg
        (z, x), surfaces, time = self.grid.mesh(horizon).axes, self.coordinates, (start + end) / 2
        for first, surface, shares, table, power, by_node in (
            (0, surfaces.leverage, _hat_means(x, surfaces.leverage), leverage, -2, derivatives.by_index),
            (surfaces.leverage.size, surfaces.factor, _smoothing(z, surfaces.factor), factor, 2, derivatives.by_factor),
        ):
            period, knots = surface.period(time), len(surface.knots)
            weights = table[period] ** power
            means = np.maximum(shares @ weights, np.abs(shares) @ weights / 3)
            by_height = (by_node / means) @ (shares @ (weights[:, None] * surface.bases[period]))
            jacobian[:, first + period * knots : first + (period + 1) * knots] += by_height
        jacobian[:, -2:] += derivatives.by_kappa_and_rho

    def jacobians(self, record: Record) -> dict[float, Array]:
        return adjoint.jacobians(record, self.coordinates.size, self.add)


def _hat_means(axis: Axis, surface: SplineSurface) -> Array:
    return _node_shares(axis, surface.columns.tobytes(), smooths=False)


def _smoothing(axis: Axis, surface: SplineSurface) -> Array:
    return _node_shares(axis, surface.columns.tobytes(), smooths=True)


@functools.lru_cache(maxsize=32)
def _node_shares(axis: Axis, columns: bytes, smooths: bool) -> Array:
    """Return the matrix from a function's values at a surface's columns to its means around the nodes."""
    kinks = np.frombuffer(columns)
    subcells = axis.subcells(kinks)
    points = axis.smoothing(kinks).points if smooths else subcells.middles
    hats = np.array([np.interp(points, kinks, hat) for hat in np.eye(len(kinks))])
    return axis.smoothing(kinks).matrix @ hats.T if smooths else subcells.means(hats).T


class _Smile(NamedTuple):
    """One expiry's payoffs, in their units, are nearly `loadings @ payoffs.functions`."""

    loadings: Array
    payoffs: Payoffs
    in_window: Array | float = 0.0
    """The derivatives of those functions' prices through the VIX's window."""
    sensitivity_in_window: Array | float = 0.0


class _VixExpiry(NamedTuple):
    window: Claim
    vix: Array
    masses: Array
    weighted_masses: Array | None
    strikes: Array
    signs: Array
    units: Array


def gradients(
    coordinates: JointCoordinates, point: Array, quotes: JointQuotes, grid: Grid, priced: JointPrices
) -> Procedure[list[Gradient]]:
    """Return the gradients of each expiry's quotes in their order, and then that of the sensitivities."""
    chain, laws, vix = _ChainRule(coordinates, point, grid), priced.laws, quotes.vix
    (spx_units, vix_units), (legs, windows) = quotes.units_by_expiry(), windows_on_the_march(grid, vix.expiries, WINDOW)
    weighted = {expiry: priced.weighted[expiry].masses for expiry in quotes.moving}
    expiries = [
        _VixExpiry(window, level, laws[t].masses, weighted.get(t), vix.strike[rows], vix.sign[rows], units)
        for t, window, level, rows, units in zip(vix.expiries, windows, priced.vix, vix.rows, vix_units, strict=True)
    ]
    passages = adjoint.passages(grid, laws)

    def of_the_vix() -> Procedure[list[Gradient]]:
        runs = [expiries[first : first + _WINDOWS_A_BATCH] for first in range(0, len(expiries), _WINDOWS_A_BATCH)]
        by_run = yield [functools.partial(_vix_smiles, chain, legs, run) for run in runs]
        smiles = dict(zip(vix.expiries, (smile for run in by_run for smile in run), strict=True))
        moving = [_of_sensitivities(chain, passages, quotes, priced, smiles)] if quotes.moving else []
        of_quotes, *of_sensitivities = yield from together([_of_quotes(chain, passages, smiles), *moving])
        return [*of_quotes.values(), *of_sensitivities]

    def of_the_spx(side: int) -> Procedure[dict[float, Gradient]]:
        own = {expiry: laws[expiry] for expiry in quotes.spx_expiries}
        smiles = yield from one_batch(_spx_side, own, quotes.spx_strikes, spx_units, side)
        return (yield from _of_quotes(chain, passages, smiles))

    of_vix, low, high = yield from together([of_the_vix(), of_the_spx(0), of_the_spx(1)])
    of_spx = [side[expiry] for expiry in quotes.spx_expiries for side in (low, high) if expiry in side]
    return [*of_spx, *of_vix]


def _of_quotes(
    chain: _ChainRule, passages: list[Passage], smiles: dict[float, _Smile]
) -> Procedure[dict[float, Gradient]]:
    if not smiles:
        return {}
    record = yield from adjoint.sweep(chain.grid, passages, {expiry: smile.payoffs for expiry, smile in smiles.items()})
    tables = yield from one_batch(chain.jacobians, record)
    return {expiry: Gradient(smile.loadings, tables[expiry] + smile.in_window) for expiry, smile in smiles.items()}


def _of_sensitivities(
    chain: _ChainRule, passages: list[Passage], quotes: JointQuotes, priced: JointPrices, smiles: dict[float, _Smile]
) -> Procedure[Gradient]:
    """A sensitivity is E[w F] with w = 1% · move / v, and v = E[move²]. So it changes by δE[w F] − E[w F] · δv / v."""
    tomorrow, payoffs = priced.laws[ONE_DAY], {}
    for expiry in quotes.moving:
        vix, masses = priced.vix[quotes.vix.expiries.index(expiry)], priced.laws[expiry].masses
        payoffs[expiry] = Payoffs(_MAGNIFIED * (vix - np.sum(masses * vix))[None], masses)
    weights = regression_weights(tomorrow)
    squares = weights * np.expm1(tomorrow.mesh.index.nodes) / INDEX_MOVE * np.ones_like(tomorrow.masses)  # move² / v
    payoffs[ONE_DAY] = Payoffs(_MAGNIFIED * squares[None], tomorrow.masses, multiplier=weights)
    first_day = [passage for passage in passages if passage.leg.end <= ONE_DAY]
    record = yield from adjoint.sweep(chain.grid, first_day + adjoint.passages(chain.grid, priced.weighted), payoffs)
    tables = yield from one_batch(chain.jacobians, record)
    rows = [
        (tables[expiry][0] - sensitivity * tables[ONE_DAY][0]) / _MAGNIFIED + smiles[expiry].sensitivity_in_window
        for expiry, sensitivity in zip(quotes.moving, priced.prices[len(quotes.mid) :], strict=True)
    ]
    return Gradient(np.diag(1 / quotes.sensitivity_units), np.array(rows, PRECISION))


def _spx_side(laws: Laws, strikes: Sequence[Array], units: Sequence[Array], side: int) -> dict[float, _Smile]:
    """Take the low strikes or the high. The SPX is most of the work, and each side has half the components."""
    smiles = {}
    for (expiry, law), *columns in zip(laws.items(), strikes, units, strict=True):
        own_strikes, own_units = np.array_split(np.array(columns), 2, axis=1)[side]
        if own_strikes.size:
            smiles[expiry] = _spx_smile(law, own_strikes, own_units)
    return smiles


def _spx_smile(law: Distribution, strikes: Array, units: Array) -> _Smile:
    """The strikes and the half-spreads are over the forward."""
    payoffs = law.mesh.index.option_payoffs(strikes).T / units[:, None]
    # There can be many more strikes than nodes, and a put's payoff is made of only those at or under its strike.
    directions, triangle = np.linalg.qr(payoffs)
    mixes = principal(triangle, law.masses.sum(axis=0))
    return _Smile(directions @ mixes, Payoffs((mixes.T @ triangle).astype(PRECISION)[:, None], law.masses))


def _vix_smiles(chain: _ChainRule, legs: Sequence[Leg], expiries: Sequence[_VixExpiry]) -> list[_Smile]:
    """A VIX payoff also moves with σ after its expiry, through the window."""
    windows, smiles = WindowAdjoint(chain.grid), []
    for window, vix, masses, weighted_masses, strikes, signs, units in expiries:
        # A put that can never pay has no derivative to lift it from zero. So it borrows the lowest one's that can.
        lowest = np.quantile(vix, _LEAST_CHANCE, weights=np.abs(masses), method="inverted_cdf")
        gains = signs[:, None, None] * (vix - np.where(signs < 0, np.maximum(strikes, lowest), strikes)[:, None, None])
        payoffs, slopes = _smoothed_options(gains.astype(PRECISION), cell_reach(vix).astype(PRECISION))
        payoffs /= units[:, None, None]
        mixes = principal(payoffs, masses)
        by_vix = mixed((mixes.T * signs / units).T.astype(PRECISION), slopes) * masses
        if weighted_masses is not None:
            by_vix = np.concatenate([by_vix, weighted_masses[None]])
        table = np.zeros((len(by_vix), chain.coordinates.size), PRECISION)
        by_integral = by_vix * (VIX_SQUARED / (2 * WINDOW * vix))  # VIX² is VIX_SQUARED · u / WINDOW.
        for derivatives in windows.derivatives(legs, window, by_integral):
            chain.add(table, derivatives)
        smiles.append(_Smile(mixes, Payoffs(mixed(mixes, payoffs), masses), table[: len(mixes.T)], table[-1]))
    return smiles


def _smoothed_options(gains: Array, reach: Array) -> tuple[Array, Array]:
    """Return max(gain, 0) and its slope, spread over each node's cell as `VixLaws` spreads the masses."""
    payoffs, slopes = np.zeros((2, *gains.shape), gains.dtype)
    for weight, width in ((4 / 3, 2 * reach + 1e-9), (-1 / 3, 4 * reach + 1e-9)):
        share = (gains / width + 0.5).clip(0, 1)
        payoffs += weight * share * (gains + (1 - share) * (width / 2))
        slopes += weight * share
    return payoffs, slopes
