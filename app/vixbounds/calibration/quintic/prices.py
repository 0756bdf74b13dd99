"""The fit of `quintic_ou` matches these prices, and follows their derivatives in every coordinate.

A few options stand for each SPX smile, and are priced along conditional paths. A price depends on a path through
∫σ dW and ∫σ² dt alone. Their tangents are carried forward, and at each expiry they meet the slopes of Black's formula
in one matrix product. The VIX is priced by quadrature over the two Gaussian factors.
"""

import functools
import itertools
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple, Self

import numpy as np
from numpy.polynomial import Legendre
from numpy.polynomial.legendre import leggauss
from numpy.polynomial.polynomial import polyvander

from vixbounds.arrays import Array
from vixbounds.calibration.quintic.coordinates import BUMP, RHO, QuinticCoordinates
from vixbounds.calibration.summary import central
from vixbounds.calibration.vix.quotes import VixQuotes
from vixbounds.engine.dynamics import VIX_SQUARED
from vixbounds.engine.quasi import PathBlock
from vixbounds.engine.resources import Resources
from vixbounds.market import black
from vixbounds.market.calendar import WINDOW
from vixbounds.market.quotes import Expiry, Smile
from vixbounds.methods.quadrature import Nodes
from vixbounds.methods.spx.conditional import Lognormal, Options, brownian_increments, steps_to, up_to
from vixbounds.methods.spx.volatility import QuinticSteps, middles, of_quintic, reverting
from vixbounds.models.quintic_ou import DEGREE, Forwards, QuinticOu

_VOL_UNIT = 0.005  # the acceptable error, unless the spread is over four times as wide
_STRIKES = 8
_WEEK = 7 / 365
_FLOOR = 1e-3  # of the market's price: below it, the implied volatility of a few paths is no guide

_STEPS_AT_ONCE = 8  # their powers of Z then stay in the processor's cache

_PANELS = 4  # of a window, whatever the rates, so that a bumped model has the same maturities

_LEAST_CHANCE = 0.01  # that a put with a bid is exercised

_LINES = 7
_NODES = Nodes(-7.5, 8.0, _LINES)  # a polynomial has two tails
_ACROSS = polyvander(_NODES.normals[0].reshape(_LINES, -1)[0], 2 * DEGREE)
_DOWN = polyvander(_NODES.normals[1].reshape(_LINES, -1)[:, 0], 2 * DEGREE)


class Smiles(NamedTuple):
    """A few options stand for the quotes from 2% to 98% delta, as the nodes of a Gauss rule stand for an integral."""

    options: Options
    moneyness: Array
    deviation: Array
    """The market's σ√T."""
    scale: Array
    """The factors from errors in σ√T to residuals whose squares add up to the mean square over the quotes, in units."""
    at_the_money: Array
    """The volatility of each expiry at the money."""

    @classmethod
    def of(cls, expiries: Sequence[Expiry], resources: Resources) -> Self:
        [tables] = resources.map([functools.partial(_tables, expiries)])
        moneyness, deviation, scale, count = np.hstack(tables)
        options = Options([each.expiry for each in expiries], [table[0] for table in tables])
        at_the_money = np.array([np.interp(1, *table[:2]) for table in tables]) / np.sqrt(options.expiries)
        return cls(options, moneyness, deviation, scale * np.sqrt(count / count.sum()), at_the_money)

    def errors(self, prices: Array) -> tuple[Array, Array]:
        """Return the residuals at these prices over the forward, and their derivatives in them."""
        one = np.ones(1)
        floor = _FLOOR * black.out_of_the_money_price(one, self.moneyness, self.deviation)
        kept = prices.clip(floor, 0.99 * np.minimum(self.moneyness, 1))
        deviation = black.implied_deviation(kept, one, self.moneyness)
        slope = self.scale / black.vega(one, self.moneyness, deviation)
        return self.scale * (deviation - self.deviation) + slope * (prices - kept), slope


def _tables(expiries: Sequence[Expiry]) -> list[Array]:
    return [_representatives(expiry.smile()) for expiry in expiries]


def _representatives(smile: Smile) -> Array:
    """The rows are moneyness, σ√T, one over the acceptable error in it, and the count of quotes stood for."""
    bid, mid, ask = smile.vol(np.array([smile.bid, smile.mid, smile.ask]))
    distance = np.abs(smile.delta(mid) - 0.5)
    kept = central(smile, mid) | (distance == distance.min())
    moneyness, vol = smile.strike[kept] / smile.forward, mid[kept]
    unit, count = np.maximum((ask - bid)[kept] / 4, _VOL_UNIT), np.ones(len(vol))
    if len(vol) > 2 * _STRIKES:
        nodes, weights = leggauss(_STRIKES)
        chosen = ((nodes + 1) / 2 * len(vol)).astype(int)
        smooth = Legendre.fit(moneyness, vol, _STRIKES - 1, w=1 / unit, full=True)[0]
        unit, count = np.array([np.median(part) for part in np.array_split(unit, _STRIKES)]), weights / 2 * len(vol)
        moneyness, vol = moneyness[chosen], smooth(moneyness[chosen]).clip(vol.min(), vol.max())
    # A diffusion cannot bend the smile of the next few days, and should not spoil the rest by trying.
    root, trust = math.sqrt(smile.expiry), min(smile.expiry / _WEEK, 1) ** 2
    return np.array([moneyness, vol * root, trust / (unit * root), count])


