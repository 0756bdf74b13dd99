// The table of prices.
import { element, table, withNote } from "./dom.js";
import { contractName, decimals, halfWidth, range } from "./format.js";

const withError = (value, error) => `${value.toFixed(decimals(error))} ± ${error.toFixed(decimals(error))}`;

export function priceTable(results) {
  const digits = decimals(Math.max(...results.map((result) => halfWidth(result.interval))));
  // Where the VIX is exact, both bounds are the price itself.
  const hasGap = results.some(({ lower, upper }) => lower && lower.value.toFixed(digits) !== upper.value.toFixed(digits));
  const row = (result) => {
    const [vol, reason] = [result.implied_vol, result.implied_vol_reason];
    const slopes = Object.entries(result.sensitivities ?? {});
    return {
      Contract: withNote(contractName(result), result.id),
      Price: element("strong", {}, result.price.toFixed(digits)),
      Interval: range(result.interval, digits),
      "Lower bound": hasGap ? result.lower.value.toFixed(digits) : null,
      "Upper bound": hasGap ? result.upper.value.toFixed(digits) : null,
      ...Object.fromEntries((result.compare?.prices.slice(1) ?? []).map((price, i) => [`Compared model ${i + 1}`, price.toFixed(digits)])),
      "The models span": result.compare && range([result.compare.low, result.compare.high], digits),
      "The quotes allow": result.market_bounds && range(result.market_bounds, 3),
      "Implied volatility, %": vol ? withError(100 * vol.value, 100 * halfWidth(vol.interval)) : reason && element("span", { title: reason }, "none"),
      ...Object.fromEntries(slopes.map(([name, slope]) => [`Slope in the parameter ${name}`, withError(slope.value, halfWidth(slope.ci))])),
      Settles: result.date,
    };
  };
  return table("Prices", results.map(row));
}
