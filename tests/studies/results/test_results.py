import csv
import json
import os
import re
import shutil
from typing import Literal

import ezdxf
import mlflow
import numpy as np
import pytest
import skrf
import yaml

from wavefit.forward import (
    Device,
    Guide,
    Layer,
    LayerStack,
    Load,
    Measure,
    Response,
    register_device,
    solve_each,
)
from wavefit.forward.core.spec import Number
from wavefit.objectives import Choices, Minimize, Range, Require
from wavefit.studies import Study, StudyError, evaluate, load_result, run

HOSTILE = '=cmd|"/c"!A1 <script>alert(1)</script> $x^$ %%d\nSECTION'


@pytest.mark.slow
def test_a_typed_study_is_tracked_without_touching_the_callers_mlflow(tmp_path, with_store):
    stack = LayerStack(
        guide=Guide(a=11e-3, b=5.5e-3),
        layers=[Layer(thickness=0, material="ptfe")] * 2,
        load=Load(impedance=0.25 + 0.1j),
    )
    vary = {
        "layers.0.thickness": Range(0, 15e-3),
        "layers.1.thickness": "2*d",
        "layers.1.material": Choices(["quartz", "peek"]),
    }
    goals = [Minimize("s11", band=(16.5e9, 17.5e9), name=HOSTILE), Require("length", at_most=0.02)]
    study = Study(stack, goals, vary=vary, variables={"d": Range(0, 5e-3)}, name=HOSTILE)
    before, seen = (mlflow.get_tracking_uri(), dict(os.environ)), []
    result = run(study, with_store(tmp_path), trials=400, progress=seen.append)
    assert (mlflow.get_tracking_uri(), dict(os.environ)) == before and mlflow.active_run() is None
    assert seen[-1].trials == result.trial_count == len(result.trials)
    assert (
        result.device.layers[1].eps_r == {"quartz": 3.8, "peek": 3.2}[result.parameters["layers.1.material"]]
    )
    assert result.device.layers[1].thickness == 2 * result.parameters["d"]
    assert result.network.s[:, 0, 0] == pytest.approx(result.device.solve(result.frequency).values["s11"])
    assert len(result.plot().axes) == 1

    for page in ((result.folder / "report.html").read_text(encoding="utf-8"), result._repr_html_()):
        assert "<script" not in page and "&lt;script&gt;" in page and not re.search("https?:|src=", page)
    with (result.folder / "trials.csv").open(newline="", encoding="utf-8-sig") as file:
        rows = list(csv.reader(file))
    assert f"'{HOSTILE}" in rows[0] and len(rows) == 1 + result.trial_count
    assert not ezdxf.readfile(result.folder / "design.dxf").audit().has_errors
    assert skrf.Network(result.folder / "response.s1p") == result.network

    shutil.rmtree(result.folder)
    fetched = load_result(result.tracking.run_id, result.tracking.uri)
    assert fetched.parameters == result.parameters and fetched.network == result.network
    assert fetched.trials.equals(result.trials)
    shutil.rmtree(fetched.folder)

    # A store that was deleted, and then an experiment, must not stop later runs.
    shutil.rmtree(tmp_path)
    second = run(study, tmp_path, trials=20).tracking
    mlflow.MlflowClient(second.uri).delete_experiment(second.experiment_id)
    assert run(study, tmp_path, trials=20).tracking.experiment_id not in (None, second.experiment_id)


def test_a_later_format_is_refused_and_the_first_one_opens(tmp_path):
    folder = shutil.copytree(
        os.path.join(os.path.dirname(__file__), "..", "..", "data", "run_format_1"), tmp_path / "run"
    )
    result = load_result(folder)
    assert len(result.trials) == result.trial_count == 12 and result.network.nports == 1
    assert evaluate(result.design).objective == pytest.approx(result.objective, rel=1e-6)
    (folder / "result.json").write_text(json.dumps(result.to_dict() | {"format": 99}))
    with pytest.raises(StudyError, match="upgrade"):
        load_result(folder)


@pytest.mark.slow
def test_a_front_trades_one_objective_for_another(configs, tmp_path, with_store):
    study = yaml.safe_load((configs / "layer_pareto.yaml").read_text())
    result = run(study, with_store(tmp_path), trials=4000)
    front = result.to_dict()["pareto"]
    reflection, length = np.array([list(design["goals"].values()) for design in front]).T
    assert len(front) >= 10 and np.all(np.diff(reflection) > 0) and np.all(np.diff(length) < 0)
    assert length.min() < 1e-4 and reflection.max() == pytest.approx(2 / 3, abs=0.01)
    client = mlflow.MlflowClient(result.tracking.uri)
    assert len(client.search_runs([result.tracking.experiment_id])) == 1 + len(front)
    assert "Pareto front" in (result.folder / "report.html").read_text(encoding="utf-8")


@pytest.mark.slow
def test_designing_for_yield_raises_it(configs, tmp_path):
    study = yaml.safe_load((configs / "layer_yield.yaml").read_text())
    nominal, tolerant = (
        run(study | {"yield": {"maximize": wanted}}, tmp_path, trials=6000, track=False)
        for wanted in (False, True)
    )
    assert tolerant.status == "met"
    assert tolerant.to_dict()["yield"]["interval"][0] > nominal.to_dict()["yield"]["interval"][1]
    assert evaluate(tolerant.design).to_dict()["yield"]["value"] == pytest.approx(
        tolerant.to_dict()["yield"]["value"], abs=0.01
    )


