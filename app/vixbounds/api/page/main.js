import { Calibrating } from "./calibrating.js";
import { byId } from "./dom.js";
import { Pricing } from "./pricing.js";

const spec = await (await fetch("openapi.json")).json();
const needsKey = Boolean(spec.components.securitySchemes);
const pricing = new Pricing(spec, needsKey);
const calibrating = new Calibrating(spec, (request) => pricing.priceWith(request));

byId("pricing-tab").onclick = () => pricing.open();
byId("calibrating-tab").onclick = () => calibrating.open();
addEventListener("hashchange", pricing.restore);

// Files dropped anywhere are quotes, unless a field has taken them.
const hasFiles = (event) => event.dataTransfer.types.includes("Files");
addEventListener("dragover", (event) => {
  if (!hasFiles(event)) return;
  event.preventDefault();
  document.body.classList.add("dragging");
});
addEventListener("dragleave", () => document.body.classList.remove("dragging"));
addEventListener("drop", (event) => {
  document.body.classList.remove("dragging");
  if (!hasFiles(event) || event.defaultPrevented) return;
  event.preventDefault();
  calibrating.open();
  calibrating.add([...event.dataTransfer.files]);
});

byId("key-field").hidden = !needsKey;
await pricing.restore();
document.querySelectorAll("[type=submit], [role=tab]").forEach((control) => (control.disabled = false));
