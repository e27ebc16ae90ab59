// Power over frequency. The plot stretches to its box; the labels are HTML, and so do not.

import { h, s } from "./lib/dom.js";
import { megahertz } from "./lib/words.js";

/** The plot covers at least so many decibels, so that noise alone looks flat. */
const LEAST_RANGE = 60;
/** Both ends of the axis are multiples of this, which keeps it from twitching. */
const GRID = 10;

export function spectrum({ center_hz, span_hz, power_db }, frequency) {
  const levels = power_db.filter(Number.isFinite).sort((a, b) => a - b);
  if (levels.length < 2) return null;
  // The few lowest bins are a filter's edge or a notch, and should not set the scale.
  const [quiet, loudest] = [levels[Math.floor(levels.length / 20)], levels.at(-1)];
  const floor = GRID * Math.floor((quiet - 3) / GRID);
  const range = Math.max(LEAST_RANGE, 2 * GRID * Math.ceil((loudest + 1 - floor) / (2 * GRID)));
  const width = power_db.length - 1;
  const points = power_db.map((level, bin) => `${bin} ${Math.min(range, floor + range - (level ?? floor)).toFixed(1)}`);
  const grid = Array.from({ length: range / GRID + 1 }, (_, line) => `M0 ${line * GRID}H${width}`);
  const channel = ((frequency - center_hz) / span_hz + 0.5) * power_db.length;
  const [low, high] = [center_hz - span_hz / 2, center_hz + span_hz / 2].map(megahertz);
  const summary = `Spectrum from ${low} to ${high}, between ${quiet.toFixed(0)} and ${loudest.toFixed(0)} dB of full scale`;
  const labels = (kind, ...texts) => h("div", { class: kind }, texts.map((text) => h("span", {}, text)));
  return h("div", { class: "spectrum", role: "img", "aria-label": summary },
    labels("levels", `${floor + range} dB`, floor + range / 2, floor),
    s("svg", { viewBox: `0 0 ${width} ${range}`, preserveAspectRatio: "none" },
      s("path", { class: "grid", d: grid.join("") }),
      s("path", { class: "area", d: `M0 ${range}L${points.join("L")}V${range}z` }),
      s("path", { class: "trace", d: `M${points.join("L")}` }),
      s("path", { class: "channel", d: `M${channel} 0V${range}` })),
    labels("frequencies", low, megahertz(center_hz), high));
}
