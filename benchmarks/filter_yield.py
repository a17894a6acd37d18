"""Measures yield, design for yield and tuning on the fast model of a filter.

python benchmarks/filter_yield.py [yield] [brute] [design] [slider] [others]

Times are CPU times of one run, on one BLAS thread. A slider's is the round trip to a server on loopback.
"""

import json
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import yaml
from common import ROOT, report
from threadpoolctl import threadpool_limits

from wavefit.objectives.verification.verdict import verify
from wavefit.studies import evaluate, load_study, run
from wavefit.studies.tolerance.monte_carlo import MonteCarlo, wilson_interval
from wavefit.studies.tolerance.pass_fail import PASSED, verify_part

PARTS, BRUTE_FORCE_PARTS, SLIDER_MOVES = 10_000, 150, 15
MILLED = {"type": "diaphragm", "thickness": "2 mm", "corner_radius": "1.5 mm"}
SEVEN = yaml.safe_load((ROOT / "configs" / "seven_cavity_yield.yaml").read_text(encoding="utf-8"))


def timed(work: Callable[[], Any]) -> tuple[Any, float]:
    began = time.process_time()
    return work(), time.process_time() - began


def design_of(study: Any, out: Path) -> dict[str, Any]:
    folder = run(study, out, track=False).folder
    return yaml.safe_load((folder / "design.yaml").read_text(encoding="utf-8"))


def filters(out: Path) -> dict[str, dict[str, Any]]:
    """Fixed designs with tolerances."""
    eleven = {
        "device": SEVEN["device"] | {"obstacles": None, "synthesize": {"obstacle": MILLED, "order": 11}},
        "goals": [
            {"require": "return_loss", "band": ["9.8 GHz", "10.2 GHz"], "at_least": "18 dB"},
            {"require": "insertion_loss", "band": ["9.8 GHz", "10.2 GHz"], "at_most": "1 dB"},
            {"require": "insertion_loss", "band": ["9.2 GHz", "9.66 GHz"], "at_least": "65 dB"},
            {"require": "insertion_loss", "band": ["10.37 GHz", "10.9 GHz"], "at_least": "60 dB"},
        ],
    }
    del eleven["device"]["obstacles"]
    posts = {"obstacles.*.diameter": "0.005 mm", "obstacles.*.z": "0.005 mm", "obstacles.*.offset": "0.02 mm"}
    return {
        "7 milled cavities": SEVEN,
        "11 milled cavities": design_of(eleven, out) | {"tolerances": SEVEN["tolerances"]},
        "4 cavities of posts": design_of(ROOT / "configs" / "post_bandpass.yaml", out)
        | {"tolerances": posts},
    }


def verdict_and_sweep_seconds(document: dict[str, Any]) -> float:
    fixed = {key: value for key, value in document.items() if key != "tolerances"}
    return timed(lambda: evaluate(fixed))[1]


def peak_megabytes(document: dict[str, Any]) -> float:
    """The peak memory of a new process that gives the yield."""
    program = "import json, sys; from wavefit.studies import evaluate; evaluate(json.load(sys.stdin))"
    peak = "print(open('/proc/self/status').read().split('VmHWM:')[1].split()[0])"
    command = [sys.executable, "-c", f"{program}; {peak}"]
    return int(subprocess.check_output(command, input=json.dumps(document), text=True)) / 1024


def time_yield(name: str, document: dict[str, Any]) -> None:
    """The whole tolerance analysis is timed: sensitivities, yield, its check and the tolerance for 90%."""
    unit = verdict_and_sweep_seconds(document)
    (found, seconds), (_, longer) = (
        timed(lambda samples=samples: evaluate(document | {"yield": {"samples": samples}}).to_dict()["yield"])
        for samples in (PARTS, 3 * PARTS)
    )
    ratio, each = (seconds - unit) / unit, (longer - seconds) / (2 * PARTS)
    print(f"{name}: {found['shown']}; model error {found['fast_model']['error']:.1e}")
    report(f"  {seconds - unit:.2f} s against {unit:.2f} s, {ratio:.1f}x", "10x", ratio <= 10)
    report(
        f"  three times the parts take {longer / seconds:.2f}x, {1e6 * each:.0f} µs each",
        "3x",
        longer <= 3 * seconds,
    )
    megabytes = peak_megabytes(document)
    report(f"  {megabytes:.0f} MB", "500 MB", megabytes < 500)


