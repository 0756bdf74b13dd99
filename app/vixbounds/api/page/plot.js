// What all charts share. Plotly reads some HTML in labels, so only numbers, dates and our own words go in.

export const COLOURS = ["#1558b0", "#c2570c", "#1a7f5a", "#8b3fa8", "#b0294a", "#0e7f93", "#6b6b1f", "#4b5563"];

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
  const axis = ({ title, ...rest }) => ({ title: { text: title, standoff: 8 }, gridcolor: "#eceff3", zeroline: false, automargin: true, ...rest });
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

/** Plotly holds a listener for each chart until it is told to let go. */
export function clear(parent) {
  parent.querySelectorAll(".js-plotly-plot").forEach((chart) => Plotly.purge(chart));
  parent.replaceChildren();
}
