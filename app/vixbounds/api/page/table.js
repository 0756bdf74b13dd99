// The table of prices.
import { byId, element, fillTable } from "./dom.js";
import { expiryLabel, halfWidth } from "./format.js";

/** Enough to show two digits of the error. */
const decimals = (error) => Math.min(Math.max(1 - Math.floor(Math.log10(error)), 0), 6);

const withError = (value, error) => `${value.toFixed(decimals(error))} ± ${error.toFixed(decimals(error))}`;

function cells(result, digits) {
  const [scale, vol, reason] = [10 ** digits, result.implied_vol, result.implied_vol_reason];
  const slopes = Object.entries(result.sensitivities ?? {});
  return {
    id: result.id,
    instrument: result.type,
    expiry: expiryLabel(result),
    strike: result.strike,
    price: result.price.toFixed(digits),
    // Rounded outward, so that the interval shown is never the narrower.
    "interval low": (Math.floor(result.interval[0] * scale + 1e-6) / scale).toFixed(digits),
    "interval high": (Math.ceil(result.interval[1] * scale - 1e-6) / scale).toFixed(digits),
    "lower bound": result.lower?.value.toFixed(digits),
    "upper bound": result.upper?.value.toFixed(digits),
    "implied vol, %": vol ? withError(100 * vol.value, 100 * halfWidth(vol.interval)) : reason && element("span", { title: reason }, "none"),
    ...Object.fromEntries(slopes.map(([name, slope]) => [`d/d ${name}`, withError(slope.value, halfWidth(slope.ci))])),
  };
}

export function drawTable(results) {
  const digits = decimals(Math.max(...results.map((result) => halfWidth(result.interval))));
  fillTable(byId("table"), results.map((result) => cells(result, digits)), ["id", "instrument", "expiry"]);
}
