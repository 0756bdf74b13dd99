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

// Files dropped anywhere are quotes, except on the field for a book.
const hasFiles = (event) => event.dataTransfer.types.includes("Files");
addEventListener("dragover", (event) => {
  if (!hasFiles(event)) return;
  event.preventDefault();
  document.body.classList.add("dragging");
});
addEventListener("dragleave", () => document.body.classList.remove("dragging"));
addEventListener("drop", (event) => {
  if (!hasFiles(event)) return;
  event.preventDefault();
  document.body.classList.remove("dragging");
  const files = [...event.dataTransfer.files];
  if (byId("book-field").contains(event.target)) return pricing.loadBook(files);
  calibrating.open();
  calibrating.add(files);
});

byId("key-field").hidden = !needsKey;
await pricing.restore();
document.querySelectorAll("[type=submit], [role=tab]").forEach((control) => (control.disabled = false));
