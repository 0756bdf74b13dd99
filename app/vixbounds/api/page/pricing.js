// The Price tab.
import { downloadPrices } from "./csv.js";
import { byId, notices, onFiles } from "./dom.js";
import { halfWidth, rounded } from "./format.js";
import { Panel } from "./panel.js";
import { drawCharts } from "./price_charts.js";
import { RequestForm } from "./price_form.js";
import { curlCommand, follow, upload } from "./service.js";
import { drawTable } from "./table.js";

const LONGEST_LINK = 500_000; // characters; browsers stop at one or two million

const linkTo = (request) => new URL(`#${encodeURIComponent(JSON.stringify(request))}`, location.href).href;

export class Pricing extends Panel {
  constructor(spec, needsKey) {
    const form = new RequestForm(spec);
    super(byId("pricing"), (field) => form.inputFor(field));
    this.form = form;
    this.price = this.guarded(() => this.send(form.read()), "Not priced.");
    this.restore = this.guarded(() => this.showLinked(), "Not priced.");
    byId("request").onsubmit = this.price;
    onFiles("book", this.guarded(([file]) => this.readBook(file), "The book was not read."));
    byId("link").onclick = this.guarded(() => this.copyLink(), "Not copied.");
    byId("curl").onclick = this.guarded(() => this.copy(curlCommand(form.read(), needsKey)), "Not copied.");
    for (const id of ["preset", "model.type"]) byId(id).addEventListener("change", () => this.markFaults([]));
  }

  /** Prices in a calibrated model: the book if one is loaded, and otherwise the request's own instruments. */
  priceWith(request) {
    this.open();
    this.form.show(request);
    return this.price();
  }

  async send(request) {
    const link = linkTo(request);
    history.replaceState(null, "", link.length > LONGEST_LINK ? location.pathname : link);
    byId("warnings").replaceChildren();
    byId("output").classList.add("stale");
    byId("csv").disabled = byId("copied").hidden = true;

    const rounds = [];
    const show = (results, paths) => {
      if (`${rounds.at(-1)?.result.interval}` !== `${results[0].interval}`) rounds.push({ paths, result: results[0] });
      Object.assign(byId("output"), { hidden: false, className: "" });
      drawCharts(results, rounds);
      drawTable(results);
      const widest = Math.max(...results.map((result) => halfWidth(result.interval)));
      return `${paths.toLocaleString("en")} paths, widest interval ± ${rounded(widest, 2)}`;
    };
    const answer = await this.run("Pricing…", (signal) =>
      follow("price", request, signal, (progress) => {
        this.progress.value = progress.fraction;
        this.say(`Pricing… ${show(progress.results, progress.paths)}`);
      }),
    );
    const verdict = answer.converged ? "Done" : "Not converged";
    this.say(`${verdict}: ${show(answer.results, answer.run.paths)}, ${answer.run.seconds.toFixed(2)} s.`);
    byId("warnings").append(...notices(answer.warnings));
    Object.assign(byId("csv"), { disabled: false, onclick: () => downloadPrices(answer) });
    this.reveal();
  }

  async readBook(file) {
    const { instruments } = await this.run("Reading…", (signal) => upload("page/book", [file], {}, signal));
    this.form.showBook(file.name, instruments);
    this.say("The book is loaded. Press Price.");
  }

  copyLink() {
    const link = linkTo(this.form.read());
    if (link.length > LONGEST_LINK) throw new Error("This request is too large for a link: save the calibration's result, and share that.");
    return this.copy(link);
  }

  /** Browsers keep the clipboard from plain HTTP on other hosts, so the text is shown too. */
  async copy(text) {
    Object.assign(byId("copied"), { hidden: false, value: text });
    try {
      await navigator.clipboard.writeText(text);
      this.say("Copied.");
    } catch {
      byId("copied").select();
      this.say("Copy the selected text.");
    }
  }

  showLinked() {
    this.open();
    try {
      if (location.hash) return this.form.showExactly(JSON.parse(decodeURIComponent(location.hash.slice(1))));
    } catch {
      this.form.showModel();
      throw new Error("This link is damaged or cut short, so a preset is shown instead.");
    }
    this.form.showModel();
  }
}
