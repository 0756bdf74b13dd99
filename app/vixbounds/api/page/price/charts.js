// Prices, with their intervals as bands.
import { byId } from "../common/dom.js";
import { contractName, decimals, halfWidth, outward } from "../common/format.js";
import { band, COLOURS, draw, GREY, LEGEND, termAxis } from "../common/plot.js";

const leftToRight = (a, b) => a.x - b.x;
const point = (x, y, [low, high]) => ({ x, y, low, high });

/** A chart's figure is shown only if there is something to draw in it. */
function wanted(id, isWanted) {
  byId(id).parentElement.hidden = !isWanted;
  return isWanted;
}

export function drawCharts(results) {
  const futures = results.filter((r) => r.type === "future").sort((a, b) => a.expiry - b.expiry);
  const smiles = [
    ...Map.groupBy(
      results.filter((r) => r.implied_vol),
      (r) => contractName({ ...r, strike: null, type: null }),
    ),
  ];
  const hasCurve = wanted("curve", futures[0]?.expiry !== futures.at(-1)?.expiry);
  const hasSmile = wanted(
    "smile",
    smiles.some(([, options]) => options.length > 1),
  );
  if (hasCurve) {
    const points = futures.map((r) => point(r.expiry, r.price, r.interval));
    draw("curve", band(points, COLOURS[0], "future"), { x: termAxis(futures), y: { title: "VIX points" } });
  }
  if (hasSmile) {
    const traces = smiles.flatMap(([label, options], i) => {
      const vols = options.map(({ strike, implied_vol: vol }) =>
        point(
          strike,
          100 * vol.value,
          vol.interval.map((v) => 100 * v),
        ),
      );
      return band(vols.sort(leftToRight), COLOURS[i % COLOURS.length], label);
    });
    draw("smile", traces, { x: { title: "strike" }, y: { ticksuffix: "%" }, ...LEGEND });
  }
}

/**
 * Each round is the `paths` so far and one instrument's `result` from them. A bound is drawn with its own error, since
 * two estimates that are closer than their errors may cross. `truth` is the true price, if it is known.
 */
export function drawBounds(rounds, truth) {
  const hasBounds = Boolean(rounds[0].result.lower);
  // One round is drawn as a level band, where more would close from left to right.
  const drawn = rounds.length > 1 ? rounds : [rounds[0], rounds[0]];
  const x = [...drawn.keys()];
  const digits = Math.max(decimals(halfWidth(rounds.at(-1).result.interval)), 4);
  const look = { x, mode: rounds.length > 1 ? "lines+markers" : "lines", hovertemplate: `%{y:.${digits}f}` };
  const line = (name, value, style) => {
    const y = drawn.map(({ result }) => value(result));
    return { name: `${name}: ${y.at(-1).toFixed(digits)}`, y, line: style, ...look };
  };
  const [low, high] = hasBounds
    ? ["lower bound, less its error", "upper bound, plus its error"]
    : ["low end", "high end"];
  const traces = [
    line(high, (result) => outward(result.interval, digits)[1], { color: COLOURS[1] }),
    {
      ...line(low, (result) => outward(result.interval, digits)[0], { color: COLOURS[0] }),
      fill: "tonexty",
      fillcolor: `${GREY}22`,
    },
    line("price", (result) => result.price, { color: COLOURS.at(-1), width: 1, dash: "dot" }),
    ...(truth == null
      ? []
      : [{ ...line("true price, by finite differences", () => truth, { color: COLOURS[2] }), mode: "lines" }]),
  ];
  const ticktext = rounds.map(({ paths }) => paths.toLocaleString("en", { notation: "compact" }));
  const axis = { title: "paths", tickvals: rounds.length > 1 ? x : [0.5], ticktext };
  draw("closing", traces, { x: axis, y: { title: "VIX points" }, hovermode: "x unified", ...LEGEND });
}
