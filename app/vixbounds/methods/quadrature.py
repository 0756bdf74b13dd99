"""VIX options by quadrature over one or two normals, with the derivatives that a fit needs."""

import numpy as np

from vixbounds.arrays import Array

_SPACING = 0.16


class Nodes:
    """A line of evenly spaced nodes in the leading normal, at each Gauss point of the second."""

    def __init__(self, low: float, high: float, lines: int) -> None:
        leading = np.arange(low, high, _SPACING)
        second, masses = np.polynomial.hermite_e.hermegauss(lines)
        self.normals = np.array(np.meshgrid(leading, second)).reshape(2, -1)
        self.masses = np.outer(masses, np.exp(-(leading**2) / 2)).ravel()
        self.masses /= self.masses.sum()
        self._line = len(leading)

    def prices(self, squares: Array, strike: Array, sign: Array) -> tuple[Array, Array]:
        """Return prices, and their derivatives in VIX² at each node. `squares` is one row, or one for each strike.

        The trapezoid rule is all but exact for a smooth payoff. A kink a fraction θ along a cell, over which the
        payoff's line rises by Δ, takes Euler and Maclaurin's correction of Δ (θ² − θ + 1/6) / 2.
        """
        vix = np.sqrt(squares + 1e-12)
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
        return np.einsum("qn,qn->q", by_node, gains), sign[:, None] * by_node / (2 * vix)
