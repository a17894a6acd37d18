"""Diagnoses against the run of a user's own solver, which a coupling matrix steered."""

import numpy as np
import pytest

from wavefit.studies import StudyError, diagnose, run

pytestmark = pytest.mark.slow

SWEEP = np.linspace(0.95e9, 1.05e9, 101)
# Frequencies in GHz, and couplings as percentages. The triplet is not where folding puts it.
START = {"f1": 1, "f2": 1.003, "f3": 1, "f4": 1, "k12": 1.7, "k23": 1.3, "k34": 1.8, "k13": -0.4, "port": 2.2}


def loops(frequency=SWEEP, **sizes):
    """Four coupled series loops with a Q of 2000, behind two feeds, with the time factor exp(−jωt)."""
    ratio = frequency[:, None] / (1e9 * np.array([sizes[f"f{i}"] for i in range(1, 5)]))
    impedance = (1j * (ratio - 1 / ratio) + 1 / 2000)[..., None] * np.eye(4)
    for name in ("k12", "k23", "k34", "k13"):
        pair = [int(name[1]) - 1, int(name[2]) - 1]
        impedance[:, pair, pair[::-1]] = 0.01j * sizes[name]
    port = 0.01 * sizes["port"]
    s = np.eye(2) - 2 * port * np.linalg.inv(impedance + np.diag([port, 0, 0, port]))[:, ::3, ::3]
    feeds = np.exp(-2j * np.pi * np.outer(frequency, [1e-9, 2e-9]))
    return (s * feeds[:, :, None] * feeds[:, None, :]).conj()


def study(calls):
    def model(**sizes):
        calls.append(sizes)
        return {"frequency": SWEEP, "s": loops(**sizes)}

    spans = {name: 0.01 if name[0] == "f" else 0.39 for name in START}
    inputs = {name: {"min": x - spans[name], "start": x, "max": x + spans[name]} for name, x in START.items()}
    return {
        "device": {"kind": "python", "function": model, "inputs": inputs},
        "coarse": {"kind": "coupling_matrix", "synthesize": {"order": 4, "zeros": 1}},
        "goals": [
            {"require": "return_loss", "band": ["991 MHz", "1009 MHz"], "at_least": "20 dB"},
            {"require": "insertion_loss", "band": ["950 MHz", "978 MHz"], "at_least": "27 dB"},
        ],
    }


def test_a_built_filter_is_compared_with_the_stored_solve_in_its_own_topology(tmp_path):
    result = run(study(calls := []), tmp_path, track=False)
    sizes = {name.removeprefix("inputs."): value for name, value in result.parameters.items()}
    frequency, solves = np.linspace(0.97e9, 1.03e9, 201), len(calls)
    s = loops(frequency, **sizes | {"f2": sizes["f2"] + 0.002}).conj().reshape(-1, 4)
    file = tmp_path / "built.s2p"
    np.savetxt(file, np.c_[frequency, s.view(float)], header="HZ S RI R 50")

    found = diagnose(result.folder, file, tmp_path, track=False)
    assert (result.status, found.status, len(calls)) == ("met", "diagnosed", solves)
    assert [each.shift for each in found.resonators] == pytest.approx([0, 2e6, 0, 0], abs=3e4)
    assert (found.unloaded_q, found.reference_q) == pytest.approx((2000, 2000), rel=0.01)
    assert "coupling 1–3 beside its main line" in found.warnings[0]

    (result.folder / "solves.bin").unlink()
    assert diagnose(result.folder, file, tmp_path, track=False).off[0] == (2, 2)

    fixed = study([])
    fixed["device"]["inputs"] = sizes
    with pytest.raises(StudyError, match="from the folder of a run that had a `coupling_matrix`"):
        diagnose(fixed, file, tmp_path, track=False)
