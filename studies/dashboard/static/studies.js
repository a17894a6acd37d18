// The list of studies. Filters apply as the user types, and ticked runs stay ticked when the list changes.

import { byId, coalesce, refresh } from "./page.js";

const [list, filters, compare] = ["studies", "filters", "compare"].map(byId);
// The user may have ticked runs before this script loaded.
const chosen = new Set([...list.querySelectorAll("[name=run]:checked")].map((box) => box.value));
const reload = coalesce(() => refresh(list));

function showChoice() {
  for (const box of list.querySelectorAll("[name=run]")) box.checked = chosen.has(box.value);
  compare.textContent = chosen.size ? `Compare ${chosen.size}` : "Compare";
}

function show(query) {
  history.replaceState(null, "", `?${query}`);
  list.dataset.live = `/runs?${query}`;
  reload();
}

const filter = () => show(new URLSearchParams(new FormData(filters)));

filters.addEventListener("input", filter);
filters.addEventListener("submit", (event) => event.preventDefault());

list.addEventListener("click", (event) => {
  const link = event.target.closest("th a, .pages a");
  if (!link) return;
  event.preventDefault();
  const query = new URLSearchParams(link.search);
  filters.elements.sort.value = query.get("sort") ?? "-started";
  show(query);
});

list.addEventListener("change", ({ target }) => {
  chosen[target.checked ? "add" : "delete"](target.value);
  showChoice();
});

list.addEventListener("filled", () => {
  showChoice();
  const table = list.querySelector("[data-devices]");
  if (!table) return;
  byId("controls").hidden = false;
  const { device } = filters.elements;
  for (const name of JSON.parse(table.dataset.devices)) {
    if (![...device.options].some((option) => option.value === name)) device.add(new Option(name));
  }
});

byId("chosen").addEventListener("submit", (event) => {
  event.preventDefault();
  location.assign(`/compare?${new URLSearchParams([...chosen].map((key) => ["run", key]))}`);
});

showChoice();
if (filters.elements.q.value !== filters.elements.q.defaultValue) filter();
