"""What the joint fit aims at: both markets' quotes, and futures that move with the index as real ones have."""

import math
from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from vixbounds.arrays import Array
from vixbounds.calibration.request import Weights
from vixbounds.calibration.search import Loss
from vixbounds.calibration.spx.local_vol import Band
from vixbounds.calibration.vix.quotes import VixQuotes, shortfalls
from vixbounds.market.history import ONE_DAY, historical_sensitivity
from vixbounds.market.quotes import Smile

_FUTURE_MARGIN = 0.8  # A future aims this far within its half tick, which leaves room for the grid's own error.
_SHORTFALL_WEIGHT = 25.0  # Enough to keep far options, which the loss would give up, from a price of zero.
_INTERPOLATED_QUOTE_WEIGHT = 0.5  # Less lets the futures sag between expiries, and more costs the quoted ones.
# A sensitivity is nearly free from 0.75 to 1.43 times history's, and costs steeply beyond, so it ends within 1.5.
_SENSITIVITY_CENTRE, _SENSITIVITY_UNIT = 1.09, 0.34
_SENSITIVITY_LOSS = Loss(reach=150, steepness=50)
_SENSITIVITY_WEIGHT = 0.5  # More holds the sensitivities closer, and costs VIX quotes.


class JointQuotes(NamedTuple):
    """Undiscounted quotes. The arrays have the SPX options first, as shares of their forwards, and then the VIX.

    A search's prices are in the same order, and are followed by the sensitivities of the `moving` futures.
    """

    spx_expiries: list[float]
    spx_strikes: list[Array]
    vix: VixQuotes
    mid: Array
    unit: Array
    """The acceptable error, which for an option is its half-spread."""
    weight: Array
    is_firm: Array
    """Marks the quoted futures, which are never given up."""
    is_interpolated_future: Array
    """These have no bid or ask, and are never given up either, so they count by plain least squares."""
    moving: list[float]
    """The expiries of the futures whose sensitivity to the index is a target."""
    dynamics_weight: float

    @classmethod
    def of(cls, smiles: Sequence[Smile], vix: VixQuotes, weights: Weights) -> Self:
        """Weigh the two markets equally, however many quotes each has, before the user's weights."""
        bands = list(map(Band.of, smiles))
        mid, unit = np.concatenate([band.mid for band in bands]), np.concatenate([band.half_spread for band in bands])
        tilt = (weights.spx / weights.vix) ** 0.25
        spx_weight = np.full(len(mid), tilt * math.sqrt(len(vix.mid) / len(mid)))
        quoted = np.compress(~vix.is_interpolated[vix.is_future], vix.expiries).tolist()
        return cls(
            spx_expiries=[smile.expiry for smile in smiles],
            spx_strikes=[band.strikes for band in bands],
            vix=vix,
            mid=np.append(mid, vix.mid),
            unit=np.append(unit, vix.unit * np.where(vix.is_future, _FUTURE_MARGIN, 1)),
            weight=np.append(spx_weight, np.where(vix.is_interpolated, _INTERPOLATED_QUOTE_WEIGHT, 1) / tilt),
            is_firm=np.append(np.zeros(len(mid), bool), vix.is_future & ~vix.is_interpolated),
            is_interpolated_future=np.append(np.zeros(len(mid), bool), vix.is_future & vix.is_interpolated),
            moving=[expiry for expiry in quoted if expiry > 1.001 * ONE_DAY and weights.dynamics],
            dynamics_weight=_SENSITIVITY_WEIGHT * math.sqrt(weights.dynamics),
        )

    @property
    def wanted_sensitivities(self) -> Array:
        return _SENSITIVITY_CENTRE * np.array(list(map(historical_sensitivity, self.moving)))

    @property
    def sensitivity_units(self) -> Array:
        return -_SENSITIVITY_UNIT / _SENSITIVITY_CENTRE * self.wanted_sensitivities

    def units_by_expiry(self) -> tuple[list[Array], list[Array]]:
        *spx, vix = np.split(self.unit, np.cumsum([len(strikes) for strikes in self.spx_strikes]))
        return spx, [vix[rows] for rows in self.vix.rows]

    def future_errors(self, prices: Array) -> Array:
        """Return the error of each quoted future, in points."""
        return (prices[: len(self.mid)] - self.mid)[self.is_firm]

    def residuals(self, prices: Array, loss: Loss, future_weight: float) -> Array:
        """Return two rows: the residuals, and their slopes in the prices, per unit."""
        of_quotes, sensitivities = np.split(prices, [len(self.mid)])
        of_dynamics = _SENSITIVITY_LOSS((sensitivities - self.wanted_sensitivities) / self.sensitivity_units)
        return np.hstack(
            [self._price_residuals(of_quotes, loss, future_weight), self.dynamics_weight * np.array(of_dynamics)]
        )

    def _price_residuals(self, prices: Array, loss: Loss, future_weight: float) -> Array:
        """A far option's price is nearly exponential in the coordinates, so errors are in the log of price plus mid."""
        ratios, is_plain = np.maximum((prices / self.mid + 1) / 2, 0.25), self.is_interpolated_future
        errors = 2 * self.mid * np.log(ratios) / self.unit
        residuals, slopes = loss(errors, firm=self.is_firm)
        residuals, slopes = np.where(is_plain, errors, residuals), np.where(is_plain, 1, slopes)
        lacks, lack_slopes = _SHORTFALL_WEIGHT * np.array(shortfalls(prices, self.mid))
        weights = self.weight * np.where(self.is_firm, future_weight, 1)
        return weights * np.array([residuals + lacks, slopes / ratios + lack_slopes * self.unit])
