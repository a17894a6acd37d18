import json
from importlib.util import find_spec

import jsonschema
import numpy as np
import pytest
import yaml

from wavefit.forward.layers import LayerStack
from wavefit.forward.network.ports import s_name
from wavefit.objectives import Range, Require
from wavefit.studies import PythonDevice, Study, StudyError, evaluate, load_study, run
from wavefit.studies.operations.schema import study_schema
from wavefit.studies.service.admission import Submission, admit
from wavefit.studies.service.config import ServiceConfig

SWEEP = np.linspace(9.4e9, 10.6e9, 121)
GOALS = [
    {"require": "return_loss", "band": ["9.9 GHz", "10.1 GHz"], "at_least": "20 dB"},
    {"require": "insertion_loss", "band": ["10.5 GHz", "10.6 GHz"], "at_least": "20 dB"},
]
RANGES = {"outer": (9.5, 10.5), "inner": (9.5, 10.5), "feed": (0.6, 2), "link": (0.5, 2)}


def ideal(outer, inner, feed, link, frequency):
    """Three coupled resonators, by their impedance matrix."""
    matrix = 1j * link * (np.eye(3, k=1) + np.eye(3, k=-1)) + np.diag([feed, 0, feed])
    ratio = frequency[:, None] / (1e9 * np.array([outer, inner, outer]))
    currents = np.linalg.inv(matrix + 1j * (ratio - 1 / ratio)[..., None] / 0.025 * np.eye(3))[..., 0]
    return {"s11": 1 - 2 * feed * currents[:, 0], "s21": 2 * feed * currents[:, 2]}


def real(outer, inner, feed, link):
    """Tuned a whole band lower, coupled less, and behind feeds of 3 and 1 ns."""
    waves = ideal(0.975 * outer - 0.03 * feed, 0.98 * inner, 0.9 * feed, 0.85 * link**1.1, SWEEP)
    turn = np.exp(-2j * np.pi * SWEEP * 1e-9)
    return {"frequency": SWEEP, "s11": waves["s11"] * turn**6, "s21": waves["s21"] * turn**4}


def study(model=real, coarse=ideal, calls=None, **sections):
    def counted(**inputs):
        ([] if calls is None else calls).append(tuple(inputs.values()))
        return model(**inputs)

    inputs = {name: name for name in RANGES}
    variables = {name: {"min": a, "max": b} for name, (a, b) in RANGES.items()}
    return {
        "variables": {
            name: each | {"start": 10 if each["min"] > 9 else 1} for name, each in variables.items()
        },
        "device": {"kind": "python", "function": counted, "inputs": inputs},
        "coarse": {"kind": "python", "function": coarse, "inputs": inputs},
        "goals": GOALS,
    } | sections


def is_met(parameters):
    waves = real(**parameters)
    return abs(waves["s11"][50:71]).max() <= 0.1 and abs(waves["s21"][110:]).max() <= 0.1


def test_space_mapping_allows_for_other_planes_and_frequencies(tmp_path):
    calls, coarse_calls, seen = [], [], []

    def counted(frequency, **inputs):
        coarse_calls.append(inputs)
        return ideal(**inputs, frequency=frequency)

    document = study(coarse=counted, calls=calls)
    result = run(document, tmp_path, trials=5, track=False, progress=seen.append)
    assert result.status == "met" and is_met(result.parameters) and not result.trials["feasible"][0]
    assert len(calls) == len(set(calls)) == result.trial_count <= 4
    assert result.to_dict()["coarse_solves"] == len(coarse_calls) == seen[-1].coarse_solves
    assert "coarse model, counted apart" in (result.folder / "report.html").read_text("utf-8")
    assert "coarse" not in yaml.safe_load((result.folder / "design.yaml").read_text("utf-8"))


def magnitudes(frequency, **inputs):
    return {name: abs(wave) for name, wave in ideal(**inputs, frequency=frequency).items()}


