"""Any payoff of one date is a strip of calls, so Black-76 at each strike's volatility gives its Greeks and scenarios.

With F the future, T the years to expiry, r the rate and C(K) the undiscounted call, a contract is worth

    e^(−rT) · (level + slope · F + Σ turn · C(strike)).

A polyline is exactly this. A curve is replaced by its chords, which is for its risk alone and never for its price.
So is a digital, by a call spread.

A spread F − G has F − G in place of F. Its call is read as one on F at the strike K + G, as in Kirk's approximation.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray

from vixbounds.arrays import Array
from vixbounds.market import black
from vixbounds.payoffs.shapes import Digital, Payoff, Polyline

GREEKS = ("delta", "gamma", "vega", "theta")

# The chords' ends are 3% apart, which is less than a future moves in a day, so their gamma is smooth.
_CHORD_ENDS = np.geomspace(4, 400, 157)
# A smaller price cannot be inverted. Its strike gets the volatility of this one, which keeps the Greeks at zero
# and still lets a scenario bring the option to life, whatever else the book holds.
_LEAST_TIME_VALUE = 1e-8
_BY_CALL = ("contract", "strike", "turn", "vol")
_DIGITAL_WIDTH = 0.5
_ZERO = 1e-12  # stands for a future or a deviation of zero, where Black-76 has a limit but no value


def as_polyline(payoff: Payoff | Digital) -> Polyline:
    if isinstance(payoff, Digital):
        return payoff.ramp(payoff.strike - _DIGITAL_WIDTH / 2, _DIGITAL_WIDTH)
    if isinstance(payoff, Polyline):
        return payoff
    ends = np.append(0.0, _CHORD_ENDS) if payoff.range[0] == 0 else _CHORD_ENDS  # A logarithm has no value at 0.
    return Polyline.through(np.column_stack([ends, payoff.function(ends**2)]).tolist())


def implied_vols(years: Array, strike: Array, future: Array, time_value: Array) -> Array:
    """Return the volatilities that give these undiscounted time values, and zero at expiry."""
    deviation = black.implied_deviation(np.maximum(time_value, _LEAST_TIME_VALUE), future, np.maximum(strike, _ZERO))
    return np.divide(deviation, np.sqrt(years), out=np.zeros_like(deviation), where=years > 0)


@dataclass(frozen=True)
class Strips:
    """The last four arrays have an entry for each call of each contract, and the others for each contract."""

    years: Array
    settlements: Array
    futures: Array
    """These two have a row for F and a row for G, which is 0 except in a spread."""
    is_spread: Array
    rate: Array
    level: Array
    slope: Array
    most_loss: Array
    """The price less the least that the contract can pay. A strip only approximates a curve, and could lose more."""
    contract: NDArray[np.intp]
    strike: Array
    turn: Array
    vol: Array

    def of_contracts(self, rows: NDArray[np.intp]) -> Self:
        """Return the strips of these contracts alone, in this order."""
        starts = np.searchsorted(self.contract, np.arange(len(self.years) + 1))
        calls = np.array([call for row in rows for call in range(starts[row], starts[row + 1])], np.intp)
        contract = np.repeat(np.arange(rows.size), np.diff(starts)[rows])
        terms = {name: values[..., rows] for name, values in vars(self).items() if name not in _BY_CALL}
        return replace(
            self, **terms, contract=contract, strike=self.strike[calls], turn=self.turn[calls], vol=self.vol[calls]
        )

    def moved(self, futures: Array | float, vol: Array | float, years: float) -> Self:
        """Move the market. A contract that settles within the years is left at its payoff on the moved future."""
        is_moving = (self.years > 0) & np.array([np.ones_like(self.is_spread), self.is_spread])
        return replace(
            self,
            years=np.maximum(self.years - years, 0),
            futures=np.maximum(self.futures + futures * is_moving, 0),
            vol=np.maximum(self.vol + vol, 0),
        )

    def discounts(self) -> Array:
        return np.exp(-self.rate * self.years)

    def values(self) -> Array:
        future, strike, deviation = self._black_terms()
        observed = self.futures[0] - self.futures[1]
        calls = np.maximum(observed[self.contract] - self.strike, 0)
        calls += black.out_of_the_money_price(future, strike, deviation)
        return self.discounts() * (self.level + self.slope * observed) + self._summed(calls)

    def gains(self, moved: Self, values: Array) -> Array:
        """Return what each contract gains from its `values` by a move."""
        return np.maximum(moved.values() - values, -self.most_loss)

    def greeks(self, move: Array | float = 1.0) -> Array:
        """Return each of `GREEKS` in the shape (Greeks, legs, contracts), and nothing for what is settling now.

        A spread has a delta and a gamma in each leg, as both move together. Its vega and theta are in the first.

        Delta is for this `move` of F. Gamma is over the whole move, and theta over a whole day. Near expiry their
        derivatives would be larger than all the delta and all the value that there is.
        """
        gamma = self.moved(move / 2, 0, 0)._deltas() - self.moved(-move / 2, 0, 0)._deltas()
        vega = self._summed(black.vega(*self._black_terms()) * np.sqrt(self.years[self.contract])) / 100
        theta, none = self.gains(self.moved(0, 0, 1 / 365), self.values()), np.zeros_like(vega)
        return np.array([move * self._deltas(), move * gamma, [vega, none], [theta, none]]) * (self.years > 0)

    def _deltas(self) -> Array:
        """A call's slope in its strike is −N(d₂), which is the delta of a call with the two exchanged, less 1."""
        future, strike, deviation = self._black_terms()
        line = self.discounts() * self.slope
        by_strike = self._summed(black.call_delta(strike, future, deviation) - 1) if self.is_spread.any() else 0.0
        return np.array(
            [line + self._summed(black.call_delta(future, strike, deviation)), (by_strike - line) * self.is_spread]
        )

    def _black_terms(self) -> Array:
        """Return each call's future, strike and deviation."""
        future, minus = self.futures[:, self.contract]
        return np.maximum([future, self.strike + minus, self.vol * np.sqrt(self.years[self.contract])], _ZERO)

    def _summed(self, by_call: Array) -> Array:
        """Return e^(−rT) Σ turn · figure, for each contract."""
        return self.discounts() * np.bincount(self.contract, self.turn * by_call, len(self.years))
