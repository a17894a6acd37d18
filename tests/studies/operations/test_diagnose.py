import json
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from wavefit.studies import StudyError, copy_example, diagnose, evaluate, load_result, resume, run, upload

KU_FILTER = Path(__file__).resolve().parents[4] / "shared" / "measured" / "ku_filter"


def two_poles(tuning=0.0, **sections):
    matrix = [[0, 1.2, 0, 0], [1.2, 0, 1.6, 0], [0, 1.6, tuning, 1.2], [0, 0, 1.2, 0]]
    device = {"kind": "coupling_matrix", "centre": "1 GHz", "bandwidth": "20 MHz", "matrix": matrix}
    sweep = {"start": "0.96 GHz", "stop": "1.04 GHz", "points": 81}
    return {"name": "Two <poles>", "device": device | {"unloaded_q": 900}, "sweep": sweep, **sections}


def write_sweep(path, tuning, change=lambda s: s):
    """A sweep of `two_poles`, which scikit-rf writes."""
    network = evaluate(two_poles(tuning)).network
    network.s = change(network.s)
    path.write_text(network.write_touchstone(path.stem, return_string=True))
    return path


@pytest.mark.slow
def test_a_diagnosis_is_typed_stored_and_no_design(tmp_path):
    found = diagnose(two_poles(), write_sweep(tmp_path / "unit.s2p", 0.3), tmp_path / "out", track=False)
    assert [each.shift for each in found.resonators] == pytest.approx([0, -2.9955e6], abs=100)
    assert found.unloaded_q == pytest.approx(900) and found.residual < 1e-6 and found.dimensions == {}
    assert found.sweep.fitted == pytest.approx(found.sweep.measured, abs=1e-6)
    stored = json.loads((found.folder / "diagnosis.json").read_text())
    assert stored["format"] == 1 and stored | {"folder": str(found.folder)} == found.to_dict()
    # Every finding has an attribute. `run` is the folder's name.
    assert stored.keys() - vars(found).keys() == {"format", "run"} and vars(found.shown) == stored["shown"]
    assert (found.file, found.against) == ("unit.s2p", None)
    assert stored["shown"]["off"][1] == ["Resonator 2", "-2.996 ± 0.001 MHz", "low", "997.004 MHz"]
    report = (found.folder / "report.html").read_text("utf-8")
    assert "Two &lt;poles&gt;" in report and "Resonator 2 is off by" in report and report.count("<svg") == 2
    assert (found.folder / "measured.s2p").read_bytes() == (tmp_path / "unit.s2p").read_bytes()
    for action in (load_result, resume, lambda folder: diagnose(folder, tmp_path / "unit.s2p")):
        with pytest.raises(StudyError, match="this is a diagnosis"):
            action(found.folder)


def test_bad_input_names_its_file_and_writes_nothing(tmp_path):
    good, out = write_sweep(tmp_path / "good.s2p", 0.1), tmp_path / "out"
    (tmp_path / "one.s1p").write_text("# GHZ S RI R 50\n1 0.1 0.2\n")
    files = {
        tmp_path / "one.s1p": "one port",
        tmp_path / "absent.s2p": "absent.s2p",
        write_sweep(tmp_path / "scalar.s2p", 0.1, np.abs): "no phases",
        write_sweep(tmp_path / "reflections.s2p", 0.1, lambda s: s * np.eye(2)): "S21 was not measured",
    }
    for file, message in files.items():
        with pytest.raises(StudyError, match=message) as error:
            diagnose(two_poles(), good, out, against=file, track=False)
        assert error.value.file == str(file)
    free = two_poles()
    free["device"]["unloaded_q"] = {"min": 100, "max": 900}
    with pytest.raises(StudyError, match="unloaded_q is free"):
        diagnose(free, good, out, track=False)
    assert not out.exists()


