import json
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import numpy as np
import pandas
import pytest
import sqlalchemy
from mlflow import MlflowClient

from wavefit.studies import RunError, load_result, run, upload
from wavefit.studies.outputs.tables import write_trials
from wavefit.studies.service.jobs import Job
from wavefit.studies.service.uploads import Uploads
from wavefit.studies.store import failed_trials, journal, trial_text
from wavefit.studies.store.addresses import connectable, embedded_uri, experiment_name
from wavefit.studies.tracking import embedded, link

PARABOLA = {
    "device": {"kind": "python", "function": lambda x: (x - 0.3) ** 2, "inputs": {"x": {"min": 0, "max": 1}}},
    "goals": [{"minimize": "value"}],
}


def sql(store, statement):
    with closing(sqlite3.connect(store)) as connection, connection:
        return connection.execute(statement).fetchall()


def test_addresses_suit_the_installed_libraries(tmp_path):
    folder = tmp_path / "my runs é 100%20"
    assert (
        sqlalchemy.make_url(connectable(embedded_uri(folder))).database == (folder / "mlflow.db").as_posix()
    )
    assert "my runs é" in embedded_uri(folder)
    for scheme in ("postgres", "postgresql"):
        assert sqlalchemy.create_engine(connectable(f"{scheme}:///runs")).driver == "psycopg2"
    assert (
        experiment_name("databricks", "wavefit")
        == experiment_name("databricks://x", "wavefit")
        == "/Shared/wavefit"
    )
    assert experiment_name("databricks", "/Users/me/x") == "/Users/me/x"
    assert experiment_name("sqlite:///databricks", "wavefit") == "wavefit"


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

    # A run with a damaged record comes first, and holds no other up.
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
def test_a_bad_job_holds_up_no_other(with_store, free_port, layer_study, tmp_path):
    source = run(layer_study(), tmp_path / "source", trials=20, track=False).folder
    out, jobs = with_store(tmp_path / "out"), {}
    for name in ("record", "journal", "store", "good"):
        shutil.copytree(source, out / name)
        record = json.loads((source / "run.json").read_text())
        record["tracking"] |= {"enabled": True, "uri": f"http://127.0.0.1:{free_port()}" * (name == "store")}
        (out / name / "run.json").write_text("{" if name == "record" else json.dumps(record | {"key": name}))
        jobs[name] = Job(name, "", None, "", name, name, 0.0)
    (out / "journal" / "journal.jsonl").write_text("nonsense\n")
    uploads = Uploads(out)
    assert [uploads.send(job) for job in jobs.values()] == [False, False, False, True]
    assert load_result(out / "good").tracking.run_id


@pytest.mark.slow
def test_a_long_upload_is_made_in_turns(with_store, tmp_path):
    folder = run(PARABOLA, with_store(tmp_path), trials=5, method="random", track=False).folder
    with link.agent() as agent:
        turns = list(iter(lambda: agent.upload(folder, seconds=1e-9), None))
    assert len(turns) == 5 and all(turn.is_paused for turn in turns)
    assert sql(tmp_path / "mlflow.db", "SELECT status, count(*) FROM runs GROUP BY status") == [
        ("FINISHED", 6)
    ]


@pytest.mark.parametrize("failures", [{}, {1: "=no, mesh"}])
def test_tables_and_csv_say_what_the_journal_does(failures, tmp_path):
    header = journal.Header(("a", "stage"), ("goal",), {})
    rows = [[1, 0.5, 0, 0, 1e-7, -1, 0.1, np.nan, 3], [2, 0.75, 1, 1, np.inf, np.inf, 1 / 3, 1e22, np.nan]]
    with closing(journal.JournalWriter(tmp_path, header)) as writer:
        writer.append(np.array(rows), failures)
    expected = {
        "trial": [1, 2],
        "objective": [1e-7, None],
        "feasible": [True, False],
        "a": [0.1, 1 / 3],
        "variable stage": [None, 1e22],
        "goal": [3, None],
        "violation": [0, None],
        "failure": [None, failures.get(1)],
        "stage": [0, 1],
        "seconds": [0.5, 0.75],
    }
    table = json.loads(trial_text.json_table(header, *journal.read_rows(tmp_path)))
    assert dict(zip(table["columns"], map(list, zip(*table["data"], strict=True)), strict=True)) == expected
    write_trials(tmp_path, tmp_path / "trials.csv")
    read = pandas.read_csv(tmp_path / "trials.csv")
    pandas.testing.assert_frame_equal(
        read.drop(columns="failure"), pandas.DataFrame(expected).drop(columns="failure"), rtol=1e-15, atol=0
    )
    assert read["failure"].dropna().tolist() == ["'=no, mesh"] * len(failures)


def test_failed_folders_are_bounded_in_bytes(tmp_path):
    kept = tmp_path / "failed"
    for number in range(12):
        scratch = tmp_path / f"trial-{number}"
        (scratch / "mesh").mkdir(parents=True)
        (scratch / "output.log").write_text("progress\n" * 100_000 + "the cause")
        (scratch / "inputs.json").write_text("{}")
        for name, megabytes in (("mesh/small.bin", 7), ("fields.bin", 900)):
            with (scratch / name).open("wb") as file:
                file.truncate(megabytes * 2**20)
        copy = failed_trials.keep(scratch, kept)
        assert (copy / "output.log").read_text().endswith("the cause")
        assert "fields.bin: 943,718,400 bytes" in (copy / "left-out.txt").read_text()
    assert (kept / "trial-0/mesh/small.bin").exists()
    assert sum(path.stat().st_size for path in kept.rglob("*")) < 70 * 2**20
    shared = dict(failed_trials.shared_files(kept))
    assert sum(map(len, shared.values())) <= 10 * 2**20 and Path("trial-11/output.log") in shared
