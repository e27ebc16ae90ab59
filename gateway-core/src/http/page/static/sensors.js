// The demo's buttons, which make its simulated sensors themselves fire.

import { canWrite, signIn } from "./account.js";
import { api, post } from "./lib/api.js";
import { h } from "./lib/dom.js";
import { button, handlerName, toast } from "./lib/parts.js";
import { state } from "./lib/state.js";
import { sentence } from "./lib/words.js";

async function fire(sensor) {
  if (!canWrite()) return signIn();
  const [device, handler] = sensor.split(":");
  await post(api("demo", "devices", device, "handlers", handler)).catch((failure) =>
    toast("The sensor did not fire. ", sentence(failure.message)));
}

export function sensors() {
  const { sensors } = state.status;
  return sensors.length > 0 && h("section", { key: "sensors", class: "card sensors", "aria-label": "Simulated sensors" },
    h("p", {}, h("b", {}, "Fire a sensor"), !canWrite() && h("span", { class: "note" }, "Needs the address that the demo printed")),
    h("div", { class: "actions" }, sensors.map((sensor) => button(() => fire(sensor), handlerName(sensor), { key: sensor }))));
}
