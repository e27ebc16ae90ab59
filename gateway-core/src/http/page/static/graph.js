// An event's causes as a W3C PROV graph, in the customary shapes. It is one column, so that it
// fits a phone: causes stand above their effects, and each event has its own copy of its agent.

import { h, printable, s } from "./dom.js";

const MOST_EVENTS = 24;
// Distances in pixels.
const WIDTH = 400;
const HALF_HEIGHT = 14;
/** From an event's activity down to its entity, and on to the next event's activity. */
const DROP = 76;
const LAYER = 146;
const COLUMN = { x: 132, half: 88 };
const AGENT = { x: 338, half: 60 };
const GLYPH = 6.7;

function node(kind, { x, half }, y, label) {
  const shape = {
    entity: () => s("ellipse", { rx: half, ry: HALF_HEIGHT + 2 }),
    activity: () => s("rect", { x: -half, y: -HALF_HEIGHT, width: 2 * half, height: 2 * HALF_HEIGHT, rx: 3 }),
    agent: () => s("path", { d: `M${-half} -9L0 -22L${half} -9V${HALF_HEIGHT}H${-half}z` }),
  }[kind];
  // Scripts from Hangul onwards mostly take two cells.
  const glyphs = [...printable(label)];
  const room = Math.floor((2 * half - 8) / GLYPH / (/[^\0-\u10ff]/.test(label) ? 2 : 1));
  const fitted = glyphs.length > room ? [...glyphs.slice(0, room - 7), "…", ...glyphs.slice(-6)] : glyphs;
  return s("g", { class: kind, transform: `translate(${x} ${y})` },
    s("title", {}, `${kind}: ${label}`), shape(), s("text", { y: 4 }, fitted.join("")));
}

const edge = (verb, d, transform) =>
  s("g", { class: "edge" }, s("path", { d, "marker-end": "url(#arrowhead)" }), s("text", { transform }, verb));

function causeEdges(y, causeY, number) {
  const [left, low, above] = [COLUMN.x - COLUMN.half, y + DROP, causeY + DROP];
  const round = (from, out) => `M${left} ${from}H${out + 8}q-8 0 -8 -8V${above + 8}q0 -8 8 -8H${left - 1}`;
  const along = (out, at) => `translate(${out + 3} ${at}) rotate(-90)`;
  const out = 22 - 5 * number;
  const used = y - causeY === LAYER
    ? edge("used", `M${COLUMN.x} ${y - HALF_HEIGHT}V${above + HALF_HEIGHT + 3}`, `translate(${COLUMN.x} ${y - 28})`)
    : edge("used", round(y, 33), along(33, y - 30));
  return [used, edge("wasDerivedFrom", round(low, out), number === 0 ? along(out, y + 6) : "scale(0)")];
}

function eventShapes(event, y) {
  const handler = `${event.device}:${event.handler}`;
  const [activity, agent] = event.target ? [`ask for ${event.target}`, handler] : [handler, event.device];
  const [right, low, middle] = [COLUMN.x + COLUMN.half, y + DROP, y + DROP / 2];
  const toAgent = (from, to) => `M${right} ${from}H${AGENT.x - 8}q8 0 8 ${Math.sign(to - from) * 6}V${to}`;
  const beside = (right + AGENT.x) / 2;
  return [
    edge("wasGeneratedBy", `M${COLUMN.x} ${low - HALF_HEIGHT - 2}V${y + HALF_HEIGHT + 1}`, `translate(${COLUMN.x} ${middle + 5})`),
    edge("wasAssociatedWith", toAgent(y, middle - 19), `translate(${beside} ${y - 5})`),
    edge("wasAttributedTo", toAgent(low, middle + HALF_HEIGHT + 5), `translate(${beside} ${low + 13})`),
    node("activity", COLUMN, y, activity),
    node("entity", COLUMN, low, event.id),
    node("agent", AGENT, middle + 4, agent),
  ];
}

/** `events` are in ledger order. Of a long history the last are drawn. */
export function graph(events) {
  const drawn = events.slice(-MOST_EVENTS);
  const tops = new Map(drawn.map((event, layer) => [event.id, HALF_HEIGHT + 4 + layer * LAYER]));
  const height = (drawn.length - 1) * LAYER + DROP + 2 * HALF_HEIGHT + 10;
  const causes = (event) =>
    event.causes.filter((id) => tops.has(id)).map((id, number) => causeEdges(tops.get(event.id), tops.get(id), number));
  const arrowhead = s("marker",
    { id: "arrowhead", viewBox: "0 0 8 8", refX: 7, refY: 4, markerWidth: 7, markerHeight: 7, orient: "auto" },
    s("path", { d: "M0 0L8 4L0 8z" }));
  return h("figure", { class: "prov" },
    s("svg", { viewBox: `0 0 ${WIDTH} ${height}`, role: "img", "aria-label": "The steps above as a PROV graph" },
      arrowhead, drawn.map(causes), drawn.map((event) => eventShapes(event, tops.get(event.id)))),
    h("figcaption", { class: "note" },
      "Ovals are events, boxes the runs of handlers, and houses the devices or people. Arrows point to causes.",
      drawn.length < events.length && ` These are the last ${drawn.length} events; the SVG has all.`));
}
