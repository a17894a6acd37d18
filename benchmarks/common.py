"""Paths, timers and the reporting of targets, for all the benchmarks."""

import json
import time
from collections.abc import Callable
from itertools import pairwise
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


def shield_outline(section: Any, unit: float) -> list[tuple[complex, str, bool]]:
    """The points round a slotted shield, anticlockwise from the origin, in multiples of `unit`.

    Each comes with the name of the boundary that begins there, and whether it is a slot's edge.
    """
    corners = [0, section.width, complex(section.width, section.height), 1j * section.height, 0]
    walls = zip(("bottom", "right", "top", "left"), pairwise(complex(z) / unit for z in corners), strict=True)
    outline = []
    for wall, (start, end) in walls:
        edges = [
            (s.center + h * s.width) / unit for s in section.slots if s.wall == wall for h in (-0.5, 0.5)
        ]
        placed = [complex(e, start.imag) if start.imag == end.imag else complex(start.real, e) for e in edges]
        points = [start, *sorted(placed, key=lambda point: abs(point - start))]
        outline += [(point, "slot" if k % 2 else "shield", k > 0) for k, point in enumerate(points)]
    return outline
