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


class Quadrature:
    """The factors are those of `model`, and `level` multiplies its curve. Periods change at `times`."""

    def __init__(self, model: Bergomi, times: Array, quotes: Quotes) -> None:
        self.quotes = quotes
        one_factor = model.theta in (0, 1) or model.k1 == model.k2
        second, masses = (np.zeros(1), np.ones(1)) if one_factor else _SECOND
        self._nodes = np.array(np.meshgrid(_LEADING, second)).reshape(2, -1)
        self._masses = np.outer(masses, np.exp(-(_LEADING**2) / 2)).ravel()
        self._masses /= self._masses.sum()
        self.windows = [self._window(model, times, expiry) for expiry in quotes.expiries]

    def _window(self, model: Bergomi, times: Array, expiry: float) -> Window:
        panels = 1 + math.floor(math.log(1 + max(model.k1, model.k2) * WINDOW, 3))
        lags, sizes = averaging_rule(model.forward_variance, expiry, WINDOW, panels, times.tolist())
        loadings = model.exposures(lags) @ model.factors.cholesky(expiry)
        loadings = loadings @ np.linalg.svd(loadings, full_matrices=False)[2].T
        loadings *= np.where(loadings.sum(axis=0) < 0, -1, 1)
        variances = np.square(loadings).sum(axis=1)
        return Window(np.searchsorted(times, expiry + lags), VIX_SQUARED * sizes, loadings @ self._nodes, variances)

    def prices(self, amplitudes: Array, vols: Array, slopes: bool = False) -> tuple[Array, Array]:
        """Amplitudes are level · weight. Both arguments have shape (periods, terms).

        Also the derivatives in the log amplitudes and the vols, shape (quotes, periods, 2, terms), if `slopes`.
        """
        prices = np.empty(len(self.quotes.mid))
        derivatives = np.zeros((len(prices) * slopes, len(vols), 2, vols.shape[1]))
        for (periods, sizes, x, variances), rows in zip(self.windows, self.quotes.rows, strict=True):
            vol = vols[periods, :, None]
            centred = x[:, None] - vol * variances[:, None, None]
            parts = np.exp(vol * (centred + x[:, None]) / 2) * (sizes[:, None] * amplitudes[periods])[:, :, None]
            vix = np.sqrt(parts.sum(axis=(0, 1)))
            prices[rows], by_node = self._payoffs(vix, self.quotes.strike[rows], self.quotes.sign[rows])
            if slopes:
                touched, firsts = np.unique(periods, return_index=True)
                moves = np.add.reduceat(np.stack([parts, parts * centred], axis=1), firsts) / (2 * vix + 1e-30)
                derivatives[rows, touched] = np.tensordot(by_node, moves, (1, 3))
        return prices, derivatives

    def _payoffs(self, vix: Array, strike: Array, sign: Array) -> tuple[Array, Array]:
        """Prices, and their derivatives in the VIX at each node.

        The trapezoid rule is all but exact for a smooth payoff. A kink a fraction θ along a cell, over which the
        payoff's line rises by Δ, takes Euler and Maclaurin's correction of Δ (θ² − θ + 1/6) / 2.
        """
        gains = sign[:, None] * (vix - strike[:, None])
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
        return np.einsum("qn,qn->q", by_node, gains), sign[:, None] * by_node
