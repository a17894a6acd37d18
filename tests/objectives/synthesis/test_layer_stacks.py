"""`synthesize` for a layer stack."""

import itertools

import numpy as np
import pytest
import yaml

from wavefit.forward.core.constants import C0
from wavefit.objectives.errors import StudyError
from wavefit.objectives.synthesis.growth import PartSequence
from wavefit.objectives.synthesis.layer_mutations import LayerMutations, ListedStackMutations
from wavefit.studies import evaluate, load_study, resume, run

BAND = ["8 GHz", "12 GHz"]


def study(
    materials, max_layers, goals=({"minimize": "s11", "reduce": "max", "band": BAND},), load=None, **keys
):
    synthesize = {"materials": materials, "max_layers": max_layers, **keys}
    device = {"kind": "layer_stack", "guide": "tem", "load": load or {"eps_r": 16}, "synthesize": synthesize}
    return {"device": device, "goals": list(goals)}


def test_one_frequency_needs_one_quarter_wave(search):
    goals = [{"minimize": "s11", "at": ["10 GHz"]}]
    found = search(study(["ptfe", {"eps_r": 4}, {"eps_r": 9}], 5, goals, max_thickness="8 mm"), trials=3000)
    assert found.parameters == {"material_1": {"eps_r": 4}, "thickness_1": pytest.approx(C0 / 8e10, rel=1e-6)}


def test_a_sheet_can_be_chosen(search):
    materials = ["air", "quartz", {"sheet_resistance": "377 ohm"}, {"sheet_resistance": "50 ohm"}]
    document = study(materials, 2, [{"minimize": "s11", "at": ["10 GHz"]}], "short", max_thickness="9 mm")
    found = search(document, trials=1500)
    sheet, spacer = yaml.safe_load(load_study(document).fixed(found.parameters).to_yaml())["device"]["layers"]
    assert sheet == materials[2] and spacer.keys() == {"material", "thickness"}
    assert found.verdict.objective < 1e-3


@pytest.mark.parametrize("trials", [1, 30, 400])
def test_any_budget_gives_a_design_within_the_limits(trials, search):
    document = study(["ptfe", "alumina"], 3, min_thickness="1 mm", max_thickness="3 mm") | {
        "resolution": "0.25 mm"
    }
    found = search(document, trials=trials)
    sizes = np.array([value for name, value in found.parameters.items() if "thickness" in name]) / 0.25e-3
    assert found.trials <= trials and len(sizes) == found.layers <= 3
    assert sizes == pytest.approx(np.clip(np.rint(sizes), 4, 12))


def test_cleaning_up_merges_neighbours_and_drops_vanished_layers():
    mutations = LayerMutations(wavelengths=(10, 5, 0), min_size=0.2, max_size=4)
    tidy = mutations.clean_up(PartSequence((0, 1, 0, 2, 1, 1, 0), (1, 0.01, 2, 7, 3, 3, 0.15)))
    assert tidy == PartSequence((0, 2, 1, 1, 0), (3, 0, 3, 3, 0.2))


def test_a_listed_design_shifts_to_other_layers_to_make_room_for_a_needle():
    # A needle of material 1 can lie inside material 0 only if the design moves into the first listed layer.
    mutate = ListedStackMutations(
        LayerMutations((10, 5, 3), 0.01, 9), (0, 1, 0, 2), [0, 1, 2, 3], np.full(4, 9.0)
    )
    children = mutate(np.random.default_rng(0), np.array([[0, 0, 0.5, 0]]), 100)
    is_needle = (children[:, :3] > 0).all(axis=1) & (children[:, 1] < 1e-4)
    assert is_needle.any() and children[is_needle].sum(axis=1) == pytest.approx(0.5, abs=1e-4)


def test_bad_requests_are_refused():
    cases = {
        "materials.1.*unknown material": study(["air", "cheese"], 3),
        "materials.0.eps_r": study([{"eps_r": -1}], 3),
        "chooses this": study([{"eps_r": 2, "thickness": "1 mm"}], 3),
        "cannot vary": study([{"eps_r": {"min": 1, "max": 2}}], 3),
        "max_layers": study(["air"], 0),
        "leaves no room": study(["air"], 3, min_thickness="2 mm", max_thickness="1 mm"),
        "goal over frequency": study(["air"], 3, [{"minimize": "length"}]),
        "its own search": study(["air"], 3) | {"search": {"method": "random"}},
        "uses this name": study(["air"], 3) | {"variables": {"thickness_1": "1 mm"}},
    }
    for message, document in cases.items():
        with pytest.raises(StudyError, match=message):
            load_study(document)


@pytest.mark.slow
def test_synthesis_is_as_good_as_trying_every_pair_of_materials(search):
    materials, document = [{"eps_r": eps} for eps in (1.5, 3, 7)], study([], 2)
    sizes, best = np.array(list(itertools.product(np.linspace(0, 8e-3, 81), repeat=2))), np.inf
    for pair in itertools.permutations(materials, 2):
        layers = [each | {"thickness": {"min": 0, "max": "8 mm"}} for each in pair]
        device = {"kind": "layer_stack", "guide": "tem", "load": {"eps_r": 16}, "layers": layers}
        best = min(best, load_study(document | {"device": device}).problem.evaluate(sizes).objective.min())
    assert 0.9 * best < search(study(materials, 2, max_thickness="8 mm")).verdict.objective < 1.002 * best


@pytest.mark.slow
def test_a_run_writes_a_plain_design_resumes_and_can_be_extended(tmp_path):
    (tmp_path / "m.csv").write_text("frequency (GHz),eps',eps''\n5,7,0.01\n15,6.5,0.02\n")
    materials = ["ptfe", {"eps_r": 3}, {"material": {"csv": str(tmp_path / "m.csv")}}]
    document = study(materials, 4) | {"search": {"trials": 2500}}
    whole = run(document, tmp_path, track=False)
    design = yaml.safe_load((whole.folder / "design.yaml").read_text())
    assert "variables" not in design and "synthesize" not in design["device"]
    for again in (whole.design, load_study(document).fixed(whole.parameters)):
        assert evaluate(again).objective == pytest.approx(whole.objective, rel=1e-6)
    rows = whole.to_dict()["trade_off"]["designs"]
    assert len(rows) > 1 and rows[0]["objective"] > whole.objective and len(whole.trials) == whole.trial_count

    def interrupt(state):
        if state.trials > 300:
            raise KeyboardInterrupt

    stopped = run(document, tmp_path, track=False, progress=interrupt)
    assert stopped.status == "interrupted" and evaluate(stopped.design).objective < 0.6
    resumed = resume(stopped.folder)
    assert (resumed.parameters, resumed.trial_count) == (whole.parameters, whole.trial_count)
    assert resumed.warnings == whole.warnings
    for trials in (whole.trial_count + 5, 4000):
        assert resume(whole.folder, trials=trials).objective <= whole.objective * (1 + 1e-6)
