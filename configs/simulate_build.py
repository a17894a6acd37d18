"""Stands in for a workshop and a network analyser, so that `wavefit diagnose` can be tried without either.

    python simulate_build.py DESIGN.yaml

It takes a fixed design of a diaphragm filter, and writes two simulated sweeps. In built.s2p the filter has
the ERRORS below and lossy walls. In reworked.s2p its second window has been opened by 0.03 mm.
"""

import sys

import numpy as np

from wavefit.studies import load_study

# In metres. Obstacles are counted from 0.
ERRORS = {"obstacles.1.window": -60e-6, "obstacles.3.z": 35e-6, "obstacles.4.window": 20e-6}
REWORK = {"obstacles.1.window": -30e-6}
CONDUCTIVITY = 2e7
# The lengths in metres of the guides at the two ports, and the rms of the analyser's noise.
FEEDS, NOISE = (0.085, 0.14), 5e-4


def write_sweep(name, design, errors, frequency, generator):
    sizes = {path: design.at(path) + error for path, error in errors.items()}
    built = design.replaced(sizes | {"guide.conductivity": CONDUCTIVITY})
    values = built.solve(frequency).values
    first, second = np.exp(-1j * np.outer(FEEDS, built.guide.wavenumber(frequency)))
    through = values["s21"] * first * second
    s = np.column_stack([values["s11"] * first**2, through, through, values["s22"] * second**2])
    s += generator.normal(0, NOISE / np.sqrt(2), (*s.shape, 2)) @ [1, 1j]
    header = "! Simulated by simulate_build.py. This is no measurement.\n# HZ S RI R 50"
    np.savetxt(name, np.column_stack([frequency, s.view(float)]), "%.10g", header=header, comments="")
    print(name)


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    study = load_study(sys.argv[1])
    # The first goal is taken to be the passband's. The sweep covers three bandwidths.
    low, high = next(iter(study.problem.goals[0].spans.values())).ends
    sweep, noise = np.linspace(2 * low - high, 2 * high - low, 401), np.random.default_rng(0)
    write_sweep("built.s2p", study.problem.family.device, ERRORS, sweep, noise)
    write_sweep("reworked.s2p", study.problem.family.device, ERRORS | REWORK, sweep, noise)
