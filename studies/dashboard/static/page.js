// Runs on every page. It draws the charts, and keeps the live parts up to date with HTML from the server.
// A live part is an element with the address of its content in `data-live`. It is fetched every `data-every`
// seconds, and also when the page loads if it has `data-at-once`.

import { discard, draw } from "./charts.js";

const UNCHANGED = 204;
const RELOAD = 205;

export const byId = (id) => document.getElementById(id);
const pause = (seconds) => new Promise((resolve) => setTimeout(resolve, 1000 * seconds));

// Sends a request to the server. Returns null, and shows the offline notice, if there is no response.
export async function request(address, options = {}) {
  const headers = { "X-Part": "1", ...options.headers };
  // fetch refuses an address with a password in it. The page's own address may have one, but its origin has not.
  const response = await fetch(new URL(address, location.origin), { ...options, headers }).catch(() => null);
  byId("offline").hidden = Boolean(response);
  return response;
}

// The JSON content of a response, or else an object whose `message` says what went wrong.
export async function contentOf(response) {
  if (!response) return { message: "The server does not answer." };
  if (!response.headers.get("content-type")?.includes("json")) {
    return { message: new DOMParser().parseFromString(await response.text(), "text/html").body.textContent };
  }
  const content = await response.json();
  return response.ok ? content : { message: content.detail };
}

export function notice(text, kind = "not_met") {
  return Object.assign(document.createElement("p"), { className: `verdict ${kind}`, textContent: text });
}

// Replaces a part's content with a response. Charts keep their zoom, and the focused element keeps the focus.
export async function fill(part, response) {
  if (!response.headers.get("content-type")?.includes("html")) {
    part.html = null;
    return part.replaceChildren(notice((await contentOf(response)).message));
  }
  const html = await response.text();
  if (html === part.html) return;
  part.html = html;
  const template = Object.assign(document.createElement("template"), { innerHTML: html });
  const focused = part.contains(document.activeElement) && document.activeElement.id;
  const old = new Map([...part.querySelectorAll(".chart")].map((chart) => [chart.id, chart]));
  const figures = [...template.content.querySelectorAll(".chart")].map((fresh) => {
    const chart = old.get(fresh.id) ?? fresh;
    old.delete(fresh.id);
    if (chart !== fresh) fresh.replaceWith(chart);
    return [chart, fresh.dataset.figure];
  });
  old.forEach(discard);
  part.replaceChildren(template.content);
  part.dispatchEvent(new Event("filled"));
  if (focused) byId(focused)?.focus({ preventScroll: true });
  await Promise.all(figures.map(([chart, figure]) => draw(chart, figure)));
}

export async function refresh(part) {
  const { live } = part.dataset;
  const query = part.querySelector("[data-query]")?.dataset.query;
  const response = await request(query ? `${live}?${query}` : live);
  if (!response || response.status === UNCHANGED || live !== part.dataset.live) return;
  if (response.status === RELOAD) location.reload();
  else await fill(part, response);
}

// Returns a function that runs `work`. Calls made while it runs are merged into one more run afterwards.
// `work` gets a function that tells whether such a call is waiting.
export function coalesce(work) {
  let isRunning = false;
  let isDue = false;
  return async () => {
    isDue = true;
    if (isRunning) return;
    isRunning = true;
    try {
      while (isDue) {
        isDue = false;
        await work(() => isDue);
      }
    } finally {
      isRunning = false;
    }
  };
}

// Live parts are not replaced while a pointer button is down, because that would cancel the click or drag.
let isPressed = false;
addEventListener("pointerdown", () => (isPressed = true), true);
for (const name of ["pointerup", "pointercancel", "pointermove"]) {
  addEventListener(name, (event) => (isPressed = event.buttons > 0), true);
}

async function follow(part) {
  if ("atOnce" in part.dataset) await refresh(part);
  while (part.dataset.every) {
    await pause(part.dataset.every);
    if (!document.hidden && !isPressed) await refresh(part);
  }
}

document.querySelectorAll(".chart").forEach((chart) => draw(chart, chart.dataset.figure));
document.querySelectorAll("[data-live]").forEach(follow);

byId("cancel")?.addEventListener("click", async ({ target }) => {
  Object.assign(target, { disabled: true, textContent: "Cancelling…" });
  const response = await request(target.dataset.cancel, { method: "POST" });
  if (!response?.ok) Object.assign(target, { disabled: false, textContent: "Not cancelled; try again" });
});