@pytest.mark.slow
def test_states_are_reported_and_exported_apart(configs, tmp_path):
    result = run(configs / "ferrite_cooling.yaml", tmp_path, method="random", trials=2, track=False)
    assert result.status == "not_met" and list(result.networks) == ["low", "middle", "high"]
    assert skrf.Network(result.folder / "response-high.s2p") == result.networks["high"] != result.network


def test_touchstone_keeps_unequal_ports(tmp_path):
    device = {
        "kind": "stepped_line",
        "source": "10 ohm",
        "load": "100 ohm",
        "sections": [{"impedance": "20 ohm", "delay": "1 ns", "loss": "1 dB"}],
    }
    found = evaluate({"device": device, "sweep": ["0.3 GHz", "0.1 GHz"]})
    network = skrf.Network(found.export(tmp_path, "touchstone")[0])
    assert np.array_equal(network.s, found.network.s) and network.z0[0].tolist() == [10, 100]
    assert network.s[::-1, 1, 1].tolist() == found.measures["s22"].tolist()


BLOCK = {
    "kind": "shielded_line",
    "width": "20 mm",
    "height": "10 mm",
    "eps_r": 37,
    "conductors": [{"x": "5 mm", "y": "5 mm", "radius": "1 mm"}],
    "holes": [{"x": "12 mm", "y": "4 mm", "radius": "2 mm"}],
}


def test_the_dxf_and_the_table_hold_the_dimensions(tmp_path):
    evaluate({"device": BLOCK}).export(tmp_path, ["dxf", "dimensions"])
    drawing = ezdxf.readfile(tmp_path / "design.dxf")
    assert drawing.units == ezdxf.units.MM
    circles = [
        (*circle.dxf.center.vec2, circle.dxf.radius) for circle in drawing.modelspace().query("CIRCLE")
    ]
    assert np.array(sorted(circles)) == pytest.approx(np.array([(5, 5, 1), (12, 4, 2)]))
    measured = {
        round(dimension.get_measurement(), 6) for dimension in drawing.modelspace().query("DIMENSION")
    }
    assert measured >= {20, 10, 5, 12, 4, 2}
    with (tmp_path / "dimensions.csv").open() as file:
        rows = {row["name"]: (float(row["value"]), row["unit"]) for row in csv.DictReader(file)}
    assert rows["holes_0_x"] == (12, "mm")
    assert [
        row["name"] for row in json.loads((tmp_path / "dimensions.json").read_text())["dimensions"]
    ] == list(rows)


def test_step_solids_have_the_right_volumes(tmp_path):
    build123d = pytest.importorskip("build123d", reason="STEP needs the `step` extra")
    layers = [{"thickness": f"{d} mm", "eps_r": eps} for d, eps in ((2, 3), (4, 1), (0, 2), (3, 2))]
    obstacles = [
        {"type": "post", "diameter": "2 mm"},
        {"type": "diaphragm", "window": "9 mm", "thickness": "1 mm", "z": "9 mm"},
    ]
    guide = {"a": "23 mm", "b": "10 mm"}
    cases = [
        (BLOCK, 0.03, [30 * np.pi, 30 * (200 - 5 * np.pi)]),
        ({"kind": "layer_stack", "guide": guide, "layers": layers}, None, [460, 690]),
        ({"kind": "waveguide_obstacles", "guide": guide, "obstacles": obstacles}, None, [10 * np.pi, 70, 70]),
    ]
    for device, depth, volumes in cases:
        (path,) = evaluate({"device": device}).export(tmp_path, "step", depth)
        assert sorted(solid.volume for solid in build123d.import_step(path).solids()) == pytest.approx(
            volumes
        )
    with pytest.raises(StudyError, match="depth"):
        evaluate({"device": BLOCK}).export(tmp_path, "step")


def test_another_package_can_register_a_device(search):
    @register_device
    class Spring(Device):
        kind: Literal["spring"] = "spring"
        turns: Number

        def measures(self):
            return {"force": Measure()}

        def solve_batch(self, batch, request):
            return solve_each(
                batch, request, lambda spring, _: Response({"force": np.array(spring.turns**2)})
            )

    study = {
        "device": {"kind": "spring", "turns": {"min": 1, "max": 9}},
        "goals": [{"require": "force", "equals": 10, "within": 1e-4}],
    }
    assert search(study).parameters["turns"] == pytest.approx(10**0.5, rel=1e-4)


def test_the_design_file_holds_chosen_parts_and_can_itself_be_run(tmp_path):
    (tmp_path / "load.s1p").write_text("# GHz S RI\n8 -0.5 0\n12 -0.5 0.1\n")
    device = {"kind": "layer_stack", "guide": "WR-90", "layers": [{"thickness": "2 mm", "eps_r": 3}]}
    goals = [{"minimize": "s11", "band": ["9 GHz", "11 GHz"]}]
    loads = (
        {"choices": ["short", {"touchstone": tmp_path / "load.s1p"}]},
        {"impedance": [{"min": 0.1, "max": 1}, 0.3]},
    )
    chosen, ranged = (
        run({"device": device | {"load": load}, "goals": goals}, tmp_path, trials=30, track=False)
        for load in loads
    )
    assert chosen.parameters == {"load": {"touchstone": "inputs/load.s1p"}}
    assert evaluate(ranged.design).objective == ranged.objective and ranged.device.load.reactance == 0.3
    again = run(chosen.folder / "design.yaml", tmp_path, track=False)
    assert (again.objective, again.trial_count) == (chosen.objective, 1)
