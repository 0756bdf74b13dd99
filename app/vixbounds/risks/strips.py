"""Any payoff of one date is a strip of calls, so Black-76 at each strike's volatility gives its Greeks and scenarios.

With F the future, T the years to expiry, r the rate and C(K) the undiscounted call, a contract is worth

    e^(−rT) · (level + slope · F + Σ turn · C(strike)).

A polyline is exactly this. A curve is replaced by its chords, which is for its risk alone and never for its price.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray

from vixbounds.arrays import Array
from vixbounds.market import black
from vixbounds.payoffs.shapes import Payoff, Polyline

GREEKS = ("delta", "gamma", "vega", "theta")

# The chords' ends are 3% apart, which is less than a future moves in a day, so their gamma is smooth.
_CHORD_ENDS = np.geomspace(4, 400, 157)
# A smaller price cannot be inverted. Its strike gets the volatility of this one, which keeps the Greeks at zero
# and still lets a scenario bring the option to life, whatever else the book holds.
_LEAST_TIME_VALUE = 1e-8
_ZERO = 1e-12  # stands for a future or a deviation of zero, where Black-76 has a limit but no value


def as_polyline(payoff: Payoff) -> Polyline:
    if isinstance(payoff, Polyline):
        return payoff
    ends = np.append(0.0, _CHORD_ENDS) if payoff.range[0] == 0 else _CHORD_ENDS  # A logarithm has no value at 0.
    return Polyline.through(np.column_stack([ends, payoff.function(ends**2)]).tolist())


def implied_vols(years: Array, strike: Array, future: Array, time_value: Array) -> Array:
    """Return the volatilities that give these undiscounted time values, and zero at expiry."""
    deviation = black.implied_deviation(np.maximum(time_value, _LEAST_TIME_VALUE), future, strike)
    return np.divide(deviation, np.sqrt(years), out=np.zeros_like(deviation), where=years > 0)


@dataclass(frozen=True)
class Strips:
    """The first six arrays have an entry for each contract, and the last four for each call of each contract."""

    years: Array
    future: Array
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
        terms = {name: getattr(self, name)[rows] for name in ("years", "future", "rate", "level", "slope", "most_loss")}
        return replace(
            self, **terms, contract=contract, strike=self.strike[calls], turn=self.turn[calls], vol=self.vol[calls]
        )

    def moved(self, futures: Array, vol: float, years: float) -> Self:
        """Move the market. A contract that settles within the years is left at its payoff on the moved future."""
        return replace(
            self,
            years=np.maximum(self.years - years, 0),
            future=np.maximum(self.future + futures * (self.years > 0), 0),
            vol=np.maximum(self.vol + vol, 0),
        )

    def discounts(self) -> Array:
        return np.exp(-self.rate * self.years)

    def values(self) -> Array:
        future = self._futures()
        calls = np.maximum(future - self.strike, 0)
        calls += black.out_of_the_money_price(future, self.strike, self._deviations())
        return self.discounts() * (self.level + self.slope * self.future) + self._summed(calls)

    def gains(self, moved: Self, values: Array) -> Array:
        """Return what each contract gains from its `values` by a move."""
        return np.maximum(moved.values() - values, -self.most_loss)

    def greeks(self) -> Array:
        """Return a row for each of `GREEKS`, and nothing for what is settling now.

        Gamma is over a whole point and theta over a whole day. Near expiry their derivatives would be larger than
        all the delta and all the value that there is.
        """
        still, half_point = np.zeros_like(self.future), np.full_like(self.future, 0.5)
        gamma = self.moved(half_point, 0, 0)._deltas() - self.moved(-half_point, 0, 0)._deltas()
        by_deviation = black.vega(self._futures(), self.strike, self._deviations())
        vega = self._summed(by_deviation * np.sqrt(self.years[self.contract])) / 100
        theta = self.gains(self.moved(still, 0, 1 / 365), self.values())
        return np.array([self._deltas(), gamma, vega, theta]) * (self.years > 0)

    def _deltas(self) -> Array:
        by_call = black.call_delta(self._futures(), self.strike, self._deviations())
        return self.discounts() * self.slope + self._summed(by_call)

    def _futures(self) -> Array:
        return np.maximum(self.future[self.contract], _ZERO)

    def _deviations(self) -> Array:
        return np.maximum(self.vol * np.sqrt(self.years[self.contract]), _ZERO)

    def _summed(self, by_call: Array) -> Array:
        """Return e^(−rT) Σ turn · figure, for each contract."""
        return self.discounts() * np.bincount(self.contract, self.turn * by_call, len(self.years))
