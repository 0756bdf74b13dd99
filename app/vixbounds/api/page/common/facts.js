// What the service has told the page or the report of the market's calendar and contracts.

export const facts = {
  /** @type {string[]} The days on which monthly VIX contracts settle. */
  monthlies: [],
  /** @type {string[]} The days on which futures on the index settle. */
  quarterlies: [],
  /** @type {string[]} */
  underlyings: [],
  /** The true price of one example's future. */
  reference: { example: "", future: 0 },
};
