// A window on the ledger: its newest events, kept up to date, or a stretch of its past.

import { api, get, listen } from "./api.js";
import { pause, redraw, state } from "./state.js";

/** The most events that the page holds, however long it stays open. */
export const WINDOW = 100;
/** The server looks at a limited number of events for a page, so a rare filter takes several. */
const MOST_PAGES = 20;
const RETRY = 2000;

/** The last events that match, up to the index `cursor`, and the index at which older ones begin. */
async function lastEvents(filter, cursor, signal) {
  const events = [];
  for (let page = 0; page < MOST_PAGES && cursor !== null && events.length < WINDOW && !signal.aborted; page++) {
    const answer = await get(api("events"), { ...filter, reverse: true, cursor, limit: WINDOW - events.length });
    events.push(...answer.events);
    cursor = answer.next;
  }
  return { events: events.reverse(), older: cursor };
}

/** Runs `task` while the tab is in view. Browsers allow few connections to a host, so a hidden tab gives up its own. */
async function whileVisible(task, signal) {
  const turn = new AbortController();
  const end = () => turn.abort();
  document.addEventListener("visibilitychange", end, { signal: turn.signal });
  signal.addEventListener("abort", end, { signal: turn.signal });
  await (document.hidden ? pause(60_000, turn.signal) : task(turn.signal));
  end();
}

/** Keeps `{ value: { events, older }, failure }` up to date, and tells `arrived` of each new event. */
export function feed({ device, chain, until, cursor }, arrived, signal) {
  const watched = { value: null, failure: null };
  const isPast = Boolean(until || cursor);

  function take(event) {
    const { events } = watched.value;
    if (event.index <= events.at(-1)?.index) return;
    events.push(event);
    if (events.length > WINDOW) watched.value.older = events.shift().index;
    // The header need not wait for the next status to agree with the timeline.
    if (event.index >= state.status?.events) Object.assign(state.status, { events: event.index + 1, blocks: event.block + 1 });
    arrived(event);
    redraw();
  }

  // Each connection begins with a fresh list. Resuming would replay an outage of any length,
  // of which only the end could be kept.
  async function connect(turn) {
    try {
      // Counted before the list is made, so that no event falls between list and stream.
      const { events: count } = await get(api("status"));
      Object.assign(watched, { value: await lastEvents({ device, chain, until }, cursor, signal), failure: null });
      redraw();
      if (isPast) return;
      await listen({ device, chain, cursor: count }, take, turn);
    } catch (failure) {
      if (!turn.aborted) watched.failure = failure;
      redraw();
    }
    await pause(RETRY, turn);
  }

  (async () => {
    while (!signal.aborted && !(isPast && watched.value)) await whileVisible(connect, signal);
  })();
  return watched;
}
