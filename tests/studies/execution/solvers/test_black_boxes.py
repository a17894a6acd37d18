import json
import sys

import numpy as np
import psutil
import pytest

from wavefit.studies import RunError, StudyError, evaluate, load_study, run

FLAKY = """
import os, time

def cost(x):
    if x < 0.1:
        raise ValueError("no mesh")
    if x < 0.2:
        return float("nan")
    if x < 0.3:
        os._exit(3)
    if x > 0.9:
        time.sleep(600)
    return (x - 0.5) ** 2
"""


def study_in(folder, device, **sections):
    (folder / "study.json").write_text(
        json.dumps({"device": device, "goals": [{"minimize": "value"}]} | sections)
    )
    return folder / "study.json"


@pytest.mark.slow
def test_trials_that_raise_return_nan_crash_or_hang_are_recorded(tmp_path):
    (tmp_path / "flaky.py").write_text(FLAKY)
    inputs = {"x": {"choices": [0.05, 0.15, 0.25, 0.45, 0.7, 0.95]}}
    device = {"kind": "python", "function": "flaky.py:cost", "inputs": inputs, "timeout": "2 s"}
    result = run(study_in(tmp_path, device), tmp_path, workers=2, track=False)
    failures = result.trials["failure"].fillna("").tolist()
    for failure, message in zip(
        failures, ["no mesh (flaky.py, line 6)", "NaN", "died", "", "", "timed out"], strict=True
    ):
        assert message in failure and bool(message) == bool(failure)
    assert result.parameters == {"inputs.x": 0.45} and "4 of 6 trials failed" in result.warnings[0]


def test_a_study_whose_trials_all_fail_stops_early(tmp_path):
    device = {"kind": "python", "function": lambda x: {"other": x}, "inputs": {"x": {"min": 0, "max": 1}}}
    with pytest.raises(RunError, match="first 16 trials failed.*returned no 'value', only 'other'"):
        run({"device": device, "goals": [{"minimize": "value"}]}, tmp_path, trials=1000, track=False)


def test_inputs_arrive_in_si_with_their_types():
    seen = {}

    def model(frequency, **inputs):
        seen.update(inputs)
        return {"vswr": 1 + frequency / 1e10, "mass": 2}

    inputs = {"length": "3 mil", "turns": 4, "metal": "copper", "half": "d/2", "fine": True}
    goals = [
        {"require": "return_loss", "band": ["1 GHz", "5 GHz"], "at_least": "13 dB"},
        {"require": "mass", "at_most": "2500 g"},
    ]
    found = evaluate(
        {
            "variables": {"d": "1 cm"},
            "device": {"kind": "python", "function": model, "inputs": inputs},
            "goals": goals,
        }
    )
    assert seen == {"length": 76.2e-6, "turns": 4, "metal": "copper", "half": 0.005, "fine": True}
    assert isinstance(seen["turns"], int) and found.status == "met"
    assert [goal.value for goal in found.goals] == pytest.approx([-20 * np.log10(0.2), 2])


SOLVER = """
import json, subprocess, sys, time

x = json.load(open("inputs.json"))["x"]
assert sys.argv[1:3] == ["; touch pwned", f"{x * 1000:g}"], sys.argv
if x == 0.001:
    sys.exit("licence server is down")
if x == 0.002:
    child = subprocess.Popen([sys.executable, "-c", "import time; time.sleep(600)"])
    open(sys.argv[3], "w").write(str(child.pid))
    time.sleep(600)
json.dump({"value": x, "frequency": [1e9, 2e9], "s11": [[0, 0.1], [0.3, 0]]}, open("result.json", "w"))
"""


@pytest.mark.slow
def test_a_command_gets_no_shell_keeps_its_failures_and_ends_its_children(tmp_path):
    (tmp_path / "solver.py").write_text(SOLVER)
    command = ["{python}", "solver.py", "; touch pwned", "{x:mm}", str(tmp_path / "child.pid")]
    device = {
        "kind": "command",
        "command": command,
        "inputs": {"x": {"choices": ["1 mm", "2 mm", "3 mm"]}},
        "timeout": "3 s",
    }
    goals = [{"minimize": "value"}, {"require": "s11", "band": ["1 GHz", "2 GHz"], "at_most": 0.5}]
    result = run(study_in(tmp_path, device, goals=goals), tmp_path / "out", track=False)
    assert result.parameters == {"inputs.x": 0.003} and result.goals[1].value == pytest.approx(0.3)
    assert (
        "licence server is down" in result.trials["failure"][0] and "timed out" in result.trials["failure"][1]
    )
    assert len(list(result.folder.glob("failed/*/output.log"))) == 2
    child = int((tmp_path / "child.pid").read_text())
    assert not psutil.pid_exists(child) or psutil.Process(child).status() == psutil.STATUS_ZOMBIE
    assert evaluate(result.folder / "design.yaml").objective == result.objective


@pytest.mark.parametrize(
    ("device", "message"),
    [
        ({"kind": "command", "command": "solver --fast"}, "list of arguments"),
        ({"kind": "command", "command": ["no-such-solver"]}, "cannot run"),
        ({"kind": "command", "command": [sys.executable, "{y}"], "inputs": {"x": 1}}, "names no input"),
        ({"kind": "command", "command": [sys.executable], "output": "../x.json"}, "scratch folder"),
        ({"kind": "python", "function": "absent.py:model"}, "no file"),
        ({"kind": "python", "function": "model"}, "file.py:name"),
    ],
)
def test_bad_models_are_input_errors(device, message):
    with pytest.raises(StudyError, match=message):
        load_study({"device": device})


def test_a_model_may_reduce_over_the_sweep_but_a_band_needs_a_value_per_frequency(search):
    device = {
        "kind": "python",
        "function": lambda x, frequency: np.abs(frequency / 1e9 - x).max(),
        "inputs": {"x": {"min": 0, "max": 9}},
    }
    found = search(
        {"device": device, "sweep": ["1 GHz", "3 GHz"], "goals": [{"minimize": "value"}]}, trials=80
    )
    assert found.parameters["inputs.x"] == pytest.approx(2, abs=0.01)
    with pytest.raises(RunError, match="one value for each"):
        search({"device": device, "goals": [{"minimize": "value", "band": ["1 GHz", "3 GHz"]}]})
