import json
import shutil
from contextlib import nullcontext
from pathlib import Path

import numpy as np
import pytest
from mlflow import MlflowClient

from wavefit.studies import RunError, StudyError, resume, run
from wavefit.studies.results import conclusion
from wavefit.studies.store import feedback_file


@pytest.fixture(autouse=True)
def without_reports(monkeypatch):
    monkeypatch.setattr("wavefit.studies.outputs.report.write_report", lambda *_: None)
    monkeypatch.setattr(conclusion, "export", lambda *_: None)


class Valley:
    """A solver that records its calls, and fails in each call for whose number `is_down` is true."""

    def __init__(self, x=None, is_down=lambda call: False):
        self.calls, self.is_down = [], is_down
        inputs = {"x": x or {"min": -2, "max": 2}, "y": 1 if x else {"min": -1, "max": 3}}
        device = {"kind": "python", "function": self.cost, "inputs": inputs}
        self.study = {"device": device, "goals": [{"minimize": "value"}]}

    def cost(self, x, y):
        self.calls.append((x, y))
        if self.is_down(len(self.calls)):
            raise OSError("no licence")
        return (1 - x) ** 2 + 10 * (y - x * x) ** 2


def trial_values(result):
    return result.trials.drop(columns="seconds")


@pytest.mark.parametrize(
    "method",
    ["auto", "random", "optuna:tpe", "nevergrad:TwoPointsDE", "scipy:slsqp", "scipy:differential-evolution"],
)
def test_a_finished_run_goes_further_and_solves_nothing_again(method, tmp_path):
    model = Valley()
    first = run(model.study, tmp_path, method=method, trials=20, track=False)
    before, known = trial_values(first), set(model.calls)
    assert f"--trials {2 * first.trial_count}" in resume(first.folder, study=model.study).warnings[0]
    model.calls.clear()
    second = resume(first.folder, study=model.study, trials=50)
    assert second.trials["trial"].tolist() == list(range(1, 51)) and trial_values(second)[:20].equals(before)
    assert second.objective == second.trials["objective"].min() <= first.objective and not second.warnings
    # The last call verifies the design, and is no trial.
    assert not known & set(model.calls[:-1]) and len(model.calls) <= 31


def test_a_later_segment_that_is_interrupted_resumes_to_the_same_trials(tmp_path):
    model = Valley()
    first = run(model.study, tmp_path, trials=20, track=False)
    whole = resume(shutil.copytree(first.folder, tmp_path / "copy"), study=model.study, trials=60)

    def interrupt(call):
        if call == 15:
            raise KeyboardInterrupt

    model.calls, model.is_down = [], interrupt
    assert resume(first.folder, study=model.study, trials=60).status == "interrupted"
    again = resume(first.folder, study=model.study)
    assert trial_values(again).equals(trial_values(whole)) and len(model.calls) <= 42 and not again.warnings


def test_choices_that_were_tried_are_left_out(tmp_path):
    model = Valley({"choices": np.linspace(-2, 2, 21).tolist()})
    first = run(model.study, tmp_path, trials=6, track=False)
    second = resume(first.folder, study=model.study, trials=40)
    assert second.parameters["inputs.x"] == pytest.approx(1) and "all 21" in second.stop_reason
    assert second.trials["inputs.x"][6:].tolist() == sorted(
        {*model.study["device"]["inputs"]["x"]["choices"]} - {*first.trials["inputs.x"][:6]}
    )
    assert resume(first.folder, study=model.study, trials=80).trial_count == second.trial_count


def test_a_budget_must_be_larger_and_lifts_a_limit_that_was_reached(layer_study, tmp_path):
    first = run(layer_study(), tmp_path, method="scipy:nelder-mead", trials=30, track=False)
    for mistake, message in (
        ({"trials": 10}, "made 30"),
        ({"time": 1e-6}, "has taken"),
        ({"time": "2 mm"}, "time"),
    ):
        with pytest.raises(StudyError, match=message):
            resume(first.folder, **mistake)
    timed = resume(first.folder, time=first.search_seconds + 0.2)
    assert timed.trial_count > 30 and "time limit" in timed.stop_reason
    assert "--time" in resume(first.folder).warnings[0]
    assert resume(first.folder, trials=timed.trial_count + 40).trial_count == timed.trial_count + 40


def test_a_run_of_format_1_goes_further(tmp_path):
    folder = shutil.copytree(Path(__file__).parents[2] / "data" / "run_format_1", tmp_path / "run")
    kept = (folder / "journal.jsonl").read_text()
    before = resume(folder).objective
    after = resume(folder, trials=500)
    assert after.trial_count == 500 and after.objective < before
    assert (folder / "journal.jsonl").read_text().startswith(kept)


def as_the_last_release_wrote_it(folder):
    """Remove the stop cause and the failure causes, which version 0.1 did not store."""
    result = json.loads((folder / "result.json").read_text())
    del result["stop_cause"]
    (folder / "result.json").write_text(json.dumps(result))
    (folder / "failure_causes.jsonl").unlink(missing_ok=True)


