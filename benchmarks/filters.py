"""Measures how often waveguide filters meet their masks, and times the search against one FEM sweep.

Run `python benchmarks/filters.py [masks] [random] [speed]`. The last needs the `benchmarks` extra.
"""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import json
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np
from common import ROOT, report

from wavefit.forward import Guide
from wavefit.studies import Result, load_result, run

MASKS = json.loads((ROOT / "tests" / "data" / "masks.json").read_text(encoding="utf-8"))["cases"]
SEEDS, RANDOM_MASKS = 10, 30
GUIDES = ("WR-28", "WR-42", "WR-62", "WR-75", "WR-90", "WR-137", "WR-229")
# For each type of obstacle: the field that varies, and a range that a user might allow, in guide widths.
SIZES = {
    "diaphragm": ("window", 0.08, 0.85),
    "post": ("diameter", 0.004, 0.6),
    "strip": ("width", 0.002, 0.7),
}

Study = dict[str, Any]


def synthesised(mask: Study, **more: Any) -> Study:
    """The study that leaves the filter to `synthesize`."""
    device = {"kind": "waveguide_obstacles", "guide": mask["guide"]}
    return {"device": device | {"synthesize": {"obstacle": mask["obstacle"], **more}}, "goals": mask["goals"]}


def by_hand(mask: Study, is_symmetric: bool = True) -> Study:
    """The study with its obstacles listed, with wide ranges and no start."""
    guide, order = Guide(name=mask["guide"]), mask["order"]
    field, min_size, max_size = SIZES[mask["obstacle"]["type"]]
    wavelength = (
        2 * np.pi / guide.wavenumber(np.array([1e9 * float(mask["goals"][0]["band"][0].split()[0])]))[0]
    )
    sizes = [f"w{min(n, order - n) if is_symmetric else n}" for n in range(order + 1)]
    spacings = [f"l{min(n, order - 1 - n) if is_symmetric else n}" for n in range(order)]
    size = {"min": f"{min_size * guide.a:.3g} m", "max": f"{max_size * guide.a:.3g} m"}
    spacing = {"min": f"{0.3 * wavelength:.3g} m", "max": f"{0.55 * wavelength + 0.4 * guide.a:.3g} m"}
    obstacles = [
        mask["obstacle"] | {field: name, "z": "+".join(spacings[:n]) or 0} for n, name in enumerate(sizes)
    ]
    return {
        "variables": dict.fromkeys(sizes, size) | dict.fromkeys(spacings, spacing),
        "device": {"kind": "waveguide_obstacles", "guide": mask["guide"], "obstacles": obstacles},
        "goals": mask["goals"],
    }


def run_study(study: Study, **settings: Any) -> Result:
    with tempfile.TemporaryDirectory() as out:
        return run(study, out, track=False, **settings)


def is_met(result: Result, mask: Study) -> bool:
    """Whether the result meets the mask at no higher an order than the mask's reference design."""
    return result.status == "met" and result.to_dict().get("structure", mask)["order"] <= mask["order"]


def reference_masks() -> None:
    for mask in MASKS:
        for make_study in (synthesised, by_hand):
            results = [run_study(make_study(mask), seed=seed) for seed in range(SEEDS)]
            count, first = sum(is_met(result, mask) for result in results), results[0]
            order = first.to_dict().get("structure", mask)["order"]
            margin = min(goal.margin or 0 for goal in first.goals)
            figures = f"order {order}, {first.trial_count} trials, margin {margin:.2f} dB"
            report(
                f"{mask['name']}, {make_study.__name__}: {count}/{SEEDS}; {figures}", "all", count == SEEDS
            )


