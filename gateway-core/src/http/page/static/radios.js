// Each radio: its spectrum, its frames, and what went wrong.

import { api, get, watch } from "./lib/api.js";
import { h } from "./lib/dom.js";
import { awaited, badge, empty, facts, heading, name } from "./lib/parts.js";
import { sensors } from "./sensors.js";
import { spectrum } from "./spectrum.js";
import { megahertz, number, percent, sentence } from "./lib/words.js";

const PERIOD = 1000;
const PHYS = { lora: "LoRa", ble: "Bluetooth LE", oqpsk: "802.15.4 O-QPSK", "sun-oqpsk": "SUN O-QPSK", "sun-fsk": "SUN FSK" };
const DROPS = {
  corrupt: "failed their checksum",
  foreign: "of other networks",
  version: "in another air format",
  echo: "echoes of its own",
  malformed: "malformed",
  "unknown-device": "from unknown devices",
  forged: "forged",
  replayed: "replayed",
  stale: "came after the vote",
  "old-era": "from before a recovery",
  unchecked: "votes before checking in",
  duplicate: "repeated",
  "no-coin": "without a coin",
  "unknown-handler": "for unknown handlers",
  "unknown-cause": "with unknown causes",
  "not-a-miner": "from outside the chain",
  "bad-proposal": "bad proposals",
};

function condition({ up, transmits }) {
  if (!up) return badge("bad", "Down");
  return transmits ? badge("good", "Working") : badge("warning", "Listens only");
}

/** The counts that are not zero, largest first. */
function tally(counts) {
  const lines = counts.filter(([, value]) => value > 0).sort((a, b) => b[1] - a[1]);
  const line = ([text, value]) => h("li", { key: text }, h("b", {}, number(value)), ` ${text}`);
  return lines.length ? h("ul", {}, lines.map(line)) : "none";
}

function duty({ duty_cycle, duty_limit }) {
  const share = `${percent(duty_cycle)} of the last hour`;
  if (duty_limit === null) return share;
  const meter = h("meter", { max: duty_limit, high: 0.8 * duty_limit, optimum: 0, value: duty_cycle, "aria-label": "Share of the limit" });
  return [`${share}; the limit is ${percent(duty_limit)}`, meter];
}

function report(radio, live) {
  const faults = [
    ["frames not sent", live.unsent],
    ["frames not read", live.unread],
    ["losses of samples", live.overflows],
    ["restarts of the device", live.reopened],
  ];
  return [
    live.problem && h("p", { class: "trouble" }, sentence(live.problem)),
    live.spectrum && spectrum(live.spectrum, radio.frequency_hz),
    facts(
      ["Driver", live.driver || "none"],
      ["Frames", `${number(live.received)} received, ${number(live.sent)} sent`],
      ["On the air", duty(live)],
      ["Dropped", tally(Object.entries(live.dropped).map(([reason, value]) => [DROPS[reason] ?? reason, value]))],
      ["Errors", tally(faults)]),
  ];
}

function card(radio) {
  return h("section", { key: radio.name, class: "card" },
    h("header", {},
      h("div", {}, h("h2", {}, name(radio.name)), h("p", { class: "note" }, `${PHYS[radio.phy] ?? radio.phy} at ${megahertz(radio.frequency_hz)}`)),
      radio.live && condition(radio.live)),
    radio.live && report(radio, radio.live));
}

export function radios(_, signal) {
  const watched = watch(() => get(api("radios")), PERIOD, signal);
  const listing = (all) => [
    h("div", { class: "cards" }, all.map(card)),
    h("p", { class: "note" }, all.some(({ live }) => live) ? "Counts run from the gateway's start." : "Only a running gateway has spectra and counts."),
  ];
  return {
    draw() {
      const all = watched.value?.radios;
      return [
        heading("Radios", "What the gateway hears and sends on each channel."),
        sensors(),
        !all ? awaited(watched) : all.length ? listing(all) : empty("There are no radios", "Add them to the site file."),
      ];
    },
  };
}
