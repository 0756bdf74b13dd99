// The Price tab.
import { downloadPrices } from "./csv.js";
import { byId, notices, onFiles, setChoices } from "./dom.js";
import { fitName } from "./fit.js";
import { contractName, halfWidth, isMonthly, rounded } from "./format.js";
import { Panel } from "./panel.js";
import { drawCharts, drawClosing } from "./price_charts.js";
import { RequestForm } from "./price_form.js";
import { curlCommand, follow, upload } from "./service.js";
import { priceTable } from "./table.js";
import { typeName } from "./words.js";

const MOST_EXPIRIES = 6; // in the request that a fit opens with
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
    this.openRequest = this.guarded((request) => this.showRequest(() => request, "request"), "Not priced.");
    this.addBook = this.guarded(([file]) => this.readBook(file), "The list was not read.");
    onFiles("book", this.addBook);
    byId("link").onclick = this.guarded(() => this.copyLink(), "Not copied.");
    byId("curl").onclick = this.guarded(() => this.copy(curlCommand(form.read(), needsKey)), "Not copied.");
    for (const id of ["preset", "model.type"]) byId(id).addEventListener("change", () => this.markFaults([]));
  }

  /** Prices in a fit: the list of instruments if one is loaded, and otherwise the fit's first contracts. */
  priceWith(fit) {
    this.open();
    this.form.show(requestIn(fit));
    return this.price();
  }

  async send(request) {
    const link = linkTo(request);
    history.replaceState(null, "", link.length > LONGEST_LINK ? location.pathname : link);
    byId("warnings").replaceChildren(...notices(this.form.book.length ? this.bookWarnings : []));
    byId("output").classList.add("stale");
    byId("csv").disabled = byId("copied").hidden = true;

    const rounds = [];
    const watch = () => drawClosing(rounds.map(({ paths, results }) => ({ paths, result: results[byId("watched").value] })));
    const show = (results, paths) => {
      if (!rounds.length) {
        setChoices(byId("watched"), [...results.keys()], 0, (i) => contractName(results[i]));
        byId("watched").onchange = watch;
        byId("priced-in").textContent = this.form.fit ? fitName(this.form.fit) : typeName(request.model.type);
      }
      if (rounds.at(-1)?.paths === paths) rounds.pop();
      rounds.push({ paths, results });
      byId("output").hidden = false;
      byId("output").classList.remove("stale");
      byId("table").replaceChildren(priceTable(results));
      drawCharts(results);
      watch();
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
    // On a phone the answer is under the form.
    if (matchMedia("(max-width: 800px)").matches && !this.root.hidden) byId("answer").scrollIntoView();
  }

  async readBook(file) {
    const { instruments, warnings } = await this.run("Reading…", (signal) => upload("page/book", [file], {}, signal));
    this.form.showBook(file.name, instruments);
    this.bookWarnings = warnings;
    byId("warnings").replaceChildren(...notices(warnings));
    this.say("The list is loaded. Press Price.");
  }

  copyLink() {
    const link = linkTo(this.form.read());
    if (link.length > LONGEST_LINK) throw new Error("This request is too large for a link: save the fit, and share that.");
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
    if (location.hash) this.showRequest(() => JSON.parse(decodeURIComponent(location.hash.slice(1))), "link");
    else this.form.showFirstExample();
  }

  showRequest(read, origin) {
    this.open();
    try {
      this.form.showExactly(read());
    } catch {
      this.form.showFirstExample();
      throw new Error(`This ${origin} is damaged or cut short, so an example is shown instead.`);
    }
  }
}

/** Gives futures and calls on the fit's first monthly expiries, or on tenors if it has no VIX quotes. */
function requestIn(fit) {
  const horizon = Math.max(...fit.fit.expiries.filter((slice) => slice.fitted).map((slice) => slice.expiry));
  const listed = fit.quotes.filter((quote) => quote.type === "future" && quote.expiry <= horizon);
  const futures = (listed.some(isMonthly) ? listed.filter(isMonthly) : listed).slice(0, MOST_EXPIRIES);
  const expiries = futures.length ? futures.map(({ date, expiry }) => (fit.valuation_date && date) || expiry) : ["1M", "3M"];
  const level = futures[0]?.price ?? 20;
  const strikes = [0.8, 0.9, 1, 1.1, 1.25, 1.5, 1.75, 2, 2.5].map((ratio) => Math.round(ratio * level));
  const instruments = expiries.flatMap((expiry) => strikes.map((strike) => ({ type: "call", expiry, strike })));
  // Pricing reads only the VIX quotes, and the others could take the request past its limit.
  const model = { ...fit, quotes: fit.quotes.filter((quote) => quote.underlying === "VIX") };
  // With leverage the VIX is simulated, and a first look should not take long.
  const method = { type: "adaptive", tolerance: fit.model.leverage ? 0.02 : undefined };
  return { model, instruments, method, valuation_date: fit.valuation_date };
}
