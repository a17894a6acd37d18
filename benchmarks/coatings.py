"""Measures how often, and in how much CPU time, layer synthesis comes near the best known designs.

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
from searching import Found, run_search

SEEDS = range(10)
# The trials that a search may spend on finishing its design after it has reached its aim.
FINISH = 400
# A method that cannot choose its layers gets one for every so many µm of optical length, each up to half a
# wavelength thick.
MICRONS_A_LAYER, THICKEST = 1.8, 2.8e-6


def report_successes(name: str, study: Any, aim: float, required: int) -> None:
    """Report how many seeds reach an objective of `aim`, against the number that is required."""
    runs = []
    for seed in SEEDS:
        runs.append(found := run_search(study, seed, aim, FINISH))
        print(
            f"  seed {seed}: {found.verdict.objective:.6g}, {found.trials:,} trials, {found.seconds:.1f} s",
            flush=True,
        )
    count = sum(run.verdict.met and run.verdict.objective <= aim for run in runs)
    seconds = float(np.median([run.reached or math.inf for run in runs]))
    report(
        f"{name}: {count} of {len(runs)} seeds, in a median {seconds:.1f} s",
        f"{required} of 10",
        count >= required,
    )


def germanium() -> None:
    for microns, best in GERMANIUM.items():
        report_successes(f"Germanium, {microns} µm", germanium_study(microns), 1.01 * best, 9)


def absorber() -> None:
    report_successes(
        "Absorber", absorber_study(sorted(map(str, Path(sys.argv[2]).glob("*.csv")))), ABSORBER_DB + 0.3, 9
    )


def twelve() -> None:
    study, best = problems()["wr90_twelve_layers"]
    report_successes("Twelve listed layers", study, 1.01 * best, 10)


def _indices(microns: int) -> list[float]:
    """The refractive indices of alternating layers, beginning with the lower one next to the air."""
    return [*INDICES[::-1]] * round(microns / MICRONS_A_LAYER / 2)


def _synthesise(microns: int) -> Found:
    return run_search(germanium_study(microns), 0, 1.01 * GERMANIUM[microns], FINISH)


def fixed() -> None:
    """Compare the synthesis with `auto` on listed layers, where it uses no needles for only two materials."""
    for microns, best in GERMANIUM.items():
        ours = _synthesise(microns).reached or math.inf
        layers = [
            {"eps_r": n * n, "thickness": {"min": 0, "max": f"{THICKEST} m"}} for n in _indices(microns)
        ]
        theirs = run_search(germanium_study(microns, layers=layers), 0, 1.01 * best, 0)
        end = "reaches it in" if theirs.reached else f"ends on {theirs.verdict.objective:.4g} after"
        seconds = theirs.reached or theirs.seconds
        what = f"{microns} µm: synthesis in {ours:.1f} s; auto on {len(layers)} layers {end} {seconds:.1f} s"
        report(f"{what}, {seconds / ours:.1f}×", "10×", seconds >= 10 * ours)


def _pymoosh_best(microns: int, seconds: float) -> float:
    """The best objective of PyMoosh's differential evolution. A design that is too long is shrunk to fit."""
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
        found = _synthesise(microns)
        ours, theirs = found.verdict.objective, _pymoosh_best(microns, found.seconds)
        report(
            f"{microns} µm, {found.seconds:.1f} s each: {ours:.3%}, PyMoosh {theirs:.3%}",
            "ahead",
            ours < theirs,
        )


def unseen() -> None:
    """On problems that nothing was tuned on, compare the synthesis with listed layers of any material."""
    for name, study in unseen_problems().items():
        ours, device = run_search(study), dict(study["device"])
        asked = device.pop("synthesize")
        layer = {
            "material": {"choices": asked["materials"]},
            "thickness": {"min": 0, "max": asked["max_thickness"]},
        }
        listed = study | {"device": device | {"layers": list(itertools.repeat(layer, asked["max_layers"]))}}
        theirs = run_search(listed, trials=3 * ours.trials)
        shown = [
            f"{f.verdict.objective:.5g}{'' if f.verdict.met else ' (not met)'} in {f.seconds:.1f} s"
            for f in (ours, theirs)
        ]
        is_ahead = ours.verdict.objective <= theirs.verdict.objective + 0.01 * abs(theirs.verdict.objective)
        is_met = ours.verdict.met and (is_ahead or not theirs.verdict.met)
        report(f"{name}: {shown[0]}; listed, with three times the trials, {shown[1]}", "within 1%", is_met)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (germanium, absorber, twelve, fixed, pymoosh, unseen)}
    if len(sys.argv) < 2 or sys.argv[1] not in parts:
        sys.exit(__doc__)
    parts[sys.argv[1]]()
