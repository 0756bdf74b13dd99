"""VIX prices under a lognormal mixture, with their exact derivatives, by quadrature over the Gaussian factors."""

import math
from typing import NamedTuple

import numpy as np

from vixbounds.calibration.vix.quotes import Quotes
from vixbounds.engine.dynamics import VIX_SQUARED, Array
from vixbounds.market.strip import WINDOW
from vixbounds.models.bergomi import Bergomi
from vixbounds.processes.forward_variance import averaging_rule

_LEADING = np.arange(-4.8, 8.0, 0.16)  # the upper tail carries the far calls
_SECOND = np.polynomial.hermite_e.hermegauss(3)


class Window(NamedTuple):
    """One expiry's VIX², as Σ size · level · Σ weight · exp(vol · x − vol² variance / 2) over maturities."""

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
    """The factors are those of `model`, and `level` multiplies its curve. The periods are those of `quotes`."""

    def __init__(self, model: Bergomi, quotes: Quotes) -> None:
        self._quotes = quotes
        self._owners = np.cumsum(quotes.is_future) - 1
        one_factor = model.theta in (0, 1) or model.k1 == model.k2
        second, masses = (np.zeros(1), np.ones(1)) if one_factor else _SECOND
        self._nodes = np.array(np.meshgrid(_LEADING, second)).reshape(2, -1)
        self._masses = np.outer(masses, np.exp(-(_LEADING**2) / 2)).ravel()
        self._masses /= self._masses.sum()
        self._windows = [self._window(model, quotes.ends[:-1], expiry) for expiry in quotes.expiries]

    def _window(self, model: Bergomi, times: Array, expiry: float) -> Window:
        panels = 1 + math.floor(math.log(1 + max(model.k1, model.k2) * WINDOW, 3))
        lags, sizes = averaging_rule(model.forward_variance, expiry, WINDOW, panels, times.tolist())
        loadings = model.exposures(lags) @ model.factors.cholesky(expiry)
        loadings = loadings @ np.linalg.svd(loadings, full_matrices=False)[2].T
        loadings *= np.where(loadings.sum(axis=0) < 0, -1, 1)
        variances = np.square(loadings).sum(axis=1)
        return Window(np.searchsorted(times, expiry + lags), VIX_SQUARED * sizes, loadings @ self._nodes, variances)

    @property
    def size(self) -> int:
        return len(self._masses)

    def prices(self, amplitudes: Array, vols: Array) -> Array:
        """An amplitude is level · weight. Both arguments have shape (periods, terms)."""
        squares = [window.parts(amplitudes, vols)[0].sum(axis=(0, 1)) for window in self._windows]
        return self._payoffs(np.sqrt(squares))[0]

    def slopes(self, amplitudes: Array, vols: Array) -> tuple[Array, Array, Array]:
        """The prices, and their derivatives in the log amplitudes and in the vols, shape (quotes, periods, terms)."""
        parts = [window.parts(amplitudes, vols) for window in self._windows]
        vix = np.sqrt([sizes.sum(axis=(0, 1)) for sizes, _ in parts])
        prices, by_vix = self._payoffs(vix)
        by_square = by_vix / (2 * vix[self._owners] + 1e-30)
        slopes = np.zeros((len(prices), len(vols), 2, vols.shape[1]))
        for window, (sizes, growths), rows in zip(self._windows, parts, self._quotes.rows, strict=True):
            periods, firsts = np.unique(window.periods, return_index=True)
            moves = np.add.reduceat(np.stack([sizes, sizes * growths], axis=1), firsts)
            slopes[rows, periods] = np.tensordot(by_square[rows], moves, (1, 3))
        return prices, slopes[:, :, 0], slopes[:, :, 1]

    def _payoffs(self, vix: Array) -> tuple[Array, Array]:
        """Prices, and their derivatives in the VIX at each node, from that VIX for each expiry.

        The trapezoid rule is all but exact for a smooth payoff. A kink a fraction θ along a cell, over which the
        payoff's line rises by Δ, takes Euler and Maclaurin's correction of Δ (θ² − θ + 1/6) / 2.
        """
        sign = self._quotes.sign[:, None]
        gains = sign * (vix[self._owners] - self._quotes.strike[:, None])
        pays = gains > 0
        by_node = pays * self._masses
        kinked = pays[:, 1:] != pays[:, :-1]
        kinked[:, len(_LEADING) - 1 :: len(_LEADING)] = False  # where one line of nodes gives way to the next
        quote, cell = np.nonzero(kinked)
        inside, outside = cell + pays[quote, cell + 1], cell + pays[quote, cell]
        theta = gains[quote, outside] / (gains[quote, outside] - gains[quote, inside])
        half = self._masses[outside] ** (1 - theta) * self._masses[inside] ** theta / 2
        by_node[quote, inside] += half * (1 / 6 - theta**2)
        by_node[quote, outside] += half * (theta**2 - 2 * theta + 5 / 6)
        return np.einsum("qn,qn->q", by_node, gains), sign * by_node
