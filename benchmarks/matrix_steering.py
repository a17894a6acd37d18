"""Counts the solves that a filter's model needs to meet its mask, with a `coupling_matrix` as `coarse`.

To run only some parts, name them: python benchmarks/matrix_steering.py steered poor noise plain field
"""

import math
import sys
import tempfile
from dataclasses import replace
from typing import Any

import numpy as np
from common import ROOT, report
from expensive_solver import searched, summary
from filter_models import CASES, FilterCase, Waves

from wavefit.studies import run

SEEDS, BUDGET = range(3), 60
SPARE_SOLVES, SOLVES_WITH_TUNES = 5, 8


def study(
    case: FilterCase, seed: int, calls: list[Any], has_tunes: bool, noise: float = 0.0
) -> dict[str, Any]:
    """`noise` is the standard deviation of each size as the model sees it, as a share of its range."""
    low, rough, high = np.array([each[:3] for each in case.variables.values()]).T

    def model(**sizes: float) -> Waves:
        x = np.array(list(sizes.values()))
        x += noise * (high - low) * np.random.default_rng(x.view(np.uint32)).standard_normal(len(x))
        calls.append(case.model(case.frequency, **dict(zip(sizes, x, strict=True))))
        return {**calls[-1], "frequency": case.frequency}

    start = rough + case.spread * (high - low) * np.random.default_rng(seed).uniform(-1, 1, len(low))
    ranges = zip(case.variables, low, high, start.clip(low, high), strict=True)
    inputs = {name: {"min": a, "max": b, "start": x} for name, a, b, x in ranges}
    coarse = {"kind": "coupling_matrix", "synthesize": case.synthesize}
    if has_tunes:
        coarse["tunes"] = {name: list(each[3]) for name, each in case.variables.items()}
    bands = [("return_loss", *case.passband, 20), *(("insertion_loss", *stop) for stop in case.stops)]
    return {
        "device": {"kind": "python", "function": model, "inputs": inputs},
        "coarse": coarse,
        "goals": [
            {"require": m, "band": [f"{a} Hz", f"{b} Hz"], "at_least": f"{db} dB"} for m, a, b, db in bands
        ],
        "search": {"trials": BUDGET, "seed": seed},
    }


def solves(case: FilterCase, seed: int, has_tunes: bool, noise: float = 0.0, **sections: Any) -> float:
    """The solves that a search and its verification take, or infinity if the mask is not met."""
    calls: list[Waves] = []
    _, verdict = searched(study(case, seed, calls, has_tunes, noise) | sections)
    assert not verdict.met or any(map(case.meets_mask, calls))
    return len(calls) if verdict.met else math.inf


def measure(name: str, case: FilterCase, noise: float = 0.0) -> None:
    for has_tunes, target in ((False, len(case.variables) + SPARE_SOLVES), (True, SOLVES_WITH_TUNES)):
        counts = [solves(case, seed, has_tunes, noise) for seed in SEEDS]
        what = f"{name}, {len(case.variables)} variables{', tunes' * has_tunes}: {summary(counts)}"
        report(what, str(target), np.median(counts) <= target and math.isfinite(max(counts)))


def steered() -> None:
    for name, case in CASES.items():
        measure(name, case)


def poor() -> None:
    for name, case in CASES.items():
        measure(f"{name}, poor start", replace(case, spread=3 * case.spread))


def noise() -> None:
    for name, case in CASES.items():
        measure(f"{name}, noise", case, noise=5e-4)


def plain() -> None:
    for name, case in CASES.items():
        counts = [
            solves(case, seed, False, coarse=None, search={"trials": 150, "seed": seed}) for seed in SEEDS
        ]
        print(f"{name}, without coarse: {summary(counts)}", flush=True)


def field() -> None:
    with tempfile.TemporaryDirectory() as out:
        result = run(ROOT / "configs" / "screw_filter_by_matrix.yaml", out, track=False)
    count = result.trial_count + result.to_dict()["verification_solves"]
    is_met = result.status == "met" and count <= SOLVES_WITH_TUNES
    report(f"screw_filter_by_matrix: {result.status} in {count} solves", str(SOLVES_WITH_TUNES), is_met)


if __name__ == "__main__":
    parts = {"steered": steered, "poor": poor, "noise": noise, "plain": plain, "field": field}
    for part in sys.argv[1:] or parts:
        parts[part]()
