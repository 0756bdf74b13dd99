"""From a method's estimates for one expiry to the results of its instruments."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from vixbounds.engine.dynamics import Array
from vixbounds.engine.estimates import Estimates
from vixbounds.market.black import implied_deviation
from vixbounds.methods.outcome import Valuation
from vixbounds.methods.task import Maturity
from vixbounds.payoffs import shapes
from vixbounds.payoffs.instruments import Call, Cap, PiecewiseLinear, Power, Put, Struck
from vixbounds.pricing.resolving import Position
from vixbounds.pricing.result import Estimate, ImpliedVol, InstrumentResult


class Marks:
    """Clips each figure to its payoff's own range, discounts it, and solves for implied volatility."""

    def __init__(self, maturity: Maturity, valuation: Valuation, confidence: float, positions: Sequence[Position]):
        self._expiry, self._confidence = maturity.expiry, confidence
        self._rows = {payoff: row for row, payoff in enumerate(maturity.payoffs)}
        self._least, self._greatest = np.array([payoff.range for payoff in maturity.payoffs]).T
        instruments = [position.instrument for position in positions]
        if valuation.step_error is not None:
            valuation = self._keeping_parity(
                valuation, {i.strike for i in instruments if isinstance(i, Call | Put | Cap)}
            )
        self._valuation = valuation
        self._price = (self._clip(valuation.lower.value) + self._clip(valuation.upper.value)) / 2
        self._low, self._high = map(self._clip, valuation.interval(confidence))
        bounds = {"lower": valuation.lower, "upper": valuation.upper} if valuation.bounded else {}
        if valuation.regression:
            bounds["regression"] = valuation.regression
        self._bounds = {name: self._table(estimates, clipped=True) for name, estimates in bounds.items()}
        self._slopes = {name: self._table(slope, clipped=False) for name, slope in valuation.sensitivities.items()}
        self._vols = self._implied_vols(sorted({i.strike for i in instruments if isinstance(i, Call | Put)}))

    @property
    def future(self) -> float:
        return float(self._price[0])

    def result(self, position: Position) -> InstrumentResult:
        instrument, expiry, discount = position
        row, step_error = self._rows[instrument.payoff()], self._valuation.step_error
        bounds = {name: _estimate(discount * table[row]) for name, table in self._bounds.items()}
        vol = self._vols[instrument.strike] if isinstance(instrument, Call | Put) else None
        return InstrumentResult(
            type=getattr(instrument, "type", type(instrument).__name__),
            expiry=expiry.years,
            date=expiry.date,
            strike=instrument.strike if isinstance(instrument, Struck) else None,
            exponent=instrument.exponent if isinstance(instrument, Power) else None,
            points=instrument.points if isinstance(instrument, PiecewiseLinear) else None,
            id=instrument.id,
            price=discount * self._price[row],
            interval=(discount * self._low[row], discount * self._high[row]),
            lower=bounds.get("lower"),
            upper=bounds.get("upper"),
            regression=bounds.get("regression"),
            time_step_error=None if step_error is None else discount * step_error[row],
            implied_vol=vol if isinstance(vol, ImpliedVol) else None,
            implied_vol_reason=vol if isinstance(vol, str) else None,
            sensitivities={name: _estimate(discount * table[row]) for name, table in self._slopes.items()} or None,
        )

    def of_future(self, estimates: Estimates | None) -> Estimate | None:
        return estimates and _estimate(self._table(estimates, clipped=True)[0])

    def _clip(self, values: Array) -> Array:
        clipped: Array = np.clip(values, self._least, self._greatest) + 0.0  # never -0.0
        return clipped

    def _table(self, estimates: Estimates, clipped: bool) -> Array:
        """A row (value, stderr, ci low, ci high) for each payoff."""
        margin = estimates.margin(self._confidence)
        figures = np.array([estimates.value, estimates.value - margin, estimates.value + margin])
        value, low, high = self._clip(figures) if clipped else figures
        return np.array([value, estimates.stderr, low, high]).T

    def _keeping_parity(self, valuation: Valuation, strikes: set[float]) -> Valuation:
        """Clipping a far option at zero lifts its midpoint a little. Its twin's bounds widen to match."""
        lower, upper = valuation.lower.value.copy(), valuation.upper.value.copy()
        lifts = (self._clip(lower) - lower) + (self._clip(upper) - upper)
        for strike in strikes:
            call, put = self._rows[shapes.call(strike)], self._rows[shapes.put(strike)]
            if call and (lift := max(lifts[call], lifts[put])) > 0:
                for row in (call, put):
                    upper[row] = max(upper[row], 0) + lift - lifts[row]
                if (cap := self._rows.get(shapes.cap(strike))) is not None:
                    lower[cap] = min(lower[cap], strike) - max(lift + lifts[cap], 0)
        return replace(
            valuation, lower=valuation.lower._replace(value=lower), upper=valuation.upper._replace(value=upper)
        )

    def _implied_vols(self, strikes: Sequence[float]) -> dict[float, ImpliedVol | str]:
        """Solved from the option that is out of the money, so a call and a put at one strike agree."""
        if self._expiry == 0 or not strikes:
            return dict.fromkeys(strikes, "the option is at expiry")
        rows = [self._rows[shapes.call(k) if k >= self.future else shapes.put(k)] for k in strikes]
        levels, figures = np.array(strikes), np.array([self._price, self._low, self._high])
        # The volatility is least at the lowest price with the future most in the option's favour.
        is_call = levels >= self.future
        futures = np.where(is_call, figures[[0, 2, 1], :1], figures[:, :1])
        time_values = figures[:, rows] - np.maximum(np.where(is_call, futures - levels, levels - futures), 0)
        vols = implied_deviation(time_values, futures, levels) / math.sqrt(self._expiry)
        too_high = (time_values >= np.minimum(futures, levels)).any(axis=0)

        def solution(low_price: float, unreachable: bool, three: list[float]) -> ImpliedVol | str:
            if low_price <= 1e-10:
                return "the out-of-the-money price cannot be told from zero"
            if unreachable:
                return "the interval reaches the highest price that Black-76 allows"
            return ImpliedVol(value=three[0], interval=(min(three), max(three)))

        return dict(zip(strikes, map(solution, self._low[rows], too_high, vols.T.tolist()), strict=True))


def _estimate(row: Array) -> Estimate:
    value, stderr, low, high = row.tolist()
    return Estimate(value=value, stderr=stderr, ci=(low, high))
