"""A local volatility is fitted to a whole chain, one period after another. It is constant between expiries.

In each period log σ is a spline in the spot, found by penalised least squares. Any positive local volatility is free
of arbitrage, so noisy quotes can spoil the fit but not the model.
"""

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from vixbounds.arrays import Array
from vixbounds.calibration.search import Loss, Objective, Runner, minimise
from vixbounds.calibration.summary import central
from vixbounds.engine.resources import Resources
from vixbounds.market.quotes import Smile
from vixbounds.methods.spx.dupire import OptionPrices
from vixbounds.processes.leverage import MAX_LEVERAGE, Bilinear, LeverageSurface

LEAST_VOL = 0.02
_GREATEST_VOL = 2.5  # or four times the volatility at the money; tick-sized bids far out would ask for any amount
_KNOT_STEP = 0.3  # of asinh(log spot / deviation)
_MOST_KNOTS = 40
_LEAST_USUAL = 0.25  # of the implied volatility: a local volatility near the money is above this, even over a weekend

_TIGHTEST = 2e-4  # the least half-spread, in volatility: a single price has none
_WIDE, _MOST_PULL = 1e-3, 10  # past this half-spread, errors count in volatility, up to this many times as much
_SMOOTH, _SHARP = Loss(reach=300), Loss(reach=20, edge=0.7, steepness=12)
_SMOOTH_STEPS = 3  # they bring the prices near, where the sharp loss no longer takes every quote for stale

# The weights of the penalties on log σ, against misses counted in half-spreads.
_SLOPE, _BEND = 0.7, 1.0
_SHIFT, _RESHAPE = 0.1, 0.6  # from the period before

_MOST_PERIODS = 80  # each takes two of a surface's 200 rows, and the leverage needs some of its own
_SHORTEST_PERIOD = 1e-4  # years: about an hour
_SPOT_STEP = 0.08  # of asinh(log spot / the first expiry's deviation)
_LEAST_DEVIATION = 3e-4  # keeps the spots under a surface's 500 when an expiry is minutes away
_STRIKES_PER_SPOT = 2
_MARGINS = (-0.5, 0.2)  # of log spot kept beyond the quotes, where a leverage still has work to do
_LOOK_AHEAD = 2  # expiries


class Period(NamedTuple):
    end: float
    prices: OptionPrices
    """The option prices at the period's end."""
    spots: Array
    vols: Array
    """The local volatilities, which are linear between the spots."""
    usual_vols: Array
    """Later periods go by these. They are `vols`, unless quotes that cross in time have left it almost no variance."""
    reach: tuple[float, float]
    """The least and greatest log strike quoted so far. The volatility is flat beyond them."""
    fitted: Sequence[Array] = ()
    """The prices of each smile in the period, discounted as its quotes are."""
    steps: int = 0
    converged: bool = True


class Band(NamedTuple):
    """A band holds quotes, undiscounted and over their forward."""

    strikes: Array
    mid: Array
    half_spread: Array
    pull: Array
    least_miss: Array
    """The least error that counts: minus infinity, or zero for a quote of a later expiry, which is only a ceiling."""

    @classmethod
    def of(cls, smile: Smile) -> "Band":
        unit, vols = smile.discount * smile.forward, smile.vol(smile.mid)
        vega = smile.vega(vols)
        half = np.maximum((smile.ask - smile.bid) / 2, _TIGHTEST * vega + 1e-7 * unit)
        pull = np.where(central(smile, vols), (half / (_WIDE * vega + 1e-12)).clip(1, _MOST_PULL), 1)
        return cls(smile.strike / smile.forward, smile.mid / unit, half / unit, pull, np.full_like(half, -np.inf))

    def under(self, later: Sequence["Band"]) -> "Band":
        """Price only rise with time, so a period that overshot a later quote would put it out of reach."""
        ceilings = (band._replace(least_miss=np.zeros_like(band.mid)) for band in later)
        return Band(*map(np.concatenate, zip(self, *ceilings, strict=True)))

    def residuals(self, prices: Array, loss: Loss) -> tuple[Array, Array]:
        """Return their slopes too. A miss is measured in a log of the price, which far options move about linearly."""
        shifted, unit = np.maximum(prices, 0) + self.mid, self.half_spread / (2 * self.mid)
        miss = np.maximum(np.log(shifted / (2 * self.mid)) / unit, self.least_miss)
        residuals, slopes = loss(miss, self.pull)
        return residuals, slopes * (miss > self.least_miss) / (unit * shifted)


def deviation(smile: Smile) -> float:
    """Return σ√T near the money."""
    nearest = smile.where(np.isin(smile.strike, smile.strike[np.argsort(np.abs(smile.strike - smile.forward))[:3]]))
    return float(np.median(nearest.vol(nearest.mid)).clip(LEAST_VOL, 2.0)) * math.sqrt(smile.expiry)


