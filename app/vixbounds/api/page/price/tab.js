// The Price tab. It prices in the fit that is in use, or from parameters, and marks its prices once either changes.
import { fitInUse, rivalFits } from "../common/day.js";
import { byId, download, notices, onFiles, setChoices } from "../common/dom.js";
import { facts } from "../common/facts.js";
import { contractName, halfWidth, rounded } from "../common/format.js";
import { Panel } from "../common/panel.js";
import { curlCommand, follow, upload } from "../common/service.js";
import { fitName } from "../fit/view.js";
import { drawBounds, drawCharts } from "./charts.js";
import { RequestForm } from "./form.js";
import { priceTable } from "./table.js";

const LONGEST_LINK = 8000; // characters, which mail and chat keep whole
const LONGEST_COMMAND = 8000; // characters, which every shell takes
const REQUEST_FILE = "vixbounds-request.json";
const FIXED_STEP =
  "This method keeps one time step, as the paper does. Its bounds hold the price of that scheme, which differs from the model’s " +
  "true price by the step’s error. “Bounds to a tolerance” shortens the step, and allows for what is left.";

/** Two fits may have one name, so a link adds a checksum of the model. */
function linkName(fit) {
  const checksum = [...JSON.stringify(fit.model)].reduce(
    (sum, letter) => (31 * sum + letter.charCodeAt(0)) % 2 ** 32,
    0,
  );
  return `${fitName(fit)} (${checksum.toString(16)})`;
}

export class PriceTab extends Panel {
  constructor(spec, needsKey) {
    const form = new RequestForm(spec);
    super(byId("pricing"), (field) => form.inputFor(field));
    this.form = form;
    /** What the prices on screen came from, or null before there are any. */
    this.priced = null;
    this.isChosen = false; // whether the user has said what to price in
    this.listWarnings = [];
    this.price = this.guarded(() => this.send(), "Not priced.");
    this.followLink = this.guarded(
      () => location.hash && this.showRequest(() => JSON.parse(decodeURIComponent(location.hash.slice(1))), "link"),
      "Not priced.",
    );
    this.openRequest = this.guarded((request) => this.showRequest(() => request, "request"), "Not priced.");
    this.addList = this.guarded(([file]) => this.readList(file), "The list was not read.");
    onFiles("book", this.addList);
    byId("request").onsubmit = this.price;
    byId("link").onclick = this.guarded(() => this.copyLink(), "Not copied.");
    byId("curl").onclick = this.guarded(() => this.copyCommand(needsKey), "Not copied.");
    for (const id of ["source", "preset", "model.type"]) byId(id).addEventListener("change", () => this.clearFailure());
    byId("request").addEventListener("input", () => (this.isChosen = true));
    for (const event of ["input", "change", "click"]) byId("request").addEventListener(event, () => this.markIfOld());
    // The first look has prices in it.
    this.tab.addEventListener("click", () => this.priced === null && !this.running && !location.hash && this.price());
    form.showFirstExample();
  }

  priceInFit() {
    this.open();
    this.form.showInFit();
    return this.price();
  }

  /** A form in the fit follows the fit in use, and so does one that the user has not touched. */
  show() {
    const used = fitInUse();
    byId("compare-field").hidden = !rivalFits().length;
    if (this.hasChanged("fit", used?.key)) {
      const follows = this.form.source === "fit";
      this.form.offerFit(used && (follows || !this.isChosen), !follows);
      if (used && follows && this.priced !== null && !this.root.hidden) this.price();
    }
    this.markIfOld();
  }

  markIfOld() {
    if (this.priced === null) return;
    const isOld = this.priced !== this.form.key();
    if (isOld && this.priced && byId("old-prices").hidden) this.say("");
    byId("output").classList.toggle("stale", isOld);
    byId("old-prices").hidden = !isOld || byId("output").hidden || Boolean(this.running);
  }

