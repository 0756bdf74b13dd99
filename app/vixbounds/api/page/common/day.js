// What the state holds, and what follows from it: the day's quotes, its fits, the book, and what the book is valued in.
import { isBefore, isSameTime } from "./format.js";
import { EXAMPLE_PREFIX } from "./service.js";
import { newId, set, state } from "./store.js";

/**
 * A file of quotes has its own `date` and `columns`. `quotes` says what it covers, if it could be read at all.
 * @typedef {{ file: File, date?: string, columns?: Record<string, string>, quotes?: any }} QuoteFile
 * @typedef {{ id: string, files: QuoteFile[], waiting: QuoteFile[], market: any }} Quotes
 * @typedef {{ key: string, number: number, fit: any }} Fit
 * `origin` is the same through every edit of one book.
 * @typedef {{ id: string, origin: string, file: File, columns: Record<string, string>, book: any }} HeldBook
 */

export const SAME_TIME = "every other fit of these quotes";

/** @returns {Quotes} */
export function quotes() {
  const { id = "", files = [], waiting = [], market = null, date, columns } = state.get("quotes") ?? {};
  // An earlier release kept bare files, with one date and one set of columns for all.
  return {
    id,
    files: files.map((each) => (each instanceof File ? { file: each, date, columns } : each)),
    waiting,
    market,
  };
}

/** @returns {Fit[]} In the order that they came. */
export function fits() {
  const kept = [...state].filter(([key]) => key.startsWith("fit ")).sort(([a], [b]) => (a < b ? -1 : 1));
  return kept.map(([key, [, fit, number]], place) => ({ key, fit, number: number ?? place + 1 }));
}

export const fitInUse = () => fits().find(({ key }) => key === state.get("in use")) ?? fits().at(-1);

const identity = ({ model, valuation_date, fit }) => JSON.stringify([model, valuation_date, fit]);

/** Keeps a fit, unless it is kept already. `changes` gives whatever else is set with it, from its key. */
export function keepFit(fit, changes = (/** @type {string} */ key) => /** @type {object} */ ({ "in use": key })) {
  const same = fits().find((each) => identity(each.fit) === identity(fit));
  const key = same?.key ?? `fit ${newId()}`;
  const number = same?.number ?? Math.max(0, ...fits().map((each) => each.number)) + 1;
  return set({ [key]: [key, fit, number], "in use": fitInUse()?.key, ...changes(key) });
}

const hashes = ({ sources = [] }) => String(sources.map(({ sha256 }) => sha256).sort());

/** Says whether there are quotes that the fit in use was not fitted to. */
export function hasOtherQuotes() {
  const [{ market }, fit] = [quotes(), fitInUse()?.fit];
  return Boolean(market) && !(fit && isSameTime(market, fit) && hashes(market) === hashes(fit));
}

/** Says whether those quotes are what the user means to work on: they are of a later time, or came after the fit. */
export function hasNewerQuotes() {
  const [{ id, market }, used] = [quotes(), fitInUse()];
  return hasOtherQuotes() && (!used || isBefore(used.fit, market) || `fit ${id}` > used.key);
}

/** Real files put an end to the fits of the synthetic example. */
export function dropExampleFits() {
  const isOfTheExample = ({ fit }) =>
    fit.sources?.length && fit.sources.every(({ name }) => name.startsWith(EXAMPLE_PREFIX));
  return set(
    Object.fromEntries(
      fits()
        .filter(isOfTheExample)
        .map(({ key }) => [key, undefined]),
    ),
  );
}

const otherFits = (test) => fits().filter(({ key, fit }) => key !== fitInUse()?.key && test(fit, fitInUse()?.fit));

/** Only a fit of an earlier time can explain a P&L. */
export const earlierFits = () => otherFits(isBefore);

/** Only a fit of the same time measures model risk. */
export const rivalFits = () => otherFits(isSameTime);

/** @returns {HeldBook | undefined} */
export const heldBook = () => (state.get("book")?.book ? { id: "", origin: "", ...state.get("book") } : undefined);

/** The user's own choices for the book. The last three are rows of their editors. */
export const options = () => ({
  since: "",
  compare: "",
  marks: [],
  settlements: [],
  scenarios: [],
  ...state.get("options"),
});

/** Gives all that a book's risk depends on. Its `key` changes whenever any of that does. */
export function riskInputs({ held = heldBook(), chosen = options() } = {}) {
  const fit = fitInUse();
  const since = earlierFits().find(({ key }) => key === chosen.since);
  const compare = rivalFits().filter(({ key }) => [key, SAME_TIME].includes(chosen.compare));
  const { marks, settlements, scenarios } = chosen;
  const key = JSON.stringify([
    held?.id,
    [fit, since, ...compare].map((each) => each?.key),
    marks,
    settlements,
    scenarios,
  ]);
  return { key, held, fit, since, compare, marks, settlements, scenarios };
}
