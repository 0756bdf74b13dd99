// Numbers and dates as the tables and charts show them. A figure that is null stays absent.

export const counted = (count, noun, plural = `${noun}s`) => `${count.toLocaleString("en")} ${count === 1 ? noun : plural}`;

export const rounded = (value, digits) => String(Number(value.toPrecision(digits)));

export const expiryLabel = ({ date, expiry }) => date ?? `${rounded(expiry, 4)} y`;

export const days = ({ expiry }) => (365 * expiry).toFixed(expiry < 1 / 365 ? 1 : 0);

/** Rounded down, so that 100% means all. */
export const share = (value) => (value == null ? null : `${Math.floor(1000 * value + 1e-9) / 10}%`);

export const percent = (value) => (value == null ? null : 100 * value);

export const halfWidth = ([low, high]) => (high - low) / 2;

/** `2027-01-15T16:00:00-05:00` as a figure and its caption. */
export function moment(text) {
  const [, day, time, zone] = text.match(/^([\d-]+)(?:T(\d\d:\d\d)[\d:.]*(.*))?$/);
  return [day, time ? `quotes at ${time} UTC${zone === "Z" ? "" : zone}` : "date of the quotes"];
}
