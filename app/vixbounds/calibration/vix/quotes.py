"""The VIX quotes of a fit, and the error that is acceptable in each."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from vixbounds.engine.dynamics import Array
from vixbounds.market.market import Expiry
from vixbounds.market.strip import WINDOW

_FUTURE_UNIT = 0.025  # half a tick
_LEAST_UNIT = 0.001


class Quotes(NamedTuple):
    """Each expiry's future and then its options, undiscounted. A future is a call struck at zero."""

    expiries: Sequence[float]
    rows: Sequence[slice]
    """Of each expiry."""
    strike: Array
    sign: Array
    """1 for a call, −1 for a put."""
    mid: Array
    unit: Array
    """An option's half-spread."""

    @classmethod
    def of(cls, expiries: Sequence[Expiry]) -> Self:
        tables = [_table(expiry) for expiry in expiries]
        ends = np.cumsum([table.shape[1] for table in tables]).tolist()
        rows = [slice(start, end) for start, end in zip([0, *ends], ends, strict=False)]
        return cls([expiry.expiry for expiry in expiries], rows, *np.hstack(tables))

    @property
    def is_future(self) -> Array:
        return np.asarray(self.strike == 0)

    @property
    def ends(self) -> Array:
        """Of the periods of a fitted curve. Each runs from one expiry to the next, and the last through its window."""
        return np.array([*self.expiries[1:], self.expiries[-1] + WINDOW])

    @property
    def middles(self) -> Array:
        """Of the part of each period that lies in its own expiry's window."""
        middles: Array = (self.expiries + np.minimum(self.ends, np.add(self.expiries, WINDOW))) / 2
        return middles

    @property
    def changes(self) -> Array:
        """From a value for each period to its changes, scaled as a random walk's are to those of a month."""
        months = (12 * np.diff(self.expiries)).clip(0.2)
        changes: Array = np.diff(np.eye(len(self.expiries)), axis=0) / np.sqrt(months)[:, None]
        return changes

    def errors(self, prices: Array) -> Array:
        """Under 1 in size for a price inside bid and ask."""
        errors: Array = (prices - self.mid) / self.unit
        return errors


def _table(expiry: Expiry) -> Array:
    future, smile = expiry.future(), expiry.smile()
    # A single price is taken to have the spread of a liquid quote.
    unit = np.where(smile.ask > smile.bid, (smile.ask - smile.bid) / 2, 0.01 + 0.01 * smile.mid).clip(_LEAST_UNIT)
    options = [smile.strike, np.where(smile.is_call, 1.0, -1.0), smile.mid / smile.discount, unit / smile.discount]
    return np.column_stack([[0.0, 1.0, (future.bid + future.ask) / 2, _FUTURE_UNIT], np.array(options)])
