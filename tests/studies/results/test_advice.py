"""The margins and the resolution of a result, its advice on rounding, and its active constraints."""

import itertools

import numpy as np
import pytest

from wavefit.forward import Layer, LayerStack
from wavefit.objectives import Range, Require
from wavefit.studies import Study, StudyError, evaluate, load_study, run
from wavefit.studies.search.local.centring import NormalisedViolations

BAND = ["16.5 GHz", "17.5 GHz"]
MATCHED = [{"require": "return_loss", "band": BAND, "at_least": "15 dB"}]


def window(high="9 mm", **more):
    """A half-wave window, 4.9965 mm thick at best."""
    layers = [{"eps_r": 9, "thickness": {"min": "3 mm", "max": high}}]
    goals = [{"require": "return_loss", "band": ["9.9 GHz", "10.1 GHz"], "at_least": "20 dB"}]
    return {"device": {"kind": "layer_stack", "guide": "tem", "layers": layers}, "goals": goals, **more}


def test_a_spec_of_limits_ends_on_its_largest_margin(search):
    found = search(window())
    turn = np.pi * 0.01
    reflection = (8 / 6) * np.sin(turn) / np.hypot(1, (8 / 6) * np.sin(turn))
    assert found.parameters["layers.0.thickness"] == pytest.approx(299_792_458 / 6e10, rel=2e-5)
    assert found.verdict.goals[0].value == pytest.approx(-20 * np.log10(reflection), abs=0.02)


@pytest.mark.parametrize("seed", range(3))
def test_no_nearby_design_has_a_larger_worst_margin(seed, layer_study, search):
    goals = [
        {"require": "return_loss", "band": ["16 GHz", "18 GHz"], "at_least": "14 dB"},
        {"require": "s11_db", "band": ["19 GHz", "20 GHz"], "at_most": "-6 dB"},
    ]
    study = load_study(layer_study(goals=goals))
    found = search(study, seed=seed)
    point, problem = np.array(list(found.parameters.values())), study.problem.variant("fine", worst=8)
    moves = np.random.default_rng(seed).normal(size=(3, 500, 3)) * np.array([1e-6, 1e-5, 1e-4])[:, None, None]
    values = problem.evaluate(np.clip(point + moves.reshape(-1, 3), 0, 0.015)).goal_values
    others = np.minimum(values[:, 0] - 14, -6 - values[:, 1])
    assert min(goal.margin for goal in found.verdict.goals) > others.max() - 0.15 > 1


def test_the_jacobian_of_the_normalised_violations_matches_differences(layer_study):
    stack = layer_study()["device"] | {"load": None}
    limits = [
        {"require": "insertion_loss", "at_least": "1 dB"},
        {"require": "s21", "at_most": 0.95},
        {"require": "vswr", "at_most": 1.5},
        {"require": "s21_db", "at_least": "-1 dB"},
        {"require": "s11", "equals": 0.3, "within": 0.05},
    ]
    problem = load_study({"device": stack, "goals": [limit | {"band": BAND} for limit in limits]}).problem
    violations, cube = (
        NormalisedViolations(problem, True),
        np.array([0.31, 0.52, 0.17]) + 1e-7 * np.eye(4, 3, -1),
    )
    points = problem.space.to_points(cube)
    rows = violations(problem, points, problem.evaluate(points, derivatives=True))
    differences = (rows[1:, : violations.count] - rows[0, : violations.count]).T / 1e-7
    assert rows[0, violations.count :].reshape(-1, 3) == pytest.approx(differences, rel=1e-3, abs=1e-3)


