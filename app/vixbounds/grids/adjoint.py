"""The adjoint of the march gives the derivatives of many prices in σ at every step, by one sweep back.

A price is Σ masses · payoff at its expiry. Roll the payoff back, and Σ masses · values is that same price at every
earlier time. So if the generator changes by δA during one step of length Δ, the price changes by

    δ price = Δ · Σ masses · δA values,   with the masses and the values taken halfway through the step.

That midpoint rule has the scheme's own order, two, and is within a few percent of the differences of the grid's
prices. A is made of three terms, and each goes as a power of what we vary:

    A_x as σ²,   the cross term as rho · σ · √kappa,   and the factor's term as kappa.

So δA is those terms again, which the step has just computed. The diffusion has one factor, and kappa is the speed of
its clock. σ is a function of the index times one of the factor, so its derivatives are needed only in sum along each
axis. Everything here is in single precision.

There are thousands of payoffs, but diffusion soon makes them alike. So the sweep carries only a few dozen
combinations, and drops those that no longer matter each time that an expiry adds its own.
"""

import functools
import itertools
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from vixbounds.arrays import Array
from vixbounds.engine.batches import Procedure, one_batch
from vixbounds.grids.grid import Distribution, Grid, Leg
from vixbounds.grids.rollback import Claim
from vixbounds.grids.transition import Terms, Transition

PRECISION = np.float32
# A combination is dropped when its standard deviation is under this. Callers scale a quote's payoff by its half-spread.
_NEGLIGIBLE = 10.0
_SWEEP_COST = 7.0  # The work of a step of the sweep, relative to a plain one.
_ABOVE_UNDERFLOW = 1e-15  # Added to masses, since numbers that underflow are many times slower on some processors.


class Derivatives(NamedTuple):
    """The derivatives of some prices, a row for each, in what the diffusion does during one leg."""

    leg: Leg
    by_index: Array
    """In log σ at each node of the index, at every level of the factor at once."""
    by_factor: Array
    """In log σ at each node of the factor, likewise."""
    by_kappa_and_rho: Array
    """In log kappa, and in rho."""


class Passage(NamedTuple):
    """A leg of the march, with the masses halfway through it."""

    leg: Leg
    masses: Array


class Payoffs(NamedTuple):
    """Functions on the mesh of one date, whose prices are to be differentiated."""

    functions: Array
    """Those of the index alone may have one row for the factor."""
    odds: Array
    """The law on that date, under which a combination is judged to matter."""
    multiplier: Array | None = None
    """A function by which whatever is paid later is multiplied on this date."""


class _Join(NamedTuple):
    """On a date, `mixes` @ the values carried on is nearly the values from later dates, and then its own payoffs."""

    date: float
    own_payoffs: int
    mixes: Array


Record = list[Derivatives | _Join]
"""What a sweep met, from the last date back to the first."""


def passages(grid: Grid, laws: Mapping[float, Distribution]) -> list[Passage]:
    """Return the passages between the laws of a march, which are given at every step."""
    found = []
    for (start, before), (end, after) in itertools.pairwise(laws.items()):
        halfway = (grid.ready_for(before, end).masses + after.masses) / 2 + _ABOVE_UNDERFLOW
        found.append(Passage(Leg(start, end, after.horizon), halfway.astype(PRECISION)))
    return found


def principal(functions: Array, odds: Array) -> Array:
    """Return orthonormal columns that mix these functions into their principal components, less the negligible."""
    flat, odds = functions.reshape(len(functions), -1), (np.abs(odds).ravel() + _ABOVE_UNDERFLOW).astype(PRECISION)
    centred = flat - (flat @ odds / odds.sum())[:, None]
    centred *= np.sqrt(odds)
    variances, vectors = np.linalg.eigh((centred @ centred.T).astype(np.float64))
    return vectors[:, variances >= min(_NEGLIGIBLE**2, variances[-1])].astype(PRECISION)


def mixed(mixes: Array, functions: Array) -> Array:
    """Return the combination of the functions that each column of `mixes` gives."""
    return (mixes.T @ functions.reshape(len(functions), -1)).reshape(-1, *functions.shape[1:])


def sweep(grid: Grid, passages: Sequence[Passage], payoffs: Mapping[float, Payoffs]) -> Procedure[Record]:
    """Differentiate the prices of payoffs on several dates, each of which ends a passage."""
    needed = [passage for passage in passages if passage.leg.end <= max(payoffs)]
    horizon, values, record = needed[-1].leg.horizon, np.zeros((0, *grid.shape), PRECISION), Record()
    for chunk in grid.chunks(needed[::-1], _SWEEP_COST):
        due = {leg.end: payoffs[leg.end] for leg, _ in chunk if leg.end in payoffs}
        horizon, values, met = yield from one_batch(_sweep_back, grid, chunk, due, horizon, values)
        record += met
    return record


