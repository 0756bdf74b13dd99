// The Quotes tab: files become a market. A new download replaces the old, and a reading that fails changes nothing.
import { ColumnNames, QUOTE_ROLES } from "../common/columns.js";
import { quotes } from "../common/day.js";
import { button, byId, chip } from "../common/dom.js";
import { dayOf, shortMoment } from "../common/format.js";
import { Panel } from "../common/panel.js";
import { show } from "../common/plot.js";
import { isExample, Problem, tried, upload } from "../common/service.js";
import { newId, set } from "../common/store.js";
import { marketView } from "./view.js";

/** @typedef {import("../common/day.js").QuoteFile} QuoteFile */

const ONE_DOWNLOAD = 30 * 60 * 1000; // Files whose times are this close were saved together.

export class QuotesTab extends Panel {
  /** `onFit` is what the button to fit the quotes does. */
  constructor(onFit) {
    super(byId("reading"), (field) => ({ date: byId("date"), columns: this.columns.header })[field.split(".")[0]]);
    this.onFit = onFit;
    this.columns = new ColumnNames(byId("quote-columns"), QUOTE_ROLES);
    const reading = (action) => this.guarded(action, "The quotes were not read.");
    this.remove = reading((entry) => this.without(entry));
    byId("quote-corrections").onsubmit = reading(() => this.readAgain());
  }

  /**
   * Puts new files among the old, and resolves with the fault if they have to wait. Each may have the `market` that it
   * gave alone. Calls and puts may come as two files, one after the other, and neither can be read alone.
   * @param {(QuoteFile & { market?: any, faults?: any })[]} dropped
   * @returns {Promise<Problem | undefined>}
   */
  async take(dropped) {
    const { files, waiting } = quotes();
    const added = dropped.map(({ file, date, columns, quotes }) => ({ file, date, columns, quotes }));
    const [known, unknown] = [added.filter((each) => each.quotes), added.filter((each) => !each.quotes)];
    const partners = known.length
      ? staying(
          waiting.filter((each) => each.quotes),
          known,
        )
      : [];
    let fault = unknown.length
      ? new Problem({ detail: "", errors: dropped.flatMap((each) => (each.quotes ? [] : each.faults.quotes)) })
      : undefined;
    for (const group of partners.length ? [[...partners, ...known], known] : known.length ? [known] : []) {
      const all = [...staying(files, group), ...group];
      const alone = all.length === 1 && dropped.find(({ file }) => file === all[0].file)?.market;
      const [market, refusal] = alone ? [alone] : await tried(this.read(all));
      if (market) return set({ quotes: { id: newId(), files: all, waiting: unknown, market } }).then(() => fault);
      if (group === known) fault ??= refusal;
    }
    // Undated calls wait for their undated puts, and then one time serves both.
    const isUndated = ({ file }) =>
      !added.some((each) => each.file.name === file.name) && fault?.errors.some(({ field }) => field === "date");
    await set({
      quotes: { ...quotes(), waiting: [...(known.length ? partners : waiting.filter(isUndated)), ...added] },
    });
    return fault;
  }

  /** @param {QuoteFile[]} entries */
  read(entries) {
    const given = {
      date: entries.findLast((each) => each.date)?.date,
      columns: Object.assign({}, ...entries.map((each) => each.columns)),
    };
    const files = entries.map(({ file }) => file);
    return this.run("Reading…", (signal) => upload("quotes", files, given, signal)).finally(() => this.say(""));
  }

  /** The time and the columns in the form go to the files that are waiting, or else to those in use. */
  async readAgain() {
    const { files, waiting } = quotes();
    const [date, columns] = [byId("date").value.trim(), this.columns.read()];
    const entries = [];
    for (const { file } of waiting.length ? waiting : files) entries.push(await corrected(file, date, columns));
    const unused = Object.keys(columns).length && !entries.some((each) => each.columns);
    const faults = entries.flatMap((each) => (unused ? each.columnFaults : each.quotes ? [] : each.faults.quotes));
    if (faults.length) throw new Problem({ detail: "", errors: faults });
    if (waiting.length) {
      const fault = await this.take(entries);
      if (fault) throw fault;
      return;
    }
    const kept = entries.map(({ file, date, columns, quotes }) => ({ file, date, columns, quotes }));
    await set({ quotes: { id: newId(), files: kept, waiting: [], market: await this.read(kept) } });
  }

