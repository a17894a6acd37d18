"""Results are shown in the units that the study wrote, while their keys and numbers stay as they are."""

import numpy as np
import pytest

from wavefit.studies import evaluate, load_study
from wavefit.studies.labels import band_label, goal_label


def window(thickness, goals=(), **more):
    device = {"kind": "layer_stack", "guide": "tem", "layers": [{"eps_r": 4, "thickness": thickness}]}
    return {"device": device, "goals": list(goals), **more}


@pytest.mark.parametrize(
    ("unit", "resolution", "value", "text"),
    [
        ("mm", None, 5.475334e-3, "5.475 mm"),
        ("mm", "5 um", 12.345e-3, "12.345 mm"),
        ("mil", None, 12.34567 * 25.4e-6, "12.35 mil"),
        ("mils", "0.5 mil", 12 * 25.4e-6, "12.0 mil"),
        ("in", "1 mil", 1.25 * 0.0254, "1.250 in"),
        ("µm", None, 12.34567e-6, "12.35 um"),
    ],
)
def test_a_variable_is_shown_in_the_unit_of_its_range(unit, resolution, value, text):
    study = load_study(window({"min": f"1 {unit}", "max": f"20 {unit}"}, resolution=resolution))
    assert study.problem.space.variables[0].format_value(value, study.length_unit) == text


def test_an_angle_is_shown_in_degrees_and_a_permittivity_as_a_number():
    document = window("1 mm")
    document["device"] |= {"angle": {"min": "0 deg", "max": "60 deg"}}
    document["device"]["layers"][0]["eps_r"] = {"min": 1, "max": 5}
    variables = {v.name: v for v in load_study(document).problem.space.variables}
    assert variables["angle"].format_value(np.pi / 6) == "30 deg"
    assert variables["layers.0.eps_r"].format_value(2.0) == "2"


def test_a_goal_is_labelled_in_its_own_units_and_keeps_its_name():
    device = {
        "kind": "waveguide_obstacles",
        "guide": "WR-90",
        "obstacles": [{"type": "post", "diameter": "1 mm"}],
    }
    limit = {"require": "breakdown_power", "band": ["9999.9 MHz", "10000.1 MHz"], "at_least": "0.25 MW"}
    (goal,) = load_study({"device": device, "goals": [limit]}).problem.goals
    assert goal.name == "breakdown_power at least 250 kW"
    assert goal_label(goal, "mm") == "Breakdown power at least 0.25 MW"
    assert band_label(goal) == "9999.9 to 10000.1 MHz"


def test_a_result_shows_a_narrow_miss_and_where_it_lies():
    # A quarter-wave sheet of εr 4 reflects 0.6, which is 4.43697 dB.
    goals = [{"require": "return_loss", "band": ["2000 MHz", "3000 MHz"], "at_least": "4.437 dB"}]
    temperature = {"range": ["68 °F", "100 °F"], "expansion": "1 ppm/K"}
    result = evaluate(window("15 mm", goals, temperature=temperature)).to_dict()
    (goal,) = result["goals"]
    assert not goal["met"] and goal["shown"]["value"] == "4.43697 dB"
    assert goal["value"] == pytest.approx(-20 * np.log10(0.6), abs=1e-7)
    assert goal["shown"]["where"] in ("2498 MHz, 68 °F", "2498 MHz, 100 °F")


@pytest.mark.parametrize(
    ("message", "wanted"),
    [
        ("from 8.25 to 9 GHz, at 85 °C", "from 8250 to 9000 MHz, at 185 °F"),
        ("between 8 and 9.123456 GHz", "between 8000 and 9123.456 MHz"),
        ("obstacles.1 and 12.7 mm", None),
        ("it is 12.7 mm deep", "it is 0.5 in deep"),
        ("23 × 10 mm, at 8, 9 GHz, 8-9 GHz or 2 ± 0.1 GHz", None),
        ("make it at least 6 mm", None),
        ("the file at 10 GHz.s2p", None),
    ],
)
def test_a_message_is_reworded_only_where_its_meaning_is_kept(message, wanted):
    goal = {"minimize": "s11", "band": ["9000 MHz", "9500 MHz"]}
    document = window("0.1 in", [goal], name="at 10 GHz")
    document["temperature"] = {"range": ["0 °F", "100 °F"], "expansion": "20 ppm/K"}
    assert load_study(document).problem.units.reworded(message) == (wanted or message)
    assert load_study(window("1 mm")).problem.units.reworded(message) == message


def test_the_warnings_of_a_result_are_in_the_study_s_units():
    iris = {"type": "diaphragm", "window": "0.4 in", "thickness": "0.08 in", "corner_radius": "0.02 in"}
    device = {"kind": "waveguide_obstacles", "guide": "WR-90", "obstacles": [iris]}
    study = {"device": device, "housing": {}, "goals": [{"minimize": "s11", "at": "13500 MHz"}]}
    warnings = " ".join(evaluate(study).warnings)
    assert "above 13114.3 MHz" in warnings and "0.4 in deep, too deep for the cutter of 0.04 in" in warnings
