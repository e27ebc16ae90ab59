// What all views share: the address, the gateway's status, and the request to draw again.

/** However fast events come, the page is drawn no more often than this, in milliseconds. */
const FRAME = 120;

export const state = {
  /** The last answer of `api/v1/status`. */
  status: null,
  /** In its place, at the root of a mirror, the sites that it serves. */
  sites: null,
  /** Why the last request for it failed, and since when it has. */
  failure: null,
  failingSince: null,
  /** How far the gateway's clock is ahead of the browser's, in milliseconds. */
  skew: 0,
};

let painter = () => {};
let due = false;
let painted = 0;

export function onRedraw(paint) {
  painter = paint;
}

export function redraw() {
  if (due) return;
  due = true;
  setTimeout(() => {
    due = false;
    painter();
    painted = performance.now();
  }, painted + FRAME - performance.now());
}

/** The view and its parameters, from an address such as `#timeline?event=door:unlock:1`. */
export function place() {
  const [view, query] = location.hash.slice(1).split(/\?(.*)/s);
  return { ...Object.fromEntries(new URLSearchParams(query)), view: view || "timeline" };
}

/** `?name=value&…` without the parameters that have no value, or nothing. */
export function query(parameters) {
  const given = Object.entries(parameters).filter(([, value]) => (value ?? "") !== "");
  return given.length ? `?${new URLSearchParams(given)}` : "";
}

export const address = ({ view, ...parameters }) => `#${view}${query(parameters).replaceAll("%3A", ":")}`;

/** Waits so many milliseconds, or until `signal` is aborted. */
export function pause(time, signal) {
  return new Promise((resolve) => {
    const done = () => {
      clearTimeout(timer);
      signal?.removeEventListener("abort", done);
      resolve();
    };
    const timer = setTimeout(done, signal?.aborted ? 0 : time);
    signal?.addEventListener("abort", done);
  });
}
