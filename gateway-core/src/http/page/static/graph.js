// An event's causes as a W3C PROV graph, in the customary shapes. It is one column, so that it
// fits a phone: causes stand above their effects, and each event has its own copy of its agent.

import { h, printable, s } from "./lib/dom.js";

const MOST_EVENTS = 24;
// Distances in pixels.
const WIDTH = 400;
const HALF_HEIGHT = 14;
/** From an event's activity down to its entity, and on to the next event's activity. */
const DROP = 76;
const LAYER = 146;
const COLUMN = { x: 132, half: 88 };
const AGENT = { x: 338, half: 60 };
/** Edges that go round a node run side by side on the left, so far apart and so many at most. */
const GUTTER = 16;
const MOST_GUTTERS = 6;
const LEFT = COLUMN.x - COLUMN.half;

const ruler = document.createElement("canvas").getContext("2d");

/** Shortens a label in the middle, since an id ends in its counter. */
function fit(label, width) {
  ruler.font = `12px ${getComputedStyle(document.body).fontFamily}`;
  const glyphs = [...printable(label)];
  let text = glyphs.join("");
  for (let kept = glyphs.length - 1; kept > 0 && ruler.measureText(text).width > width; kept--) {
    const tail = Math.ceil(kept / 3);
    text = [...glyphs.slice(0, kept - tail), "…", ...glyphs.slice(-tail)].join("");
  }
  return text;
}

function node(kind, { x, half }, y, label) {
  const shape = {
    entity: () => s("ellipse", { rx: half, ry: HALF_HEIGHT + 2 }),
    activity: () => s("rect", { x: -half, y: -HALF_HEIGHT, width: 2 * half, height: 2 * HALF_HEIGHT, rx: 3 }),
    agent: () => s("path", { d: `M${-half} -9L0 -22L${half} -9V${HALF_HEIGHT}H${-half}z` }),
  }[kind];
  return s("g", { class: kind, transform: `translate(${x} ${y})` },
    s("title", {}, `${kind}: ${label}`), shape(), s("text", { y: 4 }, fit(label, 2 * half - 12)));
}

/** An edge, with the place of its name. */
const edge = (verb, d, x, y, angle = 0) => ({ verb, d, transform: `translate(${x} ${y}) rotate(${angle})` });

/** `gutters` holds how far down each one is taken. Edges must come in the order of their lower ends. */
function roundEdge(verb, from, to, gutters) {
  const free = gutters.findIndex((taken) => taken <= to);
  const gutter = free < 0 ? Math.min(gutters.length, MOST_GUTTERS - 1) : free;
  gutters[gutter] = from;
  const x = LEFT - 22 - gutter * GUTTER;
  return edge(verb, `M${LEFT} ${from}H${x + 8}q-8 0 -8 -8V${to + 8}q0 -8 8 -8H${LEFT - 1}`, x + 3, (from + to) / 2, -90);
}

/** From the event at `y` to the entities of its causes. */
function causeEdges(y, entities, gutters) {
  const used = (to) =>
    y - to === LAYER - DROP
      ? edge("used", `M${COLUMN.x} ${y - HALF_HEIGHT}V${to + HALF_HEIGHT + 3}`, COLUMN.x, y - 28)
      : roundEdge("used", y, to, gutters);
  return [...entities.map(used), ...entities.map((to) => roundEdge("wasDerivedFrom", y + DROP, to, gutters))];
}

function ownEdges(y) {
  const [right, low, middle] = [COLUMN.x + COLUMN.half, y + DROP, y + DROP / 2];
  const toAgent = (from, to) => `M${right} ${from}H${AGENT.x - 8}q8 0 8 ${Math.sign(to - from) * 6}V${to}`;
  const beside = (right + AGENT.x) / 2;
  return [
    edge("wasGeneratedBy", `M${COLUMN.x} ${low - HALF_HEIGHT - 2}V${y + HALF_HEIGHT + 1}`, COLUMN.x, middle + 5),
    edge("wasAssociatedWith", toAgent(y, middle - 19), beside, y - 5),
    edge("wasAttributedTo", toAgent(low, middle + HALF_HEIGHT + 5), beside, low + 13),
  ];
}

function nodes(event, y) {
  const handler = `${event.device}:${event.handler}`;
  const [activity, agent] = event.target ? [`ask for ${event.target}`, handler] : [handler, event.device];
  return [node("activity", COLUMN, y, activity), node("entity", COLUMN, y + DROP, event.id), node("agent", AGENT, y + DROP / 2 + 4, agent)];
}

/** `events` are in ledger order. Of a long history the last are drawn. */
export function graph(events) {
  const drawn = events.slice(-MOST_EVENTS);
  const tops = new Map(drawn.map((event, layer) => [event.id, HALF_HEIGHT + 4 + layer * LAYER]));
  const gutters = [0];
  const edges = drawn.flatMap((event) => {
    const entities = event.causes.filter((id) => tops.has(id)).map((id) => tops.get(id) + DROP);
    return [...causeEdges(tops.get(event.id), entities, gutters), ...ownEdges(tops.get(event.id))];
  });
  const [left, height] = [(1 - gutters.length) * GUTTER, (drawn.length - 1) * LAYER + DROP + 2 * HALF_HEIGHT + 10];
  const arrowhead = s("marker",
    { id: "arrowhead", viewBox: "0 0 8 8", refX: 7, refY: 4, markerWidth: 7, markerHeight: 7, orient: "auto" },
    s("path", { d: "M0 0L8 4L0 8z" }));
  return h("figure", { class: "prov" },
    s("svg", { viewBox: `${left} 0 ${WIDTH - left} ${height}`, role: "img", "aria-label": "The same explanation as a PROV graph" },
      arrowhead,
      s("g", { class: "edge" },
        edges.map(({ d }) => s("path", { d, "marker-end": "url(#arrowhead)" })),
        edges.map(({ verb, transform }) => s("text", { transform }, verb))),
      drawn.map((event) => nodes(event, tops.get(event.id)))),
    h("figcaption", { class: "note" },
      "Ovals are events, boxes the runs of handlers, and houses the devices or people. Arrows point to causes.",
      drawn.length < events.length && ` These are the last ${drawn.length} events; the SVG has all.`));
}
