// The Tune page. Each change of a dimension is solved on the server, which sends back the response and margins.
// A dimension's value is that of its number field; the slider only writes into the field.

import { plotly } from "./charts.js";
import { byId, coalesce, contentOf, fill, request } from "./page.js";

// The drawing, and a full solve in place of an estimate, are requested once the sliders have rested this long.
const REST_MS = 400;

const [form, part, saver, span] = ["sliders", "tuned", "save", "span"].map(byId);
const fields = [...form.querySelectorAll("[data-name]")];
const numbers = fields.filter((field) => field.type === "number");
let timer;
let moves = 0;

function post(path, extra = {}) {
  const changed = fields.filter((field) => field.value !== field.defaultValue);
  const values = Object.fromEntries(changed.map((field) => [field.dataset.name, field.value]));
  const body = JSON.stringify({ fields: values, ...extra });
  const headers = { "Content-Type": "application/json" };
  return request(form.getAttribute("action") + path, { method: "POST", headers, body });
}

const redraw = coalesce(async () => {
  const response = await post("/drawing");
  if (response) await fill(byId("drawn"), response);
});

const verify = coalesce(async () => {
  const asked = moves;
  const response = await post("", { verify: true });
  await response?.clone().text();
  if (response && asked === moves) await fill(part, response);
});

function atRest() {
  redraw();
  if (byId("estimate")) verify();
}

const solve = coalesce(async (isOutdated) => {
  clearTimeout(timer);
  moves += 1;
  part.ariaBusy = "true";
  const response = await post("");
  if (!response) return;
  await fill(part, response);
  part.ariaBusy = String(isOutdated());
  timer = setTimeout(atRest, REST_MS);
});

// Centres a slider's range on its field's value, with both ends on the variable's steps.
function centre(field) {
  const [low, high, step, value] = [field.min, field.max, field.step, field.value].map(parseFloat);
  if (Number.isNaN(value)) return;
  const reach = span.value === "1" ? Infinity : Math.max((span.value * (high - low)) / 2, 5 * step || 0);
  const onStep = (x) => Number((step ? low + step * Math.round((x - low) / step) : x).toPrecision(12));
  const [min, max] = [Math.max(low, value - reach), Math.min(high, value + reach)].map(onStep);
  Object.assign(field.previousElementSibling, { min, max: Math.min(max, high), value });
}

form.addEventListener("input", ({ target }) => {
  if (target === span) return numbers.forEach(centre);
  if (target.type === "range") {
    const field = target.nextElementSibling;
    const value = Number(target.valueAsNumber.toPrecision(target.step === "any" ? 7 : 12));
    field.value = Math.min(Math.max(value, field.min), field.max);
  } else if (target.type === "number") {
    centre(target);
  }
  solve();
});
form.addEventListener("submit", (event) => event.preventDefault());

byId("back").addEventListener("click", () => {
  const reach = span.value;
  form.reset();
  span.value = reach;
  numbers.forEach(centre);
  solve();
});

saver.addEventListener("submit", async (event) => {
  event.preventDefault();
  const button = saver.querySelector("button");
  button.disabled = true;
  Object.assign(byId("saving"), { className: "note", textContent: "Verifying and saving…" });
  const { address, message } = await contentOf(await post("/save", { name: saver.elements.name.value }));
  button.disabled = false;
  if (address) location.assign(address);
  else Object.assign(byId("saving"), { className: "warning", textContent: message });
});

plotly();
solve();
