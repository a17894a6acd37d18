"""Measures how often and how quickly monoblock, coaxial and microstrip filters meet their masks.

Run `python benchmarks/line_filters.py [speed] [seeds] [random] [moments] [elements]`. The last needs the
`benchmarks` extra. `random=N` draws the masks from the seeds N and up.
"""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import itertools
import json
import math
import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from common import ROOT, best_cpu_seconds, report
from line_masks import random_block_mask, random_lowpass_mask
from microstrip_moments import moment_scattering
from searching import run_search

from wavefit.forward.coaxial import modes
from wavefit.forward.microstrip import MicrostripLine
from wavefit.studies import load_result

# The maximum number of resonators or sections that each example may need.
EXAMPLES = {"monoblock_from_mask": 3, "coaxial_lowpass": 9, "microstrip_lowpass": 9}
SEEDS, RANDOM_MASKS, MOMENT_BOARDS = 10, 15, 12


def design_filter(source: Any, seed: int = 0) -> tuple[float, Any]:
    """Searches the study. Returns the order found, or infinity if the mask is missed, and the design."""
    found = run_search(source, seed)
    design = next(iter(found.problem.family.devices(found.point).values()))
    return found.labels["order"] if found.verdict.met else math.inf, design


def cold_sweep(design: Any, frequency: Any) -> Callable[[], Any]:
    """A function that sweeps the coaxial design without the help of cached modes."""

    def sweep() -> Any:
        modes.section_modes.cache_clear()
        return design.solve(frequency, ["s11", "s21"])

    return sweep


def speed() -> None:
    """Runs each search in its own process, so that its caches are cold and its memory can be measured."""
    for name in EXAMPLES:
        path = ROOT / "configs" / f"{name}.yaml"
        timed = (
            f"from line_filters import *; print(best_cpu_seconds(lambda: design_filter({str(path)!r}), 1))"
        )
        done = subprocess.run([sys.executable, "-c", timed], cwd=ROOT / "benchmarks", capture_output=True)
        with tempfile.TemporaryDirectory() as out:
            command = [sys.executable, "-m", "wavefit.studies", "run", str(path), "--out", out]
            printed = subprocess.run([*command, "--no-tracking", "--json"], capture_output=True).stdout
            result = load_result(json.loads(printed)["folder"])
            frequency = np.linspace(result.frequency[0], result.frequency[-1], 101)
            design: Any = result.device
        seconds = float(done.stdout)
        sweep = best_cpu_seconds(partial(design.solve, frequency, ["s11", "s21"]), 10)
        line = f"{name}: synthesis, search and verdict {seconds:.2f} s, {seconds / sweep:.0f} sweeps"
        report(f"{line} of {sweep * 1e3:.1f} ms", "300", seconds <= 300 * sweep)
    megabytes = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1024
    report(f"Memory of a whole run: {megabytes:.0f} MB", "500 MB", megabytes < 500)


def seeds() -> None:
    for name, max_order in EXAMPLES.items():
        orders = [design_filter(ROOT / "configs" / f"{name}.yaml", seed)[0] for seed in range(SEEDS)]
        report(f"{name}: orders {orders}", f"at most {max_order}", max(orders) <= max_order)


def random_masks(first: int = 0) -> None:
    draws: dict[str, Callable[[Any], Any]] = {
        "coaxial": lambda rng: random_lowpass_mask(rng, "coaxial_line"),
        "microstrip": lambda rng: random_lowpass_mask(rng, "microstrip_line"),
        "monoblock": random_block_mask,
    }
    for kind, draw in draws.items():
        missed, lower, times = [], 0, []
        for seed in range(first, first + RANDOM_MASKS):
            study, order = draw(np.random.default_rng(seed))
            began = time.process_time()
            found = design_filter(study)[0]
            times.append(time.process_time() - began)
            if found > order:
                missed.append(f"seed {seed}: order {found} for {order}")
            elif found < order:
                lower += 1
        report(
            f"{kind}: {RANDOM_MASKS - len(missed)} of {RANDOM_MASKS} met at their design's order, {lower} of "
            f"them below it; median {np.median(times):.1f} s, longest {max(times):.1f} s {missed or ''}",
            "all",
            not missed,
        )


def moments() -> None:
    """Compares synthesised microstrip filters with a full-wave solution, near and at the passband's edge."""
    masks = (
        random_lowpass_mask(np.random.default_rng(seed), "microstrip_line") for seed in itertools.count(100)
    )
    for study, _ in itertools.islice((mask for mask in masks if mask[1] <= 7), MOMENT_BOARDS):
        design = design_filter(study)[1]
        height, edge = design.substrate.height, float(study["goals"][0]["band"][1].split()[0])
        feed = {"width": design.feed_width(), "length": 8 * height}
        board = MicrostripLine(
            substrate={"height": height, "eps_r": design.substrate.eps_r},
            sections=[feed, *design.sections, feed],
        )
        frequency = edge * np.array([0.75, 1])
        values = board.solve(frequency).values
        full_wave = moment_scattering(board, frequency, (60 * height, 40 * height))
        s11, s21 = np.abs(np.column_stack([values["s11"], values["s21"]]) - full_wave).max(axis=0)
        report(
            f"{len(design.sections)} sections, the shortest {design.lengths().min() / height:.1f} heights, "
            f"eps_r {design.substrate.eps_r:.1f}: S11 within {s11:.3f} and S21 within {s21:.3f}",
            "0.07, unless it warns",
            max(s11, s21) < 0.07 or bool(design.range_warnings()),
        )


def elements() -> None:
    """Compares the coaxial solver with finite elements, for accuracy and for speed."""
    from coaxial_elements import fem_scattering

    design = design_filter(ROOT / "configs" / "coaxial_lowpass.yaml")[1]
    frequency = np.linspace(0.01e9, 4.5e9, 101)
    sweep = cold_sweep(design, frequency)
    values = sweep().values
    exact = np.column_stack([values["s11"], values["s21"]])
    difference = np.abs(fem_scattering(design, frequency[::10], 7, 7) - exact[::10]).max()
    report(f"Against elements of order 7: {difference:.1e}", "1e-5", difference < 1e-5)
    times: dict[tuple[int, int], float] = {}
    for order, layers in ((order, layers) for order in (2, 3, 4) for layers in (2, 3, 4, 5)):
        if any(order >= lower and layers >= fewer for lower, fewer in times):
            continue
        if np.abs(fem_scattering(design, frequency[::10], order, layers) - exact[::10]).max() < 1e-4:
            began = time.process_time()
            if np.abs(fem_scattering(design, frequency, order, layers) - exact).max() < 1e-4:
                times[order, layers] = time.process_time() - began
    (order, layers), seconds = min(times.items(), key=lambda each: each[1])
    print(f"The quickest elements that reach 1e-4, of order {order} with {layers} layers: {seconds:.2f} s")
    own = best_cpu_seconds(cold_sweep(design.replaced({"accuracy": 1e-4}), frequency), 10)
    report(
        f"A sweep at 1e-4, modes included: {own * 1e3:.1f} ms, {seconds / own:.0f} times faster",
        "20",
        seconds >= 20 * own,
    )


if __name__ == "__main__":
    asked = dict(argument.partition("=")[::2] for argument in sys.argv[1:])
    # Speed is measured first, since a child process's peak memory starts from that of its parent.
    parts: dict[str, Callable[..., None]] = {
        "speed": speed,
        "seeds": seeds,
        "random": random_masks,
        "moments": moments,
        "elements": elements,
    }
    for name, part in parts.items():
        if name in asked or not asked:
            part(*map(int, asked.get(name, "").split()))
