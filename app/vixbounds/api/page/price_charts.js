// Prices, with their intervals as bands.
import { byId } from "./dom.js";
import { contractMonth } from "./format.js";
import { COLOURS, GREY, LEGEND, band, draw, termAxis } from "./plot.js";

const leftToRight = (a, b) => a.x - b.x;
const point = (x, y, [low, high]) => ({ x, y, low, high });

/** A chart's figure is shown only if there is something to draw in it. */
function wanted(id, isWanted) {
  byId(id).parentElement.hidden = !isWanted;
  return isWanted;
}

export function drawCharts(results) {
  const futures = results.filter((r) => r.type === "future").sort((a, b) => a.expiry - b.expiry);
  const smiles = [...Map.groupBy(results.filter((r) => r.implied_vol), (r) => contractName({ ...r, strike: null, type: null }))];
  const hasCurve = wanted("curve", futures[0]?.expiry !== futures.at(-1)?.expiry);
  const hasSmile = wanted("smile", smiles.some(([, options]) => options.length > 1));
  if (hasCurve) {
    const points = futures.map((r) => point(r.expiry, r.price, r.interval));
    draw("curve", band(points, COLOURS[0], "future"), { x: termAxis(futures), y: { title: "VIX points" } });
  }
  if (hasSmile) {
    const traces = smiles.flatMap(([label, options], i) => {
      const vols = options.map(({ strike, implied_vol: vol }) => point(strike, 100 * vol.value, vol.interval.map((v) => 100 * v)));
      return band(vols.sort(leftToRight), COLOURS[i % COLOURS.length], label);
    });
    draw("smile", traces, { x: { title: "strike" }, y: { ticksuffix: "%" }, ...LEGEND });
  }
}

/** Each round is the `paths` so far and one instrument's `result` from them. The bounds are drawn with their errors. */
export function drawClosing(rounds) {
  byId("one-round").hidden = wanted("closing", rounds.length > 1);
  if (rounds.length < 2) return;
  const x = [...rounds.keys()];
  const look = { x, mode: "lines+markers", hovertemplate: "%{y:.4f}" };
  const line = (name, value, style) => ({ name, y: rounds.map(({ result }) => value(result)), line: style, ...look });
  const hasBounds = Boolean(rounds[0].result.lower);
  const [low, high] = hasBounds ? ["lower bound, less its error", "upper bound, plus its error"] : ["low end", "high end"];
  const traces = [
    line(high, (result) => result.interval[1], { color: COLOURS[1] }),
    { ...line(low, (result) => result.interval[0], { color: COLOURS[0] }), fill: "tonexty", fillcolor: `${GREY}22` },
    line("price", (result) => result.price, { color: COLOURS.at(-1), width: 1, dash: "dot" }),
  ];
  const ticktext = rounds.map(({ paths }) => paths.toLocaleString("en", { notation: "compact" }));
  draw("closing", traces, { x: { title: "paths", tickvals: x, ticktext }, y: { title: "VIX points" }, hovermode: "x unified", ...LEGEND });
}
