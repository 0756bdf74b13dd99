import numpy as np
import pytest
from scipy.stats import ncx2, norm

import vixbounds
from benchmarks.cases import REFERENCE, TABLE_1, pdv_request, request_for
from vixbounds.engine import paths
from vixbounds.engine.dynamics import Step
from vixbounds.models.lsv import Lsv
from vixbounds.pricing.request import PriceRequest
from vixbounds.processes.leverage import log_return
from vixbounds.processes.square_root import SquareRoot, chi_square_steps
from vixbounds.schema import validated

Z = np.linspace(-7, 7, 28001)
MASS = norm.pdf(Z) / norm.pdf(Z).sum()


@pytest.mark.parametrize("freedom", [0.08, 1.35, 40, 1e5])
@pytest.mark.parametrize("centre", [0, 0.3, 7, 900])
def test_a_variance_step_follows_the_non_central_chi_square(freedom, centre):
    law = ncx2(freedom, max(centre, 1e-12))
    mean, variance = (np.full(len(Z), moment, np.float32) for moment in law.stats())
    shock = chi_square_steps(freedom).draw(mean, variance, Z.astype(np.float32))
    drawn = mean + shock.deviation.astype(float) * shock.xi
    assert drawn.min() >= -1e-6 * law.mean()
    assert MASS @ drawn == pytest.approx(law.mean(), rel=1e-6)
    assert MASS @ (drawn - law.mean()) ** 2 == pytest.approx(law.var(), rel=1e-3)
    assert drawn[10000:20000:500] == pytest.approx(law.ppf(norm.cdf(Z[10000:20000:500])), abs=0.03 * law.std())


@pytest.mark.parametrize("eta", [0.01, 0.05, 0.4, 2])
def test_the_exact_law_has_the_exact_moments(eta):
    root = SquareRoot(0.054, 0.6, eta)
    drawn, (mean, variance) = root.quantiles(0.09, 1.0)(Z), root.moments(0.09, 1.0)
    assert MASS @ drawn == pytest.approx(mean, rel=2e-6)
    assert MASS @ (drawn - mean) ** 2 == pytest.approx(variance, rel=2e-5)


def test_the_log_index_step_has_weak_order_two():
    """S is a martingale, so a step's error in E[S] falls as the cube of its length."""
    errors = [abs(MASS @ np.exp(log_return(np.sqrt(a) * Z, np.full_like(Z, a), -0.6)) - 1) for a in (0.008, 0.004)]
    assert np.log2(errors[0] / errors[1]) == pytest.approx(3, abs=0.2)


def test_the_leverage_is_bilinear_inside_the_grid_and_flat_outside():
    model = Lsv(**REFERENCE["lsv"]["model"])
    surface, spots = model.leverage, np.array([100, 3000, 3777, 5000, 5999, 90000])
    for time in (0, 0.1, 0.25, 0.9, 7):
        row = [np.interp(time, surface.times, column) for column in np.transpose(surface.values)]
        state = (np.log(spots / 5000).astype(np.float32), np.ones(6, np.float32))
        assert model.euler().variance(time, state) == pytest.approx(np.interp(spots, surface.spots, row) ** 2, rel=1e-4)


def test_a_narrow_last_segment_of_the_leverage_is_not_lost():
    surface = {"times": [0], "spots": [0, 100, 100.01], "values": [[1, 1, 2]]}
    model = Lsv(**REFERENCE["lsv"]["model"] | {"spot": 130, "leverage": surface})
    state = (np.log(np.array([50, 130], np.float32) / 130), np.ones(2, np.float32))
    assert model.euler().variance(0, state) == pytest.approx([1, 4])


@pytest.mark.parametrize("eta", [0.4, 1e-4])
@pytest.mark.parametrize("method", [{}, {"type": "guo_loeper", "paths": 20_000, "regression_paths": 10_000}])
def test_float32_paths_move_no_price(monkeypatch, method, eta):
    def prices():
        monkeypatch.setattr("vixbounds.runtime.cache.CoefficientCache.get", lambda *_: None)
        result = vixbounds.price(request_for("paper", **method), model=TABLE_1 | {"eta": eta})
        return [entry.price for entry in result.results]

    single = prices()
    monkeypatch.setattr(paths, "PRECISION", np.float64)
    double = prices()
    assert single != double
    assert single == pytest.approx(double, abs=1e-4)


@pytest.mark.parametrize("name", ["paper", "lsv", "pdv", "bergomi", "three_halves"])
def test_steps_stay_in_float32(name):
    model = validated(PriceRequest, pdv_request(0.1) if name == "pdv" else request_for(name)).model
    for dynamics in (model.dynamics(), model.euler()):
        step = Step(0.0, 0.01, np.ones((dynamics.traits.factors, 3), np.float32))
        move = dynamics.hedged_advance(paths.initial_state(dynamics, 3), step, 0.05)
        assert {array.dtype for array in (*move.state, *move.gains, *move.convexities)} == {np.dtype(np.float32)}
