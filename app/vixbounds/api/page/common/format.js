// Numbers, money and dates as the tables and charts show them. A figure that is null stays absent.

import { facts } from "./facts.js";

const MONTHS = ["Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec"];

export const counted = (count, noun, plural = `${noun}s`) =>
  `${count.toLocaleString("en")} ${count === 1 ? noun : plural}`;

export const rounded = (value, digits) => String(Number(value.toPrecision(digits)));

export const sum = (values) => values.reduce((total, value) => total + value, 0);

/** A share is rounded down, so that 100% means all. */
export const share = (value) => (value == null ? null : `${Math.floor(1000 * value + 1e-9) / 10}%`);

export const percent = (value) => (value == null ? null : 100 * value);

export const halfWidth = ([low, high]) => (high - low) / 2;

/** Gives enough decimals to show two digits of an error. */
export const decimals = (error) => Math.min(Math.max(1 - Math.floor(Math.log10(error)), 0), 6);

/** An interval is rounded outward, so that the one shown is never the narrower. */
export function outward([low, high], digits) {
  const scale = 10 ** digits;
  return [Math.floor(low * scale + 1e-6) / scale, Math.ceil(high * scale - 1e-6) / scale];
}

export const range = (interval, digits) =>
  outward(interval, digits)
    .map((end) => end.toFixed(digits))
    .join(" to ");

/**
 * Making a formatter is slow, so each is made once for a whole book.
 * @param {Intl.NumberFormatOptions} options
 */
function formatter(options) {
  const { format } = new Intl.NumberFormat("en", { signDisplay: "negative", ...options });
  return (value) => (value == null ? null : format(value).replace("-", "−"));
}

export const figure = formatter({ maximumFractionDigits: 4 });

export const points = formatter({ minimumFractionDigits: 2, maximumFractionDigits: 4 });

export const move = formatter({ maximumFractionDigits: 2, signDisplay: "exceptZero" });

export const futureMove = formatter({ minimumFractionDigits: 2, maximumFractionDigits: 2, signDisplay: "exceptZero" });

export const signed = (value, digits) =>
  formatter({ minimumFractionDigits: digits, maximumFractionDigits: digits })(value);

export const dollars = formatter({ style: "currency", currency: "USD", maximumFractionDigits: 0 });

export const dollarRange = (interval) => outward(interval, 0).map(dollars).join(" to ");

export const days = ({ expiry }) => (365 * expiry).toFixed(expiry < 1 / 365 ? 1 : 0);

/** An expiry with no date is told in days if it is a whole number of them, and otherwise in years. */
function tenor(years) {
  const count = 365 * years;
  return years < 1 && Math.abs(count - Math.round(count)) < 1e-6
    ? counted(Math.round(count), "day")
    : `${rounded(years, 4)} y`;
}

export const expiryLabel = ({ date, expiry }) => date ?? tenor(expiry);

export const isMonthly = ({ date }) => facts.monthlies.includes(date);

/** A monthly VIX expiry is named by its month, as Mar ’27, and any other by its day, as 27 Jan ’27. */
export function contractMonth(each) {
  if (!each.date) return tenor(each.expiry);
  const day = new Date(each.date);
  const month = `${MONTHS[day.getUTCMonth()]} ’${String(day.getUTCFullYear()).slice(2)}`;
  return isMonthly(each) && (each.underlying ?? "VIX") === "VIX" ? month : `${day.getUTCDate()} ${month}`;
}

export function contractName(each) {
  const payoff = { piecewise_linear: "piecewise linear", share: "shares" }[each.type] ?? each.type;
  const legs = [each.future, each.minus].filter((years) => years != null).map((expiry) => `${days({ expiry })}-day`);
  const onFutures = legs.length ? `on the ${legs.join(" less the ")} future` : null;
  const [root, expiry] = [
    each.underlying === "VIX" ? null : each.underlying,
    each.expiry == null ? null : contractMonth(each),
  ];
  return [root, expiry, each.strike, payoff, each.exponent, onFutures].filter((part) => part != null).join(" ");
}

export const payoffPoints = (each) =>
  each.points && `pays ${each.points.map(([level, pays]) => `${figure(pays)} at ${figure(level)}`).join(", ")}`;

/** Gives the day in New York, and the time there if it is known. */
export function dayAndTime(moment) {
  if (!moment?.includes("T")) return moment ? [moment] : [];
  // Sweden writes dates and times as ISO 8601 does.
  return new Date(moment).toLocaleString("sv", { timeZone: "America/New_York" }).slice(0, 16).split(" ");
}

/** Gives the day of a market, a fit or a book's risk, if there is one and it has one. */
export const dayOf = (each) => dayAndTime(each?.valuation_date)[0];

/** Says whether one market or fit is of an earlier time than another. A day with no time is neither before nor after its own. */
export function isBefore(first, second) {
  const [one, other] = [first, second].map((each) => dayAndTime(each?.valuation_date));
  return one[0] === other[0] ? one[1] < other[1] : one[0] < other[0];
}

export const isSameTime = (first, second) =>
  dayOf(first) === dayOf(second) && !isBefore(first, second) && !isBefore(second, first);

export const shortMoment = (moment) => dayAndTime(moment).join(" ") || "undated";

export const fileStamp = (moment) => shortMoment(moment).replace(" ", "-").replace(":", "");

export function momentLabel(moment) {
  const [day = "an unknown day", time] = dayAndTime(moment);
  return time ? `${day}, ${time} New York` : day;
}
