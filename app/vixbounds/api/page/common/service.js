// Calls to the service. Addresses are relative, so the page also works under a proxy's prefix.
import { byId, download } from "./dom.js";

const REFUSALS = [400, 413, 422];
const UNREACHABLE = "The service cannot be reached. Check that it is running, and try again. Nothing here is lost.";

/** What went wrong, with the fields at fault if there are any. */
export class Problem extends Error {
  /** @param {{ detail: string, status?: number, errors?: { field: string, message: string }[] }} problem */
  constructor({ detail, status = 422, errors = [] }) {
    super(detail);
    this.status = status;
    this.errors = errors;
  }
}

export const fieldProblem = (field, message) => new Problem({ detail: message, errors: [{ field, message }] });

/**
 * A call that was stopped on purpose is no failure of the connection.
 * @returns {never}
 */
function unreachable(error) {
  throw error.name === "AbortError" ? error : new Problem({ detail: UNREACHABLE, status: 0 });
}

/**
 * Asks for the API key, and resolves once another has been entered.
 * @param {string} refused
 * @param {AbortSignal} [signal]
 */
async function newKey(refused, signal) {
  const [input, fault] = [byId("key"), byId("key-fault")];
  if (input.value.trim() !== refused) return;
  fault.textContent = refused
    ? "The service refused this key. Correct it, and press Enter."
    : "Enter the API key, and press Enter.";
  byId("key-form").hidden = false;
  input.ariaInvalid = "true";
  input.focus();
  await new Promise((resolve, reject) => {
    byId("key-form").addEventListener("submit", resolve, { once: true });
    input.addEventListener("change", resolve, { once: true });
    signal?.addEventListener("abort", () => reject(signal.reason));
  });
  fault.textContent = "";
  input.ariaInvalid = null;
}

/**
 * A call that lacks the key waits for it, so that nothing has to be done again.
 * @param {string} route
 * @param {RequestInit} [options]
 */
async function call(route, options = {}) {
  const key = byId("key").value.trim();
  const headers = { ...options.headers, ...(/^[ -~]+$/.test(key) && { Authorization: `Bearer ${key}` }) };
  const response = await fetch(route, { ...options, headers }).catch(unreachable);
  if (response.ok) return response;
  if (response.status === 401) return newKey(key, options.signal ?? undefined).then(() => call(route, options));
  const { status } = response;
  throw new Problem(
    await response.json().catch(() => ({ status, detail: `The service answered ${status}. Try again.` })),
  );
}

const post = (route, request, headers = {}, signal = undefined) =>
  call(route, {
    method: "POST",
    headers: { "Content-Type": "application/json", ...headers },
    body: JSON.stringify(request),
    signal,
  });

/**
 * `columns` holds headers by role.
 * @param {string} route
 * @param {File[]} files
 * @param {{ date?: string, columns?: Record<string, string> }} [given]
 * @param {AbortSignal} [signal]
 */
export async function upload(route, files, { date, columns = {} } = {}, signal = undefined) {
  const body = new FormData();
  for (const file of files) body.append("files", file);
  if (date) body.append("date", date);
  if (Object.keys(columns).length) body.append("columns", JSON.stringify(columns));
  return (await call(route, { method: "POST", body, signal })).json();
}

/**
 * Gives a reading, or the error that refused the file. Any other failure is not the file's.
 * @returns {Promise<[any, Problem?]>}
 */
export async function tried(reading) {
  try {
    return [await reading];
  } catch (error) {
    if (error instanceof Problem && REFUSALS.includes(error.status)) return [null, error];
    throw error;
  }
}

/** The media type marks an example, since it is the one thing that storage keeps and a user's file cannot have. */
const EXAMPLE = "text/x-example";
export const EXAMPLE_PREFIX = "synthetic_";

export const example = async (name) =>
  new File([await (await call(`page/examples/${name}.csv`)).blob()], `${EXAMPLE_PREFIX}${name}.csv`, { type: EXAMPLE });

export const isExample = (/** @type {File} */ file) => file.type === EXAMPLE;

/** Saves a result's report or CSV, which the service makes as it does for the command. */
export async function exportAs(format, name, content) {
  const [suffix, type] = format === "csv" ? ["csv", "text/csv"] : ["html", "text/html"];
  download(`${name}.${suffix}`, await (await post("page/export", { format, ...content })).blob(), type);
}

/** Posts a request, and follows its events to the result. */
export async function follow(route, request, signal, onProgress) {
  const response = await post(route, request, { Accept: "text/event-stream" }, signal);
  const reader = response.body.pipeThrough(new TextDecoderStream()).getReader();
  const next = () => reader.read().catch(unreachable);
  let unread = "";
  for (let chunk = await next(); !chunk.done; chunk = await next()) {
    const blocks = (unread + chunk.value).split("\n\n");
    unread = blocks.pop() ?? "";
    for (const block of blocks) {
      // A block of comments, which only keeps the connection open, has neither line.
      const lines = block.split("\n");
      const [name, data = ""] = ["event: ", "data: "].map((start) =>
        lines.find((line) => line.startsWith(start))?.slice(start.length),
      );
      if (name === "error") throw new Problem(JSON.parse(data));
      if (name === "result") return JSON.parse(data);
      if (name === "progress") onProgress(JSON.parse(data));
    }
  }
  throw new Problem({ detail: UNREACHABLE, status: 0 });
}

/** `data` is a request's text, or @ and its file. The key is left to the shell, so that the command is safe to share. */
export function curlCommand(data, needsKey) {
  const quoted = (text) => `'${text.replaceAll("'", "'\\''")}'`;
  const key = needsKey ? ' -H "Authorization: Bearer $VIXBOUNDS_API_KEY"' : "";
  return `curl ${quoted(new URL("price", location.href).href)} -H 'Content-Type: application/json'${key} -d ${quoted(data)}`;
}
