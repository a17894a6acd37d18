import numpy as np
import pytest
from scipy.integrate import quad
from scipy.optimize import minimize

from wavefit.forward import Layer, LayerStack, Load
from wavefit.objectives.verification.verdict import verify
from wavefit.studies import evaluate, load_study

BAND = ["9 GHz", "11 GHz"]
TARGET = {"device": {"kind": "layer_stack", "guide": "WR-90", "layers": [{"thickness": "3 mm", "eps_r": 4}]}}
GOALS = [
    {"minimize": "s11", "band": BAND},
    {"minimize": "vswr", "band": BAND, "reduce": "max", "weight": 0.1},
    {"maximize": "s21_db", "at": BAND, "reduce": "rms"},
    {"maximize": "transmittance", "band": BAND, "reduce": "min"},
    {"minimize": "group_delay", "band": BAND, "weight": 1e9},
    {"minimize": "length", "weight": 30, "states": ["hot"]},
    {"minimize": "d", "weight": 30},
    *({"match": "s11", "to": TARGET, "band": BAND, "compare": how} for how in ("complex", "magnitude")),
    {"match": "s21", "to": TARGET, "band": BAND, "compare": "free_plane", "states": ["hot"]},
    {"require": "return_loss", "band": BAND, "at_least": "15 dB"},
    {"require": "insertion_loss", "band": BAND, "at_most": "1 dB"},
    {"require": "reflectance", "at": "10 GHz", "equals": 0.1, "within": 0.01},
    {"minimize": "s22_delay - s21_delay", "band": BAND, "reduce": "rms", "weight": 1e9},
    {"maximize": "abs(s11_phase - s21_phase) * s21^2", "band": BAND, "reduce": "min"},
    {"minimize": "insertion_loss / length", "band": BAND},
    {"minimize": "group_delay * transmittance", "band": BAND, "weight": 1e9},
    {"minimize": "9 mm - 2*d", "weight": 30},
    {"match": "s21_phase", "to": TARGET, "band": BAND},
    {"require": "s21_phase", "band": BAND, "equals": "180 deg", "within": "5 deg"},
    {"require": "s21_db - s11_db", "band": BAND, "at_least": "15 dB"},
    {"require": "group_delay", "band": BAND, "ripple": "1 ps"},
    {"require": "insertion_loss", "band": BAND, "ripple": "0.1 dB"},
    {"require": "s12_phase", "at": BAND, "ripple": "10 deg"},
]


def two_port(goals):
    layers = [
        {"thickness": "d", "eps_r": "eps", "tan_delta": 0.01},
        {"thickness": "9 mm - 2*d", "eps_r": {"min": 1, "max": 6}},
        {"thickness": "d", "material": {"choices": ["ptfe", "quartz"]}},
    ]
    return {
        "variables": {"d": {"min": "1 mm", "max": "6 mm"}},
        "states": {"cold": {"eps": 3}, "hot": {"eps": {"min": 3, "max": 4}}},
        "device": {"kind": "layer_stack", "guide": "WR-90", "layers": layers},
        "goals": goals,
    }


POINT = np.array([2.5e-3, 3.3, 1.7, 1])


@pytest.mark.parametrize("goal", GOALS, ids=lambda goal: "-".join(map(str, list(goal.items())[0])))
def test_derivatives_and_verdict_agree_with_the_values(goal):
    problem = load_study(two_port([goal])).problem
    assert problem.names == ("d", "hot.eps", "layers.1.eps_r", "layers.2.material")
    exact = problem.evaluate(POINT, derivatives=True)
    for column in range(3):
        step = np.eye(4)[column] * POINT * 1e-4
        moved = problem.evaluate([POINT + step, POINT - step])
        for derivative, values in (
            (exact.gradient, moved.objective),
            (exact.constraint_jacobian, moved.constraints),
        ):
            assert derivative[0, ..., column] * POINT[column] == pytest.approx(
                (values[0] - values[1]) / 2e-4, rel=2e-4, abs=1e-5
            )
    assert verify(problem, POINT).goals[0].value == pytest.approx(exact.goal_values[0, 0], rel=5e-3)


def test_arithmetic_that_leaves_a_fields_range_is_infeasible_and_not_solved():
    evaluation = load_study(two_port(GOALS[:1])).problem.evaluate([POINT, [5e-3, 3.3, 1.7, 0]])
    assert evaluation.feasible.tolist() == [True, False]
    assert np.isnan(evaluation.objective[1]) and not evaluation.failures


