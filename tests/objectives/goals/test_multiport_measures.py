"""Compares measures, arithmetic and ripple on networks of any number of ports with scikit-rf."""

from typing import Literal

import numpy as np
import pytest
import skrf

from wavefit.forward import Device, Measure, Response, register_device, solve_each
from wavefit.forward.network.ports import port_count, port_pair, s_name, standard_name
from wavefit.objectives import Match, Maximize, Minimize, Require, StudyError
from wavefit.objectives.verification.verdict import verify
from wavefit.studies import PythonDevice, Study, evaluate

BAND = (1e9, 2e9)


def matrix(frequency, ports, seed, leak="", leak_q=1e6, length=0.0):
    """A passive, non-reciprocal S matrix: a delayed constant in each entry, and three shared resonances."""
    random, shape = np.random.default_rng(seed), (ports, ports)
    f = np.asarray(frequency)[:, None, None]
    s = random.uniform(0.5, 1, shape) * np.exp(2j * np.pi * random.random(shape)) + 0 * f
    for centre, q in zip(random.uniform(*BAND, 3), random.uniform(5, 30, 3), strict=True):
        s = s + 0.15 * np.exp(2j * np.pi * random.random(shape)) / (1 + 2j * q * (f / centre - 1))
    s = s * np.exp(-2j * np.pi * f * (random.uniform(0, 0.4e-9, shape) + length / 3e8)) / (30 * ports)
    if leak:
        out, into = port_pair(leak)
        s[:, out - 1, into - 1] += 0.9 / (1 + 2j * leak_q * (f[:, 0, 0] / 1.6180339e9 - 1))
    return s


def network(frequency, **inputs):
    return skrf.Network(f=frequency, f_unit="Hz", s=matrix(frequency, **inputs))


@register_device
class RandomNetwork(Device):
    kind: Literal["random_network"] = "random_network"
    ports: int
    seed: int
    leak: str = ""
    leak_q: float = 1e6
    length: float = 0.0

    def measures(self):
        ports = range(1, self.ports + 1)
        return {s_name(out, into): Measure(over="frequency") for out in ports for into in ports}

    def solve_batch(self, batch, request):
        def solve(design, request):
            s = matrix(request.frequency, **design.model_dump(exclude={"kind"}))
            return Response({name: s[:, *np.subtract(port_pair(name), 1)] for name in request.measures})

        return solve_each(batch, request, solve)


def black_box(**inputs):
    return PythonDevice(function=network, inputs=inputs)


def verdict_of(device, goals):
    return verify(Study(device, goals).problem, np.empty(0))


def wrapped(angle):
    return np.angle(np.exp(1j * angle))


QUICK = [(RandomNetwork, 1), (RandomNetwork, 4)]


def test_names_and_ports_map_to_each_other():
    pairs = [(out, into) for out in range(1, 25) for into in range(1, 25)]
    assert [port_pair(s_name(*pair)) for pair in pairs] == pairs
    assert [standard_name(name) for name in ("s1_2", "s12_1", "s112", "gain")] == [
        "s12",
        "s12_1",
        "s112",
        "gain",
    ]
    assert port_count(["s21", "s1_12", "s112", "s10"]) == 12


@pytest.mark.parametrize(
    ("make", "ports"),
    [
        pytest.param(make, ports, marks=() if (make, ports) in QUICK else pytest.mark.slow)
        for make in (RandomNetwork, black_box)
        for ports in (1, 2, 3, 4, 5, 6, 12)
    ],
)
def test_every_measure_agrees_with_scikit_rf(make, ports):
    random = np.random.default_rng(ports)
    first, second = (ports - 1, random.integers(ports)), tuple(random.integers(ports, size=2))
    a, b = (f"s{out + 1}_{into + 1}" for out, into in (first, second))
    frequency = np.linspace(*BAND, 4001)
    s = matrix(frequency, ports, seed=ports)
    one, two = (skrf.Network(f=frequency, f_unit="Hz", s=s[:, *at]) for at in (first, second))
    phase, difference = one.s_rad, wrapped(one.s_rad - two.s_rad)
    curves = {
        a: one.s_mag,
        f"{a}_db": one.s_db,
        f"{a}_phase": phase,
        f"{a}_delay": one.group_delay.real,
        f"{a}_db - {b}_db": one.s_db - two.s_db,
        f"{a}_phase - {b}_phase": difference,
        f"abs({a}_phase - {b}_phase - 90 deg)": np.abs(wrapped(difference - np.pi / 2)),
        f"{a}_delay - {b}_delay": one.group_delay.real - two.group_delay.real,
        f"sqrt({a}^2 + {b}^2)": np.hypot(one.s_mag, two.s_mag),
    }
    goals, expected = [], []
    for text, curve in curves.items():
        curve = curve.ravel()
        is_phase = text.endswith("_phase")
        goals += [
            Require(text, band=BAND, at_most=np.pi if is_phase else 1e3),
            Maximize(text, band=BAND, reduce="min"),
            Minimize(text, at=[frequency[1234]]),
            Require(text, band=BAND, ripple=1e3),
        ]
        ripple = np.ptp(np.unwrap(curve) if is_phase else curve)
        expected += [
            (value, np.abs(curve).max()) for value in (curve.max(), curve.min(), curve[1234], ripple)
        ]
    verdict = verdict_of(make(ports=ports, seed=ports), goals)
    for found, (value, size) in zip(verdict.goals, expected, strict=True):
        # A black box's delay is taken over a long step, whose error it must state.
        stated = min(found.error_estimate or 0, 5e-3 * size)
        assert found.value == pytest.approx(value, abs=max(2e-3 * size, stated) + 1e-16), found.name
    assert verdict.converged and not verdict.warnings


