"""Memory and time of long sweeps, what a long search leaves on the disk, and the time after a search.

Name parts to run only those: python benchmarks/long_runs.py size linear disk after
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
from common import ROOT, best_cpu_seconds, best_seconds, report
from search import problems
from tracking import plain_runs

from wavefit.studies import load_study, run
from wavefit.studies.execution.processes import tree_memory

MB = 10**6
SWEEP = {"start": "8.2 GHz", "stop": "12.4 GHz", "points": 100_001}


def layers(count: int) -> dict[str, Any]:
    rng = np.random.default_rng(0)
    parts = [{"thickness": f"{rng.uniform(1, 5)} mm", "eps_r": rng.uniform(1, 1.6)} for _ in range(count)]
    return {"kind": "layer_stack", "guide": "WR-90", "layers": parts}


def command(*arguments: Any) -> tuple[dict[str, Any], float, int]:
    """What it prints, its seconds, and its peak of resident bytes."""
    with tempfile.TemporaryFile() as output:
        began, peak = time.perf_counter(), 0
        words = [sys.executable, "-m", "wavefit.studies", *map(str, arguments), "--json"]
        process = subprocess.Popen(words, stdout=output, stderr=subprocess.DEVNULL)
        while process.poll() is None:
            peak = max(peak, tree_memory(process.pid))
            time.sleep(0.05)
        seconds = time.perf_counter() - began
        output.seek(0)
        return json.load(output), seconds, peak


def size() -> None:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "study.json")
        path.write_text(json.dumps({"device": layers(1000), "sweep": SWEEP}))
        result, seconds, peak = command("evaluate", path)
    assert len(result["measures"]["s21"]) == SWEEP["points"]
    report(f"1,000 layers at 100,001 points: {peak / MB:.0f} MB, {seconds:.0f} s", "1 GB", peak <= 1000 * MB)


def linear() -> None:
    posts = [{"type": "post", "diameter": "2 mm", "z": f"{18 * n} mm"} for n in range(5)]
    sections = [{"impedance": f"{z} ohm", "delay": "20 ps"} for z in (20, 120) * 50]
    plate = {
        "thickness": "1 mm",
        "eps_r": 15,
        "ferrite": {"ms": "140 kA/m", "linewidth": "2 kA/m", "internal_field": "10 kA/m"},
    }
    devices = [
        layers(100),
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


def bytes_in(folder: Path) -> int:
    """A file with two names counts once, as `du` counts it."""
    return sum({stat.st_ino: stat.st_size for stat in map(Path.stat, folder.rglob("*"))}.values())


def disk() -> None:
    def stop_late(progress: Any) -> None:
        if progress.trials > 0.95 * trials and not stops:
            stops.append(progress)
            raise KeyboardInterrupt

    study, trials, stops = problems()["wr90_twelve_layers"][0], 0, []
    for name, progress, target in (("finished", None, 350), ("interrupted near its end", stop_late, 450)):
        with tempfile.TemporaryDirectory() as out:
            result = run(study, out, progress=progress)
            trials, used = result.trial_count, bytes_in(Path(out)) / MB
        assert result.tracking.run_id
        report(f"Twelve layers, {name}: {trials:,} trials, {used:.0f} MB", f"{target} MB", used <= target)


def after() -> None:
    """From the last trial to the command's end, so the verdict on the last design is included."""
    with tempfile.TemporaryDirectory() as out:
        twelve = Path(out, "twelve_layers.json")
        twelve.write_text(json.dumps(problems()["wr90_twelve_layers"][0]))
        command("run", ROOT / "configs" / "layer_match.yaml", "--out", out)
        start_up = best_seconds(lambda: plain_runs(out, 1), 2)
        examples = ("layer_match", "post_bandpass", "coupling_target", "ferrite_cooling")
        for path in (*(ROOT / "configs" / f"{name}.yaml" for name in examples), twelve):
            result = command("run", path, "--out", out)[0]
            journal = Path(result["folder"], "journal.jsonl")
            rest = time.time() - journal.stat().st_mtime
            search = json.loads(journal.read_bytes().rsplit(b"\n", 2)[1])[1]
            what = f"{path.stem}: {rest:.1f} s after a search of {search:.1f} s"
            report(
                what,
                f"a quarter, or MLflow's start-up of {start_up:.1f} s",
                rest <= max(search / 4, start_up),
            )


if __name__ == "__main__":
    parts = {"size": size, "linear": linear, "disk": disk, "after": after}
    for part in sys.argv[1:] or parts:
        parts[part]()
