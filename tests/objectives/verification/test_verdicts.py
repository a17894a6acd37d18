import json

import numpy as np
import pytest

from wavefit.studies import evaluate

BAND = ["8.5 GHz", "11.5 GHz"]


def posts(diameter):
    return {
        "kind": "waveguide_obstacles",
        "guide": "WR-90",
        "obstacles": [{"type": "post", "diameter": diameter}],
    }


@pytest.mark.parametrize("compare", ["complex", "magnitude", "free_plane"])
def test_a_touchstone_target_gives_back_the_post_that_made_it(compare, search, tmp_path):
    sweep = {"start": "8 GHz", "stop": "12 GHz", "points": 81}
    (path,) = evaluate({"device": posts("2.2 mm"), "sweep": sweep}).export(tmp_path, "touchstone")
    goal = {"match": "s11", "to": {"touchstone": path}, "band": BAND, "compare": compare}
    found = search({"device": posts({"min": "0.5 mm", "max": "6 mm"}), "goals": [goal]}, trials=80)
    assert found.parameters["obstacles.0.diameter"] == pytest.approx(2.2e-3, rel=1e-3)


def test_a_missing_resonance_meets_no_goal():
    goals = [{"require": f"loaded_q.{index}", "band": BAND, "at_least": 10} for index in (0, 7)]
    found = evaluate({"device": posts("2 mm") | {"short": "100 mm"}, "goals": goals})
    assert [goal.met for goal in found.goals] == [True, False] and found.goals[1].value is None


@pytest.mark.parametrize(
    ("model", "at", "expected"),
    [
        ("multimode", "10 GHz", None),
        ("multimode", "5 GHz", "does not hold"),
        ("one-mode", "10 GHz", "one-mode"),
    ],
)
def test_no_goal_is_met_where_the_ferrite_model_does_not_hold(model, at, expected):
    ferrite = {"ms": "1750 G", "linewidth": "30 Oe", "g": 2, "internal_field": "40 kA/m"}
    layers = [{"thickness": "1 mm", "eps_r": 15, "ferrite": ferrite}]
    device = {
        "kind": "ferrite_filter",
        "feed": {"a": "40 mm", "b": "10 mm"},
        "section_width": "9 mm",
        "layers": layers,
        "model": model,
    }
    found = evaluate({"device": device, "goals": [{"require": "s21", "at": [at], "at_most": 2}]})
    assert (found.status == "met") == (expected is None)
    assert expected is None or expected in " ".join(found.warnings)


def test_an_unconverged_solve_says_so():
    stack = {
        "kind": "layer_stack",
        "guide": "tem",
        "layers": [{"thickness": "1 m", "eps_r": 2}],
        "accuracy": 1e-18,
    }
    found = evaluate({"device": stack, "sweep": BAND})
    assert not found.converged and "did not converge" in found.warnings[0]


SLAB = {"kind": "layer_stack", "guide": "WR-90", "layers": [{"thickness": "2.5 mm", "eps_r": 15}]}


@pytest.mark.parametrize(
    ("limit", "expected"),
    [
        ({"require": "return_loss", "at_least": "-20 dB"}, ["can break", "did you mean 20 dB"]),
        ({"require": "s11_db", "at_most": "20 dB"}, ["can break", "did you mean -20 dB"]),
        ({"require": "insertion_loss", "at_most": "-0.5 dB"}, ["can meet", "did you mean 0.5 dB"]),
        ({"require": "s21_db", "at_least": "0.5 dB"}, ["can meet", "did you mean -0.5 dB"]),
        ({"require": "s11", "at_most": -20}, ["can meet", "s11_db"]),
        ({"require": "vswr", "at_most": 0.9}, ["can meet"]),
        ({"require": "transmittance", "at_most": 5}, ["can break"]),
        ({"require": "insertion_loss", "at_most": "9 dB"}, ["no loss"]),
        ({"require": "transmittance", "at_least": 0.1}, ["no loss"]),
        ({"require": "insertion_loss", "at_least": "3 dB"}, []),
        ({"require": "return_loss", "at_least": "20 dB"}, []),
        ({"require": "s11", "equals": 0, "within": 0.95}, []),
    ],
)
def test_a_limit_that_decides_nothing_is_pointed_out(limit, expected):
    warnings = evaluate({"device": SLAB, "goals": [limit | {"band": BAND}]}).warnings
    assert len(warnings) == bool(expected) and all(text in warnings[0] for text in expected)


def test_a_loss_limit_on_a_lossy_model_gives_no_warning():
    device = SLAB | {"layers": [SLAB["layers"][0] | {"tan_delta": 1e-5}]}
    goal = {"require": "insertion_loss", "at_most": "9 dB", "band": BAND}
    assert evaluate({"device": device, "goals": [goal]}).warnings == []


@pytest.mark.parametrize("device", [SLAB | {"load": "short"}, posts("2 mm") | {"short": "20 mm"}])
def test_rounding_shows_neither_as_gain_nor_as_a_vswr(device):
    limits = [{"require": "vswr", "at_most": 2}, {"require": "return_loss", "at_least": "1 dB"}]
    found = evaluate({"device": device, "goals": [limit | {"band": BAND} for limit in limits]})
    assert np.isposinf(found.measures["vswr"]).all() and found.measures["s11_db"].max() <= 0
    assert [goal["shown"]["value"] for goal in found.to_dict()["goals"]] == ["infinite", "0 dB"]
    assert found.status == "not_met" and found.goals[0].value is None


def test_derived_measures_have_error_estimates_of_their_own():
    goals = [{"minimize": name, "at": ["10 GHz"]} for name in ("s21", "s21_db", "vswr")]
    rough, exact = (
        evaluate({"device": posts("9 mm") | {"accuracy": a}, "goals": goals}) for a in (1e-2, 1e-9)
    )
    for found, truth in zip(rough.goals, exact.goals, strict=True):
        assert abs(found.value - truth.value) <= found.error_estimate
    magnitude, level, _ = rough.goals
    assert level.error_estimate == pytest.approx(8.686 * magnitude.error_estimate / magnitude.value, rel=0.01)


def test_an_error_just_over_the_accuracy_is_a_warning_and_not_in_the_summary(wavefit, tmp_path):
    study = {"device": SLAB, "goals": [{"require": "s11", "band": BAND, "at_most": 0.99}]}
    accuracy = evaluate(study).error_estimate / 2
    (tmp_path / "near.json").write_text(json.dumps(study | {"device": SLAB | {"accuracy": accuracy}}))
    done = wavefit("evaluate", tmp_path / "near.json")
    assert done.returncode == 0 and "CONVERGED" not in done.stdout and "a little above" in done.stderr
