// A report is one result, with all that it needs in the file. It is shown by the page's own views.
import { riskView } from "./book/view.js";
import { button, byId, download, saveButton } from "./common/dom.js";
import { facts } from "./common/facts.js";
import { show } from "./common/plot.js";
import { fitView } from "./fit/view.js";
import { pricesView } from "./price/view.js";

const VIEWS = { fit: fitView, prices: pricesView, risk: riskView };

export function showReport() {
  const { kind, content, csv, facts: given } = JSON.parse(byId("result").textContent);
  Object.assign(facts, given);
  const buttons = [
    saveButton("Save JSON", `vixbounds-${kind}.json`, content.result ?? content),
    button("Download CSV", () => download(`vixbounds-${kind}.csv`, csv, "text/csv")),
    button("Print", () => print()),
  ];
  show(byId("report"), VIEWS[kind](content, buttons));
  for (const details of document.querySelectorAll("details")) details.open = true;
}
