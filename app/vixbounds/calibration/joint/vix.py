"""The VIX side of the fit: prices and their derivatives by quadrature over the two Gaussian factors."""

from collections.abc import Iterator, Sequence

import numpy as np
from numpy.polynomial.polynomial import polyvander

from vixbounds.calibration.joint.coordinates import BUMP, Coordinates
from vixbounds.calibration.vix.quadrature import Nodes
from vixbounds.calibration.vix.quotes import Quotes
from vixbounds.engine.dynamics import VIX_SQUARED, Array
from vixbounds.market.strip import WINDOW
from vixbounds.models.quintic_ou import DEGREE, Forwards, QuinticOu

_FUTURE_UNIT, _OPTION_UNIT = 0.05, 0.07  # acceptable errors, unless an option's spread is over four times as wide

_LINES = 7
_NODES = Nodes(-7.5, 8.0, _LINES)  # a polynomial has two tails
_ACROSS = polyvander(_NODES.normals[0].reshape(_LINES, -1)[0], 2 * DEGREE)
_DOWN = polyvander(_NODES.normals[1].reshape(_LINES, -1)[:, 0], 2 * DEGREE)


def scales(quotes: Quotes) -> Array:
    """Turn errors in price into residuals, whose squares add up to the futures' mean square and the options'."""
    future = quotes.is_future
    unit = np.where(future, _FUTURE_UNIT, np.maximum(quotes.unit / 2, _OPTION_UNIT))
    scales: Array = 1 / (unit * np.sqrt(np.where(future, future.sum(), (~future).sum())))
    return scales


def vix_prices(model: QuinticOu, quotes: Quotes) -> Array:
    forwards, spans = _windows(model, quotes)
    return np.concatenate([prices for prices, _ in _valued(model.terms(forwards), spans, quotes)])


def vix_slopes(coordinates: Coordinates, point: Array, quotes: Quotes) -> Array:
    """Shape (quotes, coordinates). VIX² is linear in the coefficients of its polynomial, so only they are bumped."""
    model = coordinates.model(point)
    forwards, spans = _windows(model, quotes)
    terms, columns = model.terms(forwards), coordinates.columns(forwards.times + forwards.lags)
    by_term = [
        ((by_variance @ _ACROSS).swapaxes(1, 2) @ _DOWN).reshape(len(prices), -1)
        for prices, by_variance in _valued(terms, spans, quotes)
    ]
    slopes = np.zeros((len(quotes.mid), coordinates.size))
    for bumped, owners in zip(coordinates.bumped(point), columns.T, strict=True):
        moved = forwards if owners[0] in coordinates.shapes else _windows(bumped, quotes)[0]
        moves = (bumped.terms(moved) - terms).reshape(len(terms), -1) / BUMP
        for span, rows, slope in zip(spans, quotes.rows, by_term, strict=True):
            np.add.at(slopes[rows].T, owners[span], moves[span] @ slope.T)
    return slopes


def _valued(terms: Array, spans: Sequence[slice], quotes: Quotes) -> Iterator[tuple[Array, Array]]:
    """Each expiry's prices, and their derivatives in the variance at each node."""
    for span, rows in zip(spans, quotes.rows, strict=True):
        vix = np.sqrt(VIX_SQUARED * np.maximum(_DOWN @ terms[span].sum(axis=0).T @ _ACROSS.T, 1e-10))
        prices, by_vix = _NODES.payoffs(vix.ravel(), quotes.strike[rows], quotes.sign[rows])
        yield prices, by_vix.reshape(-1, *vix.shape) * (VIX_SQUARED / 2 / vix)


def _windows(model: QuinticOu, quotes: Quotes) -> tuple[Forwards, list[slice]]:
    """Those of all the expiries as one, and the span of each."""
    windows = [model.window(expiry, WINDOW) for expiry in quotes.expiries]
    ends = np.cumsum([0, *(len(window.lags) for window in windows)]).tolist()
    return Forwards(*map(np.concatenate, zip(*windows, strict=True))), list(map(slice, ends, ends[1:]))
