// Draws the Plotly figures that the server puts into `data-figure`, and adds keyboard control to them.

const CONFIG = {
  responsive: true,
  displaylogo: false,
  showTips: false,
  doubleClick: "reset",
  modeBarButtons: [["zoom2d", "pan2d", "autoScale2d", "resetScale2d", "toImage"]],
};
// One press of an arrow key moves the read-out by this share of the visible span, or ten times that with Shift.
const STEP = 0.01;

let library;

// Loads plotly.js on first use, so that a page without a chart does not download it.
export function plotly() {
  library ??= new Promise((resolve, reject) => {
    const script = Object.assign(document.createElement("script"), { src: document.body.dataset.plotly });
    script.onload = () => resolve(window.Plotly);
    script.onerror = reject;
    document.head.append(script);
  });
  return library;
}

export async function draw(chart, text) {
  const Plotly = await plotly();
  const { data, layout } = JSON.parse(text);
  const isNew = !chart.data;
  chart.style.height = `${layout.height}px`;
  // Plotly changes the layout as the user zooms, so the range to which the key 0 returns is copied first.
  chart.homeRange = layout.xaxis.range && [...layout.xaxis.range];
  await Plotly.react(chart, data, layout, CONFIG);
  if (!isNew) return;
  chart.on("plotly_click", ({ points }) => {
    const detail = points[0].customdata;
    if (detail) chart.dispatchEvent(new CustomEvent("trial", { detail, bubbles: true }));
  });
  chart.addEventListener("keydown", (event) => onKey(Plotly, chart, event));
}

export function discard(chart) {
  window.Plotly?.purge(chart);
}

// The arrow keys move the read-out along the first x axis, + and - zoom around it, and 0 resets the zoom.
async function onKey(Plotly, chart, event) {
  const direction = { ArrowLeft: -1, ArrowRight: 1 }[event.key];
  const zoom = { "+": 0.5, "=": 0.5, "-": 2 }[event.key];
  if (event.ctrlKey || event.metaKey || event.altKey || !(direction || zoom || event.key === "0")) return;
  event.preventDefault();
  const [low, high] = chart.layout.xaxis.range;
  const span = high - low;
  let at = chart.cursor >= low && chart.cursor <= high ? chart.cursor : low + span / 2;
  if (direction) {
    at += direction * span * STEP * (event.shiftKey ? 10 : 1);
    const shift = Math.max(at - high, 0) + Math.min(at - low, 0);
    if (shift) await Plotly.relayout(chart, { "xaxis.range": [low + shift, high + shift] });
  } else if (zoom) {
    await Plotly.relayout(chart, { "xaxis.range": [at - (span * zoom) / 2, at + (span * zoom) / 2] });
  } else {
    const home = chart.homeRange ? { "xaxis.range": [...chart.homeRange] } : { "xaxis.autorange": true };
    await Plotly.relayout(chart, home);
  }
  chart.cursor = at;
  if (chart.layout.hovermode === "x unified") Plotly.Fx.hover(chart, { xval: at }, "xy");
}
