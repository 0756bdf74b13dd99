"""All that the engine knows of a model. Variances here are decimals: 0.04 is 20% volatility."""

import itertools
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from vixbounds.arrays import Array

State = tuple[Array, ...]
"""One array for each state variable, with an entry for each path."""

VIX_SQUARED = 1e4
"""One unit of variance is this many squared VIX points."""


class Traits(NamedTuple):
    """What the engine needs to know of a model before it simulates."""

    factors: int = 1
    """The model has this many independent Brownian motions."""
    jump_rate: float | None = None
    """The Poisson arrivals a year, which `Step.arrivals` then holds. None for a model without jumps."""
    least_variance: float = 0.0
    """A floor that the variance never breaks. The lower bound relies on it."""
    greatest_variance: float = math.inf
    pace: float = 4.0
    """The variance changes by its own size about this often a year. It sets the first time step tried."""
    order: float = 1.0
    """The weak order that `advance` can be trusted to reach. It scales the time-step error."""
    cost: float = 1.0
    """The work of one step, relative to a second-order Heston step."""
    extrapolate: bool = False
    """If true, prices are extrapolated to a step of zero. The error must be of exactly that `order`, so leave it off if
    the variance has features narrower than a step's move, as a fitted surface does."""


class Arrivals(NamedTuple):
    """The Poisson arrivals in one step. A path may appear more than once."""

    paths: NDArray[np.intp]
    """The path of each arrival."""
    times: Array
    """When each came, in years from today."""
    marks: Array
    """Two independent standard normals for each arrival, in an array of shape (2, arrivals)."""


class Step(NamedTuple):
    """The randomness that carries every path from `time` to `time + length`."""

    time: float
    length: float
    shocks: Array
    """Independent standard normals, of shape (factors, paths)."""
    arrivals: Arrivals | None = None
    """The jumps within the step. None if the model has no `jump_rate`, and in trial steps that leave jumps out."""


class Features(NamedTuple):
    """The expected variance is fitted as a sum of `levels`, each times a polynomial in `coordinates`."""

    levels: Sequence[Array]
    """The first is a positive guess at the answer, which also weights the fit."""
    coordinates: Sequence[Array]
    """The variables of the polynomials, which are best bounded, and near zero on a typical path."""


class Move(NamedTuple):
    """One step inside the VIX window, with the instruments that hedge it.

    Each gain and convexity must have mean zero given the state before the step, or the bounds are void.
    """

    state: State
    variance: Array
    """The average variance over the step."""
    coordinates: Sequence[Array]
    """The state before the step, as the variables that hedge positions are polynomials in."""
    gains: Sequence[Array]
    convexities: Sequence[Array] = ()
    """Smaller gains, which get polynomials of lower degree."""


class Dynamics(ABC):
    """A discretised Markov model. Methods return new arrays and leave their arguments alone."""

    @property
    def traits(self) -> Traits:
        return Traits()

    @abstractmethod
    def start(self) -> tuple[float, ...]:
        """Return today's state."""

    @abstractmethod
    def advance(self, state: State, step: Step) -> State:
        """Return the state after the step."""

    @abstractmethod
    def variance(self, time: float, state: State) -> Array:
        """Return the variance rate that the VIX measures. Jumps J of log S add 2 · jump_rate · E[e^J − 1 − J] to it."""

    def features(self, time: float, horizon: float, state: State) -> Features:
        """Return regressors for the average variance from `time` to `time + horizon`."""
        origin = self.start()
        variance = self.variance(time, state)
        today = max(float(self.variance(0.0, tuple(np.array([x]) for x in origin))[0]), 1e-3)
        coordinates = [saturate((x - x0) / (2 * abs(x0) or 1.0)) for x, x0 in zip(state, origin, strict=True)]
        return Features([variance + today / 16, np.ones_like(variance)], coordinates)

    def realise(self, state: State, step: Step) -> tuple[State, Array]:
        """Return the state after the step, and the average variance over it."""
        after = self.advance(state, step)
        return after, (self.variance(step.time, state) + self.variance(step.time + step.length, after)) / 2

    def hedged_advance(self, state: State, step: Step, remaining: float) -> Move:
        """Do as `realise` does, with hedges for a window that ends `remaining` years after the middle of the step."""
        after, average = self.realise(state, step)
        levels, coordinates = self.features(step.time, remaining, state)
        shocks, sizes = step.shocks, (levels[0], np.sqrt(levels[0]))
        pairs = itertools.combinations_with_replacement(range(len(shocks)), 2)
        squares = [shocks[i] * shocks[j] - float(i == j) for i, j in pairs]
        gains = [remaining * math.sqrt(step.length) * size * shock for size in sizes for shock in shocks]
        convexities = [remaining * step.length * size * square for size in sizes for square in squares]
        if rate := self.traits.jump_rate:
            jumps = _jump_martingales(step, rate, average)
            scales = (remaining * levels[0], remaining * levels[-1])  # A jump may multiply the variance, or add to it.
            gains += [scale * jump for scale in scales for jump in jumps[:3]]
            convexities += [scale * jump for scale in scales for jump in jumps[3:]]
        return Move(after, average, coordinates, gains, convexities)


def _jump_martingales(step: Step, rate: float, like: Array) -> Array:
    """Return each path's arrivals less their mean, then its sums of the two marks, then those of their products."""
    sums = np.zeros((6, len(like)), like.dtype)
    if step.arrivals is not None:
        first, second = step.arrivals.marks
        for total, terms in zip(sums, (1, first, second, first**2 - 1, first * second, second**2 - 1), strict=True):
            np.add.at(total, step.arrivals.paths, terms)
        sums[0] -= rate * step.length
    return sums


class Law(NamedTuple):
    """The exact law of the expected variance at one expiry, as a function of one step of unit length."""

    factors: int
    """The number of normals that the law needs, the most important first."""
    variance: Callable[[Step], Array]
    jump_rate: float | None = None
    mean: float | None = None
    """The mean of the variance, if it is known exactly."""
    tail: float = 0.0
    """Paths whose first normal is as far out as this may carry much of that mean."""
    rotation: Array | None = None
    """If the state is a Gaussian pair C n, with C a Cholesky factor, the law's own normals are `rotation` @ n."""


def saturate(x: Array) -> Array:
    """Return a value that is x near zero, and tends to ±1 far away."""
    return x / np.sqrt(1 + x * x)