def test_the_result_gives_the_cause_of_the_stop(layer_study, tmp_path):
    def interrupt(call):
        if call == 5:
            raise KeyboardInterrupt

    limit = {"require": "return_loss", "band": ["16.5 GHz", "17.5 GHz"], "at_least": "15 dB"}
    studies = {
        "trial_limit": layer_study(search={"method": "random", "trials": 20}),
        "time_limit": layer_study(search={"method": "random", "trials": 10**7, "time": "0.05 s"}),
        "limits_met": layer_study(goals=[limit]),
        "interrupted": Valley(is_down=interrupt).study,
        "finished": Valley({"choices": [0, 1]}).study,
    }
    for cause, study in studies.items():
        folder = run(study, tmp_path, track=False).folder
        assert json.loads((folder / "result.json").read_text())["stop_cause"] == cause
        assert not (folder / "failure_causes.jsonl").exists()


@pytest.mark.parametrize(
    ("budget", "option"), [({"trials": 20}, "--trials 40"), ({"trials": 10**7, "time": "0.05 s"}, "--time")]
)
def test_a_run_without_a_stop_cause_knows_that_its_budget_was_spent(budget, option, layer_study, tmp_path):
    first = run(layer_study(search={"method": "random", **budget}), tmp_path, track=False)
    as_the_last_release_wrote_it(first.folder)
    assert option in resume(first.folder).warnings[0]
    further = resume(first.folder, trials=first.trial_count + 10)
    assert (further.trial_count, further.to_dict()["stop_cause"]) == (first.trial_count + 10, "trial_limit")


@pytest.mark.parametrize("has_causes", [True, False])
def test_an_error_is_retried_and_a_nan_is_not(has_causes, tmp_path):
    calls = []

    def model(x):
        calls.append(x)
        if len(calls) == 3:
            raise OSError("no licence")
        return np.nan if len(calls) == 6 else x * x

    device = {"kind": "python", "function": model, "inputs": {"x": {"min": -1, "max": 1}}}
    study = {"device": device, "goals": [{"minimize": "value"}]}
    folder = run(study, tmp_path, method="random", trials=10, track=False).folder
    lines = (folder / "failure_causes.jsonl").read_text().split()
    assert [json.loads(line) for line in lines] == [
        {"format": 1, "causes": {"3": "solver"}},
        {"format": 1, "causes": {"6": "not_finite"}},
    ]
    if not has_causes:
        as_the_last_release_wrote_it(folder)
    made = len(calls)
    trials = resume(folder, study=study).trials
    assert trials["trial"][trials["failure"].notna()].tolist() == [6]
    assert calls[2] in calls[made:] and calls[5] not in calls[made:]


def test_a_retry_follows_the_stored_cause_and_not_the_message(tmp_path):
    calls = []

    def model(x):
        calls.append(x)
        if len(calls) == 3:
            raise OSError("the licence count is NaN, infinite or absent")
        return x * x

    device = {"kind": "python", "function": model, "inputs": {"x": {"min": -1, "max": 1}}}
    study = {"device": device, "goals": [{"minimize": "value"}]}
    first = run(study, tmp_path, method="random", trials=10, track=False)
    assert first.to_dict()["failed_trials"] == 1
    assert resume(first.folder, study=study).to_dict()["failed_trials"] == 0


def test_a_built_in_search_never_ends_worse(layer_study, tmp_path):
    result = run(layer_study(), tmp_path, trials=400, track=False)
    for trials in (403, 500, 20_000):
        before, result = result, resume(result.folder, trials=trials)
        assert result.objective <= before.objective and before.trial_count < result.trial_count <= trials
    assert result.objective < 0.002815


@pytest.mark.parametrize("first_failure", [1, 12])
def test_a_run_that_an_outage_ended_goes_on_as_if_there_had_been_none(first_failure, tmp_path):
    undisturbed = run(Valley().study, tmp_path / "undisturbed", trials=40, track=False)

    def is_down(call):
        if call == 30:
            raise KeyboardInterrupt
        return call >= first_failure

    model = Valley(is_down=is_down)
    with pytest.raises(RunError, match="first 16") if first_failure == 1 else nullcontext():
        run(model.study, tmp_path / "out", trials=40, track=False)
    model.is_down = lambda call: False
    again = resume(*(tmp_path / "out").iterdir(), study=model.study)
    assert trial_values(again).equals(trial_values(undisturbed)) and not again.warnings


def test_a_lasting_failure_is_tried_twice_and_changes_nothing(tmp_path):
    model = Valley()
    model.is_down = lambda call: model.calls[-1][0] < 0
    first = run(model.study, tmp_path, method="random", trials=30, track=False)
    journal = (first.folder / "journal.jsonl").read_bytes()
    model.calls.clear()
    assert resume(first.folder, study=model.study).parameters == first.parameters
    *retried, confirmed = model.calls
    assert first.to_dict()["failed_trials"] > 8 and 2 <= len(retried) <= 4
    assert confirmed == tuple(first.parameters.values())
    assert (first.folder / "journal.jsonl").read_bytes() == journal