  async send() {
    const [request, key, name] = [this.form.read(), this.form.key(), this.form.modelName()];
    const link = this.link();
    history.replaceState(
      null,
      "",
      this.root.hidden || this.form.source === "edited" || link.length > LONGEST_LINK ? location.pathname : link,
    );
    const known = [
      ...(this.form.list.length ? this.listWarnings : []),
      ...(request.method.type === "guo_loeper" ? [{ message: FIXED_STEP }] : []),
    ];
    const truth = this.form.isReference() ? facts.reference.future : null;
    this.priced = "";
    byId("output").classList.add("stale");
    byId("old-prices").hidden = byId("copied").hidden = true;

    const rounds = [];
    function watch() {
      const watched = rounds.map(({ paths, results }) => ({ paths, result: results[byId("watched").value] }));
      const { type, expiry } = watched[0].result;
      drawBounds(watched, type === "future" && expiry === 1 ? truth : null);
    }
    function show(results, paths) {
      if (!rounds.length) {
        setChoices(byId("watched"), [...results.keys()], 0, (i) => contractName(results[i]));
        byId("watched").onchange = watch;
        byId("priced-in").textContent = name;
        byId("warnings").replaceChildren(...notices(known));
        byId("price-buttons").replaceChildren();
      }
      if (rounds.at(-1)?.paths === paths) rounds.pop();
      rounds.push({ paths, results });
      byId("output").hidden = false;
      byId("output").classList.remove("stale");
      byId("table").replaceChildren(
        priceTable(results, request.compare && rivalFits().map(({ number }) => `Fit ${number}`)),
      );
      drawCharts(results);
      watch();
      const widest = Math.max(...results.map((result) => halfWidth(result.interval)));
      return `${paths.toLocaleString("en")} paths, widest interval ± ${rounded(widest, 2)}`;
    }
    const job = (signal) =>
      follow("price", request, signal, (progress) => {
        this.progress.value = progress.fraction;
        this.say(`Pricing… ${show(progress.results, progress.paths)}`);
      });
    const answer = await this.run("Pricing…", job).finally(() => this.markIfOld());
    const verdict = `${answer.converged ? "Done" : "Not converged"}: ${show(answer.results, answer.run.paths)}, ${answer.run.seconds.toFixed(2)} s.`;
    byId("warnings").append(...notices(answer.warnings));
    byId("price-buttons").append(
      ...this.exportButtons("vixbounds-prices", () => ({
        prices: answer,
        request: { model: request.model, compare: request.compare },
      })),
    );
    this.priced = key;
    byId("old-prices").hidden = true;
    this.say(verdict);
    this.markIfOld();
    // On a phone the answer is under the form.
    if (matchMedia("(max-width: 800px)").matches && !this.root.hidden) byId("answer").scrollIntoView();
  }

  async readList(file) {
    const { instruments, warnings } = await this.run("Reading…", (signal) => upload("page/book", [file], {}, signal));
    this.form.showList(file.name, instruments);
    this.listWarnings = warnings;
    this.markIfOld();
    this.say("The list is loaded. Press Price.");
  }

  /** A fit is far too long for a link, and its quotes may not be passed on, so a link only names it. */
  link() {
    const { model, compare, ...request } = this.form.read();
    const content =
      this.form.source === "parameters" ? { model, ...request } : { fit: linkName(this.form.fit()), ...request };
    return new URL(`#${encodeURIComponent(JSON.stringify(content))}`, location.href).href;
  }

  copyLink() {
    const link = this.link();
    if (this.form.source === "edited" || link.length > LONGEST_LINK)
      throw new Error(
        "This request is too large for a link. “Copy as curl” saves it as a file, which can be dropped here.",
      );
    return this.copy(
      link,
      this.form.source === "parameters" ? "" : " It names the fit, so send the saved fit with it.",
    );
  }

  copyCommand(needsKey) {
    const text = JSON.stringify(this.form.read());
    if (text.length <= LONGEST_COMMAND) return this.copy(curlCommand(text, needsKey));
    download(REQUEST_FILE, text, "application/json");
    return this.copy(
      curlCommand(`@${REQUEST_FILE}`, needsKey),
      ` The request is too long for a command, so it was saved as ${REQUEST_FILE}.`,
    );
  }

  /** Browsers keep the clipboard from plain HTTP on other hosts, so the text is shown too. */
  async copy(text, note = "") {
    Object.assign(byId("copied"), { hidden: false, value: text });
    try {
      await navigator.clipboard.writeText(text);
      this.say(`Copied.${note}`);
    } catch {
      byId("copied").select();
      this.say(`Copy the selected text.${note}`);
    }
  }

  showRequest(read, origin) {
    this.open();
    this.isChosen = true;
    let request;
    try {
      request = read();
      this.form.showExactly(request);
    } catch {
      this.form.showFirstExample();
      throw new Error(`This ${origin} is damaged or cut short, so an example is shown instead.`);
    } finally {
      this.markIfOld();
    }
    if (request.model || request.fit === (fitInUse() && linkName(fitInUse().fit))) return;
    throw new Error(
      `This link was made in “${request.fit}”, which is not the fit in use. Drop that fit here to get the same prices.`,
    );
  }
}
