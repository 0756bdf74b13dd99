"""The interval of a simulated model holds the continuous price, or the run says that it may not."""

import numpy as np
import pytest

import vixbounds
from benchmarks.cases import SURFACES, options, simulated_request
from benchmarks.one_factor import local_volatility_prices, rough_local_volatility


def assert_inside(result, truths, error=0.0):
    assert result.converged
    for entry, truth in zip(result.results, truths, strict=True):
        assert entry.interval[0] - error <= truth <= entry.interval[1] + error


def adaptive(tolerance, **method):
    return {"type": "adaptive", "tolerance": tolerance} | method


@pytest.mark.parametrize(
    ("name", "tolerance"),
    [
        ("lsv fitted to SPX on 2023-02-15", 0.15),
        ("local volatility fitted to SPX on 2023-02-15", 0.15),
        ("lsv steep", 0.1),
        ("lsv noisy", 0.1),
        ("local volatility smooth", 0.02),
    ],
)
def test_surfaces_shaped_like_the_markets_are_held(name, tolerance):
    row, result = SURFACES[name], vixbounds.price(simulated_request(name, tolerance=tolerance))
    assert result.run.cache != "unused"
    assert_inside(result, [row["future"], *row["calls"].values()], row["error"])


@pytest.mark.parametrize(("columns", "noise", "tolerance"), [(500, 0.05, 0.5), (60, 0.08, 0.3)])
def test_noisy_surfaces_are_held(columns, noise, tolerance):
    model = rough_local_volatility(np.random.default_rng(0), columns, noise)
    result = vixbounds.price(model=model, instruments=options(0.1, [18, 25]), method=adaptive(tolerance))
    assert_inside(result, local_volatility_prices(model, 0.1, [18, 25]))


def test_wiggles_that_every_grid_steps_over_count_in_the_error():
    """Paths feel the harmonic mean of 1 + a sin, which is √(1 − a²). Every grid sees the plain mean, 1."""

    def sigma(t, s, v):
        return 0.2 * np.sqrt(1 + 0.2 * np.sin(20_000 * np.log(s)))

    model = vixbounds.GeneralModel(spot=1, v0=0, sigma=sigma, a=lambda t, v: 0, b=lambda t, v: 0)
    [future] = vixbounds.price(model=model, instruments=options(0, []), method=adaptive(0.1, max_paths=100_000)).results
    truth = 20 * (1 - 0.2**2) ** 0.25
    assert future.lower.ci[0] > truth
    assert future.interval[0] < truth < future.interval[1] < truth + 1.2


def test_an_event_day_is_found_without_being_declared():
    def sigma(t, s, v):
        return 0.6 if 10 / 365 < t <= 11 / 365 else 0.2

    model = vixbounds.GeneralModel(spot=1, v0=0, sigma=sigma, a=lambda t, v: 0, b=lambda t, v: 0)
    result = vixbounds.price(model=model, instruments=options(0, []), method=adaptive(0.5))
    assert_inside(result, [100 * np.sqrt((29 * 0.04 + 0.36) / 30)])


@pytest.mark.parametrize("day", [3, 10.4, 22.3])
def test_it_does_not_matter_where_in_a_step_an_event_begins(day):
    def sigma(t, s, v):
        return 0.6 if day / 365 < t <= (day + 1) / 365 else 0.2

    model = vixbounds.GeneralModel(spot=1, v0=0, sigma=sigma, a=lambda t, v: 0, b=lambda t, v: 0, pace=365)
    result = vixbounds.price(model=model, instruments=options(0, []), method=adaptive(0.5))
    assert_inside(result, [100 * np.sqrt((29 * 0.04 + 0.36) / 30)])


def test_the_step_error_of_a_variable_that_no_shock_reaches_is_seen():
    class Growing(vixbounds.MarkovModel):
        """Euler's scheme for a variance of 0.01 e^(2t)."""

        def start(self):
            return (0.01,)

        def advance(self, state, step):
            return (state[0] * (1 + 2 * step.length),)

        def variance(self, time, state):
            return state[0]

    result = vixbounds.price(model=Growing(), instruments=options(1, []), window=0.1, method=adaptive(1))
    truth = 10 * np.sqrt(np.exp(2) * np.expm1(0.2) / 0.2)
    assert_inside(result, [truth])
    assert result.results[0].time_step_error < 3 * (truth - result.results[0].price)


def test_a_scheme_that_never_converges_is_not_called_converged():
    class Drifting(vixbounds.MarkovModel):
        """Each halving of the step moves the VIX by the same 0.02."""

        def start(self):
            return (0.2,)

        def advance(self, state, step):
            return (state[0] + 3e-4 * step.length * np.log(step.length),)

        def variance(self, time, state):
            return state[0] ** 2

    result = vixbounds.price(model=Drifting(), instruments=options(1, []), method=adaptive(1, max_paths=30_000))
    assert result.results[0].interval[1] - result.results[0].interval[0] < 2
    assert not result.converged
    assert [warning.code for warning in result.warnings] == ["time_step_unsettled"]
