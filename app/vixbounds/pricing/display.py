"""Prices become a table and a plot."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

from vixbounds.display import Block, decimals, expiry_label, optional, outcome, panels, with_error
from vixbounds.pricing.fields import InstrumentResult, PriceFields

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_LABELS = 12


def price_blocks(result: PriceFields) -> list[Block]:
    run = result.run
    footer = f"{run.method}, {run.paths:,} paths, seed {run.seed}, {run.seconds:.2f} s{outcome(result.converged)}"
    return [Block(rows=[_instrument(each) for each in result.results]), Block([footer])]


def _instrument(entry: InstrumentResult) -> dict[str, str]:
    low, high = entry.interval
    digits = decimals((high - low) / 2)
    cells = {
        "id": entry.id or "",
        "type": entry.type,
        "expiry": expiry_label(entry),
        "strike": optional(entry.strike, "g"),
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
    labels = list(dict.fromkeys(map(expiry_label, entries)))
    for label in labels:
        chain = sorted((each for each in entries if expiry_label(each) == label), key=lambda each: each.strike or 0)
        _draw(panel, [each.strike or 0 for each in chain], chain, joined=True, label=label)
    panel.set(xlabel="strike")
    if len(labels) <= _MOST_LABELS:
        panel.legend(title="expiry", fontsize="small")


def _draw(panel: "Axes", x: list[float], entries: Sequence[InstrumentResult], joined: bool, label: str = "") -> None:
    [line] = panel.plot(x, [each.price for each in entries], "o-" if joined else "o", markersize=3, label=label)
    lows, highs = zip(*(each.interval for each in entries), strict=True)
    panel.vlines(x, lows, highs, color=line.get_color())
