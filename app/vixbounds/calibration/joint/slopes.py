"""The derivatives of SPX prices in every coordinate, along conditional paths.

A price depends on a path through ∫σ dW and ∫σ² dt alone. Their tangents are carried forward, and at each expiry
they meet the slopes of Black's formula in one matrix product.
"""

import itertools

import numpy as np

from vixbounds.calibration.conditional.paths import Lognormal, brownian_increments, steps_to, up_to
from vixbounds.calibration.conditional.prices import Options
from vixbounds.calibration.conditional.volatility import QuinticSteps, middles, reverting, volatility_of
from vixbounds.calibration.joint.coordinates import BUMP, RHO, Coordinates
from vixbounds.engine.dynamics import Array
from vixbounds.engine.quasi import Block

_STEPS_AT_ONCE = 8  # their powers of Z then stay in the processor's cache


def block_slopes(
    coordinates: Coordinates, point: Array, options: Options, times: Array, block: Block
) -> tuple[Array, Array]:
    """Prices over the forward, and their derivatives, of shape (options, coordinates)."""
    model, bumped = coordinates.model(point), coordinates.bumped(point)
    increments, stops = brownian_increments(times, 1, block), steps_to(times, options.expiries)
    z, polynomials = reverting(model.factors.rates, model.mix, times, increments), QuinticSteps.of(model, times)
    sigma = polynomials.along(z)
    integrals = up_to(stops, sigma.integrals(times, increments))
    # The factors' parameters move Z, so their paths are run again. The rest move only the polynomials.
    by_factor = np.array([up_to(stops, volatility_of(each).integrals(times, increments)) for each in bumped[:RHO]])
    by_factor = (by_factor - integrals) / BUMP
    moves = (np.array([QuinticSteps.of(each, times) for each in bumped[RHO:]]) - polynomials) / BUMP
    columns = coordinates.columns(middles(times))[:, RHO:]
    changes = 1 + np.flatnonzero(np.diff(columns, axis=0).any(axis=1))
    edges = np.unique([*stops, *changes, *range(0, len(columns), _STEPS_AT_ONCE)]).tolist()
    lengths, tangents = np.diff(times).astype(np.float32), np.zeros((coordinates.size, 2, block.paths), np.float32)
    valued = []
    for start, end in itertools.pairwise(edges):
        steps, sides = slice(start, end), np.array([z[start:end], z[start + 1 : end + 1]])
        pulls = increments[0, steps] / 2, lengths[steps, None] * np.array([sigma.start[steps], sigma.end[steps]])
        tangents[columns[start]] += _through_polynomials(moves[:, :, steps].astype(np.float32), sides, *pulls)
        for expiry in np.flatnonzero(stops == end).tolist():
            tangents[:RHO] = by_factor[:, :, expiry]
            reached = columns[start].max() + 1
            prices, slopes = _valued(options.moneyness[expiry], integrals[:, expiry], tangents[:reached], model.rho)
            valued.append((prices, np.pad(slopes, ((0, 0), (0, coordinates.size - reached)))))
    prices, slopes = map(np.concatenate, zip(*valued, strict=True))
    return prices, slopes


def _through_polynomials(moves: Array, z: Array, gain_pull: Array, variance_pull: Array) -> Array:
    """How both integrals change over some steps, for each move of `QuinticSteps`. Shape (moves, 2, paths).

    `z` holds the start and the end of each step. There, a change δσ adds δσ · pull to each integral.
    """
    powers = np.empty((moves.shape[-1], *z.shape), np.float32)
    powers[0] = 1
    for lower, higher in itertools.pairwise(powers):
        np.multiply(lower, z, out=higher)
    by_power, flat = moves.transpose(0, 3, 1, 2), (-1, z.shape[-1])
    sigma, drift = by_power[:, :, :2].reshape(len(moves), -1), by_power[:, :, 2].reshape(len(moves), -1)
    gain = sigma @ (powers * gain_pull).reshape(flat) - drift @ powers[:, 1].reshape(flat)
    powers *= variance_pull
    return np.stack([gain, sigma @ powers.reshape(flat)], axis=1)


def _valued(moneyness: Array, integrals: Array, tangents: Array, rho: float) -> tuple[Array, Array]:
    gain, variance = integrals
    index = Lognormal.of(gain, variance, rho)
    delta, vega = index.slopes(moneyness)
    slopes = np.hstack([rho * delta, (1 - rho**2) * vega - rho**2 / 2 * delta]) @ tangents.reshape(len(tangents), -1).T
    slopes[:, RHO] = delta @ (gain - rho * variance) - 2 * rho * vega @ variance
    return index.prices(moneyness)[:, 0], slopes / len(gain)
