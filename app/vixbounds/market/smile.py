"""One expiry's out-of-the-money options, as arrays."""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray

from vixbounds.engine.dynamics import Array
from vixbounds.market import black


@dataclass(frozen=True)
class Smile:
    """Puts below the forward and calls from it up, by increasing strike. Prices are as quoted, so discounted."""

    expiry: float
    forward: float
    discount: float
    strike: Array
    bid: Array
    ask: Array

    @property
    def is_call(self) -> NDArray[np.bool_]:
        return self.strike >= self.forward

    @property
    def mid(self) -> Array:
        mid: Array = (self.bid + self.ask) / 2
        return mid

    def where(self, keep: NDArray[np.bool_] | slice) -> Self:
        return replace(self, strike=self.strike[keep], bid=self.bid[keep], ask=self.ask[keep])

    def vol(self, price: Array) -> Array:
        """Black-76 volatilities. A price outside Black-76's range gives the nearest end, never NaN."""
        deviation = black.implied_deviation(price / self.discount, np.asarray(self.forward), self.strike)
        vol: Array = deviation / math.sqrt(self.expiry)
        return vol

    def price(self, vol: Array) -> Array:
        return self.discount * black.out_of_the_money_price(*self._arguments(vol))

    def vega(self, vol: Array) -> Array:
        """∂price/∂vol, with the volatility as a decimal."""
        return self.discount * math.sqrt(self.expiry) * black.vega(*self._arguments(vol))

    def delta(self, vol: Array) -> Array:
        """The undiscounted delta of the call at each strike, between 0 and 1."""
        return black.call_delta(*self._arguments(vol))

    def _arguments(self, vol: Array) -> tuple[Array, Array, Array]:
        return np.asarray(self.forward), self.strike, vol * math.sqrt(self.expiry)
