"""How often `diagnose` finds a detuned matrix and wrong dimensions, and how much sooner than a `match`.

Name any of `matrices`, `dimensions` and `speed` to run only those.
"""

import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import yaml
from common import ROOT, best_cpu_seconds, report

from wavefit.forward.coupled import CouplingMatrix
from wavefit.forward.coupled.chebyshev import transversal
from wavefit.forward.coupled.topology import cascade, fold
from wavefit.objectives.diagnosis.comparison import compare
from wavefit.objectives.diagnosis.designed_filter import WAVES, designed_filter, waves_of
from wavefit.objectives.diagnosis.sweep_fit import fit_sweep
from wavefit.studies import diagnose, load_study, run

EXAMPLE = ROOT / "configs" / "built_filter.yaml"
NOISE, POINTS, ERROR = 1e-3, 401, 40e-6


def measured(device, frequency, phases, generator):
    """S11, S21 and S22 through feeds with these phases, in a column for each port, and with noise."""
    s = waves_of(device.solve(frequency, WAVES), 3) * np.exp(-1j * phases @ [[2, 1, 0], [0, 1, 2]])
    return s + generator.normal(0, NOISE / np.sqrt(2), (*s.shape, 2)) @ [1, 1j]


def random_design(generator, kind):
    """An inline filter, a folded one with a pair of zeros or with any one or two, or one of triplets."""
    order, above, below = generator.integers(4, 11), generator.uniform(1.2, 2), -generator.uniform(1.2, 2)
    if kind < 3:
        zeros = [[], [above, -above], [above, below][: generator.integers(1, 3)]][kind]
        return fold(transversal(order, 22, zeros))[0].round(12)
    zeros = [above, below] if order > 4 else [above]
    sections = [zeros[:1], *[[]] * (order - 1 - 2 * len(zeros)), *[[zero] for zero in zeros[1:]]]
    return cascade(transversal(order, 22, zeros), sections).round(12)


def matrices(count=100):
    """Each resonator is off by up to half a bandwidth, and each coupling by up to a tenth."""
    right = unflagged = doubted = 0
    began = time.process_time()
    for seed in range(count):
        generator = np.random.default_rng([1, seed])
        design, bandwidth = random_design(generator, seed % 4), generator.uniform(40e6, 200e6)
        upper = np.triu(design * generator.uniform(-0.1, 0.1, design.shape), 1)
        built = design + upper + upper.T + np.diag([0, *generator.uniform(-1, 1, len(design) - 2), 0])
        band = {"centre": 4e9, "bandwidth": bandwidth, "unloaded_q": generator.uniform(2000, 8000)}
        frequency = 4e9 + np.linspace(-1, 1, POINTS) * generator.uniform(1, 2) * bandwidth
        phases = generator.uniform(0, 7, 2) + 2 * np.pi * np.outer(frequency, generator.uniform(0, 5e-9, 2))
        s = measured(CouplingMatrix(matrix=built.tolist(), **band), frequency, phases, generator)
        designed = designed_filter(CouplingMatrix(matrix=design.tolist(), **band), [], frequency)
        found = compare(fit_sweep(designed, frequency, s))
        is_right = np.abs(found.matrix - built).max() < 0.01 and found.status != "poor_fit"
        right += is_right
        doubted += is_right and found.status == "uncertain"
        unflagged += not is_right and found.status == "diagnosed"
    seconds = (time.process_time() - began) / count
    text = f"{right} of {count} are within 0.01 in every entry, {doubted} of them called uncertain"
    report(f"{text}; {seconds:.2f} s each", "95 in 100", right >= 0.95 * count)
    report(f"{unflagged} of the others are not flagged", "0", unflagged == 0)


def built_sweep(device, generator):
    """A sweep of the filter with every window and position 40 µm off, either way; and those errors."""
    paths = [
        f"obstacles.{index}.{name}" for index in range(len(device.obstacles)) for name in ("window", "z")
    ]
    errors = {path: generator.choice([-ERROR, ERROR]) for path in paths if path != "obstacles.0.z"}
    built = device.replaced({path: device.at(path) + error for path, error in errors.items()})
    frequency = np.linspace(13.5e9, 15e9, POINTS)
    phases = np.outer(device.guide.wavenumber(frequency), generator.uniform(0, 0.05, 2))
    return frequency, measured(built, frequency, phases, generator), errors


def dimensions(count=10):
    study, worst = load_study(EXAMPLE), 0.0
    for seed in range(count):
        frequency, s, errors = built_sweep(study.problem.family.device, np.random.default_rng(seed))
        designed = designed_filter(study.problem.family.device, study.problem.goals, frequency)
        found = compare(fit_sweep(designed, frequency, s)).dimensions
        worst = max(worst, *(abs(found[path].deviation - error) for path, error in errors.items()))
    report(f"The worst dimension of {count} filters is {worst * 1e6:.2f} µm off", "3 µm", worst < 3e-6)


def match_study(device, paths, file):
    """The fit that a user would write: each dimension free by 0.2 mm from the design, and three matches."""
    document = yaml.safe_load(EXAMPLE.read_text("utf-8"))
    for path in paths:
        _, index, name = path.split(".")
        ends = {"min": -2e-4, "max": 2e-4, "start": 0}
        free = {key: f"{device.at(path) + change} m" for key, change in ends.items()}
        document["device"]["obstacles"][int(index)][name] = free
    goal = {"to": {"touchstone": str(file)}, "compare": "free_plane", "reduce": "rms"}
    return document | {"goals": [{"match": wave, "band": ["13.5 GHz", "15 GHz"], **goal} for wave in WAVES]}


def speed():
    """Both are timed from the Python call to the written report, without tracking."""
    device = load_study(EXAMPLE).problem.family.device
    frequency, s, errors = built_sweep(device, np.random.default_rng(0))
    with tempfile.TemporaryDirectory() as folder:
        file, rows = Path(folder, "built.s2p"), np.ascontiguousarray(s[:, [0, 1, 1, 2]]).view(float)
        np.savetxt(file, np.column_stack([frequency, rows]), header="HZ S RI R 50")
        quick = best_cpu_seconds(lambda: diagnose(EXAMPLE, file, folder, track=False), 2)
        began = time.process_time()
        result = run(match_study(device, errors, file), folder, track=False)
        slow = time.process_time() - began
    worst = max(abs(result.parameters[path] - device.at(path) - error) for path, error in errors.items())
    print(f"The match made {result.trial_count} trials, and its worst dimension is {worst * 1e6:.2f} µm off")
    report(f"{quick:.2f} s against {slow:.1f} s: {slow / quick:.0f}×", "20×", slow > 20 * quick)


if __name__ == "__main__":
    for section in (matrices, dimensions, speed):
        if section.__name__ in sys.argv[1:] or len(sys.argv) == 1:
            section()
