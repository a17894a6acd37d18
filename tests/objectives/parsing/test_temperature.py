import json

import numpy as np
import pytest
import skrf
import yaml

from wavefit.forward import Diaphragm, Guide, WaveguideObstacles
from wavefit.objectives import Choices, Require
from wavefit.studies import Study, StudyError, evaluate, load_result, load_study, run

RANGE = ["-40 °C", "85 °C"]
SWEEP = ["9 GHz", "9.7 GHz", "10.4 GHz"]


def lossless_devices(k=1.0):
    """One design of each kind, with every length multiplied by k."""

    def mm(value):
        return f"{value * k!r} mm"

    guide = {"a": mm(22.86), "b": mm(10.16)}
    line = {
        "width": mm(9),
        "height": mm(4),
        "eps_r": 2,
        "conductors": [{"x": mm(x), "y": mm(2), "radius": mm(0.5)} for x in (3, 6)],
        "holes": [{"x": mm(4.5), "y": mm(2), "radius": mm(0.6)}],
    }
    taps = [{"conductor": n, "height": mm(1.2)} for n in (0, 1)]
    ferrite = {"ms": "140 kA/m", "linewidth": "0 A/m", "internal_field": "20 kA/m"}
    return {
        "waveguide_obstacles": {
            "guide": guide,
            "obstacles": [
                {"type": "diaphragm", "window": mm(10), "thickness": mm(1)},
                {"type": "post", "diameter": mm(3), "offset": mm(2), "z": mm(17)},
                {"type": "slab", "thickness": mm(2), "eps_r": 2.1, "z": mm(30)},
            ],
        },
        "layer_stack": {"guide": guide, "layers": [{"eps_r": e, "thickness": mm(7)} for e in (9, 2)]},
        "coaxial_line": {
            "outer_diameter": mm(7),
            "sections": [{"inner_diameter": mm(d), "length": mm(4)} for d in (5, 1, 5)],
        },
        "microstrip_line": {
            "substrate": {"height": mm(0.5), "eps_r": 3.5},
            "sections": [{"width": mm(w), "length": mm(3)} for w in (3, 0.3, 3)],
        },
        "monoblock_filter": {**line, "length": mm(5.4), "taps": taps},
        "stepped_line": {
            "source": "50 ohm",
            "sections": [{"impedance": f"{z} ohm", "delay": f"{20 * k!r} ps"} for z in (20, 90)],
        },
        "coupling_matrix": {
            "centre": f"{10 / k!r} GHz",
            "bandwidth": f"{1 / k!r} GHz",
            "matrix": [[0, 1, 0], [1, 0.3, 1], [0, 1, 0]],
        },
        "ferrite_filter": {
            "feed": guide,
            "section_width": mm(9.2),
            "layers": [
                {"eps_r": 3.8, "thickness": mm(2)},
                {"eps_r": 14, "thickness": mm(1.4), "ferrite": ferrite},
            ],
        },
    }


@pytest.mark.parametrize("kind", lossless_devices())
def test_a_lossless_part_over_temperature_is_the_part_scaled_by_hand(kind):
    def solved(k, **sections):
        return evaluate({"device": {"kind": kind, **lossless_devices(k)[kind]}, "sweep": SWEEP, **sections})

    states = solved(1.0, temperature={"range": RANGE, "expansion": "23 ppm/K"}).measures_by_state
    assert list(states) == ["20 °C", "-40 °C", "85 °C"]
    for state, k in (("20 °C", 1.0), ("-40 °C", 1 - 60 * 23e-6), ("85 °C", 1 + 65 * 23e-6)):
        assert states[state]["s11"] == pytest.approx(solved(k).measures["s11"], abs=1e-9)
    assert np.abs(states["85 °C"]["s11"] - states["20 °C"]["s11"]).max() > 1e-4


def test_a_prototype_only_shifts_in_frequency():
    prototype = {"response": "butterworth", "order": 3, "cutoff": "4 GHz", "delay": "20 ps"}
    device, k = {"kind": "stepped_line", "source": "50 ohm", "prototype": prototype}, 1 + 65 * 50e-6
    hot = evaluate(
        {"device": device, "sweep": ["5 GHz"], "temperature": {"range": RANGE, "expansion": "50 ppm/K"}}
    )
    shifted = evaluate({"device": device, "sweep": [f"{5 * k!r} GHz"]})
    assert hot.measures_by_state["85 °C"]["s21"] == pytest.approx(shifted.measures["s21"], abs=1e-9)


def devices_of(device, temperature, **sections):
    problem = load_study({"device": device, "temperature": temperature, **sections}).problem
    return problem.family.devices(problem.family.reference)


