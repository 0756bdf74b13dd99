// The Book tab: a book is valued in the fit that is in use, and again whenever anything that it depends on changes.
import { BOOK_ROLES, ColumnNames } from "../common/columns.js";
import { earlierFits, heldBook, options, riskInputs, rivalFits, SAME_TIME } from "../common/day.js";
import { button, byId, chip, replaceKeepingFocus, saveButton, setChoices } from "../common/dom.js";
import { facts } from "../common/facts.js";
import { counted, dayOf, dollars, fileStamp } from "../common/format.js";
import { Panel } from "../common/panel.js";
import { show } from "../common/plot.js";
import { follow, isExample, upload } from "../common/service.js";
import { sourceList } from "../common/sources.js";
import { newId, set, state } from "../common/store.js";
import { fitName } from "../fit/view.js";
import { addPositions, byName, Edits, edited, inTheEditorsUnits, rowsOf } from "./edits.js";
import { oldMarks, timesOfMarks } from "./marks.js";
import { riskView, tenths } from "./view.js";

/** A result records the fits behind it without their quotes, which it does not show. */
const recordOf = ({ fit, number }) => ({ ...fit, number, quotes: [], vix_quotes: [] });

export class BookTab extends Panel {
  constructor() {
    const edits = new Edits();
    super(
      byId("valuing"),
      (field) =>
        ({ since: byId("since"), compare: byId("compare"), columns: this.columns.header })[field.split(".")[0]] ??
        edits.inputFor(field),
    );
    this.edits = edits;
    this.columns = new ColumnNames(byId("book-columns"), BOOK_ROLES);
    /** @type {File | null} A file that was refused stays at hand, so that a column's name can mend it. */
    this.refused = null;
    /** @type {Map<string, File>} Each book's file on disk, by its `origin`. Only this browser tab can see it change. */
    this.onDisk = new Map();
    this.value = this.guarded(() => this.send(), "Not valued.");
    byId("valuation").onsubmit = this.guarded(() => this.checkFile().then(() => this.send()), "Not valued.");
    byId("book-corrections").onsubmit = this.guarded(() => this.readAgain(), "The book was not read.");
    byId("new-position").onsubmit = this.guarded(() => edits.addTyped(), "");
    for (const name of ["since", "compare"])
      byId(name).onchange = () => set({ options: { ...options(), [name]: byId(name).value } });
    byId("marks-are-current").onclick = () => set({ marked: timesOfMarks(state.get("risk").content.result, {}) });
  }

  /** Takes a dropped book, or a saved result with its positions. Resolves with false if the user declines. */
  async take({ file, original = file, book, risk = null, columns = {} }) {
    const old = heldBook();
    const isOwn = old && (old.id !== old.origin || !(isExample(old.file) || old.file.name === file.name));
    const choice = isOwn && !isExample(file) ? await askAbout(file, old) : "replace";
    if (choice === "add") {
      const sources = [...(old.book.sources ?? []), ...(book.sources ?? [])];
      const warnings = [...(old.book.warnings ?? []), ...(book.warnings ?? [])];
      const joined = { ...old, book: { ...old.book, sources, warnings, marks: { ...old.book.marks, ...book.marks } } };
      const rows = [...rowsOf(old.book), ...book.positions];
      await set({ book: edited(joined, { rows, skipped: [...old.book.skipped, ...book.skipped] }) });
    } else if (choice === "replace") await this.replace({ file, columns, book }, original, risk);
    return choice === "add" || choice === "replace";
  }

  /** The old book's risk goes with it, so that it is never taken for the new one's. */
  async replace(held, original, saved = null) {
    const id = newId();
    this.refused = null;
    this.onDisk.set(id, original);
    const settlements =
      saved?.settlements && Object.entries(saved.settlements).map(([name, price]) => ({ name, price }));
    const changes = {
      book: { ...held, id, origin: id },
      options: { ...options(), ...(settlements && { settlements }) },
    };
    // A saved result stands as it is until something changes.
    const inputs = riskInputs({ held: changes.book, chosen: changes.options }).key;
    await set({ ...changes, risk: saved ? { id, inputs, origin: id, content: { result: saved } } : undefined });
  }

