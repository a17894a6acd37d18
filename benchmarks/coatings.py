"""Synthesis of layer stacks: how often and how soon it comes near the best known designs, in CPU time.

python benchmarks/coatings.py germanium | fixed | pymoosh | twelve | unseen | absorber FOLDER

`pymoosh` needs that package. FOLDER holds the absorber's sixteen materials as CSV tables. A search is cut
short once it has reached its aim, and the design that it returns then is judged.
"""

import itertools
import math
import sys
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from coating_problems import ABSORBER_DB, GERMANIUM, INDICES, SUBSTRATE, WAVELENGTHS, unseen_problems
from coating_problems import absorber as absorber_study
from coating_problems import germanium as germanium_study
from common import report
from search import problems
from searching import Found, searched

SEEDS = range(10)
# Trials for the finish of a search that is cut short.
FINISH = 400
# For methods that cannot choose the layers: one to so much optical length, each up to half a wave.
MICRONS_A_LAYER, THICKEST = 1.8, 2.8e-6


def counted(name: str, study: Any, aim: float, least: int) -> float:
    runs = []
    for seed in SEEDS:
        runs.append(found := searched(study, seed, aim, FINISH))
        print(
            f"  seed {seed}: {found.verdict.objective:.6g}, {found.trials:,} trials, {found.seconds:.1f} s",
            flush=True,
        )
    count = sum(run.verdict.met and run.verdict.objective <= aim for run in runs)
    seconds = float(np.median([run.reached or math.inf for run in runs]))
    report(
        f"{name}: {count} of {len(runs)} seeds, in a median {seconds:.1f} s", f"{least} of 10", count >= least
    )
    return seconds


def germanium() -> None:
    for microns, best in GERMANIUM.items():
        counted(f"Germanium, {microns} µm", germanium_study(microns), 1.01 * best, 9)


def absorber() -> None:
    counted(
        "Absorber", absorber_study(sorted(map(str, Path(sys.argv[2]).glob("*.csv")))), ABSORBER_DB + 0.3, 9
    )


def twelve() -> None:
    study, best = problems()["wr90_twelve_layers"]
    counted("Twelve listed layers", study, 1.01 * best, 10)


def _indices(microns: int) -> list[float]:
    """From the air, the lower index first."""
    return [*INDICES[::-1]] * round(microns / MICRONS_A_LAYER / 2)


def _synthesised(microns: int) -> Found:
    return searched(germanium_study(microns), 0, 1.01 * GERMANIUM[microns], FINISH)


def fixed() -> None:
    """Two materials get no needles from `auto`, so this is its search as it was before there were any."""
    for microns, best in GERMANIUM.items():
        ours = _synthesised(microns).reached or math.inf
        layers = [
            {"eps_r": n * n, "thickness": {"min": 0, "max": f"{THICKEST} m"}} for n in _indices(microns)
        ]
        theirs = searched(germanium_study(microns, layers=layers), 0, 1.01 * best, 0)
        end = "reaches it in" if theirs.reached else f"ends on {theirs.verdict.objective:.4g} after"
        seconds = theirs.reached or theirs.seconds
        what = f"{microns} µm: synthesis in {ours:.1f} s; auto on {len(layers)} layers {end} {seconds:.1f} s"
        report(f"{what}, {seconds / ours:.1f}×", "10×", seconds >= 10 * ours)


def _pymoosh_best(microns: int, seconds: float) -> float:
    """Its differential evolution on its vectorised solver. A design that is too long is shrunk to fit."""
    import PyMoosh

    indices, end, values = np.array(_indices(microns)), time.process_time() + seconds, []
    materials, order = (
        [1.0, *(n * n for n in indices[:2]), SUBSTRATE**2],
        [0, *[1, 2] * (len(indices) // 2), 3],
    )

    def cost(sizes: np.ndarray) -> float:
        if time.process_time() > end:
            raise TimeoutError
        sizes = sizes * min(1, 1e3 * microns / (sizes @ indices))
        stack = PyMoosh.Structure(materials, order, [0, *sizes, 0], verbose=False)
        reflectance = PyMoosh.spectrum(stack, 0, 0, *(1e9 * WAVELENGTHS[[0, -1]]), len(WAVELENGTHS), "A")[3]
        values.append(float(np.sqrt(np.mean(np.abs(reflectance) ** 2))))
        return values[-1]

    np.random.seed(0)
    with suppress(TimeoutError):
        PyMoosh.differential_evolution(cost, 10**9, 0 * indices, 0 * indices + 1e9 * THICKEST)
    return min(values)


def pymoosh() -> None:
    for microns in GERMANIUM:
        found = _synthesised(microns)
        ours, theirs = found.verdict.objective, _pymoosh_best(microns, found.seconds)
        report(
            f"{microns} µm, {found.seconds:.1f} s each: {ours:.3%}, PyMoosh {theirs:.3%}",
            "ahead",
            ours < theirs,
        )


def unseen() -> None:
    """Problems on which nothing was tuned, against `auto` on listed layers that may be of any material."""
    for name, study in unseen_problems().items():
        ours, device = searched(study), dict(study["device"])
        asked = device.pop("synthesize")
        layer = {
            "material": {"choices": asked["materials"]},
            "thickness": {"min": 0, "max": asked["max_thickness"]},
        }
        listed = study | {"device": device | {"layers": list(itertools.repeat(layer, asked["max_layers"]))}}
        theirs = searched(listed, trials=3 * ours.trials)
        shown = [
            f"{f.verdict.objective:.5g}{'' if f.verdict.met else ' (not met)'} in {f.seconds:.1f} s"
            for f in (ours, theirs)
        ]
        is_ahead = ours.verdict.objective <= theirs.verdict.objective + 0.01 * abs(theirs.verdict.objective)
        is_met = ours.verdict.met and (is_ahead or not theirs.verdict.met)
        report(f"{name}: {shown[0]}; listed, with three times the trials, {shown[1]}", "within 1%", is_met)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (germanium, absorber, twelve, fixed, pymoosh, unseen)}
    parts[sys.argv[1]]() if sys.argv[1:] and sys.argv[1] in parts else sys.exit(__doc__)
