"""`sweep` and `Study.fixed` take the structure to which the values belong, for every kind of synthesis."""

import copy
import json

import numpy as np
import pytest
import yaml

from wavefit.objectives.synthesis.structures import Parameters
from wavefit.studies import StudyError, compare, load_study, resume, run, sweep


def mask(passband, stop_band, rejection):
    return [
        {"require": "return_loss", "band": [f"{f} GHz" for f in passband], "at_least": "20 dB"},
        {"require": "insertion_loss", "band": [f"{f} GHz" for f in stop_band], "at_least": f"{rejection} dB"},
    ]


def coaxial(rejection=35, **more):
    request = {"low": {"inner_diameter": "6 mm", "eps_r": 2.05}, "high": {"inner_diameter": "0.8 mm"}, **more}
    device = {"kind": "coaxial_line", "outer_diameter": "7 mm", "synthesize": request}
    return {"device": device, "goals": mask((0, 2), (4.8, 5), rejection)}


def waveguide(rejection=20, **more):
    device = {
        "kind": "waveguide_obstacles",
        "guide": "WR-90",
        "synthesize": {"obstacle": {"type": "post"}, **more},
    }
    return {"device": device, "goals": mask((9.9, 10.1), (10.8, 11), rejection)}


MONOBLOCK = {
    "device": {
        "kind": "monoblock_filter",
        "height": "3 mm",
        "eps_r": 37,
        "synthesize": {"conductor_radius": "0.4 mm"},
    },
    "goals": mask((1.75, 1.77), (1.9, 1.95), 20),
}
LAYERS = {
    "device": {
        "kind": "layer_stack",
        "guide": "tem",
        "load": {"eps_r": 16},
        "synthesize": {"materials": ["air", {"eps_r": 4}], "max_layers": 4},
    },
    "goals": [{"minimize": "s11", "at": ["10 GHz"]}],
}


def values_of(structure):
    """Values for the variables of one structure, as a result would carry them."""
    space = structure.problem.space
    return Parameters(
        structure.problem.parameters(space.to_points(space.start())), structure.structure.labels
    )


def test_orders_with_the_same_variables_are_told_apart_or_refused():
    study = load_study(MONOBLOCK)
    two, three = map(values_of, study.structures()[:2])
    assert list(two) == list(three) and "order" not in three
    for values, order in (
        (two, 2),
        (three, 3),
        (three.copy(), 3),
        (three | {"length": 7e-3}, 3),
        (copy.deepcopy(three), 3),
        ({**two, "order": 3}, 3),
    ):
        assert len(study.fixed(values).problem.family.device.conductors) == order
    for write in (json.dumps, yaml.safe_dump, yaml.dump):
        assert write(three) == write(dict(three))
    for use in (study.fixed, lambda values: sweep(study, "length", hold=values)):
        with pytest.raises(StudyError, match="fit order 2 or 3; give `order`"):
            use(dict(three))


@pytest.mark.parametrize(
    ("order", "message"), [("two", "not a count"), (2.5, "not a count"), (99, "1 to 20")]
)
def test_a_bad_order_among_the_values_is_refused(order, message):
    with pytest.raises(StudyError, match=message) as caught:
        sweep(waveguide(order=2), "spacing_1", hold={"order": order})
    assert caught.value.field == "hold.order"


def test_an_order_that_is_no_longer_offered_is_still_taken():
    values = values_of(load_study(waveguide(order=1)).structures()[0])
    assert len(load_study(waveguide(order=3)).fixed(values).problem.family.device.obstacles) == 2


@pytest.mark.parametrize(("document", "place"), [(coaxial(order=5), 0), (coaxial(), 1)])
def test_a_sweep_maps_the_filter_that_all_the_goals_chose(document, place):
    structure = load_study(document).structures()[place]
    values = values_of(structure)
    found = sweep(document, "length_1", points=2, hold=values)
    assert found.structure == values.labels and not found.warnings
    for length, value in zip(found.axes["length_1"], found.values, strict=True):
        line = structure.fixed(values | {"length_1": length}).problem.family.device
        s11 = line.solve(np.linspace(0, 2e9, 401)).values["s11"]
        assert value == pytest.approx(-20 * np.log10(abs(s11).max()), abs=0.01)


def test_a_sweep_without_a_design_says_which_order_it_maps():
    found = sweep(coaxial() | {"resolution": "0.001 in"}, "length_1", points=2)
    assert f"`order: {found.structure['order']}`" in found.warnings[0]
    asked = sweep(coaxial(), "length_1", points=2, hold={"order": "7"})
    assert asked.structure == {"order": 7} and not asked.warnings


def test_a_sweep_of_a_stack_has_only_the_layers_that_are_held():
    found = sweep(LAYERS, "thickness_1", points=5, hold={"material_1": {"eps_r": 4}})
    # One layer of index 2 on a half-space of index 4.
    turn = np.exp(-2j * np.array(found.axes["thickness_1"]) * 2 * 2 * np.pi * 10e9 / 299792458)
    assert found.values == pytest.approx(abs((1 + turn) / 3 / (1 + turn / 9)), abs=1e-9)
    assert found.structure == {"layers": 1}


def test_a_tolerance_that_one_order_lacks_names_that_order():
    with pytest.raises(StudyError, match="with `order: 5`.*no dimension is named 'length_4'"):
        load_study(coaxial() | {"tolerances": {"length_4": "0.02 mm"}})


@pytest.mark.slow
def test_a_stack_is_compared_by_its_seeds(tmp_path):
    results = compare(LAYERS, seeds=2, out=tmp_path, trials=50, track=False)
    assert [(each.to_dict()["method"], each.to_dict()["seed"]) for each in results] == [
        ("auto", 0),
        ("auto", 1),
    ]


@pytest.mark.slow
def test_a_run_resumes_although_other_orders_are_now_offered(tmp_path):
    first = run(waveguide(order=1), tmp_path, track=False)
    trials, record = first.trials, json.loads((first.folder / "run.json").read_text())
    del record["study"]["device"]["synthesize"]["order"]
    (first.folder / "run.json").write_text(json.dumps(record))
    again = resume(first.folder, trials=200)
    assert first.status == "not_met" and again.status == "met"
    old = again.trials[again.trials["order"] == 1]
    assert old[list(trials)].equals(trials) and old["diameter_2"].isna().all()


def test_the_parameters_of_a_problem_carry_its_order():
    study = load_study(MONOBLOCK)
    values = study.problem.parameters(study.problem.space.to_points(study.problem.space.start()))
    assert len(study.fixed(values).problem.family.device.conductors) == 2


@pytest.mark.slow
def test_a_result_keeps_its_first_section_when_the_goals_are_edited(tmp_path):
    result, edited = run(coaxial(order=5), tmp_path, track=False), load_study(coaxial(order=5, rejection=5))
    assert edited.problem.family.device.sections[0].eps_r != result.device.sections[0].eps_r
    assert edited.fixed(result.parameters).problem.family.device.sections == result.device.sections