def test_a_problem_serves_an_optimiser_of_the_users_own(layer_study):
    study = load_study(layer_study())
    problem = study.problem

    def objective(millimetres):
        evaluation = problem.evaluate(millimetres * 1e-3, derivatives=True)
        assert evaluation.jacobian.shape == (*evaluation.residuals.shape, 3)
        return evaluation.objective[0], evaluation.gradient[0] * 1e-3

    found = minimize(objective, [5, 12, 3], jac=True, bounds=problem.bounds * 1e3)
    assert evaluate(study.fixed(problem.parameters(found.x * 1e-3))).objective == pytest.approx(
        found.fun, rel=1e-2
    )
    assert found.fun < objective(np.array([5.0, 12, 3]))[0]


def test_the_mean_is_the_true_integral_through_a_null():
    quarter = 299792458 / 10e9 / 4 / 2
    stack = LayerStack(guide="tem", layers=[Layer(thickness=quarter, eps_r=4)], load=Load(eps_r=16))
    device = {
        "kind": "layer_stack",
        "guide": "tem",
        "layers": [{"thickness": f"{quarter} m", "eps_r": 4}],
        "load": {"eps_r": 16},
    }
    found = evaluate({"device": device, "goals": [{"minimize": "s11", "band": ["7.3 GHz", "11 GHz"]}]})
    exact = quad(lambda f: abs(stack.solve([f * 1e9]).values["s11"][0]), 7.3, 11, points=[10])[0] / 3.7
    assert found.objective == pytest.approx(exact, rel=1e-6)


def test_a_spike_far_narrower_than_any_grid_breaks_a_limit():
    # Two mirrors about a cavity pass everything at one frequency, over a few kilohertz.
    mirror = [{"thickness": f"{7.5 / eps**0.5} mm", "eps_r": eps} for eps in (10, 1) * 5 + (10,)]
    layers = [*mirror, {"thickness": "15.37 mm", "eps_r": 1}, *mirror]
    device = {"kind": "layer_stack", "guide": "tem", "layers": layers}
    found = evaluate(
        {"device": device, "goals": [{"require": "insertion_loss", "band": BAND, "at_least": "20 dB"}]}
    )
    assert found.measures["insertion_loss"].min() > 20
    assert found.status == "not_met" and found.goals[0].value < 1e-3


def test_group_delay_and_free_plane_of_a_plain_line():
    def line(length):
        return {
            "kind": "layer_stack",
            "guide": "WR-90",
            "layers": [{"thickness": length, "eps_r": 1}, *TARGET["device"]["layers"]],
        }

    goal = {"match": "s11", "to": {"device": line("47 mm")}, "band": BAND, "compare": "free_plane"}
    found = evaluate({"device": line("2 mm"), "goals": [goal]}).goals[0]
    assert found.shift == pytest.approx(45e-3, abs=1e-8) and found.value < 1e-6
    empty = {"kind": "layer_stack", "guide": "WR-90", "layers": [{"thickness": "1 m", "eps_r": 1}]}
    delay = evaluate({"device": empty, "sweep": ["10 GHz"]}).measures["group_delay"][0]
    assert delay == pytest.approx(1 / 299792458 / np.sqrt(1 - (6.557140376 / 10) ** 2), rel=1e-7)


def test_yield_and_sensitivity_against_a_closed_form():
    layers = [
        {"thickness": "d", "eps_r": 2},
        {"thickness": "d", "eps_r": 3},
        {"thickness": "4 mm", "eps_r": 2},
    ]
    study = {
        "variables": {"d": "3 mm"},
        "device": {"kind": "layer_stack", "guide": "tem", "layers": layers},
        "goals": [{"require": "length", "at_most": "10.5 mm"}],
        "tolerances": {"d": {"sigma": "0.15 mm"}, "layers.2.thickness": {"sigma": "10%"}},
        "yield": {"samples": 40000},
    }
    found = evaluate(study).to_dict()
    # The length has σ = √(0.3² + 0.4²) = 0.5 mm, so the limit lies one σ above its mean.
    low, high = found["yield"]["interval"]
    assert low - 0.002 < 0.84134 < high + 0.002 and high - low < 0.008
    changes = [next(iter(entry["changes"].values())) for entry in found["sensitivities"]]
    assert np.array(changes) == pytest.approx(np.array([[-3e-4, 3e-4], [-4e-4, 4e-4]]))