@pytest.mark.parametrize("method", ["auto", "scipy:slsqp", "scipy:l-bfgs-b", "scipy:differential-evolution"])
def test_resolution_puts_every_length_on_its_grid(method, layer_study, search):
    study = layer_study(resolution="0.05 mm", goals=MATCHED)
    study["device"]["layers"][0] = {
        "eps_r": {"min": 2, "max": 4},
        "thickness": {"min": "0.33 mm", "max": "9.99 mm"},
    }
    found = search(study, method=method, trials=600 if "evolution" in method else 150)
    eps, *lengths = found.parameters.values()
    steps = np.array(lengths) / 5e-5
    assert found.verdict.met and steps == pytest.approx(np.round(steps), abs=1e-9) and steps[0] >= 7
    again = evaluate(load_study(study).fixed(found.parameters))
    assert again.goals[0].value == pytest.approx(found.verdict.goals[0].value, rel=1e-7)


def test_lengths_on_a_grid_make_up_for_each_other(layer_study, search):
    goals = [{"require": "s11", "band": BAND, "at_most": 0.05}]
    study = load_study(layer_study(goals=goals, resolution="0.1 mm"))
    found = search(study)
    near = np.array(list(found.parameters.values())) + 1e-4 * np.array(
        [*itertools.product(range(-2, 3), repeat=3)]
    )
    best = study.problem.evaluate(near[((near >= 0) & (near <= 0.015)).all(axis=1)]).goal_values.min()
    assert found.verdict.met and found.verdict.goals[0].value < 1.02 * best


def test_a_typed_study_takes_a_resolution():
    stack = LayerStack(guide="tem", layers=[Layer(thickness=0, eps_r=9)])
    goals, vary = [Require("s11", at=[1e10], at_most=0.1)], {"layers.0.thickness": Range(3.01e-3, 9e-3)}
    assert Study(stack, goals, vary=vary, resolution=1e-4).problem.bounds.tolist() == [[3.1e-3, 9e-3]]


@pytest.mark.parametrize(
    ("thickness", "resolution", "message"),
    [
        ({"min": "1 mm", "max": "1.04 mm"}, "0.05 mm", "fewer than two"),
        ({"min": "1 mm", "max": "2 mm", "step": "0.03 mm"}, "0.05 mm", "not on the resolution"),
        ({"choices": ["1 mm", "1.27 mm"]}, "0.05 mm", "not on the resolution"),
        ({"min": "1 mm", "max": "2 mm"}, 0.05, "no unit"),
        ({"min": "1 mm", "max": "2 mm"}, "-1 mm", "positive"),
    ],
)
def test_a_resolution_that_cannot_hold_is_refused(thickness, resolution, message):
    study = window(resolution=resolution)
    study["device"]["layers"][0]["thickness"] = thickness
    with pytest.raises(StudyError, match=message):
        load_study(study)


def test_a_result_says_how_coarsely_it_may_be_rounded(layer_study, tmp_path):
    study = load_study(layer_study(goals=[MATCHED[0] | {"at_least": "30 dB"}]))
    result = run(study, tmp_path, track=False)
    step = result.to_dict()["rounding"]["step"]

    def status(size):
        return evaluate(study.fixed({k: round(v / size) * size for k, v in result.parameters.items()})).status

    coarser = step * (2.5 if f"{step:e}"[0] == "2" else 2)
    assert (status(step), status(coarser)) == ("met", "not_met")
    assert "Rounding" in (result.folder / "report.html").read_text("utf-8")


def test_a_bound_is_named_only_if_relaxing_it_helps(tmp_path):
    short = run(window("4.8 mm"), tmp_path, track=False).to_dict()
    assert short["limited_by"] == ["the bound of layers.0.thickness at its max, 4.8 mm"]

    # An air layer in front of the window has no effect, so its bounds must not be named.
    study = window()
    study["goals"][0]["at_least"] = "40 dB"
    study["device"]["layers"].insert(
        0, {"eps_r": 1, "thickness": {"min": "1 mm", "max": "1.2 mm", "step": "0.2 mm"}}
    )
    found = run(study, tmp_path, track=False).to_dict()
    assert found["status"] == "not_met" and found["limited_by"] == []
    assert "may have missed" in found["advice"][0] and "another seed" in found["advice"][0]
