// What all charts share. Plotly reads some HTML in labels, so only numbers, dates and our own words go in.
import { element, replaceKeepingFocus } from "./dom.js";
import { contractMonth, isMonthly } from "./format.js";

export const COLOURS = ["#1558b0", "#c2570c", "#1a7f5a", "#8b3fa8", "#b0294a", "#0e7f93", "#6b6b1f", "#4b5563"];
export const GREY = "#8793a3";
export const LEGEND = {
  showlegend: true,
  legend: { orientation: "h", x: 0, y: 1.02, yanchor: "bottom", traceorder: "normal", font: { size: 11 } },
};
const PRINTED_WIDTH = 660; // pixels, which fit on both A4 and Letter

/** Plotly is a script of its own, which loads before this one. */
const { Plotly } = /** @type {any} */ (globalThis);

const monthTick = (each) => contractMonth(each).replace(" ’", "<br>’");

/** Gives an axis in years whose ticks are the contract months, where the expiries have them. */
export function termAxis(expiries, spot = null) {
  const monthlies = expiries.filter(isMonthly);
  if (monthlies.length < 2 && expiries.length > 2) return { title: "years to expiry" };
  if (monthlies.length < 2) {
    const [tickvals, last] = [expiries.map((each) => each.expiry), Math.max(...expiries.map((each) => each.expiry))];
    return { tickvals, ticktext: expiries.map(monthTick), tickangle: 0, range: [-0.1 * last, 1.4 * last] };
  }
  const hasRoomForSpot = spot != null && monthlies[0].expiry > monthlies.at(-1).expiry / 12;
  const ticks = [...(hasRoomForSpot ? [[0, "spot"]] : []), ...monthlies.map((each) => [each.expiry, monthTick(each)])];
  return { tickvals: ticks.map(([years]) => years), ticktext: ticks.map(([, text]) => text), tickangle: 0 };
}

/** A chart is made in two steps, since Plotly can only paint what is already on the page. */
export function chart(title, drawChart, ...data) {
  const plot = element("div");
  const node = element("figure", {}, element("figcaption", {}, title), plot);
  return { node, paint: () => plot.isConnected && drawChart(plot, ...data) };
}

export const chartRow = (charts) => element("div", { className: "charts" }, ...charts.map(({ node }) => node));

/** Puts a view, which is its `nodes` and the `charts` among them, in place of what was there. */
export async function show(parent, { nodes, charts = [] }) {
  // Plotly holds a listener for each chart until it is told to let go.
  for (const plot of parent.querySelectorAll(".js-plotly-plot")) Plotly.purge(plot);
  replaceKeepingFocus(parent, nodes);
  parent.ariaBusy = "true";
  for (const { paint } of charts) await paint();
  parent.ariaBusy = "false";
}

/** A line through points {x, y, low, high}, with their intervals as a band. */
export function band(points, colour, name, line = {}) {
  const column = (key) => points.map((p) => p[key]);
  const shared = { x: column("x"), legendgroup: name };
  const edge = { ...shared, mode: "lines", line: { width: 0 }, hoverinfo: "skip", showlegend: false };
  const whiskers = { array: points.map((p) => p.high - p.y), arrayminus: points.map((p) => p.y - p.low) };
  return [
    { ...edge, y: column("low") },
    { ...edge, y: column("high"), fill: "tonexty", fillcolor: `${colour}33` },
    {
      ...shared,
      name,
      y: column("y"),
      mode: "lines+markers",
      line: { color: colour, width: 1.5 },
      marker: { size: 5 },
      error_y: { ...whiskers, type: "data", visible: points.length === 1, color: colour },
      customdata: points.map((p) => [p.low, p.high]),
      hovertemplate: "%{y:.4f} [%{customdata[0]:.4f}, %{customdata[1]:.4f}]",
      ...line,
    },
  ];
}

/** `x` and `y` are Plotly's axes, with a plain `title`. The rest goes to its layout. */
export function draw(target, traces, { x, y, ...layout }) {
  const look = { gridcolor: "#eceff3", zeroline: false, automargin: true };
  const axis = ({ title = "", ...rest }) => ({
    title: { text: title, standoff: 8, font: { size: 12 } },
    ...look,
    ...rest,
  });
  const common = {
    margin: { l: 10, r: 10, t: 12, b: 10 },
    font: { family: getComputedStyle(document.body).fontFamily, size: 12, color: "#5a6675" },
    showlegend: false,
    // On a touch screen, dragging must scroll the page.
    dragmode: matchMedia("(pointer: coarse)").matches ? false : "zoom",
    xaxis: axis(x),
    yaxis: axis(y),
  };
  return Plotly.react(target, traces, { ...common, ...layout }, { displayModeBar: false, responsive: true });
}

// A printer's page has a width of its own, and Plotly does not follow it.
function resize(layout) {
  for (const plot of document.querySelectorAll(".charts .js-plotly-plot"))
    if (plot.checkVisibility()) Plotly.relayout(plot, layout);
}
addEventListener("beforeprint", () => resize({ width: PRINTED_WIDTH }));
addEventListener("afterprint", () => resize({ width: null, autosize: true }));