def compare_with_brute_force(name: str, document: dict[str, Any]) -> None:
    """Give each of the first parts a verdict of its own."""
    study, point = load_study(document), np.empty(0)
    with study.dispatcher() as dispatcher:
        sampled = MonteCarlo(study.tolerances, point, verify(study.problem, point), 0, dispatcher)
        assert sampled.use_fast_model(1e-4, PARTS)
        share = sampled.estimate_yield(PARTS, will_plot=False)["value"]
    passes = [verify_part(study.tolerances.problem, part).met for part in sampled.parts(BRUTE_FORCE_PARTS)]
    differing = int((passes != (sampled.first_rows[: len(passes), 0] == PASSED)).sum())
    low, high = wilson_interval(sum(passes), len(passes))
    what = f"  {name}: {share:.1%}; {differing} of {len(passes)} parts differ from their own verdicts"
    report(what, f"{low:.1%} to {high:.1%}", low <= share <= high)


def with_free_sizes(document: dict[str, Any]) -> dict[str, Any]:
    """The symmetric filter with each window and spacing free by ±0.5 mm."""
    obstacles = document["device"]["obstacles"]
    windows, planes = ([float(part[key].split()[0]) for part in obstacles] for key in ("window", "z"))
    last, sizes = len(obstacles) - 1, {}
    sizes |= {f"w{n}": windows[n] for n in range(last // 2 + 1)}
    sizes |= {f"l{n}": planes[n + 1] - planes[n] for n in range((last + 1) // 2)}
    ranges = {
        k: {"min": f"{v - 0.5} mm", "max": f"{v + 0.5} mm", "start": f"{v} mm"} for k, v in sizes.items()
    }
    lengths = [f"l{min(n, last - 1 - n)}" for n in range(last)]
    free = [
        part | {"window": f"w{min(n, last - n)}", "z": " + ".join(lengths[:n]) or "0 mm"}
        for n, part in enumerate(obstacles)
    ]
    return document | {"variables": ranges, "device": document["device"] | {"obstacles": free}}


def time_design(out: Path) -> None:
    before, unit = timed(lambda: evaluate(SEVEN).to_dict()["yield"]["value"])
    study = with_free_sizes(SEVEN) | {"yield": {"maximize": True}}
    result, seconds = timed(lambda: run(study, out, track=False))
    after = result.to_dict()["yield"]["value"]
    what = f"Design for yield, the whole run: {seconds:.1f} s against {unit:.1f} s, {seconds / unit:.1f}x"
    report(what, "10x", seconds <= 10 * unit)
    report(f"  the yield rises from {before:.1%} to {after:.1%}", "1.8x", after >= 1.8 * before)


def time_slider(name: str, study: Any, out: Path) -> None:
    from dashboard import dashboard, seconds

    result = run(study, out, track=False)
    variable, value = next(iter(result.parameters.items()))
    with dashboard(out) as (client, _):

        def move(step: int, is_full: bool) -> None:
            body = {"fields": {variable: str(1e3 * value + 0.002 * step)}, "verify": is_full}
            text = client.post(f"/runs/{result.folder.name}/tune", json=body).text
            assert "Goals" in text and ('id="estimate"' in text) != is_full

        times = [(seconds(move, n, False), seconds(move, -n, True)) for n in range(1, SLIDER_MOVES + 1)]
    fast, full = (1e3 * statistics.median(each) for each in zip(*times, strict=True))
    report(
        f"A slider of {name}: {fast:.0f} ms against {full:.0f} ms, {full / fast:.1f}x",
        "10x",
        full >= 10 * fast,
    )


def time_other_filters(out: Path) -> None:
    """The yield of the filters that are no waveguides."""
    tolerances = {
        "coaxial_lowpass": {"sections.*.length": "0.02 mm", "sections.*.*diameter": "0.02 mm"},
        "monoblock_from_mask": {"conductors.*.x": "0.01 mm", "holes.*.radius": "0.01 mm"},
    }
    for name, each in tolerances.items():
        document = design_of(ROOT / "configs" / f"{name}.yaml", out) | {"tolerances": each}
        found, seconds = timed(lambda document=document: evaluate(document).to_dict()["yield"])
        print(f"{name}: {found['shown']} in {seconds:.1f} s")


def main() -> None:
    asked = set(sys.argv[1:]) or {"yield", "brute", "design", "slider", "others"}
    with tempfile.TemporaryDirectory() as name, threadpool_limits(1):
        out = Path(name)
        for title, document in filters(out).items() if asked & {"yield", "brute"} else ():
            if "yield" in asked:
                time_yield(title, document)
            if "brute" in asked:
                compare_with_brute_force(title, document)
        if "design" in asked:
            time_design(out)
        if "slider" in asked:
            time_slider("7 milled cavities", with_free_sizes(SEVEN) | {"tolerances": None}, out)
            time_slider("4 cavities of posts", ROOT / "configs" / "post_bandpass.yaml", out)
        if "others" in asked:
            time_other_filters(out)


if __name__ == "__main__":
    main()
