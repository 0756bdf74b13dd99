import numpy as np
import pytest
from scipy.stats import norm, qmc

from vixbounds.engine.paths import equal_grid, grid_through
from vixbounds.engine.quasi import PathBlock, QuasiSteps, blocks_of, sobol_rotation
from vixbounds.engine.randomness import JumpClock, stream, to_normals
from vixbounds.engine.sobol import SCRAMBLES, direction_numbers, sobol_normals
from vixbounds.models.heston import Heston


def test_normals_are_symmetric_with_unit_variance():
    bits = np.arange(64, 2**32, 128, dtype=np.uint32)[: 2**24]
    normals = to_normals(bits)
    assert np.array_equal(to_normals(~bits), -normals)
    assert np.mean(normals.astype(float) ** 2) == pytest.approx(1, abs=2e-7)


def test_direction_numbers_generate_scipys_sequence():
    directions, index = direction_numbers(), 12345
    gray = index ^ index >> 1
    point = np.bitwise_xor.reduce(directions[[digit for digit in range(16) if gray >> digit & 1]]) / 2**32
    assert np.array_equal(point, qmc.Sobol(128, scramble=False).fast_forward(index).random()[0])


def test_each_scramble_stays_a_net_as_blocks_are_added():
    blocks = [sobol_normals((1, 2), 2, 64, block).reshape(2, SCRAMBLES, 64) for block in range(4)]
    x, y = (16 * norm.cdf(np.concatenate(blocks, axis=2).astype(float))).astype(int)
    assert all(len(set(cells)) == 256 for cells in 16 * x + y)
    assert len({tuple(cells) for cells in 16 * x + y}) == SCRAMBLES


def test_blocks_of_any_size_hold_the_same_points_and_have_their_own_streams():
    blocks = list(blocks_of((1, 2), range(3 * SCRAMBLES, 45 * SCRAMBLES), 16 * SCRAMBLES))
    whole, *pieces = (
        sobol_normals(part.key, 3, part.points, part.number).reshape(3, SCRAMBLES, -1)
        for part in (PathBlock((1, 2), 64, 0), *blocks)
    )
    assert np.array_equal(np.concatenate(pieces, axis=2), whole[..., 3:45])
    assert len({block.place for block in blocks}) == len(blocks) == 7


def test_weighted_quasi_random_shocks_are_independent_standard_normals():
    dynamics = Heston(v0=0.04, kappa=1, theta=0.04, eta=0.5).dynamics()
    grid = grid_through([1.0], [64], 0.5)  # more shocks than are rotated, so that bridges fill in
    steps = QuasiSteps(2, None, grid.times, sobol_rotation(dynamics, grid, 0.1, (0, 0)), PathBlock((3, 4), 1024, 0))
    shocks, weights = np.concatenate([step.shocks for step in steps.over(range(64), np.float32)]), steps.weights(64)
    covariance = shocks * weights @ shocks.T / len(weights)
    assert np.abs(covariance - np.eye(128)).max() < 5 * np.sqrt(2.5 / len(weights))


def test_arrivals_are_poisson_and_do_not_depend_on_the_steps():
    paths, rate = 100_000, 3.0
    whole = JumpClock(rate, 0.0, paths, stream((5, 0))).until(1.0)
    counts = np.bincount(whole.paths, minlength=paths)
    assert counts.mean() == pytest.approx(rate, abs=4 * np.sqrt(rate / paths))
    assert counts.var() == pytest.approx(rate, abs=4 * np.sqrt((rate + 2 * rate**2) / paths))
    clock = JumpClock(rate, 0.0, paths, stream((5, 0)))
    in_parts = np.concatenate([clock.until(end).times for end in (0.3, 0.5, 1.0)])
    assert np.array_equal(np.sort(in_parts), np.sort(whole.times))


@pytest.mark.parametrize(("expiry", "step", "count"), [(0.3, 0.1, 3), (0.07, 0.01, 7), (0.001, 0.1, 1), (0, 0.1, 0)])
def test_equal_steps_end_exactly_at_expiry(expiry, step, count):
    grid = equal_grid([expiry], step)
    assert grid.stops == (count,)
    assert grid.times[-1] == expiry
    assert np.diff(grid.times) == pytest.approx([expiry / max(count, 1)] * count)
