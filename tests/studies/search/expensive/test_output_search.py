import zlib

import numpy as np
import pytest

from wavefit.configs.patch_model import patch_figures
from wavefit.studies import resume, run
from wavefit.studies.search.numerics.kriging import OutputKriging

GOALS = [
    {"require": "gain", "at_least": 20},
    {"require": "efficiency", "at_least": 0.6},
    {"require": "resonance", "equals": "3 GHz", "within": "5 MHz"},
]


def figures(a, b, c, d):
    return {
        "gain": 10 * np.log10(12 * a * b) + 0.3 * c,
        "efficiency": 0.8 * np.exp(-(a * a + b * b) / (40 * d)),
        "resonance": 6e9 / np.sqrt(a + c * c),
        "ports": 1,
    }


def study(calls, model=figures, goals=GOALS, has_start=True, noise=0.0, **variable):
    def counted(**inputs):
        calls.append(tuple(inputs.values()))
        rng = np.random.default_rng(zlib.crc32(repr(inputs).encode()))
        return {name: value * (1 + noise * rng.normal()) for name, value in model(**inputs).items()}

    inputs = {
        name: {"min": 0.5, "max": 4, **variable} | ({"start": 1.5} if has_start else {}) for name in "abcd"
    }
    return {"device": {"kind": "python", "function": counted, "inputs": inputs}, "goals": goals}


def is_met(a, b, c, d):
    found = figures(a, b, c, d)
    return found["gain"] >= 20 and found["efficiency"] >= 0.6 and abs(found["resonance"] - 3e9) <= 5e6


@pytest.mark.parametrize("options", [{}, {"has_start": False}, {"step": 0.01}])
def test_the_search_ends_at_the_first_solve_that_meets_the_limits(options, search):
    goals = [*GOALS, {"require": "ports", "at_most": 2}]
    found = search(study(calls := [], goals=goals, **options))
    assert [is_met(*call) for call in calls] == [False] * (len(calls) - 1) + [True]
    assert found.verdict.met and found.trials == len(set(calls)) <= 16


@pytest.mark.slow
def test_noise_costs_few_further_solves(search):
    found = search(study([], noise=5e-4))
    assert found.verdict.met and found.trials <= 25


@pytest.mark.slow
def test_a_basin_without_a_solution_is_left(search):
    def two_hills(**inputs):
        x = np.array(list(inputs.values()))
        return {"gain": 15 * np.exp(-np.sum((x - 1.3) ** 2)) + 22 * np.exp(-np.sum((x - 3.3) ** 2) / 3)}

    found = search(study([], two_hills, GOALS[:1]), trials=150)
    assert found.verdict.met and min(found.parameters.values()) > 2.5


@pytest.mark.slow
def test_an_objective_reaches_the_optimum_on_its_limit(search):
    def ball(a, b, c, d):
        return {"sum": a + 2 * b + 2 * c + 4 * d, "size": a * a + b * b + c * c + d * d}

    found = search(study([], ball, [{"maximize": "sum"}, {"require": "size", "at_most": 16}]), trials=35)
    # The Cauchy–Schwarz inequality gives 5 × 4.
    assert found.verdict.met and found.verdict.goals[0].value == pytest.approx(20, rel=1e-3)


@pytest.mark.slow
def test_the_example_is_met_and_a_larger_budget_builds_on_its_solves(configs, tmp_path):
    first = run(configs / "patch_numbers.yaml", tmp_path, trials=7, track=False)
    result = resume(first.folder, trials=30)
    assert (first.status, result.status) == ("not_met", "met") and result.trial_count <= 14
    assert patch_figures(*result.parameters.values())["resonance"] == pytest.approx(2.45e9, abs=1e7)


def test_each_output_is_interpolated_and_its_jacobian_matches_differences():
    rng = np.random.default_rng(0)
    sites, point = 0.3 * rng.random((12, 3)), 0.3 * rng.random(3)
    samples = np.c_[np.sin(6 * sites[:, 0]), 1e9 * sites[:, 1] * sites[:, 2]].astype(complex)
    blocks, scale = [slice(0, 1), slice(1, 2)], np.array([1, 1e-8])
    model = OutputKriging(sites, samples, scale, np.eye(3), np.ones(3, bool), blocks)
    assert np.array([model(site)[0] for site in sites]) * scale == pytest.approx(samples * scale, abs=0.02)
    differences = [(model(point + move)[0] - model(point - move)[0]) / 2e-4 for move in 1e-4 * np.eye(3)]
    assert model(point)[1]() * scale == pytest.approx(np.array(differences) * scale, abs=1e-3)
