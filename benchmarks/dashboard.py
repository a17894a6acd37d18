"""Measures how the dashboard's pages scale, and how fast a slider responds: python benchmarks/dashboard.py

Each page is timed twice: until the server's last byte, and in Chromium until its charts are drawn.
"""

import os
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import httpx
import numpy as np
from common import LAYER_MATCH, ROOT, report
from playwright.sync_api import Page, sync_playwright

from wavefit.objectives.verification.verdict import verify
from wavefit.studies import load_study, run
from wavefit.studies.execution.processes import end_tree

REPEATS = 9
IS_DRAWN = "() => [...document.querySelectorAll('.chart')].every(chart => chart.querySelector('.trace'))"
# Moves a slider, and returns the seconds until the page has shown the response, charts included.
MOVE = """async (value) => {
  const part = document.getElementById("tuned"), slider = document.querySelector("[type=range]");
  const done = new Promise((resolve) => new MutationObserver(() => part.ariaBusy === "false" && resolve())
    .observe(part, { attributeFilter: ["aria-busy"] }));
  const began = performance.now();
  slider.value = value;
  slider.dispatchEvent(new Event("input", { bubbles: true }));
  await done;
  return (performance.now() - began) / 1000;
}"""


def seconds(work: Callable[..., object], *arguments: object) -> float:
    began = time.perf_counter()
    work(*arguments)
    return time.perf_counter() - began


@contextmanager
def dashboard(out: Path) -> Iterator[tuple[httpx.Client, float]]:
    """Start a dashboard. Yields a client, and the seconds from the command until the first list arrived."""
    began = time.perf_counter()
    command = [sys.executable, "-m", "wavefit.studies", "dashboard", "--out", str(out), "--port", "0"]
    server = subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True)
    try:
        with httpx.Client(base_url=server.stdout.readline().strip(), timeout=300) as client:
            client.get("/").raise_for_status()
            yield client, time.perf_counter() - began
    finally:
        end_tree(server.pid)


def report_ratio(what: str, small: float, large: float) -> None:
    report(
        f"{what}: {1e3 * large:.1f} ms against {1e3 * small:.1f} ms, {large / small:.2f}x",
        "3x",
        large <= 3 * small,
    )


def compare_pages(what: str, client: httpx.Client, page: Page, small: str, large: str) -> None:
    def fetch(address: str) -> None:
        assert "damaged</h1>" not in client.get(address).raise_for_status().text

    def show(address: str) -> None:
        page.goto(address)
        page.wait_for_function(IS_DRAWN)

    for how, work in (("server", fetch), ("browser", show)):
        times = [(seconds(work, small), seconds(work, large)) for _ in range(REPEATS)]
        if work is fetch:
            report_ratio(f"{what}, server, first time", *times[0])
        report_ratio(f"{what}, {how}", *map(statistics.median, zip(*times, strict=True)))
    page.goto("about:blank")


def time_lists(scratch: Path, source: Path, page: Page) -> None:
    for count in (10, 1000):
        for index in range(count):
            shutil.copytree(source, scratch / str(count) / f"run-{index}", copy_function=os.link)
    with dashboard(scratch / "10") as (few, small), dashboard(scratch / "1000") as (many, large):
        report_ratio("1,000 runs against 10, from the command to the first list", small, large)
        compare_pages("1,000 runs against 10", few, page, str(few.base_url), str(many.base_url))


def time_slider(client: httpx.Client, page: Page, study: Path, out: Path) -> None:
    result, problem = run(study, out, trials=30, track=False), load_study(study).problem
    address, point = f"/runs/{result.folder.name}/tune", np.array(list(result.parameters.values()))

    def solve() -> None:
        verify(problem, point).add_sweep(problem, problem.family.devices(point))

    def post(millimetres: float) -> None:
        assert "Goals" in client.post(address, json={"fields": {problem.names[0]: str(millimetres)}}).text

    page.goto(f"{client.base_url}{address}")
    page.wait_for_selector("#tuned[aria-busy=false]", state="attached", timeout=300_000)
    times, step = [], 1e-4 * (problem.space.low[0] + problem.space.width[0] / 2 - point[0])
    for _ in range(REPEATS):
        # Every timed design is a new one, because the solver may have cached the earlier ones.
        point[0] += step
        own, served = seconds(solve), seconds(post, 1e3 * point[0])
        point[0] += step
        times.append((own, served, page.evaluate(MOVE, 1e3 * point[0])))
        # Wait for the drawing, which the page requests once the slider is at rest.
        time.sleep(1.5)
    for kind, pick in (("best", min), ("median", statistics.median)):
        own, *trips = (1e3 * pick(each) for each in zip(*times, strict=True))
        for how, trip in zip(("server", "browser"), trips, strict=True):
            what = f"A slider of {study.stem}, {how}, {kind}: {trip:.0f} ms for a solve of {own:.0f} ms"
            report(what, f"{2 * own + 30:.0f} ms", trip <= 2 * own + 30)


def main() -> None:
    with tempfile.TemporaryDirectory() as name, sync_playwright() as playwright:
        scratch, out = Path(name), Path(name, "out")
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=["--disable-gpu"])
        page = browser.new_page()
        warm, short, long = (
            run(LAYER_MATCH, out, method="random", trials=count, track=False) for count in (10, 1000, 10**6)
        )
        time_lists(scratch, short.folder, page)
        with dashboard(out) as (client, _):
            for title, path in (("Design", ""), ("Trials", "/trials")):
                first, *pair = (f"{client.base_url}/runs/{r.folder.name}{path}" for r in (warm, short, long))
                # A first request makes the server import its modules, which is not to be timed.
                client.get(first)
                compare_pages(f"{title} of 1,000,000 trials against 1,000", client, page, *pair)
            for example in ("layer_match", "coupling_target"):
                time_slider(client, page, ROOT / "configs" / f"{example}.yaml", out)


if __name__ == "__main__":
    main()
