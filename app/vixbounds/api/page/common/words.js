// The words that stand on the page for the names that the API uses.

const TYPES = {
  bergomi: "Bergomi",
  cev_heston: "CEV-Heston",
  heston: "Heston",
  lsv: "Heston LSV",
  lsv_ou: "One-factor LSV",
  pdv: "Path-dependent volatility",
  quintic_ou: "Quintic Ornstein-Uhlenbeck",
  rough_bergomi: "Rough Bergomi",
  three_halves: "The 3/2 model",
  adaptive: "Bounds to a tolerance",
  guo_loeper: "The paper’s bounds, at a fixed step",
  nested: "Nested simulation, without bounds",
  vix: "the VIX",
  spx: "the SPX",
  both: "the SPX and the VIX",
};

// A name that means different things in different places is listed under its owner too.
const FIELDS = {
  v0: "Today’s variance",
  kappa: "Speed of reversion",
  theta: "Long-run variance",
  eta: "Volatility of variance",
  omega: "Volatility of variance",
  rho: "Correlation with the index",
  alpha: "Elasticity",
  spot: "Index level",
  reference_spot: "Reference level",
  vol_floor: "Least volatility",
  vol_cap: "Greatest volatility",
  k1: "First factor’s speed",
  k2: "Second factor’s speed",
  rho12: "Factors’ correlation",
  rho1: "First factor with the index",
  rho2: "Second factor with the index",
  hurst: "Hurst exponent",
  lambda_x: "First factor’s speed",
  lambda_y: "Second factor’s speed",
  beta0: "Baseline volatility",
  beta1: "Response to the trend",
  beta2: "Response to past volatility",
  beta12: "Response to a rally",
  theta1: "Second trend’s weight",
  theta2: "Second variance’s weight",
  lambda1: "Speeds of the trends",
  lambda2: "Speeds of the variances",
  r1: "Today’s trends",
  r2: "Today’s past variances",
  factor: "Volatility by factor level",
  spots: "Index levels",
  intensity: "Jumps a year",
  mean: "Mean jump",
  stdev: "Jump’s deviation",
  variance_mean: "Mean jump of variance",
  "bergomi.theta": "Second factor’s weight",
  "quintic_ou.theta": "First factor’s weight",
  "quintic_ou.alpha": "Polynomial",
  fit: "Quotes to fit",
  fix: "Parameters to hold",
  weights: "Weights of the two markets, and of usual dynamics",
  spx: "SPX",
  vix: "VIX",
  max_expiry: "Longest expiry to fit",
  max_iterations: "Most steps",
  max_paths: "Most paths",
  window: "VIX window",
  rate: "Interest rate",
  seed: "Random seed",
  antithetic: "Antithetic paths",
  "column.spot": "Spot level",
  "column.id": "Your own label",
  "column.type": "Call, put or future",
  "column.side": "Buy or sell",
  "column.cost": "Cost of one unit",
  "column.contract_cost": "Cost of one contract",
  "column.mark": "Today’s price",
  "column.since_mark": "Price at the earlier fit",
  "column.years": "Years to expiry",
  "column.days": "Days to expiry",
  "column.minutes": "Minutes to expiry",
  "column.quoted": "Time of the quote",
  "column.traded": "Time of the last trade",
  "column.bid_vol": "Bid volatility",
  "column.ask_vol": "Ask volatility",
  since: "The earlier fit",
  compare: "A compared fit",
  since_mark: "Earlier mark",
  zero_bid: "No bid",
};

const spelled = (name) => name.charAt(0).toUpperCase() + name.slice(1).replaceAll("_", " ");

/** Names a model, a method or a choice of quotes. */
export const typeName = (type) => TYPES[type] ?? spelled(type);

/** A choice shows its name in the API too, since the manual and the service's messages use that. */
export const typeChoice = (type) => `${typeName(type)} (${type})`;

export const fieldName = (name, owner = "") => FIELDS[`${owner}.${name}`] ?? FIELDS[name] ?? spelled(name);

const PLACES = { positions: "Position", instruments: "Instrument", scenarios: "Scenario" };

/** The service's messages also serve programs and the command, whose flags, settings and paths mean nothing here. */
export function inPlainWords(message) {
  return message
    .replace(/ \(--[^()]* on the command line\)|,? or raise VIXBOUNDS_\w+| \(VIXBOUNDS_\w+\)/g, "")
    .replace(/^(since|compare)(\.\d+)?: (fit: )?/, (_, name) => `${fieldName(name)}: `)
    .replace(/^fit: /, "The fit: ")
    .replace(
      /\b(positions|instruments)\.(\d+)(\.(?=\w))?/g,
      (_, list, place, dot) => `${PLACES[list].toLowerCase()} ${Number(place) + 1}${dot ? "’s " : ""}`,
    )
    .replace("give them in model and in fix", "give them as starting values, and as parameters to hold");
}

/** Names a field by its path, as “Position 4, strike” for positions.3.strike. A file's own fault names the file. */
function fieldWords(field) {
  const [head, ...rest] = field.split(".");
  if (["", "files", "new", "source", "others"].includes(head)) return "";
  const [place] = rest.filter((part) => /^\d+$/.test(part));
  const names = rest.filter((part) => !/^\d+$/.test(part)).map((name) => fieldName(name).toLowerCase());
  const first =
    PLACES[head] && place ? `${PLACES[head]} ${Number(place) + 1}` : head === "fit" ? "The fit" : fieldName(head);
  return `${[first, ...names].join(", ")}: `;
}

export function problemText({ message, errors = [] }) {
  const lines = errors.length ? errors.map((each) => fieldWords(each.field) + each.message) : [message];
  return [...new Set(lines)].map(inPlainWords).join("\n");
}
