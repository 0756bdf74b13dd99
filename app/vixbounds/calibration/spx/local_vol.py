"""A local volatility from a whole chain, constant in time between expiries and fitted one period after another.

Any positive local volatility is free of arbitrage, so noisy quotes can spoil the fit but not the model.
"""

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from vixbounds.calibration.spx.dupire import OptionPrices
from vixbounds.calibration.spx.period import Period, deviation, fit_period
from vixbounds.calibration.task import Tracker
from vixbounds.engine.dynamics import Array
from vixbounds.market.smile import Smile
from vixbounds.methods.resources import Resources
from vixbounds.processes.leverage import MAX_LEVERAGE, Bilinear, LeverageSurface

_MOST_PERIODS = 80  # each takes two of a surface's 200 rows, and the leverage needs some of its own
_SHORTEST_PERIOD = 1e-4  # years: about an hour
_SPOT_STEP = 0.08  # of asinh(log spot / the first expiry's deviation)
_LEAST_DEVIATION = 3e-4  # keeps the spots under a surface's 500 when an expiry is minutes away
_STRIKES_PER_SPOT = 2
_MARGINS = (-0.5, 0.2)  # of log spot kept beyond the quotes, where a leverage still has work to do
_LOOK_AHEAD = 2  # expiries


class LocalVol(NamedTuple):
    """Each row of `vols` holds up to its time in `ends`, and the last beyond. It is linear between `spots`."""

    ends: Array
    spots: Array
    """Over the forward."""
    vols: Array

    def at(self, time: float) -> Array:
        row: Array = self.vols[np.searchsorted(self.ends[:-1], time)]
        return row

    def extended(self, end: float) -> "LocalVol":
        """With one more period, at the mean variance of the last quarter of the time: the last period may be odd."""
        lengths = np.diff(np.maximum(np.append(0, self.ends), 0.75 * self.ends[-1]))
        beyond = np.sqrt(np.average(self.vols**2, axis=0, weights=lengths))
        return LocalVol(np.append(self.ends, end), self.spots, np.vstack([self.vols, beyond]))

    def leverage(self, variances: Array) -> Bilinear:
        """σ over the root of a variance for each period, blurred in time: enough to place a mesh."""
        middles = self.ends - np.diff(self.ends, prepend=0) / 2
        values = np.minimum(self.vols / np.sqrt(variances)[:, None], MAX_LEVERAGE)
        surface = LeverageSurface(times=tuple(middles), spots=tuple(self.spots), values=values.tolist())
        return Bilinear(surface, 1.0)

    @classmethod
    def of(cls, periods: Sequence[Period]) -> "LocalVol":
        spots, (low, high) = periods[-1].spots, np.exp(np.add(periods[-1].reach, _MARGINS))
        kept = slice(max(np.searchsorted(spots, low) - 1, 0), np.searchsorted(spots, high) + 1)
        vols = np.array([period.vols[kept] for period in periods])
        return cls(np.array([period.end for period in periods]), spots[kept], vols)


def fit_periods(smiles: Sequence[Smile], evaluations: int, resources: Resources, report: Tracker) -> list[Period]:
    """`smiles` are in order of expiry, and none is empty."""
    periods = [_today(smiles)]
    for first, last in _groups(smiles):
        own, later = smiles[first:last], smiles[last : last + _LOOK_AHEAD]
        periods += resources.map([functools.partial(fit_period, periods[-1], own, later, evaluations)])
        report(last / len(smiles), "fitting the local volatility")
    return periods[1:]


def _today(smiles: Sequence[Smile]) -> Period:
    """Strikes that are dense at the money and reach far beyond the quotes, and a first guess at the volatility."""
    first, scale = smiles[0], max(deviation(smiles[0]), _LEAST_DEVIATION)
    quoted = np.log(np.concatenate([smile.strike / smile.forward for smile in smiles]))
    reach = np.array([max(-quoted.min(), 0) + 4, max(quoted.max(), 0) + 1]) + 4 * min(deviation(smiles[-1]), 2)
    below, above = _STRIKES_PER_SPOT * np.ceil(np.arcsinh(reach / scale) / _SPOT_STEP)
    strikes = np.exp(scale * np.sinh(np.arange(-below, above + 1) * _SPOT_STEP / _STRIKES_PER_SPOT))

    # Near expiry a local volatility is about twice as steep as the smile.
    spots, central = strikes[::_STRIKES_PER_SPOT], deviation(first) / math.sqrt(first.expiry)
    implied = np.interp(spots, first.strike / first.forward, first.vol(first.mid))
    vols = (2 * implied - central).clip(central / 2, 10 * central)
    return Period(0.0, OptionPrices(strikes, np.zeros_like(strikes)), spots, vols, (0.0, 0.0))


def _groups(smiles: Sequence[Smile]) -> list[tuple[int, int]]:
    """The range of smiles in each period. An expiry ends one, unless the next follows it too closely."""
    times = np.array([smile.expiry for smile in smiles])
    gaps = np.diff(times)
    widest = np.argsort(-gaps / times[1:], kind="stable")
    cuts = sorted((widest[gaps[widest] >= _SHORTEST_PERIOD] + 1)[: _MOST_PERIODS - 1].tolist())
    return list(zip([0, *cuts], [*cuts, len(smiles)], strict=True))
