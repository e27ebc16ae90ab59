// The ledger's state, which is always in view.

import { getStatus, hasToken, setToken } from "./lib/api.js";
import { byId, h, patch, printable } from "./lib/dom.js";
import { badge, chainName, downloadButton, name, toast } from "./lib/parts.js";
import { pause, redraw, state } from "./lib/state.js";
import { clock, count, list, sentence } from "./lib/words.js";

const PERIOD = 2000;
/** A tab in the background asks less often, but its title still shows an alarm. */
const HIDDEN_PERIOD = 15_000;

let rest = new AbortController();

/** Asks for the status now, and not when its turn comes. */
export const refreshStatus = () => rest.abort();

export async function followStatus() {
  document.addEventListener("visibilitychange", refreshStatus);
  for (;;) {
    rest = new AbortController();
    try {
      const { sites = null, ...status } = await getStatus();
      Object.assign(state, { sites, failure: null, failingSince: null });
      if (!sites) Object.assign(state, { status, skew: Date.parse(status.time) - Date.now() });
    } catch (failure) {
      // The token may have been changed while this request was under way.
      if (rest.signal.aborted) continue;
      if (failure.status === 401 && hasToken()) {
        // On loopback the ledger can be read with no token, but not with a bad one.
        setToken(null);
        toast("You are signed out: the token is no longer valid.");
        continue;
      }
      Object.assign(state, { failure, failingSince: state.failingSince ?? Date.now() });
      if (failure.status === 401) state.status = state.sites = null;
    }
    redraw();
    await pause(document.hidden ? HIDDEN_PERIOD : PERIOD, rest.signal);
  }
}

function verdict({ status, sites, failure }) {
  if (failure?.status === 401) return ["plain", "Signed out"];
  if (status?.alarm || sites?.some((site) => site.alarm)) return ["bad", "Alarm"];
  if (failure) return ["warning", failure.status ? "Unavailable" : "Offline"];
  if (sites) return ["plain", count(sites.length, "site")];
  if (!status) return ["plain", "Connecting"];
  if (status.damage.length) return ["warning", "Damaged"];
  if (status.stalled.length) return ["warning", "Stalled"];
  return status.live ? ["good", "Live"] : ["plain", "Read-only"];
}

const banner = (kind, title, ...text) => h("p", { key: title, class: ["banner", kind] }, h("b", {}, title), " ", text);

function alarm({ message }) {
  return banner("bad", "The ledger is in dispute.", sentence(message.replace(/^ALARM: /, "")), " Do not rely on its history.");
}

function notices({ status, failure, failingSince }) {
  if (!status) return [];
  if (failure) {
    return banner("warning", "Not up to date.", sentence(`since ${clock(failingSince)}, ${failure.message}`), " This page keeps trying.");
  }
  const [stalled, silent] = [status.stalled.map(({ chain }) => chainName(chain)), status.silent.map(name)];
  return [
    status.damage.length > 0 &&
      banner("warning", "The store is damaged.", `${status.damage[0]}. Stop the gateway, and run `, h("code", {}, "tiot repair"), "."),
    stalled.length > 0 &&
      banner("warning", `${count(stalled.length, "chain")} stalled.`, "Too few votes come for ", list(stalled, "and", 3), ". ",
        h("a", { href: "#chains" }, "See the chains")),
    silent.length > 0 &&
      banner("warning", `${count(silent.length, "device")} silent.`, "Nothing is heard from ", list(silent, "or", 3), ". ",
        h("a", { href: "#devices" }, "See the devices")),
  ];
}

function evidence({ vkey }) {
  return h("details", {},
    h("summary", {}, "Check this ledger yourself"),
    h("p", {}, "This page shows what the server says. ", h("code", {}, "tiot verify"),
      " checks it. Keep the key and today's checkpoint, and any later rewriting of the past will show."),
    h("p", {}, h("code", {}, vkey)),
    h("p", { class: "actions" },
      downloadButton("Download the key", "vkey", "vkey.txt"),
      downloadButton("Download the checkpoint", "checkpoint", "checkpoint.txt")));
}

export function drawStatus(viewTitle) {
  const { status } = state;
  const [kind, word] = verdict(state);
  const title = [["bad", "warning"].includes(kind) && word, viewTitle, status?.site, "tiot"];
  document.title = printable(title.filter(Boolean).join(" · "));
  patch(byId("site"), status?.site ?? "tiot");
  patch(byId("ledger"),
    badge(kind, word),
    status && h("span", {}, count(status.events, "event"), h("span", { class: "wide" }, ` in ${count(status.blocks, "block")}`)));
  patch(byId("alarm"), status?.alarm && alarm(status.alarm));
  patch(byId("notices"), notices(state));
  patch(byId("evidence"), status && evidence(status));
  // What sticks below the header has to know how tall an alarm makes it.
  document.documentElement.style.setProperty("--top", `${byId("top").offsetHeight}px`);
}
