"""A contract, resolved: what it observes, when, and what it pays. Prices, fits and books all value these."""

from typing import NamedTuple, Self

from vixbounds.payoffs import shapes
from vixbounds.payoffs.instruments import Call, Cap, Future, Instrument, Put


class Fixing(NamedTuple):
    """What a payoff observes, and when: the VIX, this many years from now."""

    years: float


class Contract(NamedTuple):
    """A payoff on a fixing. Equal contracts have one price."""

    fixing: Fixing
    payoff: shapes.Payoff
    strike: float | None = None
    """Of a call, a put or a cap. Both options there are priced, for parity and for an implied volatility."""
    is_future: bool = False
    """A future is settled daily, so it is never discounted and has no value of its own."""
    discount: float = 1.0

    @classmethod
    def of(cls, instrument: Instrument, fixing: Fixing, discount: float = 1.0) -> Self:
        if isinstance(instrument, Future):
            return cls.future(fixing)
        strike = instrument.strike if isinstance(instrument, Call | Put | Cap) else None
        return cls(fixing, instrument.payoff(), strike, discount=discount)

    @classmethod
    def future(cls, fixing: Fixing) -> Self:
        return cls(fixing, shapes.FUTURE, is_future=True)

    @classmethod
    def option(cls, fixing: Fixing, strike: float, is_call: bool = True) -> Self:
        return cls(fixing, shapes.call(strike) if is_call else shapes.put(strike), strike)
