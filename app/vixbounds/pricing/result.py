"""The result of a pricing, as records, tables and a plot."""

import json
from typing import TYPE_CHECKING, Any

from vixbounds.display import Block, Displayed, frame
from vixbounds.pricing.display import plot_prices, price_blocks
from vixbounds.pricing.fields import Estimate, InstrumentResult, PriceFields
from vixbounds.schema.output import status_columns, to_csv

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class PriceResult(Displayed, PriceFields):
    """The prices of a request, each with its bounds."""

    def records(self) -> list[dict[str, Any]]:
        """Return a flat row for each instrument, as `pandas.DataFrame` takes them."""
        status = status_columns(self.converged, self.warnings)
        rows = [_record(result) | status for result in self.results]
        # With these columns, which few books need, the rows read back as a book.
        terms: dict[str, list[Any]] = {
            "future": [result.future for result in self.results],
            "minus": [result.minus for result in self.results],
            "exponent": [result.exponent for result in self.results],
            "points": [result.points and json.dumps(result.points) for result in self.results],
        }
        ranges = [result.market_bounds or (None, None) for result in self.results]
        terms["market_low"], terms["market_high"] = map(list, zip(*ranges, strict=True))
        used = {name: cells for name, cells in terms.items() if any(cell is not None for cell in cells)}
        return [row | {name: cells[i] for name, cells in used.items()} for i, row in enumerate(rows)]

    def to_csv(self) -> str:
        """Return `records` as CSV. A label that a spreadsheet would run as a formula gets a leading apostrophe."""
        return to_csv(self.records())

    def to_frame(self) -> Any:
        """Return `records` as a DataFrame. This needs pandas."""
        return frame("results", {"results": self.records})

    def plot(self) -> "Figure":
        """Draw each price with its interval. This needs matplotlib."""
        return plot_prices(self)

    def _blocks(self) -> list[Block]:
        return price_blocks(self)


def _record(result: InstrumentResult) -> dict[str, Any]:
    row = result.model_dump(include={"type", "expiry", "date", "strike", "id", "price"})
    row["interval_low"], row["interval_high"] = result.interval
    for name in ("lower", "upper", "regression"):
        row |= _columns(name, getattr(result, name))
    vol = result.implied_vol
    row |= {"time_step_error": result.time_step_error, "implied_vol": vol and vol.value}
    row["implied_vol_low"], row["implied_vol_high"] = vol.interval if vol else (None, None)
    row["implied_vol_reason"] = result.implied_vol_reason
    for name, estimate in (result.sensitivities or {}).items():
        row |= _columns(f"d_{name}", estimate)
    if compared := result.compare:
        row |= {f"compare_{i}": price for i, price in enumerate(compared.prices[1:])}
        row |= {"compare_low": compared.low, "compare_high": compared.high}
    return row


def _columns(name: str, estimate: Estimate | None) -> dict[str, float | None]:
    value, stderr = (estimate.value, estimate.stderr) if estimate else (None, None)
    return {name: value, f"{name}_stderr": stderr}