def fit_period(before: Period, smiles: Sequence[Smile], later: Sequence[Smile], budget: int) -> Period:
    """The period runs from the end of `before` to the last of `smiles`."""
    objective = _PeriodObjective(before, smiles, later)
    rough = minimise(objective, objective.guess, min(budget, _SMOOTH_STEPS))
    objective.loss = _SHARP
    search = minimise(objective, rough.point, budget - rough.iterations)
    steps = rough.iterations + search.iterations
    return objective.period(search.point)._replace(steps=steps, converged=search.converged)


class _PeriodObjective(Objective):
    """The coordinates are the heights of the spline of log σ at its knots."""

    loss = _SMOOTH
    least_gain = 0.1

    def __init__(self, before: Period, smiles: Sequence[Smile], later: Sequence[Smile]) -> None:
        from scipy.interpolate import CubicSpline

        self._before, self._smiles = before, smiles
        self._scale = scale = deviation(smiles[-1])
        self._lengths, self._bands = [smile.expiry - before.end for smile in smiles], list(map(Band.of, smiles))
        quoted = np.log(np.concatenate([band.strikes for band in self._bands]))
        self._bands[-1] = self._bands[-1].under(list(map(Band.of, later)))
        self._reach = min(before.reach[0], quoted.min(), -scale), max(before.reach[1], quoted.max(), scale)
        self._greatest = max(_GREATEST_VOL, 4 * scale / math.sqrt(smiles[-1].expiry))

        low, high = np.arcsinh(np.array(self._reach) / scale)
        knots, step = np.linspace(low, high, min(math.ceil((high - low) / _KNOT_STEP) + 1, _MOST_KNOTS), retstep=True)
        identity = np.eye(len(knots))
        spline = CubicSpline(knots, identity, bc_type="clamped")
        self._at_spots, self._at_strikes = (
            spline(np.arcsinh(np.log(levels) / scale).clip(low, high))
            for levels in (before.spots, before.prices.strikes)
        )

        self.guess = np.interp(np.exp(scale * np.sinh(knots)), before.spots, np.log(before.usual_vols))
        # Further out the volatility is flat in the heights, and a search could not find its way back.
        self.low, self.high = np.full_like(knots, math.log(LEAST_VOL / 2)), np.full_like(knots, np.inf)
        level, slope, bend = (step ** (0.5 - order) * np.diff(identity, order, axis=0) for order in range(3))
        memory = 0.3 + math.sqrt(before.end / self._lengths[-1])  # as if log σ wandered with log time
        change = memory * np.vstack([_SHIFT * level, _RESHAPE * slope])
        self._penalty = np.vstack([change, _SLOPE * slope, _BEND * bend])
        self._aim = np.pad(change @ self.guess, (0, len(slope) + len(bend)))
        self._latest: tuple[bytes, list[Array]] = b"", []

    def period(self, heights: Array) -> Period:
        prices = [self._before.prices.after(length, self._vols(heights)) for length in self._lengths]
        fitted = [
            s.discount * s.forward * at.at(s.strike / s.forward) for s, at in zip(self._smiles, prices, strict=True)
        ]
        vols = self._bounded(self._at_spots @ heights)[0]
        end, spots = self._smiles[-1].expiry, self._before.spots
        is_usual = vols[np.abs(np.log(spots)) <= self._scale].min() > _LEAST_USUAL * self._scale / math.sqrt(end)
        return Period(end, prices[-1], spots, vols, vols if is_usual else self._before.usual_vols, self._reach, fitted)

    def residuals(self, heights: Array, run: Runner) -> Array:
        return np.concatenate([*(misses for misses, _ in self._misses(heights)), self._penalty @ heights - self._aim])

    def jacobian(self, heights: Array, residuals: Array, run: Runner) -> Array:
        vols, moves = self._vols(heights), self._bounded(self._at_strikes @ heights)[1][:, None] * self._at_strikes
        blocks = (
            slopes[:, None] * self._before.prices.slopes(length, vols, moves, band.strikes)
            for length, band, (_, slopes) in zip(self._lengths, self._bands, self._misses(heights), strict=True)
        )
        return np.vstack([*blocks, self._penalty])

    def _misses(self, heights: Array) -> list[tuple[Array, Array]]:
        """The prices are kept, since the Jacobian is asked for where the residuals just were."""
        if self._latest[0] != heights.tobytes():
            vols, start = self._vols(heights), self._before.prices
            pairs = zip(self._lengths, self._bands, strict=True)
            prices = [start.after(length, vols).at(band.strikes) for length, band in pairs]
            self._latest = heights.tobytes(), prices
        return [band.residuals(prices, self.loss) for band, prices in zip(self._bands, self._latest[1], strict=True)]

    def _vols(self, heights: Array) -> Array:
        """Return the volatilities at the solver's strikes, exactly as the returned surface will give them."""
        return np.interp(self._before.prices.strikes, self._before.spots, self._bounded(self._at_spots @ heights)[0])

    def _bounded(self, logs: Array) -> tuple[Array, Array]:
        """Return e^logs, bent smoothly to stay within the range of volatilities, and the slope of its log."""
        power = np.exp(4 * logs.clip(-10, 10))
        lifted = power + LEAST_VOL**4
        squeeze = 1 + lifted / self._greatest**4
        return (lifted / squeeze) ** 0.25, power / (lifted * squeeze)


