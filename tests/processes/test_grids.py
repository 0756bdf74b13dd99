"""The finite differences themselves: axes, splines, averages and steps."""

import itertools

import numpy as np
import pytest
from scipy.interpolate import CubicSpline

from vixbounds.models import Bergomi, Lsv
from vixbounds.processes.grids.averaging import nodal_leverage
from vixbounds.processes.grids.axes import Axis
from vixbounds.processes.grids.mesh import IndexAxis, Mesh
from vixbounds.processes.grids.spline import Probe, Spline
from vixbounds.processes.grids.stepping import Transition
from vixbounds.processes.grids.times import step_times

SKEW = {"spot": 100, "leverage": {"times": [0], "spots": [50, 100, 130], "values": [[2.5, 1, 0.7]]}}
LSV = {"v0": 0.04, "kappa": 2, "theta": 0.05, "eta": 0.6, "rho": -0.7} | SKEW
TWO_FACTORS = {"forward_variance": 0.04, "omega": 3, "k1": 6, "k2": 0.5, "theta": 0.3, "rho12": 0.4} | SKEW
MODELS = [Lsv(**LSV | {"eta": 0}), Lsv(**LSV), Bergomi(**TWO_FACTORS, rho1=-0.7, rho2=-0.5)]


def carried_both_ways(model, fineness):
    """The mesh, the masses at 0.25, and E (log S)² by a forward and by a backward solve."""
    diffusion = model.diffusion()
    mesh = Mesh.covering(diffusion, 0.25, [6 * fineness + 1] * len(diffusion.factors) + [24 * fineness + 1])
    steps = [Transition(diffusion, mesh, *step) for step in itertools.pairwise(step_times(0, 0.25, (), 6, fineness))]
    masses, values = mesh.start(diffusion), mesh.index.nodes**2 * np.ones(mesh.shape)
    for early, late in zip(steps, reversed(steps), strict=True):
        masses, values = early.forward(masses), late.backward(values)
    return mesh, masses, np.sum(masses * mesh.index.nodes**2), np.sum(mesh.start(diffusion) * values)


@pytest.mark.parametrize("model", MODELS, ids=["no factor", "one", "two"])
def test_forward_and_backward_agree_and_the_index_stays_a_martingale(model):
    mesh, masses, forward, backward = carried_both_ways(model, 3)
    assert forward == pytest.approx(backward, rel=1e-3)
    assert masses.sum() == pytest.approx(1, abs=1e-10)
    start = mesh.start(model.diffusion())
    assert np.sum(masses * np.exp(mesh.index.nodes)) == pytest.approx(np.sum(start * np.exp(mesh.index.nodes)), 1e-10)


@pytest.mark.parametrize("model", MODELS[:2], ids=["no factor", "one"])
def test_errors_fall_at_order_two(model):
    coarse, middle, fine = (carried_both_ways(model, fineness)[2] for fineness in (3, 6, 12))
    assert np.log2((coarse - middle) / (middle - fine)) == pytest.approx(2, abs=0.3)


def test_the_spline_and_its_derivatives_are_scipys():
    rng = np.random.default_rng(0)
    y, x = np.cumsum(rng.uniform(0.1, 1, (2, 9)), axis=1)
    mesh, values = Mesh((Axis(y),), IndexAxis(x)), rng.normal(size=(9, 9))
    spline, point = Spline.through(mesh, values), [rng.uniform(nodes[0], nodes[-1], 5) for nodes in (y, x)]

    def natural(taken):
        lines = CubicSpline(y, values, bc_type="natural")(point[0], taken.count(0))
        return CubicSpline(x, lines, axis=1, bc_type="natural")(point[1], taken.count(1))

    found = Probe(mesh, point).derivatives(spline.coefficients)
    assert len(found) == 6
    for taken, derivative in found.items():
        assert derivative == pytest.approx(natural(taken).diagonal())
    assert spline.on_product(point) == pytest.approx(natural(()))


@pytest.mark.parametrize("least", [0.5, 0], ids=["a saw", "a saw that the floor cuts"])
def test_a_node_averages_a_rough_leverage_over_the_time_spent_near_it(least):
    spots, values = np.linspace(90, 110, 500), [least, 1.5] * 250
    model = Lsv(**LSV | {"theta": 0.04, "leverage": {"times": [0], "spots": spots, "values": [values]}})
    squared, coherence = nodal_leverage(model.diffusion(), IndexAxis(np.linspace(-0.08, 0.08, 9)), 0, 1)
    leverage = np.linspace(least, 1.5, 100_000).clip(model.vol_floor / 0.2)
    time = leverage**-2
    assert squared[1:-1] == pytest.approx(np.average(leverage**2, weights=time), rel=1e-3)
    assert (coherence * np.sqrt(squared))[1:-1] == pytest.approx(np.average(leverage, weights=time), rel=0.03)


def test_steps_land_on_breaks_and_take_a_jump_as_one():
    times = step_times(0, 1, (0.3, 0.3 + 4e-7, 0.7, 2), 4, 2)
    assert {0, 0.3, 0.7, 1} <= set(times)
    assert np.diff(times).min() > 0.01
