import json
import subprocess
import sys

import pytest

from wavefit.studies import Client, evaluate

NAMES = "OMP_NUM_THREADS", "MKL_NUM_THREADS", "WAVEFIT_DATABASE"
MODEL = f"""
import json, os

def seen():
    threads, other, secret = map(os.environ.get, {NAMES})
    return {{"threads": float(threads), "others": (other is not None) + (secret is not None)}}

if __name__ == "__main__":
    json.dump(seen(), open("result.json", "w"))
"""
GOALS = [{"require": "threads", "equals": 8, "within": 0.1}, {"require": "others", "at_most": 0.5}]


@pytest.fixture
def devices(monkeypatch, tmp_path):
    monkeypatch.setenv(NAMES[0], "8")
    for name in NAMES[1:]:
        monkeypatch.delenv(name, raising=False)
    (tmp_path / "model.py").write_text(MODEL)
    return {
        "python": {"kind": "python", "function": f"{tmp_path}/model.py:seen"},
        "command": {"kind": "command", "command": [sys.executable, str(tmp_path / "model.py")]},
    }


@pytest.mark.parametrize("kind", ["python", "command"])
def test_the_users_solver_gets_the_users_thread_counts(kind, devices):
    assert [goal.value for goal in evaluate({"device": devices[kind], "goals": GOALS}).goals] == [8, 0]


@pytest.mark.slow
def test_a_registered_solver_gets_the_operators_thread_counts_and_no_secret(
    devices, spawn, monkeypatch, tmp_path
):
    (tmp_path / "solvers.json").write_text(json.dumps({"own": devices["command"] | {"inputs": {"x": 0}}}))
    monkeypatch.setenv("WAVEFIT_DATABASE", f"sqlite:///{tmp_path}/jobs.db")
    options = "--port", 0, "--out", tmp_path, "--solvers", tmp_path / "solvers.json"
    url = spawn("wavefit.studies", "serve", *options, stdout=subprocess.PIPE).stdout.readline().strip()
    study = {"device": {"kind": "solver", "name": "own"}, "goals": GOALS, "tracking": {"enabled": False}}
    with Client(url) as client:
        for result in (client.evaluate(study), client.wait(client.submit(study), 120)["result"]):
            assert [goal["value"] for goal in result["goals"]] == [8, 0]
