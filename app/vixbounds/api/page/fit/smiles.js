// A card of small charts, with one smile for each expiry of an underlying.
import { card, element, hint } from "../common/dom.js";
import { contractMonth, counted, days, expiryLabel, share } from "../common/format.js";
import { drawSmile, SCALES } from "./charts.js";

const VISIBLE_FUTURE_ERROR = 0.1;
const KEYS = { spread: "bid to ask", model: "model", missed: "outside", forward: "forward" };

/** Strikes are listed far beyond where they trade, which is within five deviations and three times the forward. */
function traded(quotes, { forward, expiry }) {
  const distance = ({ strike }) => Math.abs(Math.log(strike / forward));
  const nearest = quotes.reduce((best, quote) => (distance(quote) < distance(best) ? quote : best));
  const reach = Math.min(5 * nearest.ask_vol * Math.sqrt(expiry), Math.log(3));
  return quotes.filter((quote) => distance(quote) <= Math.max(reach, distance(nearest)));
}

const STRIKES = { "Traded strikes": traded, "All strikes": (quotes) => quotes };

export function smiles(slices, options) {
  const { underlying } = slices[0];
  const quotes = Map.groupBy(
    options.filter((quote) => quote.underlying === underlying),
    (quote) => quote.expiry,
  );
  const plots = slices.map(() => element("div"));
  const figures = slices.map((slice, i) => {
    const name = underlying === "VIX" ? contractMonth(slice) : expiryLabel(slice);
    const note = `${days(slice)} d · ${share(slice.inside)} inside${slice.fitted ? "" : " · not fitted"}`;
    return element("figure", {}, element("figcaption", {}, name, element("small", {}, note)), plots[i]);
  });
  const choice = (what, choices) =>
    element(
      "select",
      { ariaLabel: `${what} of the ${underlying} smiles`, onchange: paint },
      ...Object.keys(choices).map((name) => new Option(name)),
    );
  const [strikes, scale] = [choice("Strikes", STRIKES), choice("Scale", SCALES)];

  // They are drawn one by one, so that fifty do not freeze the page.
  async function paint() {
    for (const [i, slice] of slices.entries()) {
      if (!plots[i].isConnected) return;
      await drawSmile(
        plots[i],
        STRIKES[strikes.value](quotes.get(slice.expiry), slice),
        slice.forward,
        SCALES[scale.value],
      );
      await new Promise((resume) => setTimeout(resume));
    }
  }

  const key = element(
    "p",
    { className: "key" },
    ...Object.entries(KEYS).map(([className, text]) => element("span", { className }, text)),
  );
  const isBroken = slices.some((slice) => Math.abs(slice.future_error) > VISIBLE_FUTURE_ERROR);
  const why = hint(
    "Volatilities are on the market’s future. Where the model’s future differs, its line jumps from the puts to the calls.",
  );
  const drawn = new Set(slices.flatMap((slice) => traded(quotes.get(slice.expiry), slice)));
  const far = [...quotes.values()].flat().filter((quote) => !drawn.has(quote));
  const missed = far.filter((quote) => !quote.inside).length;
  const beyond = hint(
    `Beyond the traded strikes the model misses ${missed} of ${counted(far.length, "quote")}. Every figure counts them.`,
  );
  const body = [isBroken && why, element("div", { className: "smiles" }, ...figures), missed > 0 && beyond];
  return { node: card(`${underlying} smiles`, body, key, strikes, scale), paint };
}
