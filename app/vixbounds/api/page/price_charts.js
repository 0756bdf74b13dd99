// Prices, with their intervals as bands.
import { byId } from "./dom.js";
import { expiryLabel } from "./format.js";
import { COLOURS, band, draw } from "./plot.js";

const leftToRight = (a, b) => a.x - b.x;
const point = (x, y, [low, high]) => ({ x, y, low, high });

export function drawCharts(results, history) {
  const futures = results.filter((r) => r.type === "future").map((r) => point(r.expiry, r.price, r.interval));
  draw("curve", band(futures.sort(leftToRight), COLOURS[0], "future"), { x: { title: "years to expiry" }, y: { title: "VIX points" } });

  const smiles = [...Map.groupBy(results.filter((r) => r.implied_vol), expiryLabel)].flatMap(([label, options], i) => {
    const vols = options.map(({ strike, implied_vol: vol }) => point(strike, 100 * vol.value, vol.interval.map((v) => 100 * v)));
    return band(vols.sort(leftToRight), COLOURS[i % COLOURS.length], label);
  });
  const legend = { font: { size: 11 }, tracegroupgap: 0 };
  draw("smile", smiles, { x: { title: "strike" }, y: { title: "%" }, showlegend: true, legend });

  byId("narrowing").parentElement.hidden = history.length < 2;
  if (history.length < 2) return;
  const rounds = history.map(({ result }, i) => point(i + 1, result.price, result.interval));
  const ticks = { tickvals: rounds.map((p) => p.x), ticktext: history.map((h) => h.paths.toLocaleString("en")) };
  draw("narrowing", band(rounds, COLOURS[0], "price"), { x: { title: "paths", ...ticks }, y: {} });
}
