from dataclasses import replace

import numpy as np
import pytest

from wavefit.forward import WaveguideObstacles
from wavefit.objectives.verification.verdict import verify
from wavefit.studies import evaluate, load_study, run
from wavefit.studies.search import yield_descent
from wavefit.studies.tolerance import model_check
from wavefit.studies.tolerance.fast_model import offers_fast_model
from wavefit.studies.tolerance.model_check import sample_parts
from wavefit.studies.tolerance.monte_carlo import wilson_interval
from wavefit.studies.tolerance.pass_fail import PASSED, verify_part

SLOW = pytest.mark.slow
PASSBAND = ["9.95 GHz", "10.05 GHz"]
MATCH = {"require": "return_loss", "band": PASSBAND, "at_least": "7 dB"}


def cavity(goals=(MATCH,), spacing="18.2 mm", samples=200, **sections):
    """Two posts whose resonance lies near the band, so that some parts pass and some fail."""
    posts = [{"type": "post", "diameter": "2.5 mm", "z": z} for z in ("0 mm", spacing)]
    return {
        "device": {"kind": "waveguide_obstacles", "guide": "WR-90", "obstacles": posts},
        "goals": list(goals),
        "tolerances": {"obstacles.*.diameter": "0.05 mm", "obstacles.1.z": "0.1 mm"},
        "yield": {"samples": samples},
    } | sections


def sampled(document, samples=200):
    study, point = load_study(document), np.empty(0)
    with study.dispatcher() as dispatcher:
        found = sample_parts(study.tolerances, point, verify(study.problem, point), 0, samples, dispatcher)
    return study.tolerances, found


@pytest.mark.parametrize(
    "sections",
    [
        {},
        pytest.param({"temperature": {"range": ["0 °C", "50 °C"], "expansion": "23 ppm/K"}}, marks=SLOW),
        pytest.param(
            {"goals": [{"require": "group_delay", "band": PASSBAND, "ripple": "0.25 ns"}]}, marks=SLOW
        ),
    ],
)
def test_each_part_passes_on_the_model_exactly_if_its_own_verdict_is_met(sections):
    tolerances, (monte_carlo, estimate, agreement) = sampled(cavity(**sections))
    assert agreement.error < 1e-3 and 0.1 < estimate["value"] < 0.9
    passes = [verify_part(tolerances.problem, part).met for part in monte_carlo.parts(25)]
    assert passes == (monte_carlo.first_rows[:25, 0] == PASSED).tolist()


def test_a_filter_samples_ten_thousand_parts_and_reports_each_phase():
    phases = []
    found = evaluate(cavity(**{"yield": None}), progress=lambda state: phases.append(state.phase)).to_dict()
    assert found["yield"]["samples"] == 10_000 and found["yield"]["fast_model"]["checked_parts"] >= 2
    assert "fast model" in found["as_built"][-1]
    assert {"Sampling parts", "Checking the fast model"} <= {*phases}
    # The sensitivity is that between two full verdicts.
    moved = evaluate(cavity(spacing="18.3 mm", tolerances=None, **{"yield": None})).goals[0].value
    change = found["sensitivities"][2]["changes"][found["goals"][0]["name"]][1]
    assert change == pytest.approx(moved - found["goals"][0]["value"], abs=2e-3)


@pytest.mark.slow
def test_a_narrow_resonance_that_moves_into_a_stop_band_fails_those_parts():
    irises = [
        {"type": "diaphragm", "window": "2.5 mm", "thickness": "1 mm", "z": z} for z in ("0 mm", "20.8 mm")
    ]
    document = cavity([{"require": "insertion_loss", "band": ["9 GHz", "9.95 GHz"], "at_least": "1 dB"}])
    document["device"]["obstacles"], document["tolerances"] = irises, {"obstacles.1.z": "0.3 mm"}
    tolerances, (monte_carlo, estimate, agreement) = sampled(document, 60)
    assert agreement and 0.1 < estimate["value"] < 0.9
    passes = [verify_part(tolerances.problem, part).met for part in monte_carlo.parts(20)]
    assert passes == (monte_carlo.first_rows[:20, 0] == PASSED).tolist()


def test_a_model_that_full_solves_refute_is_refined_and_then_dropped(monkeypatch):
    build, asked = WaveguideObstacles.local_model, []

    def of_another_guide(self, batch, band, accuracy, measures):
        asked.append(accuracy)
        model = build(
            wrong := self.replaced({"guide.a": 22.9e-3}), replace(batch, device=wrong), band, accuracy
        )
        return model

    document = cavity(samples=10)
    sound = sampled(document, 10)[1]
    monkeypatch.setattr(WaveguideObstacles, "local_model", of_another_guide)
    refuted = sampled(document, 10)[1]
    assert sound.agreement and not refuted.agreement and asked[1] < asked[0]
    assert refuted.estimate["value"] == sound.estimate["value"]


