from contextlib import suppress

import numpy as np
import pytest
import yaml

from wavefit.forward.coupled.chebyshev import transversal
from wavefit.forward.coupled.response import response
from wavefit.forward.coupled.topology import fold
from wavefit.studies import StudyError, load_study, resume, run
from wavefit.studies.search.expensive.matrix_forms import forms_for, probe_groups
from wavefit.studies.search.expensive.matrix_reader import MatrixReader, with_quantities

SWEEP = np.linspace(9.4e9, 10.6e9, 61)
GOALS = [
    {"require": "return_loss", "band": ["9.9 GHz", "10.1 GHz"], "at_least": "20 dB"},
    {"require": "insertion_loss", "band": ["10.5 GHz", "10.6 GHz"], "at_least": "20 dB"},
]
RANGES = {"outer": (9.5, 10.1, 10.7), "inner": (9.5, 10, 10.7), "feed": (0.6, 1, 2), "link": (0.5, 1.5, 2)}
TUNES = {"outer": [1, 1], "inner": [2, 2], "feed": [0, 1], "link": [1, 2]}


def waves(outer, inner, feed, link, frequency=SWEEP):
    """Three lossy resonators by their impedance matrix, detuned by their couplings, behind two feeds."""
    matrix = (
        0.85j * link**1.3 * (np.eye(3, k=1) + np.eye(3, k=-1)) + np.diag([feed, 0, feed]) + 0.005 * np.eye(3)
    )
    outer, inner = outer - 0.08 * feed + 0.1 * (inner - 10), inner - 0.1 * link**2
    ratio = frequency[:, None] / (1e9 * np.array([outer, inner, outer]))
    currents = np.linalg.inv(matrix + 1j * (ratio - 1 / ratio)[..., None] / 0.025 * np.eye(3))[..., 0]
    turn = np.exp(-2j * np.pi * frequency * 1e-9)
    s11, s21 = 1 - 2 * feed * currents[:, 0], 2 * feed * currents[:, 2]
    return {"frequency": frequency, "s11": s11 * turn**3, "s21": s21 * turn**2}


def study(calls, change=lambda s: s, **coarse):
    def model(**inputs):
        calls.append(tuple(inputs.values()))
        return {name: s if name == "frequency" else change(s) for name, s in waves(**inputs).items()}

    inputs = {name: dict(zip(("min", "start", "max"), each, strict=True)) for name, each in RANGES.items()}
    return {
        "device": {"kind": "python", "function": model, "inputs": inputs},
        "coarse": {"kind": "coupling_matrix", "synthesize": {"order": 3}} | coarse,
        "goals": GOALS,
    }


def is_met(parameters):
    found = waves(*parameters.values())
    return abs(found["s11"][25:36]).max() <= 0.1 and abs(found["s21"][55:]).max() <= 0.1


@pytest.mark.parametrize(
    ("options", "most"),
    [
        ({"tunes": TUNES}, 8),
        *(pytest.param(each, 9, marks=pytest.mark.slow) for each in ({}, {"change": np.conj})),
    ],
)
def test_a_mask_is_met_in_few_solves(options, most, search):
    found = search(study(calls := [], **options))
    assert found.verdict.met and is_met(found.parameters) and len(calls) == len(set(calls)) <= most


@pytest.mark.slow
def test_a_listed_matrix_is_a_target_too(search):
    document, matrix = study(calls := []), fold(transversal(3, 24, []))[0].round(6).tolist()
    document["coarse"] = {
        "kind": "coupling_matrix",
        "centre": "10 GHz",
        "bandwidth": "210 MHz",
        "matrix": matrix,
    }
    assert is_met(search(document).parameters) and len(calls) <= 9


@pytest.mark.slow
def test_the_mask_is_met_in_every_state_and_on_steps(search):
    document = study([], tunes=TUNES) | {"states": {"cold": {"drift": 1.0005}, "hot": {"drift": 0.9995}}}
    device = document["device"]
    device["function"] = lambda drift, outer, inner, **rest: waves(drift * outer, drift * inner, **rest)
    device["inputs"] = {name: each | {"step": 0.002} for name, each in device["inputs"].items()} | {
        "drift": "drift"
    }
    found = search(document)
    assert found.verdict.met and found.trials <= 9
    assert np.array([*found.parameters.values()]) * 500 == pytest.approx(
        np.round(np.array([*found.parameters.values()]) * 500)
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"change": np.abs}, "set aside after 1 real solves: a matrix follows only from complex"),
        ({"synthesize": {"order": 1}}, "set aside after"),
        ({"tunes": TUNES | {"link": [1, 3]}}, "`tunes` was not used for inputs.link"),
    ],
)
def test_a_matrix_that_does_not_describe_the_model_is_reported(options, words, tmp_path):
    result = run(study([], **options), tmp_path, trials=100, track=False)
    assert result.status == "met" and is_met(result.parameters)
    assert any(words in warning for warning in result.warnings)


@pytest.mark.slow
def test_wrong_tunes_cost_only_solves(search):
    found = search(study([], tunes=TUNES | {"outer": [0, 1], "feed": [2, 2], "inner": [1, 1]}), trials=30)
    assert found.verdict.met and is_met(found.parameters)


