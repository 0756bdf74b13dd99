"""The quantity, multiplier and cost of each position in a table, held against the broker's own figures.

    market value = quantity × multiplier × mark
    open P&L     = quantity × multiplier × (mark − cost)

A size that does not multiply out skips its row. A cost that does not is left out, with a warning.
"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from vixbounds.readers.book_columns import counts_in
from vixbounds.readers.columns import NAME_A_COLUMN
from vixbounds.readers.sheets import Warnings, refusal
from vixbounds.readers.sides import Sides
from vixbounds.readers.tables import BLANKS, Column, Table
from vixbounds.schema import shown

VX_MULTIPLIER, MULTIPLIER = 1000.0, 100.0
"""Dollars a point: of a VX future, and of a VXM future and all else."""

_LIKELY_COSTS = {"future": (5.0, 200.0), "call": (0.005, 150.0), "put": (0.005, 200.0)}
_LIKELY_INDEX = (200.0, 1e5)
_SMALLEST_FUTURE = 5.0  # MES, in dollars a point. Every other future is a whole number of them.
_HALF_CENT = 0.0051  # The rounding of a printed price, in points.
_FEES = 0.04  # The most that commissions add to a cost, in points.
_MARKS = ("mark", "markprice", "marketprice", "mktprice")  # Any other price may be the last trade's, or the cost.
_MAY_BE_COSTS = ("price", "premium", "optionprice")
_VAGUE = ("value", "pnl", "pl")  # These may be in any unit or over any period, so count only if they fit some row.
_FARTHEST_PRICE = 8  # Such a price is within this factor of the mark.
_UNITS = {"cost": "points", "contract_cost": "dollars a contract", "total_cost": "dollars for the position"}
_NAME_THE_COST = "name the column as cost (a unit), contract_cost or total_cost (--column on the command line)"


class Lot(NamedTuple):
    """A row that names a contract. `place` describes it in a message."""

    row: int
    place: str
    type: str
    strike: float | None
    quantity: float
    multiplier: float
    is_on_the_vix: bool = True

    @property
    def size(self) -> float:
        return self.quantity * self.multiplier

    @property
    def is_listed(self) -> bool:
        """Only a listed contract has a broker's figures, and a price without a sign."""
        return self.type in ("future", "call", "put", "share")

    def is_a_likely_cost(self, cost: float) -> bool:
        if self.is_on_the_vix:
            low, high = _LIKELY_COSTS[self.type]
            high = min(high, self.strike) if self.type == "put" and self.strike else high
        elif self.type == "future":
            low, high = _LIKELY_INDEX
        else:  # A call may be so deep in the money that it costs several times its strike.
            low, high = 0.005, (self.strike or math.inf) * (1 if self.type == "put" else 5)
        return low <= cost <= high or (cost == 0 and self.type != "future")


