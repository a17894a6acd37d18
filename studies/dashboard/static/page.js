// What every page does: draws its charts, and keeps its live parts up to date. The server renders all text.

import { discard, draw } from "./charts.js";

const UNCHANGED = 204;
const RELOAD = 205;

export const byId = (id) => document.getElementById(id);
const pause = (seconds) => new Promise((resolve) => setTimeout(resolve, 1000 * seconds));

// Null if the server does not answer.
export async function ask(address, options = {}) {
  const headers = { "X-Part": "1", ...options.headers };
  // An address with a password in it would be refused; the origin has none.
  const answer = await fetch(new URL(address, location.origin), { ...options, headers }).catch(() => null);
  byId("offline").hidden = Boolean(answer);
  return answer;
}

// The object that the server answered with, or else one whose `message` says why there is none.
export async function outcome(answer) {
  if (!answer) return { message: "The server does not answer." };
  if (!answer.headers.get("content-type")?.includes("json")) {
    return { message: new DOMParser().parseFromString(await answer.text(), "text/html").body.textContent };
  }
  const content = await answer.json();
  return answer.ok ? content : { message: content.detail };
}

export function notice(text, kind = "not_met") {
  return Object.assign(document.createElement("p"), { className: `verdict ${kind}`, textContent: text });
}

// Replace a part's content. Its charts keep their zoom, and the keyboard keeps its place.
export async function fill(part, answer) {
  if (!answer.headers.get("content-type")?.includes("html")) {
    part.html = null;
    return part.replaceChildren(notice((await outcome(answer)).message));
  }
  const html = await answer.text();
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
  const answer = await ask(query ? `${live}?${query}` : live);
  if (!answer || answer.status === UNCHANGED || live !== part.dataset.live) return;
  if (answer.status === RELOAD) location.reload();
  else await fill(part, answer);
}

// Runs `work` now, or once more after the run that is under way, so that the last word is the latest.
export function latest(work) {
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

// Replacing what is being clicked or dragged would lose the gesture.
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
  const answer = await ask(target.dataset.cancel, { method: "POST" });
  if (!answer?.ok) Object.assign(target, { disabled: false, textContent: "Not cancelled; try again" });
});
