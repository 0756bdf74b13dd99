"""A digital lies between two call spreads, so their bounds are its own.

A narrow pair is close to the digital, but magnifies the errors of its calls. So several widths are priced, and the
pair with the narrowest interval is used.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from vixbounds.arrays import Array
from vixbounds.engine.estimates import Estimates
from vixbounds.methods.task import Maturity, Valuation
from vixbounds.payoffs.shapes import Digital, Payoff, Polyline

_WIDTHS = 2.0 ** np.arange(10)  # as multiples of the narrowest
_NARROWEST = 0.005  # VIX points, unless the tolerance is less
_SPREAD_SHARE = 0.5  # of the tolerance is allowed for the distance between a pair, and the rest for its errors.


def count_kinks(payoff: Payoff | Digital) -> int:
    """Return how many kinks a payoff brings to a method."""
    return 4 * len(_WIDTHS) if isinstance(payoff, Digital) else len(payoff.kinks) if isinstance(payoff, Polyline) else 0


class Digitals:
    """The digitals of one fixing."""

    def __init__(self, digitals: Sequence[Digital], tolerance: float) -> None:
        self.payoffs, self._tolerance = tuple(dict.fromkeys(digitals)), tolerance
        self._pairs = [
            [each.ramps(width) for width in (min(tolerance, _NARROWEST) * _WIDTHS).tolist()] for each in self.payoffs
        ]

    @property
    def spreads(self) -> list[Polyline]:
        return [spread for pairs in self._pairs for pair in pairs for spread in pair]

    def appended(self, maturity: Maturity, valuation: Valuation, confidence: float) -> Valuation:
        """Return the valuation with a row for each digital after the maturity's own."""
        if not self.payoffs:
            return valuation
        under, over = self._rows(maturity)
        low, high = valuation.interval(confidence)
        best = np.arange(len(under)), (high[over] - low[under]).argmin(axis=1)
        under, over = under[best], over[best]

        def between(row: Array) -> Array:
            return np.append(row, (row[under] + row[over]) / 2)

        def blended(estimates: Estimates) -> Estimates:
            return Estimates(between(estimates.value), between(estimates.stderr), estimates.groups)

        def taken(estimates: Estimates, rows: Array) -> Estimates:
            value, stderr, groups = estimates
            return Estimates(np.append(value, value[rows]), np.append(stderr, stderr[rows]), groups)

        errors = valuation.step_error
        return replace(
            valuation,
            lower=taken(valuation.lower, under),
            upper=taken(valuation.upper, over),
            regression=valuation.regression and blended(valuation.regression),
            step_error=None if errors is None else np.append(errors, np.maximum(errors[under], errors[over])),
            sensitivities={name: blended(slope) for name, slope in valuation.sensitivities.items()},
        )

    def aimed_at(self, maturity: Maturity, valuation: Valuation, confidence: float) -> Maturity:
        """Return the maturity with a tolerance for one pair of each digital.

        That is the widest pair that lies close enough together, unless its errors are far out of reach. Then it is
        the next narrower than the best so far, with errors as large as its distance.
        """
        (under, over), (low, high) = self._rows(maturity), valuation.interval(confidence)
        leeway = np.array(maturity.leeway)
        distances = (valuation.price[over] - valuation.price[under]) / (2 * self._tolerance)
        close, best = (distances <= _SPREAD_SHARE).sum(axis=1) - 1, (high[over] - low[under]).argmin(axis=1)
        chosen = np.arange(len(under)), np.maximum(close, best - 1).clip(0)
        leeway[under[chosen]] = leeway[over[chosen]] = np.maximum(1 - _SPREAD_SHARE, distances[chosen])
        return maturity._replace(leeway=tuple(leeway.tolist()))

    def _rows(self, maturity: Maturity) -> Array:
        """Return the rows of the spreads under and over the digitals, in the shape (2, digitals, widths)."""
        row = {payoff: i for i, payoff in enumerate(maturity.payoffs)}
        rows = np.array([row[spread] for spread in self.spreads], np.intp)
        return rows.reshape(-1, len(_WIDTHS), 2).transpose(2, 0, 1)
