// The editor for a new study. The server checks the study as the user types, and an error is marked at its line.

import { byId, coalesce, contentOf, notice, request } from "./page.js";

const TYPING_PAUSE_MS = 400;

const [form, lines, checked, picker] = ["editor", "lines", "checked", "files"].map(byId);
const text = form.elements.study;
const files = new Map();
let timer;

const element = (tag, properties) => Object.assign(document.createElement(tag), properties);

function numberLines(wrongLine) {
  const rows = text.value.split("\n");
  text.rows = rows.length + 1;
  lines.replaceChildren(
    ...rows.map((_, at) => element("div", { textContent: at + 1, className: at + 1 === wrongLine ? "wrong" : "" })),
  );
}

async function send(path) {
  const body = new FormData();
  body.append("study", new Blob([text.value]), "study.yaml");
  files.forEach((file) => body.append("files", file));
  return contentOf(await request(`${path}?example=${form.dataset.example}`, { method: "POST", body }));
}

function goTo(line) {
  const rows = text.value.split("\n");
  const start = rows.slice(0, line - 1).reduce((sum, row) => sum + row.length + 1, 0);
  text.focus({ preventScroll: true });
  text.setSelectionRange(start, start + (rows[line - 1] ?? "").length);
  lines.children[line - 1]?.scrollIntoView({ block: "nearest" });
}

function report({ message, line, variables, goals, warnings }) {
  numberLines(line);
  if (message) return checked.replaceChildren(notice(message));
  const count = (list, word) => `${list.length} ${word}${list.length === 1 ? "" : "s"}`;
  const summary = `The study is valid: ${count(variables, "variable")}, ${count(goals, "goal")}.`;
  checked.replaceChildren(notice(summary, "met"), ...warnings.map((each) => notice(`Warning: ${each}`, "")));
}

const check = coalesce(async (isOutdated) => {
  const found = await send("/new/check");
  if (!isOutdated()) report(found);
});

function listFiles() {
  byId("added").replaceChildren(
    ...[...files.keys()].map((name) => {
      const onclick = () => files.delete(name) && listFiles();
      const remove = { type: "button", className: "link", textContent: "remove", ariaLabel: `Remove ${name}`, onclick };
      const item = element("li", { textContent: `${name} ` });
      item.append(element("button", remove));
      return item;
    }),
  );
  check();
}

text.addEventListener("input", () => {
  numberLines();
  clearTimeout(timer);
  timer = setTimeout(check, TYPING_PAUSE_MS);
});

picker.addEventListener("change", () => {
  for (const file of picker.files) files.set(file.name, file);
  picker.value = "";
  listFiles();
});

form.addEventListener("submit", async (event) => {
  event.preventDefault();
  const button = form.querySelector(".primary");
  button.disabled = true;
  const found = await send("/new");
  button.disabled = false;
  if (found.address) return location.assign(found.address);
  report(found);
  if (found.line) goTo(found.line);
});

document.querySelector("form[action='/new']").addEventListener("submit", (event) => {
  if (text.value !== text.defaultValue && !confirm("Replace your edits by the example?")) event.preventDefault();
});

numberLines();
check();
