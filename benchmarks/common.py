"""Paths, timers and the reporting of targets, for all the benchmarks."""

import json
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parent.parent
LAYER_MATCH = ROOT / "configs" / "layer_match.yaml"
REFERENCE = json.loads((ROOT / "tests" / "data" / "layers.json").read_text(encoding="utf-8"))


def best_seconds(
    work: Callable[[], Any], repeats: int = 5, clock: Callable[[], float] = time.perf_counter
) -> float:
    """The shortest of several timings, which is the one least disturbed by other processes."""
    times = []
    for _ in range(repeats):
        began = clock()
        work()
        times.append(clock() - began)
    return min(times)


def best_cpu_seconds(work: Callable[[], Any], repeats: int) -> float:
    return best_seconds(work, repeats, time.process_time)


def verdict(is_met: bool) -> str:
    return "met" if is_met else "MISSED"


def report(what: str, target: str, is_met: bool) -> None:
    print(f"{what} (target: {target}) {verdict(is_met)}", flush=True)
