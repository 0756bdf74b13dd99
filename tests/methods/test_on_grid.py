"""`adaptive` on grids: the certificate, sensitivities, smoothness, memory and advice."""

import dataclasses
import re
import tracemalloc

import numpy as np
import pytest

import vixbounds
from benchmarks.cases import options
from benchmarks.harness import numbers
from tests import finite_differences
from tests.support import assert_holds
from vixbounds.grids import rollback
from vixbounds.grids.mesh import IndexAxis, Mesh
from vixbounds.grids.spline import Spline
from vixbounds.grids.transition import Transition
from vixbounds.methods.on_grid import certificate
from vixbounds.models.lsv import Lsv
from vixbounds.runtime.cache import CoefficientCache
from vixbounds.runtime.computations import pricing
from vixbounds.runtime.inline import Inline
from vixbounds.runtime.settings import Settings

SKEW = {"times": [0], "spots": [50, 80, 95, 100, 110, 130], "values": [[3, 1.9, 1.2, 1, 0.7, 0.8]]}
LSV = {"type": "lsv", "spot": 100, "v0": 0.04, "kappa": 2, "theta": 0.05, "eta": 0.6, "rho": -0.7, "leverage": SKEW}
LOCAL = LSV | {"eta": 0, "kappa": 0}
STRIKES = [20, 30]


def priced(model, expiry=0.25, sensitivities=(), **method):
    method = {"type": "adaptive", "tolerance": 0.05} | method
    return vixbounds.price(
        model=model, instruments=options(expiry, STRIKES), method=method, sensitivities=sensitivities
    )


def true_prices(model, expiry=0.25, finenesses=(2, 3)):
    return finite_differences.prices(model, expiry, 30 / 365, STRIKES, finenesses)[0]


def test_a_poor_grid_still_gives_bounds(monkeypatch):
    """The backward solves are of a model with far less leverage. Only the paths know better."""

    def wrongly(diffusion, *rest):
        return Transition(dataclasses.replace(diffusion, cap=0.25**2), *rest)

    for module in (rollback, certificate):
        monkeypatch.setattr(module, "Transition", wrongly)
    monkeypatch.setattr("vixbounds.library.functions._cache", lambda: CoefficientCache(0))
    results, truths = priced(LOCAL, tolerance=100).results, true_prices(LOCAL)
    assert truths[0] - results[0].regression.value > 1.5
    assert results[0].lower.value - 4 * results[0].lower.stderr < truths[0]
    assert results[0].upper.value + 4 * results[0].upper.stderr > truths[0]
    assert results[0].upper.value - results[0].lower.value < 1.5
    for result, truth in zip(results, truths, strict=True):
        assert_holds(result, truth, cap=5)


@pytest.mark.parametrize(
    ("model", "expiry", "name", "bump", "finenesses"),
    [(LOCAL, 7 / 365, "spot", 0.05, (8, 12)), (LSV, 0.25, "spot", 0.1, (3, 4)), (LSV, 0.25, "eta", 1e-3, (2, 3))],
    ids=["a bump that is not small beside a week's range", "spot", "eta"],
)
def test_a_sensitivity_is_inside_its_interval(model, expiry, name, bump, finenesses):
    up, down = (true_prices(model | {name: model[name] + move}, expiry, finenesses) for move in (bump, -bump))
    truths = (up - down) / (2 * bump)
    for result, truth in zip(priced(model, expiry, [name]).results, truths, strict=True):
        low, high = result.sensitivities[name].ci
        assert low <= truth <= high
        assert high - low < 0.01 * np.abs(truths).max()


def test_a_sensitivity_stays_sharp_where_its_bump_adds_a_factor():
    """With `omega` 0 the grid has no factor. The slope there is nearly that just beside it."""
    model = {"type": "bergomi", "forward_variance": 0.04, "k1": 5, "k2": 1, "theta": 0, "rho12": 0, "rho1": -0.7}
    model |= {"spot": 100, "leverage": SKEW}
    edge, beside = (priced(model | {"omega": omega}, 0.1, ["omega"]).results[0] for omega in (0, 0.002))
    low, high = edge.sensitivities["omega"].ci
    assert high - low < 0.02
    assert edge.sensitivities["omega"].value == pytest.approx(beside.sensitivities["omega"].value, abs=0.01)


