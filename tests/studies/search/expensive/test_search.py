import json
import subprocess
import sys
import zlib

import numpy as np
import pytest
from mlflow import MlflowClient

from wavefit.studies import Progress, resume, run
from wavefit.studies.cli.display import progress_text

SWEEP = np.linspace(0.6e9, 1.4e9, 41)
BAND = ["0.6 GHz", "1.4 GHz"]
STARTS = {"z1": 1.3, "z2": 3.2, "l1": 0.85, "l2": 1.1}
# Two quarter waves from 1 to 4 ohm can do no better over this band: Chebyshev's bound.
_RIPPLE = 0.75 / (2 / np.cos(0.3 * np.pi) ** 2 - 1)
BEST = _RIPPLE / np.hypot(1, _RIPPLE)


def reflection(z1, z2, l1, l2, frequency):
    z = 4.0
    for impedance, length in ((z2, l2), (z1, l1)):
        t = np.tan(np.pi / 2 * length * frequency / 1e9)
        z = impedance * (z + 1j * impedance * t) / (impedance + 1j * z * t)
    return (z - 1) / (z + 1)


def study(calls, limit=1.05 * BEST, own_grid=True, noise=0.0, failing=0, has_start=True, **variable):
    def asked(frequency, **inputs):
        calls.append(tuple(inputs.values()))
        seed = zlib.crc32(repr(inputs).encode())
        if seed % 100 < failing:
            raise ValueError("no mesh")
        scatter = noise * np.random.default_rng(seed).standard_normal((len(frequency), 2)) @ [1, 1j]
        return {
            "s11": reflection(**inputs, frequency=frequency) + scatter,
            "size": inputs["l1"] + inputs["l2"],
        }

    def own(**inputs):
        return asked(SWEEP, **inputs) | {"frequency": SWEEP}

    inputs = {
        name: {"min": 0.5, "max": 1.5 if name < "z" else 5, **variable} | ({"start": x} if has_start else {})
        for name, x in STARTS.items()
    }
    device = {"kind": "python", "function": own if own_grid else asked, "inputs": inputs}
    return {"device": device, "goals": [{"require": "s11", "band": BAND, "at_most": limit}]}


def worst(parameters):
    return np.abs(reflection(*parameters.values(), np.linspace(0.6e9, 1.4e9, 4001))).max()


@pytest.mark.parametrize(
    ("options", "max_solves"),
    [
        ({}, 20),
        ({"noise": 1e-3}, 30),
        ({"failing": 20}, 40),
        ({"step": 0.01}, 25),
        ({"has_start": False}, 90),
    ],
)
def test_a_spec_is_met_in_few_solves_and_none_is_repeated(options, max_solves, search):
    calls = []
    found = search(study(calls, **options))
    assert found.verdict.met and worst(found.parameters) < 1.05 * BEST + 2 * options.get("noise", 0)
    assert len(calls) == len(set(calls)) == found.trials <= max_solves
    assert bool(found.failed) == ("failing" in options)
    if "step" in options:
        assert np.array(calls) * 100 == pytest.approx(np.round(np.array(calls) * 100))


def test_a_model_that_takes_frequencies_is_verified_in_one_more_solve(search):
    calls = []
    found = search(study(calls, own_grid=False))
    assert found.verdict.met and len(calls) == found.trials + 1
    assert found.verdict.goals[0].value == pytest.approx(worst(found.parameters), rel=1e-5)


def test_an_objective_reaches_the_known_optimum(search):
    goals = [{"minimize": "s11", "band": BAND, "reduce": "max"}]
    found = search(study([]) | {"goals": goals}, trials=40)
    assert found.verdict.objective == pytest.approx(BEST, rel=1e-4) and found.trials == 40


def test_a_limit_that_an_objective_presses_on_holds_between_the_frequencies(search):
    document = study([], limit=0.25, own_grid=False)
    found = search(document | {"goals": [*document["goals"], {"minimize": "size"}]}, trials=50)
    assert found.verdict.met and 0.248 < worst(found.parameters) <= 0.25


