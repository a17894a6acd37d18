import json
import shutil
import signal

import numpy as np
import pytest

from wavefit.studies import RunError, load_result, load_study, resume, run
from wavefit.studies.operations.fingerprints import used_files
from wavefit.studies.results import conclusion

FIRST = "def cost(x):\n    return (x - 3.0) ** 2\n"
MENDED = "def cost(x):\n    return 5 + (x - 0.5) ** 2\n"


@pytest.fixture(autouse=True)
def without_reports(monkeypatch):
    monkeypatch.setattr("wavefit.studies.outputs.report.write_report", lambda *_: None)
    monkeypatch.setattr(conclusion, "export", lambda *_: None)


def study_of(function, **search):
    return {
        "device": {"kind": "python", "function": function, "inputs": {"x": {"min": 0, "max": 2}}},
        "goals": [{"minimize": "value"}, {"require": "value", "at_most": 1.5}],
        "search": {"trials": 12, **search},
    }


def without_fingerprints(folder):
    record = json.loads((folder / "run.json").read_text())
    del record["fingerprints"]
    (folder / "run.json").write_text(json.dumps(record))


class Model:
    def __init__(self):
        self.calls, self.is_mended = 0, False

    def cost(self, x):
        self.calls += 1
        return 5 + (x - 0.5) ** 2 if self.is_mended else (x - 3.0) ** 2


@pytest.mark.parametrize("is_old", [False, True])
@pytest.mark.parametrize(("trials", "is_finished"), [(None, True), (30, True), (None, False)])
def test_a_change_that_no_file_shows_is_found_by_a_solve(trials, is_finished, is_old, tmp_path):
    model = Model()
    study = study_of(model.cost)
    first = run(study, tmp_path, track=False)
    assert first.status == "met"
    if is_old:
        without_fingerprints(first.folder)
    if not is_finished:
        (first.folder / "result.json").unlink()
    model.is_mended = True
    again = resume(first.folder, study=study, trials=trials)
    assert again.status == load_result(first.folder).status == "not_met"
    assert again.objective == pytest.approx(model.cost(again.parameters["inputs.x"]))
    assert "set aside" in again.warnings[0] and not again.trials["feasible"].any()


def test_an_unchanged_finished_run_costs_one_solve_and_is_left_alone(tmp_path):
    model = Model()
    study = study_of(model.cost)
    folder = run(study, tmp_path, track=False).folder
    stored, model.calls = (folder / "result.json").read_bytes(), 0
    assert resume(folder, study=study).to_dict()["verified"] and model.calls == 1
    assert (folder / "result.json").read_bytes() == stored
    unconfirmed = resume(run(study_of(lambda x: x), tmp_path, track=False).folder)
    assert not unconfirmed.to_dict()["verified"] and "not confirmed" in unconfirmed.warnings[-1]


def test_a_noisy_model_has_its_trials_set_aside_once(tmp_path):
    noise = np.random.default_rng(0)
    study = study_of(lambda x: x + 0.01 * noise.random())
    folder = run(study, tmp_path, track=False).folder
    for _ in range(2):
        assert sum("set aside" in warning for warning in resume(folder, study=study).warnings) == 1


def test_a_yield_that_is_not_solved_again_is_said_to_be_stored(tmp_path):
    study = study_of(Model().cost) | {"tolerances": {"inputs.x": 0.01}}
    again = resume(run(study, tmp_path, track=False).folder, study=study)
    assert any("are the stored ones" in warning for warning in again.warnings)


@pytest.mark.parametrize("line", ["import math, parts.physics", "from parts import physics"])
def test_every_form_of_import_is_followed(line, tmp_path):
    (tmp_path / "parts").mkdir()
    (tmp_path / "parts" / "physics.py").write_text("")
    (tmp_path / "model.py").write_text(f"{line}\n{FIRST}")
    (tmp_path / "s.yaml").write_text(json.dumps(study_of("model.py:cost")))
    assert str(tmp_path / "parts" / "physics.py") in used_files(load_study(tmp_path / "s.yaml"))


