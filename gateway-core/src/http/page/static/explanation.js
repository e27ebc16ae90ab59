// Why an event happened: in words, as a PROV graph, and with its block, votes and proof.

import { Failure, api, get } from "./lib/api.js";
import { h } from "./lib/dom.js";
import { graph } from "./graph.js";
import { awaited, chainTag, downloadButton, eventAddress, eventLink, facts, handlerName, name, tone } from "./lib/parts.js";
import { pause, redraw } from "./lib/state.js";
import { between, count, duration, exactClock, list, moment, number, sentence } from "./lib/words.js";

/** The most causes, and the most effects, that are listed. */
const MOST_STEPS = 50;
const RETRY = 3000;
const FORMATS = [
  ["SVG", "svg", "svg"],
  ["PROV-JSON", "prov-json", "json"],
  ["PROV-N", "prov-n", "provn"],
  ["Turtle", "turtle", "ttl"],
  ["DOT", "dot", "dot"],
];

async function load(id) {
  if (!id.includes(":")) throw new Failure(400, "an event is named device:handler, or device:handler:counter");
  const why = await get(api("events", id, "why"), { format: "json" });
  // Causes stand before their effects. This also settles which occurrence `device:handler` means.
  const event = why.events.at(-1);
  const [block, effects] = await Promise.all([
    get(api("blocks", event.block)),
    get(api("events", event.id, "effects"), { format: "json" }).catch((failure) => ({ events: [], failure })),
  ]);
  return { event, causes: why.events, block, effects: effects.events.slice(1), effectsFailure: effects.failure };
}

/** What a root event was, as the object of "because". */
function reason(root) {
  if (root.target) return [h("b", {}, name(root.handler)), " asked for ", handlerName(root.target)];
  if (root.device === "schedule") return ["the schedule ", h("b", {}, name(root.handler)), " fell due"];
  if (root.vouched_by) return [h("b", {}, name(root.handler)), " arrived over MQTT"];
  return [h("b", {}, name(root.device)), " reported ", h("b", {}, name(root.handler))];
}

function answer({ event, causes }) {
  if (event.causes.length === 0) return ["No other event caused this: ", reason(event), "."];
  const roots = causes.filter((cause) => cause.causes.length === 0);
  const delay = between(roots.at(-1), event);
  return ["Because ", list(roots.map(reason)), delay >= 0 && `, ${duration(delay)} earlier`, "."];
}

function steps(events, known, chosen) {
  // A line joins the steps only if each caused the next.
  const isPath = events.slice(1).every((event, before) => event.causes.includes(events[before].id));
  const step = (event) => {
    const last = known.get(event.causes.findLast((id) => known.has(id)));
    const delay = last && between(last, event);
    const detail = last
      ? [delay >= 0 ? `${duration(delay)} after ` : "after ", list(event.causes.map(handlerName))]
      : ["root cause, at ", exactClock(event.time)];
    return h("li", { key: event.id, class: [tone(event.chain), !last && "root"] },
      event === chosen ? handlerName(event.id) : eventLink(event.id), h("span", { class: "note" }, detail));
  };
  return h("ol", { class: ["steps", isPath && "path"] }, events.map(step));
}

function votes({ event, block }) {
  const section = block.sections.find(({ events }) => events.some(({ id }) => id === event.id));
  const others = block.sections.flatMap(({ events }) => events).filter(({ id }) => id !== event.id);
  return facts(
    ["Block", `${number(block.index)}, written ${moment(block.time)}`],
    ["Chain", [chainTag(event.chain), `, height ${number(section.height)}`]],
    ["Votes", section.votes.length ? [`${section.votes.length}: `, list(section.votes.map(name), "and", Infinity)] : "none: the gateway checked it"],
    event.vouched_by && ["Vouched for", "by the gateway alone, not by a device"],
    others.length > 0 && ["With", list(others.map(({ id }) => eventLink(id)))],
    ["Hash", h("code", {}, block.hash)],
    ["Follows", h("code", {}, block.previous)]);
}

function body(story) {
  const { event, causes, effects, effectsFailure } = story;
  const known = new Map([...causes, ...effects].map((one) => [one.id, one]));
  const unlisted = (events, noun) => events.length > MOST_STEPS && h("p", { class: "note" }, `${count(events.length - MOST_STEPS, noun)} not listed.`);
  const section = (title, ...content) => h("section", { key: title }, h("h3", {}, title), content);
  const format = ([title, format, extension]) =>
    downloadButton(title, `${api("events", event.id, "why")}?format=${format}`, `${event.id}.${extension}`, { class: "small" });
  return [
    h("p", { class: "note" }, h("code", {}, name(event.id)), ` at ${moment(event.time)}`),
    h("p", { class: "answer" }, answer(story)),
    causes.length > 1 && section("Step by step", unlisted(causes, "earlier step"), steps(causes.slice(-MOST_STEPS), known, event)),
    (effects.length > 0 || effectsFailure) &&
      section("What it led to",
        effectsFailure && h("p", { class: "problem" }, sentence(effectsFailure.message)),
        steps(effects.slice(0, MOST_STEPS), known), unlisted(effects, "later effect")),
    section("Provenance", graph(causes), h("p", { class: "actions formats", role: "group", "aria-label": "Download the graph" }, "Save as", FORMATS.map(format))),
    section("In the ledger", votes(story),
      h("p", { class: "actions" }, downloadButton("Download the proof", api("events", event.id, "proof"), `${event.id}.tlog-proof`, { class: "primary" })),
      h("p", { class: "note" }, "Anyone can check it offline:", h("br", {}), h("code", {}, "tiot verify --proof FILE --key KEY"))),
  ];
}

/** The panel for the event with this id. */
export function explanation(asked, signal) {
  const watched = { value: null, failure: null };
  let isOpen = true;
  /** The events that arrive while the answer is on its way, which may be too late for it. */
  const early = [];

  function arrived(event) {
    const story = watched.value;
    if (!story) return void (early.length < MOST_STEPS && early.push(event));
    const ids = new Set([story.event, ...story.effects].map(({ id }) => id));
    const follows = !ids.has(event.id) && event.causes.some((cause) => ids.has(cause));
    if (follows && story.effects.length < MOST_STEPS) story.effects.push(event);
  }

  (async () => {
    while (isOpen && !signal.aborted) {
      try {
        watched.value = await load(asked);
        early.splice(0).forEach(arrived);
      } catch (failure) {
        watched.failure = failure;
      }
      redraw();
      if (watched.value || (watched.failure.status >= 400 && watched.failure.status < 500)) return;
      await pause(RETRY, signal);
    }
  })();

  return {
    asked,
    arrived,
    id: () => watched.value?.event.id ?? asked,
    related: () => watched.value && new Set([...watched.value.causes, ...watched.value.effects].map(({ id }) => id)),
    close: () => (isOpen = false),
    draw: () =>
      h("aside", { id: "explanation", class: "card", "aria-labelledby": "question" },
        h("header", {},
          h("h2", { id: "question", tabindex: -1 }, "Why ", asked.includes(":") ? handlerName(watched.value?.event.id ?? asked) : name(asked), "?"),
          h("a", { href: eventAddress(null), class: "close", "aria-label": "Close the explanation" }, "×")),
        watched.value ? body(watched.value) : awaited(watched)),
  };
}
