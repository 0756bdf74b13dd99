"""The range of a payoff's price over every law of the VIX that keeps an expiry's quotes inside bid and ask.

The payoff and the quotes are all straight between their strikes. So it is enough to try laws with mass only there
and at 0, and a vanishing mass far out that carries some of the mean. That is a linear programme. Its dual is the
hedge in the listed contracts that proves the bound.
"""

import functools
from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from vixbounds.arrays import Array
from vixbounds.display import expiry_label
from vixbounds.engine.resources import Resources
from vixbounds.fits.fields import ExpiryFit
from vixbounds.fits.result import CalibrationResult
from vixbounds.fits.saved import quoted_expiries
from vixbounds.market.calendar import HOUR, day_of
from vixbounds.market.quotes import HALF_TICK
from vixbounds.payoffs import shapes
from vixbounds.payoffs.contracts import Contract
from vixbounds.pricing.request import MarketBounds, ResolvedRequest
from vixbounds.schema.output import Caveat

Range = tuple[float, float]
_Straight = shapes.Polyline | shapes.Digital

_PAYOFFS_A_BATCH = 16
_JUST_UNDER = 1e-7  # A digital pays nothing this far under its strike.


class _Quotes(NamedTuple):
    """One expiry's undiscounted bids and asks, by payoff. The future's are half a tick either side of its price."""

    ranges: dict[shapes.Polyline, Range]

    @classmethod
    def of(cls, fit: CalibrationResult, expiry: ExpiryFit) -> Self:
        """A fit that 0.2 saved holds only the options that are out of the money."""
        every = [quote for each in fit.vix_quotes if each.expiry == expiry.expiry for quote in each.quotes]
        priced = [quote for quote in fit.quotes if (quote.underlying, quote.expiry) == ("VIX", expiry.expiry)]
        ranges = {shapes.FUTURE: (expiry.forward - HALF_TICK, expiry.forward + HALF_TICK)}
        for quote in every or priced:
            if quote.strike:
                payoff = (shapes.call if quote.type == "call" else shapes.put)(quote.strike)
                ranges[payoff] = quote.bid / expiry.discount, quote.ask / expiry.discount
        return cls(ranges)

    def listed(self, contract: Contract) -> Range | None:
        """Return a listed contract's own quote, or what parity makes of the other option's at its strike."""
        if contract.payoff in self.ranges or not (strike := contract.strike):
            return self.ranges.get(contract.payoff)  # type: ignore[arg-type]
        (low, high), call, put = self.ranges[shapes.FUTURE], shapes.call(strike), shapes.put(strike)
        if contract.payoff == call and put in self.ranges:
            return max(self.ranges[put][0] + low - strike, 0), self.ranges[put][1] + high - strike
        if contract.payoff == put and call in self.ranges:
            return max(self.ranges[call][0] - high + strike, 0), self.ranges[call][1] - low + strike
        return None

    def extremes(self, payoffs: Sequence[_Straight]) -> list[Range] | None:
        """Return each payoff's least and greatest price, or None if no law meets the quotes."""
        from scipy.optimize import Bounds, LinearConstraint, milp

        found = []
        for payoff in payoffs:
            levels = np.unique([0.0, *(level for each in (payoff, *self.ranges) for level in _corners(each))])
            lows, highs = np.array([(1, 1), *self.ranges.values()]).T
            rows = [_values(each, levels) for each in (shapes.Polyline(1.0, 0.0), *self.ranges)]
            quotes, values = LinearConstraint(np.array(rows), lows, highs), _values(payoff, levels)
            least, greatest = (milp(sign * values, constraints=quotes, bounds=Bounds(0)) for sign in (1, -1))
            if not (least.success and greatest.success):
                return None
            low, high = np.clip([least.fun, -greatest.fun], *payoff.range).tolist()
            found.append((low + 0.0, high + 0.0))
        return found


def _corners(payoff: _Straight) -> list[float]:
    if isinstance(payoff, shapes.Digital):
        return [max(payoff.strike - _JUST_UNDER, 0), payoff.strike]
    return [strike for strike, _ in payoff.kinks]


def _values(payoff: _Straight, levels: Array) -> Array:
    """Return the payoff at each level, and then its slope beyond the last."""
    slope = 0.0 if isinstance(payoff, shapes.Digital) else payoff.slopes[-1]
    return np.append(shapes.pays(payoff, levels), slope)


def market_bounds(fit: CalibrationResult, resolved: ResolvedRequest, resources: Resources) -> MarketBounds:
    """Return the range of each contract that has one, discounted as its price is, and any warning of arbitrage."""
    valuation, bounds, warnings = resolved.request.valuation_date, dict[Contract, Range](), []
    if valuation and fit.valuation_date and day_of(valuation) != day_of(fit.valuation_date):
        return {}, []
    for expiry in quoted_expiries(fit):
        contracts = {
            each.contract: payoff
            for each in resolved.instruments
            if (each.expiry.date == expiry.date if each.expiry.date else abs(each.expiry.years - expiry.expiry) < HOUR)
            if isinstance(payoff := each.contract.payoff, _Straight) and not each.contract.fixing.futures
        }
        if not contracts:
            continue
        quotes = _Quotes.of(fit, expiry)
        bounds |= {contract: own for contract in contracts if (own := quotes.listed(contract))}
        others = [contract for contract in contracts if contract not in bounds]
        runs = [others[first : first + _PAYOFFS_A_BATCH] for first in range(0, len(others), _PAYOFFS_A_BATCH)]
        batches = (functools.partial(quotes.extremes, [contracts[each] for each in run]) for run in runs)
        for run, found in zip(runs, resources.map(batches), strict=True):
            bounds |= dict(zip(run, found or (), strict=False))
            if found is None:
                fact = f"The VIX quotes of {expiry_label(expiry)} admit an arbitrage: no law of the VIX meets them all"
                warnings.append(Caveat(code="arbitrage", message=f"{fact}. So they give no market_bounds."))
    return {each: (each.discount * low, each.discount * high) for each, (low, high) in bounds.items()}, warnings
