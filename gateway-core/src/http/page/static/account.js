// Signing in and out, and what needs a token that can write.

import { api, getStatus, hasToken, post, setToken } from "./lib/api.js";
import { byId, h, patch } from "./lib/dom.js";
import { button, eventAddress, handlerName, name, toast } from "./lib/parts.js";
import { state } from "./lib/state.js";
import { refreshStatus } from "./status.js";
import { sentence } from "./lib/words.js";

/** How long the server waits for a command to be registered before it answers, in seconds. */
const COMMAND_WAIT = 10;

function use(secret, keep) {
  setToken(secret, keep);
  refreshStatus();
}

/** Takes a token from an address that ends in `#token=…`, and leaves none in the address bar. */
export function adoptToken() {
  const secret = /^#token=([!-~]+)$/.exec(location.hash)?.[1];
  if (!secret) return;
  history.replaceState(null, "", "#timeline");
  use(secret);
}

export function signIn() {
  const dialog = byId("sign-in");
  const form = dialog.querySelector("form");
  const refuse = (reason) => patch(byId("sign-in-problem"), reason);
  form.reset();
  refuse(null);
  form.onsubmit = async (event) => {
    if (event.submitter.value !== "yes") return;
    event.preventDefault();
    const secret = form.elements.secret.value.trim();
    if (!/^[!-~]+$/.test(secret)) return refuse("That is not a token.");
    try {
      await getStatus({ secret });
    } catch (failure) {
      return refuse(failure.status === 401 ? "That token is wrong, or has been revoked." : sentence(failure.message));
    }
    use(secret, form.elements.keep.checked);
    form.reset();
    dialog.close();
  };
  dialog.showModal();
}

export const signedOut = () =>
  h("div", { key: "signed out", class: "card empty" },
    h("h1", {}, "This ledger is private"),
    h("p", {}, "You need a token to read it."),
    button(signIn, "Sign in", { class: "primary" }));

export function account() {
  const { user, live } = state.status ?? {};
  return [
    user && h("span", { class: "wide" }, "Signed in as ", name(user.name), !user.write && ", to read"),
    hasToken() ? button(() => use(null), "Sign out", { class: "quiet" }) : live && button(signIn, "Sign in", { class: "quiet" }),
  ];
}

export const canWrite = () => Boolean(state.status.user?.write && state.status.live);

function confirm(title, text) {
  const dialog = byId("confirm");
  patch(byId("confirm-title"), title);
  patch(byId("confirm-text"), text);
  dialog.returnValue = "no";
  dialog.showModal();
  return new Promise((resolve) => (dialog.onclose = () => resolve(dialog.returnValue === "yes")));
}

/** Commands a real device, so it asks first. */
export async function command(device, handler) {
  // Browsers resolve these two in a path, however they are encoded.
  if ([device, handler].some((part) => /^\.\.?$/.test(part))) return toast("A browser cannot command this name.");
  const target = () => handlerName(`${device}:${handler}`);
  const consequence = ["The device will carry it out, and the ledger will name ", name(state.status.user.name), " as the cause."];
  if (!(await confirm(["Run ", target(), "?"], consequence))) return;
  toast("Sending the command…");
  // With the key, a request whose answer was lost can be repeated without acting twice.
  const key = crypto.getRandomValues(new Uint32Array(4)).join("-");
  const send = () => post(`${api("devices", device, "handlers", handler)}?wait=${COMMAND_WAIT}`, { "Idempotency-Key": key });
  try {
    const { id, registered } = await send().catch((failure) => (failure.status ? Promise.reject(failure) : send()));
    if (registered) toast(target(), " is commanded. ", h("a", { href: eventAddress(id) }, "See what followed"));
    else toast("The command for ", target(), " is accepted, and waits for votes.");
  } catch (failure) {
    toast(failure.status ? "The command was refused. " : "The command may not have arrived. ", sentence(failure.message));
  }
}
