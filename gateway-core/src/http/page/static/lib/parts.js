// Small pieces that several views use.

import { download } from "./api.js";
import { byId, h, patch } from "./dom.js";
import { address, place, redraw } from "./state.js";
import { number, sentence } from "./words.js";

const TONES = 6;
const TOAST_TIME = 15_000;
/** A site can have 16,000 devices. A view draws this many, and the search finds the others. */
const MOST_SHOWN = 100;
/** So many need no search. */
const FEW = 12;

/** A name from the site file. It cannot change the direction of the text around it. */
export const name = (text) => h("bdi", {}, text);

/** The colour of a chain, which follows from its name and so is the same everywhere. */
export function tone(chain) {
  if (chain === null) return "tone-none";
  const hash = [...chain].reduce((sum, c) => (sum * 33 + c.codePointAt(0)) % 65521, 0);
  return `tone-${hash % TONES}`;
}

/** The API calls a reserved miner's line `isolated:DEVICE`. No chain of a site file has a colon. */
export const chainName = (chain) => (chain.includes(":") ? "isolated events" : name(chain));

export const chainTag = (chain) => h("span", { class: ["chain", tone(chain)] }, name(chain ?? "no chain"));

/** `kind` is `good`, `warning`, `bad` or `plain`. */
export const badge = (kind, ...text) => h("span", { class: ["badge", kind] }, text);

/** `device:handler`, or an event's id, without its counter. */
export function handlerName(id) {
  const [device, handler] = id.split(":");
  return h("span", { class: "handler" }, h("b", {}, name(device)), " · ", name(handler));
}

/** The timeline with this event explained, and with its filters as they are. */
export function eventAddress(id) {
  const here = place();
  return address({ ...(here.view === "timeline" && here), view: "timeline", event: id });
}

export const eventLink = (id) => h("a", { href: eventAddress(id) }, handlerName(id));

export const timelineLink = (filter, ...text) => h("a", { href: address({ view: "timeline", ...filter }) }, text);

export const button = (onclick, text, attributes = {}) => h("button", { type: "button", onclick, ...attributes }, text);

export function downloadButton(text, path, file, attributes) {
  const save = () => download(path, file).catch((failure) => toast("Not downloaded. ", sentence(failure.message)));
  return button(save, text, attributes);
}

/** Pairs of a term and its value. A pair that is `false` is left out. */
export function facts(...pairs) {
  const pair = ([term, value]) => h("div", { key: term }, h("dt", {}, term), h("dd", {}, value));
  return h("dl", { class: "facts" }, pairs.filter(Boolean).map(pair));
}

/** A table whose rows turn into cards on a narrow screen. Each row is `[attributes, ...cells]`. */
export function table(caption, titles, rows) {
  const row = ([attributes, first, ...cells]) =>
    h("tr", { role: "row", ...attributes },
      h("th", { scope: "row", role: "rowheader" }, first),
      cells.map((cell, column) => h("td", { role: "cell", "data-title": titles[column + 1] }, h("div", {}, cell))));
  // The roles are spelt out because some browsers drop them once a table is laid out as cards.
  return h("table", { role: "table", "aria-label": caption },
    h("thead", {}, h("tr", { role: "row" }, titles.map((title) => h("th", { scope: "col", role: "columnheader" }, title)))),
    h("tbody", {}, rows.map(row)));
}

export const heading = (title, lead, ...tools) =>
  h("div", { class: "heading" }, h("div", {}, h("h1", { tabindex: -1 }, title), h("p", {}, lead)), h("div", { class: "tools" }, tools));

export const empty = (title, ...text) =>
  h("div", { key: "empty", class: "card empty" }, h("h2", {}, title), h("p", {}, text));

/** What stands in for a watched value that has not come. */
export function awaited({ failure }) {
  if (failure) return empty("This cannot be shown", sentence(failure.message));
  return h("div", { key: "loading", class: "card empty" }, h("p", { class: "loading" }, "Loading…"));
}

/** Gives a function from named things to a search box, the things to show, and a word on the others. */
export function searcher(noun) {
  let text = "";
  const oninput = ({ target }) => {
    text = target.value.trim().toLowerCase();
    redraw();
  };
  return (things) => {
    const shown = things.filter((thing) => thing.name.toLowerCase().includes(text)).slice(0, MOST_SHOWN);
    const label = `Find ${noun}`;
    const box = (things.length > FEW || text) && h("input", { type: "search", placeholder: label, "aria-label": label, oninput });
    const rest = shown.length < things.length && `Showing ${number(shown.length)} of ${number(things.length)} ${noun}.`;
    return { box, shown, note: h("p", { key: "rest", class: "note", role: "status" }, rest) };
  };
}

const OBJECTIONS = {
  parent: "has another parent block",
  order: "objects to the order",
  puzzle: "objects to a puzzle",
  cause: "objects to a cause",
  history: "disputes the ledger",
};

/** What a miner does that voted against a block. */
export const objection = (kind) => OBJECTIONS[kind] ?? "objects";

let toastTimer;

/** Says something for a few seconds, to screen readers too. */
export function toast(...text) {
  patch(byId("toast"), h("p", { key: performance.now() }, text));
  clearTimeout(toastTimer);
  toastTimer = setTimeout(() => patch(byId("toast")), TOAST_TIME);
}