def test_a_coarse_model_may_give_magnitudes_alone(search):
    found = search(study(coarse=magnitudes), trials=8)
    assert found.verdict.met and is_met(found.parameters)


def broken(**inputs):
    raise ValueError("no such model")


def unrelated(outer, inner, feed, link, frequency):
    s11 = 0.02 + (outer - 10.4) ** 2 + (inner - 10.1) ** 2 + (feed - 1.3) ** 2 + (link - 1.3) ** 2
    return {"s11": np.full(len(frequency), s11), "s21": np.full(len(frequency), 0.01)}


@pytest.mark.parametrize(("coarse", "message"), [(unrelated, "stopped gaining"), (broken, "no such model")])
@pytest.mark.slow
def test_a_coarse_model_that_misleads_is_set_aside(coarse, message, tmp_path):
    result = run(study(coarse=coarse), tmp_path, trials=150, track=False)
    assert result.status == "met" and is_met(result.parameters)
    assert any("set aside" in warning and message in warning for warning in result.warnings)


@pytest.mark.slow
def test_a_variable_that_the_coarse_model_lacks_is_learnt(search):
    document = study()
    document["coarse"]["inputs"] = document["coarse"]["inputs"] | {"inner": "outer"}
    found = search(document, trials=60)
    assert found.verdict.met and is_met(found.parameters)


def test_a_typed_study_takes_one_of_our_devices_as_its_coarse_model(search):
    def window(thickness, frequency):
        """A pane of ε = 4.4 in free space, where the coarse one has 4."""
        round_trip, interface = np.exp(-4j * np.pi * frequency * 4.4**0.5 * thickness / 299792458), -0.35433
        return {"s11": interface * (1 - round_trip) / (1 - interface**2 * round_trip)}

    typed = Study(
        PythonDevice(function=window, inputs={"thickness": 0.0}),
        [Require("s11", band=(9.9e9, 10.1e9), at_most=0.03)],
        variables={"d": Range("4 mm", "10 mm")},
        coarse=LayerStack(guide="tem", layers=[{"eps_r": 4, "thickness": 0.0}]),
        vary={"inputs.thickness": "d", "coarse.layers.0.thickness": "d"},
    )
    found = search(typed)
    assert found.trials <= 3 and found.parameters["d"] == pytest.approx(299792458 / 2e10 / 4.4**0.5, rel=3e-3)
    assert (
        "coarse" in yaml.safe_load(typed.to_yaml())
        and evaluate(typed.fixed(found.parameters)).status == "met"
    )


def test_another_method_says_that_it_left_the_coarse_model_out(tmp_path):
    result = run(study(), tmp_path, method="random", trials=3, track=False)
    assert any("`coarse` was not used" in warning for warning in result.warnings)


LAYER = {"kind": "layer_stack", "guide": "tem", "layers": [{"eps_r": "feed + 1", "thickness": "1 mm"}]}


@pytest.mark.parametrize(
    ("coarse", "message"),
    [
        ("fast", "coarse"),
        ({"function": ideal}, "coarse.*kind is missing"),
        ({"kind": "python", "function": ideal, "inputs": {"x": {"min": 0, "max": 1}}}, "name from variables"),
        ({"kind": "python", "function": ideal, "inputs": {"x": 1}}, "coarse.*uses no variable"),
        ({"kind": "python", "function": "absent.py:model"}, "coarse.function.*no file"),
        (LAYER | {"load": {"impedance": 2}}, "coarse.*no measure 'insertion_loss'"),
        (LAYER | {"guide": "WR-28"}, "coarse.*return_loss.*cutoff"),
    ],
)
def test_a_bad_coarse_model_is_an_input_error(coarse, message):
    with pytest.raises(StudyError, match=message):
        load_study(study() | {"coarse": coarse})


