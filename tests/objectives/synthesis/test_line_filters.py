"""Coaxial, microstrip and monoblock filters, from a mask to their files."""

import pytest
import yaml

from wavefit.forward import CoaxialLine, MicrostripLine, SteppedLine
from wavefit.objectives import Match
from wavefit.studies import Study, StudyError, evaluate, load_study, run


@pytest.fixture
def example(configs):
    return lambda name: yaml.safe_load((configs / f"{name}.yaml").read_text(encoding="utf-8"))


def with_field(study, path, value):
    *parents, last = (int(key) if key.isdigit() else key for key in path.split("."))
    node = study
    for key in parents:
        node = node[key]
    node[last] = value
    return study


@pytest.mark.parametrize(
    ("name", "order"), [("coaxial_lowpass", 7), ("microstrip_lowpass", 6), ("monoblock_from_mask", 3)]
)
def test_the_examples_are_met_at_their_lowest_order(name, order, example, search):
    found = search(example(name))
    assert found.verdict.met and found.order == order
    omissions = load_study(example(name)).problem.family.device.omissions()
    assert any("passband S by 0." in omission for omission in omissions) == ("microstrip" in name)


@pytest.mark.slow
@pytest.mark.parametrize(("name", "order"), [("coaxial_lowpass", 6), ("monoblock_from_mask", 2)])
def test_an_order_too_low_is_explained(name, order, example, tmp_path):
    result = run(with_field(example(name), "device.synthesize.order", order), out=tmp_path, track=False)
    assert result.status == "not_met" and "The mask needs" in " ".join(result.to_dict()["advice"])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "tolerances"),
    [
        ("coaxial_lowpass", {"sections.*.inner_diameter": "0.05 mm", "sections.*.length": "0.05 mm"}),
        ("microstrip_lowpass", {"sections.*.width": "0.04 mm", "substrate.eps_r": 0.1}),
        ("monoblock_from_mask", {"length": "0.03 mm", "holes.*.radius": "0.01 mm"}),
    ],
)
def test_a_run_leaves_a_plain_design_its_files_and_its_yield(name, tolerances, example, tmp_path):
    study = example(name) | {"tolerances": tolerances, "yield": {"samples": 24}}
    result = run(study, out=tmp_path, track=False)
    design = load_study(result.folder / "design.yaml")
    assert result.status == evaluate(design).status == "met" and "synthesize" not in design.document["device"]
    assert all((result.folder / file).exists() for file in ("report.html", "design.dxf", "response.s2p"))
    assert "yield" in result.to_dict()
    assert ("Couplings wanted: 0.0324" in " ".join(result.to_dict()["advice"])) == ("monoblock" in name)


@pytest.mark.slow
def test_a_bandwidth_beyond_the_holes_says_so(example, tmp_path):
    study = with_field(example("monoblock_from_mask"), "device.synthesize.order", 3)
    study["goals"] = [{"require": "return_loss", "band": ["1.3 GHz", "1.9 GHz"], "at_least": "20 dB"}]
    result = run(study, out=tmp_path, track=False)
    assert result.status == "not_met" and "beyond what holes can give" in " ".join(result.to_dict()["advice"])


@pytest.mark.slow
def test_a_steep_upper_skirt_is_reached_from_smaller_holes(search):
    device = {"kind": "monoblock_filter", "height": "6.1 mm", "eps_r": 39.7, "clearance": "0.244 mm"}
    device["synthesize"] = {"conductor_radius": "0.822 mm", "order": 5}
    goals = [
        {"require": "return_loss", "band": ["1062.7 MHz", "1074.6 MHz"], "at_least": "17 dB"},
        {"require": "insertion_loss", "band": ["928 MHz", "1034.7 MHz"], "at_least": "30 dB"},
        {"require": "insertion_loss", "band": ["1081.9 MHz", "1189 MHz"], "at_least": "46 dB"},
    ]
    assert search({"device": device, "goals": goals}).verdict.met


@pytest.mark.slow
def test_the_order_of_a_ladder_from_0_hz_is_stated_as_an_estimate(search, tmp_path):
    request = {
        "low": {"inner_diameter": "6 mm", "eps_r": 2.05},
        "high": {"inner_diameter": "0.8 mm"},
        "order": 4,
    }
    goals = [
        {"require": "return_loss", "band": ["2.4 GHz", "2.48 GHz"], "at_least": "20 dB"},
        {"require": "insertion_loss", "band": ["4.8 GHz", "5 GHz"], "at_least": "35 dB"},
    ]
    study = {
        "device": {"kind": "coaxial_line", "outer_diameter": "7 mm", "synthesize": request},
        "goals": goals,
    }
    advice = " ".join(run(study, out=tmp_path, track=False).to_dict()["advice"])
    assert "about 6, as estimated" in advice and "needs at least" not in advice
    assert search(with_field(study, "device.synthesize.order", 5)).verdict.met


@pytest.mark.slow
def test_a_stop_band_across_the_transverse_resonance_says_so(example, tmp_path):
    study = with_field(
        example("microstrip_lowpass"),
        "device.synthesize",
        {"low": {"width": "14 mm"}, "high": {"width": "0.15 mm"}, "order": 5},
    )
    study = with_field(study, "goals.2.band", ["4.8 GHz", "12 GHz"]) | {"search": {"trials": 30}}
    assert "across its width near 10 GHz" in " ".join(
        run(study, out=tmp_path, track=False).to_dict()["advice"]
    )


@pytest.mark.parametrize(("given", "feeds"), [({}, True), ({"feeds": False}, False)])
def test_a_synthesised_microstrip_has_feeds_unless_told_otherwise(given, feeds, example):
    study = with_field(example("microstrip_lowpass"), "device.synthesize.order", 2)
    study["device"] |= given
    assert load_study(study).problem.family.device.feeds is feeds


