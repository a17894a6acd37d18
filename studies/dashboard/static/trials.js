// The Trials page. It shows a trial beside the charts when the user clicks it or types its number.

import { byId, coalesce, fill, notice, request } from "./page.js";

const [form, part] = ["pick", "trial"].map(byId);
const field = form.elements.trial;

const load = coalesce(async (isOutdated) => {
  part.ariaBusy = "true";
  if (!part.children.length) part.append(notice("Solving…", ""));
  const response = await request(`${form.getAttribute("action")}/${field.valueAsNumber}`);
  if (response && !isOutdated()) await fill(part, response);
  part.ariaBusy = "false";
});

function show(number) {
  field.value = number;
  history.replaceState(null, "", `?trial=${field.value}`);
  form.scrollIntoView({ block: "nearest" });
  load();
}

form.addEventListener("submit", (event) => {
  event.preventDefault();
  show(field.value);
});
document.addEventListener("trial", (event) => show(event.detail));
document.addEventListener("click", ({ target }) => target.dataset?.trial && show(target.dataset.trial));

const first = new URLSearchParams(location.search).get("trial") ?? document.querySelector("[data-trial]")?.dataset.trial;
if (/^\d+$/.test(first)) {
  field.value = first;
  load();
}
