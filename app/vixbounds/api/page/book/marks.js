// A mark has no time of its own, so it is taken to be of the first fit that it meets. In a later fit it is old.
import { momentLabel } from "../common/format.js";
import { state } from "../common/store.js";

/** Gives a name for each mark behind a result. It changes with the mark, and with nothing else. */
function marksIn({ positions, marks = {} }) {
  const own = positions.filter((each) => each.valued_by === "mark");
  const names = own.map(({ underlying, type, date, strike, price }) => [underlying, type, date, strike, price]);
  return [...names, ...Object.entries(marks)].map(String);
}

/**
 * Gives the time of each of a result's marks, to be kept as "marked". `known` has the times so far.
 * @returns {Record<string, string>}
 */
export function timesOfMarks(result, known = state.get("marked") ?? {}) {
  return {
    ...known,
    ...Object.fromEntries(marksIn(result).map((name) => [name, known[name] ?? result.valuation_date])),
  };
}

/** Gives a warning if any of a result's marks is of another time, and otherwise none. */
export function oldMarks(result) {
  const times = timesOfMarks(result);
  const old = marksIn(result).filter((name) => times[name] !== result.valuation_date);
  if (!old.length) return [];
  const names = [...new Set(old.map((name) => name.split(",")[0]))].join(", ");
  const message = `Some marks on ${names} are as they were in the fit of ${momentLabel(times[old[0]])}.`;
  return [{ code: "old_marks", message }];
}
