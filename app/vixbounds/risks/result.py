"""A book's risk, as records, tables and a plot."""

import json
from typing import TYPE_CHECKING, Any

from vixbounds.display import Block, Displayed, frame
from vixbounds.risks.display import plot_risk, risk_blocks
from vixbounds.risks.fields import PositionRisk, RiskFields
from vixbounds.schema.output import status_columns, to_csv

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class RiskResult(Displayed, RiskFields):
    """A book's value in dollars, with its Greeks, its hedge and its scenarios."""

    def records(self) -> list[dict[str, Any]]:
        """Return a flat row for each position, as `pandas.DataFrame` takes them, and then one for each skipped row."""
        blank = dict.fromkeys([*_COLUMNS, "row", "skipped"])
        rows = [_record(position) for position in self.positions]
        rows += [{"index": each.index, "id": each.id, "row": each.row, "skipped": each.reason} for each in self.skipped]
        status = status_columns(self.converged, self.warnings)
        unused = {name for name in _RARE if all(row.get(name) is None for row in rows)}
        return [{name: cell for name, cell in (blank | row | status).items() if name not in unused} for row in rows]

    def to_csv(self) -> str:
        """Return `records` as CSV. A label that a spreadsheet would run as a formula gets a leading apostrophe."""
        return to_csv(self.records())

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


_RARE = ("future", "minus")  # A book that has no use for these columns goes without them.
_ENDS = ("interval_low", "interval_high")

_COLUMNS = [column for name in PositionRisk.model_fields for column in (_ENDS if name == "interval" else [name])]


def _record(position: PositionRisk) -> dict[str, Any]:
    row = position.model_dump(exclude={"interval"}) | dict(zip(_ENDS, position.interval, strict=True))
    return row | {"points": position.points and json.dumps(position.points)}
