// Quantities, times and lists as people read them.

import { state } from "./state.js";

const NUMBER = new Intl.NumberFormat("en");
const CLOCK = { hour: "2-digit", minute: "2-digit", second: "2-digit", hourCycle: "h23" };
const TIME = new Intl.DateTimeFormat("en-GB", CLOCK);
const EXACT_TIME = new Intl.DateTimeFormat("en-GB", { ...CLOCK, fractionalSecondDigits: 3 });
const DAY = new Intl.DateTimeFormat("en-GB", { day: "numeric", month: "short", year: "numeric" });
const ZONE = new Intl.DateTimeFormat("en-GB", { timeZoneName: "short" });

export const number = (value) => NUMBER.format(value);

export const count = (value, noun) => `${number(value)} ${noun}${value === 1 ? "" : "s"}`;

export const sentence = (text) => `${text.charAt(0).toUpperCase()}${text.slice(1)}${/[.?]$/.test(text) ? "" : "."}`;

export const day = (time) => DAY.format(new Date(time));

export const clock = (time) => TIME.format(new Date(time));

export const exactClock = (time) => EXACT_TIME.format(new Date(time));

export function moment(time) {
  const zone = ZONE.formatToParts(new Date(time)).find((part) => part.type === "timeZoneName");
  return `${day(time)}, ${exactClock(time)} ${zone.value}`;
}

/** Milliseconds from one event to another. */
export const between = (earlier, later) => Date.parse(later.time) - Date.parse(earlier.time);

export function duration(milliseconds) {
  const seconds = milliseconds / 1000;
  if (seconds < 1) return `${Math.round(milliseconds)}\u00a0ms`;
  if (seconds < 60) return `${Number(seconds.toFixed(seconds < 10 ? 1 : 0))}\u00a0s`;
  if (seconds < 2 * 3600) return `${Math.round(seconds / 60)}\u00a0min`;
  if (seconds < 2 * 86400) return `${Math.round(seconds / 3600)}\u00a0h`;
  return count(Math.round(seconds / 86400), "day");
}

/** By the gateway's clock, since the browser's may be wrong. */
export function ago(time) {
  const age = Date.now() + state.skew - Date.parse(time);
  return age < 10_000 ? "just now" : `${duration(age)} ago`;
}

export const megahertz = (hertz) => `${Number((hertz / 1e6).toFixed(3))} MHz`;

export function percent(share) {
  if (share > 0 && share < 1e-4) return "under 0.01%";
  return `${Number((100 * share).toFixed(share < 0.1 ? 2 : 0))}%`;
}

/** `a, b and c`, of texts or elements. Beyond `most` the rest are counted. */
export function list(items, conjunction = "and", most = 6) {
  const shown = items.length > most ? [...items.slice(0, most - 1), `${number(items.length - most + 1)} more`] : items;
  const before = (position) => (position === shown.length - 1 ? ` ${conjunction} ` : ", ");
  return shown.map((item, position) => [position > 0 && before(position), item]);
}
