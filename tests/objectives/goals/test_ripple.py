"""Ripple, phase and arithmetic on built-in devices: in states, as built, in a synthesis and in a chart."""

import numpy as np
import pytest
import skrf

from wavefit.objectives import StudyError
from wavefit.objectives.synthesis.mask import BAND_PASS, read_mask
from wavefit.objectives.verification.frequency_sweep import solve_sweep
from wavefit.objectives.verification.verdict import verify
from wavefit.studies import evaluate, load_study
from wavefit.studies.charts.goal_panels import goal_panels
from wavefit.studies.tolerance.pass_fail import PASSED, PassFailCheck

BAND = ["9 GHz", "11 GHz"]


def slab(goals, thickness="23 mm", **sections):
    layers = [{"thickness": thickness, "eps_r": "eps"}]
    states = {"low": {"eps": 4}, "high": {"eps": 9}}
    device = {"kind": "layer_stack", "guide": "tem", "layers": layers}
    return {"device": device, "states": states, "goals": goals, **sections}


def slab_s21(eps):
    frequency = np.linspace(9e9, 11e9, 4001)
    n = eps**0.5
    angle = 2 * np.pi * frequency * n * 23e-3 / 299_792_458
    return skrf.Network(f=frequency, f_unit="Hz", s=1 / (np.cos(angle) + 0.5j * (n + 1 / n) * np.sin(angle)))


@pytest.mark.parametrize(
    ("measure", "attribute"),
    [
        ("insertion_loss", "s_db"),
        ("group_delay", "group_delay"),
        ("s21_phase", "s_rad_unwrap"),
        ("s21", "s_mag"),
    ],
)
def test_a_ripple_is_that_of_the_worst_state_and_is_drawn_so(measure, attribute):
    problem = load_study(slab([{"require": measure, "band": BAND, "ripple": "1e-12 SI"}])).problem
    ripples = [np.ptp(getattr(slab_s21(eps), attribute).real) for eps in (4, 9)]
    (found,) = verify(problem, np.empty(0)).goals
    assert found.value == pytest.approx(max(ripples), rel=1e-3)
    assert (found.state, found.met) == ("high", False)
    assert problem.evaluate(np.empty(0)).goal_values[0, 0] == pytest.approx(found.value, rel=0.03)

    panel = goal_panels(problem, solve_sweep(problem, problem.family.devices(np.empty(0))))[-1]
    inside = np.abs(panel["frequency"] - 10e9) <= 1e9
    heights = [curve["values"][inside].max() / panel["limits"][0]["value"] for curve in panel["curves"]]
    assert heights == pytest.approx(np.array(ripples) / 1e-12, rel=0.02)


@pytest.mark.parametrize(
    "goal",
    [
        {"require": "insertion_loss", "band": ["9.5 GHz", "10.5 GHz"], "ripple": "3.33 dB"},
        {"require": "s21_phase", "band": BAND, "ripple": "160 deg"},
        {"require": "s21_phase", "band": ["10.8 GHz", "10.9 GHz"], "equals": "180 deg", "within": "20 deg"},
        {"require": "s11_db - s21_db", "band": ["10.7 GHz", "11 GHz"], "at_most": "-9 dB"},
    ],
    ids=lambda goal: goal["require"],
)
def test_sampled_parts_pass_as_their_own_verdicts_say(goal):
    problem = load_study(slab([goal | {"states": ["high"]}], {"min": "20 mm", "max": "26 mm"})).problem
    # The search's grid is thinned out, so that it cannot decide the parts by itself.
    check = PassFailCheck(problem.variant("fine", worst=0.1), verify(problem, np.array([23e-3])).edges, 0.0)
    parts = np.random.default_rng(0).uniform(22.6e-3, 23.4e-3, (24, 1))
    expected = [verify(problem, part).met for part in parts]
    assert (check(parts)[:, 0] == PASSED).tolist() == expected
    assert 0 < sum(expected) < len(parts)


def test_error_estimates_add_up_over_operands_and_cover_the_error():
    def solved(accuracy):
        post = {"type": "post", "diameter": "2 mm", "offset": "3 mm", "z": "0 mm"}
        device = {"kind": "waveguide_obstacles", "guide": "WR-90", "obstacles": [post], "accuracy": accuracy}
        texts = ("s11_phase", "s21_phase", "s11_phase - 2*s21_phase", "s11_db - s21_db")
        goals = [{"minimize": text, "at": ["10 GHz"]} for text in texts]
        goals.append({"require": "s21_db", "band": BAND, "ripple": "9 dB"})
        return verify(load_study({"device": device, "goals": goals}).problem, np.empty(0)).goals

    rough, exact = solved(1e-2), solved(1e-8)
    assert rough[2].error_estimate == pytest.approx(rough[0].error_estimate + 2 * rough[1].error_estimate)
    for found, reference in zip(rough, exact, strict=True):
        assert abs(found.value - reference.value) < found.error_estimate < 0.5


def test_a_mask_takes_no_ripple_or_arithmetic_for_a_band():
    goals = [
        {"require": "return_loss", "band": BAND, "at_least": "20 dB"},
        {"require": "insertion_loss", "band": ["8 GHz", "12 GHz"], "ripple": "0.5 dB"},
        {"require": "s21", "band": BAND, "ripple": 0.1},
        {"require": "s21/s11", "band": BAND, "at_most": 0.5},
    ]
    mask = read_mask(load_study(slab(goals)).problem.goals, BAND_PASS)
    assert {band.index for band in (*mask.passes, *mask.stops)} == {0}


def test_arithmetic_takes_fixed_variables_and_measures_without_frequency():
    goals = [{"minimize": "s21_phase - aim", "at": ["9 GHz"], "states": ["low"]}, {"minimize": "length/2"}]
    phase, length = evaluate(slab(goals, variables={"aim": "30 deg"})).goals
    assert phase.value == pytest.approx(np.angle(slab_s21(4).s[0, 0, 0] * np.exp(-1j * np.pi / 6)))
    assert length.value == pytest.approx(11.5e-3)


@pytest.mark.parametrize(
    ("measure", "message"),
    [
        ("s31_db", "it has 2 ports, and no built-in device has over 2"),
        ("s21_db - s31_db", "it has 2 ports"),
        ("phase", "name the ports .* s21_phase"),
        ("delay_ripple", "ripple is a limit on a measure"),
        ("s21_phse", "did you mean 's21_phase'"),
        ("s21 * eps", "differs between states"),
        ("s21 * d", "free variable such as 'd' is not supported"),
    ],
)
def test_a_missing_feature_is_named(measure, message):
    with pytest.raises(StudyError, match=message):
        load_study(
            slab([{"minimize": measure, "band": BAND}], "d", variables={"d": {"min": 0, "max": "9 mm"}})
        )


@pytest.mark.parametrize(
    ("kind", "feature"),
    [("magic_tee", "junctions"), ("coupled lines", "coupled printed lines"), ("corrugated", "changes of")],
)
def test_a_missing_device_is_named(kind, feature):
    with pytest.raises(StudyError, match=f"no built-in device models {feature}"):
        load_study({"device": {"kind": kind}})
