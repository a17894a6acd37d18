import json

import pytest

from wavefit.studies import evaluate, load_result, load_study, resume, run
from wavefit.studies.results.model_note import model_note, read_result

BLOCK = {
    "kind": "monoblock_filter",
    "width": "9 mm",
    "height": "4 mm",
    "eps_r": 37,
    "length": {"min": "7 mm", "max": "9 mm"},
    "conductors": [{"x": f"{x} mm", "y": "2 mm", "radius": "0.5 mm"} for x in (3, 6)],
    "holes": [{"x": "4.5 mm", "y": "2 mm", "radius": "0.6 mm"}],
    "taps": [{"conductor": n, "height": "1.4 mm"} for n in (0, 1)],
}


@pytest.mark.parametrize(
    "temperature, left_out",
    [
        (None, "values; temperature."),
        ({"expansion": "9 ppm/K"}, "values; the drift of eps_r with temperature."),
        ({"drift": {"*eps_r": "9 ppm/K"}}, "values; thermal expansion."),
        ({"expansion": "9 ppm/K", "drift": {"*eps_r": "9 ppm/K"}}, "values."),
    ],
)
def test_the_note_names_what_the_study_does_not_cover_of_temperature(temperature, left_out):
    device = {"kind": "layer_stack", "guide": "tem", "layers": [{"eps_r": 4, "thickness": "1 mm"}]}
    section = temperature and temperature | {"range": ["0 °C", "50 °C"]}
    result = evaluate({"device": device, "sweep": ["1 GHz"], "temperature": section})
    assert result.to_dict()["model_note"].endswith(left_out) and not result.warnings
    assert "The model leaves out: air or glue" in result._repr_html_()


def test_the_rounding_claim_of_the_first_release_is_withdrawn(tmp_path):
    rounding = {"step": 5e-5, "shown": "every limit is still met"}
    (tmp_path / "result.json").write_text(json.dumps({"format": 1, "rounding": rounding}))
    assert read_result(tmp_path)["rounding"]["shown"].startswith("not known")
    (tmp_path / "result.json").write_text(json.dumps({"format": 1, "rounding": rounding, "model_note": ""}))
    assert read_result(tmp_path)["rounding"] == rounding


@pytest.mark.slow
def test_a_monoblock_run_of_the_first_release_is_warned_of_and_keeps_its_model(tmp_path):
    study = {"device": BLOCK | {"open_end": "ideal"}, "goals": [{"minimize": "s11", "at": "1.58 GHz"}]}
    first = run(study, tmp_path, method="random", trials=4, track=False)
    record, result = (json.loads((first.folder / name).read_text()) for name in ("run.json", "result.json"))
    del record["has_open_end"], record["study"]["device"]["open_end"], result["model_note"]
    for name, content in (("run.json", record), ("result.json", result)):
        (first.folder / name).write_text(json.dumps(content))
    assert not first.warnings and "lacked the open end's fringing" in load_result(first.folder).warnings[0]
    further = resume(first.folder, trials=8)
    assert further.device.open_end == "ideal" and further.objective <= first.objective
    assert "the open end's fringing" in further.to_dict()["model_note"]


@pytest.mark.parametrize(
    "guide, measure, left_out",
    [
        ({"conductivity": "5.8e7 S/m"}, "s11", "; the drift of conductivity with temperature."),
        ({"metal": "copper"}, "breakdown_power", "; the drift of breakdown_field with temperature."),
        ({"metal": "copper"}, "s11", "the breakdown power."),
    ],
)
def test_the_note_names_the_fields_that_stay_at_20_degrees(guide, measure, left_out):
    obstacles = [{"type": "post", "diameter": "2 mm"}]
    study = {
        "device": {
            "kind": "waveguide_obstacles",
            "guide": {"name": "WR-90", **guide},
            "obstacles": obstacles,
        },
        "temperature": {"range": ["20 °C", "90 °C"], "expansion": "17 ppm/K"},
        "goals": [{"maximize": measure, "at": "10 GHz"}],
    }
    assert model_note(load_study(study).problem).endswith(left_out)
