"""A book's risk becomes tables and a plot. The totals come last, where a long book leaves them on the screen."""

import math
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

from vixbounds.display import WIDTH, Block, expiry_label, futures_label, optional, outcome, panels, printable
from vixbounds.market.display import dated, file_names, source_block
from vixbounds.risks.fields import Comparison, ExpiryRisk, Explanation, PositionRisk, RiskFields, ScenarioResult
from vixbounds.risks.request import HALF_LIFE, Skipped
from vixbounds.risks.strips import GREEKS

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SHORTEST_ID = 10
_DOLLARS = "z,.0f"
_MOST_COLUMNS = 6

Ladder = dict[str, dict[float, float]]
"""For each move of volatility and days, a ladder holds the P&L by the parallel move of the futures."""


def risk_blocks(result: RiskFields) -> list[Block]:
    ladder, others = _ladder(result.scenarios)
    rungs = [
        {"futures": f"{move:+g}" if move else "0"}
        | {name: format(pnls[move], _DOLLARS) for name, pnls in ladder.items()}
        for move in next(iter(ladder.values()), ())
    ]
    scenarios = [{"scenario": _scenario_name(each), "P&L": format(each.pnl, _DOLLARS)} for each in others]
    held = [_future(each) for each in _held(result.expiries)]
    tables = [
        Block(["Positions: prices in VIX points, value and P&L in dollars"], _with_ids(result.positions, _priced)),
        Block(["Greeks, in dollars"], _with_ids(result.positions, _greeks), is_detail=True),
        Block(["P&L in dollars, if every future moves by these points"], rungs, is_detail=True),
        Block(["Scenarios, in dollars"], scenarios, is_detail=True),
        *([_explained(result.explain)] if result.explain else []),
        *([_compared(result.compare)] if result.compare else []),
        Block(["Greeks by future, in dollars, and the VX lots that would hedge each"], held and [*held, _all(result)]),
    ]
    return [
        *map(source_block, result._inputs.book.sources if result._inputs.book else ()),
        *(block for block in tables if block.rows),
        Block([_skipped(each) for each in result.skipped], is_detail=True),
        Block([*_totals(result), *file_names(result.sources)]),
    ]


def _with_ids(
    positions: Sequence[PositionRisk], figures: Callable[[PositionRisk], dict[str, str]]
) -> list[dict[str, str]]:
    """The ids get whatever width the figures leave."""
    rows = [_contract(position) | figures(position) for position in positions]
    taken = sum(2 + max(len(name), *(len(row[name]) for row in rows)) for name in next(iter(rows), ()))
    most = max(WIDTH - taken, _SHORTEST_ID)
    return [{"id": _cut(position.id or "", most)} | row for position, row in zip(positions, rows, strict=True)]


def _cut(label: str, most: int) -> str:
    """Labels often differ only at one end, so both ends are kept."""
    label = printable(label)
    return label if len(label) <= most else f"{label[: most // 2 - 1]}..{label[1 - most // 2 :]}"


def _contract(position: PositionRisk) -> dict[str, str]:
    terms = [expiry_label(position), optional(position.strike, "g"), position.type, optional(position.exponent, "g")]
    contract = " ".join(filter(None, terms)).removesuffix("_linear")
    contract += "" if position.future is None else f" on {futures_label(position.future, position.minus)}"
    return {"contract": contract, "quantity": f"{position.quantity:z,.10g}"}


def _priced(position: PositionRisk) -> dict[str, str]:
    return {
        "price": f"{position.price:z.3f}",
        "bid": optional(position.bid, ".2f"),
        "ask": optional(position.ask, ".2f"),
        "value": format(position.value, _DOLLARS),
        "P&L": optional(position.pnl, _DOLLARS),
    }


def _greeks(row: object) -> dict[str, str]:
    """Cents are shown only where they are much of the figure."""
    figures = {name: getattr(row, name) for name in GREEKS}
    return {name: format(value, "z.2f" if 0 < abs(value) < 10 else _DOLLARS) for name, value in figures.items()}


def _skipped(skipped: Skipped) -> str:
    place = [f"row {skipped.row}"] if skipped.row else [] if skipped.index is None else [f"positions.{skipped.index}"]
    return f"Skipped {', '.join([*place, *filter(None, [skipped.id])]) or 'a row'}: {skipped.reason}"


def _held(expiries: Sequence[ExpiryRisk]) -> list[ExpiryRisk]:
    return [each for each in expiries if any(getattr(each, name) for name in GREEKS)]


def _future(row: ExpiryRisk) -> dict[str, str]:
    return {"expiry": expiry_label(row), "future": f"{row.future:.3f}", **_greeks(row), "hedge": f"{row.hedge:+z,.1f}"}


