"""The hints for unknown names, the units in which values are shown, and the word for a verdict."""

import pytest

from wavefit.objectives.errors import suggestion
from wavefit.objectives.parsing.units import TIME, format_quantity
from wavefit.studies import StudyError, evaluate, load_study
from wavefit.studies.cli.display import print_summary
from wavefit.studies.store.run_summary import summarise_result

BAND = ["9 GHz", "11 GHz"]


def slab(goals=(), eps_r=4, **device):
    layers = [{"eps_r": eps_r, "thickness": "30 mm"}]
    return {"device": {"kind": "layer_stack", "guide": "tem", "layers": layers, **device}, "goals": [*goals]}


def refusal(study):
    with pytest.raises(StudyError) as caught:
        load_study(study)
    return caught.value.message


KNOWN = ["strip", "require", "material", "s21_db", "width", "eps_r", "conductivity", "scipy:slsqp", "z"]


@pytest.mark.parametrize("word", ["step", "reduce", "metal", "s31_db", "x", "length", "permittivity"])
def test_another_word_gets_the_list_and_no_hint(word):
    assert suggestion(word, KNOWN) == f"use one of {', '.join(KNOWN)}"


@pytest.mark.parametrize(
    ("word", "meant"),
    [
        ("widht", "width"),
        ("required", "require"),
        ("EpsR", "eps_r"),
        ("eps", "eps_r"),
        ("condutivty", "conductivity"),
        ("slsqp", "scipy:slsqp"),
    ],
)
def test_a_slip_or_a_short_form_gets_a_hint(word, meant):
    assert suggestion(word, KNOWN) == f"did you mean {meant!r}?"


def test_a_key_of_another_kind_of_goal_is_called_that():
    message = refusal(slab([{"require": "s11", "band": BAND, "at_most": 0.1, "reduce": "mean"}]))
    assert "goes with minimize or maximize" in message and "did you mean" not in message


def test_a_guide_offers_its_name_and_then_no_sizes():
    assert refusal(slab(guide={"size": "WR-90"})).endswith(
        "use one of conductivity, metal, plating, a, b, name"
    )
    assert refusal(slab(guide={"nmae": "WR-90"})).endswith("did you mean 'name'?")
    assert refusal(slab(guide={"name": "WR-90", "colour": 1})).endswith(
        "use one of conductivity, metal, plating, name"
    )


def test_a_weight_cannot_differ_between_states():
    study = slab([{"minimize": "s11", "band": BAND, "weight": "w"}]) | {
        "states": {"a": {"w": 1}, "b": {"w": 2}}
    }
    assert "differs between states" in refusal(study)


def test_an_angle_is_refused_in_degrees():
    assert refusal(slab(angle="90 deg")).endswith("make it above -90 deg and below 90 deg")


@pytest.mark.parametrize("limit", ["0.5 ns", "2500 ps", "1 us"])
def test_a_limit_on_a_delay_keeps_its_unit(limit):
    (goal,) = evaluate(slab([{"require": "group_delay", "band": BAND, "at_most": limit}])).to_dict()["goals"]
    assert goal["name"].endswith(limit) and goal["shown"]["label"].endswith(limit)
    assert {goal["shown"][key].split()[1] for key in ("value", "margin")} == {limit.split()[1]}


def test_any_other_delay_is_shown_in_the_unit_that_suits_its_size():
    shown = [format_quantity(seconds, TIME) for seconds in (0, 25e-12, 1e-9, -12.5e-9, 3e-6)]
    assert shown == ["0 ps", "25 ps", "1 ns", "-12.5 ns", "3 us"]


@pytest.mark.filterwarnings("error")
def test_a_perfect_match_is_as_deep_as_rounding_error():
    result = evaluate(slab([{"require": "return_loss", "band": BAND, "at_least": "20 dB"}], eps_r=1))
    (goal,) = result.to_dict()["goals"]
    assert goal["value"] == pytest.approx(320) and goal["shown"]["value"].startswith("over ")
    assert min(result.to_dict()["measures"]["s11_db"]) == pytest.approx(-320)


@pytest.mark.parametrize(
    ("goals", "word"),
    [
        ([], "solved"),
        ([{"minimize": "s11", "band": BAND}], "solved"),
        ([{"minimize": "s11", "band": BAND}, {"require": "s11", "band": BAND, "at_most": 0.9}], "met"),
    ],
)
def test_a_study_without_limits_is_solved_wherever_it_is_shown(goals, word, capsys):
    summary = evaluate(slab(goals)).to_dict()
    print_summary(summary)
    assert capsys.readouterr().out.splitlines()[0] == f"study: {word}"
    assert (summarise_result(summary).verdict, summary["status"]) == (word, "met")


def test_a_device_offers_synthesize_and_nothing_that_it_then_refuses():
    def offered(**device):
        study = {"device": {"kind": "waveguide_obstacles", "guide": "WR-90", **device}}
        return set(refusal(study).partition("use one of ")[2].split(", "))

    obstacle = {"type": "diaphragm"}
    assert {"obstacles", "synthesize"} <= offered(colour=1)
    assert offered(colour=1, synthesize={"obstacle": obstacle}) & {"guide", "obstacles", "short"} == {"guide"}
    keys = offered(synthesize={"obstacle": obstacle | {"colour": 1}})
    assert keys & {"thickness", "window", "z"} == {"thickness"}
    assert refusal(slab(synthesise={})).endswith("did you mean 'synthesize'?")
