// The Fit tab: a market becomes a fit. Every fit is kept until the user removes it, and one of them is in use.
import { fitInUse, fits, hasOtherQuotes, keepFit, quotes } from "../common/day.js";
import { button, byId, chip, onFiles, replaceKeepingFocus, saveButton } from "../common/dom.js";
import { counted, fileStamp, rounded, shortMoment } from "../common/format.js";
import { Panel } from "../common/panel.js";
import { show } from "../common/plot.js";
import { follow } from "../common/service.js";
import { sourceNames } from "../common/sources.js";
import { set } from "../common/store.js";
import { drawDescent } from "./charts.js";
import { FitForm } from "./form.js";
import { fitName, fitView } from "./view.js";

export class FitTab extends Panel {
  /** `onBook` and `onPrice` are what a fit's two buttons do. */
  constructor(spec, { onBook, onPrice }) {
    const form = new FitForm(spec);
    super(byId("calibrating"), (field) => form.inputFor(field));
    this.form = form;
    this.onBook = onBook;
    this.onPrice = onPrice;
    this.frame = 0;
    this.calibrate = this.guarded(() => this.send(), "Not fitted.");
    byId("calibration").onsubmit = this.calibrate;
    byId("start-from-fit").onclick = () => form.startFrom(fitInUse()?.fit.model);
    onFiles(
      "saved",
      this.guarded(([file]) => form.startFromFile(file), "The starting values were not read."),
    );
    addEventListener("beforeunload", (event) => this.running && event.preventDefault());
  }

  async send() {
    const { market } = quotes();
    if (!market) throw new Error("There are no quotes to fit yet. Drop them anywhere on this page.");
    const request = { market, ...this.form.read() };
    const reports = [];
    const result = await this.run("Fitting…", (signal) =>
      follow("calibrate", request, signal, (progress) => {
        this.progress.value = progress.fraction;
        this.say(`Fitting: ${progress.stage}${progress.error == null ? "" : `, error ${rounded(progress.error, 3)}`}`);
        if (progress.error == null || progress.error === reports.at(-1)?.error) return;
        reports.push(progress);
        this.watch(reports);
      }),
    ).finally(() => (byId("watch").hidden = true));
    await keepFit(result);
    this.say(
      `${result.converged ? "Done" : "Not converged"}: ${counted(result.run.iterations, "step")}, ${result.run.seconds.toFixed(1)} s.`,
    );
  }

  /** The chart is drawn at most once a frame, however fast the reports come. */
  watch(reports) {
    byId("watch").hidden = false;
    cancelAnimationFrame(this.frame);
    this.frame = requestAnimationFrame(() => drawDescent("descent", reports));
  }

  show() {
    const [{ id, market }, used] = [quotes(), fitInUse()];
    if (this.hasChanged("status", `${id} ${used?.key}`) && !this.running) {
      this.clearFailure();
      this.say(hasOtherQuotes() ? `The quotes to fit are ${sourceNames(market.sources) || "a saved market"}.` : "");
    }
    if (this.hasChanged("list", `${used?.key} ${fits().map(({ key }) => key)}`)) {
      replaceKeepingFocus(
        byId("fit-list"),
        fits().map((each) => fitChip(each, each.key === used?.key)),
      );
    }
    this.summarise(used ? shortMoment(used.fit.valuation_date) : "");
    if (!this.hasChanged("fit", used?.key)) return;
    byId("no-fit").hidden = Boolean(used);
    byId("start-from-fit").hidden = !used;
    show(byId("fit"), used ? fitView({ ...used.fit, number: used.number }, this.buttons(used)) : { nodes: [] });
  }

  buttons({ fit, number }) {
    const name = `vixbounds-fit-${number}-${fit.model.type}-${fileStamp(fit.valuation_date)}`;
    return [
      button("Value a book", this.onBook, "primary"),
      button("Price with this fit", this.onPrice),
      saveButton("Save the fit", `${name}.json`, fit),
      ...this.exportButtons(name, () => ({ fit })),
    ];
  }
}

function fitChip({ key, fit, number }, isInUse) {
  const name = fitName({ ...fit, number });
  const remove = () => confirm(`Remove this fit?\n${name}`) && set({ [key]: undefined });
  return chip(name, isInUse ? "in use" : button("Use", () => set({ "in use": key })), remove);
}