def random_mask(seed: int) -> Study | None:
    """A mask that is known to be feasible, or None if no filter was found from which to draw it.

    The limits are 1 dB below that filter's return loss, and 3 dB below its rejection.
    """
    rng = np.random.default_rng([seed, 14])
    name, kind = str(rng.choice(GUIDES)), str(rng.choice(["diaphragm", "diaphragm", "post", "strip"]))
    guide, order = Guide(name=name), int(rng.integers(3, 13))
    centre = guide.cutoff * rng.uniform(1.3, 1.8)
    width = centre * 10 ** rng.uniform(np.log10(0.005), -1)
    edge = width * (0.5 + rng.uniform(1, 2.5) * 3 / order)
    bands = (
        np.array([[-width / 2, width / 2], [-edge - 0.75 * width, -edge], [edge, edge + 0.75 * width]])
        + centre
    )
    passband, *stops = (
        [f"{f / 1e9:.5f} GHz" for f in band]
        for band in np.maximum(bands, guide.cutoff * np.array([1.02, 1.04]))
    )
    obstacle = {"type": kind} | (
        {} if kind == "post" else {"thickness": f"{guide.a * rng.uniform(0.01, 0.1):.2g} m"}
    )
    goals = [{"require": "return_loss", "band": passband, "at_least": f"{rng.integers(16, 27)} dB"}]
    mask = {
        "name": f"{name}, {order} x {kind}, {width / centre:.1%}",
        "guide": name,
        "obstacle": obstacle,
        "order": order,
    }

    def with_stops(levels: list[float]) -> Study:
        limits = [
            {"require": "insertion_loss", "band": band, "at_least": f"{level:.1f} dB"}
            for band, level in zip(stops, levels, strict=True)
        ]
        return mask | {"goals": goals + limits}

    ideal = 20 * np.log10(0.08 * np.cosh(order * np.arccosh(2 * edge / width)))
    proof = run_study(synthesised(with_stops([ideal * 0.6] * 2), order=order))
    if proof.status != "met":
        print(f"{mask['name']}: no filter found. {' '.join(proof.to_dict()['advice'])}")
        return None
    match, *levels = (goal.value or 0.0 for goal in proof.goals)
    goals[0]["at_least"] = f"{match - 1:.1f} dB"
    return with_stops([level - 3 for level in levels])


def random_masks() -> None:
    masks = [mask for seed in range(RANDOM_MASKS) if (mask := random_mask(seed))]
    missed = []
    for number, mask in enumerate(masks):
        for study in (synthesised(mask), by_hand(mask, is_symmetric=number % 2 == 0)):
            if not is_met(run_study(study), mask):
                missed.append(f"{mask['name']} ({'by hand' if 'variables' in study else 'synthesised'})")
    report(
        f"{2 * len(masks) - len(missed)} of {2 * len(masks)} runs on random masks met {missed}",
        "all",
        not missed,
    )


def speed() -> None:
    """Compares CPU times. The search and the whole command each get a process, so that caches are cold."""
    from obstacles import fem_scattering

    mask = next(mask for mask in MASKS if mask["order"] == 9)
    with tempfile.TemporaryDirectory() as out:
        (path := Path(out, "study.json")).write_text(json.dumps(synthesised(mask)))
        command = [
            sys.executable,
            "-m",
            "wavefit.studies",
            "run",
            path,
            "--out",
            out,
            "--no-tracking",
            "--json",
        ]
        result = load_result(json.loads(subprocess.run(command, capture_output=True).stdout)["folder"])
        design: Any = result.device
        usage = resource.getrusage(resource.RUSAGE_CHILDREN)
        # A result's `search_seconds` is wall time, which grows on a busy machine.
        script = "import sys, searching; print(searching.run_search(sys.argv[1]).seconds)"
        search_seconds = float(
            subprocess.check_output([sys.executable, "-c", script, path], cwd=ROOT / "benchmarks")
        )
    frequency = np.linspace(result.frequency[0], result.frequency[-1], 101)
    exact, k = design.solve(frequency).values["s11"], frequency / design.guide.cutoff
    # Find the cheapest finite elements that are accurate to 1e-3. Try a few frequencies, then confirm on all.
    for order, layers in ((3, 2), (3, 3), (4, 3), (4, 4), (5, 4), (5, 5), (6, 5), (7, 6)):
        if np.abs(fem_scattering(design, k[::10], order, layers)[:, 0, 0] - exact[::10]).max() < 1e-3:
            began = time.process_time()
            error = np.abs(fem_scattering(design, k, order, layers)[:, 0, 0] - exact).max()
            sweep_seconds = time.process_time() - began
            if error < 1e-3:
                break
    whole = usage.ru_utime + usage.ru_stime
    print(f"FEM of order {order} with {layers} layers: {sweep_seconds:.1f} s, error {error:.1e}")
    print(f"The whole command, with start-up, report and exports: {whole:.1f} s of CPU")
    share = search_seconds / sweep_seconds
    report(
        f"Search and verification: {search_seconds:.1f} s of CPU, {share:.2f} of the sweep",
        "0.25",
        share <= 0.25,
    )
    report(f"Memory: {usage.ru_maxrss / 1024:.0f} MB", "500 MB", usage.ru_maxrss < 500 * 1024)


if __name__ == "__main__":
    # Speed is measured first, since a child process's peak memory starts from that of its parent.
    for name, part in (("speed", speed), ("masks", reference_masks), ("random", random_masks)):
        if name in sys.argv[1:] or len(sys.argv) == 1:
            part()