@pytest.mark.parametrize(
    "coarse",
    [{"kind": "python", "function": "math:sqrt"}, {"kind": " Command", "command": ["{python}", "-V"]}],
)
def test_the_service_runs_no_submitted_coarse_code(coarse, tmp_path):
    document = {"variables": {"feed": {"min": 1, "max": 2}}, "device": LAYER, "goals": GOALS[:1]}
    config = ServiceConfig(out=tmp_path)
    assert admit(Submission(json.dumps(document | {"coarse": LAYER}).encode()), config).problem.coarse
    with pytest.raises(StudyError, match="coarse.kind.*does not run submitted code"):
        admit(
            Submission(json.dumps(document | {"coarse": coarse | {"inputs": {"x": "feed"}}}).encode()), config
        )


def test_the_schema_knows_the_key(configs):
    document = yaml.safe_load((configs / "screw_filter.yaml").read_text("utf-8"))
    jsonschema.validate(document, study_schema())
    with pytest.raises(jsonschema.ValidationError):
        jsonschema.validate(document | {"coarse": {"kind": "none"}}, study_schema())


# Not imported: its OpenCascade would crash a later STEP export in this process.
@pytest.mark.skipif(not find_spec("ngsolve"), reason="the 3-D solver needs `pip install ngsolve`")
@pytest.mark.slow
def test_a_3d_solver_meets_the_mask_in_a_few_solves(configs, tmp_path):
    result = run(configs / "screw_filter.yaml", tmp_path, track=False)
    assert result.status == "met" and not result.trials["feasible"][0]
    assert result.trial_count + result.to_dict()["verification_solves"] <= 8


def diplexer(low, high, low_q, high_q, frequency, ports=(1, 2, 3)):
    """Two series resonators in parallel at the common port. `ports` numbers it and the two outputs."""
    common, *outputs = ports
    arms = [
        1 + 1j * q * (frequency / f / 1e9 - 1e9 * f / frequency) for f, q in ((low, low_q), (high, high_q))
    ]
    voltage = 2 / (1 + 1 / arms[0] + 1 / arms[1])
    waves = {s_name(port, common): voltage / arm for port, arm in zip(outputs, arms, strict=True)}
    return waves | {s_name(common, common): voltage - 1}


@pytest.mark.slow
@pytest.mark.parametrize("ports", [(1, 2, 3), (10, 1, 12)])
def test_space_mapping_works_on_any_ports(ports, search):
    def shifted(low, high, low_q, high_q):
        waves = diplexer(0.98 * low, 0.985 * high, 0.8 * low_q, 0.9 * high_q, SWEEP, ports)
        return {"frequency": SWEEP} | {name: s * np.exp(-3e-9j * SWEEP) for name, s in waves.items()}

    def quick(low, high, low_q, high_q, frequency):
        return diplexer(low, high, low_q, high_q, frequency, ports)

    match, to_low, to_high = (s_name(port, ports[0]) for port in ports)
    ranges = {
        "low": (9.4, 9.7, 10.2),
        "high": (9.8, 10.3, 10.8),
        "low_q": (20, 80, 200),
        "high_q": (20, 80, 200),
    }
    inputs, bands = {name: name for name in ranges}, (["9.69 GHz", "9.71 GHz"], ["10.29 GHz", "10.31 GHz"])
    document = {
        "variables": {name: dict(zip(("min", "start", "max"), r, strict=True)) for name, r in ranges.items()},
        "device": {"kind": "python", "function": shifted, "inputs": inputs},
        "coarse": {"kind": "python", "function": quick, "inputs": inputs},
        "goals": [
            *({"require": f"{match}_db", "band": band, "at_most": "-18 dB"} for band in bands),
            {"require": f"{to_low}_db - {to_high}_db", "band": bands[0], "at_least": "19 dB"},
            {"require": f"{to_low}_db", "band": bands[1], "at_most": "-19 dB"},
            {"require": f"{to_high}_delay", "band": bands[1], "ripple": "0.5 ns"},
        ],
    }
    found = search(document, trials=12)
    assert found.verdict.met and found.trials <= 4
