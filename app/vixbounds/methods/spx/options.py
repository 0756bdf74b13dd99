"""What a pricer of the SPX is given."""

from typing import NamedTuple

from vixbounds.arrays import Array


class IndexOptions(NamedTuple):
    """One expiry's options out of the money: puts under 1 and calls from 1 up, by increasing strike over forward."""

    expiry: float
    moneyness: Array
    vol: float = 0.2
    """A rough volatility at the money, which only says where the smile bends most."""
