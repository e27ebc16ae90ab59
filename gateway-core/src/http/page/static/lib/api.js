// The HTTP API. Every address is relative, because a mirror serves the page under a prefix.

import { pause, query, redraw } from "./state.js";

const TOKEN = "tiot-token";
const ANSWER_TIME = 15_000;
/** The server speaks at least every 15 s, so a longer silence is a dead connection. */
const SILENCE = 45_000;

/** A request that failed. Its `status` is 0 if no answer came. */
export class Failure extends Error {
  constructor(status, message) {
    super(message);
    this.status = status;
  }
}

function storage(use) {
  try {
    return use();
  } catch {
    // The browser is set to store nothing. The token then lasts until the page is left.
    return null;
  }
}

let token = storage(() => sessionStorage.getItem(TOKEN) ?? localStorage.getItem(TOKEN));

export const hasToken = () => Boolean(token);

/** Uses this token from now on, or none. It outlasts the tab only if `keep` is set. */
export function setToken(secret, keep = false) {
  token = secret;
  storage(() => {
    sessionStorage.removeItem(TOKEN);
    localStorage.removeItem(TOKEN);
    if (secret) (keep ? localStorage : sessionStorage).setItem(TOKEN, secret);
  });
}

/** Sends a request, and gives what `read` makes of a good answer. */
async function request(path, read, { secret = token, headers, signal, ...options } = {}) {
  const authorization = secret ? { Authorization: `Bearer ${secret}` } : {};
  const timeout = new AbortController();
  const timer = setTimeout(() => timeout.abort(), ANSWER_TIME);
  try {
    const response = await fetch(path, {
      ...options,
      headers: { ...headers, ...authorization },
      signal: signal ?? timeout.signal,
    });
    if (response.ok) return await read(response);
    const problem = await response.json().catch(() => ({}));
    throw new Failure(response.status, problem.detail ?? `the server answered ${response.status}`);
  } catch (error) {
    throw error instanceof Failure ? error : new Failure(0, "the server does not answer");
  } finally {
    clearTimeout(timer);
  }
}

export const api = (...segments) => ["api/v1", ...segments.map(encodeURIComponent)].join("/");

export const get = (path, parameters = {}, options = {}) =>
  request(path + query(parameters), (response) => response.json(), options);

/** The site's status, or `{ sites }` at the root of a mirror, which is no site. */
export const getStatus = (options) =>
  get(api("status"), {}, options).catch((failure) => (failure.status === 404 ? get("sites", {}, options) : Promise.reject(failure)));

export const post = (path, headers = {}) => request(path, (response) => response.json(), { method: "POST", headers });

/** Saves an answer as a file. A plain link could not carry the token. */
export async function download(path, name) {
  const octets = await request(path, (response) => response.arrayBuffer());
  const link = document.createElement("a");
  link.href = URL.createObjectURL(new Blob([octets], { type: "application/octet-stream" }));
  link.download = name.replace(/[^\p{L}\p{N}.-]+/gu, "_");
  link.click();
  setTimeout(() => URL.revokeObjectURL(link.href), 60_000);
}

/** Gives each event of the stream to `take`, until it ends. `EventSource` cannot send a token. */
export async function listen(parameters, take, signal) {
  const connection = new AbortController();
  const hangUp = () => connection.abort();
  let watchdog = setTimeout(hangUp, SILENCE);
  const read = async (response) => {
    const reader = response.body.pipeThrough(new TextDecoderStream()).getReader();
    for (let rest = "", part; !(part = await reader.read()).done; ) {
      clearTimeout(watchdog);
      watchdog = setTimeout(hangUp, SILENCE);
      const lines = (rest + part.value).split("\n");
      rest = lines.pop();
      for (const line of lines) if (line.startsWith("data:")) take(JSON.parse(line.slice(5)));
    }
  };
  signal.addEventListener("abort", hangUp);
  try {
    if (!signal.aborted) await request(api("stream") + query(parameters), read, { signal: connection.signal });
  } finally {
    signal.removeEventListener("abort", hangUp);
    clearTimeout(watchdog);
    hangUp();
  }
}

/**
 * Keeps `{ value, failure }` up to date by calling `load` every `period` milliseconds, until
 * `signal` is aborted. After a failure the last value stays.
 */
export function watch(load, period, signal) {
  const watched = { value: null, failure: null };
  (async () => {
    while (!signal.aborted) {
      try {
        if (!document.hidden || !watched.value) Object.assign(watched, { value: await load(), failure: null });
      } catch (failure) {
        watched.failure = failure;
      }
      redraw();
      await pause(period, signal);
    }
  })();
  return watched;
}