  /** What is left of a pair cannot be read alone, so it waits for a new partner. */
  async without({ file }) {
    const others = (entries) => entries.filter((each) => each.file !== file);
    const [files, waiting] = [others(quotes().files), others(quotes().waiting)];
    if (files.length === quotes().files.length) return set({ quotes: { ...quotes(), waiting } });
    const [market] = files.length ? await tried(this.read(files)) : [null];
    return set({
      quotes: market ? { id: newId(), files, waiting, market } : { id: newId(), waiting: [...files, ...waiting] },
    });
  }

  show() {
    const { id, files, waiting, market } = quotes();
    if (this.hasChanged("market", id)) {
      show(
        byId("market"),
        market ? marketView(market, button("Fit these quotes", this.onFit, "primary")) : { nodes: [] },
      );
      this.summarise(market ? shortMoment(market.valuation_date) : "");
    }
    const size = (file) => `${Math.ceil(file.size / 1000).toLocaleString("en")} kB`;
    const item = (note) => (each) => chip(each.file.name, note(each), () => this.remove(each));
    const why = (each) => (each.quotes ? "waiting to be read with others" : "not read");
    byId("file-list").replaceChildren(...files.map(item(({ file }) => size(file))), ...waiting.map(item(why)));
    byId("quote-corrections").hidden = files.length + waiting.length === 0;
    byId("welcome").hidden = Boolean(market);

    const mended = waiting.length ? waiting : files;
    const names = mended.map(({ file }) => file.name).join(", ");
    if (!this.hasChanged("form", `${id} ${mended.map(({ file }) => file.lastModified)}`)) return;
    const columns = Object.assign({}, ...mended.map((each) => each.columns));
    this.clearFailure();
    this.say("");
    byId("date").value = mended.findLast((each) => each.date)?.date ?? "";
    byId("corrected-files").textContent = `These are for ${names} alone.`;
    this.columns.set(columns);
    this.columns.suggest(waiting.length ? [] : market?.sources);
    // Whatever overrules the files stays in sight.
    byId("quote-corrections").querySelector("details").open = Boolean(
      waiting.length || byId("date").value || Object.keys(columns).length,
    );
  }
}

/** A column's name stays only with the file that has that column. */
async function corrected(file, date, columns) {
  const found = await upload("page/file", [file], { date, columns });
  const columnFaults = (found.faults?.quotes ?? []).filter(({ field }) => field === "columns");
  if (!columnFaults.length) return { ...found, file, date, columns, columnFaults };
  return { ...(await upload("page/file", [file], { date })), file, date, columnFaults };
}

/** Says whether two files quote some expiry in common: in the same type, if `isSameType`. */
function overlaps(first, second, isSameType) {
  const name = ([underlying, date, type]) => `${underlying} ${date} ${isSameType && type}`;
  const held = new Set(first.quotes.holds.map(name));
  return second.quotes.holds.some((each) => held.has(name(each)));
}

/**
 * Gives the old files that belong with the new. Another day's never do. If a new file repeats an old one's quotes or name, it
 * is a later download, and only what was saved at its own time is kept.
 * @param {QuoteFile[]} old
 * @param {QuoteFile[]} added
 */
function staying(old, added) {
  const isPeer = (one) =>
    added.every((each) => dayOf(each.quotes) === dayOf(one.quotes) && isExample(each.file) === isExample(one.file));
  const peers = old.filter((one) => one.quotes && isPeer(one));
  const repeats = (one, isSameType) => added.some((each) => overlaps(one, each, isSameType));
  const time = (/** @type {QuoteFile} */ { quotes }) =>
    quotes.valuation_date?.includes("T") ? Date.parse(quotes.valuation_date) : Number.NaN;
  const isAsNew = (one) => added.every((each) => Math.abs(time(each) - time(one)) < ONE_DOWNLOAD);
  const isOutdated = (one) => !isAsNew(one) && added.some((each) => each.file.name === one.file.name);
  if (!peers.some((one) => repeats(one, true) || isOutdated(one))) return peers;
  return peers.filter((one) => !repeats(one, false) && isAsNew(one));
}
