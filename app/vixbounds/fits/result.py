"""The result of a calibration, as records, tables and a plot."""

from typing import TYPE_CHECKING, Any

from vixbounds.display import Block, Displayed, frame
from vixbounds.fits.display import fit_blocks, plot_fit
from vixbounds.fits.fields import FitFields, PricedQuote
from vixbounds.schema.output import status_columns, to_csv

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class CalibrationResult(Displayed, FitFields):
    """A fitted model, with a record of how well it prices the market."""

    def records(self) -> list[dict[str, Any]]:
        """Return a flat row for each quote, as `pandas.DataFrame` takes them."""
        status = status_columns(self.converged, self.warnings)
        return [_record(quote) | status for quote in self.quotes]

    def to_csv(self) -> str:
        """Return `records` as CSV."""
        return to_csv(self.records())

    def to_frame(self, table: str = "quotes") -> Any:
        """Return the priced `quotes`, or the errors at the `expiries`, as a DataFrame. This needs pandas."""
        return frame(table, {"quotes": self.records, "expiries": self.fit.records})

    def plot(self) -> "Figure":
        """Draw the model beside the market's futures and smiles. This needs matplotlib."""
        return plot_fit(self)

    def _blocks(self) -> list[Block]:
        return fit_blocks(self)


def _record(quote: PricedQuote) -> dict[str, Any]:
    row: dict[str, Any] = {}
    for name, value in quote:
        row |= {"interval_low": value[0], "interval_high": value[1]} if name == "interval" else {name: value}
    return row
