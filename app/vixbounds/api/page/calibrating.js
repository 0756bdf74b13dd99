// The Calibrate tab: files, then a market, then a fit.
import { button, byId, chip, onFiles } from "./dom.js";
import { FieldError } from "./fields.js";
import { showFit } from "./fit.js";
import { drawDescent } from "./fit_charts.js";
import { FitForm } from "./fit_form.js";
import { counted, rounded } from "./format.js";
import { showMarket } from "./market.js";
import { Panel } from "./panel.js";
import { clear } from "./plot.js";
import { call, follow, upload } from "./service.js";

const MOST_EXPIRIES = 6; // in the request that a fit opens with

/** Real files replace the synthetic ones, and a file that is dropped again replaces itself. */
const staysBeside = (added, old) => !old.isExample && !added.some(({ name, size }) => name === old.name && size === old.size);

export class Calibrating extends Panel {
  /** `onPrice` takes a request in the fitted model. */
  constructor(spec, onPrice) {
    const form = new FitForm(spec);
    super(byId("calibrating"), (field) => form.inputFor(field));
    Object.assign(this, { form, onPrice, files: [], market: null });
    const reading = (action) => this.guarded(action, "The quotes were not read.");
    this.add = reading((files) => this.read([...this.files.filter((old) => staysBeside(files, old)), ...files]));
    this.remove = reading((file) => this.read(this.files.filter((each) => each !== file)));
    onFiles("files", this.add);
    byId("date").onchange = reading(() => this.read(this.files));
    byId("example-vix").onclick = reading(() => this.readExamples("quotes"));
    byId("example-both").onclick = reading(() => this.readExamples("quotes", "spx_quotes"));
    onFiles("saved", this.guarded(([file]) => form.startFromFile(file), "The result was not read."));
    byId("calibration").onsubmit = this.guarded(() => this.calibrate(), "Not calibrated.");
  }

  async readExamples(...names) {
    const fetched = names.map(async (name) => {
      const file = new File([await (await call(`page/examples/${name}.csv`)).blob()], `synthetic_${name}.csv`);
      return Object.assign(file, { isExample: true });
    });
    await this.read(await Promise.all(fetched));
  }

  async read(files) {
    this.running?.abort();
    Object.assign(this, { files, market: null });
    const size = (file) => `${Math.ceil(file.size / 1000).toLocaleString("en")} kB`;
    byId("file-list").replaceChildren(...files.map((file) => chip(file.name, size(file), () => this.remove(file))));
    byId("market").hidden = byId("watch").hidden = true;
    byId("steps").hidden = files.length > 0;
    clear(byId("fit"));
    if (!files.length) return this.say("Add quotes to begin.");
    this.market = await this.run("Reading…", (signal) => upload("quotes", files, { date: byId("date").value.trim() }, signal));
    showMarket(byId("market-body"), this.market);
    Object.assign(byId("market"), { hidden: false, open: true });
    this.form.suggest(this.market);
    this.say(`Read ${counted(files.length, "file")}. Choose a model and press Calibrate.`);
  }

  async calibrate() {
    if (!this.market) await this.read(this.files);
    if (!this.market) throw new FieldError("files", "There are no quotes yet: add a file, or use the synthetic ones.");
    const request = { market: this.market, ...this.form.read() };
    const reports = [];
    byId("fit").classList.add("stale");
    this.reveal();
    const result = await this.run("Calibrating…", (signal) =>
      follow("calibrate", request, signal, (progress) => {
        this.progress.value = progress.fraction;
        this.say(`Calibrating: ${progress.stage}${progress.error == null ? "" : `, error ${rounded(progress.error, 3)}`}`);
        if (progress.error == null || progress.error === reports.at(-1)?.error) return;
        reports.push(progress);
        byId("watch").hidden = byId("market").open = false;
        this.watch(reports);
      }),
    ).finally(() => (byId("watch").hidden = true));
    this.say(`${result.converged ? "Done" : "Not converged"}: ${counted(result.run.iterations, "step")}, ${result.run.seconds.toFixed(2)} s.`);
    byId("market").open = false;
    byId("fit").classList.remove("stale");
    const price = button("Price with this model", () => this.onPrice(requestIn(result)), "primary");
    await showFit(byId("fit"), result, price, button("Start from this fit", () => this.form.startFrom(result.model)));
  }

  /** At most once a frame, however fast the reports come. */
  watch(reports) {
    cancelAnimationFrame(this.frame);
    this.frame = requestAnimationFrame(() => drawDescent("descent", reports));
  }
}

/** Futures and calls on a few of the market's VIX expiries, or on tenors if it has none. */
function requestIn({ model, valuation_date, fit, quotes }) {
  const horizon = Math.max(...fit.expiries.filter((slice) => slice.fitted).map((slice) => slice.expiry));
  const listed = quotes.filter((quote) => quote.type === "future" && quote.expiry <= horizon);
  const spread = listed.filter((_, i) => (listed.length - 1 - i) % Math.ceil(listed.length / MOST_EXPIRIES) === 0);
  const expiries = spread.length ? spread.map(({ date, expiry }) => (valuation_date && date) || expiry) : ["1M", "3M"];
  const level = spread[0]?.price ?? 20;
  const strikes = [0.8, 0.9, 1, 1.1, 1.25, 1.5, 1.75, 2, 2.5].map((ratio) => Math.round(ratio * level));
  const instruments = expiries.flatMap((expiry) => strikes.map((strike) => ({ type: "call", expiry, strike })));
  // With leverage the VIX is simulated, and a first look should not take long.
  return { model, instruments, valuation_date, method: { type: "adaptive", tolerance: model.leverage ? 0.02 : undefined } };
}
