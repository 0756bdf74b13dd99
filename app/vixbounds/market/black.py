"""Black-76 is written here for undiscounted options that are out of the money."""

import math

import numpy as np
from scipy.special import ndtr

from vixbounds.arrays import Array

_WIDEST = 16.0  # σ√T; beyond it, a price equals its limit in float64
_BISECTIONS = 38


def out_of_the_money_price(future: Array, strike: Array, deviation: Array) -> Array:
    """Price the call if the strike is above the future, and otherwise the put. `deviation` is σ√T."""
    low, high = np.minimum(future, strike), np.maximum(future, strike)
    d = _d1(low, high, deviation)
    return low * ndtr(d) - high * ndtr(d - deviation)


def vega(future: Array, strike: Array, deviation: Array) -> Array:
    """Return ∂price/∂(σ√T), which a call and a put share."""
    return future * np.exp(-(_d1(future, strike, deviation) ** 2) / 2) / math.sqrt(2 * math.pi)


def call_delta(future: Array, strike: Array, deviation: Array) -> Array:
    """Return ∂call/∂future, between 0 and 1. A put's is this less 1."""
    return ndtr(_d1(future, strike, deviation))


def _d1(future: Array, strike: Array, deviation: Array) -> Array:
    return np.log(future / strike) / deviation + deviation / 2


def implied_deviation(price: Array, future: Array, strike: Array) -> Array:
    """Return σ√T for prices strictly between 0 and min(future, strike). Bisection cannot fail in the wings."""
    deviation, stride = np.full_like(price, _WIDEST / 2), _WIDEST / 4
    for _ in range(_BISECTIONS):
        deviation += np.copysign(stride, price - out_of_the_money_price(future, strike, deviation))
        stride /= 2
    return deviation
