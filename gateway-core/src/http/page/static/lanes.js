// Events in ledger order from left to right, in a lane for each device, with an arrow from each
// cause. The axis is order and not time: a chain takes milliseconds, and the next may be days away.

import { h, printable, s } from "./lib/dom.js";
import { eventAddress, name, timelineLink, tone } from "./lib/parts.js";
import { between, clock, day } from "./lib/words.js";

// Distances in pixels. The first two are also in timeline.css.
const LANE = 34;
const AXIS = 30;
const STEP = 42;
const RADIUS = 7;
const BEND = 6;
/** The room that the time needs above a group of events. */
const GROUP = 100;
/** Events that never pause still get a time this often. */
const LONGEST_GROUP = 250;
/** A longer silence, in milliseconds, begins a new group. */
const SILENCE = 3000;

/** Where each event stands, by id, and where each group of them begins. */
function layout(events, devices) {
  const lanes = new Map(devices.map((device, lane) => [device, AXIS + (lane + 0.5) * LANE]));
  const [points, groups] = [new Map(), []];
  let x = -STEP;
  events.forEach((event, position) => {
    if (position === 0 || Math.abs(between(events[position - 1], event)) > SILENCE) {
      x = Math.max(x + STEP, (groups.at(-1)?.x ?? -GROUP) + GROUP);
      groups.push({ x, event });
      x -= STEP / 3;
    } else if (x - groups.at(-1).x > LONGEST_GROUP) {
      groups.push({ x: x + STEP / 2, event, runsOn: true });
    }
    x += STEP;
    points.set(event.id, { x, y: lanes.get(event.device) });
  });
  return { points, groups, width: Math.max(x + STEP, groups.at(-1).x + GROUP) };
}

/** Out of the cause, up or down to the effect's lane, and along it. Arrows from one cause share their trunk. */
function arrow(from, to) {
  const bend = BEND * Math.sign(to.y - from.y);
  const trunk = `h4q${BEND} 0 ${BEND} ${bend}V${to.y - bend}q0 ${bend} ${BEND} ${bend}`;
  return `M${from.x + RADIUS} ${from.y}${trunk}H${to.x - RADIUS - 2}m-4 -3.5l4 3.5l-4 3.5`;
}

const mark = (isRoot) =>
  isRoot ? s("path", { class: "mark", d: "M0 -9L9 0L0 9L-9 0z" }) : s("circle", { class: "mark", r: RADIUS });

/** The lanes are one stop of the Tab key. The arrow keys go from event to event. */
function step(event) {
  const links = [...event.currentTarget.querySelectorAll("a")];
  const at = links.indexOf(document.activeElement);
  const to = { ArrowLeft: at - 1, ArrowRight: at + 1, Home: 0, End: links.length - 1 }[event.key];
  if (to === undefined || event.altKey || event.metaKey) return;
  event.preventDefault();
  links[to]?.focus();
}

/** `related` holds the ids to stress, if an event is chosen. */
export function lanes(events, devices, { chosen, related, onscroll }) {
  const { points, groups, width } = layout(events, devices);
  const height = AXIS + devices.length * LANE;
  const faint = (...ids) => related && !ids.every((id) => related.has(id)) && "faint";
  const stop = points.has(chosen) ? chosen : events.at(-1).id;

  const group = ({ x, event, runsOn }, position) => {
    const newDay = position > 0 && day(event.time) !== day(groups[position - 1].event.time);
    return s("g", { key: event.id, class: "group", transform: `translate(${x})` },
      position > 0 && s("path", { d: `M0.5 8V${runsOn ? AXIS : height}` }),
      s("text", { x: 8, y: 19 }, newDay ? day(event.time) : clock(event.time)));
  };
  const arrows = (event) =>
    event.causes.filter((cause) => points.has(cause)).map((cause) =>
      s("path", {
        key: `${cause} ${event.id}`,
        class: ["cause", tone(event.chain), faint(cause, event.id)],
        d: arrow(points.get(cause), points.get(event.id)),
      }));
  const link = (event) => {
    const { x, y } = points.get(event.id);
    const label = `${event.id} at ${clock(event.time)}`;
    return s("a",
      {
        key: event.id,
        href: eventAddress(event.id),
        class: [tone(event.chain), faint(event.id)],
        tabindex: event.id === stop ? 0 : -1,
        "aria-label": printable(label),
        "aria-current": event.id === chosen && "true",
        transform: `translate(${x} ${y})`,
      },
      s("title", {}, label),
      s("circle", { class: "halo", r: 14 }),
      mark(event.causes.length === 0));
  };

  return h("div", { class: "lanes" },
    h("ul", { "aria-label": "Lanes" },
      devices.map((device) => h("li", { key: device, title: printable(device) }, timelineLink({ device }, name(device))))),
    h("div", { id: "track", tabindex: -1, onscroll },
      s("svg", { width, height, role: "group", "aria-label": "Events. The arrow keys move between them.", onkeydown: step },
        s("g", { "aria-hidden": "true" }, groups.map(group), events.map(arrows)),
        events.map(link))));
}

/** Scrolls the track to one of its events, and says whether it had to. */
export function reveal(track, link) {
  const x = link.transform.baseVal.getItem(0).matrix.e;
  const isHidden = track.clientWidth > 0 && (x < track.scrollLeft || x > track.scrollLeft + track.clientWidth);
  if (isHidden) track.scrollLeft = x - track.clientWidth / 2;
  return isHidden;
}

export function legend() {
  const entry = (text, ...shape) =>
    h("li", { class: "tone-none" }, s("svg", { viewBox: "-11 -11 22 22", width: 16, height: 16 }, shape), text);
  return h("ul", { class: "legend", "aria-hidden": "true" },
    entry("Root cause", mark(true)),
    entry("Effect", mark(false)),
    entry("Caused", s("path", { class: "cause", d: "M-10 0H9m-5 -5l5 5l-5 5" })));
}
