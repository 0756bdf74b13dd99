"""A book's risk as tables and a plot. The value and the hedge come first, and what they rest on follows."""

import math
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

from vixbounds.display import WIDTH, Block, expiry_label, futures_label, optional, outcome, panels, printable, spread
from vixbounds.market.display import dated, file_names, source_block
from vixbounds.market.underlyings import UNDERLYINGS
from vixbounds.risks.fields import (
    Comparison,
    ExpiryRisk,
    Explanation,
    PnlParts,
    PositionRisk,
    RiskFields,
    ScenarioResult,
    TotalRisk,
)
from vixbounds.risks.request import HALF_LIFE, Fits, Skipped
from vixbounds.risks.strips import GREEKS

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SHORTEST_ID = 10
_DOLLARS = "z,.0f"
_MOST_COLUMNS, _MOST_MOVES = 6, 4

Ladder = dict[str, dict[float, float]]
"""For each move of volatility and days, a ladder holds the P&L by the parallel move of the futures."""


def risk_blocks(result: RiskFields) -> list[Block]:
    ladder, others = _ladder(result.scenarios)
    rungs = [
        {"futures": f"{move:+g}" if move else "0"}
        | {name: format(pnls[move], _DOLLARS) for name, pnls in ladder.items()}
        for move in next(iter(ladder.values()), ())
    ]
    held, positions, of_index = _held(result.expiries), result.positions, [each for each in others if each.index]
    on_the_index = [each for each in positions if _is_on_the_index(each)]
    is_mixed = any(each.underlying != "VIX" for each in positions)
    by_future = [*map(_future, held), _all(result, is_mixed)] if held else []
    tables = [
        Block(["Greeks by future, in dollars, and the VX lots that would hedge each"], by_future),
        *([_index_block(result)] if is_mixed else []),
        *([_explained(result.explain)] if result.explain else []),
        *([_compared(result.compare, result._inputs.fits)] if result.compare else []),
        Block(["Positions: prices in points, value and P&L in dollars"], _with_ids(positions, _priced(is_mixed))),
        Block(["Greeks, in dollars"], _with_ids([p for p in positions if not _is_on_the_index(p)], _greeks), True),
        Block(["Greeks of the index, in dollars"], _with_ids(on_the_index, _index_greeks), True),
        Block(
            ["P&L since the earlier fit, in dollars"], _with_ids([p for p in positions if p.explain], _own_parts), True
        ),
        Block(["P&L in dollars, if every future moves by these points"], rungs, is_detail=True),
        Block(
            ["Moves of the index, with the futures' own in points", *_rules(of_index)],
            [_scenario(each, held) for each in of_index],
            is_detail=True,
        ),
        Block(["Scenarios, in dollars"], [_scenario(each, []) for each in others if not each.index], is_detail=True),
    ]
    unexplained = result.explain.unexplained if result.explain else []
    return [
        Block([*_totals(result, is_mixed), *file_names(result.sources)]),
        Block(
            [*map(_skipped, result.skipped), *(_skipped(each, "Unexplained") for each in unexplained)], is_detail=True
        ),
        *(block for block in tables if block.rows),
        *map(source_block, result._inputs.book.sources if result._inputs.book else ()),
    ]


def _is_on_the_index(position: PositionRisk) -> bool:
    return position.underlying in UNDERLYINGS and not UNDERLYINGS[position.underlying].leverage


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
    terms = [
        position.underlying * (position.underlying != "VIX"),
        expiry_label(position) if position.expiry is not None else "",
    ]
    terms += [optional(position.strike, "g"), position.type, optional(position.exponent, "g")]
    contract = " ".join(filter(None, terms)).removesuffix("_linear")
    contract += "" if position.future is None else f" on {futures_label(position.future, position.minus)}"
    return {"contract": contract, "quantity": f"{position.quantity:z,.10g}"}


def _priced(is_mixed: bool) -> Callable[[PositionRisk], dict[str, str]]:
    return lambda position: {
        "price": f"{position.price:z.3f}",
        "by": position.valued_by if is_mixed or position.valued_by != "model" else "",
        "bid": optional(position.bid, ".2f"),
        "ask": optional(position.ask, ".2f"),
        "value": format(position.value, _DOLLARS),
        "P&L": optional(position.pnl, _DOLLARS),
    }


def _figure(dollars: float) -> str:
    """Cents are shown only where they are much of the figure."""
    return format(dollars, "z.2f" if 0 < abs(dollars) < 10 else _DOLLARS)


def _greeks(row: object) -> dict[str, str]:
    fund_vega = getattr(row, "fund_vega", 0.0)
    return {name: _figure(getattr(row, name)) for name in GREEKS} | {
        "fund vega": _figure(fund_vega) if fund_vega else ""
    }


def _index_greeks(row: PositionRisk | TotalRisk) -> dict[str, str]:
    figures = {name: _figure(getattr(row, f"index_{name}")) for name in GREEKS[:3]}
    return figures | ({"theta": _figure(row.theta)} if isinstance(row, PositionRisk) else {})