@pytest.mark.slow
def test_edits_of_a_model_and_its_helper_are_named(tmp_path):
    (tmp_path / "model.py").write_text("from physics import cost\n")
    (tmp_path / "physics.py").write_text(FIRST)
    (tmp_path / "s.yaml").write_text(json.dumps(study_of("model.py:cost")))
    folder = run(tmp_path / "s.yaml", tmp_path, track=False).folder

    (tmp_path / "model.py").write_text("from physics import cost  # a comment\n")
    kept = resume(folder)
    assert kept.status == "met" and "model.py changed" in kept.warnings[0] and "kept" in kept.warnings[0]

    (tmp_path / "physics.py").write_text("def cost(x):\n    raise OSError('no mesh')\n")
    with pytest.raises(RunError, match="has changed.*no mesh"):
        resume(folder)

    (tmp_path / "physics.py").write_text(MENDED)
    again = resume(folder, trials=30)
    assert again.status == "not_met" and again.objective == pytest.approx(5, abs=0.01)
    assert "physics.py changed" in again.warnings[1]


@pytest.mark.parametrize("is_old", [False, True])
def test_an_edited_study_is_not_passed_over_in_silence(is_old, layer_study, tmp_path):
    folder = run(layer_study(), tmp_path, method="random", trials=10, track=False).folder
    if is_old:
        without_fingerprints(folder)
    assert not resume(folder, trials=12).warnings
    text = (folder / "study.yaml").read_text()
    (folder / "study.yaml").write_text(text + "resolution: 0.1 mm\n")
    assert "study.yaml was edited" in resume(folder, trials=14).warnings[0]


@pytest.mark.parametrize("is_old", [False, True])
def test_a_fit_follows_its_edited_data(is_old, tmp_path):
    def write(path, eps_r):
        # The reflection of a slab in WR-90, 3 mm thick.
        frequency = np.linspace(8e9, 12e9, 21)
        k, cutoff = 2 * np.pi * frequency / 299792458, np.pi / 22.86e-3
        air, slab = np.sqrt(k**2 - cutoff**2), np.sqrt(eps_r * k**2 - cutoff**2)
        face, delay = (air - slab) / (air + slab), np.exp(-2j * slab * 3e-3)
        s11 = face * (1 - delay) / (1 - face**2 * delay)
        np.savetxt(path, np.c_[frequency, s11.real, s11.imag], header="Hz S RI R 50", comments="# ")

    write(tmp_path / "slab.s1p", 2.5)
    study = {
        "device": {
            "kind": "layer_stack",
            "guide": "WR-90",
            "layers": [{"eps_r": {"min": 1.5, "max": 5}, "thickness": "3 mm"}],
        },
        "goals": [{"match": "s11", "to": {"touchstone": "slab.s1p"}, "at": ["8 GHz", "10 GHz", "12 GHz"]}],
    }
    (tmp_path / "s.yaml").write_text(json.dumps(study))
    first = run(tmp_path / "s.yaml", tmp_path, trials=300, track=False)
    assert first.parameters["layers.0.eps_r"] == pytest.approx(2.5, abs=1e-3)
    write(tmp_path / "slab.s1p", 3.5)
    assert any("slab.s1p was edited" in warning for warning in resume(first.folder).warnings)
    if is_old:
        without_fingerprints(first.folder)
    shutil.copy(tmp_path / "slab.s1p", first.folder / "inputs")
    again = resume(first.folder)
    assert again.parameters["layers.0.eps_r"] == pytest.approx(3.5, abs=1e-3)
    assert "set aside" in again.warnings[0]


@pytest.mark.parametrize(
    "step", ["advice_entries", "tolerance_entries", "add_standard_errors", "export", "with_passband"]
)
def test_a_stop_after_the_search_keeps_the_verified_design(step, layer_study, monkeypatch, tmp_path):
    limit = {"require": "return_loss", "band": ["16.5 GHz", "17.5 GHz"], "at_least": "15 dB"}
    study = layer_study(goals=[limit], tolerances={"layers.*.thickness": "0.02 mm"})
    study["yield"] = {"samples": 100}

    def stop(*_):
        # While the files are written, only a second Ctrl-C acts at once.
        signal.raise_signal(signal.SIGINT)
        signal.raise_signal(signal.SIGINT)

    with monkeypatch.context() as patch:
        patch.setattr(conclusion, step, stop)
        stopped = run(study, tmp_path, track=False)
    summary = stopped.to_dict()
    assert stopped.status == "interrupted" and summary["verified"] and summary["goals"][0]["met"]
    assert (stopped.folder / "design.yaml").exists() and "stopped after its search" in stopped.warnings[0]
    assert ("yield" in summary) == (step not in ("advice_entries", "tolerance_entries"))
    whole = resume(stopped.folder)
    assert (whole.status, whole.parameters) == ("met", stopped.parameters)
    assert "yield" in whole.to_dict() and not whole.warnings
