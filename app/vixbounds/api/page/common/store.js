// The page's one state. It is kept in the browser, so a reload costs nothing, and every browser tab shares it.
// A value is replaced and never changed, and each tab is told to show the state again whenever one is.
import { byId } from "./dom.js";

// Services behind one host's several prefixes each have a store of their own.
const NAME = `vixbounds ${location.pathname}`;

/** @type {Map<string, any>} */
export const state = new Map();

/** @type {(() => void)[]} */
const listeners = [];
const otherTabs = new BroadcastChannel(NAME);

/** @type {Promise<IDBDatabase> | undefined} */
let database;

function opened() {
  const request = indexedDB.open(NAME);
  request.onupgradeneeded = () => request.result.createObjectStore("day");
  return new Promise((resolve, reject) => {
    request.onsuccess = () => resolve(request.result);
    request.onerror = () => reject(request.error);
  });
}

/**
 * Resolves once the work is on disk. The page works on without storage, and says so.
 * @param {IDBTransactionMode} mode
 * @param {(store: IDBObjectStore) => void} work
 */
async function transact(mode, work) {
  try {
    database ??= opened();
    const transaction = (await database).transaction("day", mode);
    work(transaction.objectStore("day"));
    await new Promise((oncomplete, onabort) => Object.assign(transaction, { oncomplete, onabort }));
  } catch {
    byId("unstored").hidden = false;
  }
}

/** @param {() => void} listener */
export const onChange = (listener) => listeners.push(listener);

function tell() {
  for (const listener of listeners) listener();
}

const hold = (key, value) => (value === undefined ? state.delete(key) : state.set(key, value));

/**
 * Replaces these values together. `undefined` removes one.
 * @param {Record<string, any>} changes
 */
export async function set(changes) {
  const entries = Object.entries(changes);
  for (const [key, value] of entries) hold(key, value);
  const written = transact("readwrite", (store) => {
    for (const [key, value] of entries) value === undefined ? store.delete(key) : store.put(value, key);
  });
  tell();
  await written;
  otherTabs.postMessage(Object.keys(changes));
}

/**
 * Reads these keys from the disk, or else all that it has.
 * @param {IDBValidKey[]} [keys]
 */
export async function load(keys) {
  const found = new Map();
  await transact("readonly", (store) => {
    const read = (/** @type {IDBValidKey[]} */ wanted) => {
      for (const key of wanted) {
        const request = store.get(key);
        request.onsuccess = () => found.set(key, request.result);
      }
    };
    const all = store.getAllKeys();
    all.onsuccess = () => read(keys ?? [...state.keys(), ...all.result]);
  });
  for (const [key, value] of found) hold(key, value);
  tell();
}

export const forgetAll = () => set(Object.fromEntries([...state.keys()].map((key) => [key, undefined])));

/** An id is the same in every browser tab, so a result can record what it came from. */
export const newId = () => `${Date.now()} ${Math.random().toString(36).slice(2, 8)}`;

otherTabs.onmessage = ({ data }) => load(data);
addEventListener("pageshow", ({ persisted }) => persisted && load());