@pytest.mark.slow
def test_a_limit_on_power_is_judged_on_the_model_as_by_each_parts_verdict():
    power = {"require": "breakdown_power", "band": PASSBAND, "at_least": "1 kW"}
    nominal = evaluate(cavity([power], tolerances=None, **{"yield": None})).goals[0].value
    tolerances, (monte_carlo, estimate, agreement) = sampled(cavity([power | {"at_least": f"{nominal} W"}]))
    assert agreement.error < 2e-3 and 0.1 < estimate["value"] < 0.9
    passes = [verify_part(tolerances.problem, part).met for part in monte_carlo.parts(12)]
    assert passes == (monte_carlo.first_rows[:12, 0] == PASSED).tolist()


def test_a_goal_on_a_resonance_is_left_to_the_solver():
    document = cavity([{"require": "resonances.0", "band": ["9 GHz", "11 GHz"], "at_least": "9 GHz"}])
    document["device"]["short"] = "5 mm"
    assert not offers_fast_model(load_study(document).problem)


def test_the_gradient_of_the_linearised_yield_is_its_finite_difference():
    document = cavity([MATCH, {"require": "insertion_loss", "band": PASSBAND, "ripple": "0.5 dB"}])
    document["device"]["obstacles"][0]["diameter"] = {"min": "2 mm", "max": "3 mm"}
    document["device"]["obstacles"][1]["z"] = {"min": "19.4 mm", "max": "20.4 mm"}
    parts, cube = (
        yield_descent._Parts(load_study(document).tolerances, np.random.default_rng(0)),
        np.full(2, 0.5),
    )
    problem, value = parts.model_at(cube)
    linear = parts.linearise(problem, cube)
    assert linear(cube)[0] == pytest.approx(value)
    # The full difference is taken on new models, so it also checks the parts' Jacobians.
    steps = 1e-3 * np.eye(2)
    differences = [(parts.model_at(cube + step)[1] - parts.model_at(cube - step)[1]) / 2e-3 for step in steps]
    assert linear(cube)[1] == pytest.approx(differences, rel=0.03, abs=0.02)


def test_a_limit_that_every_part_meets_narrowly_costs_no_smoothed_yield():
    def smoothed(*goals):
        document = cavity([MATCH, *goals], spacing={"min": "18.1 mm", "max": "18.3 mm"})
        parts = yield_descent._Parts(load_study(document).tolerances, np.random.default_rng(0))
        return parts.model_at(np.full(1, 0.5))[1]

    # The tolerance of 0.1 mm on the spacing of 18.2 mm never reaches this.
    assert smoothed({"require": "obstacles.1.z", "at_most": "18.35 mm"}) == pytest.approx(
        smoothed(), abs=1e-3
    )


MASK = {
    "device": {
        "kind": "waveguide_obstacles",
        "guide": "WR-90",
        "synthesize": {"obstacle": {"type": "post"}},
    },
    "resolution": "0.01 mm",
    "goals": [
        {"require": "return_loss", "band": ["9.9 GHz", "10.1 GHz"], "at_least": "18 dB"},
        {"require": "insertion_loss", "band": ["10.6 GHz", "10.9 GHz"], "at_least": "24 dB"},
    ],
    "tolerances": {"obstacles.*.diameter": "0.031 mm", "obstacles.*.z": "0.031 mm"},
}


@pytest.mark.slow
def test_one_more_cavity_is_taken_if_that_reaches_a_good_yield(tmp_path):
    result = run(MASK | {"yield": {"maximize": True}}, tmp_path, track=False)
    steps, found = np.array(list(result.parameters.values())) / 1e-5, result.to_dict()
    assert steps == pytest.approx(steps.round())
    *_, smaller, larger = found["structures"]
    assert smaller["met"] and smaller["yield"] < 0.9 <= larger["yield"] == found["yield"]["value"]
    assert found["structure"]["order"] == larger["order"] == smaller["order"] + 1
    assert found["status"] == "met" and "one order more" in found["advice"][-1]


@pytest.mark.slow
def test_design_for_yield_finds_the_peak_that_a_scan_finds(tmp_path):
    document = cavity(spacing={"min": "17.9 mm", "max": "18.5 mm"}, samples=2000)
    # The shortest cavity lies on the limit, where half of the parts fail.
    document["goals"].append({"minimize": "obstacles.1.z"})
    document["yield"]["maximize"] = True
    found = run(document, tmp_path, track=False).to_dict()["yield"]["value"]
    scan = [
        sampled(cavity(spacing=f"{z} mm"), 2000)[1].estimate["value"] for z in np.arange(18.12, 18.29, 0.02)
    ]
    assert found == pytest.approx(max(scan), abs=0.02) and found > scan[0] + 0.05


def test_parts_within_the_models_error_of_a_limit_widen_the_interval(monkeypatch):
    monkeypatch.setattr(model_check, "_error", lambda *_: 0.008)
    estimate = sampled(cavity(), 4000)[1].estimate
    low, high = wilson_interval(round(estimate["value"] * 4000), 4000)
    assert 0.008 < low - estimate["interval"][0] == pytest.approx(estimate["interval"][1] - high)
