// What the two tabs share: one job at a time, with its status, its progress, its cancelling and its errors.
import { byId, element } from "./dom.js";

export class Panel {
  /** `inputFor` finds the input behind a field that an error names. */
  constructor(root, inputFor) {
    const part = (selector) => root.querySelector(selector);
    Object.assign(this, { root, inputFor, running: null });
    [this.status, this.progress, this.failure] = ["[role=status]", "progress", "[role=alert]"].map(part);
    [this.submit, this.cancel, this.answer] = ["[type=submit]", ".cancel", ".answer"].map(part);
    this.cancel.onclick = () => this.stop();
    addEventListener("keydown", (event) => event.key === "Escape" && !root.hidden && this.running && this.stop());
  }

  /** Brings this tab to the front. The one field for the API key goes with it. */
  open() {
    for (const tab of document.querySelectorAll("[role=tab]")) {
      const view = byId(tab.getAttribute("aria-controls"));
      view.hidden = view !== this.root;
      tab.ariaSelected = !view.hidden;
    }
    this.root.querySelector(".actions").prepend(byId("key-field"));
    dispatchEvent(new Event("resize")); // charts that were drawn while hidden have no size
  }

  say(text) {
    this.status.textContent = text;
  }

  /** Wraps an action so that any failure is shown, beside its field if it has one. */
  guarded(action, outcome) {
    return async (event) => {
      event?.preventDefault?.();
      this.failure.hidden = true;
      this.markFaults([]);
      try {
        await action(event);
      } catch (error) {
        if (error.name === "AbortError") return;
        this.say(outcome);
        Object.assign(this.failure, { hidden: false, textContent: error.message });
        this.markFaults(error.status === 401 ? [{ field: "key", message: "Enter the API key." }] : (error.errors ?? []));
      }
    };
  }

  /** Runs a job in place of any other. The job gets a signal that says when to stop. */
  async run(text, job) {
    this.running?.abort();
    const controller = new AbortController();
    this.setRunning(controller);
    this.say(text);
    try {
      return await job(controller.signal);
    } finally {
      if (this.running === controller) this.setRunning(null);
    }
  }

  stop() {
    this.running?.abort();
    this.say("Cancelled. Anything shown is unfinished, or from an earlier run.");
  }

  /** On a phone the answer is under the form. */
  reveal() {
    if (matchMedia("(max-width: 800px)").matches) this.answer.scrollIntoView();
  }

  setRunning(controller) {
    this.running = controller;
    if (!controller && document.activeElement === this.cancel) this.submit.focus();
    this.cancel.disabled = this.progress.hidden = !controller;
    this.progress.removeAttribute("value");
  }

  /** Puts each message beside its input, and the focus on the first. */
  markFaults(errors) {
    this.root.querySelectorAll(".fault").forEach((note) => note.remove());
    for (const input of this.root.querySelectorAll("[aria-invalid]")) {
      input.removeAttribute("aria-invalid");
      input.setAttribute("aria-describedby", `${input.id}-hint`);
    }
    for (const { field, message } of errors) {
      const input = field === "key" ? byId("key") : this.inputFor(field);
      if (!input || input.hasAttribute("aria-invalid")) continue;
      input.closest("details")?.setAttribute("open", "");
      input.setAttribute("aria-invalid", "true");
      input.setAttribute("aria-describedby", `${input.id}-fault`);
      input.after(element("span", { className: "fault", id: `${input.id}-fault` }, message));
    }
    this.root.querySelector("[aria-invalid]")?.focus();
  }
}