@pytest.mark.parametrize("make", [RandomNetwork, black_box])
@pytest.mark.parametrize(
    ("ports", "leak"),
    [(2, "s12"), (2, "s22"), (3, "s32"), pytest.param(12, "s11_12", marks=pytest.mark.slow)],
)
def test_a_narrow_leak_is_found_on_any_s_parameter(make, ports, leak):
    device = make(ports=ports, seed=1, leak=leak)
    goals = [
        Require(f"{leak}_db", band=BAND, at_most=-20),
        Require(f"{leak}_db - s11_db", band=BAND, at_most=20),
    ]
    level, difference = verdict_of(device, goals).goals
    assert not level.met and not difference.met
    assert level.value == pytest.approx(20 * np.log10(0.9), abs=0.25)
    assert level.frequency == pytest.approx(1.6180339e9, rel=1e-4)


def test_delays_of_two_waves_each_get_their_own_step():
    device = RandomNetwork(ports=3, seed=2, leak="s32", leak_q=1e8)
    at = [1.6180339e9]
    narrow, wide = verdict_of(device, [Minimize("s32_delay", at=at), Minimize("s13_delay", at=at)]).goals
    assert narrow.value == pytest.approx(1e8 / (np.pi * at[0]), rel=0.02)
    assert wide.value == pytest.approx(verdict_of(device, [Minimize("s13_delay", at=at)]).goals[0].value)


@pytest.mark.parametrize("measure", ["s4_3", "s43_db", "s43_phase", "s43_delay", "s43_db - s21_db"])
def test_a_match_takes_any_measure(measure):
    device, target = (RandomNetwork(ports=4, seed=3, length=length) for length in (0.0, 0.1))
    (found,) = verdict_of(device, [Match(measure, to=target, at=[1.2e9])]).goals
    turn = 2 * np.pi * 1.2e9 * 0.1 / 3e8
    complex_distance = abs(matrix([1.2e9], 4, 3)[0, 3, 2] * (1 - np.exp(-1j * turn)))
    distances = {"s4_3": complex_distance, "s43_phase": turn, "s43_delay": 0.1 / 3e8}
    assert found.value == pytest.approx(distances.get(measure, 0), rel=1e-5, abs=1e-14)


def balun(frequency, error):
    line = np.exp(-2j * np.pi * frequency * 1e-9) / 2**0.5
    return {
        "s21": line,
        "s31": -line * np.exp(1j * error * (frequency / 1e9 - 1.25)),
        "s41": line - line * (1 + 1e-16j),
    }


@pytest.mark.parametrize(("error", "is_met"), [(0.0, True), (0.1, True), (-0.1, True), (0.2, False)])
def test_a_phase_balance_of_180_degrees_is_judged_on_the_circle(error, is_met):
    balance = "s21_phase - s31_phase"
    goals = [
        Require(balance, band=BAND, equals="180 deg", within="5 deg"),
        Require(balance, band=BAND, ripple="20 deg"),
        Require("s21_db - s31_db", band=BAND, equals="0 dB", within="0.1 dB"),
        Require("s41_db", band=BAND, at_most="-30 dB"),
    ]
    verdict = verdict_of(PythonDevice(function=balun, inputs={"error": error}), goals)
    assert [goal.met for goal in verdict.goals] == [is_met, True, True, True]
    assert verdict.goals[0].margin == pytest.approx(np.radians(5) - 0.75 * abs(error), abs=1e-6)
    assert verdict.goals[1].value == pytest.approx(abs(error), abs=1e-6)
    assert verdict.converged


