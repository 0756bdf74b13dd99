"""Each model's ∫σ dB and ∫σ² dt along Brownian paths. B is the part of the index's noise that moves σ."""

import functools
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple, Self

import numpy as np
from scipy.special import exprel

from vixbounds.arrays import Array
from vixbounds.engine.dynamics import Step
from vixbounds.models.bergomi import Bergomi
from vixbounds.models.quintic_ou import QuinticOu
from vixbounds.models.rough_bergomi import RoughBergomi
from vixbounds.models.three_halves import ThreeHalves
from vixbounds.processes.forward_variance import VarianceCurve, variance_at
from vixbounds.processes.jumps import Jumps

Integrals = tuple[Array, Array]
"""∫σ dB and ∫σ² dt over each step, of shape (steps, paths)."""


class Volatility(NamedTuple):
    integrals: Callable[[Array, Array], Integrals]
    """A function of the times, and of independent Brownian increments of shape (motions, steps, paths)."""
    motions: int
    rho: float
    """The correlation of the index with B."""
    order: float
    """The weak order of `integrals`."""
    breaks: Sequence[float] = ()
    """A parameter changes at each of these times."""
    pace: float = 0.0
    """Steps must keep up with this rate of reversion for the index to stay a martingale."""
    jumps: Jumps | None = None


def of_three_halves(model: ThreeHalves) -> Volatility:
    return Volatility(functools.partial(_three_halves, model), 1, model.rho, 1, jumps=model.jumps)


def of_quintic(model: QuinticOu) -> Volatility:
    breaks = (*_breaks(model.forward_variance), *model.breaks)
    pace = float(np.max(np.array(model.factors.rates)[model.mix > 0]))
    return Volatility(functools.partial(_quintic, model), 1, model.rho, 2, breaks, pace)


def of_rough_bergomi(model: RoughBergomi) -> Volatility:
    order = min(model.hurst + 0.5, 1)
    return Volatility(functools.partial(_rough, model), 2, model.rho, order, _breaks(model.forward_variance))


def of_bergomi(model: Bergomi) -> Volatility:
    breaks = (*_breaks(model.forward_variance), *model.terms.times)
    apart = math.sqrt(1 - model.rho12**2)
    second = (model.rho2 - model.rho12 * model.rho1) / apart if apart > 1e-4 else 0.0
    integrals = functools.partial(_bergomi, model, math.atan2(second, model.rho1))
    return Volatility(integrals, 2, min(math.hypot(model.rho1, second), 1), 1, breaks)


def _breaks(curve: float | VarianceCurve) -> Sequence[float]:
    return curve.times[:-1] if isinstance(curve, VarianceCurve) else ()


def middles(times: Array) -> Array:
    """A parameter is read there, so that one which changes at a step's edge is on the right side."""
    return (times[:-1] + times[1:]) / 2


class QuinticSteps(NamedTuple):
    """Three polynomials in Z for each step, as rows of coefficients. The integrals have weak order two:

        ∫σ dW = (start + end) ΔW / 2 − drift,   ∫σ² dt = (start² + end²) Δt / 2.

    `drift` is σ′ Cov(Z, ΔW) / 2 at the end of the step, so by Stein's lemma the first has mean zero. Freezing σ
    instead would add noise of its own, which at a correlation near −1 lifts the calls by whole volatility points.
    """

    start: Array
    end: Array
    drift: Array

    @classmethod
    def of(cls, model: QuinticOu, times: Array) -> Self:
        halfway, steps = middles(times), np.diff(times)
        level = np.sqrt(variance_at(model.forward_variance, halfway))[:, None]
        deviations = model.deviation(np.maximum(times, halfway[0]))  # at 0, a tiny p(0) would be scaled up to ±1
        start, end = (level * model.polynomials(halfway, each) for each in (deviations[:-1], deviations[1:]))
        covariances = steps * (_scales(model.factors.rates, steps) @ model.mix)
        slope = np.roll(end * np.arange(end.shape[1]), -1, axis=1)
        return cls(start, end, covariances[:, None] / 2 * slope)

    def along(self, z: Array) -> Self:
        """Return their values, of shape (steps, paths)."""
        return type(self)(_horner(self.start, z[:-1]), _horner(self.end, z[1:]), _horner(self.drift[:, :-1], z[1:]))

    def integrals(self, times: Array, increments: Array) -> Integrals:
        """Return the integrals, from the values that `along` gave."""
        gain, variance = self.start + self.end, np.square(self.start)
        gain *= increments[0]
        gain *= 0.5
        gain -= self.drift
        variance += np.square(self.end)
        variance *= _column(np.diff(times) / 2)
        return gain, variance