@pytest.mark.parametrize(
    ("method", "goal"), [("auto", {}), ("random", {}), ("auto", {"require": "size", "band": None})]
)
def test_the_whole_budget_is_spent_before_giving_up(method, goal, search):
    document = study(calls := [], limit=0.3 * BEST)
    document["goals"] = [{key: value for key, value in (document["goals"][0] | goal).items() if value}]
    found = search(document, method=method, trials=100)
    assert not found.verdict.met and found.trials == len(calls) == 100 and "budget" in found.reason


def test_a_batch_fills_workers(search):
    calls = []
    found = search(study(calls), batch=3)
    assert found.verdict.met and (found.trials - 5) % 3 == 0 and len(calls) == len(set(calls))


@pytest.mark.slow
def test_a_run_resumed_with_a_larger_budget_builds_on_its_solves(tmp_path):
    calls, seen = [], []
    document = study(calls)
    first = run(document, tmp_path, trials=6, track=False, progress=seen.append)
    assert first.status == "not_met" and [state.trials for state in seen[:6]] == [1, 2, 3, 4, 5, 6]
    assert seen[-1].margin == pytest.approx(first.goals[0].margin, rel=1e-3) and seen[-1].trial_seconds > 0
    result = resume(first.folder, study=document, trials=40)
    assert result.status == "met" and len(calls) == len(set(calls)) == result.trial_count <= 22


def test_progress_names_the_time_of_a_solve_and_the_worst_margin():
    state = Progress(7, 30, 900.0, 0.0, False, {}, -1.5, "-1.5 dB on return_loss", 125.0, 2100)
    assert progress_text(state) == "7 trials of 125 s, 2,100 coarse, worst margin -1.5 dB on return_loss"


MODELS = """
import time
from pathlib import Path
import numpy as np

def coarse(z1, z2, l1, l2, frequency, step=0):
    z = 4.0
    for impedance, length in ((z2, l2), (z1, l1)):
        z, t = 1 / (1 / z + 1j * step * frequency / 1e9), np.tan(np.pi / 2 * length * frequency / 1e9)
        z = impedance * (z + 1j * impedance * t) / (impedance + 1j * z * t)
    return {"s11": (z - 1) / (z + 1)}

def real(frequency, **inputs):
    time.sleep(0.3)
    with Path(__file__).with_name("calls.txt").open("a") as file:
        print(inputs, len(frequency), file=file)
    return coarse(**inputs, frequency=frequency, step=0.12)
"""


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="kills a process")
def test_a_killed_run_resumes_to_the_same_design_with_its_solves_tracked_apart(
    tmp_path, spawn, until, wavefit, with_store
):
    (tmp_path / "models.py").write_text(MODELS)
    path, calls, inputs = tmp_path / "study.json", tmp_path / "calls.txt", {name: name for name in STARTS}
    document = {
        "variables": {name: {"min": 0.5, "max": 4, "start": x} for name, x in STARTS.items()},
        "device": {"kind": "python", "function": "models.py:real", "inputs": inputs},
        "coarse": {"kind": "python", "function": "models.py:coarse", "inputs": inputs},
        "goals": [{"minimize": "s11", "band": BAND, "reduce": "max"}],
        "search": {"trials": 12},
    }
    path.write_text(json.dumps(document))
    undisturbed, solves = run(path, tmp_path / "calm", track=False), calls.read_text().splitlines()
    calls.write_text("")

    process = spawn(
        "wavefit.studies", "run", path, "--out", with_store(tmp_path / "out"), stdout=subprocess.DEVNULL
    )
    until(
        lambda: sum(len(each.read_text().splitlines()) for each in tmp_path.glob("out/*/journal.jsonl")) > 4
    )
    process.kill()
    process.wait()
    (journal,) = tmp_path.glob("out/*/journal.jsonl")
    with journal.with_name("solves.bin").open("ab") as file:
        file.write(b"a torn record, longer than its header")
    result = json.loads(wavefit("resume", journal.parent, "--workers", 2, "--json").stdout)
    assert result["parameters"] == undisturbed.parameters and result["warnings"] == undisturbed.warnings
    assert sorted(calls.read_text().splitlines()) == sorted(solves)

    metrics = MlflowClient(result["tracking"]["uri"]).get_run(result["tracking"]["run_id"]).data.metrics
    assert metrics["trials"] + metrics["verification_solves"] == len(solves)
    assert metrics["coarse_solves"] == undisturbed.to_dict()["coarse_solves"] > metrics["trials"] == 12
