"""A fit to the VIX matches the quotes here, and is judged by the function behind `/price`.

Quotes alone leave a flexible model free to do anything between them, so loose targets stand where there is no quote.
An interpolated expiry fills each long gap, and another follows the last, or the futures there would sag. Each expiry's
E[VIX²] is what its options imply, or the model could hide variance beyond the last strike.
"""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np

from vixbounds.arrays import Array
from vixbounds.calibration.search import Loss
from vixbounds.market.calendar import WINDOW
from vixbounds.market.quotes import HALF_TICK, Expiry, Smile
from vixbounds.market.strip import implied_root_mean_square

LOSSES = (Loss(reach=2), Loss(reach=3, edge=0.7, steepness=4), Loss(reach=2, edge=0.9, steepness=40))
"""A fit takes them in turn. The first finds the valley, and the last nearly counts the quotes outside bid and ask."""

_FIRM_WEIGHT = 3.0  # of a future or an E[VIX²], against one option
_LEAST_HALF_SPREAD = 0.001

_FAR = 0.7  # years, past which the spacing of interpolated expiries grows with their maturity
_MOST_PARTS = 6  # of one gap
_MONEYNESS = np.array([-0.75, 0.0, 1.0, 2.0])  # of interpolated strikes: log(K / F) over σ√T at the money
_LOOSE_FUTURE = 0.05  # the acceptable error in an interpolated future
_LOOSE_TAIL = 1.4  # the unit of an error in √E[VIX²], which puts a firm row's edge just under one point
_LEAST_SHARE = 0.4  # of an option's mid: a lower price falls short


class VixQuotes(NamedTuple):
    """Undiscounted VIX quotes. Each expiry has a row for its future, of strike 0, and then one for each option."""

    expiries: Sequence[float]
    rows: Sequence[slice]
    """Each expiry's slice of the arrays that follow."""
    strike: Array
    sign: Array
    """1 for a call or a future, and −1 for a put."""
    mid: Array
    unit: Array
    """The acceptable error, which for a quoted option is its half-spread."""
    is_interpolated: Array
    """The rows that only guide the fit, and are never reported or counted."""
    root_mean_squares: Array
    """Each expiry's √E[VIX²] as its options imply, or NaN if they are too few."""

    @classmethod
    def of(
        cls, expiries: Sequence[Expiry], *, interpolate: bool = False, spacing: float = WINDOW, vol_unit: float = 0.01
    ) -> Self:
        """Interpolate, about `spacing` years apart, for a model whose curves have a period for each expiry.

        `vol_unit` is the acceptable error in an interpolated volatility.
        """
        sections = [_quoted(expiry) for expiry in expiries]
        if interpolate:
            times = _unlisted([expiry.expiry for expiry in expiries], spacing)
            sections += [_interpolated(time, sections, vol_unit) for time in times]
        sections.sort(key=lambda section: section.expiry)
        sizes = [section.table.shape[1] for section in sections]
        rows = list(itertools.starmap(slice, itertools.pairwise([0, *itertools.accumulate(sizes)])))
        strike, sign, mid, unit = np.hstack([section.table for section in sections])
        is_interpolated = np.repeat([section.is_interpolated for section in sections], sizes)
        roots = np.array([section.convexity * section.future for section in sections])
        return cls([section.expiry for section in sections], rows, strike, sign, mid, unit, is_interpolated, roots)

    @property
    def is_future(self) -> Array:
        return np.asarray(self.strike == 0)

    @property
    def ends(self) -> Array:
        """A period of a fitted curve runs from its expiry to the next, and the last through its window."""
        return np.array([*self.expiries[1:], self.expiries[-1] + WINDOW])

    @property
    def middles(self) -> Array:
        """The middle of the part of each period that lies in its own expiry's window."""
        return (self.expiries + np.minimum(self.ends, np.add(self.expiries, WINDOW))) / 2

    @property
    def changes(self) -> Array:
        """The matrix from a value for each period to its changes, scaled as a random walk's are to a month's."""
        months = (12 * np.diff(self.expiries)).clip(0.2)
        return np.diff(np.eye(len(self.expiries)), axis=0) / np.sqrt(months)[:, None]

    def errors(self, prices: Array) -> Array:
        """An error is under 1 in size if the price is inside bid and ask."""
        return (prices - self.mid) / self.unit

    def residuals(self, prices: Array, loss: Loss) -> tuple[Array, Array]:
        """Return a residual for each row, and its slope in the price.

        A future is never given up. An interpolated row has no bid or ask, so it counts by plain least squares.
        """
        errors, loose = self.errors(prices), self.is_interpolated
        residuals, slopes = loss(errors, np.where(self.is_future, _FIRM_WEIGHT, 1.0), firm=self.is_future)
        return np.where(loose, errors, residuals), np.where(loose, 1.0, slopes) / self.unit

    def residuals_with_shortfalls(self, prices: Array, loss: Loss, weight: float) -> Array:
        """Return the two rows of `residuals`, with those of `shortfalls` added at this weight."""
        return np.array(self.residuals(prices, loss)) + weight * np.array(shortfalls(prices, self.mid))

    def tail_residuals(self, mean_squares: Array, loss: Loss) -> tuple[Array, Array]:
        """Return a residual for the model's E[VIX²] at each expiry, and its slope in that."""
        roots, is_known = np.sqrt(mean_squares), np.isfinite(self.root_mean_squares)
        residuals, slopes = loss(
            np.where(is_known, roots - self.root_mean_squares, 0) / _LOOSE_TAIL, _FIRM_WEIGHT, firm=True
        )
        return residuals, is_known * slopes / (2 * roots * _LOOSE_TAIL)


