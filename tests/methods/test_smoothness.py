"""With a fixed seed, prices move smoothly with the parameters."""

import numpy as np
import pytest

import vixbounds
from benchmarks.cases import TABLE_1, options
from vixbounds.engine.paths import grid_through
from vixbounds.engine.quasi import sobol_rotation
from vixbounds.models.cev_heston import CevHeston


def test_the_rotation_is_orthogonal_and_never_flips():
    grid = grid_through([1.0], [12], 0.5)
    models = (CevHeston(**TABLE_1 | {"eta": eta}) for eta in np.linspace(0.3, 0.5, 81))
    rotations = np.array([sobol_rotation(model.dynamics(), grid, 0.1, (0, 1)).matrix for model in models])
    assert rotations[0] @ rotations[0].T == pytest.approx(np.eye(24), abs=1e-6)
    assert np.einsum("kij,kij->kj", rotations[1:], rotations[:-1]).min() > 0.8


def test_prices_on_one_plan_do_not_jump():
    request = {"instruments": options(1, []), "method": {"type": "adaptive", "tolerance": 0.05}}
    runs = [vixbounds.price(request, model=TABLE_1 | {"eta": eta}).results[0] for eta in np.linspace(0.4, 0.41, 16)]
    assert np.abs(np.diff([run.price for run in runs], 2)).max() < runs[0].lower.stderr / 5
