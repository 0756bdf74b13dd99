"""Quick prices of trial models. What is random or discrete is settled at one model, so that prices move smoothly."""

from typing import Protocol

import numpy as np

from vixbounds.calibration.vix.quotes import Quotes
from vixbounds.engine.dynamics import VIX_SQUARED, Array
from vixbounds.engine.quasi import Block, quasi_variances
from vixbounds.engine.randomness import Purpose
from vixbounds.engine.weighting import jump_rates
from vixbounds.market.strip import WINDOW
from vixbounds.processes.model import ExactModel, Model


class Pricer(Protocol):
    def prices(self, model: Model, expiry: int) -> Array:
        """Of the quotes of the expiry in this position."""


class LawPricer:
    """The same quasi-random draws from each trial's exact law."""

    def __init__(self, anchor: Model, quotes: Quotes, fine: bool, seed: int) -> None:
        assert isinstance(anchor, ExactModel)
        self._quotes, self._block = quotes, Block((seed, Purpose.FIT), 512 if fine else 64, 0)
        self._jump_rates = [anchor.law(expiry, WINDOW).jump_rate for expiry in quotes.expiries]

    def prices(self, model: Model, expiry: int) -> Array:
        assert isinstance(model, ExactModel)
        law = model.law(self._quotes.expiries[expiry], WINDOW)
        variances, weights = quasi_variances(law, jump_rates(law.jump_rate, 1.0, self._jump_rates[expiry]), self._block)
        return expected_payoffs(np.sqrt(VIX_SQUARED * variances), weights, self._quotes, expiry)


def expected_payoffs(vix: Array, masses: Array, quotes: Quotes, expiry: int) -> Array:
    rows = quotes.rows[expiry]
    strike, bins = quotes.strike[rows], np.searchsorted(quotes.strike[rows], vix)
    mass, moment = (np.bincount(bins, each, len(strike) + 1).cumsum() / masses.sum() for each in (masses, masses * vix))
    puts = strike * mass[:-1] - moment[:-1]
    payoffs: Array = np.where(quotes.sign[rows] < 0, puts, puts + moment[-1] - strike)
    return payoffs