def shortfalls(prices: Array, mids: Array) -> tuple[Array, Array]:
    """Return how far each price falls short of a share of its mid, which is −1/2 at a price of 0, and the slope.

    In points such a miss is only a tick or two, but it says that an option with a bid can never pay. The measure
    sets in smoothly, since a kink would stall the search.
    """
    least = _LEAST_SHARE * mids
    lack = np.maximum(1 - prices / least, 0)
    return -(lack**2) / (1 + lack), (1 - 1 / (1 + lack) ** 2) / least


class _Section(NamedTuple):
    """A section is all that a fit is told of one expiry."""

    expiry: float
    future: float
    table: Array
    """Rows of the strike, the sign, the mid and the unit."""
    vols: Array
    """The volatility at each standard moneyness, or NaN beyond the strikes."""
    convexity: float
    """√E[VIX²] over the future."""
    is_interpolated: bool


def _quoted(expiry: Expiry) -> _Section:
    quote, smile = expiry.future(), expiry.smile()
    future = (quote.bid + quote.ask) / 2
    # A single price is taken to have the spread of a liquid quote.
    half_spreads = np.where(smile.ask > smile.bid, (smile.ask - smile.bid) / 2, 0.01 + 0.01 * smile.mid)
    table = _table(future, HALF_TICK, smile, half_spreads)
    convexity = implied_root_mean_square(smile) / smile.forward
    return _Section(expiry.expiry, future, table, _standard_vols(smile), convexity, is_interpolated=False)


def _table(future: float, future_unit: float, smile: Smile, units: Array) -> Array:
    mids, units = smile.mid / smile.discount, units.clip(_LEAST_HALF_SPREAD) / smile.discount
    options = np.array([smile.strike, np.where(smile.is_call, 1.0, -1.0), mids, units])
    return np.column_stack([[0.0, 1.0, future, future_unit], options])


def _standard_vols(smile: Smile) -> Array:
    if not smile.strike.size:
        return np.full_like(_MONEYNESS, np.nan)
    logs, vols = np.log(smile.strike / smile.forward), smile.vol(smile.mid)
    deviation = np.interp(0, logs, vols) * math.sqrt(smile.expiry)
    return np.interp(deviation * _MONEYNESS, logs, vols, left=np.nan, right=np.nan)


def _unlisted(listed: Sequence[float], spacing: float) -> Iterator[float]:
    """Yield a time a month past the last expiry, and those that cut each long gap up to it into even parts."""
    yield (last := listed[-1] + WINDOW)
    for start, end in itertools.pairwise([*listed, last]):
        parts = min(round((end - start) / (spacing * max(start / _FAR, 1))), _MOST_PARTS)
        yield from np.linspace(start, end, parts + 1)[1:-1].tolist()


def _interpolated(time: float, quoted: Sequence[_Section], vol_unit: float) -> _Section:
    """Everything is on a straight line in time. The VIX reverts, so past the last expiry its law stays the same."""
    times = np.array([section.expiry for section in quoted])

    def line(values: Sequence[float] | Array) -> float:
        known = np.isfinite(values)
        return float(np.interp(time, times[known], np.asarray(values)[known])) if known.any() else math.nan

    future, convexity = line([each.future for each in quoted]), line([each.convexity for each in quoted])
    vols = np.array([line(vols) for vols in np.transpose([each.vols for each in quoted])])
    vols *= math.sqrt(min(times[-1] / time, 1))
    strikes = future * np.exp(vols[_MONEYNESS == 0] * math.sqrt(time) * _MONEYNESS)
    known = np.isfinite(vols * strikes)
    blank = Smile(time, future, 1.0, strikes[known], strikes[known], strikes[known])
    mids = blank.price(vols[known])
    smile = replace(blank, bid=mids, ask=mids)
    table = _table(future, _LOOSE_FUTURE, smile, vol_unit * smile.vega(vols[known]))
    return _Section(time, future, table, vols, convexity, is_interpolated=True)
