"""A contract, resolved: what it observes, when, and what it pays. Prices, fits and books all value these."""

from typing import NamedTuple, Self

from vixbounds.errors import InvalidRequestError
from vixbounds.payoffs import shapes
from vixbounds.payoffs.instruments import Call, Cap, Future, Instrument, Put


class Fixing(NamedTuple):
    """What a payoff observes, this many years from now: the VIX, a future, or one future less another."""

    years: float
    futures: tuple[float, ...] = ()
    """The years to the settlement of the future, and of any that is taken from it. The VIX has none."""

    @classmethod
    def of(cls, years: float, *futures: float) -> Self:
        """A future that settles just then is the VIX. Futures that cannot be observed are refused."""
        for name, future in zip(("future", "minus"), futures, strict=False):
            if future < years:
                fact = f"settles in {future:.4g} years, before the expiry in {years:.4g}"
                raise InvalidRequestError.at(name, f"{fact}: choose a later future, or an earlier expiry")
        if len(set(futures)) < len(futures):
            raise InvalidRequestError.at("minus", "is the same as future, so the spread is 0: choose another leg")
        return cls(years, () if futures == (years,) else futures)

    @property
    def is_spread(self) -> bool:
        return len(self.futures) == 2

    @property
    def settlements(self) -> tuple[float, ...]:
        """The years to the futures that the observed number moves with."""
        return self.futures or (self.years,)

    @property
    def legs(self) -> list[tuple[float, float]]:
        """The sign and the settlement of each of those futures."""
        return list(zip((1.0, -1.0), self.settlements, strict=False))

    @property
    def itself(self) -> shapes.Polyline:
        """The payoff of the observed number."""
        return shapes.SPREAD if self.is_spread else shapes.FUTURE


class Contract(NamedTuple):
    """A payoff on a fixing. Equal contracts have one price."""

    fixing: Fixing
    payoff: shapes.Payoff | shapes.Digital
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
        return cls(fixing, fixing.itself, is_future=True)

    @classmethod
    def option(cls, fixing: Fixing, strike: float, is_call: bool = True) -> Self:
        return cls(fixing, (shapes.call if is_call else shapes.put)(strike, fixing.is_spread), strike)
