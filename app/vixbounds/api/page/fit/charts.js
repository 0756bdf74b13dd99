// The charts of a calibration: the market in grey, the model in blue, and a quote that it misses in orange.
import { contractMonth, days, percent, rounded } from "../common/format.js";
import { band, COLOURS, draw, LEGEND, GREY as MARKET, termAxis } from "../common/plot.js";

const [MODEL, MISSED, SECOND] = COLOURS;

const less = (value, base) => (value == null ? null : value - base);

/** Ways to look at a smile. Each gives a quote's bid, ask and model value on its own scale. */
export const SCALES = {
  "Implied volatility": {
    axis: { ticksuffix: "%" },
    of: (q) => ({ bid: percent(q.bid_vol), ask: percent(q.ask_vol), y: percent(q.vol) }),
  },
  "Less the mid": {
    axis: { title: "vol points", zeroline: true, zerolinecolor: "#d9dee5" },
    of(q) {
      const mid = 50 * (q.bid_vol + q.ask_vol);
      return { bid: less(percent(q.bid_vol), mid), ask: less(percent(q.ask_vol), mid), y: less(percent(q.vol), mid) };
    },
  },
  "In points": {
    axis: { type: "log", dtick: 1 },
    of: (q) => ({ bid: q.bid, ask: q.ask, y: q.price, low: q.interval[0], high: q.interval[1] }),
  },
};

function described(q) {
  const vol = (value) => (value == null ? "" : ` (${percent(value).toFixed(2)}%)`);
  return [
    q.type === "future" ? `${contractMonth(q)} future` : `${Number(q.strike)} ${q.type === "call" ? "call" : "put"}`,
    `bid ${rounded(q.bid, 5)}${vol(q.bid_vol)}`,
    `ask ${rounded(q.ask, 5)}${vol(q.ask_vol)}`,
    `model ${rounded(q.price, 5)}${vol(q.vol)}`,
    `interval ${q.interval.map((end) => rounded(end, 5)).join(" to ")}`,
  ].join("<br>");
}

const dots = (points, key, marker) => ({
  x: points.map((p) => p.x),
  y: points.map((p) => p[key]),
  mode: "markers",
  marker,
  hoverinfo: "skip",
});

/** A bar from each bid to its ask. They are one path with gaps, so that thousands draw quickly. */
function spreads(points, width) {
  const [x, y] = [points.flatMap((p) => [p.x, p.x, null]), points.flatMap((p) => [p.bid, p.ask, null])];
  return { x, y, mode: "lines", line: { color: MARKET, width, simplify: false }, hoverinfo: "skip", showlegend: false };
}

const hovering = (quotes) => ({
  text: quotes.map(described),
  hovertemplate: "%{text}<extra></extra>",
  hoverlabel: { align: "left" },
});

export function drawSmile(target, quotes, forward, scale) {
  const points = quotes.map((q) => ({ x: q.strike, inside: q.inside, ...scale.of(q) }));
  const isDense = points.length > 70;
  const traces = [
    spreads(points, isDense ? 1.5 : 3),
    dots(
      points.filter((p) => p.bid === p.ask),
      "bid",
      { color: MARKET, size: 5 },
    ),
    ...band(points, MODEL, "model", { mode: points.length > 1 ? "lines" : "markers", ...hovering(quotes) }),
    dots(
      points.filter((p) => !p.inside),
      "y",
      { color: MISSED, size: isDense ? 3 : 5 },
    ),
  ];
  const atForward = {
    type: "line",
    x0: forward,
    x1: forward,
    yref: "paper",
    y0: 0,
    y1: 1,
    layer: "below",
    line: { color: MARKET, width: 1, dash: "dot" },
  };
  const [first, last] = [Math.min(points[0].x, forward), Math.max(points.at(-1).x, forward)];
  const padding = 0.03 * (last - first || last);
  return draw(target, traces, {
    x: { range: [first - padding, last + padding] },
    y: scale.axis,
    shapes: [atForward],
    margin: { l: 6, r: 6, t: 6, b: 6 },
  });
}

export function drawFutures(target, futures, spot) {
  const points = futures.map((q) => ({
    x: q.expiry,
    y: q.price,
    low: q.interval[0],
    high: q.interval[1],
    bid: q.bid,
    ask: q.ask,
    mid: (q.bid + q.ask) / 2,
  }));
  const market = { ...dots(points, "mid", { color: "#4b5563", size: 11, symbol: "circle-open" }), name: "market" };
  const traces = [spreads(points, 3), market, ...band(points, MODEL, "model", hovering(futures))];
  if (spot != null) {
    const marker = { color: SECOND, size: 10, symbol: "diamond" };
    traces.push({ x: [0], y: [spot], name: `spot VIX ${spot.toFixed(2)}`, mode: "markers", marker, hoverinfo: "name" });
  }
  // The axis spans a point at least, or a lone future's miss of 0.001 would fill the chart.
  const y = { title: "VIX points", autorangeoptions: { include: [points[0].y - 0.5, points[0].y + 0.5] } };
  return draw(target, traces, { x: termAxis(futures, spot), y, ...LEGEND });
}

