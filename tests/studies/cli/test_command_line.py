import json
import subprocess
import urllib.request

import numpy as np
import pytest
import yaml
from mlflow import MlflowClient


@pytest.fixture(scope="module")
def layer_match_run(wavefit, configs, tmp_path_factory):
    out = tmp_path_factory.mktemp("main") / "runs 100%? ü"
    done = wavefit("run", configs / "layer_match.yaml", "--out", out, "--json", cwd=out.parent)
    assert (done.returncode, done.stderr) == (0, "")
    return out, json.loads(done.stdout)


def test_a_run_is_met_reproduced_and_tracked(layer_match_run, wavefit, configs, tracked_rows):
    out, result = layer_match_run
    folder = out / result["folder"]
    assert result["status"] == "met" and result["objective"] <= 0.002815
    assert json.loads((folder / "result.json").read_text()) == result
    assert [path.name for path in out.parent.iterdir()] == [out.name]

    again = wavefit("evaluate", folder / "design.yaml", "--json")
    assert again.returncode == 0 and json.loads(again.stdout)["goals"][0]["value"] == result["objective"]

    uri, run_id = result["tracking"]["uri"], result["tracking"]["run_id"]
    rows = tracked_rows(uri, run_id)
    assert [row["trial"] for row in rows] == list(range(1, result["trials"] + 1))
    assert any(all(row[name] == value for name, value in result["parameters"].items()) for row in rows)
    client = MlflowClient(uri)
    run = client.get_run(run_id)
    assert run.info.status == "FINISHED" and run.data.metrics["objective"] == result["objective"]
    assert {"method": "auto", "seed": "0", "version.numpy": np.__version__}.items() <= run.data.params.items()
    assert len(client.get_metric_history(run_id, "best_objective")) > 5
    assert len(client.search_runs([run.info.experiment_id], f"tags.mlflow.parentRunId = '{run_id}'")) > 1
    artifacts = {entry.path for entry in client.list_artifacts(run_id)}
    assert {
        "study.yaml",
        "result.json",
        "design.yaml",
        "report.html",
        "journal.jsonl",
        "design.dxf",
    } <= artifacts


@pytest.mark.slow
def test_mlflows_own_pages_serve_a_run(layer_match_run, spawn):
    out, run_id = layer_match_run[0], layer_match_run[1]["tracking"]["run_id"]
    ui = spawn("wavefit.studies", "ui", "--out", out, stdout=subprocess.PIPE)
    base = ui.stdout.readline().partition("/#")[0]
    with urllib.request.urlopen(f"{base}/get-artifact?path=trials/0000.json&run_uuid={run_id}") as page:
        assert json.load(page)["columns"][0] == "trial"
    ui.terminate()
    assert ui.wait(30) == 130


def test_bad_input_exits_2_and_creates_nothing(wavefit, configs, tmp_path):
    (tmp_path / "bad.yaml").write_text(
        (configs / "layer_match.yaml").read_text().replace("max: 15 mm", "max: 15", 1)
    )
    done = wavefit("run", "bad.yaml", cwd=tmp_path)
    assert done.returncode == 2 and "Traceback" not in done.stderr
    assert "bad.yaml, line 7, device.layers.0.thickness.max: 15 has no unit" in done.stderr
    done = wavefit("run", configs / "layer_match.yaml", "--method", "optuna:tpee", "--json", cwd=tmp_path)
    assert done.returncode == 2 and "optuna:tpe" in json.loads(done.stdout)["error"]["message"]
    assert wavefit("evaluate", configs / "layer_match.yaml").returncode == 2
    assert [path.name for path in tmp_path.iterdir()] == ["bad.yaml"]


@pytest.mark.slow
def test_an_unreachable_target_exits_3_and_says_what_stopped_it(wavefit, configs, tmp_path):
    study = yaml.safe_load((configs / "coupling_target.yaml").read_text())
    study["goals"] = [{"require": "k", "equals": 0.3, "within": 1e-4}]
    (tmp_path / "far.json").write_text(json.dumps(study))
    done = wavefit("run", "far.json", "--no-tracking", cwd=tmp_path)
    assert done.returncode == 3 and "NOT MET" in done.stdout
    assert (
        "0.120" in done.stdout
        and "clearance between" in done.stdout
        and "holes.0.y at its min" not in done.stdout
    ), "the hole is at its bound, but that is the centre line, so relaxing the bound gains nothing"


@pytest.mark.slow
def test_init_schema_evaluate_and_export(wavefit, tmp_path):
    assert wavefit("init", "own_function", cwd=tmp_path).stdout.split() == [
        "own_function.yaml",
        "lc_match.py",
    ]
    assert wavefit("init", "own_function", cwd=tmp_path).returncode == 2
    assert json.loads(wavefit("schema").stdout)["required"] == ["device"]
    wavefit("init", "stepped_lowpass", cwd=tmp_path)
    found = json.loads(wavefit("evaluate", "stepped_lowpass.yaml", "--json", cwd=tmp_path).stdout)
    assert found["measures"]["impedances"] == pytest.approx([222.489, 19.470, 222.489], abs=1e-3)
    assert np.shape(found["measures"]["s21"]) == (len(found["frequency"]), 2) == (239, 2)
    assert (
        wavefit(
            "export", "stepped_lowpass.yaml", "--format", "touchstone", "--to", "x", cwd=tmp_path
        ).returncode
        == 0
    )
    assert (tmp_path / "x" / "response.s2p").exists()


def test_sweep_maps_a_measure(wavefit, configs, tmp_path):
    options = "--measure", "length", "--points", 4, "--hold", "layers.1.thickness=2 mm", "--json"
    done = wavefit(
        "sweep",
        configs / "layer_match.yaml",
        "layers.0.thickness",
        "layers.2.thickness",
        *options,
        cwd=tmp_path,
    )
    found = json.loads(done.stdout)
    assert found["values"] == pytest.approx(np.add.outer(*found["axes"].values()) + 2e-3)
    assert all((tmp_path / path).stat().st_size for path in found["files"])


@pytest.mark.slow
def test_compare_tracks_side_by_side_and_ngopt_exits(wavefit, configs, tmp_path, tracked_rows, with_store):
    with_store(tmp_path)
    methods = "coordinate-descent,scipy:differential_evolution,optuna:tpe,nevergrad:NGOpt"
    options = "--methods", methods, "--seeds", 1, "--trials", 70, "--out", tmp_path, "--json"
    done = wavefit("compare", configs / "layer_match.yaml", *options)
    runs = json.loads(done.stdout)["runs"]
    assert done.returncode == 0 and len(runs) == 4
    tags = set()
    for run in runs:
        uri, run_id = run["tracking"]["uri"], run["tracking"]["run_id"]
        assert len(tracked_rows(uri, run_id)) == run["trials"] == 70
        tags.add(MlflowClient(uri).get_run(run_id).data.tags["wavefit.comparison"])
    assert len(tags) == 1
