"""Compares `peak_field` with finite elements, on parts of every kind of obstacle.

python benchmarks/obstacle_power.py [--json] prints the relative differences, or the cases for the tests.
"""

import json
import sys

import ngsolve as ng
import numpy as np
from obstacle_elements import fem_solution
from scipy.optimize import minimize

from wavefit.forward.core.constants import C0, MU0
from wavefit.forward.obstacles import Slab, WaveguideObstacles

ORDER, LAYERS, LEAD = 7, 4, 2 * np.pi


def part(kind: str, **millimetres: float) -> dict:
    pure = ("eps_r", "tan_delta")
    return {"type": kind} | {name: v if name in pure else v / 1e3 for name, v in millimetres.items()}


def case(
    gigahertz: list[float], *obstacles: dict, conductivity: float | None = None, **fields: float
) -> dict:
    guide = {"a": 22.86e-3, "b": 10.16e-3, "conductivity": conductivity}
    return {"device": {"guide": guide, "obstacles": obstacles, "power": 1.0, **fields}, "f_GHz": gigahertz}


CASES = {
    "window between diaphragms": case(
        [8.2, 10.0],
        part("diaphragm", window=13, thickness=1),
        part("slab", thickness=1, eps_r=9.8, z=1),
        part("diaphragm", window=13, thickness=1, z=2),
    ),
    "offset posts": case(
        [8.5, 12.6], part("post", diameter=1, offset=7), part("post", diameter=3, offset=-6, z=9)
    ),
    "post beside a strip": case(
        [9.0, 12.4], part("post", diameter=0.6, offset=-9), part("strip", width=2, thickness=4, offset=9, z=1)
    ),
    "long offset channel": case([11.0, 12.3], part("diaphragm", window=14, thickness=25, offset=2)),
    "milled copper cavity": case(
        [9.6, 10.0],
        part("diaphragm", window=10, thickness=2, corner_radius=3),
        part("diaphragm", window=9, thickness=1, corner_radius=3, offset=1.5, z=17.5),
        conductivity=5.8e7,
    ),
    "shorted steel cavity": case([9.0, 10.0], part("post", diameter=2.5), conductivity=1.4e6, short=0.0195),
    "filled cavity": case(
        [9.0, 10.5],
        part("diaphragm", window=6, thickness=0.5),
        part("slab", thickness=7, eps_r=3.8, tan_delta=1e-3, z=3.75),
        part("diaphragm", window=6, thickness=0.5, z=7.5),
    ),
    "slabs, post and short": case(
        [8.4, 11.5],
        part("slab", thickness=2, eps_r=6),
        part("post", diameter=1, offset=5, z=4),
        part("slab", thickness=3, eps_r=2.2, tan_delta=0.01, z=14),
        short=0.006,
    ),
}


def fem_peak(device: WaveguideObstacles, frequency: float) -> float:
    """The largest amplitude in the air in V/m for 1 W: that of a grid, polished by a simplex search."""
    field, scale = fem_solution(device, frequency, ORDER, LAYERS, LEAD)[1], np.pi / device.guide.a
    planes = [scale * obstacle.z for obstacle in device.obstacles]
    slabs = [o for o in device.obstacles if isinstance(o, Slab)]
    faces = [scale * (slab.z + side * slab.thickness / 2) for slab in slabs for side in (-1, 1)]
    end = max(planes) + (scale * device.short if device.short else LEAD)

    def amplitude(x: np.ndarray, z: np.ndarray) -> np.ndarray:
        points, values = field.space.mesh(x, z), np.zeros(len(x))
        if (meshed := points["nr"] >= 0).any():
            values[meshed] = ng.Norm(field)(points[meshed])[:, 0]
        return values

    peaks = []
    for low, high in np.reshape([min(planes) - LEAD, *faces, end], (-1, 2)):
        grid = np.meshgrid(np.linspace(0, np.pi, 81), np.linspace(low, high, 300))
        points = np.reshape(grid, (2, -1))
        found = minimize(
            lambda point: -amplitude(point[:1], point[1:])[0],
            points[:, amplitude(*points).argmax()],
            method="Nelder-Mead",
            bounds=[(0, np.pi), (low, high)],
            options={"xatol": 1e-6, "fatol": 1e-10},
        )
        peaks.append(-found.fun)
    impedance = MU0 * C0 / np.sqrt(1 - (device.guide.cutoff / frequency) ** 2)
    return max(peaks) * np.sqrt(4 * impedance / (device.guide.a * device.guide.b))


if __name__ == "__main__":
    for name, each in CASES.items():
        device, frequency = WaveguideObstacles(**each["device"]), 1e9 * np.array(each["f_GHz"])
        each["peak_V_per_m"] = [fem_peak(device, f) for f in frequency]
        solved = device.solve(frequency, ["peak_field"])
        difference = np.abs(solved.values["peak_field"] / each["peak_V_per_m"] - 1).max()
        print(f"{name:28}{difference:.1e}  (estimate {solved.error_estimate:.0e})", file=sys.stderr)
    if "--json" in sys.argv:
        method = f"NGSolve, order {ORDER}, by benchmarks/obstacle_power.py --json. Lengths are in metres."
        print(json.dumps({"method": method, "cases": CASES}))
