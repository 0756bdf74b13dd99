"""Dupire's forward equation, ∂C/∂T = σ² K² ∂²C/∂K² / 2, is solved here for an index that starts at 1.

While σ holds still, the solution is a contour integral of a few tridiagonal solves. There is no time step, so a fit
cannot lean on one.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from vixbounds.arrays import Array


def _talbot_rule(points: int) -> tuple[Array, Array]:
    """Return z and w on Weideman's contour: e^a = Re Σ w / (z − a) for a ≤ 0, within about 3.9^(−points)."""
    angle = np.pi * np.arange(1, points, 2) / points
    turn = 0.6407 * angle
    z = points * (0.5017 * angle / np.tan(turn) - 0.6122 + 0.2645j * angle)
    slope = 0.5017 * (1 / np.tan(turn) - turn / np.sin(turn) ** 2) + 0.2645j
    return z, -2j * np.exp(z) * slope


_RULE = _talbot_rule(12)


@dataclass(frozen=True)
class OptionPrices:
    """Out-of-the-money prices, which are zero on the first and last strike. For `after`, one strike must be 1."""

    strikes: Array
    prices: Array

    @classmethod
    def of(cls, levels: Array, masses: Array) -> Self:
        """The index is at each of these levels with these probabilities."""
        gaps = np.diff(levels)
        puts = np.append(0, np.cumsum(np.cumsum(masses)[:-1] * gaps))
        calls = np.append(np.cumsum(np.cumsum(masses[::-1])[:-1] * gaps[::-1])[::-1], 0)
        return cls(levels, np.where(levels < 1, puts, calls))

    def after(self, length: float, vol: Array) -> Self:
        return type(self)(self.strikes, self._solve(length, vol, None))

    def at(self, strikes: Array) -> Array:
        """Calls are smooth in the strike, so they are what is interpolated."""
        inside = strikes.clip(self.strikes[0], self.strikes[-1])
        calls = self._interpolated(self.prices + np.maximum(1 - self.strikes, 0), inside)
        return calls - np.maximum(1 - inside, 0)

    def slopes(self, length: float, vol: Array, moves: Array, strikes: Array) -> Array:
        """Return the derivatives of `after(length, vol).at(strikes)` as log σ moves along each column of `moves`."""
        return self._interpolated(self._solve(length, vol, moves), strikes)

    def _interpolated(self, values: Array, strikes: Array) -> Array:
        from scipy.interpolate import make_interp_spline

        spline = make_interp_spline(self.strikes, values, check_finite=False)
        return spline(strikes.clip(self.strikes[0], self.strikes[-1]))

    def _solve(self, length: float, vol: Array, moves: Array | None) -> Array:
        """If A is the operator times `length`, (z − A) u = prices + A · payoff / z, and (z − A) δu = δA (u + …)."""
        from scipy.linalg.lapack import zgttrf, zgttrs

        gaps, inner = np.diff(self.strikes), self.strikes[1:-1]
        rate = length * (vol[1:-1] * inner) ** 2 / (gaps[:-1] + gaps[1:])
        down, up, start = rate / gaps[:-1], rate / gaps[1:], self.prices[1:-1]
        total = np.zeros(len(self.strikes) if moves is None else moves.shape)
        for z, weight in zip(*_RULE, strict=True):
            factors = zgttrf(-down[1:], z + down + up, -up[:-1])[:-1]
            solution = zgttrs(*factors, start + rate * (inner == 1) / z)[0]
            if moves is not None:
                solution = zgttrs(*factors, (2 * (z * solution - start) * moves[1:-1].T).T, overwrite_b=True)[0]
            total[1:-1] += (weight * solution).real
        return total
