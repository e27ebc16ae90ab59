// The sites of a mirror. Each has this same page under its own prefix.

import { h } from "./lib/dom.js";
import { badge, empty, heading, name, searcher, table } from "./lib/parts.js";
import { sentence } from "./lib/words.js";

const search = searcher("sites");

function row({ name: site, path, alarm }) {
  const condition = alarm ? [badge("bad", "Alarm"), " ", sentence(alarm.message)] : badge("good", "No alarm");
  return [{ key: site }, h("a", { href: `.${path}` }, name(site)), condition];
}

export function directory(sites) {
  const { box, shown, note } = search([...sites].sort((a, b) => Boolean(b.alarm) - Boolean(a.alarm)));
  return h("div", { key: "directory" },
    heading("Sites", "This mirror keeps a copy of each of these ledgers.", box),
    sites.length
      ? [h("div", { class: "card" }, table("Sites", ["Site", "Ledger"], shown.map(row))), note]
      : empty("There are no sites yet", "A site appears here once the mirror has its ledger."));
}