class LocalVol(NamedTuple):
    """A local volatility, linear between `spots`. Each row of `vols` holds up to its time in `ends`."""

    ends: Array
    spots: Array
    """Levels of the index, over the forward."""
    vols: Array
    usual_vols: Array
    """Each period's usual volatilities, which the time past the last goes by."""

    def at(self, time: float) -> Array:
        return self.vols[np.searchsorted(self.ends[:-1], time)]

    def extended(self, end: float) -> "LocalVol":
        """Adds a period at the mean variance of the last quarter of the time, since the last period may be odd."""
        lengths = np.diff(np.maximum(np.append(0, self.ends), 0.75 * self.ends[-1]))
        beyond = np.sqrt(np.average(self.usual_vols**2, axis=0, weights=lengths))
        vols, usual_vols = np.vstack([self.vols, beyond]), np.vstack([self.usual_vols, beyond])
        return LocalVol(np.append(self.ends, end), self.spots, vols, usual_vols)

    def leverage(self, variances: Array) -> Bilinear:
        """Return σ over the root of a variance for each period. It is blurred in time, but good for placing a mesh."""
        middles = self.ends - np.diff(self.ends, prepend=0) / 2
        values = np.minimum(self.vols / np.sqrt(variances)[:, None], MAX_LEVERAGE)
        surface = LeverageSurface(times=tuple(middles), spots=tuple(self.spots), values=values.tolist())
        return Bilinear(surface, 1.0)

    @classmethod
    def of(cls, periods: Sequence[Period]) -> "LocalVol":
        spots, (low, high) = periods[-1].spots, np.exp(np.add(periods[-1].reach, _MARGINS))
        kept = slice(max(np.searchsorted(spots, low) - 1, 0), np.searchsorted(spots, high) + 1)
        vols = np.array([period.vols[kept] for period in periods])
        usual_vols = np.array([period.usual_vols[kept] for period in periods])
        return cls(np.array([period.end for period in periods]), spots[kept], vols, usual_vols)


def fit_periods(smiles: Sequence[Smile], budget: int, resources: Resources) -> list[Period]:
    """`smiles` are in order of expiry, and none is empty."""
    periods = [_today(smiles)]
    for first, last in _groups(smiles):
        own, later = smiles[first:last], smiles[last : last + _LOOK_AHEAD]
        periods += resources.map([functools.partial(fit_period, periods[-1], own, later, budget)])
        resources.report(last / len(smiles), "fitting the local volatility")
    return periods[1:]


def _today(smiles: Sequence[Smile]) -> Period:
    """Start with strikes that are dense at the money and reach far beyond the quotes, and a guess at the volatility."""
    first, scale = smiles[0], max(deviation(smiles[0]), _LEAST_DEVIATION)
    quoted = np.log(np.concatenate([smile.strike / smile.forward for smile in smiles]))
    reach = np.array([max(-quoted.min(), 0) + 4, max(quoted.max(), 0) + 1]) + 4 * min(deviation(smiles[-1]), 2)
    below, above = _STRIKES_PER_SPOT * np.ceil(np.arcsinh(reach / scale) / _SPOT_STEP)
    strikes = np.exp(scale * np.sinh(np.arange(-below, above + 1) * _SPOT_STEP / _STRIKES_PER_SPOT))

    # Near expiry a local volatility is about twice as steep as the smile.
    spots, level = strikes[::_STRIKES_PER_SPOT], deviation(first) / math.sqrt(first.expiry)
    implied = np.interp(spots, first.strike / first.forward, first.vol(first.mid))
    vols = (2 * implied - level).clip(level / 2, 10 * level)
    return Period(0.0, OptionPrices(strikes, np.zeros_like(strikes)), spots, vols, vols, (0.0, 0.0))


def _groups(smiles: Sequence[Smile]) -> list[tuple[int, int]]:
    """Return the range of smiles in each period. An expiry ends one, unless the next follows it too closely."""
    times = np.array([smile.expiry for smile in smiles])
    gaps = np.diff(times)
    widest = np.argsort(-gaps / times[1:], kind="stable")
    cuts = sorted((widest[gaps[widest] >= _SHORTEST_PERIOD] + 1)[: _MOST_PERIODS - 1].tolist())
    return list(zip([0, *cuts], [*cuts, len(smiles)], strict=True))
