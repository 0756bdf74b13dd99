"""When a position expires, and what it is paid if the request gives its settlement price."""

import contextlib
import datetime
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from vixbounds.errors import InvalidRequestError
from vixbounds.market.calendar import (
    AFTERNOON,
    MORNING,
    day_of,
    in_new_york,
    in_session,
    next_monthly_settlement,
    years_between,
)
from vixbounds.market.dates import Resolved, date_of, read_expiry
from vixbounds.market.quotes import FORWARDS
from vixbounds.market.symbols import read_future_symbol, read_index_future, root_of
from vixbounds.market.underlyings import UNDERLYINGS
from vixbounds.payoffs.shapes import pays
from vixbounds.readers.contracts import settlement_time
from vixbounds.risks.lines import Line
from vixbounds.risks.request import Position
from vixbounds.schema import shown

_FARTHEST_INDEX, _FARTHEST_FUND = 5, 30  # A settlement is at most this many times from a strike.
_VX = "VX"  # An option on a future is settled by that future's close, and not by the VIX.


def expiry_moment(position: Position, today: datetime.date) -> datetime.datetime:
    """Return when a position with a dated expiry is settled. Raise `ValueError` if that cannot be told."""
    spelling = str(position.expiry)
    if underlying := UNDERLYINGS.get(position.underlying):
        if read_future_symbol(spelling):
            raise ValueError(f"'{spelling}' is a VIX future, and its underlying is {underlying.name}: give a date")
        return settlement_time("SPX", spelling, underlying.is_morning, today)
    day = date_of(spelling, today)
    return in_session(day, AFTERNOON) if _futures_days(position, today) - {day} else in_new_york(day, MORNING)


def _futures_days(position: Position, today: datetime.date) -> set[datetime.date | None]:
    return {date_of(each, today) if isinstance(each, str) else None for each in position.futures.values()}


class Paid(NamedTuple):
    """A position that has expired, with the price that settled it."""

    line: Line
    moment: datetime.datetime
    level: float


class Settlements:
    """A request's settlement prices, each of one underlying at one time."""

    def __init__(self, given: Mapping[str, float], valuation: datetime.date | None) -> None:
        if given and valuation is None:
            raise InvalidRequestError.at("settlements", "are of dates, and the fit has none: give valuation_date")
        self._valuation = valuation
        self._prices: dict[tuple[str, datetime.datetime], tuple[str, float]] = {}
        self._used: set[str] = set()
        for name, price in given.items():
            try:
                key = self._read(name, price)
            except ValueError as error:
                raise InvalidRequestError.at("settlements", f"{shown(name)}: {error}") from None
            self._prices[key] = name, price

    def _read(self, name: str, price: float) -> tuple[str, datetime.datetime]:
        assert self._valuation
        first, _, rest = name.strip().upper().partition(" ")
        root, spelling = (first if first == _VX else root_of(first)), rest
        if future := read_index_future(name):
            root, spelling = future.root, ""
        elif not (rest and root in (*UNDERLYINGS, "VIX", _VX)):
            root, spelling = "VIX", name
        if isinstance(expiry := str(future) if future else read_expiry(spelling), float):
            raise ValueError('name the day, as in "2027-03-17", or "SPX 2027-03-19" for another underlying')
        if root not in UNDERLYINGS and not FORWARDS["VIX"][0] <= price <= FORWARDS["VIX"][1] / 2:
            raise ValueError(f'{price:g} is no level of the VIX: for another underlying, write "SPX {expiry}"')
        today = day_of(self._valuation)
        if underlying := UNDERLYINGS.get(root):
            key = underlying.name, settlement_time("SPX", expiry, underlying.is_morning, today)
        else:
            day = date_of(expiry, today)
            key = root, in_session(day, AFTERNOON) if root == _VX else in_new_york(day, MORNING)
        if self._prices.get(key, (name, price))[1] != price:
            raise ValueError(f"is the same settlement as {shown(self._prices[key][0])}, at another price: keep one")
        return key

    def _due(self, position: Position) -> tuple[str, datetime.datetime] | None:
        """Return the settlement that a position has reached, if one price would settle it."""
        underlying = UNDERLYINGS.get(position.underlying)
        is_held = position.type in underlying.multipliers if underlying else position.underlying == "VIX"
        if self._valuation is None or not is_held or not isinstance(position.expiry, str):
            return None
        with contextlib.suppress(ValueError):
            moment = expiry_moment(position, today := day_of(self._valuation))
            if years_between(self._valuation, moment) > 0:
                return None
            if underlying:
                return underlying.name, moment
            futures = _futures_days(position, today)
            if futures <= {day_of(moment)}:
                return "VIX", moment
            if futures == {next_monthly_settlement(day_of(moment))}:
                return _VX, moment
        return None

    def paid(self, place: int, position: Position) -> Paid | None:
        if not (due := self._due(position)) or due not in self._prices:
            return None
        name, level = self._prices[due]
        self._used.add(name)
        _check_level(name, level, position)
        line = Line(
            place=place,
            position=position,
            contract=("paid", place),
            expiry=Resolved(0.0, day_of(due[1])),
            futures=(),
            multiplier=position.dollars_a_point(on_a_future=due[0] == _VX),
            valued_by="settlement",
            prices=(pays(position.payoff(), np.array([level])).item(),) * 3,
        )
        return Paid(line, due[1], level)

    def advice(self, position: Position) -> str:
        """Say how to have an expired position paid. For any other position there is nothing to say."""
        if not (due := self._due(position)):
            return ""
        name = f"{position.underlying if due[0] in UNDERLYINGS else due[0]} {day_of(due[1])}".removeprefix("VIX ")
        flag = f'"{name}=PRICE"' if " " in name else f"{name}=PRICE"
        return f". To have it paid, give {name} among the settlements (--settlement {flag} on the command line)"

    def unused(self) -> Iterator[str]:
        return (name for name, _ in self._prices.values() if name not in self._used)


def _check_level(name: str, level: float, position: Position) -> None:
    """Refuse one underlying's price that was given for another's, as the SPX's may be for XSP."""
    underlying = UNDERLYINGS.get(position.underlying)
    near = vars(position).get("strike") or position.since_mark or position.mark or position.cost
    if underlying and near and near > 0:
        ratio = _FARTHEST_FUND if underlying.leverage else _FARTHEST_INDEX
        if not 1 / ratio < level / near < ratio:
            fact = f"{shown(name)} is {level:g}, and a position that it settles is at {near:g}"
            raise InvalidRequestError.at("settlements", f"{fact}: give it in the points of {underlying.name}")