def window(**guide):
    obstacles = [{"type": "diaphragm", "window": "10 mm", "thickness": "1 mm"}]
    return {"kind": "waveguide_obstacles", "guide": {"name": "WR-90", **guide}, "obstacles": obstacles}


def test_the_plating_conducts_and_the_metal_expands():
    devices = devices_of(window(metal="Aluminum", plating="silver"), {"range": RANGE})
    assert devices["20 °C"].guide.conductivity == 6.1e7
    assert devices["85 °C"].guide.conductivity == pytest.approx(6.1e7 / (1 + 65 * 0.0038))
    assert devices["85 °C"].guide.a == pytest.approx(22.86e-3 * (1 + 65 * 23e-6), rel=1e-12)
    own = devices_of(window(metal="invar", conductivity="2e7 S/m"), {"range": RANGE, "expansion": "2 ppm/K"})
    assert own["20 °C"].guide.conductivity == 2e7
    assert own["-40 °C"].obstacles[0].window == pytest.approx(0.01 * (1 - 60 * 2e-6), rel=1e-12)


def test_a_drift_replaces_the_expansion_and_the_metals_own_change():
    drift = {"obstacles.*.window": "-10 ppm/K", "guide.conductivity": 0}
    hot = devices_of(window(metal="copper"), {"range": RANGE, "drift": drift})["85 °C"]
    assert hot.obstacles[0].window == pytest.approx(0.01 * (1 - 65e-5), rel=1e-12)
    assert hot.obstacles[0].thickness == pytest.approx(0.001 * (1 + 65 * 17e-6), rel=1e-12)
    assert hot.guide.conductivity == 5.8e7


@pytest.mark.parametrize(
    "ends, expansion",
    [
        (["-40 °F", "185 °F"], f"{23 / 1.8!r} ppm/°F"),
        (["358.15 K", "233.15K"], "23e-6 /K"),
        (["−40°C", "+85 ℃"], "0,0023 %/°C"),
        (["-40 degC", "85 C"], "2.3e-5 1/K"),
    ],
)
def test_temperatures_and_rates_are_read_as_people_write_them(ends, expansion):
    devices = devices_of(window(), {"range": ends, "expansion": expansion})
    assert list(devices) == ["20 °C", "-40 °C", "85 °C"]
    assert devices["85 °C"].guide.a == pytest.approx(22.86e-3 * (1 + 65 * 23e-6), rel=1e-12)


@pytest.mark.parametrize(
    "guide, temperature, field, text",
    [
        ({}, {"range": RANGE}, "temperature", "name its `metal`"),
        ({"plating": "gold"}, {"range": RANGE}, "temperature", "name its `metal`"),
        ({"metal": "tin"}, {"range": RANGE}, "device.guide.metal", "name one of aluminium"),
        ({"metal": "brass"}, {"range": [-40, 85]}, "temperature.range.0", "with its unit"),
        ({"metal": "brass"}, {"range": "85 °C"}, "temperature.range", "the lowest and the highest"),
        ({"metal": "brass"}, {"range": ["-300 °C", "0 °C"]}, "temperature.range.0", "absolute zero"),
        ({"metal": "copper"}, {"range": ["4 K", "300 K"]}, "temperature.range", "through zero"),
        ({}, {"range": RANGE, "expansion": 23}, "temperature.expansion", "23 ppm/K"),
        ({}, {"range": RANGE, "expansion": "23 /K"}, "temperature.expansion", "more than any solid"),
        ({}, {"range": RANGE, "drift": {"eps_r": "1 ppm/K"}}, "temperature.drift.eps_r", "no field is named"),
    ],
)
def test_mistakes_name_the_field_and_the_remedy(guide, temperature, field, text):
    with pytest.raises(StudyError) as error:
        devices_of(window(**guide), temperature)
    assert error.value.field == field and text in error.value.message


def test_a_metal_far_from_room_temperature_gets_a_warning():
    study = load_study({"device": window(metal="copper"), "temperature": {"range": ["77 K", "300 K"]}})
    assert any("do not hold at -196.15 °C" in warning for warning in study.warnings)


def slab_study(**sections):
    """A half-wave window, whose match is spoilt at either end of the range."""
    layer = {"eps_r": 9, "thickness": {"min": "4 mm", "max": "6 mm"}}
    return {
        "device": {"kind": "layer_stack", "guide": "tem", "layers": [layer]},
        "temperature": {"range": RANGE, "expansion": "8 ppm/K", "drift": {"layers.*.eps_r": "140 ppm/K"}},
        "goals": [{"require": "s11", "at": "10 GHz", "at_most": 0.05}],
    } | sections


