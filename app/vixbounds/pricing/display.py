"""Prices become a table and a plot."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

from vixbounds.display import Block, decimals, expiry_label, futures_label, optional, outcome, panels, with_error
from vixbounds.pricing.fields import InstrumentResult, PriceFields

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_LABELS = 12
_LISTED = ("future", "call", "put")


def price_blocks(result: PriceFields) -> list[Block]:
    run = result.run
    footer = f"{run.method}, {run.paths:,} paths, seed {run.seed}, {run.seconds:.2f} s{outcome(result.converged)}"
    # A listed contract's range is only its quote, which would double the length of a chain's table.
    ranges = [_ranges(e) for e in result.results if e.compare or (e.market_bounds and e.type not in _LISTED)]
    title = "The price in each model, and the range that the quotes allow in any"
    blocks = [Block(rows=list(map(_instrument, result.results))), Block([title], ranges)]
    return [*(block for block in blocks if block.rows), Block([footer])]


def _contract(entry: InstrumentResult) -> dict[str, str]:
    return {
        "id": entry.id or "",
        "type": entry.type,
        "expiry": expiry_label(entry),
        "on future": futures_label(entry.future, entry.minus),
        "strike": optional(entry.strike, "g"),
    }


def _ranges(entry: InstrumentResult) -> dict[str, str]:
    first, *others = entry.compare.prices if entry.compare else [entry.price]
    prices = {"model": first} | {f"compare.{i}": price for i, price in enumerate(others)}
    low, high = entry.market_bounds or (None, None)
    figures = prices | {"market low": low, "market high": high}
    return _contract(entry) | {name: optional(figure, "z.3f") for name, figure in figures.items()}


def _instrument(entry: InstrumentResult) -> dict[str, str]:
    low, high = entry.interval
    digits = decimals((high - low) / 2)
    cells = _contract(entry) | {
        "price": f"{entry.price:.{digits}f}",
        # The ends are rounded outward, so that the printed interval is never the narrower.
        "low": f"{math.floor(low * 10**digits + 1e-6) / 10**digits:.{digits}f}",
        "high": f"{math.ceil(high * 10**digits - 1e-6) / 10**digits:.{digits}f}",
        "vol %": "",
    }
    if vol := entry.implied_vol:
        cells["vol %"] = with_error(100 * vol.value, 50 * (vol.interval[1] - vol.interval[0]))
    for name, slope in (entry.sensitivities or {}).items():
        cells[f"d/d {name}"] = with_error(slope.value, (slope.ci[1] - slope.ci[0]) / 2)
    return cells


def plot_prices(result: PriceFields) -> "Figure":
    """Draw a panel for each type: by strike if it has one, and otherwise by expiry."""
    types = list(dict.fromkeys(each.type for each in result.results))
    figure, axes = panels(len(types), "Prices, with their intervals")
    for panel, kind in zip(axes, types, strict=True):
        entries = sorted((each for each in result.results if each.type == kind), key=lambda each: each.expiry)
        if entries[0].strike is None:
            _draw(panel, [365 * each.expiry for each in entries], entries, joined=kind == "future")
            panel.set(xlabel="days to expiry")
        else:
            _draw_by_strike(panel, entries)
        panel.set(title=kind, ylabel="price")
    return figure


def _draw_by_strike(panel: "Axes", entries: Sequence[InstrumentResult]) -> None:
    labels = list(dict.fromkeys(map(_fixing_label, entries)))
    for label in labels:
        chain = sorted((each for each in entries if _fixing_label(each) == label), key=lambda each: each.strike or 0)
        _draw(panel, [each.strike or 0 for each in chain], chain, joined=True, label=label)
    panel.set(xlabel="strike")
    if len(labels) <= _MOST_LABELS:
        panel.legend(title="expiry", fontsize="small")


def _fixing_label(entry: InstrumentResult) -> str:
    return " on ".join(filter(None, [expiry_label(entry), futures_label(entry.future, entry.minus)]))


def _draw(panel: "Axes", x: list[float], entries: Sequence[InstrumentResult], joined: bool, label: str = "") -> None:
    [line] = panel.plot(x, [each.price for each in entries], "o-" if joined else "o", markersize=3, label=label)
    lows, highs = zip(*(each.interval for each in entries), strict=True)
    panel.vlines(x, lows, highs, color=line.get_color())