  remove() {
    const held = heldBook();
    if (held.id !== held.origin && !confirm("Remove the book, with the changes that you made here?")) return;
    return set({ book: undefined, risk: undefined });
  }

  async removeExample() {
    const held = heldBook();
    if (held && isExample(held.file) && held.id === held.origin) await set({ book: undefined, risk: undefined });
  }

  offerToMend(file) {
    this.refused = file;
    this.show();
  }

  /** A browser cannot read a file again once it has changed, and that is how the change is known. */
  async checkFile() {
    const file = this.onDisk.get(heldBook()?.origin);
    await file
      ?.slice(0, 1)
      .arrayBuffer()
      .catch(() => {
        throw new Error(
          `${file.name} has changed or moved since it was read. Choose it again. Until then, the figures are of the book as it was.`,
        );
      });
  }

  async readAgain() {
    const [file, columns] = [this.refused ?? heldBook().file, this.columns.read()];
    if (!this.refused) await this.checkFile();
    const original = this.refused ?? this.onDisk.get(heldBook().origin);
    await this.take({ file, original, columns, book: await upload("book", [file], { columns }) });
  }

  async send() {
    const { key, held, fit, since, compare, marks, settlements, scenarios } = riskInputs();
    if (!held) throw new Error("There is no book yet. Drop one anywhere on this page.");
    if (!fit) return this.say("The book is read. To value it, fit the day’s quotes or drop a saved fit.");
    const { book, origin } = held;
    const request = {
      positions: book.positions,
      skipped: book.skipped,
      fit: fit.fit,
      since: since?.fit,
      compare: compare.map((each) => each.fit),
      marks: { ...book.marks, ...byName(marks) },
      settlements: byName(settlements),
      scenarios: scenarios.length ? scenarios : undefined,
    };
    const result = await this.run("Valuing…", (signal) =>
      follow("risk", request, signal, ({ fraction }) => (this.progress.value = fraction)),
    ).catch(inTheEditorsUnits);
    const content = {
      result,
      book,
      fit: recordOf(fit),
      since: since && recordOf(since),
      compare: compare.map(recordOf),
    };
    await set({ risk: { id: newId(), inputs: key, origin, content }, marked: timesOfMarks(result) });
    if (key !== riskInputs().key) return;
    this.say(
      `${result.converged ? "Done" : "Not converged"}: ${counted(result.positions.length, "position")}, ${result.run.seconds.toFixed(1)} s.`,
    );
  }

  show() {
    const [{ key, held, fit }, kept] = [riskInputs(), state.get("risk")];
    const isCurrent = kept?.inputs === key;
    const risk = held && kept?.origin === held.origin && (isCurrent || fit) ? kept : undefined;
    this.showTools(held);
    if (this.hasChanged("risk", risk?.id))
      show(byId("risk"), risk ? riskView(risk.content, this.buttons(risk), this.hedges(risk)) : { nodes: [] });
    byId("risk").classList.toggle("stale", !isCurrent);
    byId("old-risk").hidden = !risk || isCurrent;
    const result = risk?.content.result;
    const value = result && `${dollars(result.total.value)}${result.total.partial ? ", partial" : ""}`;
    this.summarise(result && !isCurrent ? "out of date" : (value ?? ""));
    const [old] = result && isCurrent ? oldMarks(result) : [];
    byId("old-marks").hidden = !old;
    byId("old-marks-text").textContent = `${old?.message} Update them, or drop the book’s latest file.`;

    if (!this.hasChanged("inputs", key)) return;
    this.running?.abort();
    this.clearFailure();
    this.say("");
    if (held && !isCurrent) this.value();
  }