def test_models_of_a_users_own_class_do_not_share_the_cache():
    class Own(Lsv):
        pass

    calm, wild = (priced(Own(**LOCAL | {"v0": v0})).results[0].price for v0 in (0.04, 0.16))
    assert wild > 1.5 * calm


def test_prices_move_smoothly_with_a_parameter():
    prices = [[result.price for result in priced(LSV | {"eta": eta}).results] for eta in (0.6, 0.601, 0.602, 0.603)]
    assert np.abs(np.diff(prices, axis=0)).max() > 2e-3
    assert np.abs(np.diff(prices, 2, axis=0)).max() < 2e-4


@pytest.mark.parametrize("max_paths", [100, 1000])
def test_the_advice_works_though_the_first_grids_overspent(max_paths):
    first = priced(LOCAL, tolerance=5e-5, max_paths=max_paths)
    [message] = [warning.message for warning in first.warnings]
    budget, tolerance = map(float, re.search(r"at least (\S+), or ask for a tolerance of (\S+)\.$", message).groups())
    assert priced(LOCAL, tolerance=5e-5, max_paths=int(budget)).expiries[0].steps > first.expiries[0].steps
    assert priced(LOCAL, tolerance=tolerance, max_paths=max_paths).converged


def test_reading_the_finest_axis_takes_little_memory():
    x = np.linspace(-1, 1, 4097)
    spline = Spline.through(Mesh((), IndexAxis(x)), x**2)
    tracemalloc.start()
    try:
        assert spline.on_mesh(Mesh((), IndexAxis(x))) == pytest.approx(x**2)
        assert tracemalloc.get_traced_memory()[1] < 10e6
    finally:
        tracemalloc.stop()


def test_other_strikes_come_from_the_cache_with_the_numbers_of_a_fresh_run():
    def on(cache, strikes, expiries=(0.1, 0.25), **changes):
        instruments = [each for expiry in expiries for each in options(expiry, strikes)]
        request = {"model": LSV, "instruments": instruments, "method": {"tolerance": 0.05}} | changes
        return pricing(request, Settings().limits)(Inline(), cache, None)

    cache = CoefficientCache(100)
    first, cached, fresh = on(cache, [20]), on(cache, [17, 31]), on(CoefficientCache(0), [17, 31])
    assert [answer.run.cache for answer in (first, cached, fresh)] == ["miss", "hit", "miss"]
    assert numbers(cached) == numbers(fresh)
    mixed = on(cache, [20], (0.05, 0.25))
    assert (mixed.run.cache, mixed.results[2:]) == ("partial", first.results[2:])
    for change in ({"model": LSV | {"rho": -0.71}}, {"window": 0.09}, {"seed": 1}):
        assert on(cache, [20], (0.1,), **change).run.cache == "miss"


def test_an_entry_of_the_wrong_size_is_a_miss(monkeypatch):
    monkeypatch.setattr(CoefficientCache, "get", lambda *_: np.ones(7))
    assert priced(LOCAL).run.cache == "miss"


def test_a_strike_on_a_value_that_the_vix_often_takes_is_held():
    """The leverage is flat for 40% either way, so after a day the VIX is almost surely 20."""
    shelf = {"times": [0], "spots": [30, 60, 140, 170], "values": [[3, 1, 1, 0.5]]}
    answer = vixbounds.price(model=LOCAL | {"leverage": shelf}, instruments=options(1 / 365, [20, 19.9]))
    for result, truth in zip(answer.results, (20, 0, 0.1), strict=True):
        assert result.interval[0] - 1e-5 <= truth <= result.interval[1] + 1e-5
