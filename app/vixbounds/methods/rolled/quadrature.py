"""A future at an earlier time, in a model whose VIX is a known function of two Gaussian factors.

Let w be the standard normals behind the factors at the payoff's expiry, and n those behind the VIX at the future's.
Then E[n | w] = A w. With the singular values of A = U diag(s) V, the turned normals y = Uᵀ n and v = V w have

    yᵢ = sᵢ vᵢ + √(1 − sᵢ²) εᵢ,   with independent εᵢ.

So the future is the VIX as a function of y, smoothed along each axis in turn.
"""

import math

import numpy as np

from vixbounds.arrays import Array
from vixbounds.engine.dynamics import VIX_SQUARED, Step
from vixbounds.grids.mesh import Axis
from vixbounds.models.base import GaussianModel
from vixbounds.payoffs.contracts import Fixing

_REACH = 11.0  # standard deviations. A heavy-tailed VIX rests on normals that are up to 8 out.
_CELLS = 64  # along each axis, for each level
_SINGULAR = 1e-6  # Two factors count as one if the lesser direction has under this share of the deviation.


def work(fixing: Fixing, level: int) -> float:
    """Return the work in path steps."""
    return 40.0 * len(fixing.futures) * (_CELLS * level) ** 2


def by_quadrature(model: GaussianModel, fixing: Fixing, window: float, level: int) -> tuple[Array, Array]:
    """Return masses on a mesh of the factors at expiry, and the future or the spread at its nodes."""
    from scipy.ndimage import map_coordinates

    axis = Axis(np.linspace(-_REACH, _REACH, _CELLS * level + 1))
    (first, turn), *others = (_future(model, fixing.years, each, window, axis) for each in fixing.futures)
    for second, own_turn in others:
        places = np.tensordot(own_turn @ turn.T, _points(axis), 1)
        first -= np.exp(map_coordinates(np.log(second), (places / _REACH + 1) * (len(axis) - 1) / 2, mode="nearest"))
    return np.outer(*[_normal_masses(axis.nodes)] * 2), first


def _future(model: GaussianModel, expiry: float, settlement: float, window: float, axis: Axis) -> tuple[Array, Array]:
    """Return the future on the mesh of v, and V."""
    law, factors = model.law(settlement, window), model.factors
    assert law.rotation is not None
    carried = factors.decay(np.array([settlement - expiry])).T * factors.cholesky(expiry)
    expected = np.zeros((2, 2))
    expected[: law.factors] = law.rotation @ np.linalg.pinv(factors.cholesky(settlement), _SINGULAR) @ carried
    late, shares, early = np.linalg.svd(expected)
    normals = np.tensordot(late, _points(axis), 1).reshape(2, -1)[: law.factors]
    vix = np.sqrt(VIX_SQUARED * law.variance(Step(0.0, 1.0, normals))).reshape(len(axis), -1)
    across, down = (_smoothing(axis, min(share, 1.0)) for share in shares)
    return np.maximum(across @ vix @ down.T, 1e-9), early


def _smoothing(axis: Axis, share: float) -> Array:
    """Return the matrix from f(y) at the nodes to E f(share · v + √(1 − share²) ε) at the same nodes."""
    nodes, spread = axis.nodes, math.sqrt(1 - share**2)
    if spread > nodes[1] - nodes[0]:  # The trapezoid rule is then all but exact.
        return _normal_masses((nodes - share * nodes[:, None]) / spread)
    shocks, masses = np.polynomial.hermite_e.hermegauss(7)
    return np.average([axis.interpolation(share * nodes + spread * each) for each in shocks], axis=0, weights=masses)


def _points(axis: Axis) -> Array:
    return np.array(np.meshgrid(axis.nodes, axis.nodes, indexing="ij"))


def _normal_masses(points: Array) -> Array:
    density = np.exp(-np.square(points) / 2)
    return density / density.sum(axis=-1, keepdims=True)
