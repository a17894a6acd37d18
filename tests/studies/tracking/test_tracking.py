import math
import shutil
import sqlite3
from contextlib import closing

import pytest
from mlflow import MlflowClient

from wavefit.studies import RunError, StudyError, load_result, resume, run, upload
from wavefit.studies.tracking import agent_client, embedded

PARABOLA = {
    "device": {"kind": "python", "function": lambda x: (x - 0.3) ** 2, "inputs": {"x": {"min": 0, "max": 1}}},
    "goals": [{"minimize": "value"}],
}


def sql(store, statement):
    with closing(sqlite3.connect(store)) as connection, connection:
        return connection.execute(statement).fetchall()


@pytest.mark.slow
def test_what_mlflow_loses_is_uploaded_afresh(with_store, tracked_rows, tmp_path):
    out = with_store(tmp_path / "my runs")
    result = run(PARABOLA, out, trials=6, method="random")
    uri = result.tracking.uri

    def children():
        tracked = load_result(result.folder).tracking
        assert len(tracked_rows(uri, tracked.run_id)) == 6
        query = f"tags.mlflow.parentRunId = '{tracked.run_id}'"
        return MlflowClient(uri).search_runs([tracked.experiment_id], query)

    verified = [child.data for child in children() if child.data.tags["wavefit.verified"] == "True"]
    assert len(children()) == 6 and [data.metrics["objective"] for data in verified] == [result.objective]

    MlflowClient(uri).delete_run(result.tracking.run_id)
    upload(out)
    second = load_result(result.folder).tracking.run_id
    assert second != result.tracking.run_id and len(children()) == 6

    shutil.rmtree(out / "artifacts")
    upload(out)
    assert load_result(result.folder).tracking.run_id == second and len(children()) == 6

    # The run with a damaged record is tried first, and must not block the other.
    (out / "mlflow.db").unlink()
    (out / "0-damaged").mkdir()
    (out / "0-damaged" / "run.json").write_text("{")
    with pytest.raises(RunError, match="(?s)1 of 2 runs.*mend the cause.*0-damaged"):
        upload(out)
    assert sql(out / "mlflow.db", "SELECT count(*) FROM runs") == [(7,)]


@pytest.mark.slow
def test_a_moved_store_has_its_files_and_takes_new_ones(with_store, layer_study, tracked_rows, tmp_path):
    first = run(layer_study(), with_store(tmp_path / "old"), method="random", trials=12_000)
    artifacts = tmp_path / "old" / "artifacts" / first.tracking.run_id / "artifacts"
    for name in ("journal.jsonl", "trials.csv"):
        assert (artifacts / name).samefile(first.folder / name)
    trials, new = first.trials, (tmp_path / "old").rename(tmp_path / "new")
    second = run(layer_study(), new, trials=30)
    assert len(tracked_rows(second.tracking.uri, second.tracking.run_id)) == second.trial_count
    upload(new)
    assert load_result(new / first.folder.name).tracking.uri == second.tracking.uri
    shutil.rmtree(new / first.folder.name)
    fetched = load_result(first.tracking.run_id, second.tracking.uri)
    assert fetched.trials.equals(trials) and not (tmp_path / "old").exists()
    shutil.rmtree(fetched.folder)


@pytest.mark.slow
def test_a_store_of_an_earlier_mlflow_is_migrated_with_a_backup(with_store, layer_study, tmp_path):
    store = with_store(tmp_path) / "mlflow.db"
    first = run(layer_study(), tmp_path, trials=20)
    newest, previous = embedded._revisions()[:2]
    sql(store, f"UPDATE alembic_version SET version_num = '{previous}'")
    second = run(layer_study(), tmp_path, trials=20)
    (backup,) = tmp_path.glob("*.backup")
    parents = "SELECT run_uuid FROM tags WHERE key = 'wavefit.key'"
    assert sql(backup, parents) == [(first.tracking.run_id,)]
    assert set(sql(store, parents)) == {(first.tracking.run_id,), (second.tracking.run_id,)}
    assert [sql(each, "SELECT * FROM alembic_version") for each in (backup, store)] == [
        [(previous,)],
        [(newest,)],
    ]

    sql(store, "UPDATE alembic_version SET version_num = 'from the future'")
    assert "a later MLflow wrote" in run(layer_study(), tmp_path, trials=20).warnings[0]


