"""A future at an earlier time, by quadrature, where the VIX is a known function of a state whose steps are known."""

import math
from collections.abc import Sequence

import numpy as np

from vixbounds.arrays import Array
from vixbounds.engine.dynamics import VIX_SQUARED, Step
from vixbounds.engine.interpolation import smooth_spline
from vixbounds.grids.mesh import Axis
from vixbounds.models.base import GaussianModel, Model, SquareRootModel, is_exact
from vixbounds.payoffs.contracts import Fixing

_REACH = 11.0  # standard deviations. A heavy-tailed VIX rests on normals that are up to 8 out.
_CELLS = 64  # along each axis, for each level
_KNOTS, _JUMP_CELLS = 8, 200  # for each level: where a future is tabulated, and the values of a span's jumps
_SINGULAR = 1e-6  # Two factors count as one if the lesser direction has under this share of the deviation.


def has_quadrature(model: Model) -> bool:
    return isinstance(model, GaussianModel | SquareRootModel) and is_exact(model)


def work(fixing: Fixing, level: int) -> float:
    """Return the work in path steps."""
    return 40.0 * len(fixing.futures) * (_CELLS * level) ** 2


def by_quadrature(model: Model, fixing: Fixing, window: float, level: int) -> tuple[Array, Array]:
    """Return masses on a mesh of the state at expiry, and the future or the spread at its nodes."""
    if isinstance(model, SquareRootModel):
        return _of_square_root(model, fixing, window, level)
    assert isinstance(model, GaussianModel)
    return _of_gaussians(model, fixing, window, level)


def _of_square_root(model: SquareRootModel, fixing: Fixing, window: float, level: int) -> tuple[Array, Array]:
    """After any span, y is a function of one normal, plus independent jumps. A future is tabulated in y at expiry."""
    (today, root), normals = model.root_process(), np.linspace(-8, 8, _CELLS * level + 1)

    def later(starts: Sequence[float], span: float, stride: int) -> tuple[Array, Array]:
        jumps, odds = model.jumps_left(span, _JUMP_CELLS * level)
        diffused = np.array([root.quantiles(start, span)(normals[::stride]) for start in starts])
        return np.outer(_normal_masses(normals[::stride]), odds), np.add.outer(diffused, jumps)

    masses, [y] = later([today], fixing.years, stride=1)
    offset, values = float(np.sum(masses * y)) / 100 + 1e-12, np.zeros_like(y)
    places = np.log(y + offset)
    knots = np.linspace(places.min(), places.max() + 0.01, _KNOTS * (level + 1))
    for sign, settlement in fixing.legs:
        odds, ends = later(np.maximum(np.exp(knots) - offset, y.min()).tolist(), settlement - fixing.years, stride=2)
        futures = np.tensordot(np.sqrt(VIX_SQUARED * model.average_variance(ends, window)), odds, 2)
        values += sign * smooth_spline(knots, futures)(places)
    return masses, values


def _of_gaussians(model: GaussianModel, fixing: Fixing, window: float, level: int) -> tuple[Array, Array]:
    from scipy.ndimage import map_coordinates

    axis = Axis(np.linspace(-_REACH, _REACH, _CELLS * level + 1))
    (first, turn), *others = (_future(model, fixing.years, each, window, axis) for each in fixing.futures)
    for second, own_turn in others:
        places = np.tensordot(own_turn @ turn.T, _points(axis), 1)
        first -= np.exp(map_coordinates(np.log(second), (places / _REACH + 1) * (len(axis) - 1) / 2, mode="nearest"))
    return np.outer(*[_normal_masses(axis.nodes)] * 2), first


def _future(model: GaussianModel, expiry: float, settlement: float, window: float, axis: Axis) -> tuple[Array, Array]:
    """Return the future on the mesh of v, and V.

    Let w be the standard normals behind the factors at expiry, and n those behind the VIX at the settlement. Then
    E[n | w] = A w. With the singular values of A = U diag(s) V, the turned normals y = Uᵀ n and v = V w have

        yᵢ = sᵢ vᵢ + √(1 − sᵢ²) εᵢ,   with independent εᵢ.

    So the future is the VIX as a function of y, smoothed along each axis in turn.
    """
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
