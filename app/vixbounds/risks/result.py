"""A book's risk, as records, tables and a plot."""

import json
from typing import TYPE_CHECKING, Any

from pydantic import BaseModel

from vixbounds.display import Block, Displayed, frame
from vixbounds.risks.display import plot_risk, risk_blocks
from vixbounds.risks.fields import PnlParts, PositionRisk, RiskFields
from vixbounds.risks.lines import LINKED_GREEKS
from vixbounds.schema.output import status_columns, to_csv

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class RiskResult(Displayed, RiskFields):
    """A book's value in dollars, with its Greeks, its hedge and its scenarios."""

    def records(self) -> list[dict[str, Any]]:
        """Return a flat row for each position, as `pandas.DataFrame` takes them, and then one for each skipped row."""
        rows = [_record(position) for position in self.positions]
        rows += [{"index": each.index, "id": each.id, "row": each.row, "skipped": each.reason} for each in self.skipped]
        unused = {name for name in _RARE if all(row.get(name) is None for row in rows)}
        if all(each.underlying == "VIX" and each.valued_by == "model" for each in self.positions):
            unused |= set(_OF_MIXED_BOOKS)
        status = status_columns(self.converged, self.warnings)
        names = [name for name in (*_COLUMNS, "row", "skipped", *status, *_LAST) if name not in unused]
        return [{name: (status if name in status else row).get(name) for name in names} for row in rows]

    def to_csv(self) -> str:
        """Return `records` as CSV. A label that a spreadsheet would run as a formula gets a leading apostrophe."""
        return to_csv(self.records())

    def _sheet(self) -> str:
        """Return the whole result for a spreadsheet, as several tables: the total, the hedge, and then the rest."""
        summary = {"valuation_date": self.valuation_date, "model": self.model}
        summary |= {"files": ", ".join(each.name for each in self.sources), **_flat(self.total), **_flat(self.index)}
        tables = [[summary | _flat(self.explain, "explain_")], [_flat(each) for each in self.expiries]]
        tables += [self.records(), [_flat(each) for each in self.scenarios]]
        return to_csv(*filter(None, tables))

    def to_frame(self, table: str = "positions") -> Any:
        """Return the `positions`, the `expiries` or the `scenarios` as a DataFrame. This needs pandas."""
        tables = {
            "positions": self.records,
            "expiries": lambda: [each.model_dump() for each in self.expiries],
            "scenarios": lambda: [each.model_dump() for each in self.scenarios],
        }
        return frame(table, tables)

    def plot(self) -> "Figure":
        """Draw the scenarios' P&L, and delta and vega by future. This needs matplotlib."""
        return plot_risk(self)

    def _blocks(self) -> list[Block]:
        return risk_blocks(self)


# A book that has no use for these columns goes without them.
_OF_MIXED_BOOKS = ("underlying", "valued_by", *LINKED_GREEKS)
_PARTS = tuple(f"explain_{name}" for name in PnlParts.model_fields)
_RARE = ("future", "minus", "trade_date", *_PARTS)

_LAST = (*_OF_MIXED_BOOKS, "trade_date", *_PARTS)
_ENDS = ("interval_low", "interval_high")
_FIELDS = [name for name in PositionRisk.model_fields if name not in (*_LAST, "explain")]
_COLUMNS = [column for name in _FIELDS for column in (_ENDS if name == "interval" else [name])]


def _flat(record: BaseModel | None, prefix: str = "") -> dict[str, Any]:
    row: dict[str, Any] = {}
    for name, value in record or ():
        if isinstance(value, BaseModel):
            row |= _flat(value, f"{name}_")
        elif name == "interval":
            row |= dict(zip(_ENDS, value, strict=True))
        elif not isinstance(value, list):
            row[prefix + name] = json.dumps(value) if isinstance(value, dict) else value
    return row


def _record(position: PositionRisk) -> dict[str, Any]:
    return _flat(position) | {"points": position.points and json.dumps(position.points)}
