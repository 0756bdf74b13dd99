// What the tabs share: one job at a time in each, with its status, its progress, its cancelling and its errors.
import { button, byId, element } from "./dom.js";
import { exportAs } from "./service.js";
import { inPlainWords, problemText } from "./words.js";

export class Panel {
  /**
   * @param {HTMLElement} root
   * @param {(field: string) => HTMLElement | null | undefined} inputFor finds the input behind a field that an error names.
   */
  constructor(root, inputFor) {
    const part = (selector) => root.querySelector(selector);
    this.root = root;
    this.inputFor = inputFor;
    this.tab = byId(`${root.id}-tab`);
    this.status = part("[role=status]");
    this.progress = part("progress");
    this.failure = part("[role=alert]");
    this.cancel = part(".cancel");
    /** @type {AbortController | null} */
    this.running = null;
    this.shown = new Map();
    this.tab.onclick = () => this.open();
    this.cancel.onclick = () => this.stop();
    addEventListener("keydown", (event) => event.key === "Escape" && !root.hidden && this.running && this.stop());
  }

  /** Brings this tab to the front. Only the Price tab has a link, which a reload elsewhere must not follow. */
  open() {
    if (this.root.hidden) scrollTo(0, 0);
    const losesFocus = this.root.hidden && document.activeElement?.closest("main");
    for (const tab of document.querySelectorAll("[role=tab]")) {
      tab.ariaSelected = String(tab === this.tab);
      byId(tab.getAttribute("aria-controls")).hidden = tab !== this.tab;
    }
    if (losesFocus) this.tab.focus();
    document.body.dataset.tab = this.root.id;
    if (this.root.id !== "pricing") history.replaceState(null, "", location.pathname);
    dispatchEvent(new Event("resize")); // Charts that were drawn while hidden have no size.
  }

  /** Says whether a part of the tab was last shown from other inputs than `key`, and takes it to be shown now. */
  hasChanged(part, key) {
    const isNew = !this.shown.has(part) || this.shown.get(part) !== key;
    this.shown.set(part, key);
    return isNew;
  }

  /** The tab says what it holds, so that the day in use can be seen from any other. */
  summarise(text) {
    this.tab.querySelector("small").textContent = text;
  }

  say(text) {
    this.status.textContent = text;
  }

  clearFailure() {
    this.failure.hidden = true;
    this.markFaults([]);
  }

  fail(error, outcome) {
    this.say(outcome);
    this.failure.textContent = problemText(error);
    this.failure.hidden = false;
    this.markFaults(error.errors ?? []);
  }

  /** Wraps an action so that any failure is shown, beside its field if it has one. */
  guarded(action, outcome) {
    return async (event = undefined) => {
      event?.preventDefault?.();
      this.clearFailure();
      try {
        await action(event);
      } catch (error) {
        if (error.name !== "AbortError") this.fail(error, outcome);
      }
    };
  }

  /** Gives the buttons that download a result's report and its CSV. `content` gives the result, with what it came from. */
  exportButtons(name, content, formats = ["report", "csv"]) {
    const labels = { report: "Download the report", csv: "Download CSV" };
    return formats.map((format) =>
      button(
        labels[format],
        this.guarded(() => exportAs(format, name, content()), "Not downloaded."),
      ),
    );
  }

  /** Runs a job in place of any other. The job gets a signal that says when to stop. */
  async run(text, job) {
    this.running?.abort();
    const controller = new AbortController();
    this.setRunning(controller);
    this.say(text);
    try {
      const result = await job(controller.signal);
      controller.signal.throwIfAborted();
      return result;
    } finally {
      if (this.running === controller) this.setRunning(null);
    }
  }

  stop() {
    this.running?.abort();
    this.say("Cancelled.");
  }

  /** @param {AbortController | null} controller */
  setRunning(controller) {
    this.running = controller;
    if (!controller && document.activeElement === this.cancel) this.cancel.form.querySelector("[type=submit]").focus();
    this.cancel.hidden = this.progress.hidden = !controller;
    this.tab.classList.toggle("running", Boolean(controller));
    this.progress.removeAttribute("value");
  }

  /** Puts each message beside its input, and the focus on the first, unless the user is typing in another. */
  markFaults(errors) {
    for (const note of this.root.querySelectorAll(".fault")) note.remove();
    for (const input of this.root.querySelectorAll("[aria-invalid]")) {
      input.removeAttribute("aria-invalid");
      input.setAttribute("aria-describedby", `${input.id}-hint`);
    }
    for (const { field, message } of errors) {
      const input = this.inputFor(field);
      if (!input || input.hasAttribute("aria-invalid")) continue;
      for (const details of this.root.querySelectorAll("details")) details.open ||= details.contains(input);
      input.setAttribute("aria-invalid", "true");
      input.setAttribute("aria-describedby", `${input.id}-fault`);
      input.after(element("span", { className: "fault", id: `${input.id}-fault` }, inPlainWords(message)));
    }
    const first = /** @type {HTMLElement | null} */ (this.root.querySelector("[aria-invalid]"));
    if (!document.activeElement?.closest(".editor")) first?.focus();
  }
}
