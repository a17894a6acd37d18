import pytest

from wavefit.objectives import Choices, Minimize, Range, Require
from wavefit.studies import PythonDevice, Study, StudyError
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


@pytest.mark.slow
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


def test_a_time_limit_ends_the_search(layer_study, search):
    assert (
        "time limit" in search(layer_study(search={"time": "0.2 s", "trials": 10**8}), method="random").reason
    )
