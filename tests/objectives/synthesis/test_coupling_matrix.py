"""Coupling matrices from masks, and listed ones with free entries and tolerances."""

import numpy as np
import pytest
import yaml

from wavefit.forward import CouplingMatrix
from wavefit.forward.coupled.chebyshev import transversal
from wavefit.forward.coupled.response import lowpass_frequency, response
from wavefit.forward.coupled.topology import section_sizes
from wavefit.objectives import Range, Require, StudyError
from wavefit.objectives.synthesis import synthesis_for
from wavefit.objectives.synthesis.mask import BAND_PASS, read_mask
from wavefit.objectives.synthesis.matrix_design import MatrixRequest, target_filter
from wavefit.objectives.synthesis.zeros import centre_and_bandwidth, placements, what_zeros_save
from wavefit.studies import Study, evaluate, load_study, run

PASS = {"require": "return_loss", "band": ["990 MHz", "1010 MHz"], "at_least": "20 dB"}
BELOW = {"require": "insertion_loss", "band": ["0 Hz", "975 MHz"], "at_least": "30 dB"}
ABOVE = {"require": "insertion_loss", "band": ["1018 MHz", "1100 MHz"], "at_least": "30 dB"}
BAND = {"kind": "coupling_matrix", "centre": "1 GHz", "bandwidth": "20 MHz"}
FREE = {"min": 0.5, "max": 2}


def study(goals=(PASS, ABOVE), q=3000, **request):
    return {"device": {"kind": "coupling_matrix", "unloaded_q": q, "synthesize": request}, "goals": [*goals]}


def listed(upper, lower, **sections):
    matrix = [[0, 1.25, 0, 0], [1.25, 0, upper, 0], [0, lower, 0, 1.25], [0, 0, 1.25, 0]]
    return {"device": BAND | {"matrix": matrix}, "goals": [PASS], **sections}


def mask_of(*goals):
    return read_mask(load_study(listed(1, 1) | {"goals": [*goals]}).problem.goals, BAND_PASS)


def design_of(source, found):
    return load_study(source).fixed({**found.parameters, "order": found.order, "zeros": found.zeros})


def test_one_zero_is_placed_as_well_as_a_scan_of_matrices_can():
    mask = mask_of(PASS, ABOVE)
    w = lowpass_frequency(np.geomspace(1018e6, 1100e6, 300), *centre_and_bandwidth(mask))

    def rejection(zero):
        return -20 * np.log10(np.abs(response(transversal(4, 20, [zero]), w)[:, 1]).max())

    ((zero,), margin), *_ = placements(mask, 4, 1)
    placed = rejection((zero + 1 / zero) / 2)
    assert placed > max(map(rejection, np.linspace(w[0], 2.5, 30))) - 0.01
    assert 8.686 * margin == pytest.approx(placed - 30, abs=0.05)


@pytest.mark.slow
def test_the_order_is_the_lowest_and_then_the_zeros_the_fewest(search):
    found = search(study())
    assert found.verdict.met
    assert not search(study(order=found.order - 1)).verdict.met
    assert not search(study(order=found.order, zeros=found.zeros - 1)).verdict.met


def test_a_filter_without_zeros_is_tuned_synchronously_and_can_be_fixed(search):
    source = study([PASS, BELOW], zeros=0, order=5)
    matrix = design_of(source, search(source)).problem.family.device.array()
    assert np.array_equal(matrix, np.diag(np.diag(matrix, 1), 1) + np.diag(np.diag(matrix, 1), -1))


def test_a_target_leaves_room_at_the_edges_of_the_band():
    target = target_filter(mask_of(PASS, BELOW, ABOVE), MatrixRequest(order=6, zeros=2), 3000)
    s = target.solve([*np.linspace(989.7e6, 1010.3e6, 200), 975e6, 1018e6]).values
    assert np.abs(s["s11"][:-2]).max() < 0.09
    assert np.abs(s["s21"][-2:]).max() < 0.03


def test_only_a_long_filter_is_told_of_zeros():
    assert what_zeros_save(mask_of(PASS, ABOVE)) == []
    (advice,) = what_zeros_save(mask_of(PASS, ABOVE | {"at_least": "60 dB"}))
    # Chebyshev's formula gives acosh(1000·√99)/acosh(1.789) = 8.4.
    assert "needs 9 without zeros" in advice


def test_a_filter_that_is_too_small_is_told_what_the_mask_needs():
    small = load_study(listed(1.6, 1.6) | {"goals": [PASS, ABOVE]})
    device, goals = small.problem.family.device, small.problem.goals
    (advice,) = synthesis_for(CouplingMatrix).diagnosis(device, goals, evaluate(small).goals)
    assert "about 4 resonators and 1 transmission zero for this mask, and this one has 2 resonators" in advice


