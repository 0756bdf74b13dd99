"""Each row of a book's table becomes a position, is skipped with its reason, or is ignored as no position at all."""

import contextlib
import datetime
import itertools
import json
import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from vixbounds.market.calendar import is_last_trading_day, next_monthly_settlement, next_settlement
from vixbounds.market.dates import date_of, read_expiry
from vixbounds.market.symbols import FUTURES_ROOTS, is_a_series_root, read_future_symbol, read_series
from vixbounds.market.underlyings import NAMES, UNDERLYINGS
from vixbounds.readers.amounts import MULTIPLIER, VX_MULTIPLIER, Amounts, Lot
from vixbounds.readers.book_columns import TICKER
from vixbounds.readers.columns import QUANTITIES, UNKNOWN
from vixbounds.readers.contracts import TICKER_COLUMNS, Description, contracts_of, knowing_expiries
from vixbounds.readers.linked import DISAGREES, linked_position, monthly_after, roots_of
from vixbounds.readers.roles import dates_if_clear
from vixbounds.readers.sheets import Warnings
from vixbounds.readers.tables import BLANKS, Column, Table
from vixbounds.schema import is_blank, shown, type_name

TERMS = {
    "future": None,
    **dict.fromkeys(("call", "put", "swap", "cap", "digital"), "strike"),
    "power": "exponent",
    "piecewise_linear": "points",
}
"""The field that each type of instrument needs, beside its expiry."""

_FORMULA_GUARD = re.compile(r"^'(?=\s*[=+\-@]|[\t\r\n])")  # This keeps a spreadsheet from running a label.
_TOTAL = re.compile(r"^(sub|grand )?totals?\b|\b(sub)?totals?\W*$", re.IGNORECASE)
_CASH = re.compile(r"^cash\b|\bcash$|money market|\*\*$", re.IGNORECASE)
_ON_A_FUTURE = re.compile(r"(fs)?fop|futures?[ _-]?opt(ion)?s?|options?[ _]on[ _]futures?", re.IGNORECASE)
_CURRENCY_HEADERS = ("currency", "currencyprimary", "ccy")
_TOTALS = ("total", "totals", "subtotal", "grand total")
_DATE = re.compile(r"\d\d?/\d\d?/\d{4}")
_ACCOUNT_HEADER = re.compile("account|acct", re.IGNORECASE)
_CLOSING_HEADER = re.compile("(exit|closed?|sold)date|date(closed|sold)|exitprice")
_PARTY_HEADER = re.compile("party|cpty|broker|ccy|currency|desk|trader|book|account|acct", re.IGNORECASE)
_NAMES_THE_VIX = re.compile(r"VIX|\bVX|VOLATILITY", re.IGNORECASE)
_NAMES_A_MINI = re.compile(r"\bVXM([FGHJKMNQUVXZ]\d|\b)|mini[ -]VIX", re.IGNORECASE)
_LOT, _HEADING = "it is a lot of a position that has its own row", "it is a total or a heading"
_MAY_BE_ON_A_FUTURE = "it may be an option on the VIX or on that future: write its symbol, or add a column future"
_SYMBOLS = "write it as VXH27 or VIX270317C00020000"
_FRIDAY = 4
_LEAST_PRICE = 8  # No VIX future has been this cheap, and none is listed so many years ahead.


def described(row: int | None, label: str | None) -> str:
    place = "a row" if row is None else f"row {row}"
    return f"{place} ({shown(label)})" if label else place


class Unused(NamedTuple):
    """Why a row gave no position. Unless `is_a_position`, the book lacks nothing without it."""

    reason: str
    is_a_position: bool = True


class Report(NamedTuple):
    """The account that a row is in, and the day of the report that lists it."""

    account: str
    day: datetime.date | None