class Amounts:
    """A table's columns of amounts. `columns` are those that were used."""

    def __init__(self, table: Table, warnings: Warnings, needs_marks: bool) -> None:
        self._table, self._warnings = table, warnings
        self.columns: list[Column] = []
        self._quantities = self._read_quantities()
        has_shorts = any(quantity and quantity < 0 for quantity in self._quantities)
        self._sides = Sides(table, has_shorts, warnings)
        self.columns += [each.as_role("direction") for each in self._sides.columns]
        self._is_signed = has_shorts or bool(self._sides.columns)
        self._multipliers = self._read(table.column("multiplier"))
        value = table.column("market_value")
        pnl = next((each for each in table.every("open_pnl") if "%" not in each.header + "".join(each.cells[:9])), None)
        self._values, self._pnls = self._figures(value), self._figures(pnl)
        self._is_vague_value, self._is_vague_pnl = (
            bool(each and each.heading.spelling in _VAGUE) for each in (value, pnl)
        )
        has_figures = any(self._values) or any(self._pnls)
        self._marks = [
            (each, self._figures(each)) for each in table.every("price", "last") if has_figures or needs_marks
        ]

    def _read(self, column: Column | None) -> list[float | None]:
        """Return a column's numbers, with NaN for a blank and None for a cell that is no number."""
        self.columns += [column] if column else []
        return self._table.numbers(column, usual_mark=".") if column else [math.nan] * len(self._table.lines)

    def _figures(self, column: Column | None) -> list[float | None]:
        return [number if number == number else None for number in self._read(column)]

    def _read_quantities(self) -> list[float | None]:
        table = self._table
        if columns := table.every("quantity"):
            return self._read(_best_quantity(table, columns))
        if table.every("long", "short"):
            longs, shorts = (self._read(table.column(role)) for role in ("long", "short"))
            return list(map(_net, longs, shorts))
        advice = "add a column quantity, or name it (--column quantity=HEADER on the command line)"
        if counts := counts_in(table):
            raise refusal(
                table.name, f"has no known column of quantities, though {shown(counts[0].header)} may be one: {advice}"
            )
        self._warnings.add("quantity_assumed", f"{table.name} has no quantities, so each row is one unit: {advice}")
        return [1.0] * len(table.lines)

    def is_zero(self, row: int) -> bool:
        return self._quantities[row] == 0

    def add_up(self, lots: Sequence[int], whole: int) -> bool:
        """Say whether the quantities of these rows make that of another."""
        return sum(self._quantities[row] or math.nan for row in lots) == self._quantities[whole]

    def quantity(self, row: int) -> float:
        quantity = self._quantities[row]
        if quantity is None or math.isnan(quantity):
            raise ValueError(f"its quantity, {shown(self.columns[0].cells[row])}, is not a number")
        return self._sides.signed(row, quantity)

    def multiplier(self, row: int) -> float | None:
        if (multiplier := self._multipliers[row]) is None or multiplier <= 0:
            cell = self._table.every("multiplier")[0].cells[row]
            raise ValueError(f"its multiplier, {shown(cell)}, is not a positive number")
        return None if math.isnan(multiplier) else multiplier

    def checked(self, lots: Sequence[Lot]) -> Iterator[tuple[Lot, float | None] | tuple[Lot, ValueError]]:
        """Yield each lot with its cost in points, or with the reason that it cannot be trusted."""
        lots = list(map(self._signed_by_value, lots))
        agreements = [self._multiplies_out(lot) for lot in lots]
        if self._is_vague_value and False in agreements and True not in agreements:
            self._values, agreements = [None] * len(self._values), [None] * len(lots)
        # Whatever the price is called, it is the mark if the value is worked out from it on most rows.
        has_marks = any(column.heading.spelling in _MARKS for column, _ in self._marks)
        has_marks |= agreements.count(True) >= max(agreements.count(False), 1)
        costs = [(column, self._costs_in(column, lots)) for column in self._cost_columns()]
        suited = (self._suits(lot, own[lot.row]) for _, own in costs for lot in lots if lot.row in own)
        if self._is_vague_pnl and not any(suited):
            self._pnls = [None] * len(self._pnls)
            costs = [(column, self._costs_in(column, lots)) for column in self._cost_columns()]
        for lot, agrees in zip(lots, agreements, strict=True):
            try:
                self._check_value(lot, agrees, has_marks)
                yield lot, self._cost(lot, costs, may_skip=has_marks and not agrees and not self._is_vague_pnl)
            except ValueError as reason:
                yield lot, reason

    def mark(self, lot: Lot, cost: float | None) -> float | None:
        """Return a checked lot's own price: the one that the broker valued it at, as far as the file tells."""
        prices = [(each, abs(price)) for each, figures in self._marks if (price := figures[lot.row]) is not None]
        prices.sort(key=lambda pair: not (pair[0].heading.is_named or pair[0].heading.spelling in _MARKS))
        if value := self._value(lot):
            exact = abs(value / lot.size)
            return next((price for _, price in prices if abs(price - exact) * abs(lot.size) < 1), exact)
        # Some brokers write 0 for a price that they do not have.
        for column, price in (pair for pair in prices if pair[1] or pair[0].heading.spelling == "mark"):
            if column.heading.spelling in _MAY_BE_COSTS and cost is None and not column.heading.is_named:
                fact = f"{self._table.name}: {shown(column.header)} is taken for the mark"
                self._warnings.add("mark_assumed", f"{fact}. If it is what was paid, {NAME_A_COLUMN.format('cost')}")
            return price
        pnl = None if self._is_vague_pnl else self._pnls[lot.row]
        return None if cost is None or pnl is None or not lot.size else max(round(cost + pnl / lot.size, 6), 0.0)

    def _prices(self, lot: Lot) -> list[float]:
        return [abs(price) for _, prices in self._marks if (price := prices[lot.row])]

    def _value(self, lot: Lot) -> float | None:
        """Return the market value. A future's may be its P&L or 0, and counts only if it is a whole notional."""
        value = self._values[lot.row]
        if not value or not lot.size or not lot.is_listed:
            return None
        smallest = MULTIPLIER if lot.is_on_the_vix else _SMALLEST_FUTURE
        minis = (abs(value) / (smallest * price) for price in self._prices(lot))
        is_notional = any(math.isclose(count, round(count), rel_tol=5e-4) for count in minis)
        return value if lot.type != "future" or is_notional else None

    def _signed_by_value(self, lot: Lot) -> Lot:
        if self._is_signed or (self._value(lot) or 0) >= 0:
            return lot
        self._warnings.add("side_assumed", f"{lot.place} is taken for a short, since its market value is negative")
        return lot._replace(quantity=-lot.quantity)

    def _multiplies_out(self, lot: Lot) -> bool | None:
        if not (value := self._value(lot)) or not (prices := self._prices(lot)):
            return None
        return any(abs(abs(value / lot.size) - price) <= _HALF_CENT + 0.01 * price for price in prices)

    def _check_value(self, lot: Lot, agrees: bool | None, has_marks: bool) -> None:
        if not (value := self._value(lot)):
            return
        if value * lot.size < 0 and any(each and each < 0 for each in self._values):
            raise ValueError(f"its quantity is {lot.quantity:g}, but its market value is {value:g}: correct its side")
        if agrees is False:
            price = self._prices(lot)[0]
            fact = (
                f"quantity {lot.quantity:g} × multiplier {lot.multiplier:g} × price {price:g} is {lot.size * price:g}"
            )
            fact += f", but its market value is {value:g}: correct one of them"
            if has_marks or not 1 / _FARTHEST_PRICE < abs(value / lot.size) / price < _FARTHEST_PRICE:
                raise ValueError(f"its {fact}")
            self._warnings.add("value_doubted", f"{lot.place}: {fact}")

    def _cost_columns(self) -> list[Column]:
        """Return those to read, best first. An average is rounded to cents, and a total is exact."""
        every = self._table.every(*_UNITS)
        named = [each for each in every if each.heading.is_named]
        return named[:1] or list(filter(None, map(self._table.column, ("total_cost", "cost", "contract_cost"))))

    def _costs_in(self, column: Column, lots: Sequence[Lot]) -> dict[int, float]:
        """Return a column's costs in points, by row, in the unit that suits them."""
        numbers, role = self._figures(column), column.heading.role
        stated = [(lot, number) for lot in lots if lot.size and (number := numbers[lot.row]) is not None]
        signs = {number < 0 for lot, number in stated if lot.is_listed and number}
        if len(signs) == 2 and not self._is_signed and not any(self._values):
            fact = f"{shown(column.header)} has both signs and the quantities have none, so some rows may be shorts"
            raise refusal(
                self._table.name,
                f"{fact}: sign the quantities, or name the side (--column side=HEADER on the command line)",
            )
        is_an_average = role != "total_cost" and column.heading.spelling != "cost"
        units = [role] if column.heading.is_named else [u for u in _UNITS if u != "total_cost" or not is_an_average]
        costs = {unit: {lot.row: _in_points(lot, number, unit) for lot, number in stated} for unit in units}
        suited = {unit: sum(self._suits(lot, costs[unit][lot.row]) for lot, _ in stated) for unit in units}
        best, *tied = [unit for unit in units if suited[unit] == max(suited.values())]
        if 2 * suited[role] > len(stated) or suited[role] == suited[best] or any(costs[u] != costs[best] for u in tied):
            return costs[role]
        self.columns.append(column.as_role(best))
        if not any(self._implied_cost(lot) for lot, _ in stated):
            fact = f"{self._table.name}: {shown(column.header)} is read as {_UNITS[best]}, since it is no likely cost"
            self._warnings.add("cost_assumed", f"{fact} in {_UNITS[role]}: if that is wrong, {_NAME_THE_COST}")
        return costs[best]

    def _implied_cost(self, lot: Lot) -> float | None:
        """Return the cost that the broker's open P&L was worked out from."""
        pnl, value = self._pnls[lot.row], self._value(lot)
        price = abs(value / lot.size) if value else next(iter(self._prices(lot)), None)
        return None if pnl is None or price is None or not lot.is_listed else price - pnl / lot.size

    def _suits(self, lot: Lot, cost: float) -> bool:
        if not lot.is_listed:
            return math.isfinite(cost)
        if (implied := self._implied_cost(lot)) is not None:
            return _is_near(cost, implied)
        return lot.is_a_likely_cost(cost)

    def _cost(self, lot: Lot, columns: Sequence[tuple[Column, dict[int, float]]], may_skip: bool) -> float | None:
        """Return the first cost that suits. If the P&L fails and no value vouches for the size, either may be wrong."""
        stated = [(each, costs) for each, costs in columns if each.cells[lot.row].lower() not in BLANKS and lot.size]
        costs = [costs[lot.row] for _, costs in stated if lot.row in costs and self._suits(lot, costs[lot.row])]
        costs = list(filter(None, costs)) or costs  # Some brokers write 0 for a figure that they do not keep.
        if not stated or (costs and _is_near(costs[0], costs[-1])):
            return next(iter(costs), None)
        cells = " and ".join(f"{shown(each.cells[lot.row])} in {shown(each.header)}" for each, _ in stated)
        if costs:
            fault = f"{cells} do not multiply out"
        elif self._implied_cost(lot) is not None:
            fault = f"{cells} does not multiply out to its open P&L of {self._pnls[lot.row]:g}"
            if may_skip:
                raise ValueError(f"{fault}: correct its quantity, multiplier or cost")
        else:
            fault = f"{cells} is no likely cost"
        self._warnings.add("cost_doubted", f"{lot.place}: {fault}, so its cost is left out: {_NAME_THE_COST}")
        return None


def _best_quantity(table: Table, columns: Sequence[Column]) -> Column:
    """Return the first column, unless another is the same with signs. Refuse one of the same name that differs."""
    first, *others = columns
    for other in others:
        if other.cells != first.cells and [cell.lstrip("+-") for cell in other.cells] == first.cells:
            return other
        if other.heading.spelling == first.heading.spelling and other.cells != first.cells:
            fact = f"has two quantities, {shown(first.header)} and {shown(other.header)}"
            raise refusal(table.name, f"{fact}: choose one and {NAME_A_COLUMN.format('quantity')}")
    return first


def _net(long: float | None, short: float | None) -> float | None:
    if long is None or short is None:
        return None
    return long if math.isnan(short) else (0.0 if math.isnan(long) else long) - abs(short)


def _in_points(lot: Lot, stated: float, unit: str) -> float:
    """Convert a cost. A listed contract's has no sign of its own, though brokers sign it by the side or by the cash."""
    cost = stated / {"cost": 1, "contract_cost": lot.multiplier, "total_cost": lot.size}[unit]
    return abs(cost) if lot.is_listed else cost


def _is_near(cost: float, other: float) -> bool:
    return abs(cost - other) <= _FEES + 0.002 * abs(other)
