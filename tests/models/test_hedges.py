"""A hedge increment whose conditional mean is not zero voids both bounds."""

import numpy as np
import pytest

from benchmarks.cases import PDV, REFERENCE, TABLE_1, example
from examples.own_model import Crashes, ExponentialOu, cev_heston
from vixbounds.engine.dynamics import Step
from vixbounds.engine.paths import random_steps, walk
from vixbounds.models.bergomi import Bergomi
from vixbounds.models.cev_heston import CevHeston
from vixbounds.models.lsv import Lsv
from vixbounds.models.lsv_ou import LsvOu
from vixbounds.models.pdv import Pdv
from vixbounds.models.quintic_ou import QuinticOu
from vixbounds.models.three_halves import ThreeHalves

JUMPS = {"intensity": 8, "mean": -0.1, "stdev": 0.15, "variance_mean": 0.05, "coupling": -0.4}
LEVERAGE = {name: REFERENCE["lsv"]["model"][name] for name in ("spot", "leverage")}
MODELS = {
    "cev_heston": CevHeston(**TABLE_1),
    "far from Feller": CevHeston(**TABLE_1 | {"eta": 1.5, "rho": -1}),
    "clipped": CevHeston(**TABLE_1, vol_floor=0.25, vol_cap=0.35),
    "lsv": Lsv(**REFERENCE["lsv"]["model"]),
    "lsv_ou": LsvOu(**example("lsv_ou")["model"]),
    "three_halves": ThreeHalves(**REFERENCE["three_halves"]["model"]),
    "bergomi": Bergomi(**REFERENCE["bergomi mixed"]["model"]),
    "bergomi with leverage": Bergomi(**REFERENCE["bergomi mixed"]["model"], **LEVERAGE, rho1=-0.6, rho2=-0.4),
    "quintic_ou": QuinticOu(**REFERENCE["quintic_ou two factors"]["model"]),
    "pdv": Pdv(**PDV),
    "general": cev_heston,
    "own": ExponentialOu(level=0.04, kappa=4, eta=2),
}


def some_states(dynamics):
    """Today's, and the lowest, the middle and the highest variance among some paths."""
    [state] = walk(dynamics, 200, random_steps(dynamics.traits, np.linspace(0, 0.5, 51).tolist(), 200, (1, 0)), [50])
    order = np.argsort(dynamics.variance(0.5, state))
    return [dynamics.start(), *([variable[path] for variable in state] for path in order[[0, 100, -1]])]


def increments(dynamics, start, step):
    move = dynamics.hedged_advance(tuple(np.full(step.shocks.shape[1], x, np.float32) for x in start), step, 0.05)
    return np.array([*move.gains, *move.convexities], float)


@pytest.mark.parametrize("scheme", ["dynamics", "euler"])
@pytest.mark.parametrize("name", MODELS)
def test_every_increment_has_conditional_mean_zero(name, scheme):
    """By quadrature over the shocks, which resolves a bias of 1e-5 standard deviations."""
    dynamics = getattr(MODELS[name], scheme)()
    first = np.linspace(-8, 8, 8001)
    second, second_mass = np.polynomial.hermite_e.hermegauss(4)
    shocks = (
        np.array(np.meshgrid(second, second, first, indexing="ij")[::-1])
        .reshape(3, -1)[: dynamics.traits.factors]
        .astype(np.float32)
    )
    mass = np.outer(np.outer(second_mass, second_mass), np.exp(-(first**2) / 2)).ravel()
    for start in some_states(dynamics):
        gains = increments(dynamics, start, Step(0.5, 0.02, shocks))
        assert gains.any()
        assert np.all(np.abs(gains @ mass) <= 1e-5 * np.sqrt(gains**2 @ mass * mass.sum()))


@pytest.mark.parametrize(
    "dynamics",
    [
        CevHeston(**TABLE_1, jumps=JUMPS).dynamics(),
        CevHeston(**TABLE_1, jumps=JUMPS).euler(),
        Crashes(level=0.03, kappa=4, eta=1, rate=8, fall=-0.1, spike=1),
    ],
    ids=["second order", "euler", "own"],
)
def test_increments_with_jumps_have_conditional_mean_zero(dynamics):
    paths = 1_000_000
    for seed, start in enumerate(some_states(dynamics)):
        gains = increments(dynamics, start, next(random_steps(dynamics.traits, (0.5, 0.54), paths, (seed, 1))))
        assert len(gains) >= 4
        assert np.all(np.abs(gains.mean(axis=1)) <= 4 * gains.std(axis=1) / np.sqrt(paths))