@pytest.mark.parametrize(
    ("source", "message"),
    [
        (study(order=4, zeros=3), "synthesize.zeros: a folded filter of order 4 has at most 2"),
        (study(order=6, zeros=4, topology="cascade"), "has at most 3"),
        (study([PASS], order=4, zeros=1), "the goals name none"),
        (study([PASS]), "no stop band"),
        (study(topology="box"), "folded, cascade"),
        (study() | {"device": BAND | {"synthesize": {}}}, "remove centre"),
        (listed(FREE, FREE | {"max": 3}), "matrix.2.1: this is the same coupling as matrix.1.2"),
        (listed("k", 1.5, variables={"k": 1.6}), "matrix.2.1: .*make them equal"),
    ],
)
def test_bad_input_names_its_field_and_a_remedy(source, message):
    with pytest.raises(StudyError, match=message):
        load_study(source)


@pytest.mark.parametrize(("upper", "lower"), [(FREE, FREE), (FREE, None), (0, FREE), ("k", "k"), (1, "k")])
def test_a_free_coupling_is_one_variable_and_stays_symmetric(upper, lower):
    name = "k" if "k" in (upper, lower) else "matrix.1.2"
    free = load_study(listed(upper, lower, variables={"k": FREE} if name == "k" else {}))
    assert list(free.problem.names) == [name]
    fixed = free.fixed({name: 1.7})
    rows = yaml.safe_load(fixed.to_yaml())["device"]["matrix"]
    assert rows[1][2] == rows[2][1]
    assert evaluate(fixed).goals == evaluate(listed(1.7, 1.7)).goals


def test_a_typed_study_frees_a_coupling(search):
    device = load_study(listed(1, 1)).problem.family.device
    goal = Require("return_loss", band=(990e6, 1010e6), at_least=20)
    assert search(Study(device, [goal], vary={"matrix.1.2": Range(0.5, 2)})).verdict.met


def test_tolerances_reach_the_couplings_that_the_topology_has():
    source = listed(1.7, 1.7, tolerances={"matrix.*": 0.01})
    source["device"]["matrix"][0][3], source["variables"] = "direct", {"direct": {"min": -0.1, "max": 0.1}}
    names = {each.name.removeprefix("matrix.") for each in load_study(source).tolerances.each}
    assert names == {"0.1", "1.1", "1.2", "2.2", "2.3", "0.3"}


def test_the_yield_is_the_share_of_symmetric_matrices_that_pass():
    def passes(coupling):
        matrix = np.array(listed(coupling, coupling)["device"]["matrix"])
        return np.abs(response(matrix, lowpass_frequency([990e6, 1e9, 1010e6], 1e9, 2e7))[:, 0]).max() <= 0.1

    expected = np.mean([passes(coupling) for coupling in np.linspace(1.7, 1.74, 200)])
    source = listed(1.72, 1.72, tolerances={"matrix.1.2": 0.02}) | {"yield": {"samples": 256}}
    assert 0.1 < expected < 0.9
    assert evaluate(source).to_dict()["yield"]["value"] == pytest.approx(expected, abs=0.06)


@pytest.mark.slow
def test_the_example_is_met_and_its_result_gives_the_circuit(configs, tmp_path):
    result = run(configs / "filter_with_zeros.yaml", out=tmp_path, track=False)
    circuit = result.to_dict()["circuit"]
    assert (result.status, result.to_dict()["structure"]) == ("met", {"order": 7, "zeros": 4})
    assert np.array(circuit["matrix"]) == pytest.approx(result.device.array(), abs=1e-12)
    assert len(circuit["transmission_zeros"]) == 4
    assert evaluate(result.design).status == "met"
    report = (result.folder / "report.html").read_text("utf-8")
    assert "The topology of the filter" in report
    assert f"{circuit['external_qs'][0]['q']:.3f}" in report


@pytest.mark.slow
def test_a_lossy_cascade_is_matched_at_both_ports(search):
    source = study(
        [PASS, ABOVE | {"band": ["1013 MHz", "1100 MHz"], "at_least": "60 dB"}], 1500, topology="cascade"
    )
    found = search(source)
    device = design_of(source, found).problem.family.device
    assert found.verdict.met
    assert sum(section_sizes(device.array() != 0)) == found.zeros > 1
    assert np.abs(device.solve(np.linspace(990e6, 1010e6, 500)).values["s22"]).max() <= 0.1
    assert found.verdict.goals[-1].name == "s22_db at most -20 dB, added by synthesize"


@pytest.mark.slow
@pytest.mark.parametrize("change", [{"expansion": "23 ppm/K"}, {"drift": {"centre": "-23 ppm/K"}}])
def test_the_filter_is_sized_for_its_drift(change, search):
    cold = search(study([PASS, ABOVE]))
    found = search(study([PASS, ABOVE]) | {"temperature": {"range": ["-60 °C", "100 °C"], **change}})
    assert found.verdict.met
    assert (found.order, found.zeros) > (cold.order, cold.zeros)
