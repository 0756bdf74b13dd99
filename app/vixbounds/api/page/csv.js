// The CSV that the service writes for a result, made from the result on screen. A test holds the two equal.
import { download } from "./dom.js";

export function downloadPrices(result) {
  const terms = result.results.map((each) => ({
    future: each.future,
    minus: each.minus,
    exponent: each.exponent,
    points: pointsText(each.points),
    ...ends("market", each.market_bounds),
  }));
  save("vixbounds.csv", result, result.results.map(priceRecord), withoutUnused(terms, Object.keys(terms[0])));
}

export const downloadQuotes = (result) => save("vixbounds-fit.csv", result, result.quotes.map(withEnds));

export function downloadRisk(result) {
  // Places and rows are whole numbers, which Python prints without a point.
  const whole = (count) => count?.toString();
  const valued = result.positions.map((each) => ({ ...withEnds(each), index: whole(each.index), points: pointsText(each.points) }));
  const skipped = result.skipped.map(({ index, id, row, reason }) => ({ index: whole(index), id, row: whole(row), skipped: reason }));
  const blank = Object.fromEntries([...Object.keys(valued[0] ?? { index: 0, id: 0 }), "row", "skipped"].map((name) => [name, null]));
  save("vixbounds-risk.csv", result, withoutUnused([...valued, ...skipped].map((record) => ({ ...blank, ...record })), ["future", "minus"]));
}

/** Leaves out each of these columns that no record fills. */
function withoutUnused(records, names) {
  const unused = names.filter((name) => records.every((record) => record[name] == null));
  return records.map((record) => Object.fromEntries(Object.entries(record).filter(([name]) => !unused.includes(name))));
}

const pointsText = (points) => points && `[${points.map((point) => `[${point.map(number).join(", ")}]`).join(", ")}]`;
const ends = (name, pair) => ({ [`${name}_low`]: pair?.[0], [`${name}_high`]: pair?.[1] });
const estimate = (name, each) => ({ [name]: each?.value, [`${name}_stderr`]: each?.stderr });

function priceRecord({ type, expiry, date, strike, id, price, ...rest }) {
  return Object.assign(
    { type, expiry, date, strike, id, price },
    ends("interval", rest.interval),
    ...["lower", "upper", "regression"].map((name) => estimate(name, rest[name])),
    { time_step_error: rest.time_step_error, implied_vol: rest.implied_vol?.value },
    ends("implied_vol", rest.implied_vol?.interval),
    { implied_vol_reason: rest.implied_vol_reason },
    ...Object.entries(rest.sensitivities ?? {}).map(([name, slope]) => estimate(`d_${name}`, slope)),
    ...(rest.compare?.prices.slice(1) ?? []).map((price, i) => ({ [`compare_${i}`]: price })),
    rest.compare && ends("compare", [rest.compare.low, rest.compare.high]),
  );
}

function withEnds(record) {
  return Object.assign({}, ...Object.entries(record).map(([name, value]) => (name === "interval" ? ends(name, value) : { [name]: value })));
}

function save(name, { converged, warnings }, records, lastColumns = []) {
  const codes = [...new Set(warnings.map(({ code }) => code))].join(" ");
  const rows = records.map((record, i) => ({ ...record, converged, warnings: codes, ...lastColumns[i] }));
  const text = [Object.keys(rows[0]), ...rows.map(Object.values)].map((row) => `${row.map(cell).join(",")}\r\n`).join("");
  // Excel reads UTF-8 as the local code page unless it is marked.
  download(name, /^[\0-\x7f]*$/.test(text) ? text : `\ufeff${text}`, "text/csv");
}

function cell(value) {
  if (typeof value === "number") return number(value);
  if (typeof value === "boolean") return value ? "True" : "False";
  const text = /^(\s*[=+\-@]|[\t\r\n])/.test(value ?? "") ? `'${value}` : (value ?? "");
  return /[",\r\n]/.test(text) ? `"${text.replaceAll('"', '""')}"` : text;
}

/** As Python prints it. */
function number(value) {
  if (value && (Math.abs(value) < 1e-4 || Math.abs(value) >= 1e16)) return value.toExponential().replace(/(e[-+])(\d)$/, "$10$2");
  return Number.isInteger(value) ? `${Object.is(value, -0) ? "-" : ""}${value}.0` : String(value);
}