def block_slopes(
    coordinates: QuinticCoordinates, point: Array, options: Options, times: Array, block: PathBlock
) -> tuple[Array, Array]:
    """Return prices over the forward, and their derivatives, of shape (options, coordinates)."""
    model, bumped = coordinates.model(point), coordinates.bumped(point)
    increments, stops = brownian_increments(times, 1, block), steps_to(times, options.expiries)
    z, polynomials = reverting(model.factors.rates, model.mix, times, increments), QuinticSteps.of(model, times)
    sigma = polynomials.along(z)
    integrals = up_to(stops, sigma.integrals(times, increments))
    # The factors' parameters move Z, so their paths are run again. The rest move only the polynomials.
    by_factor = np.array([up_to(stops, of_quintic(each).integrals(times, increments)) for each in bumped[:RHO]])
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
            prices, slopes = _spx_values(options.moneyness[expiry], integrals[:, expiry], tangents[:reached], model.rho)
            valued.append((prices, np.pad(slopes, ((0, 0), (0, coordinates.size - reached)))))
    prices, slopes = map(np.concatenate, zip(*valued, strict=True))
    return prices, slopes


def _through_polynomials(moves: Array, z: Array, gain_pull: Array, variance_pull: Array) -> Array:
    """Return the change in both integrals over some steps, for each move of `QuinticSteps`, as (moves, 2, paths).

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


def _spx_values(moneyness: Array, integrals: Array, tangents: Array, rho: float) -> tuple[Array, Array]:
    gain, variance = integrals
    index = Lognormal.of(gain, variance, rho)
    delta, vega = index.slopes(moneyness)
    slopes = np.hstack([rho * delta, (1 - rho**2) * vega - rho**2 / 2 * delta]) @ tangents.reshape(len(tangents), -1).T
    slopes[:, RHO] = delta @ (gain - rho * variance) - 2 * rho * vega @ variance
    return index.prices(moneyness)[:, 0], slopes / len(gain)


def quadrature_prices(model: QuinticOu, quotes: VixQuotes) -> Array:
    """Return the price of each quote, followed by E[VIX²] at each expiry."""
    forwards, spans = _windows(model, quotes)
    prices = [prices for prices, _ in _vix_values(model.terms(forwards), spans, quotes)]
    return np.concatenate([*prices, [VIX_SQUARED * forwards.weights[span].sum() for span in spans]])


def vix_slopes(coordinates: QuinticCoordinates, point: Array, quotes: VixQuotes) -> Array:
    """Differentiate `quadrature_prices`. VIX² is linear in its polynomial's terms, so only they are bumped."""
    model = coordinates.model(point)
    forwards, spans = _windows(model, quotes)
    terms, columns = model.terms(forwards), coordinates.columns(forwards.times + forwards.lags)
    by_term = [
        ((by_variance @ _ACROSS).swapaxes(1, 2) @ _DOWN).reshape(len(prices), -1)
        for prices, by_variance in _vix_values(terms, spans, quotes)
    ]
    of_prices, of_squares = np.zeros((len(quotes.mid), coordinates.size)), np.zeros((len(spans), coordinates.size))
    for bumped, owners in zip(coordinates.bumped(point), columns.T, strict=True):
        moved = forwards if owners[0] in coordinates.shapes else _windows(bumped, quotes)[0]
        moves = (bumped.terms(moved) - terms).reshape(len(terms), -1) / BUMP
        growths = VIX_SQUARED * (moved.weights - forwards.weights) / BUMP
        for span, rows, slope, of_square in zip(spans, quotes.rows, by_term, of_squares, strict=True):
            np.add.at(of_prices[rows].T, owners[span], moves[span] @ slope.T)
            np.add.at(of_square, owners[span], growths[span])
    return np.vstack([of_prices, of_squares])


def _vix_values(terms: Array, spans: Sequence[slice], quotes: VixQuotes) -> Iterator[tuple[Array, Array]]:
    """Yield each expiry's prices, and their derivatives in the variance at each node."""
    for span, rows in zip(spans, quotes.rows, strict=True):
        squares = VIX_SQUARED * np.maximum(_DOWN @ terms[span].sum(axis=0).T @ _ACROSS.T, 1e-10)
        prices, by_square = _payoffs(squares.ravel(), quotes.strike[rows], quotes.sign[rows])
        yield prices, VIX_SQUARED * by_square.reshape(-1, *squares.shape)


def _payoffs(squares: Array, strike: Array, sign: Array) -> tuple[Array, Array]:
    """A put is exercised on at least the lowest few nodes, even at a loss.

    The model's VIX has a floor. A put that is struck beneath it would be worth 0, with no slope to lower the floor by.
    """
    (prices, by_square), vix = _NODES.prices(squares, strike, sign), np.sqrt(squares)
    order, lowest = np.argsort(vix), np.zeros_like(vix)
    lowest[order] = np.diff(np.cumsum(_NODES.masses[order]).clip(max=_LEAST_CHANCE), prepend=0)
    forced = lowest * ((sign[:, None] < 0) & (vix > strike[:, None]))
    return prices + forced.sum(axis=1) * strike - forced @ vix, by_square - forced / (2 * vix)


def _windows(model: QuinticOu, quotes: VixQuotes) -> tuple[Forwards, list[slice]]:
    """Return the windows of all the expiries as one, and the span of each."""
    windows = [model.window(expiry, WINDOW, _PANELS) for expiry in quotes.expiries]
    ends = np.cumsum([0, *(len(window.lags) for window in windows)]).tolist()
    return Forwards(*map(np.concatenate, zip(*windows, strict=True))), list(map(slice, ends, ends[1:]))
