import json
import os
import sys

import pytest
import yaml

from wavefit.objectives.secrets import mask_address, mask_secrets, without_secrets_of
from wavefit.studies import Client, RunError, StudyError, load_study, run, upload
from wavefit.studies.service.jobs import JobStore
from wavefit.studies.store.addresses import connectable, run_link
from wavefit.studies.store.redaction import masked_yaml

URIS = {
    "postgresql://me:hunter2@db:5432/runs": "postgresql://me:***@db:5432/runs",
    "postgresql://db/runs?password=hunter2&sslmode=require": "postgresql://db/runs?password=***&sslmode=require",
    "postgresql://me:hun/ter2@db/runs": "postgresql://me:***@db/runs",
    "postgresql://me@team:hunter2@db/runs": "postgresql://me@team:***@db/runs",
    "mysql+pymysql://me:hun@t?e#r:2@db/runs": "mysql+pymysql://me:***@db/runs",
    "mssql+pyodbc:///?odbc_connect=UID%3Dme%3BPWD%3Dhunter2": "mssql+pyodbc:///?odbc_connect=***",
    "jdbc:sqlserver://db;user=me;Password=hunter2": "jdbc:sqlserver://db;user=me;Password=***",
    "https://hunter2@host/mlflow": "https://***@host/mlflow",
    "https://hunter2:@host": "https://***@host",
    "https://me:hun?token=ter2@host": "https://me:***",
    "https://host/?a=1&access_token=hunter2": "https://host/?a=1&access_token=***",
}
HARMLESS = [
    "sqlite:///C:/me@home/runs.db",
    "postgresql://me@db/runs",
    "http://[::1]:5000/a?b=c",
    "s11:max@10GHz",
]


@pytest.mark.parametrize("uri", URIS)
def test_every_form_of_secret_is_masked(uri):
    assert mask_secrets(f"see {uri} and me@home") == f"see {URIS[uri]} and me@home"
    assert mask_address(uri) == mask_address(URIS[uri]) == URIS[uri]
    assert "ter2" not in str(run_link(uri, "1", "2"))


def test_text_without_secrets_is_unchanged():
    assert [mask_secrets(text) for text in HARMLESS] == HARMLESS
    assert run_link("http://me:a/b@host:5000/", "1", "2").startswith(
        "http://host:5000/#/experiments/1/runs/2"
    )


@pytest.mark.parametrize(
    "text",
    [
        "tracking: {uri: postgresql://db/runs;password=hunter2, enabled: true}\n",
        "tracking:\n  uri: 'http://me:hunter2 two@db'  # was http://me:hunter2@old\n  enabled: true\n",
        "tracking:\n  uri: >-\n    http://me:two\n    hunter2@db\n  enabled: true\n",
        '{\n\t"tracking": {"uri": "http:\\/\\/me:hunter2@db", "enabled": true}\n}',
    ],
)
def test_a_masked_study_is_still_valid_yaml(text):
    clean = masked_yaml(text)
    tracking = yaml.safe_load(clean.replace("\t", " "))["tracking"]
    assert "hunter2" not in clean and "***" in tracking["uri"] and tracking["enabled"] is True


def test_an_unescaped_password_is_not_read_as_the_host():
    assert connectable("http://me@team:a/b@c@host:5000/x") == "http://me%40team:a%2Fb%40c@host:5000/x"
    for uri in ("http://me:a%2Fb@host", "http://host:5000/a@b", "mysql://me:a@db/runs?user=me@team"):
        assert connectable(uri) == uri
    message = without_secrets_of("http://me:12/hunter2@db", "no route to me:12 for /hunter2@db/api")
    assert message == "no route to me:12 for /***@db/api"


def test_no_message_holds_a_secret(layer_study, free_port, tmp_path):
    place = f"127.0.0.1:{free_port()}"
    mistakes = [
        lambda: load_study(layer_study(tracking={"uri": f"me:hunter2@{place}"})),
        lambda: load_study(layer_study(tracking=f"http://me:hunter2{'x' * 80}@{place}")),
        lambda: load_study(layer_study(tracking=[{"uri": f"http://me:hunter2@{place}"}])),
        lambda: Client(f"me:hunter2@{place}"),
        lambda: Client(f"http://me:hunter2/x@{place}").studies(),
        lambda: JobStore(tmp_path, f"host={place} password=hunter2", 1),
        lambda: JobStore(tmp_path, f"postgresql://me:x@hunter2@{place}/jobs", 1),
    ]
    for mistake in mistakes:
        with pytest.raises((StudyError, RunError)) as caught:
            mistake()
        assert "hunter2" not in str(caught.value)


@pytest.mark.slow
def test_no_shared_file_holds_a_secret(free_port, with_store, tmp_path):
    place = f"127.0.0.1:{free_port()}"
    script = (
        "import json, sys; x = json.load(open('inputs.json'))['x']; print('asking', sys.argv[1]); "
        "json.dump(x or sys.exit(1), open('result.json', 'w'))"
    )
    device = {
        "kind": "command",
        "command": [sys.executable, "-c", script, "{licence}"],
        "inputs": {"x": {"choices": [0, 1]}, "licence": f"https://{place}/?token=hunter2"},
    }
    tracking = {"uri": f"postgresql://me@team:a/b@{place}/runs?password=hunter2"}
    study = {"device": device, "goals": [{"minimize": "value"}], "tracking": tracking}
    (tmp_path / "study.json").write_text(json.dumps(study))
    result = run(tmp_path / "study.json", with_store(tmp_path / "out"))
    assert "asking https" in result.warnings[0] and "once MLflow answers" in result.warnings[1]
    assert "hunter2" not in repr(result.to_dict())
    assert os.name != "posix" or (result.folder / "run.json").stat().st_mode & 0o077 == 0

    # An earlier release left the study file unmasked.
    (result.folder / "study.yaml").write_text(json.dumps(study))
    record = json.loads((result.folder / "run.json").read_text())
    assert record["tracking"]["uri"] == tracking["uri"]
    (result.folder / "run.json").write_text(
        json.dumps(record | {"tracking": record["tracking"] | {"uri": None}})
    )
    upload(result.folder)
    files = [path for path in (tmp_path / "out").rglob("*") if path.is_file()]
    leaks = {path.relative_to(result.folder).parts[0] for path in files if b"hunter2" in path.read_bytes()}
    assert leaks == {"run.json", "failed"} and any((tmp_path / "out" / "artifacts").rglob("output.log"))
