"""The figures of one fixing: its payoffs' prices and bounds, clipped to their ranges, and implied volatilities."""

import functools
import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from vixbounds.arrays import Array
from vixbounds.engine.estimates import Estimates
from vixbounds.market.black import implied_deviation
from vixbounds.methods.task import Valuation
from vixbounds.payoffs import shapes
from vixbounds.payoffs.contracts import Contract, Fixing
from vixbounds.pricing.fields import Estimate, ImpliedVol


class Figures:
    """A method's valuation of one fixing, read by payoff. `strikes` are those at which both options were priced."""

    def __init__(
        self,
        fixing: Fixing,
        payoffs: Sequence[shapes.Payoff | shapes.Digital],
        valuation: Valuation,
        confidence: float,
        strikes: set[float],
    ) -> None:
        self._expiry, self._is_spread, self._confidence = fixing.years, fixing.is_spread, confidence
        self._rows = {payoff: row for row, payoff in enumerate(payoffs)}
        self._least, self._greatest = np.array([payoff.range for payoff in payoffs]).T
        if valuation.step_error is not None:
            valuation = self._keeping_parity(valuation, strikes)
        self._valuation = valuation
        price = (self._clip(valuation.lower.value) + self._clip(valuation.upper.value)) / 2
        self._figures = np.array([price, *map(self._clip, valuation.interval(confidence))])
        # Python's own floats are several times quicker than NumPy's to read one at a time.
        self._price, self._low, self._high = self._figures.tolist()
        bounds = {"lower": valuation.lower, "upper": valuation.upper} if valuation.bounded else {}
        if valuation.regression:
            bounds["regression"] = valuation.regression
        self._bounds = {name: self._table(estimates, clipped=True) for name, estimates in bounds.items()}
        self._slopes = {name: self._table(slope, clipped=False) for name, slope in valuation.sensitivities.items()}
        self._strikes = sorted(strikes)

    @property
    def future(self) -> float:
        return self._price[0]

    def of(self, payoff: shapes.Payoff | shapes.Digital) -> tuple[float, float, float]:
        """Return the undiscounted price and the two ends of its interval."""
        row = self._rows[payoff]
        return self._price[row], self._low[row], self._high[row]

    def time_value(self, strike: float) -> float:
        """Return the undiscounted price of whichever option at this strike is out of the money."""
        return self.of((shapes.call if strike >= self.future else shapes.put)(strike, self._is_spread))[0]

    def bounds(self, contract: Contract) -> dict[str, Estimate]:
        """Return whichever of `lower`, `upper` and `regression` the method gives, discounted."""
        row = self._rows[contract.payoff]
        return {name: _estimate(table[row], contract.discount) for name, table in self._bounds.items()}

    def sensitivities(self, contract: Contract) -> dict[str, Estimate]:
        row = self._rows[contract.payoff]
        return {name: _estimate(table[row], contract.discount) for name, table in self._slopes.items()}

    def step_error(self, contract: Contract) -> float | None:
        errors = self._valuation.step_error
        return None if errors is None else contract.discount * errors[self._rows[contract.payoff]]

    def of_future(self, estimates: Estimates | None) -> Estimate | None:
        return estimates and _estimate(self._table(estimates, clipped=True)[0])

    def _clip(self, values: Array) -> Array:
        return np.clip(values, self._least, self._greatest) + 0.0  # Adding zero turns -0.0 into 0.0.

    def _table(self, estimates: Estimates, clipped: bool) -> list[list[float]]:
        """Return a row (value, stderr, ci low, ci high) for each payoff."""
        margin = estimates.margin(self._confidence)
        figures = np.array([estimates.value, estimates.value - margin, estimates.value + margin])
        value, low, high = self._clip(figures) if clipped else figures
        return np.array([value, estimates.stderr, low, high]).T.tolist()

    def _keeping_parity(self, valuation: Valuation, strikes: set[float]) -> Valuation:
        """Clipping a far option at zero lifts its midpoint a little. Its twin's bounds widen to match."""
        lower, upper = valuation.lower.value.copy(), valuation.upper.value.copy()
        lifts = (self._clip(lower) - lower) + (self._clip(upper) - upper)
        for strike in strikes:
            call, put = (self._rows[shape(strike, self._is_spread)] for shape in (shapes.call, shapes.put))
            if call and (lift := max(lifts[call], lifts[put])) > 0:
                for row in (call, put):
                    upper[row] = max(upper[row], 0) + lift - lifts[row]
                if (cap := self._rows.get(shapes.cap(strike, self._is_spread))) is not None:
                    lower[cap] = min(lower[cap], strike) - max(lift + lifts[cap], 0)
        return replace(
            valuation, lower=valuation.lower._replace(value=lower), upper=valuation.upper._replace(value=upper)
        )

    @functools.cached_property
    def implied_vols(self) -> dict[float, ImpliedVol | str]:
        """The volatility at each strike, or why it has none. It is solved from the option out of the money."""
        figures, strikes = self._figures, self._strikes
        if self._is_spread:
            return dict.fromkeys(strikes, "a spread can be negative, so Black-76 does not apply")
        if self._expiry == 0 or not strikes:
            return dict.fromkeys(strikes, "the option is at expiry")
        rows = [self._rows[shapes.call(k) if k >= self.future else shapes.put(k)] for k in strikes]
        levels = np.array(strikes)
        # The volatility is least at the lowest price with the future most in the option's favour.
        is_call = levels >= self.future
        futures = np.where(is_call, figures[[0, 2, 1], :1], figures[:, :1])
        time_values = figures[:, rows] - np.maximum(np.where(is_call, futures - levels, levels - futures), 0)
        with np.errstate(all="ignore"):  # A strike or a future of zero gets a reason, and no volatility.
            vols = implied_deviation(time_values, futures, levels) / math.sqrt(self._expiry)
        too_high = (time_values >= np.minimum(futures, levels)).any(axis=0)

        def solution(low_price: float, unreachable: bool, three: list[float]) -> ImpliedVol | str:
            if low_price <= 1e-10:
                return "the out-of-the-money price cannot be told from zero"
            if unreachable:
                return "the interval reaches the highest price that Black-76 allows"
            return ImpliedVol(value=three[0], interval=(min(three), max(three)))

        return dict(zip(strikes, map(solution, figures[1, rows], too_high, vols.T.tolist()), strict=True))


def _estimate(row: Sequence[float], discount: float = 1.0) -> Estimate:
    value, stderr, low, high = row
    return Estimate(value=discount * value, stderr=discount * stderr, ci=(discount * low, discount * high))
