import numpy as np
import scipy

from vixbounds.engine.sobol import direction_numbers


def test_direction_numbers_are_the_same_from_scipys_table_and_from_its_sequence(monkeypatch, tmp_path):
    from_table = direction_numbers.__wrapped__(4096)
    monkeypatch.setattr(scipy, "__file__", str(tmp_path / "moved"))
    assert np.array_equal(from_table, direction_numbers.__wrapped__(4096))
