"""What a book's columns hold, and whether its table is one of positions at all.

Brokers' headers are too various to list, so the cells are the evidence: a column of long and short gives the side,
one of tickers gives the underlying, and one that multiplies two others out is the quantity.
"""

import itertools
import math
import re
from collections.abc import Callable, Mapping
from typing import NamedTuple

from vixbounds.market.symbols import root_of
from vixbounds.market.underlyings import UNDERLYINGS
from vixbounds.readers.columns import QUANTITIES, UNKNOWN
from vixbounds.readers.contracts import contract_in, contracts_of
from vixbounds.readers.roles import dates_if_clear
from vixbounds.readers.sides import sign_in
from vixbounds.readers.tables import BLANKS, Column, Table, number_readings

TICKER = re.compile(r"[/$^]?[A-Z]{1,5}(\.[A-Z])?")

_SAMPLE = 200  # Rows that are enough to tell what a column holds.
_TICKER_HEADER = re.compile("symbol|ticker|underlying")
_FOREIGN_HEADER = re.compile(r"\b(EUR|GBP|CHF|CAD|AUD|JPY|HKD|SGD|SEK|base)\b")
_PER_UNIT_HEADER = re.compile(r"per (share|unit)|/ ?(share|unit)", re.IGNORECASE)
# In a book these are the broker's own figures, whatever they would be in a table of quotes.
_BOOK_ROLES = {"value": "market_value", "currentprice": "price", "asof": "reported", "asofdate": "reported"}
_BOOK_ROLES |= {"valuationdate": "reported", "datadate": "reported", "tradedate": "trade_date"}
_BOOK_ROLES |= {"acquired": "trade_date", "createdat": "trade_date", "underlyinglastprice": "spot"}

_LOG_HEADERS = {"transcode", "transactiontype", "transactiondate", "rundate", "exectime", "timeplaced", "ordertype"}
_LOG_HEADERS |= {"tprice", "ibcommission"}
_LOG_ACTION = re.compile(r"((buy|sell)[ _])?to[ _](open|close)|you (bought|sold).*|[bs]t[oc]", re.IGNORECASE)
_LOG_STATES = {"cancelled", "canceled", "rejected", "working", "order", "execution"}
_TRADE_HEADERS = ("tradeid", "tradedate", "buysell", "datetime", "transactionid", "proceeds", "status")
# As in 100 (Weeklys) 17 FEB 27 [AM] 15 PUT
_SERIES_UNDER_ROOT = re.compile(r"100 (\(\w+\) )?(\d\d? [A-Z]{3} \d\d)( \[AM\])?( [\d.]+ (?:CALL|PUT))")


class _Broker(NamedTuple):
    """A broker, the headers that only it writes together, and the roles that it gives to common headers."""

    name: str
    headers: tuple[str, ...]
    roles: Mapping[str, str] = {}


_PER_CONTRACT = {"avgcost": "contract_cost", "averagecost": "contract_cost"}
_BROKERS = (
    _Broker("Interactive Brokers statement", ("datadiscriminator",)),
    _Broker("Interactive Brokers Flex", ("assetclass", "currencyprimary")),
    _Broker("Interactive Brokers Flex", ("assetcategory", "levelofdetail")),
    *(
        _Broker("Interactive Brokers", (header,), _PER_CONTRACT)
        for header in ("sectype", "conid", "localsymbol", "lasttradedateorcontractmonth")
    ),
    _Broker("Fidelity", ("accountname", "currentvalue")),
    _Broker("Schwab", ("qty", "securitytype")),
    _Broker("thinkorswim", ("qty", "tradeprice", "mark")),
    _Broker("tastytrade", ("expdate", "callput", "dte", "cost"), {"cost": "total_cost"}),
    _Broker("Robinhood", ("chainsymbol",), {"averageprice": "contract_cost", "averageopenprice": "contract_cost"}),
    _Broker("table", ()),
)


def broker_of(table: Table) -> str:
    return _broker(table).name


def _broker(table: Table) -> _Broker:
    spellings = {column.heading.spelling for column in table.columns}
    return next(broker for broker in _BROKERS if spellings.issuperset(broker.headers))


def with_roles_settled(table: Table) -> Table:
    """Give each column the role that its broker or its cells show. One that the user named keeps its own."""
    roles = {**_BOOK_ROLES, **_broker(table).roles}
    table = table.with_columns(_with_role(column, roles) for column in table.columns)
    table = _with_series_under_roots(table)
    if not all(contract.root for contract in contracts_of(table)):
        table = table.with_columns(_as_names(each, bool(table.every("expiry"))) for each in table.columns)
    if not table.every(*QUANTITIES) and (quantity := _multiplying_out(table)):
        table = table.recast(quantity, "quantity")
    if not table.every("reported") and (dates := _dates_of_reports(table)):
        table = table.recast(dates, "reported")
    return table


def _with_role(column: Column, roles: Mapping[str, str]) -> Column:
    heading = column.heading
    if heading.role == "quantity" and any(map(sign_in, column.cells)):  # as `position` may
        return column.as_role("direction")
    if heading.is_named:
        return column
    if _FOREIGN_HEADER.search(column.header):  # Its figures are not in dollars.
        return column.as_role(UNKNOWN)
    if heading.role == "total_cost" and _PER_UNIT_HEADER.search(column.header):
        return column.as_role("cost")
    return column.as_role(roles.get(heading.spelling, heading.role))


def _filled(column: Column) -> list[str]:
    return [cell for cell in column.cells[:_SAMPLE] if cell.lower() not in BLANKS]


