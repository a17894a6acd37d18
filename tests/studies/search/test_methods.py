from contextlib import closing

import numpy as np
import pytest

from wavefit.forward import synthesize_lowpass
from wavefit.objectives import Choices, Maximize, Minimize, Range, Require
from wavefit.studies import PythonDevice, Study, StudyError, load_study, run
from wavefit.studies.execution.dispatch import Dispatcher
from wavefit.studies.search.evaluator import Evaluator
from wavefit.studies.search.local.descent import Pace, descend
from wavefit.studies.search.local.merit import Merit, Scalarisation
from wavefit.studies.search.registry import METHODS

BAND = ["16.5 GHz", "17.5 GHz"]
NAMES = [*METHODS, "nevergrad:NGOpt", "nevergrad:TwoPointsDE", "nevergrad:Cobyla"]


def bowl(x, y, kind="a"):
    return {"cost": (x - 0.3) ** 2 + (y - 0.6) ** 2 + (kind != "b"), "sum": x + y}


def problems(layer_study):
    """Each kind of problem, with an objective that any working method beats."""
    limits = [{"minimize": "length"}, {"require": "s11", "band": BAND, "at_most": 0.45}]
    discrete = layer_study()
    discrete["device"]["layers"][0] = {
        "material": {"choices": ["ptfe", "quartz"]},
        "thickness": {"min": 0, "max": "5 mm", "step": "0.25 mm"},
    }
    box = PythonDevice(function=bowl, inputs={"x": 0.0, "y": 0.0, "kind": "b"})
    square = {"inputs.x": Range(0, 1), "inputs.y": Range(0, 1)}
    return {
        "smooth": (layer_study(), 0.35),
        "limited": (layer_study(goals=limits), 0.035),
        "discrete": (discrete, 0.4),
        "black box": (Study(box, [Minimize("cost"), Require("sum", at_most=0.7)], vary=square), 0.15),
        "black choices": (
            Study(box, [Minimize("cost")], vary=square | {"inputs.kind": Choices(["a", "b", "c"])}),
            0.3,
        ),
    }


@pytest.mark.parametrize("method", NAMES)
def test_every_method_on_every_kind_of_problem(method, layer_study, search):
    for kind, (study, good_enough) in problems(layer_study).items():
        if method in ("scipy:slsqp", "scipy:l-bfgs-b") and kind in ("discrete", "black choices"):
            with pytest.raises(StudyError, match="cannot take stepped or choices"):
                search(study, method=method)
            continue
        found = search(study, method=method, trials=120, seed=1)
        assert 0 < found.trials <= 120 and found.verdict.met, kind
        assert found.verdict.objective < good_enough or method == "nevergrad:Cobyla", kind
        if kind == "discrete":
            assert round(found.parameters["layers.0.thickness"] / 0.25e-3, 9).is_integer()


@pytest.mark.parametrize("method", NAMES)
def test_a_seed_repeats_its_run(method, layer_study, search):
    first, again = (search(layer_study(), method=method, trials=40, seed=3) for _ in range(2))
    assert (first.parameters, first.trials) == (again.parameters, again.trials)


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


def test_an_active_limit_holds_between_the_searchs_frequencies(layer_study, search):
    goals = [
        {"minimize": "length"},
        {"require": "return_loss", "band": ["15 GHz", "19 GHz"], "at_least": "14 dB"},
    ]
    study = load_study(layer_study(goals=goals))
    found = search(study)
    stack = study.fixed(found.parameters).problem.family.device
    worst = -20 * np.log10(np.abs(stack.solve(np.linspace(15e9, 19e9, 20001)).values["s11"]).max())
    assert found.verdict.met and 14 <= worst < 14.01


def test_the_search_goes_on_when_verification_breaks_a_limit(search):
    def notch(x, frequency):
        # Too narrow for the search's grid, which sees only the broad part.
        return {"level": x * (1 + 1 / (1 + ((frequency - 1.4137e9) / 2e6) ** 2)), "gain": x}

    goals = [Maximize("gain"), Require("level", band=(1e9, 2e9), at_most=1.0)]
    study = Study(PythonDevice(function=notch, inputs={"x": 0.0}), goals, vary={"inputs.x": Range(0, 2)})
    found = search(study)
    assert (
        found.stages > 0
        and found.verdict.met
        and found.parameters["inputs.x"] == pytest.approx(0.5, rel=1e-3)
    )


def test_a_search_that_verification_refutes_does_not_claim_success(tmp_path):
    def notch(x, frequency):
        return {"level": x + 2 / (1 + ((frequency - 1.4137e9) / 2e6) ** 2)}

    goals = [Require("level", band=(1e9, 2e9), at_most=1.0)]
    device = PythonDevice(function=notch, inputs={"x": 0.0})
    study = Study(device, goals, vary={"inputs.x": Range(0, 0.5, start=0.1)}).with_search(trials=1)
    result = run(study, out=tmp_path, track=False)
    assert result.status == "not_met" and "verification did not confirm" in result.stop_reason


def test_a_time_limit_ends_the_search(layer_study, search):
    assert (
        "time limit" in search(layer_study(search={"time": "0.2 s", "trials": 10**8}), method="random").reason
    )


@pytest.mark.parametrize("reduce", ["mean", "rms", "max"])
def test_the_merits_gradient_agrees_with_differences(reduce, layer_study):
    goals = [
        {"minimize": "s11", "band": BAND, "reduce": reduce},
        {"maximize": "return_loss", "band": BAND, "reduce": "min", "weight": 0.01},
        {"require": "vswr", "band": BAND, "at_most": 1.2},
    ]
    problem = load_study(layer_study(goals=goals)).problem
    merit, cube = Merit(Scalarisation.plain(problem), 0.5, 3.0), np.array([0.2, 0.5, 0.3])
    points = problem.space.to_points(np.vstack([cube, cube + 1e-6 * np.eye(3), cube - 1e-6 * np.eye(3)]))
    value, gradient, _ = Merit.unpack(merit(problem, points, problem.evaluate(points, True)), 3)
    assert gradient[0] == pytest.approx((value[1:4] - value[4:]) / 2e-6, rel=1e-6)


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


def test_exempt_starts_outlast_the_race(layer_study, tmp_path):
    study, pace = load_study(layer_study()), Pace(steps=25, grace=0, survivors=1)
    starts = np.random.default_rng(0).random((8, 3))
    with (
        Dispatcher(study.problem) as dispatcher,
        closing(Evaluator(study.problem, study.search, dispatcher, tmp_path)) as evaluator,
    ):
        merit = Merit(Scalarisation.plain(study.problem))
        first = evaluator.solve(starts, merit).feedback[:, 0]
        starts, worst = starts[np.argsort(-first)], first.max()
        alone, raced, exempt = (
            descend(evaluator, rows, merit, pace, exempt=count)[1][0]
            for rows, count in ((starts[:1], 0), (starts, 0), (starts, 1))
        )
    assert raced == pytest.approx(worst) and exempt == pytest.approx(alone) and alone < 0.9 * worst
