"""What a book may hold beside the VIX, and what each thing moves with."""

import datetime
from typing import NamedTuple

from vixbounds.market.calendar import DAY, is_open, next_monthly_settlement

_LEVERAGE_CUT = datetime.date(2018, 2, 27)  # ProShares cut its funds' leverage at that day's close.
_OPTIONS = {"call": 100.0, "put": 100.0}
_SHARES = {"share": 1.0, **_OPTIONS}


class Underlying(NamedTuple):
    """A security that moves with the index, or a fund that moves with the first two VIX futures."""

    name: str
    multipliers: dict[str, float]
    """Dollars a point, for each type of position that can be held."""
    of_index: float = 0.0
    """Its price over the index's. SPY's is only roughly that."""
    leverage: float = 0.0
    """A fund's return over that of the short-term futures index."""
    earlier_leverage: float | None = None
    is_morning: bool | None = False
    """Whether its contracts settle at the open. None if only those of a month's third Friday do."""

    @property
    def has_shares(self) -> bool:
        return "share" in self.multipliers

    @property
    def has_futures(self) -> bool:
        return "future" in self.multipliers

    def leverage_on(self, day: datetime.date) -> float:
        return self.earlier_leverage if self.earlier_leverage and day < _LEVERAGE_CUT else self.leverage


UNDERLYINGS = {
    "SPX": Underlying("SPX", _OPTIONS, of_index=1, is_morning=None),
    "SPXW": Underlying("SPX", _OPTIONS, of_index=1),
    "SPXO": Underlying("SPX", _OPTIONS, of_index=1, is_morning=True),
    "XSP": Underlying("XSP", _OPTIONS, of_index=0.1),
    "ES": Underlying("ES", {"future": 50.0}, of_index=1, is_morning=True),
    "MES": Underlying("MES", {"future": 5.0}, of_index=1, is_morning=True),
    "SPY": Underlying("SPY", _SHARES, of_index=0.1),
    "VXX": Underlying("VXX", _SHARES, leverage=1),
    "VIXY": Underlying("VIXY", _SHARES, leverage=1),
    "UVXY": Underlying("UVXY", _SHARES, leverage=1.5, earlier_leverage=2),
    "UVIX": Underlying("UVIX", _SHARES, leverage=2),
    "SVXY": Underlying("SVXY", _SHARES, leverage=-0.5, earlier_leverage=-1),
    "SVIX": Underlying("SVIX", _SHARES, leverage=-1),
}
"""By root. The SPX has three, which differ in when they settle."""

NAMES = ", ".join(dict.fromkeys(["VIX", *(each.name for each in UNDERLYINGS.values())]))


def short_term_index(day: datetime.date) -> dict[datetime.date, float]:
    """Return the two monthly futures that the funds hold after this day's close, with each one's share of contracts.

    An equal number is rolled on each business day, so that none of the first is left on the eve of its settlement.
    """
    first = next_monthly_settlement(day)
    last = next_monthly_settlement(first - 40 * DAY)  # Settlements are four or five weeks apart.
    share = _open_days(day + DAY, first) / _open_days(last, first)
    return {first: share, next_monthly_settlement(first): 1 - share}


def _open_days(start: datetime.date, end: datetime.date) -> int:
    return sum(is_open(start + days * DAY) for days in range((end - start).days))
