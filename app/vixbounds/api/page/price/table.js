// The table of prices.
import { element, table, withNote } from "../common/dom.js";
import { contractName, decimals, halfWidth, payoffPoints, range } from "../common/format.js";

const withError = (value, error) => `${value.toFixed(decimals(error))} ± ${error.toFixed(decimals(error))}`;

/** `rivals` names the models that the prices are compared with. */
export function priceTable(results, rivals = []) {
  const digits = decimals(Math.max(...results.map((result) => halfWidth(result.interval))));
  const row = (result) => {
    const [vol, reason] = [result.implied_vol, result.implied_vol_reason];
    const slopes = Object.entries(result.sensitivities ?? {});
    return {
      Contract: withNote(contractName(result), [result.id, payoffPoints(result)].filter(Boolean).join(": ")),
      Price: element("strong", {}, result.price.toFixed(digits)),
      Interval: range(result.interval, digits),
      ...Object.fromEntries(
        (result.compare?.prices.slice(1) ?? []).map((price, i) => [rivals[i], price.toFixed(digits)]),
      ),
      "The models span": result.compare && range([result.compare.low, result.compare.high], digits),
      "The quotes allow": result.market_bounds && range(result.market_bounds, 3),
      "Implied volatility, %": vol
        ? withError(100 * vol.value, 100 * halfWidth(vol.interval))
        : reason && element("span", { title: reason }, "none"),
      ...Object.fromEntries(
        slopes.map(([name, slope]) => [`Slope in the parameter ${name}`, withError(slope.value, halfWidth(slope.ci))]),
      ),
      Settles: result.date,
    };
  };
  return table("Prices", results.map(row));
}
