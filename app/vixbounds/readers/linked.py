"""The rows of a book that are on the SPX, its futures, SPY or a VIX fund."""

import datetime
import re
from collections.abc import Mapping, Sequence
from typing import Any

from vixbounds.market.calendar import DAY, last_open_day, spx_monthly_date
from vixbounds.market.dates import read_expiry
from vixbounds.market.symbols import read_index_future, root_of
from vixbounds.market.underlyings import UNDERLYINGS, Underlying
from vixbounds.readers.contracts import ROOT_COLUMNS, Description, expiry_day
from vixbounds.readers.tables import Table

DISAGREES = "its symbol disagrees with its other columns: correct one of them"

_ADJUSTED = re.compile(rf"^\W?(?:{'|'.join(UNDERLYINGS)})\d(?:\d{{6}}[CP]|\b)")  # as UVXY1 is, after a reverse split
_NAMES_AN_OPTION = re.compile(r"\b(CALL|PUT|OPT|OPTION|FOP)S?\b|_OPTION|\d ?[CP]\b|(?<!&)\b[CP] ?\d|\d[CP]\d")


def roots_of(table: Table, contracts: Sequence[Description]) -> list[str | None]:
    """Return each row's root in `UNDERLYINGS`, if it has one. A column of roots knows SPXW where a symbol says SPX."""
    stated = next(filter(None, map(table.spelt, ROOT_COLUMNS)), None)
    roots: list[str | None] = []
    for row, contract in enumerate(contracts):
        root, finer = root_of(contract.root or ""), root_of(stated.cells[row] if stated else "")
        roots.append(finer if root == "SPX" and finer in UNDERLYINGS else root if root in UNDERLYINGS else None)
    return roots


def linked_position(
    root: str, contract: Description, kind: str | None, given: Mapping[str, Any], names: Sequence[str]
) -> dict[str, Any]:
    """Return the fields of a row's position, or raise `ValueError` with the reason that it has none.

    `kind` and `given` are the type, expiry and strike in its own columns. `names` are the cells that describe it.
    """
    underlying, strike = UNDERLYINGS[root], contract.strike or given.get("strike") or None
    text = [name.upper() for name in names]
    if any(map(_ADJUSTED.search, text)):
        raise ValueError("it is an adjusted option, whose deliverable is not known: give a standard one in its place")
    kind = kind if kind in ("call", "put") and not contract.strike else contract.type or kind
    is_an_option = kind in ("call", "put") or bool(strike) or any(map(_NAMES_AN_OPTION.search, text))
    if is_an_option and underlying.has_futures:
        raise ValueError(f"it is an option on {underlying.name}, and only the futures are valued: give an SPX option")
    if not is_an_option and underlying.has_shares and kind in (None, "share") and not given.get("expiry"):
        return {"underlying": underlying.name, "type": "share"}
    if not is_an_option and underlying.has_futures and kind in (None, "future"):
        return {"underlying": underlying.name, "type": "future", "expiry": _expiry(contract, given, underlying)}
    if kind not in ("call", "put") or not isinstance(strike, float):
        example = f"{underlying.name}270319P00020000" if underlying.leverage else "SPX270319P05000000"
        raise ValueError(f"it is on {underlying.name}, but names no call or put with a strike: write it as {example}")
    if contract.strike and given.get("strike") not in (None, 0, contract.strike):
        raise ValueError(DISAGREES)
    expiry = _expiry(contract, given, underlying)
    return {"underlying": _root_needed(root, expiry), "type": kind, "expiry": expiry, "strike": strike}


def _expiry(contract: Description, given: Mapping[str, Any], underlying: Underlying) -> float | str:
    """Return the expiry in a row's symbol, if its column agrees, or else the column's."""
    stated, named = given.get("expiry"), contract.expiry and str(contract.expiry)
    if not named:
        if stated is None:
            raise ValueError("it has no expiry")
        future = read_index_future(str(stated))
        return str(future) if future else read_expiry(stated)
    if day := _day(stated):
        # What settles at the open stops trading on the day before, which some brokers call its expiry.
        settles = expiry_day(named, day, "SPX")
        if day != settles and (underlying.is_morning is False or day != last_open_day(settles - DAY)):
            raise ValueError(DISAGREES)
        return str(settles)
    return named


def _day(spelling: object) -> datetime.date | None:
    try:
        return datetime.date.fromisoformat(str(spelling))
    except ValueError:
        return None


def _monthly(day: datetime.date) -> datetime.date:
    return spx_monthly_date(day.year, day.month)


def _root_needed(root: str, expiry: object) -> str:
    """SPX alone means the open on a third Friday and the close on other days. Another root is kept where it differs."""
    underlying, day = UNDERLYINGS[root], _day(expiry)
    is_usual = not day or underlying.name != "SPX" or underlying.is_morning in (None, day == _monthly(day))
    return underlying.name if is_usual else root


def monthly_after(root: str, position: Mapping[str, Any]) -> datetime.date | None:
    """Return the third Friday, if an option with the monthlies' root has their last trading day as its expiry."""
    day = _day(position.get("expiry"))
    return _monthly(day) if root == "SPX" and day and day == last_open_day(_monthly(day) - DAY) else None