@pytest.mark.parametrize("kind", ["microstrip", "coaxial", "stepped"])
@pytest.mark.parametrize(("measure", "passes"), [("s11", 1), ("s21", 2)])
def test_a_free_plane_finds_the_lines_to_the_connectors(kind, measure, passes):
    if kind == "microstrip":
        fields = {"substrate": {"height": 5e-4, "eps_r": 3.66}, "feeds": True}
        part = MicrostripLine(**fields, sections=[{"width": 4e-3, "length": 5e-3}])
        lead = {"width": part.feed_width(), "length": 0.02}
    elif kind == "coaxial":
        part = CoaxialLine(outer_diameter=7e-3, sections=[{"inner_diameter": 6e-3, "length": 5e-3}])
        lead = {"inner_diameter": part.diameters()[0], "length": 0.02}
    else:
        part = SteppedLine(source=50, sections=[{"impedance": 20, "delay": 3e-11}])
        lead = {"impedance": 50, "delay": 0.02 / 299792458}
    board = type(part)(**dict(part) | {"sections": [lead, *part.sections, lead]})
    goal = Match(measure, to=board, band=(0, 3e9), compare="free_plane")
    (found,) = evaluate(Study(part, [goal])).to_dict()["goals"]
    assert found["value"] < 2e-3 and found["shift"] == pytest.approx(0.02 * passes, rel=2e-3)


def test_a_line_listed_by_hand_starts_from_the_prototype(example, search):
    study, free = example("coaxial_lowpass"), {"min": "0.5 mm", "max": "60 mm"}
    low, high = study["device"].pop("synthesize").values()
    study["device"]["sections"] = [(high if index % 2 else low) | {"length": free} for index in range(7)]
    found = search(study)
    assert found.verdict.met and found.trials < 30


def test_a_block_listed_by_hand_starts_from_its_couplings(example, search):
    study = example("monoblock_from_mask")
    del study["device"]["synthesize"]
    ranges = {"inner": (0.1, 1.2), "outer": (0.1, 1.2), "length": (6, 11), "tap": (0.2, 5)}
    study["variables"] = {name: {"min": f"{a} mm", "max": f"{b} mm"} for name, (a, b) in ranges.items()}
    holes = {1.25: "outer", 4.75: "inner", 8.25: "inner", 11.75: "outer"}
    study["device"] |= {
        "width": "13 mm",
        "length": "length",
        "conductors": [{"x": f"{x} mm", "y": "2 mm", "radius": "0.5 mm"} for x in (3, 6.5, 10)],
        "holes": [{"x": f"{x} mm", "y": "2 mm", "radius": name} for x, name in holes.items()],
        "taps": [{"conductor": index, "height": "tap"} for index in (0, 2)],
    }
    found = search(study)
    assert found.verdict.met and found.trials < 40


@pytest.mark.parametrize(
    ("name", "path", "value", "message"),
    [
        ("coaxial_lowpass", "device.synthesize.low", {"inner_diameter": "3 mm"}, "synthesize.low.*not below"),
        (
            "coaxial_lowpass",
            "device.synthesize.low.inner_diameter",
            "17 mm",
            "synthesize.low.*outer conductor",
        ),
        ("coaxial_lowpass", "device.synthesize.high.length", "3 mm", "synthesize.high.length.*chooses"),
        ("coaxial_lowpass", "device.synthesize.high.eps", 2, "synthesize.high.*eps_r"),
        ("coaxial_lowpass", "goals.1.band", ["1 MHz", "2 MHz"], "no low-pass mask"),
        ("microstrip_lowpass", "device.synthesize.high", None, "synthesize.high.*width"),
        ("monoblock_from_mask", "device.width", "9 mm", "remove width"),
        ("monoblock_from_mask", "device.synthesize.conductor_radius", "2.5 mm", "conductor_radius.*wall"),
        ("monoblock_from_mask", "device.height", "4 GHz", "device.height"),
        ("monoblock_from_mask", "device.eps_r", 1, "block of air"),
    ],
)
def test_a_bad_request_names_its_field(name, path, value, message, example):
    with pytest.raises(StudyError, match=message):
        load_study(with_field(example(name), path, value))


@pytest.mark.slow
def test_a_line_steers_a_solver_that_differs_from_it(example, search, tmp_path):
    (tmp_path / "real.py").write_text(
        """
from wavefit.forward import CoaxialLine

def solve(frequency, **lengths):
    sorts = {"inner_diameter": 13.7e-3, "eps_r": 2.1}, {"inner_diameter": 2.1e-3}
    sections = [sorts[k % 2] | {"length": lengths[f"l{min(k, 6 - k)}"] + 1e-4} for k in range(7)]
    return CoaxialLine(outer_diameter=16e-3, sections=sections).solve(frequency, ["s11", "s21"]).values
"""
    )
    study, starts = example("coaxial_lowpass"), {"l0": 1.68, "l1": 18.8, "l2": 4.12, "l3": 21.5}
    pair = list(study["device"].pop("synthesize").values())
    sections = [pair[k % 2] | {"length": f"l{min(k, 6 - k)}"} for k in range(7)]
    study["coarse"] = study["device"] | {"sections": sections}
    study["variables"] = {
        name: {"min": f"{0.6 * mm} mm", "max": f"{1.4 * mm} mm", "start": f"{mm} mm"}
        for name, mm in starts.items()
    }
    study["device"] = {
        "kind": "python",
        "function": f"{tmp_path / 'real.py'}:solve",
        "inputs": {n: n for n in starts},
    }
    found = search(study)
    assert found.verdict.met and 1 < found.trials <= 8
