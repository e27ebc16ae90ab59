// The timeline: the lanes, the same events as a list, and beside them the chosen event.

import { api, get, watch } from "./lib/api.js";
import { byId, h, patch } from "./lib/dom.js";
import { explanation } from "./explanation.js";
import { WINDOW, feed } from "./lib/feed.js";
import { lanes, legend, reveal } from "./lanes.js";
import { awaited, button, chainTag, empty, eventAddress, handlerName, heading, name, timelineLink } from "./lib/parts.js";
import { sensors } from "./sensors.js";
import { address, state } from "./lib/state.js";
import { clock, count, day, list, moment, sentence } from "./lib/words.js";

/** In a site with no more devices than this, each has its lane even while it is quiet. */
const SMALL_SITE = 12;
const LANES_PERIOD = 60_000;
/** Arrivals are read out together, this often at most. */
const NEWS_PERIOD = 3000;

function finder(filter) {
  const go = (change) => {
    byId("finder").open = false;
    location.hash = address({ ...filter, ...change });
  };
  const onEnter = (act) => ({ key, target }) => key === "Enter" && target.value.trim() && act(target.value.trim());
  const toTime = (time) => go({ until: new Date(time).toISOString(), cursor: null });
  const show = ({ target }) => target.previousSibling.value && toTime(target.previousSibling.value);
  return h("details", { id: "finder", class: "finder" },
    h("summary", {}, "Find"),
    h("div", { class: "card" },
      h("label", {}, "An event, by its id",
        h("input", { placeholder: "device:handler", autocapitalize: "none", enterkeyhint: "go", onkeydown: onEnter((event) => go({ event })) })),
      h("label", {}, "Events before",
        h("span", { class: "actions" }, h("input", { type: "datetime-local", max: "9999-12-31T23:59", onkeydown: onEnter(toTime) }), button(show, "Show")))));
}

function chips(filter) {
  const chip = (key, ...text) =>
    filter[key] && h("li", { key }, timelineLink({ ...filter, [key]: null }, text, h("span", { role: "img", "aria-label": "Remove" }, " ×")));
  const all = [
    chip("device", "Device ", name(filter.device)),
    chip("chain", "Chain ", name(filter.chain)),
    chip("until", "Before ", Date.parse(filter.until) ? moment(filter.until) : filter.until),
  ];
  return all.some(Boolean) && h("ul", { class: "chips", "aria-label": "Filters" }, all);
}

function origin(event) {
  if (event.causes.length) return ["caused by ", list(event.causes.map(handlerName))];
  return event.target ? ["asked for ", handlerName(event.target)] : "root cause";
}

/** Newest first, under a heading for each day. */
function eventList(events, chosen) {
  const days = new Map();
  for (const event of [...events].reverse()) days.set(day(event.time), [...(days.get(day(event.time)) ?? []), event]);
  const row = (event) =>
    h("li", { key: event.id },
      h("a", { href: eventAddress(event.id), "aria-current": event.id === chosen && "true" },
        h("time", { datetime: event.time }, clock(event.time)),
        handlerName(event.id),
        h("span", { class: "origin" }, origin(event)),
        chainTag(event.chain)));
  return [...days].map(([date, events]) => [h("h3", { key: date }, date), h("ol", { key: date }, events.map(row))]);
}

/** Gives a function that tells a screen reader of an arrival. */
function newsreader() {
  let arrivals = 0;
  let last;
  const read = () => {
    patch(byId("news"), `${count(arrivals, "new event")}, most recently ${last.id}`);
    arrivals = 0;
  };
  return (event) => {
    last = event;
    if (arrivals++ === 0) setTimeout(read, NEWS_PERIOD);
  };
}

export function timeline(filter, signal) {
  const { device, chain, until, cursor } = filter;
  const announce = newsreader();
  let panel = null;
  let followsEnd = true;
  let revealed = null;
  const events = feed(filter, (event) => (announce(event), panel?.arrived(event)), signal);
  const site = watch(async () => (await get(api("devices"))).devices.map(({ name }) => name), LANES_PERIOD, signal);

  /** Agents first, then devices in the order of the site file. */
  function laneNames(shown) {
    const [known, active] = [site.value ?? [], new Set(shown.map((event) => event.device))];
    const showAll = known.length <= SMALL_SITE && !device && !chain;
    return [...[...active].filter((name) => !known.includes(name)).sort(), ...known.filter((name) => showAll || active.has(name))];
  }

  function content() {
    if (!events.value) return awaited(events);
    const { events: shown, older } = events.value;
    const olderLink = older !== null && timelineLink({ ...filter, cursor: older }, "Older events");
    if (shown.length === 0) {
      return device || chain || until || cursor
        ? empty("No events match", olderLink ? ["None were found so far. ", olderLink] : "Remove a filter to see more.")
        : empty("Nothing has happened yet", "Events appear here as soon as the ledger has registered them.");
    }
    const onscroll = ({ target }) => (followsEnd = target.scrollLeft + target.clientWidth > target.scrollWidth - 8);
    const chosen = panel?.id();
    return [
      events.failure && !state.failure && h("p", { key: "failure", class: "problem" }, "New events are not arriving. ", sentence(events.failure.message)),
      h("section", { key: "lanes", class: "card", "aria-label": "Events by device" },
        lanes(shown, laneNames(shown), { chosen, related: panel?.related(), onscroll }), legend()),
      h("section", { key: "list", class: "card events" },
        h("h2", { class: "spoken" }, "Events, newest first"),
        eventList(shown, chosen),
        olderLink && h("p", { class: "note" }, shown.length === WINDOW && `${WINDOW} events are shown. `, olderLink)),
    ];
  }

  /** A busy site moves too fast to read. */
  function pauseLink() {
    const [here, last] = [{ ...filter, event: panel?.asked }, events.value?.events.at(-1)];
    if (until || cursor) return timelineLink({ ...here, until: null, cursor: null }, "Go live");
    return last && timelineLink({ ...here, cursor: last.index }, "Pause");
  }

  const close = () => (location.hash = eventAddress(null));
  addEventListener("keydown", (event) => event.key === "Escape" && panel && !document.querySelector("dialog[open]") && close(), { signal });

  /** Where the reader was before choosing an event, and what to do once the change is drawn. */
  let before = null;
  let afterDrawing = null;

  return {
    moved(id) {
      if (id === panel?.asked) return;
      before ??= { element: document.activeElement, top: scrollY };
      panel?.close();
      panel = id === undefined ? null : explanation(id, signal);
      afterDrawing = () => {
        if (panel) {
          // On a narrow screen the explanation stands in place of the timeline.
          if (!byId("events").offsetParent) scrollTo(0, 0);
          byId("explanation").scrollTop = 0;
          byId("question").focus({ preventScroll: true });
        } else {
          scrollTo(0, before.top);
          before.element?.focus({ preventScroll: true });
          before = null;
        }
      };
    },
    draw: () =>
      h("div", { class: ["timeline", panel && "explaining"] },
        h("div", { id: "events" },
          heading("Timeline", "Choose an event to see why it happened.", pauseLink(), finder(filter)),
          sensors(), chips(filter), content()),
        panel?.draw()),
    drawn() {
      const track = byId("track");
      if (track && followsEnd) track.scrollLeft = track.scrollWidth;
      const chosen = track?.querySelector("[aria-current]");
      if (chosen && chosen !== revealed && reveal(track, chosen)) followsEnd = false;
      revealed = chosen;
      afterDrawing?.();
      afterDrawing = null;
    },
  };
}
