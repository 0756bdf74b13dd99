// Numbers, money and dates as the tables and charts show them. A figure that is null stays absent.

const DAY = 86_400_000;
const FRIDAY = 5;
const MONTHS = ["Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec"];

export const counted = (count, noun, plural = `${noun}s`) => `${count.toLocaleString("en")} ${count === 1 ? noun : plural}`;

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

export const range = (interval, digits) => outward(interval, digits).map((end) => end.toFixed(digits)).join(" to ");

/** Making a formatter is slow, so each is made once for a whole book. */
function formatter(options) {
  const { format } = new Intl.NumberFormat("en", { signDisplay: "negative", ...options });
  return (value) => (value == null ? null : format(value).replace("-", "−"));
}

export const figure = formatter({ maximumFractionDigits: 4 });

export const points = formatter({ minimumFractionDigits: 2, maximumFractionDigits: 4 });

export const move = formatter({ maximumFractionDigits: 2, signDisplay: "exceptZero" });

export const signed = (value, digits) => formatter({ minimumFractionDigits: digits, maximumFractionDigits: digits })(value);

export const dollars = formatter({ style: "currency", currency: "USD", maximumFractionDigits: 0 });

export const dollarRange = (interval) => outward(interval, 0).map(dollars).join(" to ");

export const days = ({ expiry }) => (365 * expiry).toFixed(expiry < 1 / 365 ? 1 : 0);

export const expiryLabel = ({ date, expiry }) => date ?? `${rounded(expiry, 4)} y`;

/** A monthly VIX contract settles 30 days before the next month's third Friday, or just before that for a holiday. */
export function isMonthly({ date }) {
  if (!date) return false;
  const day = new Date(date);
  const fifteenth = new Date(Date.UTC(day.getUTCFullYear(), day.getUTCMonth() + 1, 15));
  const thirdFriday = Number(fifteenth) + ((FRIDAY - fifteenth.getUTCDay() + 7) % 7) * DAY;
  return [30, 31, 32].includes((thirdFriday - day) / DAY);
}

/** A monthly VIX expiry is named by its month, as Mar ’27, and any other by its day, as 27 Jan ’27. */
export function contractMonth(each) {
  if (!each.date) return `${rounded(each.expiry, 4)} y`;
  const day = new Date(each.date);
  const month = `${MONTHS[day.getUTCMonth()]} ’${String(day.getUTCFullYear()).slice(2)}`;
  return isMonthly(each) ? month : `${day.getUTCDate()} ${month}`;
}

export function contractName(each) {
  const payoff = each.type === "piecewise_linear" ? "piecewise linear" : each.type;
  const legs = [each.future, each.minus].filter((years) => years != null).map((expiry) => `${days({ expiry })}-day`);
  const underlying = legs.length ? `on the ${legs.join(" less the ")} future` : null;
  return [contractMonth(each), each.strike, payoff, each.exponent, underlying].filter((part) => part != null).join(" ");
}

/** Gives the day in New York, and the time there if it is known. */
export function dayAndTime(moment) {
  if (!moment?.includes("T")) return moment ? [moment] : [];
  // Sweden writes dates and times as ISO 8601 does.
  return new Date(moment).toLocaleString("sv", { timeZone: "America/New_York" }).slice(0, 16).split(" ");
}

/** Gives the day of a market, a fit or a book's risk, if there is one and it has one. */
export const dayOf = (each) => dayAndTime(each?.valuation_date)[0];

export function momentLabel(moment) {
  const [day = "an unknown day", time] = dayAndTime(moment);
  return time ? `${day}, ${time} New York` : day;
}