def test_results_hold_and_show_the_new_measures():
    goals = [
        Require("s21_phase - s31_phase", band=BAND, equals="170 deg", within="5 deg"),
        Require("s31_delay", band=BAND, ripple="1 ns"),
    ]
    result = evaluate(Study(PythonDevice(function=balun, inputs={"error": 0.2}), goals))
    assert result.goals[0].name == "s21_phase - s31_phase from 165 deg to 175 deg"
    assert np.degrees(result.goals[0].value) == pytest.approx(np.degrees(0.05) - 180)
    assert result.measures["s31_delay"] == pytest.approx(1e-9 - 0.2 / (2e9 * np.pi))
    assert {np.shape(values) for values in result.measures.values()} == {result.frequency.shape}


def outputs(frequency):
    ones = np.ones(len(frequency))
    return {"s21_db": -ones, "gamma": 0.1j * ones, "gain": 9 * ones, "loss": 2 * ones, "gain (dBi)": 7 * ones}


@pytest.mark.parametrize(
    ("goals", "message"),
    [
        ([Require("s31", band=BAND, at_least="-1 dB")], "wrong unit.*or require s31_db"),
        ([Require("s1_12", at_least="-1 dB")], "wrong unit.*or require s1_12_db"),
        ([Require("return_loss", at_least="20 GHz")], "wrong unit"),
        ([Require("gain_db", at_least="3 mm")], "wrong unit"),
        ([Require("gain", at_least="3 dB"), Require("gain", at_most="3 W")], "both dB and W"),
        ([Require("s31_phase", band=BAND, at_most="5")], "is no angle"),
        ([Require("s31_phase", band=BAND, ripple="5 dB")], "is no angle"),
        ([Require("s31", band=BAND, at_most="5 deg")], "is an angle"),
        ([Require("s31_delay", band=BAND, ripple="1 dB")], "wrong unit"),
        ([Require("s21_db - s31_db", band=BAND, at_most="5 deg")], "wrong unit"),
        ([Minimize("s21_db-s31", band=BAND)], "cannot add"),
        ([Minimize("s21_phase - s31", band=BAND)], "cannot add an angle"),
        ([Minimize("s21_phase - 90", band=BAND)], "cannot add an angle"),
        ([Minimize("s21_db - ", band=BAND)], "cannot read"),
        ([Minimize("1 + 2", band=BAND)], "holds no measure"),
        ([Require("s21_db", band=BAND, ripple=1, at_most=0)], "one goal for ripple and one for at_most"),
        ([Require("s21_db", at=[1e9], ripple=1)], "nothing varies"),
        ([Require("s21_db", band=BAND, ripple=-1)], "make ripple positive"),
        ([Require("gain", ripple=1)], "no curve over frequency"),
    ],
)
def test_a_goal_that_does_not_fit_its_measure_is_refused(goals, message):
    with pytest.raises(StudyError, match=message):
        verdict_of(PythonDevice(function=outputs), goals)


@pytest.mark.parametrize(
    ("goal", "message"),
    [
        (Require("gamma", band=BAND, at_most="-10 dB"), "gamma is complex, so it is no level in dB"),
        (Require("s21_phase", band=BAND, at_most="5 deg"), "needs the phase of s21"),
        (Require("group_delay", band=BAND, at_most="5 ns"), "needs the phase of s21"),
    ],
)
def test_an_output_that_cannot_give_the_measure_fails_the_solve(goal, message):
    problem = Study(PythonDevice(function=outputs), [goal]).problem
    assert message in problem.evaluate(np.empty(0)).failures[0]


def test_a_model_may_return_a_measure_that_would_be_derived():
    def model(frequency):
        ones = np.ones(len(frequency))
        return {
            "s21_db": -ones,
            "s21_phase": 0.5 * ones,
            "group_delay": frequency * 1e-18,
            "front-to-back": 20 * ones,
            "2nd-harmonic": 3 * ones,
        }

    goals = [
        Minimize(text, band=BAND)
        for text in ("s21_phase", "front-to-back", "2nd-harmonic", "s21_phase - 1 rad")
    ]
    goals.append(Require("group_delay", band=BAND, ripple="2 ns"))
    verdict = verdict_of(PythonDevice(function=model), goals)
    assert [goal.value for goal in verdict.goals] == pytest.approx([0.5, 20, 3, -0.5, 1e-9])
    failures = (
        Study(PythonDevice(function=model), [Minimize("front-to-side", band=BAND)])
        .problem.evaluate([])
        .failures
    )
    assert "the model returned no 'front'" in failures[0]


def test_arithmetic_takes_a_models_own_outputs():
    texts = {"gain - 2*loss": 5, "gain + s21_db": 8, "gain (dBi)": 7, "gain/loss": 4.5}
    verdict = verdict_of(PythonDevice(function=outputs), [Minimize(text, band=BAND) for text in texts])
    assert [goal.value for goal in verdict.goals] == pytest.approx(list(texts.values()))