def _all(result: RiskFields) -> dict[str, str]:
    """The lots are not added up, since a calendar spread's would cancel and look hedged."""
    return {"expiry": "all", "future": "", **_greeks(result.total), "hedge": ""}


def _ladder(scenarios: Sequence[ScenarioResult]) -> tuple[Ladder, list[ScenarioResult]]:
    """Unnamed parallel moves make a ladder if they fill one. The other scenarios are returned beside it."""
    ladder: Ladder = {}
    others = []
    for each in scenarios:
        if each.name or each.months or each.front:
            others.append(each)
        else:
            ladder.setdefault(", ".join(_vol_and_days(each)) or "now", {})[each.futures] = each.pnl
    moves = {frozenset(pnls) for pnls in ladder.values()}
    if len(moves) != 1 or len(moves.pop()) < 2 or len(ladder) > _MOST_COLUMNS:
        return {}, list(scenarios)
    return {name: dict(sorted(pnls.items())) for name, pnls in ladder.items()}, others


def _vol_and_days(scenario: ScenarioResult) -> list[str]:
    vol = [f"vol {scenario.volatility:+g}"] if scenario.volatility else []
    return vol + ([f"{scenario.days:g} day" + "s" * (scenario.days != 1)] if scenario.days else [])


def _scenario_name(scenario: ScenarioResult) -> str:
    moves = {"futures": scenario.futures, "front": scenario.front, **scenario.months}
    parts = [f"{name} {points:+.4g}" for name, points in moves.items() if points]
    if scenario.front and scenario.half_life != HALF_LIFE:
        parts.append(f"half-life {12 * scenario.half_life:.3g} months")
    described = ", ".join(parts + _vol_and_days(scenario)) or "no move"
    return _cut(f"{scenario.name}: {described}" if scenario.name else described, 80)


def _explained(explain: Explanation) -> Block:
    parts = {name: getattr(explain, name) for name in ("time", "futures", "volatility", "other", "total")}
    title = f"P&L since the fit{dated(explain.since)}, in dollars"
    return Block([title], [{name: format(value, _DOLLARS) for name, value in parts.items()}])


def _compared(compare: Comparison) -> Block:
    rows = [
        {"fit": fit.model, "value": format(fit.value, _DOLLARS), "P&L": optional(fit.pnl, _DOLLARS), **_greeks(fit)}
        for fit in compare.fits
    ]
    return Block([f"The book in each fit: the values span {_money(compare.range)}"], rows)


def _money(dollars: float) -> str:
    return f"${dollars:{_DOLLARS}}".replace("$-", "-$")


def _totals(result: RiskFields) -> list[str]:
    total, run = result.total, result.run
    low, high = math.floor(total.interval[0]), math.ceil(total.interval[1])
    value = f"{'Partial value' if total.partial else 'Value'} {_money(total.value)}"
    value += f", between {_money(low)} and {_money(high)} in this model"
    value += "" if total.pnl is None else f". P&L against cost {_money(total.pnl)}"
    count = f"{len(result.positions):,} position" + "s" * (len(result.positions) != 1)
    return [
        value,
        f"{count} in {result.model}{dated(result.valuation_date)}, {run.seconds:.2f} s{outcome(result.converged)}",
    ]


def plot_risk(result: RiskFields) -> "Figure":
    (ladder, others), held = _ladder(result.scenarios), _held(result.expiries)
    title = f"Risk in {result.model}{dated(result.valuation_date)}" + ", of a partial book" * result.total.partial
    figure, axes = panels(2 + bool(result.scenarios), title)
    if ladder:
        panel = axes.pop(0)
        for name, pnls in ladder.items():
            panel.plot(list(pnls), list(pnls.values()), ".-", label=name)
        panel.set(title="P&L", xlabel="move of every future, VIX points", ylabel="dollars")
        panel.legend(fontsize="small")
    elif others:
        panel, worst = axes.pop(0), sorted(others, key=lambda each: each.pnl)[:12]
        panel.barh(range(len(worst)), [each.pnl for each in worst])
        panel.set_yticks(
            range(len(worst)), [_cut(each.name or _scenario_name(each), 26) for each in worst], parse_math=False
        )
        panel.set(title="P&L" if len(worst) == len(others) else "P&L of the worst scenarios", xlabel="dollars")
    for panel, (greek, unit) in zip(axes, [("delta", "the future"), ("vega", "volatility")], strict=True):
        panel.bar(range(len(held)), [getattr(each, greek) for each in held])
        panel.set_xticks(range(len(held)), list(map(expiry_label, held)), rotation=30, horizontalalignment="right")
        panel.set(title=f"{greek.title()} by future", ylabel=f"dollars for a point of {unit}")
    return figure
