// Calls to the service. Addresses are relative, so the page also works under a proxy's prefix.
import { byId } from "./dom.js";

const REFUSALS = [400, 413, 422];

/** A fault in a file names the file, so the field's own name would add nothing. */
export const reason = (error) => error.message.replace(/^files: /, "");

const failure = (problem) => Object.assign(new Error(problem.detail), problem);

async function call(route, { headers, ...options } = {}) {
  const key = byId("key").value.trim();
  const response = await fetch(route, { ...options, headers: { ...headers, ...(key && { Authorization: `Bearer ${key}` }) } });
  if (response.ok) return response;
  throw failure(await response.json().catch(() => ({ detail: `The service answered ${response.status}.` })));
}

/** `columns` holds headers by role. */
export async function upload(route, files, { date, columns = {} } = {}, signal = null) {
  const body = new FormData();
  for (const file of files) body.append("files", file);
  if (date) body.append("date", date);
  if (Object.keys(columns).length) body.append("columns", JSON.stringify(columns));
  return (await call(route, { method: "POST", body, signal })).json();
}

/** Gives a reading, or the error that refused the file. Any other failure is not the file's. */
export async function tried(reading) {
  try {
    return [await reading];
  } catch (error) {
    if (REFUSALS.includes(error.status)) return [null, error];
    throw error;
  }
}

export const readBook = (file, columns) => upload("book", [file], { columns });

/** The media type marks an example, since it is the one thing that storage keeps and a user's file cannot have. */
const EXAMPLE = "text/x-example";

export const example = async (name) => new File([await (await call(`page/examples/${name}.csv`)).blob()], `synthetic_${name}.csv`, { type: EXAMPLE });

export const isExample = (file) => file.type === EXAMPLE;

/** Posts a request, and follows its events to the result. */
export async function follow(route, request, signal, onProgress) {
  const headers = { "Content-Type": "application/json", Accept: "text/event-stream" };
  const response = await call(route, { method: "POST", headers, body: JSON.stringify(request), signal });
  const reader = response.body.pipeThrough(new TextDecoderStream()).getReader();
  let unread = "";
  for (let chunk = await reader.read(); !chunk.done; chunk = await reader.read()) {
    const blocks = (unread + chunk.value).split("\n\n");
    unread = blocks.pop();
    for (const block of blocks) {
      // A block of comments, which only keeps the connection open, has neither line.
      const lines = block.split("\n");
      const [name, data] = ["event: ", "data: "].map((start) => lines.find((line) => line.startsWith(start))?.slice(start.length));
      if (name === "error") throw failure(JSON.parse(data));
      if (name === "result") return JSON.parse(data);
      if (name === "progress") onProgress(JSON.parse(data));
    }
  }
  throw new Error("The service closed the connection before the result.");
}

/** The key is left to the shell, so that the command is safe to share. */
export function curlCommand(request, needsKey) {
  const quoted = (text) => `'${text.replaceAll("'", "'\\''")}'`;
  const key = needsKey ? ' -H "Authorization: Bearer $VIXBOUNDS_API_KEY"' : "";
  const address = quoted(new URL("price", location.href).href);
  return `curl ${address} -H 'Content-Type: application/json'${key} -d ${quoted(JSON.stringify(request))}`;
}