@pytest.mark.slow
def test_a_long_upload_is_made_in_turns(with_store, tmp_path):
    folder = run(PARABOLA, with_store(tmp_path), trials=5, method="random", track=False).folder
    with agent_client.agent() as agent:
        turns = list(iter(lambda: agent.upload(folder, seconds=1e-9), None))
    assert len(turns) == 5 and all(turn.is_paused for turn in turns)
    assert sql(tmp_path / "mlflow.db", "SELECT status, count(*) FROM runs GROUP BY status") == [
        ("FINISHED", 6)
    ]


@pytest.mark.slow
def test_a_store_that_others_made_is_never_migrated(with_store, layer_study, tmp_path):
    store = with_store(tmp_path) / "mlflow.db"
    (tmp_path / "artifacts").mkdir()
    theirs = MlflowClient(uri := f"sqlite:///{store}").create_run("0").info.run_id
    ours = run(layer_study(), tmp_path, trials=20).tracking.run_id
    before = store.read_bytes()
    shutil.rmtree(load_result(ours, uri).folder)
    assert store.read_bytes() == before

    sql(store, f"UPDATE alembic_version SET version_num = '{embedded._revisions()[1]}'")
    before = store.read_bytes()
    with pytest.raises(StudyError, match="mlflow db upgrade"):
        load_result(theirs, uri)
    assert "mlflow db upgrade" in run(layer_study(), tmp_path, trials=20).warnings[0]
    assert store.read_bytes() == before and not list(tmp_path.glob("*.backup"))


@pytest.mark.slow
def test_only_the_present_values_are_current_after_a_resume(with_store, tmp_path):
    materials = ["air", "ptfe", "quartz", {"eps_r": 6}]
    device = {"kind": "layer_stack", "guide": "WR-90", "load": {"eps_r": 9.8}}
    study = {
        "device": device | {"synthesize": {"materials": materials, "max_layers": 4}},
        "goals": [{"require": "return_loss", "band": ["9 GHz", "11 GHz"], "at_least": "15 dB"}],
    }
    first = run(study, with_store(tmp_path), trials=60)
    client, run_id = MlflowClient(first.tracking.uri), first.tracking.run_id
    client.log_metric(run_id, "design_mm.thickness_9", 1.0)
    client.log_metric(run_id, "my own", 1.0)
    second = resume(first.folder, trials=1000)
    data = client.get_run(run_id).data
    current = {
        key.removeprefix("design_mm."): value / 1e3
        for key, value in data.metrics.items()
        if key.startswith("design_mm.") and not math.isnan(value)
    }
    assert current == pytest.approx({k: v for k, v in second.parameters.items() if k.startswith("thick")})
    assert data.metrics["my own"] == 1 and "None" not in data.tags.values()


@pytest.mark.slow
def test_a_changed_model_replaces_the_tracked_values(with_store, tmp_path):
    offset = [5.0]
    study = PARABOLA | {"device": PARABOLA["device"] | {"function": lambda x: offset[0] + x}}
    first = run(study, with_store(tmp_path), trials=4, method="random")
    offset[0] = 1.0
    second = resume(first.folder, study=study)
    runs = MlflowClient(first.tracking.uri).search_runs([first.tracking.experiment_id])
    current = [each.data for each in runs if each.data.tags.get("wavefit.verified") != "False"]
    assert [data.metrics["objective"] for data in current] == [second.objective] * 2 and second.objective < 2
