"""The `housing` section is read and refused before any search starts."""

import pytest

from wavefit.forward import Housing, Post, WaveguideObstacles
from wavefit.studies import Study, StudyError, evaluate, load_study

IRIS = {"type": "diaphragm", "window": {"min": "5 mm", "max": "15 mm"}, "thickness": "2 mm"}
GOALS = [{"minimize": "s11", "at": "10 GHz"}]


def study(housing, *parts):
    device = {"kind": "waveguide_obstacles", "guide": "WR-90", "obstacles": list(parts or [IRIS])}
    return {"device": device, "housing": housing, "goals": GOALS}


@pytest.mark.parametrize("section", [None, {}, {"flange": "ubr 100", "screws": "m2,5", "lead": "1 in"}])
def test_a_housing_stays_with_the_fixed_design(section):
    free = load_study(study(section))
    assert free.housing and free.fixed({"obstacles.0.window": 0.01}).housing == free.housing


def test_a_typed_housing_is_read_back():
    housing = Housing(flange="UBR100", wall=0.007, screws="M4")
    device = WaveguideObstacles(guide="WR-90", obstacles=[Post(diameter=0.002)])
    assert Study(device, housing=housing).housing == housing and Study(device).housing is None


@pytest.mark.parametrize(
    ("document", "field", "words"),
    [
        (study({"flange": "UBR120"}), "housing.flange", "does not fit WR-90"),
        (study({"flange": "PDR100"}), "housing.flange", "name one of UBR84"),
        (study({"flange": {"name": "UBR100", "x": "15 mm"}}), "housing.flange.x", "not both"),
        (study({"flange": {"side": "40 mm", "x": "15 mm", "y": "16 mm"}}), "housing.flange", "hole"),
        (study({"screws": "M7"}), "housing.screws", "unknown thread"),
        (study({"wall": {"min": "4 mm", "max": "8 mm"}}), "housing.wall", "cannot vary"),
        (study({"leads": "4 mm"}), "housing.leads", "did you mean 'lead'"),
        (study("UBR100"), "housing", "write a mapping"),
        (study({}, IRIS | {"thickness": "0 mm"}), "housing", "obstacles.0 has no thickness"),
    ],
)
def test_a_wrong_housing_is_refused_at_its_field(document, field, words):
    with pytest.raises(StudyError, match=words) as caught:
        load_study(document)
    assert caught.value.field.startswith(field)


def test_other_devices_have_no_housing(layer_study):
    with pytest.raises(StudyError, match="only waveguide_obstacles"):
        load_study(layer_study(housing={}))


def test_a_synthesis_is_refused_before_its_search():
    request = {"obstacle": {"type": "post"}, "order": 2}
    device = {"kind": "waveguide_obstacles", "guide": "WR-90", "synthesize": request}
    goals = [{"require": "return_loss", "band": ["10 GHz", "10.2 GHz"], "at_least": "20 dB"}]
    with pytest.raises(StudyError, match="would break into the guide"):
        load_study({"device": device, "goals": goals, "housing": {"wall": "3 mm", "screws": "M3"}})


def test_a_fault_of_only_some_designs_waits_for_the_design():
    fixed = IRIS | {"window": "10 mm"}
    free = load_study(study({"lead": "7 mm"}, fixed, fixed | {"z": {"min": "5 mm", "max": "40 mm"}}))
    assert any(
        "sharp inner corners" in text for text in evaluate(free.fixed({"obstacles.1.z": 0.03})).warnings
    )
    short = evaluate(free.fixed({"obstacles.1.z": 0.006}))
    assert any("has no housing" in text and "too short" in text for text in short.warnings)
    with pytest.raises(StudyError, match="too short"):
        short.solids()


def test_a_flange_must_fit_every_guide_of_a_search():
    document = study({"flange": "UBR100"})
    document["device"]["guide"] = {"a": {"min": "22.86 mm", "max": "25 mm"}, "b": "10.16 mm"}
    with pytest.raises(StudyError, match="does not fit"):
        load_study(document)
