// Each chain's rules and miners, and why it is stalled if it is.

import { api, get, watch } from "./lib/api.js";
import { h } from "./lib/dom.js";
import { awaited, badge, empty, facts, handlerName, heading, name, objection, searcher, timelineLink, tone } from "./lib/parts.js";
import { count, duration, list, number } from "./lib/words.js";

const PERIOD = 2000;
const MOST_RULES = 20;

function rule({ when, all, within_s, then }) {
  const triggers = [list(when.map(handlerName), all ? "and" : "or", 12), within_s !== null && ` within ${duration(1000 * within_s)}`];
  return h("li", {}, h("span", {}, "When"), h("p", {}, triggers), h("span", {}, "then"), h("p", {}, list(then.map(handlerName), "and", 12)));
}

function condition(live) {
  if (live.stall) return badge("warning", "Stalled");
  return badge("good", live.pending ? "Voting" : "Up to date");
}

function stall({ votes, needed, missing }) {
  const miner = (one) => h("li", {}, h("b", {}, name(one.device)), " ", one.objection ? objection(one.objection) : "is silent");
  return h("div", { class: "trouble" },
    h("p", {}, `Its next block has ${votes} of the ${count(needed, "vote")} that it needs. It goes on by itself once they come.`),
    h("ul", {}, missing.map(miner)));
}

function card(chain) {
  const { live, rules, miners } = chain;
  return h("section", { key: `${chain.isolated} ${chain.name}`, class: ["card", tone(chain.isolated ? null : chain.name)] },
    h("header", {}, h("h2", { class: "chain" }, chain.isolated ? ["Isolated events, mined by ", list(miners.map(name))] : name(chain.name)), live && condition(live)),
    live?.stall && stall(live.stall),
    rules.length > 0 && h("ul", { class: "rules", "aria-label": "Rules" }, rules.slice(0, MOST_RULES).map(rule)),
    rules.length > MOST_RULES && h("p", { class: "note" }, `${count(rules.length - MOST_RULES, "more rule")} in the site file.`),
    facts(
      ["Miners", list(miners.map(name), "and", Infinity)],
      ["Quorum", `${chain.quorum} of ${count(miners.length, "vote")}`],
      live && ["Blocks", number(live.height)],
      live && ["Waiting", live.pending ? count(live.pending, "event") : "nothing"],
      chain.closed && ["Closed", "only its own events trigger its rules"]),
    !chain.isolated && h("p", {}, timelineLink({ chain: chain.name }, "Events of ", name(chain.name))));
}

export function chains(_, signal) {
  const watched = watch(() => get(api("chains")), PERIOD, signal);
  const search = searcher("chains");
  // A line for isolated events is of interest only once it has some.
  const matters = ({ isolated, live }) => !isolated || live?.height || live?.pending;
  const urgency = ({ isolated, live }) => (live?.stall ? 0 : 1 + isolated);
  return {
    draw() {
      const all = (watched.value?.chains ?? []).filter(matters).sort((a, b) => urgency(a) - urgency(b));
      const { box, shown, note } = search(all);
      const none = empty("There are no chains", "A chain in the site file says which events trigger which actions.");
      return [
        heading("Chains", "A chain's rules say what triggers what. Its miners vote on each block of its events.", box),
        !watched.value ? awaited(watched) : all.length ? [h("div", { class: "cards" }, shown.map(card)), note] : none,
      ];
    },
  };
}
