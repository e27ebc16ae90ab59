// Opens the view that the address names, and draws it. A view is a function that takes its
// parameters and a signal that ends it, and gives `{ draw, drawn?, moved? }`.

import { account, adoptToken, signedOut } from "./account.js";
import { chains } from "./chains.js";
import { devices } from "./devices.js";
import { directory } from "./directory.js";
import { byId, h, patch } from "./lib/dom.js";
import { awaited, empty } from "./lib/parts.js";
import { radios } from "./radios.js";
import { address, onRedraw, place, redraw, state } from "./lib/state.js";
import { drawStatus, followStatus } from "./status.js";
import { timeline } from "./timeline.js";
import { sentence } from "./lib/words.js";

const VIEWS = new Map([
  ["timeline", { title: "Timeline", open: timeline }],
  ["chains", { title: "Chains", open: chains }],
  ["devices", { title: "Devices", open: devices }],
  ["radios", { title: "Radios", open: radios }],
]);

let current = null;

/** Makes `current` the view that the address names, if there is anything to show in it. */
function follow() {
  const { event, ...rest } = place();
  const kind = VIEWS.get(rest.view);
  // Choosing an event leaves the timeline running, and another ledger or user starts it anew.
  const identity = kind && state.status && JSON.stringify([address(rest), state.status.vkey, state.status.user]);
  if (identity !== current?.identity) {
    const isNavigation = current !== null && current.address !== address(rest);
    current?.life.abort();
    current = null;
    if (!identity) return;
    const life = new AbortController();
    current = { identity, life, isNavigation, address: address(rest), ...kind.open(rest, life.signal) };
  }
  current.moved?.(event);
}

function standIn() {
  if (state.failure?.status === 401) return signedOut();
  if (state.sites) return directory(state.sites);
  if (state.status) return empty("There is no such page", h("a", { href: "#timeline" }, "Go to the timeline"));
  if (state.failure) return empty("The ledger cannot be read", sentence(state.failure.message), " This page keeps trying.");
  return awaited(state);
}

function draw() {
  follow();
  const { view } = place();
  const link = ([key, { title }]) => h("a", { href: `#${key}`, "aria-current": key === view && "page" }, title);
  patch(byId("views"), state.status && [...VIEWS].map(link));
  patch(byId("account"), account());
  drawStatus(current && VIEWS.get(view).title);
  patch(byId("view"), current ? h("div", { key: current.identity }, current.draw()) : standIn());
  if (current?.isNavigation) {
    current.isNavigation = false;
    scrollTo(0, 0);
    document.querySelector("h1")?.focus({ preventScroll: true });
  }
  current?.drawn?.();
}

addEventListener("hashchange", () => {
  adoptToken();
  draw();
});
addEventListener("resize", redraw);
onRedraw(draw);
adoptToken();
followStatus();