def _mostly(column: Column, test: Callable[[str], object]) -> bool:
    cells = _filled(column)
    return 2 * sum(bool(test(cell)) for cell in cells) > len(cells)


def _as_names(column: Column, has_expiries: bool) -> Column:
    """Make an unknown column one of symbols or of underlyings, if it holds them."""
    if column.heading.role != UNKNOWN:
        return column
    # Beside a row's own expiry, a future's symbol may only be its reference.
    if any(named.strike or (named.expiry and not has_expiries) for named in map(contract_in, _filled(column))):
        return column.as_role("symbol")
    is_named_so = _TICKER_HEADER.search(column.heading.spelling)
    if _mostly(column, TICKER.fullmatch) and (is_named_so or {"VIX", *UNDERLYINGS} & {*map(root_of, column.cells)}):
        return column._replace(heading=column.heading._replace(role="symbol", spelling="underlying"))
    return column


def _with_series_under_roots(table: Table) -> Table:
    """Spell out options that are listed under their root, as on thinkorswim's screen, and blank the roots' rows."""
    names = table.spelt("instrument")
    if not names or not (table.has("bpeffect") or any(map(_SERIES_UNDER_ROOT.fullmatch, names.cells))):
        return table
    cells, root = [], ""
    for previous, cell, following in zip(["", *names.cells], names.cells, [*names.cells[1:], "X"], strict=False):
        if " " not in cell:
            root = cell
            cells.append(f"{root} total" if " " in following else cell)
        elif series := _SERIES_UNDER_ROOT.fullmatch(cell):
            is_spxw = root == "SPX" and series[1] and not series[3]
            cells.append(f"{'SPXW' if is_spxw else root} {series[2]}{series[4]}")
        else:  # The row under a fund's ticker has its full name, and holds its shares.
            has_shares = previous == root and root in UNDERLYINGS and UNDERLYINGS[root].has_shares
            cells.append(root if has_shares and not cell.endswith(("CALL", "PUT")) else cell)
    return table.with_columns(each._replace(cells=cells) if each is names else each for each in table.columns)


def counts_in(table: Table) -> list[Column]:
    """Return the unknown columns that hold nothing but small whole numbers, as quantities would."""
    unknown = (each for each in table.every(UNKNOWN) if each.header and _filled(each))
    return [each for each in unknown if all(_is_a_count(_number(cell)) for cell in _filled(each))]


def _is_a_count(number: float) -> bool:
    return number.is_integer() and abs(number) < 1e5


def _number(cell: str) -> float:
    return next(iter(number_readings(cell).values()), math.nan)


def _multiplying_out(table: Table) -> Column | None:
    """Find the one column of counts which, times some price and a listed multiplier, gives some value."""
    rows = [[_number(cell) for cell in row] for row in zip(*(each.cells[:8] for each in table.columns), strict=True)]

    def gives_a_value(count: float, row: list[float]) -> bool:
        values = {round(number) for number in row if abs(number) >= 1}
        prices = (number for number in row if math.isfinite(number) and not number.is_integer())
        return any(round(count * price * size) in values for price in prices for size in (100, 1000))

    found = []
    for column in counts_in(table):
        counted = [(count, row) for count, row in zip(map(_number, column.cells), rows, strict=False) if abs(count) > 0]
        if 2 * sum(itertools.starmap(gives_a_value, counted)) > len(counted):
            found.append(column)
    return found[0] if len(found) == 1 else None


def _dates_of_reports(table: Table) -> Column | None:
    """Find a column of dates on the first and last of which most of the same positions are listed."""
    held = list(
        zip(*(each.cells for each in table.every("symbol", "type", "expiry", "strike", *QUANTITIES)), strict=True)
    )
    for column in table.every("date", UNKNOWN) if len(set(held)) < len(held) - 1 else ():
        days = [when and when.day for when in dates_if_clear(table, column)]
        if len(known := set(filter(None, days))) > 1:
            first, last = (
                {row for row, day in zip(held, days, strict=True) if day == end} for end in (min(known), max(known))
            )
            if len(first & last) >= max(len(first) / 2, 2):
                return column
    return None


def is_a_log(table: Table) -> bool:
    """Tell a log of orders or trades, which holds some that were cancelled or closed, and may lack the opening ones."""
    states = {cell.lower() for each in table.every("detail", UNKNOWN) for cell in each.cells}
    has_actions = any(_LOG_ACTION.fullmatch(cell) for each in table.every("direction", "type") for cell in each.cells)
    has_actions |= any(_mostly(each, _LOG_ACTION.fullmatch) for each in table.every(UNKNOWN))
    is_dated = any(re.search("date|time", header.lower()) for header in table.headers[:3])
    has_log_headers = (is_dated and table.has("action")) or any(map(table.has, _LOG_HEADERS))
    return has_log_headers or has_actions or not states.isdisjoint(_LOG_STATES)


def are_trades_in(table: Table, positions: Table) -> bool:
    """Tell a table of trades from the table of open positions beside it, though a book of lots has a trade's fields."""
    has_fields, has_marks = any(map(table.has, _TRADE_HEADERS)), bool(positions.every("price", "market_value"))
    if table is positions or table.name != positions.name or any(map(positions.has, _TRADE_HEADERS)):
        return False
    named = [{each for each in contracts_of(one) if each.expiry} for one in (table, positions)]
    evidence = [has_fields, has_marks and not table.every("price", "market_value"), bool(named[0] & named[1])]
    return sum(evidence) >= 2
