// The page starts here. It joins the tabs to the state, and takes files from wherever they are dropped or chosen.
import { BookTab } from "./book/tab.js";
import { fitInUse, hasOtherQuotes, heldBook, quotes } from "./common/day.js";
import { byId, onFiles } from "./common/dom.js";
import { facts } from "./common/facts.js";
import { isBefore, momentLabel } from "./common/format.js";
import { example, isExample } from "./common/service.js";
import { forgetAll, load, onChange } from "./common/store.js";
import { problemText } from "./common/words.js";
import { takeFiles } from "./drops.js";
import { FitTab } from "./fit/tab.js";
import { PriceTab } from "./price/tab.js";
import { QuotesTab } from "./quotes/tab.js";

const [spec, given] = await Promise.all(
  ["openapi.json", "page/facts.json"].map(async (route) => (await fetch(route)).json()),
);
Object.assign(facts, given);
const needsKey = Boolean(spec.components.securitySchemes);

const tabs = {
  quotes: new QuotesTab(() => fitQuotes()),
  fit: new FitTab(spec, { onBook: () => tabs.book.open(), onPrice: () => tabs.price.priceInFit() }),
  book: new BookTab(),
  price: new PriceTab(spec, needsKey),
};

function fitQuotes() {
  tabs.fit.open();
  return tabs.fit.calibrate();
}

function showOlderFit() {
  const fit = fitInUse()?.fit;
  const { market } = quotes();
  byId("older-fit").hidden = !(fit && hasOtherQuotes());
  const [own, theirs] = [fit, market].map((each) => momentLabel(each?.valuation_date));
  const relation = isBefore(fit, market) ? "It is older than the quotes" : "It is not of the quotes that are loaded";
  const fact = `The fit in use is of ${own}. ${relation}, of ${theirs}.`;
  byId("older-fit-text").textContent = `${fact} Prices and the book’s risk are still in that fit.`;
}

/** Each drop waits for the one before. `files` may be a promise of them. */
let taking = Promise.resolve();
function take(files) {
  taking = taking.then(async () => {
    byId("refusal").hidden = true;
    byId("taking").hidden = false;
    const faults = await Promise.resolve(files)
      .then((each) => takeFiles(each, tabs))
      .catch((error) => [problemText(error)]);
    byId("taking").hidden = true;
    byId("refusal-text").textContent = faults.join("\n");
    byId("refusal").hidden = faults.length === 0;
    if (faults.length) scrollTo(0, 0);
  });
}

function takeExample(...names) {
  const file = heldBook()?.file;
  const keepsBook = file && !isExample(file) && !confirm(`Replace your book, ${file.name}, with the synthetic one?`);
  if (!keepsBook) take(Promise.all(names.map(example)));
}

for (const id of ["files", "more-files", "positions", "fit-files"]) onFiles(id, take);
byId("example").onclick = () => takeExample("quotes", "positions");
byId("example-mixed").onclick = () => takeExample("quotes", "mixed_positions");
byId("example-both").onclick = () => take(Promise.all(["quotes", "spx_quotes"].map(example)));
byId("fit-newer").onclick = fitQuotes;
byId("key-form").onsubmit = (event) => event.preventDefault();
addEventListener("submit", ({ target }) => (byId("refusal").hidden ||= target !== byId("key-form")));
byId("dismiss").onclick = () => {
  byId("refusal").hidden = true;
  byId(`${document.body.dataset.tab}-tab`).focus();
};

const hasFiles = (event) => event.dataTransfer.types.includes("Files");
addEventListener("dragover", (event) => {
  if (!hasFiles(event)) return;
  event.preventDefault();
  document.body.classList.add("dragging");
});
addEventListener("dragleave", () => document.body.classList.remove("dragging"));
addEventListener("drop", (event) => {
  document.body.classList.remove("dragging");
  if (!hasFiles(event)) return;
  event.preventDefault();
  take([...event.dataTransfer.files]);
});

addEventListener("hashchange", () => tabs.price.followLink());
byId("forget").onclick = async () => {
  if (!confirm("Remove the quotes, the fits and the book from this browser?")) return;
  await forgetAll();
  location.replace(location.pathname);
};

byId("key-form").hidden = !needsKey;
for (const tab of Object.values(tabs)) onChange(() => tab.show());
onChange(showOlderFit);
await load();
// The page opens on a link's request, or else as far as the day had got.
if (location.hash) tabs.price.followLink();
else (heldBook() ? tabs.book : fitInUse() ? tabs.fit : tabs.quotes).open();
for (const control of document.querySelectorAll("[data-waits]")) control.removeAttribute("disabled");
