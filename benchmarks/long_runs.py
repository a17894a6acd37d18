"""Measures the memory and the time that very long frequency sweeps take.

To run only one part, name it: python benchmarks/long_runs.py size (or linear)
"""

import json
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from common import best_cpu_seconds, report

from wavefit.studies import load_study
from wavefit.studies.execution.processes import tree_memory

MB = 10**6
SWEEP = {"start": "8.2 GHz", "stop": "12.4 GHz", "points": 100_001}


def random_stack(count: int) -> dict[str, Any]:
    rng = np.random.default_rng(0)
    parts = [{"thickness": f"{rng.uniform(1, 5)} mm", "eps_r": rng.uniform(1, 1.6)} for _ in range(count)]
    return {"kind": "layer_stack", "guide": "WR-90", "layers": parts}


def run_command(*arguments: Any) -> tuple[dict[str, Any], float, int]:
    """Run a wavefit command, and return its JSON output, its seconds and its peak resident bytes."""
    with tempfile.TemporaryFile() as output:
        began, peak = time.perf_counter(), 0
        command = [sys.executable, "-m", "wavefit.studies", *map(str, arguments), "--json"]
        process = subprocess.Popen(command, stdout=output, stderr=subprocess.DEVNULL)
        while process.poll() is None:
            peak = max(peak, tree_memory(process.pid))
            time.sleep(0.05)
        seconds = time.perf_counter() - began
        output.seek(0)
        return json.load(output), seconds, peak


def size() -> None:
    """The peak memory of the most layers and frequencies that a study may have."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "study.json")
        path.write_text(json.dumps({"device": random_stack(1000), "sweep": SWEEP}))
        result, seconds, peak = run_command("evaluate", path)
    assert len(result["measures"]["s21"]) == SWEEP["points"]
    report(f"1,000 layers at 100,001 points: {peak / MB:.0f} MB, {seconds:.0f} s", "1 GB", peak <= 1000 * MB)


def linear() -> None:
    """Whether the time of a sweep grows only in proportion to its number of frequencies."""
    posts = [{"type": "post", "diameter": "2 mm", "z": f"{18 * n} mm"} for n in range(5)]
    sections = [{"impedance": f"{z} ohm", "delay": "20 ps"} for z in (20, 120) * 50]
    plate = {
        "thickness": "1 mm",
        "eps_r": 15,
        "ferrite": {"ms": "140 kA/m", "linewidth": "2 kA/m", "internal_field": "10 kA/m"},
    }
    devices = [
        random_stack(100),
        {"kind": "stepped_line", "source": "50 ohm", "sections": sections},
        {"kind": "waveguide_obstacles", "guide": "WR-90", "obstacles": posts},
        {
            "kind": "ferrite_filter",
            "feed": {"a": "23 mm", "b": "10 mm"},
            "section_width": "8 mm",
            "layers": [plate],
        },
    ]
    for fields in devices:
        solve = load_study({"device": fields}).problem.family.device.solve
        short, long = (
            best_cpu_seconds(partial(solve, np.linspace(9e9, 11e9, points), ["s11"]), 1)
            for points in (25_001, 100_001)
        )
        what = f"{fields['kind']}: {long:.2f} s at 100,001 points, {long / short:.1f}× that at 25,001"
        report(what, "4×, within a quarter", long <= 5 * short)


if __name__ == "__main__":
    parts = {"size": size, "linear": linear}
    for part in sys.argv[1:] or parts:
        parts[part]()