class Positions:
    """A table of positions. Without quantities, they are bare instruments."""

    def __init__(self, table: Table, with_quantities: bool, warnings: Warnings) -> None:
        self._contracts = contracts_of(table)
        self._table = table = knowing_expiries(table, self._contracts)
        self._warnings, self._columns = warnings, table.every("symbol", "type")
        self._ids = self._use(next(iter(table.every("id")), None))
        self._fields = {"expiry": self._expiries(), "strike": self._numbers("strike")}
        self._fields |= {"exponent": self._numbers("exponent"), "points": self._points()}
        self._legs = {name: self._days(column) for name in ("future", "minus") if (column := table.spelt(name))}
        details = [cell.lower() for cell in detail.cells] if (detail := self._use(table.column("detail"))) else []
        self.reports = self._reports()
        # Each column that may name a security, and whether it names the VIX on any row.
        names = (each for each in table.every("symbol", "id", UNKNOWN) if not _PARTY_HEADER.search(each.header))
        self._names = [(each, any(map(_NAMES_THE_VIX.search, set(each.cells)))) for each in names]
        self._closings = [each for each in table.every(UNKNOWN) if _CLOSING_HEADER.fullmatch(each.heading.spelling)]
        self._roots = roots_of(table, self._contracts) if with_quantities else [None] * len(self._contracts)
        self._amounts = Amounts(table, warnings, any(self._roots)) if with_quantities else None
        self._trade_dates = self._read_trade_dates() if with_quantities else []
        self._repeats = dict(self._listed_twice(details))
        self._since_marks, self._spots = (
            self._numbers(role) if any(self._roots) else [] for role in ("since_mark", "spot")
        )
        self.marks: dict[str, float] = {}
        """The underlyings' prices, where the rows that were read give them."""
        if not with_quantities and (quantity := table.column("quantity")):
            fact = f"the column {shown(quantity.header)} of {table.name} is ignored"
            warnings.add("quantities_ignored", f"{fact}: each price is for one unit")

    @property
    def columns(self) -> list[Column]:
        """The columns that were used."""
        return self._columns + (self._amounts.columns if self._amounts else [])

    def label(self, row: int) -> str | None:
        """Return a row's id, or else its symbol."""
        cells = (each.cells[row] for each in filter(None, [self._ids, *self._table.every("symbol")]))
        return next((_FORMULA_GUARD.sub("", cell).encode(errors="replace").decode() for cell in cells if cell), None)

    def read(self, latest: Mapping[str, datetime.date | None]) -> list[dict[str, Any] | Unused]:
        """Return what each row holds, given the day of each account's latest report."""
        rows: list[dict[str, Any] | Unused] = []
        lots = []
        for row in range(len(self._table.lines)):
            try:
                if reason := self._why_no_position(row, latest.get(self.reports[row].account)):
                    rows.append(Unused(reason, is_a_position=False))
                    continue
                position = self._position(row)
                if self._amounts:
                    lots.append(self._lot(row, position, self._amounts))
                rows.append(position)
            except ValueError as error:
                rows.append(Unused(str(error)))
        for lot, cost in self._amounts.checked(lots) if self._amounts else ():
            if isinstance(cost, ValueError):
                rows[lot.row] = Unused(str(cost))
            elif isinstance(fields := rows[lot.row], dict):
                fields |= {name: value for name, value in self._prices(lot, cost).items() if value is not None}
        return rows

    def _prices(self, lot: Lot, cost: float | None) -> dict[str, Any]:
        """Return a checked lot's quantity, prices and day of trade. One on the VIX is priced by the fit alone."""
        fields = {"quantity": lot.quantity, "cost": cost, "trade_date": self._trade_dates[lot.row]}
        if not (root := self._roots[lot.row]) or not self._amounts:
            return fields
        spot, since_mark = (_price(cells[lot.row]) for cells in (self._spots, self._since_marks))
        if spot and lot.strike:
            self.marks.setdefault(UNDERLYINGS[root].name, spot)
        return fields | {"mark": self._amounts.mark(lot, cost), "since_mark": since_mark}

    def _listed_twice(self, details: Sequence[str]) -> Iterator[tuple[int, str]]:
        """Some brokers list each position and then its lots. Only dated lots stand for it."""
        starts = [row for row, detail in enumerate(details) if detail == "summary"]
        for start, end in itertools.pairwise([*starts, len(details)] if starts else []):
            lots = [row for row in range(start, end) if details[row] == "lot"]
            are_dated = self._amounts and all(self._trade_dates[row] for row in lots)
            are_whole = self._amounts and self._amounts.add_up(lots, start)
            if lots and are_dated and are_whole and {self._contracts[row] for row in lots} == {self._contracts[start]}:
                yield start, "its lots are read in its place"
            else:
                yield from ((row, _LOT) for row in lots)
        if starts:
            yield from ((row, _LOT) for row in range(starts[0]) if details[row] == "lot")

    def _read_trade_dates(self) -> list[str | None]:
        """A date that cannot be read costs no position, since only the day's P&L needs it."""
        if not (column := self._use(self._table.column("trade_date"))):
            return [None] * len(self._table.lines)
        whens = dates_if_clear(self._table, column) or [None] * len(column.cells)
        unread = (cell for cell, when in zip(column.cells, whens, strict=True) if not when and re.search(r"\d", cell))
        if cell := next(unread, None):
            fact = f"{self._table.name}: {shown(cell)} in {shown(column.header)} is no clear date"
            self._warnings.add(
                "trade_date_ignored", f"{fact}, so a day's P&L takes it for held: write it as 2027-01-15"
            )
        return [when and when.moment().isoformat() for when in whens]

    def _cells(self, row: int, *roles: str) -> list[str]:
        return [cell for each in self._table.every(*roles) if (cell := each.cells[row]).lower() not in BLANKS]

    def _why_no_position(self, row: int, day: datetime.date | None) -> str | None:
        if row in self._repeats:
            return self._repeats[row]
        if self.reports[row].day not in (None, day):
            return f"it is of the earlier report of {self.reports[row].day}"
        notes, names = [cell.lower() for cell in self._cells(row, UNKNOWN, "id")], self._cells(row, "symbol", "id")
        if "closed" in notes or any(each.cells[row].lower() not in BLANKS for each in self._closings):
            return "it is closed"
        if any(note in _TOTALS for note in notes):
            return _HEADING
        contract = self._contracts[row]
        if (contract.expiry and (contract.underlying == "VIX" or self._roots[row])) or self._cells(
            row, "expiry", "strike", "years", "days"
        ):
            is_total = not contract.type and any(map(_TOTAL.search, names + self._cells(row, "type")))
            return _HEADING if is_total and not self._stated_type(row) else None
        # A column called `type` may say that a stock is held in a cash account.
        classes = [each.cells[row] for each in self._table.every("type") if each.heading.spelling != "type"]
        if any(map(_CASH.search, names + classes)):
            return "it is cash"
        if names and _DATE.fullmatch(names[0]):
            return _LOT
        words = names[:1] or self._cells(row, "type", UNKNOWN)
        is_empty = not (self._cells(row, *QUANTITIES, "cost") if self._table.every(*QUANTITIES) else words)
        is_empty |= bool(self._amounts and self._amounts.is_zero(row))
        return _HEADING if is_empty or any(map(_TOTAL.search, words)) else None

    def _reports(self) -> list[Report]:
        table, blank = self._table, [""] * len(self._table.lines)
        accounts = next((each.cells for each in table.every(UNKNOWN) if _ACCOUNT_HEADER.search(each.header)), blank)
        if not (reported := self._use(table.column("reported"))):
            return [Report("", None)] * len(blank)
        return [Report(name, when and when.day) for name, when in zip(accounts, table.dates(reported), strict=True)]

    def _position(self, row: int) -> dict[str, Any]:
        """Raise `ValueError`, with the reason, for a row that is on something else or cannot be read."""
        table, label = self._table, self.label(row)
        if table.misshapen.get(table.lines[row]) == "many":
            raise ValueError("it has more cells than the header: quote any that hold a comma")
        position = self._instrument(row)
        has_id = bool(self._ids and self._ids.cells[row])
        if has_id and "\N{REPLACEMENT CHARACTER}" in str(label):
            raise ValueError("its id is in an unknown encoding: save the file as UTF-8")
        return position | ({"id": label} if has_id or self._amounts else {})

    def _lot(self, row: int, position: dict[str, Any], amounts: Amounts) -> Lot:
        """Return a row's size, and record in its position any multiplier that the file tells."""
        contract, kind = self._contracts[row], position["type"]
        root, names = self._roots[row], self._cells(row, "symbol", "id", UNKNOWN)
        is_mini = contract.root == "VXM" or (not (root or contract.expiry) and any(map(_NAMES_A_MINI.search, names)))
        position["quantity"] = amounts.quantity(row)
        usual = VX_MULTIPLIER if kind == "future" or "future" in position else MULTIPLIER
        usual = UNDERLYINGS[root].multipliers[kind] if root else usual
        if multiplier := amounts.multiplier(row) or (MULTIPLIER if is_mini else None):
            position["multiplier"] = multiplier
            is_a_mini = kind == "future" and not root and multiplier == MULTIPLIER
            if (contract.expiry or root) and multiplier != usual and not is_a_mini:
                fact = f"its multiplier is read as {multiplier:g}, but such a contract's is {usual:g}"
                self._warnings.add("multiplier_doubted", f"{self._place(row)}: {fact}")
        multiplier = multiplier or usual
        return Lot(row, self._place(row), kind, position.get("strike"), position["quantity"], multiplier, not root)

    def _instrument(self, row: int) -> dict[str, Any]:
        contract = self._contracts[row]
        is_a_series = is_a_series_root(contract.root)
        given = {name: cells[row] for name, cells in self._fields.items() if not is_blank(cells[row])}
        if root := self._roots[row]:
            return self._linked(row, root, given)
        if contract.root and contract.underlying != "VIX" and contract.root not in FUTURES_ROOTS and not is_a_series:
            advice = f"and a book may hold {NAMES}: for another fund, give the futures that it holds"
            raise ValueError(f"it is on {contract.root}, {advice if self._amounts else 'not the VIX'}")
        kind = self._type(row, contract, given)
        if contract.strike and (kind != contract.type or given.pop("strike", 0) not in (0, contract.strike)):
            raise ValueError(DISAGREES)
        if is_a_series or self._is_on_a_future(row, contract, kind, given.get("expiry")):
            return self._on_a_future(row, contract, kind, given)
        expiry = self._expiry(row, contract, kind, given.pop("expiry", None))
        if contract.strike:
            return {"type": kind, "expiry": expiry, "strike": contract.strike}
        if not contract.underlying:
            self._check_names(row, kind, expiry)
        needed = TERMS[kind]
        if extra := next((name for name, value in given.items() if name != needed and value != 0), None):
            raise ValueError(f"a {kind} has no {extra}: correct its type, or clear that cell")
        if needed and needed not in given:
            raise ValueError(f"it has no {needed}")
        if needed and isinstance(given[needed], str):
            raise ValueError(f"cannot read its {needed}, {shown(given[needed])}: write plain numbers")
        legs = self._futures(row, expiry) if needed in ("strike", "points") else {}
        return {"type": kind, "expiry": expiry} | legs | ({needed: given[needed]} if needed else {})

    def _linked(self, row: int, root: str, given: dict[str, Any]) -> dict[str, Any]:
        currencies = (
            each.cells[row] for each in self._table.every(UNKNOWN) if each.heading.spelling in _CURRENCY_HEADERS
        )
        if currency := next((cell for cell in currencies if cell.upper() not in ("", "USD")), None):
            raise ValueError(f"its prices are in {shown(currency)}: give them in dollars")
        stated = [type_name(cell) for cell in self._cells(row, "type")]
        kind = next((name for name in ("call", "put", *stated) if name in stated and name in (*TERMS, "share")), None)
        position = linked_position(root, self._contracts[row], kind, given, self._cells(row, "symbol", "type"))
        if friday := monthly_after(root, position):
            if self._table.spelt("tradingclass"):
                return position | {"expiry": str(friday)}
            fact = f"{position['expiry']} is the last trading day of the SPX options that settle on {friday}"
            self._warnings.add("thursday_expiries", f"{self._place(row)}: {fact}. If it is one, give that date")
        return position

    def _is_on_a_future(self, row: int, contract: Description, kind: str, stated: object) -> bool:
        """Tell a listed option on a future by its class, its root, or a day on which no VIX option expires."""
        if any(map(_ON_A_FUTURE.fullmatch, self._cells(row, "type", UNKNOWN))):
            return True
        day = _day(stated)
        is_off_day = day is not None and day != next_settlement(day) and not is_last_trading_day(day)
        return contract.root in FUTURES_ROOTS and kind in ("call", "put") and bool(contract.strike or is_off_day)

    def _on_a_future(self, row: int, contract: Description, kind: str, given: dict[str, Any]) -> dict[str, Any]:
        """Read a listed option on a future. Unless the row names that, it is the first monthly after the expiry."""
        if not contract.root and not any(map(_NAMES_THE_VIX.search, self._cells(row, "symbol", "id", UNKNOWN))):
            raise ValueError("it is an option on a future that is not named as the VIX's: add a column underlying")
        named, stated = str(contract.expiry), _day(given.get("expiry"))
        series, day = read_series(named)[0], _day(named) or stated
        if kind not in ("call", "put") or contract.root == "VXM":
            raise ValueError("it is no listed option on a VX future: give its type as call or put")
        if not isinstance(strike := contract.strike or given.get("strike"), float) or not (day or series):
            raise ValueError("it is an option on a future, which needs a strike and a day of expiry")
        if stated and stated != (series.date(stated) if series else day):
            raise ValueError(DISAGREES)
        future = series.future if series else read_future_symbol(named) or (day and next_monthly_settlement(day))
        return {"type": kind, "expiry": str(day or series), "future": str(future), "strike": strike}

    def _futures(self, row: int, expiry: object) -> dict[str, Any]:
        """Return the `future` and the `minus` in a row's own columns. Under such a header, a price is no future."""
        legs = {name: cells[row] for name, cells in self._legs.items() if not is_blank(cells[row])}
        times = {name: read_expiry(cell) for name, cell in legs.items()}
        if isinstance(future := times.get("future"), float) and future >= _LEAST_PRICE:
            return {}
        day = _day(read_expiry(expiry)) if legs else None
        if day and isinstance(future, float):
            raise ValueError("its expiry is a date and its future is in years: give both in the same way")
        if "minus" not in legs and (future is None or (day and day == date_of(str(future), day))):
            return {}
        self._columns += [column for name in legs if (column := self._table.spelt(name))]
        fact = "a row with a later `future` is a payoff on that future, at $1,000 a point unless it has a multiplier"
        self._warnings.add("on_a_future", f"{self._table.name}: {fact}. If it is on the VIX, clear that cell")
        return legs

    def _stated_type(self, row: int) -> str | None:
        """Return the type in any column. One called `type` may say margin, and one called `instrument` may say call."""
        columns = filter(None, [*self._table.every("type"), self._table.spelt("instrument")])
        return next((name for each in columns if (name := type_name(each.cells[row])) in TERMS), None)

    def _type(self, row: int, contract: Description, given: dict[str, Any]) -> str:
        is_a_dated_root = contract.expiry and not given.get("strike")
        if kind := self._stated_type(row) or contract.type or ("future" if is_a_dated_root else None):
            return kind
        if (symbols := self._cells(row, "symbol")) and not contract.underlying:
            raise ValueError(f"cannot read the symbol {shown(symbols[0])}: if it is on the VIX, {_SYMBOLS}")
        stated = next(map(shown, self._cells(row, "type")), "missing")
        raise ValueError(f"its type is {stated}: choose from {', '.join(TERMS)}")

    def _expiry(self, row: int, contract: Description, kind: str, stated: Any) -> Any:
        """Reconcile the expiry in a row's symbol with that in its columns, either of which may be missing."""
        if contract.expiry and isinstance(stated, str):
            stated = _beside_a_symbol(stated)
        if stated is None or (contract.strike and not isinstance(stated, str)):
            if not contract.expiry:
                raise ValueError("it has no expiry")
            stated = str(contract.expiry)
        day = _day(spelling := read_expiry(stated))
        if day and is_last_trading_day(day) and not (contract.strike and day == contract.expiry):
            if contract.underlying:
                stated = spelling = str(next_settlement(day))
            else:  # A row that names no listed contract may be of any date.
                fact = f"{day} is the last trading day of the contracts that settle on {next_settlement(day)}"
                self._warnings.add("tuesday_expiries", f"{self._place(row)}: {fact}. If it is one, give that date")
        if contract.expiry and isinstance(spelling, str) and str(contract.expiry) not in (spelling, str(day)):
            return _reconciled(contract, kind, spelling)
        return stated

    def _check_names(self, row: int, kind: str, expiry: object) -> None:
        """Refuse a row that does not name the VIX, if it has another name and anything suggests another security."""
        day = _day(read_expiry(expiry))
        is_unlisted = day is not None and day != next_settlement(day) and not is_last_trading_day(day)
        is_a_friday = day is not None and day.weekday() == _FRIDAY  # Stocks' options expire then, and the VIX's never.
        for column, names_the_vix in self._names:
            cell, heading = column.cells[row], column.heading
            if cell.lower() in BLANKS or type_name(cell) in TERMS:
                continue
            is_another = heading.role == "symbol" and (
                heading.spelling in TICKER_COLUMNS or "symbol" in heading.spelling
            )
            if not _NAMES_THE_VIX.search(cell):
                is_another |= names_the_vix and (is_unlisted or heading.role == "symbol")
                is_another |= heading.role == "symbol" and kind == "future" and is_unlisted
                is_another |= is_a_friday and heading.role != "id" and bool(TICKER.fullmatch(cell))
            if is_another:
                fact = f"{shown(cell)} in {shown(column.header)} may be another security"
                raise ValueError(f"{fact}: if it is on the VIX, add a column underlying that says so")

    def _place(self, row: int) -> str:
        return f"{self._table.name}, {described(self._table.line(row), self.label(row))}"

    def _use(self, column: Column | None) -> Column | None:
        self._columns += [column] if column else []
        return column

    def _numbers(self, role: str) -> list[Any]:
        """Read a column. A cell that is no number stays text, as does a percentage: a strike of 20% is not 0.2."""
        if not (column := self._use(self._table.column(role))):
            return [None] * len(self._table.lines)
        cells = zip(column.cells, self._table.numbers(column), strict=True)
        return [cell if number is None or "%" in cell else number for cell, number in cells]

    def _points(self) -> list[Any]:
        column = self._use(self._table.column("points"))
        return column.map(_points) if column else [None] * len(self._table.lines)

    def _expiries(self) -> list[Any]:
        """Return each row's expiry. A source replaces those before it, in the rows where it is not blank."""
        table = self._table
        expiries: list[Any] = [None] * len(table.lines)

        def overlay(cells: list[Any]) -> None:
            expiries[:] = [old if is_blank(new) else new for old, new in zip(expiries, cells, strict=True)]

        # A count of days beside a symbol is a broker's rounding of its date.
        for role, unit in (("minutes", "min"), ("days", "d")):
            if column := self._use(table.column(role)):
                counts = zip(column.cells, self._contracts, strict=True)
                overlay([None if each.expiry or not cell else cell.removesuffix(unit) + unit for cell, each in counts])
        overlay(self._numbers("years"))
        if column := self._use(table.column("expiry")):
            overlay(self._days(column))
        # Our own results have both years and a date, and the date stays true on another day. Elsewhere a `date` is
        # that of the trade or the report, unless nothing else gives the expiry.
        is_ours = (
            table.has("expiry", "price")
            and all(isinstance(each, float) or is_blank(each) for each in expiries)
            and any(expiries)
        )
        is_needed = all(map(is_blank, expiries)) and not any(contract.expiry for contract in self._contracts)
        if (column := table.column("date")) and (is_ours or is_needed):
            self._use(column.as_role("expiry"))
            overlay(self._days(column))
        return expiries

    def _days(self, column: Column) -> list[Any]:
        """A large number stays text, since 202703 is a month."""
        table = self._table
        days: list[Any] = []
        for cell, when, number in zip(column.cells, table.dates(column), table.numbers(column), strict=True):
            is_years = number is not None and not number >= 1000 and "%" not in cell
            days.append(str(when.day) if when and not when.time else number if is_years else cell)
        return days


