"""A market becomes tables and a plot."""

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

from vixbounds.display import Block, expiry_label, panels, spread
from vixbounds.market.quotes import Expiry, MarketFields, Source, Underlying

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_SMILES = 6
_TRADED = {"VIX": (0.4, 3.0), "SPX": (0.6, 1.3)}  # Strikes beyond these multiples of the forward would crowd the rest.


def market_blocks(market: MarketFields) -> list[Block]:
    count = sum(quote.bid > 0 for expiry in market.expiries for quote in expiry.quotes)
    summary = [f"{count:,} quotes{dated(market.valuation_date)}"]
    summary += [market.time_source] if market.time_source else []
    summary += [f"dropped {count:,}: {reason}" for reason, count in market.dropped.items()]
    if market.spot_vix is not None:
        summary.append(f"VIX as the file states it: {market.spot_vix:g}")
    if market.vix is not None:
        summary.append(f"VIX from the SPX quotes: {market.vix:.6f}")
    return [Block(summary), Block(rows=list(map(_listed, market.expiries))), *map(source_block, market.sources)]


def dated(moment: object) -> str:
    return f" of {moment}" if moment else ""


def file_names(sources: Sequence[Source]) -> list[str]:
    """Return the line that names the files, or no line if none is known."""
    more = f" and {len(sources) - 3} more" if sources[3:] else ""
    return [f"from {', '.join(source.name for source in sources[:3])}{more}"] if sources else []


def source_block(source: Source) -> Block:
    return Block(list(_source(source)), is_detail=True)


def _source(source: Source) -> Iterator[str]:
    yield source.name + (f" (sha256 {source.sha256[:12]})" if source.sha256 else "")
    for sheet in source.sheets:
        start = f"  {sheet.name}: " if sheet.name else "  "
        yield start + (f"layout: {sheet.layout}" if sheet.layout else f"not used: {sheet.note}")
        if sheet.columns:
            yield "    used: " + ", ".join(f"{column.role}={column.header}" for column in sheet.columns)
        if sheet.ignored:
            yield "    ignored: " + ", ".join(sheet.ignored)


def _listed(expiry: Expiry) -> dict[str, str]:
    quotes = [quote for quote in expiry.quotes if quote.bid]
    strikes = [quote.strike for quote in quotes if quote.strike]
    counts = {kind: sum(quote.type == kind for quote in quotes) for kind in ("call", "put", "future")}
    return {
        "underlying": expiry.underlying,
        "date": str(expiry.date or ""),
        "days": f"{365 * expiry.expiry:.1f}",
        "forward": f"{expiry.forward:.3f}",
        "discount": f"{expiry.discount:.4f}",
        **{f"{kind}s": str(count or "") for kind, count in counts.items()},
        "strikes": f"{min(strikes):g} to {max(strikes):g}" if strikes else "",
    }


def plot_market(market: MarketFields) -> "Figure":
    futures = market.expiries_of("VIX")
    smiles = {
        underlying: quoted
        for underlying in ("VIX", "SPX")
        if (quoted := [each for each in market.expiries if each.underlying == underlying and each.smile().strike.size])
    }
    figure, axes = panels(max(bool(futures) + len(smiles), 1), f"Quotes{dated(market.valuation_date)}")
    if futures:
        draw_futures(axes.pop(0), futures, market.spot_vix).legend()
    for panel, (underlying, expiries) in zip(axes, smiles.items(), strict=False):
        for expiry in spread(expiries, _MOST_SMILES):
            smile = expiry.smile()
            smile = smile.where(is_traded(expiry.underlying, smile.strike / smile.forward))
            panel.plot(smile.strike, 100 * smile.vol(smile.mid), ".-", markersize=3, label=expiry_label(expiry))
        panel.set(title=f"{underlying} options, at the mid", xlabel="strike", ylabel="implied volatility, %")
        panel.legend(fontsize="small")
    return figure


def is_traded(underlying: Underlying, moneyness: Any) -> Any:
    low, high = _TRADED[underlying]
    return (low <= moneyness) & (moneyness <= high)


def draw_futures(panel: "Axes", expiries: Sequence[Any], spot_vix: float | None) -> "Axes":
    """The expiries are a market's or a fit's, and each has its `forward`."""
    panel.plot([365 * each.expiry for each in expiries], [each.forward for each in expiries], "o", label="market")
    if spot_vix is not None:
        panel.plot(0, spot_vix, "kD", label="spot VIX")
    panel.set(title="VIX futures", xlabel="days to settlement", ylabel="VIX points")
    return panel
