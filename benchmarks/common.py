"""What the benchmarks of layers, search, tracking and the service share."""

import json
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import skrf

ROOT = Path(__file__).resolve().parent.parent
LAYER_MATCH = ROOT / "configs" / "layer_match.yaml"
REFERENCE = json.loads((ROOT / "tests" / "data" / "layers.json").read_text(encoding="utf-8"))
BAND = np.linspace(16.5e9, 17.5e9, 101)


def best_seconds(work: Callable[[], Any], repeats: int = 5) -> float:
    times = []
    for _ in range(repeats):
        began = time.perf_counter()
        work()
        times.append(time.perf_counter() - began)
    return min(times)


def report(what: str, target: str, is_met: bool) -> None:
    print(f"{what} (target: {target}) {'met' if is_met else 'MISSED'}", flush=True)


def scikit_rf_match() -> Callable[[np.ndarray], np.ndarray]:
    """S11 of layer_match.yaml over BAND, from its three thicknesses, as scikit-rf's users would write it."""
    frequency, sizes = skrf.Frequency.from_f(BAND, unit="Hz"), {"a": 11e-3, "b": 5.5e-3, "rho": None}
    air = skrf.media.RectangularWaveguide(frequency, **sizes)
    media = [
        skrf.media.RectangularWaveguide(frequency, ep_r=eps, z0_port=air.z0, **sizes) for eps in (3, 1, 3)
    ]
    load = air.load((0.25 - 1) / (0.25 + 1))

    def s11(thicknesses: np.ndarray) -> np.ndarray:
        first, second, third = (medium.line(d, "m") for medium, d in zip(media, thicknesses, strict=True))
        return (first ** (second ** (third**load))).s[:, 0, 0]

    return s11