@pytest.mark.slow
def test_a_one_path_sweep_is_diagnosed_from_s11_and_s21(tmp_path):
    file = write_sweep(tmp_path / "unit.s2p", -0.2, lambda s: s * [1, 0])
    found = diagnose(two_poles(), file, tmp_path, track=False)
    assert found.off == [(2, 2)] and "has no S22" in found.warnings[0] and len(found.plot().axes) == 3


@pytest.mark.slow
@pytest.mark.parametrize(("turned", "shift"), [(3, -27.0e6), (5, 11.5e6), (7, -23.4e6)])
def test_the_turned_resonator_of_a_real_filter_is_named(tmp_path, turned, shift):
    if not KU_FILTER.is_dir():
        pytest.skip("the measured filter is not beside this checkout")
    later, earlier = (
        KU_FILTER / f"AMU4_T1_Ch2_Measur_{name}.s2p" for name in (f"Res{turned}_var", "Initial")
    )
    found = diagnose(KU_FILTER / "design.yaml", later, tmp_path, against=earlier, track=False)
    shifts = [each.shift for each in found.resonators]
    assert found.status == "diagnosed" and found.off[0] == (turned, turned)
    assert shifts.pop(turned - 1) == pytest.approx(shift, abs=1.5e6) and np.abs(shifts).max() < 2e6


@pytest.mark.slow
def test_the_example_by_the_command(wavefit, tmp_path):
    copy_example("built_filter", tmp_path)
    subprocess.run([sys.executable, "simulate_build.py", "built_filter.yaml"], cwd=tmp_path, check=True)
    command = "diagnose", "built_filter.yaml", "reworked.s2p", "--no-tracking", "--json"
    done = wavefit(*command, "--against", "built.s2p", cwd=tmp_path)
    changes = {path: each["deviation"] for path, each in json.loads(done.stdout)["dimensions"].items()}
    assert done.returncode == 0 and len(changes) == 9
    assert changes == pytest.approx(dict.fromkeys(changes, 0) | {"obstacles.1.window": 30e-6}, abs=1e-6)

    (tmp_path / "other.json").write_text(
        json.dumps(two_poles()).replace("1 GHz", "14.25 GHz").replace("20 MHz", "500 MHz")
    )
    done = wavefit("diagnose", "other.json", "built.s2p", "--no-tracking", cwd=tmp_path)
    assert done.returncode == 3 and "no diagnosis" in done.stdout and "warning: poor fit" in done.stderr
    assert "Resonator" not in done.stdout


@pytest.mark.slow
def test_a_diagnosis_is_tracked_beside_its_design_and_uploaded_again_if_lost(with_store, tmp_path):
    from mlflow import MlflowClient

    from wavefit.studies.dashboard.mlflow_catalogue import MlflowCatalogue

    out = with_store(tmp_path / "out")
    design = run(two_poles(tracking={"experiment": "units"}), tmp_path / "designs", track=False)
    found = diagnose(design.folder, write_sweep(tmp_path / "unit.s2p", 0.3), out)
    client = MlflowClient(found.tracking.uri)
    tracked = client.get_run(found.tracking.run_id)
    assert (
        tracked.info.status == "FINISHED"
        and client.get_experiment(tracked.info.experiment_id).name == "units"
    )
    assert tracked.data.metrics["shift.2"] == found.resonators[1].shift
    assert (
        tracked.data.tags["wavefit.design"] == design.folder.name
        and tracked.data.params["file"] == "unit.s2p"
    )
    files = {each.path for each in client.list_artifacts(found.tracking.run_id)}
    assert files == {"diagnosis.json", "fit.json", "measured.s2p", "report.html", "study.yaml"}

    shutil.rmtree(out / "artifacts")
    assert upload(out) == [found.folder]
    catalogue = MlflowCatalogue(found.tracking.uri, tmp_path)
    (entry,) = catalogue.entries()
    stored = json.loads(catalogue.file(entry, "diagnosis.json").read_text())
    assert entry.state == "diagnosed" and stored["tracking"]["run_id"] == found.tracking.run_id