@pytest.mark.slow
def test_a_resumed_run_retraces_its_steps(tmp_path):
    calm, calls = [], []
    undisturbed = run(study(calm), tmp_path, track=False)
    assert "coarse model" not in " ".join(undisturbed.warnings)
    first = run(document := study(calls), tmp_path, trials=len(calm) - 1, track=False)
    result = resume(first.folder, study=document, trials=30)
    assert (first.status, result.status) == ("not_met", "met")
    assert calls == calm and result.parameters == undisturbed.parameters


@pytest.mark.slow
def test_an_interrupted_run_retraces_its_steps(tmp_path):
    def interrupt_once(state):
        if state.trials == 5 and not seen:
            seen.append(state)
            raise KeyboardInterrupt

    calm, calls, seen = [], [], []
    undisturbed = run(study(calm, tunes=TUNES), tmp_path / "calm", track=False)
    with suppress(KeyboardInterrupt):
        run(document := study(calls, tunes=TUNES), tmp_path / "out", track=False, progress=interrupt_once)
    assert len(calls) == 5 < len(calm)
    (journal,) = tmp_path.glob("out/*/journal.jsonl")
    result = resume(journal.parent, study=document)
    assert calls == calm and result.warnings == undisturbed.warnings


@pytest.mark.slow
def test_other_goals_are_followed_once_the_mask_is_met(search):
    document = study([], tunes=TUNES)
    found = search(document | {"goals": [*GOALS, {"minimize": "inputs.feed"}]}, trials=20)
    assert found.verdict.met and found.parameters["inputs.feed"] < search(document).parameters["inputs.feed"]


@pytest.mark.slow
def test_a_built_in_device_is_steered_too(search):
    sizes = {"outer": (8, 11, 14), "inner": (5, 8, 11), "cavity": (16, 19, 22)}
    planes = [("outer", "0 mm"), ("inner", "cavity"), ("outer", "2 * cavity")]
    plates = [{"type": "diaphragm", "window": window, "thickness": "1 mm", "z": z} for window, z in planes]
    document = {
        "variables": {
            n: {"min": f"{a} mm", "start": f"{b} mm", "max": f"{c} mm"} for n, (a, b, c) in sizes.items()
        },
        "device": {"kind": "waveguide_obstacles", "guide": "WR-90", "obstacles": plates},
        "coarse": {"kind": "coupling_matrix", "synthesize": {"order": 2}},
        "goals": GOALS[:1],
    }
    assert search(document, trials=10).verdict.met


@pytest.mark.slow
def test_the_response_jacobian_matches_differences(search, monkeypatch):
    seen = []

    def first_filters(reader, row, form, original=MatrixReader.first_filters):
        seen.append((reader, form, original(reader, row, form)))
        return seen[0][2]

    monkeypatch.setattr(MatrixReader, "first_filters", first_filters)
    search(study([]), trials=1)
    ((reader, form, filters),) = seen
    here = form.quantities(filters[0])

    def at(quantities):
        return reader.response(*with_quantities(filters, form, quantities))

    differences = [(at(here + move)[0] - at(here - move)[0]) / 2e-6 for move in 1e-6 * np.eye(len(here))]
    assert at(here)[1]() == pytest.approx(np.array(differences), abs=1e-6)


def test_every_form_has_the_response_of_the_target():
    target, w = fold(transversal(6, 22, [-1.8, 1.4]))[0], np.linspace(-3, 3, 13)
    forms = forms_for(target, {})
    for form in forms:
        assert abs(response(form.target * form.free, w)) == pytest.approx(abs(response(target, w)), abs=1e-8)
    assert any(form.free[1, 3] and form.free[4, 6] for form in forms)
    assert all(form.free[1, 4] for form in forms_for(target, {0: (1, 4)}))


def test_an_inline_filter_of_any_order_takes_three_groups():
    tunes = dict(enumerate([(i, i) for i in range(1, 9)] + [(i, i + 1) for i in range(9)]))
    groups = probe_groups(tunes, np.ones(18, bool), 10)
    assert len(groups) == 4 and groups[-1] == [17] and sorted(v for g in groups for v in g) == [*range(18)]


@pytest.mark.parametrize(
    ("coarse", "words"),
    [
        ({"tunes": {"lnk": [1, 2]}}, "no design variable"),
        ({"tunes": {"link": [1, 5]}}, "4 the load"),
        ({"tunes": {"link": [1]}}, r"give \[i, i\]"),
        ({"tunes": {"link": [1, 2]}, "synthesize": {}}, "give `order`"),
        ({"synthesize": {"order": 3, "zeros": 3}}, "at most"),
        ({"centre": "10 GHz"}, "remove centre"),
        ({"tune": {}}, "tunes"),
    ],
)
def test_bad_input_names_its_remedy(coarse, words):
    with pytest.raises(StudyError, match=words):
        load_study(study([], **coarse))


def test_goals_that_are_no_mask_are_refused():
    with pytest.raises(StudyError, match="`coarse` is a coupling matrix, but these goals are no band-pass"):
        load_study(study([]) | {"goals": GOALS[1:]})


@pytest.mark.slow
@pytest.mark.parametrize("has_tunes", [True, False])
def test_the_combline_example_is_met(has_tunes, configs, search):
    document = yaml.safe_load((configs / "combline_by_matrix.yaml").read_text("utf-8"))
    document["device"]["function"] = "wavefit.configs.combline_model:six_rods"
    if not has_tunes:
        del document["coarse"]["tunes"]
    found = search(document)
    assert found.verdict.met and found.trials <= (7 if has_tunes else 13)
