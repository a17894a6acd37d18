import numpy as np
import pytest

from wavefit.forward import synthesize_lowpass
from wavefit.objectives import Minimize, Range
from wavefit.studies import PythonDevice, Study, load_study


@pytest.mark.parametrize("index", range(4))
def test_auto_finds_the_best_known_designs(index, reference, search):
    case = reference("layers")["problems"][index]
    layers = [
        {"eps_r": eps, "thickness": {"min": 0, "max": f"{case['max_thickness_mm']} mm"}}
        for eps in case["eps_r"]
    ]
    guide = {"a": f"{case['a_mm']} mm", "b": "5 mm"}
    device = {
        "kind": "layer_stack",
        "guide": guide,
        "layers": layers,
        "load": {"impedance": case["load_impedance"]},
    }
    found = search(
        {"device": device, "goals": [{"minimize": "s11", "band": [f"{f} GHz" for f in case["band_GHz"]]}]}
    )
    assert found.verdict.objective == pytest.approx(case["best_mean_s11"], rel=1e-4)
    assert "independent searches" in found.reason


@pytest.mark.slow
def test_a_black_box_is_searched_in_few_trials(search):
    device = PythonDevice(
        function=lambda x, y: (1 - x) ** 2 + 100 * (y - x * x) ** 2, inputs={"x": 0.0, "y": 0.0}
    )
    found = search(
        Study(device, [Minimize("value")], vary={"inputs.x": Range(-2, 2), "inputs.y": Range(-2, 2)})
    )
    assert found.verdict.objective < 1e-4 and found.trials <= 300


def test_rounding_to_steps_optimises_again(layer_study, search):
    study = layer_study()
    for layer in study["device"]["layers"]:
        layer["thickness"]["step"] = "0.2 mm"
    problem = load_study(study).problem
    axis = np.arange(76) * 0.2e-3
    every = np.stack(np.meshgrid(axis, axis, axis), axis=-1).reshape(-1, 3)
    best = min(problem.evaluate(part).objective.min() for part in np.array_split(every, 40))
    merely_rounded = problem.evaluate(
        np.round(np.array(list(search(layer_study()).parameters.values())) / 2e-4) * 2e-4
    )
    found = search(study)
    assert "independent" in found.reason
    assert found.verdict.objective == pytest.approx(best, rel=5e-3) and best <= merely_rounded.objective[0]


STATED = {
    "coupling_target": {},
    "negative_coupling": {},
    "slot_coupling": {},
    "three_conductor_block": {},
    "post_bandpass": {},
    "ferrite_single": {},
    "stepped_buildable": {},
    "own_command": {},
    "antenna_match": {},
    "load_from_magnitude": {"load.impedance": 0.2, "load.reactance": 0.6},
    "highest_q": {"conductors.0.radius": 1.4766e-3},
    "post_for_diaphragm": {"obstacles.0.diameter": 1.73179e-3, "objective": 0.0030459},
    "strip_for_diaphragm": {"obstacles.0.width": 3.09192e-3, "objective": 0.00012612},
    "stepped_transformer": {"objective": 0.197291, "sections.1.delay": 250e-12},
    "stepped_lowest_order": {"prototype.order": 7},
}


@pytest.mark.slow
def test_the_ceramic_window_example_is_met(configs, search):
    verdict = search(configs / "ceramic_window.yaml").verdict
    assert verdict.met and verdict.converged


@pytest.mark.parametrize("name", STATED)
def test_examples_reach_their_stated_results(name, configs, search):
    found = search(configs / f"{name}.yaml")
    assert found.verdict.met and found.verdict.converged
    values = found.parameters | {"objective": found.verdict.objective}
    assert {key: values[key] for key in STATED[name]} == pytest.approx(STATED[name], rel=4e-5, abs=0)


def test_a_refit_starts_from_its_prototype_within_the_bounds(configs):
    variables = load_study(configs / "stepped_buildable.yaml").problem.space.variables
    ideal = synthesize_lowpass("chebyshev", 7, 3e9, 27e-12, ripple=0.1).impedances
    assert [v.start for v in variables if v.name.endswith("impedance")] == pytest.approx(
        np.clip(ideal, 20, 120)
    )


@pytest.mark.parametrize("index", range(6))
def test_match_goals_reproduce_the_reference_designs(index, reference, search):
    design = reference("obstacles")["designs"][index]

    def device(obstacle):
        fields = {
            key.removesuffix("_mm"): value if key == "type" else f"{value} mm"
            for key, value in obstacle.items()
        }
        return {"kind": "waveguide_obstacles", "guide": {"a": "23 mm", "b": "10 mm"}, "obstacles": [fields]}

    own, size = device(design["obstacle"]), design["variable"].removesuffix("_mm")
    own["obstacles"][0][size] = {"min": "0.5 mm", "max": "6 mm"}
    compare = design["name"].partition("_")[2].removeprefix("complex_")
    at = {"start": "8.2 GHz", "stop": "12 GHz", "points": 101}
    goal = {"match": "s11", "to": {"device": device(design["target"])}, "compare": compare, "at": at}
    found, optimum = search({"device": own, "goals": [goal]}, trials=150), design["optimum"]
    assert found.parameters[f"obstacles.0.{size}"] * 1e3 == pytest.approx(optimum["size_mm"], abs=1e-4)
    assert found.verdict.objective == pytest.approx(optimum["residual"], abs=2e-6)
    assert (found.verdict.goals[0].shift or 0) * 1e3 == pytest.approx(optimum["shift_mm"], abs=1e-4)


def test_a_solver_with_derivatives_descends_from_its_start_and_stops_when_met(search):
    solved = []

    def model(a, b):
        solved.append(gain := a * np.exp(b))
        return {"gain": gain}, {"gain": {"a": np.exp(b), "b": gain}}

    inputs = {name: {"min": 0.0, "max": 3.0, "start": 1.0} for name in "ab"}
    device = {"kind": "python", "function": model, "gradient": True, "inputs": inputs}
    found = search({"device": device, "goals": [{"require": "gain", "equals": 4, "within": 0.05}]})
    assert found.verdict.met and len(solved) <= 6
    assert [abs(gain - 4) <= 0.05 for gain in solved].index(True) == len(solved) - 1