def _index_block(result: RiskFields) -> Block:
    lines = ["The index, in dollars for 1%, and the ES lots that would hedge the net of both markets"]
    index = result.index
    net = {"net delta": _figure(index.net_delta), "hedge": optional(index.hedge, "+z,.1f")} if index else {}
    return Block(lines, [_index_greeks(result.total) | net])


def _own_parts(position: PositionRisk) -> dict[str, str]:
    assert position.explain
    return _parts(position.explain)


def _parts(parts: PnlParts) -> dict[str, str]:
    figures = {name: getattr(parts, name) for name in ("time", "futures", "index", "volatility", "other", "total")}
    return {name: format(value, _DOLLARS) if value or name != "index" else "" for name, value in figures.items()}


def _scenario(scenario: ScenarioResult, held: Sequence[ExpiryRisk]) -> dict[str, str]:
    """A move of the index shows how far it moved the futures in which the book has risk."""
    names = [expiry_label(each) for each in spread(held, _MOST_MOVES)]
    moves = {name: f"{scenario.moves[name]:+z.2f}" if scenario.moves else "" for name in names}
    return {"scenario": _scenario_name(scenario), "P&L": format(scenario.pnl, _DOLLARS), **moves}


def _rules(scenarios: Sequence[ScenarioResult]) -> list[str]:
    return list(dict.fromkeys(each.rule for each in scenarios if each.rule))[:_MOST_MOVES]


def _skipped(skipped: Skipped, verb: str = "Skipped") -> str:
    place = [f"row {skipped.row}"] if skipped.row else [] if skipped.index is None else [f"positions.{skipped.index}"]
    return f"{verb} {', '.join([*place, *filter(None, [skipped.id])]) or 'a row'}: {skipped.reason}"


def _held(expiries: Sequence[ExpiryRisk]) -> list[ExpiryRisk]:
    return [each for each in expiries if any(getattr(each, name) for name in GREEKS)]


def _future(row: ExpiryRisk) -> dict[str, str]:
    return {"expiry": expiry_label(row), "future": f"{row.future:.3f}", **_greeks(row), "hedge": f"{row.hedge:+z,.1f}"}


def _all(result: RiskFields, is_mixed: bool) -> dict[str, str]:
    """The lots are not added up, since a calendar spread's would cancel and look hedged."""
    return {"expiry": "whole book" if is_mixed else "all", "future": "", **_greeks(result.total), "hedge": ""}


def _ladder(scenarios: Sequence[ScenarioResult]) -> tuple[Ladder, list[ScenarioResult]]:
    """Unnamed parallel moves make a ladder if they fill one. The other scenarios are returned beside it."""
    ladder: Ladder = {}
    others = []
    for each in scenarios:
        if each.name or each.months or each.front or each.index or each.index_volatility or each.fund_volatility:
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
    moves |= {"index vol": scenario.index_volatility, "fund vol": scenario.fund_volatility}
    parts = [f"index {100 * scenario.index:+.4g}%"] if scenario.index else []
    parts += [f"sensitivity {scenario.sensitivity:g}"] if scenario.index and scenario.sensitivity != 1 else []
    parts += [f"{name} {points:+.4g}" for name, points in moves.items() if points]
    if scenario.front and scenario.half_life != HALF_LIFE:
        parts.append(f"half-life {12 * scenario.half_life:.3g} months")
    described = ", ".join(parts + _vol_and_days(scenario)) or "no move"
    return _cut(f"{scenario.name}: {described}" if scenario.name else described, 80)


def _explained(explain: Explanation) -> Block:
    return Block([f"P&L since the fit{dated(explain.since)}, in dollars"], [_parts(explain)])


def _compared(compare: Comparison, fits: Fits | None) -> Block:
    """The fits are numbered in the request's order, since two may be of one model and day."""
    quotes = [f" to {each.run.fit}" for each in (fits.fit, *fits.compare)] if fits else [""] * len(compare.fits)
    rows = [
        {
            "fit": f"{place}. {fit.model}{fitted}",
            "value": format(fit.value, _DOLLARS),
            "low": format(math.floor(fit.interval[0]), _DOLLARS),
            "high": format(math.ceil(fit.interval[1]), _DOLLARS),
            "P&L": optional(fit.pnl, _DOLLARS),
            **_greeks(fit),
        }
        for place, (fit, fitted) in enumerate(zip(compare.fits, quotes, strict=True), start=1)
    ]
    return Block([f"The book in each fit: the values span {_money(compare.range)}"], rows)


def _money(dollars: float) -> str:
    return f"${dollars:{_DOLLARS}}".replace("$-", "-$")


def _totals(result: RiskFields, is_mixed: bool) -> list[str]:
    total, run = result.total, result.run
    low, high = math.floor(total.interval[0]), math.ceil(total.interval[1])
    value = f"{'Partial value' if total.partial else 'Value'} {_money(total.value)}"
    value += f", between {_money(low)} and {_money(high)} in this model"
    value += "" if total.pnl is None else f". P&L against cost {_money(total.pnl)}"
    count = f"{len(result.positions):,} position" + "s" * (len(result.positions) != 1)
    market = total.market if is_mixed else None
    return [
        value,
        *(
            [f"At the market {_money(market.mid)}: bid {_money(market.bid)}, ask {_money(market.ask)}"]
            if market
            else []
        ),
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