def slab_reflection(thickness, change):
    n = np.sqrt(9 * (1 + 140e-6 * change))
    turn = np.exp(-4j * np.pi * 1e10 / 299792458 * n * thickness * (1 + 8e-6 * change))
    face = (1 - n) / (1 + n)
    return np.abs(face * (1 - turn) / (1 - face**2 * turn))


def test_the_search_sees_every_temperature_with_exact_derivatives():
    problem = load_study(slab_study(goals=[{"minimize": "s11", "at": "10 GHz"}])).problem
    found = problem.evaluate([[4.7e-3]], derivatives=True)

    def mean(thickness):
        return np.mean([slab_reflection(thickness, change) for change in (0, -60, 65)])

    assert found.objective[0] == pytest.approx(mean(4.7e-3), rel=1e-9)
    assert found.gradient[0, 0] == pytest.approx((mean(4.7e-3 + 1e-9) - mean(4.7e-3 - 1e-9)) / 2e-9, rel=1e-5)


def test_a_drift_reaches_materials_that_are_chosen_in_one_batch():
    materials = {"choices": [{"eps_r": 9}, {"eps_r": 4, "tan_delta": 0.01}]}
    study = slab_study(goals=[{"minimize": "s11", "at": "10 GHz", "reduce": "max"}])
    study["device"]["layers"] = [{"material": materials, "thickness": "5 mm"}]
    study["temperature"]["drift"] = {"layers.0.eps_r": "140 ppm/K"}
    found = load_study(study).problem.evaluate([[0.0], [1.0]])
    assert found.objective[0] == pytest.approx(max(slab_reflection(5e-3, c) for c in (0, -60, 65)), rel=1e-9)


def test_a_run_says_where_it_is_worst_and_exports_the_part_at_20_degrees(tmp_path):
    limit = {"require": "layers.0.thickness", "at_most": "5 mm"}
    study = slab_study(resolution="0.01 mm", tolerances={"layers.0.thickness": "0.05 mm"})
    result = run(study | {"goals": [*study["goals"], limit]}, tmp_path, track=False)
    thickness, goal = result.parameters["layers.0.thickness"], result.goals[0]
    by_change = {change: slab_reflection(thickness, change) for change in (0, -60, 65)}
    worst = max(by_change, key=by_change.get)
    assert result.status == "met" and goal.value == pytest.approx(by_change[worst], rel=1e-6)
    assert (goal.temperature, goal.state) == (pytest.approx(293.15 + worst), None)
    assert result.goals[1].value == thickness == result.device.layers[0].thickness
    summary = result.to_dict()
    assert summary["goals"][0]["shown"]["where"] == f"10 GHz, {20 + worst} °C"
    assert "temperature" not in summary["model_note"] and not result.warnings

    parts = thickness + np.linspace(-5e-5, 5e-5, 2001)
    passes = np.all([slab_reflection(parts, change) <= 0.05 for change in by_change], axis=0) & (
        parts <= 5e-3
    )
    assert summary["yield"]["interval"][0] < passes.mean() < summary["yield"]["interval"][1]

    assert "at 20 °C" in (result.folder / "design.dxf").read_text("utf-8")
    rows = json.loads((result.folder / "dimensions.json").read_text())["dimensions"]
    assert rows[0]["value"] == pytest.approx(1e3 * thickness)
    for folder in (result.folder, load_result(result.folder).export(tmp_path / "again")[0].parent):
        (touchstone,) = folder.glob("*.s2p")
        network = skrf.Network(touchstone)
        assert touchstone.name == "response.s2p"
        assert abs(network.s[np.abs(network.f - 1e10).argmin(), 0, 0]) == pytest.approx(
            by_change[0], abs=1e-6
        )
    assert yaml.safe_load((result.folder / "design.yaml").read_text("utf-8"))["temperature"]["range"] == RANGE


def test_a_goal_for_one_state_holds_at_each_temperature_of_that_state():
    study = slab_study(states={"low": {"f": "10 GHz"}, "high": {"f": "12 GHz"}})
    study["device"]["layers"][0]["thickness"] = "5 mm"
    study["goals"] = [{"require": "s11", "at": "f", "at_most": 0.05, "states": ["low"]}]
    result = evaluate(study)
    assert list(result.measures_by_state)[:3] == ["low, 20 °C", "high, 20 °C", "low, -40 °C"]
    assert (result.goals[0].state, result.goals[0].temperature) == ("low", 358.15)
    assert result.goals[0].value == pytest.approx(slab_reflection(5e-3, 65), rel=1e-6)


