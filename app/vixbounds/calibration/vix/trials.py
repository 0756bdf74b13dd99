"""Rough prices of trial models, which are quick and move smoothly with the parameters."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from vixbounds.calibration.vix.quotes import Quotes
from vixbounds.engine.bounds import Groups, payoff_of
from vixbounds.engine.dynamics import VIX_SQUARED, Array
from vixbounds.engine.procedures import run
from vixbounds.engine.quasi import Block, quasi_variances
from vixbounds.engine.randomness import Purpose
from vixbounds.engine.steps import jump_rates
from vixbounds.market.strip import WINDOW
from vixbounds.methods.on_grid.solves import Discretisation
from vixbounds.models.heston import Heston
from vixbounds.payoffs import shapes
from vixbounds.payoffs.book import Book
from vixbounds.processes.model import ExactModel, Model, diffusion_of, is_exact

_POINTS = 128  # from each scramble
_FINENESS = 2  # errs by a few hundredths of a point; at 1 the error would steer the search


class Trial(NamedTuple):
    """One expiry's pricer. Every model draws the same points, and jumps at the rate of `anchor`."""

    expiry: float
    book: Book
    seed: int
    jump_rate: float | None

    @classmethod
    def near(cls, anchor: Model, quotes: Quotes, seed: int) -> Sequence["Trial"]:
        exact, trials = anchor if is_exact(anchor) else without_leverage(anchor), []
        for expiry, rows in zip(quotes.expiries, quotes.rows, strict=True):
            options = zip(quotes.strike[rows].tolist(), quotes.sign[rows], strict=True)
            book = Book([shapes.call(strike) if sign > 0 else shapes.put(strike) for strike, sign in options])
            trials.append(cls(expiry, book, seed, exact.law(expiry, WINDOW).jump_rate))
        return trials

    def prices(self, model: Model) -> Array:
        """A grid has no jumps, so they add what they would add without the leverage."""
        if is_exact(model):
            return self._by_law(model)
        calm = model.model_copy(update={"jumps": None})
        if calm == model:
            return self._by_grid(model)
        of_jumps = self._by_law(without_leverage(model)) - self._by_law(without_leverage(calm))
        prices: Array = self._by_grid(calm) + of_jumps
        return prices

    def _by_law(self, model: ExactModel) -> Array:
        law, block = model.law(self.expiry, WINDOW), Block((self.seed, Purpose.FIT), _POINTS, 0)
        variances, weights = quasi_variances(law, jump_rates(law.jump_rate, 1.0, self.jump_rate), block)
        whole = Groups(np.zeros(block.paths, np.intp), 1)
        return payoff_of(self.book.totals(VIX_SQUARED * variances, weights / weights.sum(), whole))[:, 0]

    def _by_grid(self, model: Model) -> Array:
        grid = Discretisation(diffusion_of(model), self.expiry, WINDOW, _FINENESS)
        prices: Array = run(grid.payoffs(self.book), lambda batches: (batch() for batch in batches))[0]
        return prices


def without_leverage(model: Model) -> Heston:
    shared = Heston.model_fields.keys() - {"type"}
    return Heston.model_validate({name: value for name, value in model if name in shared})
