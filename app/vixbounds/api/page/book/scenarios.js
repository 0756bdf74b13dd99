// A book's scenarios. Parallel moves of the futures make a ladder, and any other move is listed in words.
import { hint, table, withNote } from "../common/dom.js";
import { contractMonth, counted, dollars, futureMove, move, rounded } from "../common/format.js";
import { COLOURS, draw, GREY, LEGEND } from "../common/plot.js";

const isParallel = ({ name, front, months, index, index_volatility, fund_volatility }) =>
  ![name, front, Object.keys(months).length, index, index_volatility, fund_volatility].some(Boolean);

const volatilityMove = ({ volatility }) => volatility && `volatility ${move(volatility)}`;
const daysPassed = ({ days }) => days && `after ${counted(days, "day")}`;

/** Gives the ladder's lines as [name, scenarios], where the scenarios of a line differ only in the futures' move. */
export function ladderOf(scenarios) {
  const name = (each) => [volatilityMove(each), daysPassed(each)].filter(Boolean).join(", ") || "today";
  const lines = Map.groupBy(
    scenarios.filter(isParallel).toSorted((a, b) => a.futures - b.futures),
    name,
  );
  return [...lines];
}

export function drawLadder(target, ladder) {
  const traces = ladder.map(([name, line], i) => ({
    name,
    x: line.map((each) => each.futures),
    y: line.map((each) => each.pnl),
    mode: i && line.length > 1 ? "lines" : "lines+markers",
    line: { color: COLOURS[i % COLOURS.length], width: i ? 1.25 : 2.5, dash: line[0].days ? "dot" : "solid" },
    hovertemplate: "%{y:$,.0f}",
  }));
  const zero = { zeroline: true, zerolinecolor: GREY };
  const x = { title: "move of every future, VIX points", tickformat: "+~g", labelalias: { "+0": "0" }, ...zero };
  return draw(target, traces, { x, y: { tickformat: "$,~f", ...zero }, hovermode: "x unified", ...LEGEND });
}

/** A move of the index shows how far it moved each of the `futures`, in which the book has risk. */
export function scenarioTables(scenarios, futures) {
  const ladder = ladderOf(scenarios);
  const moves = [...new Set(ladder.flatMap(([, line]) => line.map((each) => each.futures)))].sort((a, b) => a - b);
  const rung = (points) => {
    const pnls = ladder.map(([name, line]) => [
      capitalised(name),
      dollars(line.find((each) => each.futures === points)?.pnl),
    ]);
    return { "Every future": move(points), ...Object.fromEntries(pnls) };
  };
  const others = scenarios
    .filter((each) => !isParallel(each))
    .map((each) => ({
      Scenario: each.name ? withNote(each.name, inWords(each)) : inWords(each),
      "P&L": dollars(each.pnl),
      ...Object.fromEntries(
        futures.map((future) => [contractMonth(future), each.index ? futureMove(each.moves[future.date]) : null]),
      ),
    }));
  return [
    hint("Each is the P&L of a full revaluation. Moves are in points."),
    moves.length > 0 && table("Ladder", moves.map(rung)),
    others.length > 0 && table("Other scenarios", others),
    ...[...new Set(scenarios.map(({ rule }) => rule))].filter(Boolean).map((rule) => hint(rule)),
  ];
}

const capitalised = (text) => text.charAt(0).toUpperCase() + text.slice(1);

function inWords(scenario) {
  const { futures, front, half_life, months, index, sensitivity, index_volatility, fund_volatility } = scenario;
  const parts = [
    index &&
      `index ${move(100 * index)}%${sensitivity === 1 ? "" : `, with ${sensitivity} times the futures’ usual move`}`,
    futures && `every future ${move(futures)}`,
    front && `front month ${move(front)}, halving every ${rounded(12 * half_life, 2)} months`,
    ...Object.entries(months).map(([month, points]) => `${month} ${move(points)}`),
    volatilityMove(scenario),
    index_volatility && `SPX volatility ${move(index_volatility)}`,
    fund_volatility && `funds’ volatility ${move(fund_volatility)}`,
    daysPassed(scenario),
  ];
  return capitalised(parts.filter(Boolean).join("; ") || "no move");
}