def reverting(rates: Sequence[float], weights: Array, times: Array, increments: Array) -> Array:
    """Return a weighted sum of Ornstein-Uhlenbeck factors from 0. They share a motion, or have one each."""
    steps = np.diff(times)
    factors = np.zeros((len(times), len(rates), increments.shape[-1]), np.float32)
    np.multiply(_column(weights * _scales(rates, steps)), increments.swapaxes(0, 1), out=factors[1:])
    for before, after, decay in zip(factors, factors[1:], _column(np.exp(-np.outer(steps, rates))), strict=False):
        after += decay * before
    return factors[:, 0] + factors[:, 1]


def _scales(rates: Sequence[float], steps: Array) -> Array:
    """Multiplied by these, each step's increment gives each factor its exact variance."""
    return np.sqrt(exprel(-2 * np.outer(steps, rates)))


def _quintic(model: QuinticOu, times: Array, increments: Array) -> Integrals:
    z = reverting(model.factors.rates, model.mix, times, increments)
    return QuinticSteps.of(model, times).along(z).integrals(times, increments)


def _bergomi(model: Bergomi, angle: float, times: Array, increments: Array) -> Integrals:
    """B lies at this angle in the plane of the two motions."""
    exposures, (first, other) = model.exposures(np.zeros(1))[0], increments
    second = model.rho12 * first + math.sqrt(1 - model.rho12**2) * other
    x = reverting(model.factors.rates, exposures, times, np.stack([first, second]))[:-1]
    spread = np.array([exposures @ model.factors.covariance(time) @ exposures for time in times[:-1].tolist()])
    levels, variance = variance_at(model.forward_variance, middles(times)), np.zeros_like(x)
    for weights, vols in model.terms.at(middles(times)):
        variance += _column(levels * weights) * np.exp(_column(vols) * x - _column(vols**2 * spread / 2))
    return _frozen(variance, times, math.cos(angle) * first + math.sin(angle) * other)


def _rough(model: RoughBergomi, times: Array, increments: Array) -> Integrals:
    """Y is its mean given the increments, plus a remainder of the right variance, which the last step dominates."""
    power, steps = model.hurst + 0.5, np.diff(times)
    ages = np.maximum(times[:-1, None] - times, 0) ** power
    kernel = math.sqrt(2 * model.hurst) / power * (ages[:, :-1] - ages[:, 1:]) / steps
    spread = times[:-1] ** (2 * model.hurst)
    y = kernel.astype(np.float32) @ increments[0]
    y[1:] += _column(np.sqrt(np.maximum(spread - kernel**2 @ steps, 0)[1:] / steps[:-1])) * increments[1, :-1]
    levels = variance_at(model.forward_variance, middles(times))
    return _frozen(_column(levels) * np.exp(model.eta * y - _column(model.eta**2 * spread / 2)), times, increments[0])


def _three_halves(model: ThreeHalves, times: Array, increments: Array) -> Integrals:
    reciprocals = np.full_like(increments[0], model.start()[0])
    for i, (time, length) in enumerate(zip(times.tolist(), np.diff(times[:-1]).tolist(), strict=False)):
        [reciprocals[i + 1]] = model.advance((reciprocals[i],), Step(time, length, increments[:, i] / length**0.5))
    return _frozen(1 / reciprocals, times, increments[0])


def _frozen(variance: Array, times: Array, increments: Array) -> Integrals:
    """With σ² held over each step at its first value, the index is a martingale on any grid."""
    return np.sqrt(variance) * increments, variance * _column(np.diff(times))


def _horner(coefficients: Array, z: Array) -> Array:
    constant, *middle, highest = _column(coefficients.T)
    value: Array = highest * z
    for coefficient in reversed(middle):
        value += coefficient
        value *= z
    value += constant
    return value


def _column(values: Array) -> Array:
    return values.astype(np.float32)[..., None]