  showTools(held) {
    const { refused } = this;
    const chips = [
      held &&
        chip(
          held.file.name,
          held.id === held.origin ? counted(held.book.positions.length, "position") : "changed here",
          () => this.remove(),
        ),
      refused && chip(refused.name, "not read", () => this.offerToMend(null)),
    ];
    replaceKeepingFocus(byId("position-list"), chips);
    byId("no-book").hidden = Boolean(held);
    byId("book-tools").hidden = !held && !refused;
    for (const part of this.root.querySelectorAll("[data-needs-book]")) part.toggleAttribute("hidden", !held);
    this.edits.show();

    const { since, compare } = riskInputs();
    const [earlier, rivals] = [earlierFits(), rivalFits()];
    const names = new Map([...earlier, ...rivals].map(({ key, fit, number }) => [key, fitName({ ...fit, number })]));
    const label = (key) => names.get(key) ?? (key || "none");
    setChoices(byId("since"), ["", ...earlier.map(({ key }) => key)], since?.key ?? "", label);
    setChoices(
      byId("compare"),
      ["", SAME_TIME, ...rivals.map(({ key }) => key)],
      compare.length ? options().compare : "",
      label,
    );
    byId("since").parentElement.hidden = !held || !earlier.length;
    byId("compare").parentElement.hidden = !held || !rivals.length;

    if (!this.hasChanged("file", refused ?? held?.origin)) return;
    const sources = refused ? [] : (held?.book.sources ?? []);
    this.columns.set(refused ? {} : (held?.columns ?? {}));
    this.columns.suggest(sources);
    byId("book-sources").replaceChildren(sourceList(sources));
    byId("book-corrections").parentElement.hidden = !sources.length && !refused;
    byId("book-corrections").parentElement.open = Boolean(refused);
  }

  buttons({ content: { result, book, fit, since, compare } }) {
    const name = `vixbounds-risk-${fileStamp(result.valuation_date)}`;
    const read = book && { rows: [], warnings: [], sources: [], ...book, positions: [] };
    const risk = () => ({ ...result, warnings: [...result.warnings, ...oldMarks(result)] });
    return [
      ...this.exportButtons(name, () => ({ risk: risk(), fit, since, compare, book: read }), fit ? undefined : ["csv"]),
      saveButton("Save the risk", `${name}.json`, result),
    ];
  }

  /** Gives the buttons that add a hedge to the book, at the prices in the result. An old result's hedge is not applied. */
  hedges({ inputs, content: { result } }) {
    const today = dayOf(result);
    const trade = (id, fields, price) => ({
      id,
      type: "future",
      ...fields,
      cost: Number(price.toFixed(2)),
      ...(today && { trade_date: result.valuation_date }),
    });
    const lots = result.expiries.map(({ date, expiry, hedge, future }) =>
      trade("VX hedge", { expiry: date ?? expiry, quantity: tenths(hedge) }, future),
    );
    const { hedge, level } = result.index ?? {};
    const held = result.positions.filter((each) => each.type === "future" && each.underlying !== "VIX" && each.expiry);
    const expiry =
      held.map(({ date }) => date).sort()[0] ?? (today ? facts.quarterlies.find((day) => day > today) : 0.25);
    const es = level
      ? [
          trade(
            "ES hedge",
            { underlying: "ES", expiry, quantity: tenths(hedge), mark: Number(level.toFixed(2)) },
            level,
          ),
        ]
      : [];
    const applying = (text, trades) => {
      const wanted = trades.filter(({ quantity }) => quantity);
      return wanted.length > 0 && button(text, () => inputs === riskInputs().key && addPositions(wanted));
    };
    return { vix: applying("Apply the hedge", lots), index: applying("Apply the ES hedge", es) };
  }
}

/** Resolves with "add" or "replace", or with "" if the user would do neither. */
function askAbout(file, old) {
  const dialog = byId("second-book");
  byId("second-book-text").textContent =
    `${old.file.name} is loaded${old.id === old.origin ? "" : ", with your changes"}. What should become of ${file.name}?`;
  dialog.returnValue = "";
  dialog.showModal();
  return new Promise((resolve) => dialog.addEventListener("close", () => resolve(dialog.returnValue), { once: true }));
}
