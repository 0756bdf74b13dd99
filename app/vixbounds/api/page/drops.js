// Each dropped file goes to its tab. The service says what it holds, whatever its name and wherever it fell.
import { dropExampleFits, fitInUse, hasNewerQuotes, heldBook, keepFit, options } from "./common/day.js";
import { isBefore } from "./common/format.js";
import { isExample, tried, upload } from "./common/service.js";
import { set } from "./common/store.js";
import { inPlainWords, problemText } from "./common/words.js";

/**
 * @typedef {object} Tabs
 * @property {import("./quotes/tab.js").QuotesTab} quotes
 * @property {import("./fit/tab.js").FitTab} fit
 * @property {import("./book/tab.js").BookTab} book
 * @property {import("./price/tab.js").PriceTab} price
 */

/**
 * Takes every file that can be read, and resolves with a sentence for each fault.
 * @param {File[]} files
 * @param {Tabs} tabs
 */
export async function takeFiles(files, tabs) {
  const isPricing = !tabs.price.root.hidden;
  const [found, faults] = [[], []];
  for (const original of files) {
    // A copy stays readable after the file on disk has changed.
    const file = new File([await original.arrayBuffer()], original.name, { type: original.type });
    const [content, fault] = await tried(upload(isPricing ? "page/file?list" : "page/file", [file]));
    if (fault) faults.push(problemText(fault));
    else found.push({ ...content, file, original });
  }
  const holding = (kind) => found.filter((each) => each[kind]);
  const quotes = found.filter((each) => each.faults && (each.market || !each.book));
  const [book, ...otherBooks] = holding("book");

  if (quotes.length) faults.push(...(await takeQuotes(quotes, tabs)));
  for (const { fit } of holding("fit").sort((a, b) => (isBefore(a.fit, b.fit) ? 1 : -1))) await takeFit(fit, tabs);
  for (const { request } of holding("request")) await tabs.price.openRequest(request);
  for (const { scenarios } of holding("scenarios")) {
    await set({ options: { ...options(), scenarios } });
    tabs.book.open();
  }
  if (book && !book.risk && isPricing && found.length === 1) await tabs.price.addList([book.file]);
  else if (book) await takeBook(book, tabs);
  return [
    ...faults,
    ...otherBooks.map(({ file }) => `${file.name} was left out. To add it to the book, drop it by itself.`),
  ];
}

/** @param {Tabs} tabs */
async function takeQuotes(dropped, tabs) {
  const fault = await tabs.quotes.take(dropped);
  // A file that is neither may be a book whose columns need naming.
  const unknown = dropped.find(
    ({ quotes, faults }) => !quotes && faults.book && !faults.quotes?.some(({ field }) => field === "date"),
  );
  if (unknown) tabs.book.offerToMend(unknown.file);
  if (!fault && !dropped.some(({ file }) => isExample(file)))
    await Promise.all([tabs.book.removeExample(), dropExampleFits()]);
  if (!(unknown && !tabs.book.root.hidden)) tabs.quotes.open();
  if (!fault) return [];
  if (!unknown) return [problemText(fault)];
  const advice = "You can give its time or name its columns on the Quotes tab, or name them on the Book tab.";
  return [`As quotes: ${problemText(fault)}`, `As a book: ${inPlainWords(unknown.faults.book)}`, advice];
}

/**
 * A fit of an earlier time never displaces the one in use. It explains the book's P&L instead.
 * @param {Tabs} tabs
 */
async function takeFit(fit, tabs) {
  await dropExampleFits();
  const current = fitInUse()?.fit;
  const isEarlier = current && isBefore(fit, current);
  await keepFit(fit, isEarlier ? (key) => ({ options: { ...options(), since: key } }) : undefined);
  if (isEarlier && heldBook()) tabs.book.open();
  else if (!isEarlier && !tabs.price.root.hidden)
    await (tabs.price.form.source === "fit" ? tabs.price.price() : tabs.price.priceInFit());
  else if (tabs.book.root.hidden) tabs.fit.open();
}

/**
 * Quotes that are not fitted yet are fitted on the way. That is not waited for, so that more files can be dropped.
 * @param {Tabs} tabs
 */
async function takeBook(dropped, tabs) {
  if (!(await tabs.book.take(dropped))) return;
  if (dropped.risk || tabs.fit.running || !hasNewerQuotes()) return tabs.book.open();
  tabs.fit.open();
  tabs.fit.calibrate().then(() => !tabs.fit.root.hidden && !hasNewerQuotes() && tabs.book.open());
}