def _price(cell: object) -> float | None:
    return cell if isinstance(cell, float) and cell > 0 else None


def _day(spelling: object) -> datetime.date | None:
    is_a_day = isinstance(spelling, str) and re.fullmatch(r"\d{4}-\d\d-\d\d", spelling)
    return datetime.date.fromisoformat(str(spelling)) if is_a_day else None


def _reconciled(contract: Description, kind: str, stated: str) -> str:
    """Return the finer of two expiries that agree. A weekly future may bear its month's symbol."""
    named, day = str(contract.expiry), _day(stated)
    if not day:
        if stated[0].isdigit() and not _is_in_month(named, datetime.date.fromisoformat(f"{stated}-01")):
            raise ValueError(DISAGREES)
        return named
    if kind != "future" and contract.type == "future" and day != date_of(named, day):
        raise ValueError(_MAY_BE_ON_A_FUTURE)
    if _day(named) or not _is_in_month(named, day):
        raise ValueError(DISAGREES)
    return stated


def _is_in_month(expiry: str, day: datetime.date) -> bool:
    if future := read_future_symbol(expiry):
        return future.month == day.month and str(day.year).endswith(future.year)
    return expiry.startswith(f"{day:%Y-%m}")


def _beside_a_symbol(cell: str) -> str | None:
    """Return an expiry that can be read. Beside a symbol, `MAR 27` is a month, and an unreadable cell is spare."""
    for spelling in (cell, cell.replace(" ", "-"), cell[:10]):
        with contextlib.suppress(ValueError):
            read_expiry(spelling)
            return spelling
    return None


def _points(cell: str) -> object:
    """Read a list of pairs of numbers. Any other cell stays text."""
    try:
        return [[float(level), float(payoff)] for level, payoff in json.loads(cell.replace("(", "[").replace(")", "]"))]
    except (ValueError, TypeError, OverflowError, RecursionError):
        return cell
