"""Times the solves of a search for a filter of ten diaphragms, with and without milled corners and loss.

Run `python benchmarks/obstacle_filter.py`. Every design differs slightly from the last, as in a search, so
the solver's caches do not help.
"""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

from functools import partial
from itertools import count

import numpy as np
from common import best_cpu_seconds

from wavefit.forward import Batch, Diaphragm, Guide, Post, Request, WaveguideObstacles
from wavefit.forward.core.batch import Fidelity

# Half of a symmetric filter in WR-112 that passes 7.25 to 7.75 GHz.
WINDOWS = np.array([17.1, 12.3, 10.9, 10.6, 10.5]) * 1e-3
SPACINGS = np.array([22.8, 26.0, 26.8, 27.0, 27.0]) * 1e-3
BANDS = [(7.25e9, 7.75e9), (6.725e9, 7.1e9), (7.9e9, 8.275e9)]
VERIFICATION_POINTS = [65, 65, 65, 30, 20, 20, 10, 10, 5, 5, 3, 3, 2, 1, 1]
FIELDS = tuple(f"obstacles.{index}.{name}" for index in range(10) for name in ("window", "z"))

_designs = count()


def new_filter(radius: float, conductivity: float | None) -> WaveguideObstacles:
    windows = np.concatenate([WINDOWS, WINDOWS[::-1]]) * (1 + 1e-6 * next(_designs))
    planes = np.cumsum([0, *SPACINGS, *SPACINGS[-2::-1]])
    obstacles = [
        Diaphragm(window=window, thickness=2e-3, corner_radius=radius, z=z)
        for window, z in zip(windows, planes, strict=True)
    ]
    return WaveguideObstacles(guide=Guide(name="WR-112", conductivity=conductivity), obstacles=obstacles)


def solve(design: WaveguideObstacles, frequency: np.ndarray, fidelity: Fidelity, wrt: tuple = ()) -> None:
    request = Request(frequency, frozenset({"s11", "s21"}), wrt, None, fidelity)
    design.solve_batch(Batch(design), request).row(0)


def one_obstacle(*radius_and_conductivity: float | None) -> None:
    design = new_filter(*radius_and_conductivity)
    solve(design.replaced({"obstacles": design.obstacles[1:2]}), np.array([7.5e9]), "coarse")


def trial(fidelity: Fidelity, *radius_and_conductivity: float | None) -> None:
    solve(new_filter(*radius_and_conductivity), np.linspace(6.725e9, 8.275e9, 100), fidelity, FIELDS)


def verification(*radius_and_conductivity: float | None) -> None:
    design = new_filter(*radius_and_conductivity)
    for number, points in enumerate(VERIFICATION_POINTS):
        solve(design, np.linspace(*BANDS[number % 3], points), "verify")


def dense_sweep() -> None:
    diameters = np.array([0.298, 0.118, 0.17, 0.188, 0.184]) * 1e-3
    posts = [Post(diameter=diameter, offset=8e-3, z=12e-3 * n) for n, diameter in enumerate(diameters)]
    WaveguideObstacles(guide="WR-90", obstacles=posts).solve(np.linspace(8.2e9, 12.4e9, 100_001))


if __name__ == "__main__":
    print("corner radius, conductivity: one obstacle, coarse trial, fine trial, verification")
    for radius_and_conductivity in [(0.0, None), (1.5e-3, None), (0.0, 5.8e7), (1.5e-3, 5.8e7)]:
        tasks = one_obstacle, partial(trial, "coarse"), partial(trial, "fine"), verification
        seconds = [best_cpu_seconds(partial(task, *radius_and_conductivity), 5) for task in tasks]
        print(
            f"{radius_and_conductivity}:", ", ".join(f"{1e3 * each:.1f} ms" for each in seconds), flush=True
        )
    print(f"5 posts at 100,001 frequencies: {best_cpu_seconds(dense_sweep, 2):.2f} s")
