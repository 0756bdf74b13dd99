"""A day's quotes, which the readers make and calibration takes."""

from typing import TYPE_CHECKING, Any

from vixbounds.display import Block, Displayed, frame
from vixbounds.market.display import market_blocks, plot_market
from vixbounds.market.quotes import MarketFields
from vixbounds.schema.output import to_csv

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Market(Displayed, MarketFields):
    """A market holds SPX and VIX quotes at one time."""

    def records(self) -> list[dict[str, Any]]:
        """Return a flat row for each quote, as `pandas.DataFrame` takes them."""
        shared = {"valuation_date": self.valuation_date and self.valuation_date.isoformat()}
        terms = [(shared | expiry.model_dump(exclude={"quotes"}), expiry) for expiry in self.expiries]
        return [term | vars(quote) for term, expiry in terms for quote in expiry.quotes or [expiry.future()]]

    def to_csv(self) -> str:
        """Return `records` as CSV, which reads back in."""
        return to_csv(self.records())

    def to_frame(self, table: str = "quotes") -> Any:
        """Return the `quotes` or the `expiries` as a DataFrame. This needs pandas."""
        expiries = [expiry.model_dump(exclude={"quotes"}) for expiry in self.expiries]
        return frame(table, {"quotes": self.records, "expiries": lambda: expiries})

    def plot(self) -> "Figure":
        """Draw the VIX futures and the smiles. This needs matplotlib."""
        return plot_market(self)

    def _blocks(self) -> list[Block]:
        return market_blocks(self)
