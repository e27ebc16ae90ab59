// Each device: when it was last heard and how well, its coins, and its dissenting votes.

import { canWrite, command } from "./account.js";
import { api, get, watch } from "./lib/api.js";
import { h, printable, s } from "./lib/dom.js";
import { awaited, badge, button, chainName, empty, heading, name, objection, searcher, table, timelineLink } from "./lib/parts.js";
import { ago, count, list, moment, number } from "./lib/words.js";

const PERIOD = 2000;

function condition({ joined, silent }) {
  if (silent) return badge("warning", "Silent");
  return joined ? badge("good", "Joined") : badge("plain", "Not joined");
}

function strength({ snr_db, rssi_dbm }) {
  const figures = [snr_db !== null && `${snr_db.toFixed(0)} dB SNR`, rssi_dbm !== null && `${rssi_dbm.toFixed(0)} dBm`];
  return figures.filter(Boolean).join(", ") || "unknown";
}

function coin(isHeld) {
  const label = isHeld ? "has its coin" : "its coin is spent";
  return s("svg", { class: ["coin", isHeld && "held"], viewBox: "-6 -6 12 12", role: "img", "aria-label": label },
    s("title", {}, label), s("circle", { r: 4.5 }));
}

function handlers(device) {
  const one = (handler) =>
    h("li", { key: handler.name },
      h("span", {}, handler.coin !== null && coin(handler.coin), name(handler.name)),
      canWrite() && button(() => command(device.name, handler.name), "Run",
        { class: "small", "aria-label": printable(`Run ${device.name} ${handler.name}`) }));
  const open = device.live?.open_commands;
  return [
    device.handlers.length ? h("ul", { class: "handlers" }, device.handlers.map(one)) : "none: it only mines",
    open > 0 && h("p", { class: "note" }, `${count(open, "command")} not done yet`),
  ];
}

function dissent({ dissenting_votes, last_objection }) {
  if (dissenting_votes === 0) return "none";
  return [badge("warning", number(dissenting_votes)), last_objection && h("p", { class: "note" }, `Last: ${objection(last_objection)}`)];
}

const lastHeard = ({ last_heard: time }) => (time ? h("time", { datetime: time, title: moment(time) }, ago(time)) : "not yet");

/** Each column's title and cell, and whether it needs a running gateway. */
const COLUMNS = [
  ["Device", (device) => timelineLink({ device: device.name }, name(device.name))],
  ["State", ({ live }) => condition(live), true],
  ["Last heard", ({ live }) => lastHeard(live), true],
  ["Radio", (device) => name(device.radio)],
  ["Signal", ({ live }) => strength(live), true],
  ["Mines", ({ mines }) => (mines.length ? list(mines.map(chainName), "and", Infinity) : "nothing")],
  ["Dissenting votes", ({ live }) => dissent(live), true],
  ["Handlers", handlers],
];

function listing(shown) {
  const isLive = shown.every(({ live }) => live);
  const columns = COLUMNS.filter(([, , needsGateway]) => isLive || !needsGateway);
  const row = (device) => [{ key: device.name }, ...columns.map(([, cell]) => cell(device))];
  return [
    h("div", { class: "card" }, table("Devices", columns.map(([title]) => title), shown.map(row))),
    h("p", { class: "note" }, isLive
      ? [coin(true), "A handler spends its coin to report an event, and has it back once the event is in the ledger."]
      : "Only a running gateway knows signals, coins and dissenting votes."),
  ];
}

export function devices(_, signal) {
  const watched = watch(() => get(api("devices")), PERIOD, signal);
  const search = searcher("devices");
  return {
    draw() {
      const all = [...(watched.value?.devices ?? [])].sort((a, b) => Boolean(b.live?.silent) - Boolean(a.live?.silent));
      const { box, shown, note } = search(all);
      return [
        heading("Devices", "The sensors and actuators of this site, and how well the gateway hears them.", box),
        !watched.value ? awaited(watched) : all.length ? [listing(shown), note] : empty("There are no devices", "Add them to the site file."),
      ];
    },
  };
}
