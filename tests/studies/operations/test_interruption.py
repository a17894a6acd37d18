import json
import os
import signal
import subprocess
import sys

import pytest
from mlflow import MlflowClient

from wavefit.studies import RunError, StudyError, load_result, resume, run, upload

posix = pytest.mark.skipif(os.name != "posix", reason="sends signals and sets resource limits")


def lines(path):
    return path.read_text().splitlines() if path.exists() else []


def trial_values(result):
    return result.trials.drop(columns="seconds")


@posix
@pytest.mark.slow
def test_a_killed_run_resumes_to_the_same_design(
    slow_study, spawn, until, wavefit, tmp_path, tracked_rows, with_store
):
    with_store(tmp_path / "out")
    study, calls = slow_study(trials=72, pause=0.06), tmp_path / "calls.txt"
    undisturbed = run(study, tmp_path / "calm", track=False)
    calls.unlink()

    process = spawn(
        "wavefit.studies", "run", study, "--out", tmp_path / "out", "--workers", 2, stdout=subprocess.DEVNULL
    )
    until(lambda: len(lines(calls)) > 17)
    process.kill()
    process.wait()
    (journal,) = (tmp_path / "out").glob("*/journal*")
    with journal.open("a") as file:
        file.write("[31.0,0.77,0")
    process = spawn("wavefit.studies", "resume", journal.parent, "--json", stdout=subprocess.PIPE)
    until(lambda: len(lines(calls)) > 40)
    process.send_signal(signal.SIGINT)
    stopped = json.loads(process.stdout.read())
    assert process.wait() == 130 and stopped["status"] == "interrupted" and stopped["parameters"]

    journalled = {f"{row[6]!r} {row[7]!r}" for row in map(json.loads, lines(journal)[1:])}
    assert len(journalled) == stopped["trials"] < 72
    calls.unlink()
    result = json.loads(wavefit("resume", journal.parent, "--json").stdout)
    assert (result["parameters"], result["trials"]) == (undisturbed.parameters, undisturbed.trial_count)
    # The last call verifies the design, and is no trial.
    assert not journalled & set(lines(calls)[:-1])
    assert trial_values(load_result(journal.parent)).equals(trial_values(undisturbed))

    uri, run_id = result["tracking"]["uri"], result["tracking"]["run_id"]
    assert sorted(row["trial"] for row in tracked_rows(uri, run_id)) == list(range(1, 73))
    runs = MlflowClient(uri).search_runs([result["tracking"]["experiment_id"]])
    assert len(runs) == 1 + 72 and {each.info.status for each in runs} == {"FINISHED"}


@pytest.mark.slow
@pytest.mark.parametrize("method", ["auto", "scipy:slsqp", "optuna:tpe", "nevergrad:TwoPointsDE"])
def test_a_journal_cut_anywhere_resumes_to_the_same_trials(method, layer_study, tmp_path):
    whole = run(layer_study(), tmp_path, method=method, trials=None if method == "auto" else 80, track=False)
    expected, journal = trial_values(whole), whole.folder / "journal.jsonl"
    journal.write_bytes(journal.read_bytes()[: journal.stat().st_size * 3 // 7])
    (whole.folder / "result.json").unlink()
    with pytest.raises(StudyError, match="not finished"):
        load_result(whole.folder)
    again = resume(whole.folder)
    assert (
        again.parameters == whole.parameters and trial_values(again).equals(expected) and not again.warnings
    )


def test_gradients_are_replayed_and_not_solved_again(tmp_path):
    calls, stop_at = [], [None]

    def model(x, y):
        if len(calls) == stop_at[0]:
            raise KeyboardInterrupt
        calls.append((x, y))
        return (x - 1) ** 2 + (x - y) ** 4, {"x": 2 * (x - 1) + 4 * (x - y) ** 3, "y": -4 * (x - y) ** 3}

    inputs = {"x": {"min": -2, "max": 2}, "y": {"min": -2, "max": 2}}
    study = {
        "device": {"kind": "python", "function": model, "gradient": True, "inputs": inputs},
        "goals": [{"minimize": "value"}],
    }
    whole, expected = run(study, tmp_path, track=False), list(calls)
    calls.clear()
    stop_at[0] = 45
    stopped = run(study, tmp_path, track=False)
    assert (stopped.status, stopped.trial_count) == ("interrupted", 45)
    stop_at[0] = None
    with pytest.raises(StudyError, match="study="):
        resume(stopped.folder)
    assert resume(stopped.folder, study=study).parameters == whole.parameters
    assert calls == expected and whole.objective < 1e-8


def test_a_journal_that_cannot_be_retraced_is_kept(layer_study, tmp_path):
    first = run(layer_study(), tmp_path, method="random", trials=50, track=False)
    record = json.loads((first.folder / "run.json").read_text())
    record["study"]["search"] |= {"seed": 9, "trials": 9000}
    (first.folder / "run.json").write_text(json.dumps(record))
    (first.folder / "result.json").unlink()
    expected, again = trial_values(first), resume(first.folder)
    assert trial_values(again)[:50].equals(expected) and "retrace" in again.warnings[0]
    assert again.trials["trial"].tolist() == list(range(1, 9001))


@pytest.mark.slow
@posix
def test_a_full_disk_loses_no_trial(configs, tmp_path):
    limited = (
        "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, "
        "(200_000, 200_000)); import wavefit.studies.__main__"
    )
    command = [
        sys.executable,
        "-B",
        "-c",
        limited,
        "run",
        configs / "layer_match.yaml",
        "--out",
        tmp_path,
        "--no-tracking",
    ]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 1 and "wavefit resume" in done.stderr and "Traceback" not in done.stderr
    (journal,) = tmp_path.glob("*/journal*")
    kept = lines(journal)[:-1]
    assert (
        resume(journal.parent).parameters
        == run(configs / "layer_match.yaml", tmp_path, track=False).parameters
    )
    assert len(kept) > 100 and lines(journal)[: len(kept)] == kept


@pytest.mark.slow
def test_several_runs_create_one_store_at_once(spawn, configs, tmp_path, tracked_rows):
    arguments = "run", configs / "layer_match.yaml", "--out", tmp_path, "--trials", 200, "--json"
    processes = [
        spawn("wavefit.studies", *arguments, "--seed", seed, stdout=subprocess.PIPE) for seed in range(3)
    ]
    for process in processes:
        result = json.loads(process.stdout.read())
        assert len(tracked_rows(result["tracking"]["uri"], result["tracking"]["run_id"])) == result["trials"]


@pytest.mark.slow
def test_a_run_outlives_a_tracking_server_that_is_down(layer_study, free_port, tmp_path):
    study = layer_study(tracking={"uri": f"http://me:secret@127.0.0.1:{free_port()}", "child_runs": "all"})
    result = run(study, tmp_path, trials=20)
    assert (
        result.status == "met" and result.tracking.run_id is None and "wavefit upload" in result.warnings[0]
    )
    assert not [
        p.name for p in result.folder.iterdir() if p.name != "run.json" and b"secret" in p.read_bytes()
    ]
    with pytest.raises(RunError, match="could not be uploaded"):
        upload(tmp_path)

    # Trials and result now arrive in one pass, and the best designs must not get a second child run.
    record = json.loads((result.folder / "run.json").read_text())
    record["tracking"]["uri"] = None
    (result.folder / "run.json").write_text(json.dumps(record))
    upload(tmp_path)
    tracked = load_result(result.folder).tracking
    assert len(MlflowClient(tracked.uri).search_runs([tracked.experiment_id])) == 1 + result.trial_count
