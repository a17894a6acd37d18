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
    ("model", "at", "words"),
    [
        ("multimode", "10 GHz", None),
        ("multimode", "5 GHz", "does not hold"),
        ("one-mode", "10 GHz", "one-mode"),
    ],
)
def test_no_goal_is_met_where_the_ferrite_model_does_not_hold(model, at, words):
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
    assert (found.status == "met") == (words is None)
    assert words is None or words in " ".join(found.warnings)


def test_an_unconverged_solve_says_so():
    stack = {
        "kind": "layer_stack",
        "guide": "tem",
        "layers": [{"thickness": "1 m", "eps_r": 2}],
        "accuracy": 1e-18,
    }
    found = evaluate({"device": stack, "sweep": BAND})
    assert not found.converged and "did not converge" in found.warnings[0]
