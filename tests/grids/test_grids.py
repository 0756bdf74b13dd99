"""The finite differences themselves: axes, splines, averages, steps and marches."""

import itertools

import numpy as np
import pytest
from scipy.interpolate import CubicSpline

from benchmarks.surfaces import solved
from vixbounds.engine.batches import run
from vixbounds.grids.grid import Grid
from vixbounds.grids.mesh import Axis, IndexAxis, Mesh
from vixbounds.grids.rollback import Claim, roll_back
from vixbounds.grids.spline import Spline
from vixbounds.grids.transition import Transition, nodal_leverage
from vixbounds.models.bergomi import Bergomi
from vixbounds.models.cev_heston import CevHeston
from vixbounds.models.lsv import Lsv
from vixbounds.runtime.inline import Inline

SKEW = {"spot": 100, "leverage": {"times": [0], "spots": [50, 100, 130], "values": [[2.5, 1, 0.7]]}}
LSV = {"v0": 0.04, "kappa": 2, "theta": 0.05, "eta": 0.6, "rho": -0.7} | SKEW
TWO_FACTORS = {"forward_variance": 0.04, "omega": 3, "k1": 6, "k2": 0.5, "theta": 0.3, "rho12": 0.4} | SKEW
MODELS = [Lsv(**LSV | {"eta": 0}), Lsv(**LSV), Bergomi(**TWO_FACTORS, rho1=-0.7, rho2=-0.5)]


def laws(grid, *expiries):
    return run(grid.distributions(expiries), Inline().map)


@pytest.mark.parametrize("model", MODELS, ids=["no factor", "one", "two"])
def test_forward_and_backward_agree_and_the_index_stays_a_martingale(model):
    grid = Grid(model.diffusion(), 3, first_horizon=0.25)
    (_, mesh, today), [(_, _, masses)] = grid.today(), laws(grid, 0.25)
    x, values = mesh.index.nodes, mesh.index.nodes**2 * np.ones(mesh.shape)
    for step in reversed(list(itertools.pairwise(grid.march_times(0.25)))):
        values = Transition(grid.diffusion, mesh, *step).backward(values)
    assert np.sum(masses * x**2) == pytest.approx(np.sum(today * values), rel=1e-3)
    assert masses.sum() == pytest.approx(1, abs=1e-10)
    assert np.sum(masses * np.exp(x)) == pytest.approx(np.sum(today * np.exp(x)), 1e-10)


@pytest.mark.parametrize("model", MODELS[:2], ids=["no factor", "one"])
def test_errors_fall_at_order_two_across_changes_of_mesh(model):
    found = [laws(Grid(model.diffusion(), level), 0.2)[0] for level in (1, 2, 4)]
    coarse, middle, fine = (np.sum(law.masses * law.mesh.index.nodes**2) for law in found)
    assert np.log2((coarse - middle) / (middle - fine)) == pytest.approx(2, abs=0.3)


def test_an_expirys_law_does_not_depend_on_the_others():
    grid, expiries = Grid(MODELS[1].diffusion(), 1), (0, 0.001, 1 / 64, 0.1, 0.1001, 0.3)
    for expiry, law in zip(expiries, laws(grid, *expiries), strict=True):
        assert law.masses == pytest.approx(laws(grid, expiry)[0].masses, rel=1e-9, abs=1e-15)


def test_several_laws_step_at_once_as_each_does_alone():
    grid = Grid(MODELS[1].diffusion(), 1)
    law = grid.today()
    step, laws = Transition(grid.diffusion, law.mesh, 0, 0.01), np.array([law.masses, np.roll(law.masses, 1, -1)])
    assert step.forward(laws) == pytest.approx(np.array(list(map(step.forward, laws))), abs=1e-12)


def test_long_steps_stay_stable_where_the_index_has_collapsed():
    """This is five years at alpha 0.13 and a Feller ratio of 0.13. The masses beside V = 0 can grow without limit."""
    row = solved(42)
    [law] = laws(Grid(CevHeston(**row["model"]).diffusion(), 4), row["expiry"])
    assert np.abs(law.masses).sum() < 1.01


def test_the_spline_and_its_derivatives_are_scipys():
    rng = np.random.default_rng(0)
    y, x = np.cumsum(rng.uniform(0.1, 1, (2, 9)), axis=1)
    mesh, (early, late) = Mesh((Axis(y),), IndexAxis(x)), rng.normal(size=(2, 9, 9))
    point = [np.sort(rng.uniform(nodes[0], nodes[-1], 5)) for nodes in (y, x)]

    def natural(values, taken=()):
        lines = CubicSpline(y, values, bc_type="natural")(point[0], taken.count(0))
        return CubicSpline(x, lines, axis=1, bc_type="natural")(point[1], taken.count(1))

    found, change = Spline.through(mesh, np.array([early, late])).between(np.zeros(5, int), np.full(5, 0.3), point)
    assert len(found) == 6
    for taken, derivative in found.items():
        assert derivative == pytest.approx(natural(0.7 * early + 0.3 * late, taken).diagonal())
    assert change == pytest.approx(natural(late - early).diagonal())
    assert Spline.through(mesh, early).on_mesh(Mesh((Axis(point[0]),), IndexAxis(point[1]))) == pytest.approx(
        natural(early)
    )


@pytest.mark.parametrize("least", [0.5, 0], ids=["a saw", "a saw that the floor cuts"])
def test_a_node_averages_a_rough_leverage_over_the_time_spent_near_it(least):
    spots, values = np.linspace(90, 110, 500), [least, 1.5] * 250
    model = Lsv(**LSV | {"theta": 0.04, "leverage": {"times": [0], "spots": spots, "values": [values]}})
    squared, scale = nodal_leverage(model.diffusion(), IndexAxis(np.linspace(-0.08, 0.08, 9)), 0, 1)
    leverage = np.linspace(least, 1.5, 100_000).clip(model.vol_floor / 0.2)
    time = leverage**-2
    assert squared[1:-1] == pytest.approx(np.average(leverage**2, weights=time), rel=1e-3)
    assert (scale * np.sqrt(squared))[1:-1] == pytest.approx(np.average(leverage, weights=time), rel=0.03)


def test_steps_land_on_breaks_and_take_a_jump_as_one():
    surface = {"times": [0.3, 0.3 + 4e-7, 0.7, 2], "spots": [100], "values": [[1]] * 4}
    times = Grid(Lsv(**LSV | {"leverage": surface}).diffusion(), 2, first_horizon=1).march_times(1)
    assert {0, 0.3, 0.7, 1} <= set(times)
    assert np.diff(times).min() > 0.005


def test_values_rolled_back_across_meshes_keep_their_price():
    """Two claims overlap, and both cross from one mesh to a narrower one."""
    grid = Grid(MODELS[1].diffusion(), 3, stops=(0.02, 0.1, 0.5))
    early, middle, late = laws(grid, 0.02, 0.1, 0.5)
    pays = [np.broadcast_to(np.maximum(1 - np.exp(law.mesh.index.nodes), 0), grid.shape) for law in (middle, late)]
    claims = [Claim(0.02, 0.1, early.horizon, pays[0]), Claim(0.02, 0.5, early.horizon, pays[1])]
    values = run(roll_back(grid, grid.legs([0.02, 0.1, 0.5]), claims), Inline().map)
    assert early.horizon < middle.horizon < late.horizon
    for value, law, pay in zip(values, (middle, late), pays, strict=True):
        assert np.sum(early.masses * value) == pytest.approx(np.sum(law.masses * pay), rel=1e-3)