@pytest.mark.slow
def test_trials_that_succeed_on_retry_are_replaced_in_mlflow_too(with_store, tracked_rows, tmp_path):
    undisturbed = run(Valley().study, tmp_path / "undisturbed", method="random", trials=12, track=False)
    model = Valley(is_down=lambda call: 3 <= call <= 7)
    first = run(model.study, with_store(tmp_path), method="random", trials=12)
    assert first.to_dict()["failed_trials"] == 5
    again = resume(first.folder, study=model.study)
    assert (
        trial_values(again).equals(trial_values(undisturbed))
        and again.parameters == undisturbed.parameters
        and not again.warnings
    )

    tracked = resume(first.folder, study=model.study, trials=16).tracking
    rows = tracked_rows(tracked.uri, tracked.run_id)
    assert [(row["trial"], row["failure"]) for row in rows] == [(n, None) for n in range(1, 17)]
    runs = MlflowClient(tracked.uri).search_runs([tracked.experiment_id])
    assert tracked == first.tracking and [each.info.status for each in runs] == ["FINISHED"] * 17


def test_a_search_resumes_without_its_stored_gradients(layer_study, monkeypatch, tmp_path):
    exact = run(layer_study(), tmp_path, trials=2500, track=False)
    monkeypatch.setattr(feedback_file, "_ALWAYS_STORED_BYTES", 5000)
    whole = run(layer_study(), tmp_path, trials=2500, track=False)
    assert whole.objective == pytest.approx(exact.objective, rel=1e-6)

    def interrupt(progress):
        if progress.trials > 1000:
            raise KeyboardInterrupt

    monkeypatch.setattr("wavefit.studies.search.progress._INTERVAL_SECONDS", 0)
    stopped = run(layer_study(), tmp_path, trials=2500, track=False, progress=interrupt)
    assert (stopped.folder / "replay.bin").stat().st_size < 20_000
    assert trial_values(resume(stopped.folder)).equals(trial_values(whole))

    # The header of an earlier release has a key that is no longer used.
    expected, journal = trial_values(exact), exact.folder / "journal.jsonl"
    header, *rows = journal.read_text().splitlines(keepends=True)
    journal.write_text("".join([header.replace("}\n", ',"is_short":true}\n'), *rows[:1000]]))
    (exact.folder / "result.json").unlink()
    assert trial_values(resume(exact.folder)).equals(expected)


@pytest.mark.slow
def test_the_command_takes_a_larger_budget(wavefit, slow_study, tmp_path):
    folder = run(slow_study(trials=10, pause=0), tmp_path, track=False).folder
    done = wavefit("resume", folder, "--trials", 24, "--time", 600, "--json")
    assert done.returncode == 0 and json.loads(done.stdout)["trials"] == 24
    refused = wavefit("resume", folder, "--trials", 5)
    assert refused.returncode == 2 and "has made 24" in refused.stderr


def test_a_finished_run_whose_solver_went_down_gets_its_trials_back(tmp_path):
    model = Valley(is_down=lambda call: call > 12)
    first = run(model.study, tmp_path, trials=40, track=False)
    assert first.to_dict()["failed_trials"] == 28
    model.calls, model.is_down = [], lambda call: False
    again = resume(first.folder, study=model.study)
    assert (again.trial_count, again.to_dict()["failed_trials"], len(model.calls)) == (40, 0, 28)
    assert again.objective < first.objective


@pytest.mark.parametrize("method", ["auto", "optuna:tpe"])
def test_a_later_segment_learns_from_every_earlier_solve(method, tmp_path):
    inputs = {"x": {"min": -2, "max": 2}, "metal": {"choices": ["tin", "gold"]}}
    device = {"kind": "python", "function": lambda x, metal: (x - 1) ** 2 + len(metal), "inputs": inputs}
    study = {"device": device, "goals": [{"minimize": "value"}]}
    folder = run(study, tmp_path, method=method, trials=30, track=False).folder
    later = resume(folder, study=study, trials=42).trials[30:]
    # Only one random design in five is this good.
    assert (later["objective"] < 3.64).sum() >= 6


@pytest.mark.slow
def test_a_few_more_trials_cost_neither_yield_nor_margin(configs, tmp_path):
    first = run(configs / "layer_yield.yaml", tmp_path, trials=900, track=False)
    assert resume(first.folder, trials=903).to_dict()["yield"] == first.to_dict()["yield"]

    synthesis = {"obstacle": {"type": "diaphragm", "thickness": "1 mm"}}
    goals = [
        {"require": "return_loss", "band": ["10 GHz", "10.3 GHz"], "at_least": "20 dB"},
        {"require": "insertion_loss", "at": ["9.3 GHz"], "at_least": "25 dB"},
    ]
    study = {
        "device": {"kind": "waveguide_obstacles", "guide": "WR-90", "synthesize": synthesis},
        "goals": goals,
    }
    first = run(study, tmp_path, track=False)
    second = resume(first.folder, trials=first.trial_count + 2)
    assert first.status == second.status == "met" and second.parameters == first.parameters
    assert sum(each["trials"] for each in second.to_dict()["structures"]) == second.trial_count
