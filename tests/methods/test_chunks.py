"""Cutting a simulation along time changes how long a batch is, and nothing else."""

import pickle

import pytest

from benchmarks.cases import PDV, TABLE_1, options
from tests.support import resolved, run_on
from vixbounds.engine import batches
from vixbounds.models.pdv import Pdv, _twin_lattice

JUMPS = {"intensity": 0.5, "mean": -0.05, "stdev": 0.05, "variance_mean": 0.03}
METHODS = {
    "adaptive": {"type": "adaptive", "max_paths": 3000},
    "guo_loeper": {"type": "guo_loeper", "paths": 1000, "regression_paths": 2000, "hedge_degree": 1},
    "nested": {"type": "nested", "paths": 40, "inner_paths": 50},
}


class Remote:
    """Runs each batch on a copy, as a worker would, and counts them."""

    def __init__(self):
        self.batches = 0

    def map(self, batches):
        for batch in batches:
            self.batches += 1
            yield pickle.loads(pickle.dumps(batch))()

    def check(self):
        pass


@pytest.mark.parametrize("method", METHODS.values(), ids=METHODS)
def test_a_simulation_cut_into_chunks_gives_the_same_numbers(monkeypatch, method):
    model = TABLE_1 | {"kappa": 20, "jumps": JUMPS}  # enough steps for bridges between the Sobol shocks
    instruments = [each for expiry in (0.3, 2, 2.5) for each in options(expiry, [30])]  # enough to share their paths
    request = resolved({"model": model, "instruments": instruments, "method": method})
    whole, cut = Remote(), Remote()
    expected = run_on(request, whole)
    monkeypatch.setattr(batches, "LONGEST_WORK", 1e4)
    for ours, theirs in zip(run_on(request, cut).valuations, expected.valuations, strict=True):
        assert ours.interval(0.95)[0] == pytest.approx(theirs.interval(0.95)[0], rel=1e-6)
    assert cut.batches > 5 * whole.batches


@pytest.mark.parametrize("kind", ["guo_loeper", "nested"])
def test_no_batch_takes_more_steps_than_its_share_of_work(monkeypatch, request, kind):
    class Counting(Remote):
        def map(self, batches):
            for batch in batches:
                steps.append(0)
                yield batch()

    def counted(self, state, step):
        steps[-1] += batches.walk_work(len(state[0]), 1, self.traits.cost)
        return state

    steps = [0]
    monkeypatch.setattr(Pdv, "advance", counted)
    request.addfinalizer(_twin_lattice.cache_clear)  # A lattice solved with that stub would spoil later prices.
    method = METHODS[kind] | {"time_step": 1e-3}
    run_on(resolved({"model": PDV, "instruments": options(9, []), "window": 0.01, "method": method}), Counting())
    assert sum(steps) > 3 * batches.LONGEST_WORK >= 3 * max(steps)