export function drawBasis(target, basis) {
  const line = (key, name, color) => ({
    name,
    x: basis.map((row) => row.expiry),
    y: basis.map((row) => row[key]),
    mode: "lines+markers",
    line: { color, width: 1.5 },
    marker: { size: 5 },
    text: basis.map((row) => `${contractMonth(row)}, ${days(row)} days<br>basis ${row.basis.toFixed(2)}`),
    hovertemplate: "%{y:.2f}<br>%{text}",
  });
  const traces = [
    line("vix", "VIX options", "#4b5563"),
    { ...line("spx", "SPX options", SECOND), fill: "tonexty", fillcolor: `${SECOND}1a` },
  ];
  return draw(target, traces, { x: termAxis(basis), y: { title: "√E[VIX²], VIX points" }, ...LEGEND });
}

/** An expiry that was priced but not fitted is grey. */
export function drawErrors(target, slices) {
  const bars = {
    type: "bar",
    x: slices.map((slice) => slice.expiry),
    customdata: slices.map(contractMonth),
    width: slices.length === 1 ? slices[0].expiry / 4 : undefined,
    y: slices.map((slice) => slice.price_error),
    marker: { color: slices.map((slice) => (slice.fitted ? MODEL : MARKET)) },
    hovertemplate: "%{customdata}: %{y:.3f}<extra></extra>",
  };
  return draw(target, [bars], { x: termAxis(slices), y: { title: "RMS error, VIX points" } });
}

/** A step function, whose last value holds beyond its time. */
export function drawForwardVariance(target, { times, values }) {
  const vols = [values[0], ...values].map((variance) => 100 * Math.sqrt(variance));
  const steps = {
    x: [0, ...times],
    y: vols,
    mode: "lines",
    line: { color: MODEL, width: 1.5, shape: "vh" },
    hovertemplate: "%{y:.2f}%<extra></extra>",
  };
  return draw(target, [steps], { x: { title: "years" }, y: { ticksuffix: "%" } });
}

/** Colour is the logarithm, so that 1 is neutral, and height the root of time. It opens on the levels that matter. */
export function drawLeverage(target, { leverage: { times, spots, values }, spot }) {
  const levels = spots.map((level) => (100 * level) / spot);
  const ticks = [0.125, 0.25, 0.5, 1, 2, 4, 8];
  const surface = {
    type: "heatmap",
    x: levels,
    y: times.map(Math.sqrt),
    z: values.map((row) => row.map((value) => Math.log2(Math.max(value, 1e-3)))),
    customdata: values.map((row, i) => row.map((value) => [value, times[i]])),
    zmin: -3,
    zmax: 3,
    colorscale: [
      [0, MODEL],
      [0.5, "#f7f7f7"],
      [1, MISSED],
    ],
    colorbar: { tickvals: ticks.map(Math.log2), ticktext: ticks, thickness: 10, outlinewidth: 0 },
    hovertemplate: "L = %{customdata[0]:.3f}<br>at %{x:.1f}% of spot, %{customdata[1]:.3f} years<extra></extra>",
  };
  const range = [Math.max(levels[0], 50), Math.min(levels.at(-1), 140)];
  const tenors = { "1 w": 1 / 52, "1 m": 1 / 12, "3 m": 0.25, "6 m": 0.5, "1 y": 1, "2 y": 2, "5 y": 5, "10 y": 10 };
  const y = {
    tickvals: Object.values(tenors).map(Math.sqrt),
    ticktext: Object.keys(tenors),
    range: [times[0], Math.min(times.at(-1), 2)].map(Math.sqrt),
  };
  return draw(target, [surface], { x: { title: "index, % of spot", range }, y });
}

/** The optimiser's own error at each report, with a line for each stage. */
export function drawDescent(target, reports) {
  const stages = [
    ...Map.groupBy(
      reports.map((report, i) => ({ ...report, x: i + 1 })),
      (report) => report.stage,
    ).values(),
  ];
  const traces = stages.map((stage, i) => ({
    x: stage.map((report) => report.x),
    y: stage.map((report) => report.error),
    mode: "lines+markers",
    line: { color: COLOURS[i % COLOURS.length], width: 1.5 },
    marker: { size: 4 },
    hovertemplate: "%{y:.3g}<extra></extra>",
  }));
  return draw(target, traces, {
    x: { title: "step", dtick: Math.ceil(reports.length / 10) },
    y: { type: "log", dtick: "D2", tickformat: "~g" },
  });
}