def _sweep_back(
    grid: Grid, passages: Sequence[Passage], due: Mapping[float, Payoffs], horizon: float, values: Array
) -> tuple[float, Array, Record]:
    record = Record()
    for leg, masses in passages:
        horizon, values = leg.horizon, grid.values_on(leg.horizon, horizon, values) if len(values) else values
        if payoffs := due.get(leg.end):
            later = values if payoffs.multiplier is None else values * payoffs.multiplier
            own = np.broadcast_to(payoffs.functions, (len(payoffs.functions), *masses.shape))
            values = np.concatenate([later, own], dtype=PRECISION)
            mixes = principal(values, payoffs.odds)
            values = mixed(mixes, values)
            record.append(_Join(leg.end, len(payoffs.functions), mixes))
        step = _step(grid, leg)
        values, terms = step.adjoint(values)
        record.append(_derivatives(grid, leg, step, masses, terms))
    return horizon, values, record


def jacobians(record: Record, size: int, add: Callable[[Array, Derivatives], None]) -> dict[float, Array]:
    """Return for each date the derivatives of its payoffs' prices in `size` coordinates.

    `add` is the chain rule: it adds to a matrix what one leg's derivatives are in those coordinates. The record is
    read forward in time, so the matrix always holds the derivatives of the values that the sweep carried just then.
    """
    first = next(event for event in reversed(record) if isinstance(event, Derivatives))
    carried, found = np.zeros((len(first.by_index), size), PRECISION), {}
    for event in reversed(record):
        if isinstance(event, Derivatives):
            add(carried, event)
        else:
            carried, found[event.date] = np.split(event.mixes @ carried, [-event.own_payoffs])
    return found


class WindowAdjoint:
    """The derivatives through the windows of the VIX, where the two sides change places.

    A VIX payoff depends on u = E ∫σ² dt over its window. Its derivatives in u at each node are masses of a kind, and
    march forward through the window. They meet the terms of A u, and the σ² that u accrues.
    """

    def __init__(self, grid: Grid) -> None:
        self._grid, self._step = grid, functools.cache(functools.partial(_step, grid))  # Windows overlap.

    def derivatives(self, legs: Sequence[Leg], claim: Claim, masses: Array) -> list[Derivatives]:
        """Differentiate Σ masses · u, for several masses on the claim's own mesh."""
        grid, own, halfway = self._grid, list(filter(claim.is_open, legs)), []
        horizon, u = own[-1].horizon, np.zeros(grid.shape, PRECISION)
        for leg in reversed(own):
            step, at_end = self._step(leg), grid.values_on(leg.horizon, horizon, u)
            horizon, u = leg.horizon, step.backward(at_end, claim.accrues(leg) * step.variance)
            halfway.append((at_end + u) / 2)
        horizon, masses, found = claim.horizon, (masses + _ABOVE_UNDERFLOW).astype(PRECISION), []
        for leg in own:
            step = self._step(leg)
            if leg.horizon != horizon:
                horizon, masses = leg.horizon, grid.mesh(leg.horizon).masses_from(grid.mesh(horizon), masses)
            before, masses, terms = masses, step.forward(masses), step.terms(halfway.pop())
            with_income = terms._replace(
                in_index=terms.in_index + claim.accrues(leg) * step.variance
            )  # It goes as σ² too.
            found.append(_derivatives(grid, leg, step, (before + masses) / 2, with_income))
        return found


def _step(grid: Grid, leg: Leg) -> Transition:
    return Transition(grid.diffusion, grid.mesh(leg.horizon), leg.start, leg.end, precision=PRECISION)


def _derivatives(grid: Grid, leg: Leg, step: Transition, masses: Array, terms: Terms) -> Derivatives:
    """Apply the midpoint rule. Either the masses m or the terms have a first dimension for the prices P.

    ∂P/∂log σ = Δ m (2 in_index + rho cross),   ∂P/∂log kappa = Δ Σ m (in_factor + rho cross / 2),
    ∂P/∂rho = Δ Σ m cross.
    """
    weights, [rho] = step.length * masses, step.correlations
    is_free = (step.variance > 1.0001 * grid.diffusion.floor) & (step.variance < 0.9999 * grid.diffusion.cap)
    by_log_vol = rho / 2 * terms.cross
    by_log_vol += terms.in_index
    by_log_vol = by_log_vol * (2 * weights * is_free)
    in_factor, by_rho = (np.vecdot(_flat(weights), _flat(term)) for term in (terms.in_factor, terms.cross))
    factors, indices = (np.ones(count, PRECISION) for count in step.variance.shape)  # BLAS sums faster than NumPy.
    by_dynamics = np.column_stack([in_factor + rho / 2 * by_rho, by_rho])
    return Derivatives(leg, factors @ by_log_vol, by_log_vol @ indices, by_dynamics)


def _flat(values: Array) -> Array:
    return values.reshape(*values.shape[:-2], -1)
