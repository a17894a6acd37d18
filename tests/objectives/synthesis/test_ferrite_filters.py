import numpy as np
import pytest
import yaml

from wavefit.studies import StudyError, evaluate, load_study, run

OIL = {
    "density": "790 kg/m^3",
    "heat_capacity": "2200 J/(kg*K)",
    "thermal_conductivity": "0.14 W/(m*K)",
    "viscosity": "4 mPa*s",
    "flow": "1 L/min",
}
BAND = ["0.995*centre", "1.005*centre"]


def one_plate(centres=(5.0, 5.1), ms="60 kA/m", linewidth="1.5 kA/m", hot_spot="60 K", **request):
    """A C-band spec, which one plate can meet."""
    ferrite = {"ms": ms, "linewidth": linewidth, "thermal_conductivity": "6 W/(m*K)"}
    materials = {
        "plate": {"eps_r": 14, "tan_delta": 2e-4, "ferrite": ferrite},
        "wall": {"material": "quartz"},
        "channel": {"eps_r": 2.1, "tan_delta": 1e-3, "coolant": OIL},
    }
    return {
        "states": {f"f{n}": {"centre": f"{centre} GHz"} for n, centre in enumerate(centres)},
        "device": {
            "kind": "ferrite_filter",
            "feed": "WR-187",
            "power": "300 W",
            "synthesize": materials | request,
        },
        "goals": [
            {"require": "vswr", "band": BAND, "at_most": 1.7},
            {"require": "insertion_loss", "band": BAND, "at_most": "1 dB"},
            {"require": "insertion_loss", "at": ["0.9*centre", "1.1*centre"], "at_least": "10 dB"},
            {"require": "hot_spot", "band": BAND, "at_most": hot_spot},
        ],
    }


def test_one_plate_is_chosen_with_a_bias_for_each_state(search):
    study = one_plate(min_thickness="0.5 mm", max_field="60 kA/m")
    found = search(study)
    assert found.verdict.met and found.order == 1
    assert 0 <= found.parameters["f0.bias"] < found.parameters["f1.bias"] <= 60e3
    devices = load_study(study).fixed(found.parameters).problem.family.devices(np.empty(0))
    for device, centre in zip(devices.values(), (5e9, 5.1e9), strict=True):
        assert min(layer.thickness for layer in device.layers) >= 0.5e-3
        values = device.solve(centre * np.linspace(0.995, 1.005, 41), ["s11", "hot_spot"]).values
        assert np.abs(values["s11"]).max() <= 0.7 / 2.7 and values["hot_spot"].max() <= 60


def test_a_strong_magnetisation_is_biased_above_resonance(search):
    study = one_plate(ms="140 kA/m", max_field="500 kA/m")
    found = search(study)
    assert found.verdict.met and found.parameters["f0.bias"] > 5.5e9 / 35176


@pytest.mark.parametrize(
    "change, field, text",
    [
        ({"wall": None}, "device.synthesize.wall", "without a thickness"),
        (
            {"wall": {"material": "quartz", "thickness": "1 mm"}},
            "device.synthesize.wall",
            "chooses the thickness",
        ),
        ({"channel": {"eps_r": 2}}, "device.synthesize.channel", "`coolant` belongs to the channel"),
        ({"wall": {"eps_r": 3, "ferrite": "yig"}}, "device.synthesize.wall", "belongs to the plate; remove"),
        ({"wall": {"eps_r": -1}}, "device.synthesize.wall.eps_r", "out of range"),
        ({"order": 5}, "device.synthesize.order", "from 1 to 4"),
        ({"max_field": "0 A/m"}, "device.synthesize.max_field", "above 0"),
    ],
)
def test_mistakes_name_the_field_and_the_remedy(change, field, text):
    with pytest.raises(StudyError) as error:
        load_study(one_plate(**change))
    assert error.value.field == field and text in error.value.message


@pytest.mark.slow
@pytest.mark.parametrize(
    "spec, text",
    [
        ({"ms": "140 kA/m", "max_field": "60 kA/m"}, "surface waves"),
        ({"centres": (5.0, 5.8), "max_field": "20 kA/m"}, "need a tuning range of 16.0%"),
        ({"linewidth": "60 kA/m"}, "Dissipation alone"),
        ({"hot_spot": "2 K"}, "flow"),
    ],
)
def test_a_spec_that_cannot_be_met_says_why(spec, text, tmp_path, monkeypatch):
    monkeypatch.setattr("wavefit.studies.outputs.report.write_report", lambda *_: None)
    result = run(one_plate(order=1, **spec), tmp_path, track=False)
    assert result.status == "not_met" and text in " ".join(result.to_dict()["advice"])


@pytest.mark.slow
def test_the_example_gives_a_design_to_build(configs, tmp_path):
    result = run(configs / "ferrite_from_spec.yaml", tmp_path, track=False)
    assert result.status == "met" and len(result.device.plates) == 2
    assert not [warning for warning in result.warnings if "unreliable" in warning or "is a mean" in warning]
    report, drawing = ((result.folder / name).read_text("utf-8") for name in ("report.html", "design.dxf"))
    assert "Hot spot along the tuning curve" in report and "Temperature over the hottest plate" in report
    assert float(report.split(" reaches ")[1].split()[0]) == pytest.approx(result.goals[4].value, rel=0.01)
    thickness = result.device.layers[result.device.plates[0]].thickness
    for state in ("low", "middle", "high"):
        internal = result.parameters[f"{state}.bias"] / 1e3
        assert f"{internal:.1f} / {internal + 140 * thickness / (thickness + 0.01):.1f}" in drawing
    assert "Flow (L/min)" in drawing

    design = yaml.safe_load((result.folder / "design.yaml").read_text("utf-8"))
    design["goals"] = [{"require": "temperature_rise", "band": design["goals"][0]["band"], "at_most": "80 K"}]
    (warning,) = (each for each in evaluate(design).warnings if "is a mean" in each)
    assert float(warning.split("reaches ")[1].split()[0]) == pytest.approx(result.goals[4].value, rel=0.02)
