"""VIX prices by quadrature over two normals, and their exact derivatives under a lognormal mixture."""

import math
from typing import NamedTuple

import numpy as np

from vixbounds.calibration.vix.quotes import Quotes
from vixbounds.engine.dynamics import VIX_SQUARED, Array
from vixbounds.market.strip import WINDOW
from vixbounds.models.bergomi import Bergomi
from vixbounds.processes.forward_variance import averaging_rule

_SPACING = 0.16


class Nodes:
    """Lines of evenly spaced nodes in the leading normal, one at each Gauss point of the second."""

    def __init__(self, low: float, high: float, lines: int) -> None:
        leading = np.arange(low, high, _SPACING)
        second, masses = np.polynomial.hermite_e.hermegauss(lines)
        self.normals = np.array(np.meshgrid(leading, second)).reshape(2, -1)
        self.masses = np.outer(masses, np.exp(-(leading**2) / 2)).ravel()
        self.masses /= self.masses.sum()
        self._line = len(leading)

    def payoffs(self, vix: Array, strike: Array, sign: Array) -> tuple[Array, Array]:
        """Prices, and their derivatives in the VIX at each node. `vix` is one row, or one for each strike.

        The trapezoid rule is all but exact for a smooth payoff. A kink a fraction θ along a cell, over which the
        payoff's line rises by Δ, takes Euler and Maclaurin's correction of Δ (θ² − θ + 1/6) / 2.
        """
        gains = sign[:, None] * (vix - strike[:, None])
        pays = gains > 0
        by_node = pays * self.masses
        kinked = pays[:, 1:] != pays[:, :-1]
        kinked[:, self._line - 1 :: self._line] = False  # where one line gives way to the next
        quote, cell = np.nonzero(kinked)
        inside, outside = cell + pays[quote, cell + 1], cell + pays[quote, cell]
        theta = gains[quote, outside] / (gains[quote, outside] - gains[quote, inside])
        half = self.masses[outside] ** (1 - theta) * self.masses[inside] ** theta / 2
        by_node[quote, inside] += half * (1 / 6 - theta**2)
        by_node[quote, outside] += half * (theta**2 - 2 * theta + 5 / 6)
        return np.einsum("qn,qn->q", by_node, gains), sign[:, None] * by_node


class _Window(NamedTuple):
    """One expiry's VIX², as Σ size · Σ amplitude · exp(vol · x − vol² variance / 2) over maturities and terms."""

    periods: Array
    """Of each maturity."""
    sizes: Array
    x: Array
    """Shape (maturities, nodes)."""
    variances: Array

    def parts(self, amplitudes: Array, vols: Array) -> tuple[Array, Array]:
        """What each maturity and term adds at each node, and the derivative of its logarithm in its vol."""
        vol, x = vols[self.periods, :, None], self.x[:, None]
        growths = x - vol * self.variances[:, None, None]
        return np.exp(vol / 2 * (growths + x)) * (self.sizes[:, None] * amplitudes[self.periods])[:, :, None], growths


class Quadrature:
    """The factors are those of `model`, amplitudes multiply its curve, and the periods are those of `quotes`."""

    def __init__(self, model: Bergomi, quotes: Quotes) -> None:
        self._quotes, self._owners = quotes, np.cumsum(quotes.is_future) - 1
        is_one_factor = model.theta in (0, 1) or model.k1 == model.k2
        self.nodes = Nodes(-4.8, 8.0, 1 if is_one_factor else 3)  # the upper tail carries the far calls
        self._windows = [self._window(model, expiry) for expiry in quotes.expiries]

    def prices(self, amplitudes: Array, vols: Array) -> Array:
        """Both arguments have shape (periods, terms)."""
        squares = [window.parts(amplitudes, vols)[0].sum(axis=(0, 1)) for window in self._windows]
        return self.nodes.payoffs(np.sqrt(squares)[self._owners], self._quotes.strike, self._quotes.sign)[0]

    def slopes(self, amplitudes: Array, vols: Array) -> tuple[Array, Array, Array]:
        """The prices, and their derivatives in the log amplitudes and in the vols, shape (quotes, periods, terms)."""
        parts = [window.parts(amplitudes, vols) for window in self._windows]
        vix = np.sqrt([sizes.sum(axis=(0, 1)) for sizes, _ in parts])[self._owners]
        prices, by_vix = self.nodes.payoffs(vix, self._quotes.strike, self._quotes.sign)
        by_square = by_vix / (2 * vix + 1e-30)
        slopes = np.zeros((len(prices), len(vols), 2, vols.shape[1]))
        for window, (sizes, growths), rows in zip(self._windows, parts, self._quotes.rows, strict=True):
            periods, firsts = np.unique(window.periods, return_index=True)
            moves = np.add.reduceat(np.stack([sizes, sizes * growths], axis=1), firsts)
            slopes[rows, periods] = np.tensordot(by_square[rows], moves, (1, 3))
        return prices, slopes[:, :, 0], slopes[:, :, 1]

    def _window(self, model: Bergomi, expiry: float) -> _Window:
        times = self._quotes.ends[:-1]
        panels = 1 + math.floor(math.log(1 + max(model.k1, model.k2) * WINDOW, 3))
        lags, sizes = averaging_rule(model.forward_variance, expiry, WINDOW, panels, times.tolist())
        loadings = model.exposures(lags) @ model.factors.cholesky(expiry)
        loadings = loadings @ np.linalg.svd(loadings, full_matrices=False)[2].T
        loadings *= np.where(loadings.sum(axis=0) < 0, -1, 1)
        x, variances = loadings @ self.nodes.normals, np.square(loadings).sum(axis=1)
        return _Window(np.searchsorted(times, expiry + lags), VIX_SQUARED * sizes, x, variances)
