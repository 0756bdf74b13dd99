"""A user's function may misbehave: the price is still right, or the error names the function."""

import math

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.special import log_ndtr

import vixbounds
from examples.own_model import Crashes, ExponentialOu
from tests.support import assert_holds

FUTURE = {"type": "future", "expiry": 0.25}
HESTON = {"sigma": lambda t, s, v: np.sqrt(v), "a": lambda t, v: 2 * (0.05 - v), "b": lambda t, v: 0.5 * np.sqrt(v)}
OU = {"level": 0.04, "kappa": 4, "eta": 2}


def priced(model, instrument=FUTURE):
    return vixbounds.price(model=model, instruments=[instrument], method={"tolerance": 0.1}).results[0]


def general(**functions):
    return vixbounds.GeneralModel(spot=100, v0=0.04, **(HESTON | functions))


def root_in_place(*arguments):
    return np.sqrt(arguments[-1], out=arguments[-1])


def test_a_function_may_write_to_its_argument():
    careless = priced(general(sigma=root_in_place, b=lambda t, v: 0.5 * root_in_place(v)))
    assert careless == priced(general())
    assert careless.interval[0] < 19.326 < careless.interval[1]


def test_a_payoff_may_write_to_its_argument():
    payoff = vixbounds.Concave(expiry=0.25, function=root_in_place, derivative=lambda x: 0.5 / root_in_place(x))
    low, high = priced(general(), payoff).interval
    assert low < 19.326 < high < low + 0.2


def test_a_class_may_write_to_its_state_and_its_shocks():
    class Careless(ExponentialOu):
        def advance(self, state, step):
            state[0][:] = super().advance(state, step)[0]
            step.shocks[:] = 1
            return state

        def variance(self, time, state):
            return self.level * np.exp(state[0], out=state[0])

    careless, careful = (priced(kind(**OU)) for kind in (Careless, ExponentialOu))
    assert careless.interval == pytest.approx(careful.interval, abs=1e-4)  # it rounds its state to 32 bits


@pytest.mark.parametrize(
    ("name", "function", "advice"),
    [
        ("rho", lambda t, s, v: -70, "-70% is -0.7"),
        ("sigma", lambda t, s, v: math.sqrt(v), "np.sqrt"),
        ("b", lambda t, v: max(v, 0), "np.maximum"),
        ("a", lambda v: -v, r"a\(t, v\) raised TypeError.*exactly these arguments"),
        ("mu", lambda t, s: None, "returned None"),
        ("sigma", lambda t, s, v: np.ones(3), r"shape \(3,\)"),
        ("sigma", lambda t, s, v: np.sqrt(v + 0j), "real number"),
        ("sigma", lambda t, s, v: np.sqrt(v - 0.01), "is NaN at"),
    ],
)
def test_a_faulty_function_is_named_with_its_fix(name, function, advice):
    with pytest.raises(vixbounds.InvalidRequestError, match=f"^model.{name}: .*{advice}"):
        priced(general(**{name: function}))


@pytest.mark.parametrize(
    ("name", "method", "advice"),
    [
        ("start", lambda self: 0.0, "tuple of numbers"),
        ("advance", lambda self, state, step: state[0] + step.shocks[0], "must return a tuple"),
        ("advance", lambda self, state, step: (state[0] + step.shocks[1],), "`traits` has factors"),
        ("variance", lambda self, time, state: math.exp(state[0]), "np.sqrt"),
        ("variance", lambda self, time, state: np.sqrt(state[0]), "is NaN at"),
        ("traits", lambda self: vixbounds.Traits(), "@property"),
        ("features", lambda self, time, horizon, state: None, "returned None"),
    ],
)
def test_a_faulty_method_is_named_with_its_fix(name, method, advice):
    faulty = type("Faulty", (ExponentialOu,), {name: method, "__module__": __name__})
    with pytest.raises(vixbounds.InvalidRequestError, match=f"^model.{name}: .*{advice}"):
        priced(faulty(**OU))


def test_a_faulty_payoff_is_named_with_its_fix():
    with pytest.raises(ValueError, match=r"derivative\(x\) raised TypeError.*np\.sqrt"):
        vixbounds.Concave(expiry=1, function=np.sqrt, derivative=lambda x: 0.5 / math.sqrt(x))


def test_a_users_own_fields_keep_the_empty_values_they_can_hold():
    class Extended(ExponentialOu):
        cap: float | None = 1.0
        knots: tuple[float, ...] = (1.0,)
        note: str = "x"

    model = Extended(**OU, cap=None, knots=(), note="")
    assert (model.cap, model.knots, model.note) == (None, (), "")


def test_a_model_with_jumps_has_the_forward_variance_of_its_formula():
    """E e^X is the Gaussian part's, times exp(rate ∫ (e^(spike · decay) − 1) du) from the jumps."""

    def variance(time):
        jumps = 0.5 * quad(lambda age: math.expm1(math.exp(-4 * age)), 0, time)[0]
        return 0.03 * math.exp(-math.expm1(-8 * time) / 16 + jumps) + math.exp(-0.1) - 0.9

    model = Crashes(level=0.03, kappa=4, eta=1, rate=0.5, fall=-0.1, spike=1)
    squared = {"type": "power", "exponent": 2, "expiry": 0.25}
    [result] = vixbounds.price(model=model, instruments=[squared], window=0.1, tolerance=0.02).results
    assert_holds(result, 1e5 * quad(variance, 0.25, 0.35)[0], cap=1)


def test_a_model_that_moves_only_by_jumps_is_hedged_by_default():
    """V decays and jumps by exponentials, so VIX² has a Laplace transform. The future is an integral of that."""

    class ShotNoise(vixbounds.MarkovModel):
        @property
        def traits(self):
            return vixbounds.Traits(jump_rate=2)

        def start(self):
            return (0.04,)

        def advance(self, state, step):
            variance = state[0] * math.exp(-3 * step.length)
            if (jumps := step.arrivals) is not None:
                ages = step.time + step.length - jumps.times
                np.add.at(variance, jumps.paths, -0.05 * log_ndtr(jumps.marks[1]) * np.exp(-3 * ages))
            return (variance,)

        def variance(self, time, state):
            return state[0]

    decay, slope = math.exp(-3 * 0.25), -math.expm1(-3 * 0.1) / (3 * 0.1)
    least = slope * 0.04 * decay + (1 - slope) * 2 * 0.05 / 3

    def transform(s):
        return math.exp(-s * least) * ((1 + 0.05 * slope * s * decay) / (1 + 0.05 * slope * s)) ** (2 / 3)

    future = 100 / math.sqrt(math.pi) * quad(lambda root: (1 - transform(root**2)) / root**2, 0, math.inf)[0]
    instruments = [{"type": "future", "expiry": 0.25}]
    [result] = vixbounds.price(model=ShotNoise(), instruments=instruments, window=0.1, tolerance=0.02).results
    assert_holds(result, future, cap=0.02)


def test_functions_with_jumps_are_sent_to_a_class():
    with pytest.raises(ValueError, match=r"subclass vixbounds\.MarkovModel"):
        vixbounds.GeneralModel(spot=100, v0=0.04, **HESTON, jumps={"intensity": 1})