def test_python_takes_kelvin_and_a_choice_of_metal():
    device = WaveguideObstacles(
        guide=Guide(name="WR-90", metal="brass"), obstacles=[Diaphragm(window=0.01, thickness=0.001)]
    )
    study = Study(
        device,
        [Require("s21", at=1e10, at_least=0.1)],
        vary={"guide.metal": Choices(["invar", "copper"])},
        temperature={"range": (233.15, 358.15), "drift": {"guide.b": 1e-5}},
    )
    hot = study.problem.family.devices(np.array([1.0]))["85 °C"].guide
    assert (hot.a, hot.b) == pytest.approx((22.86e-3 * (1 + 65 * 17e-6), 10.16e-3 * (1 + 65e-5)), rel=1e-12)
    assert hot.conductivity == pytest.approx(5.8e7 / (1 + 65 * 0.0039))


def test_states_that_scale_some_lengths_are_pointed_to_temperature():
    device = window() | {"guide": {"a": "22.86 mm * k", "b": "10.16 mm"}}
    (warning,) = load_study(
        {"device": device, "states": {"cold": {"k": 0.999}, "hot": {"k": 1.001}}}
    ).warnings
    assert "differ in guide.a" in warning and "state cold" in warning and "`temperature`" in warning


def narrow_filter(stop):
    """Aluminium drifts by 70 MHz over the range, which is most of this passband."""
    synthesize = {"obstacle": {"type": "diaphragm", "thickness": "1 mm"}}
    return {
        "device": {"kind": "waveguide_obstacles", "guide": "WR-42", "synthesize": synthesize},
        "temperature": {"range": RANGE, "expansion": "23 ppm/K"},
        "goals": [
            {"require": "return_loss", "band": ["24.1 GHz", "24.2 GHz"], "at_least": "18 dB"},
            {"require": "insertion_loss", "at": stop, "at_least": "35 dB"},
        ],
    }


@pytest.mark.slow
def test_a_synthesis_allows_for_the_drift(search):
    study = narrow_filter("24.4 GHz")
    found = search(study)
    assert found.verdict.met and found.order > search(study | {"temperature": None}).order
    # A lossless part of one metal only scales, so its response at 20 °C must cover the shifted band.
    device = load_study(study).fixed(found.parameters).problem.family.device
    shifted = np.linspace(24.1e9 * (1 - 60 * 23e-6), 24.2e9 * (1 + 65 * 23e-6), 101)
    assert np.abs(device.solve(shifted, ["s11"]).values["s11"]).max() <= 10 ** (-18 / 20)


def test_a_stop_band_within_the_drift_is_refused():
    with pytest.raises(StudyError, match="includes its drift with temperature"):
        load_study(narrow_filter("24.24 GHz"))


def test_sizes_and_measured_data_are_those_at_20_degrees(configs):
    study = slab_study(goals=[{"require": "length", "at_most": "5 mm"}])
    study["device"]["layers"][0]["thickness"] = "5 mm"
    assert evaluate(study).status == "met"
    fit = yaml.safe_load(
        (configs / "material_fit.yaml").read_text("utf-8").replace("sample.csv", str(configs / "sample.csv"))
    )
    problem = load_study(fit | {"temperature": {"range": RANGE, "expansion": "23 µm/(m·K)"}}).problem
    assert all(list(goal.spans) == ["20 °C"] for goal in problem.goals)


def test_the_metals_warnings_go_when_their_remedy_is_taken():
    cold = {"range": ["77 K", "300 K"], "expansion": "14 ppm/K", "drift": {"guide.conductivity": "-3 %/K"}}
    assert not load_study({"device": window(metal="copper"), "temperature": cold}).warnings
    board = {"kind": "microstrip_line", "metal": "copper", **lossless_devices()["microstrip_line"]}
    for section, count in (({}, 1), ({"expansion": "7 ppm/K"}, 0)):
        warnings = load_study({"device": board, "temperature": {"range": RANGE, **section}}).warnings
        assert sum("its dielectric sets its size" in warning for warning in warnings) == count


def test_parts_that_drift_into_each_other_are_refused_with_that_cause():
    device = window(metal="aluminium")
    device["obstacles"].append({"type": "slab", "thickness": "2 mm", "eps_r": 9, "z": "1.5 mm"})
    assert len(devices_of(device, {"range": RANGE})) == 3
    with pytest.raises(StudyError, match="at -40 °C, the parts drift into each other"):
        devices_of(device, {"range": RANGE, "drift": {"obstacles.1.thickness": "7 ppm/K"}})
