import numpy as np
import pytest

from wavefit.studies import evaluate

GOALS = [
    {"require": "s11", "band": ["9.9 GHz", "10.1 GHz"], "at_most": 0.5},
    {"require": "s21", "band": ["9.2 GHz", "9.5 GHz"], "at_most": 0.2},
    {"require": "s21", "at": ["10.8 GHz"], "at_most": 0.2},
]


def two_cavities(frequency):
    x = (frequency / 10.01e9 - 10.01e9 / frequency) / 0.025
    determinant = (1 + 1j * x) ** 2 + 1.7
    return {"s11": 1 - 2 * (1 + 1j * x) / determinant, "s21": 2j * np.sqrt(1.7) / determinant}


def verify_counting_calls(model, goals=GOALS):
    calls = []

    def counted(frequency):
        calls.append(frequency)
        return model(frequency)

    return evaluate({"device": {"kind": "python", "function": counted}, "goals": goals}), calls


def test_one_solve_serves_every_goal_and_the_sweep():
    found, calls = verify_counting_calls(two_cavities)
    dense = two_cavities(np.linspace(9.9e9, 10.1e9, 200_001))["s11"]
    assert len(calls) == 1 and found.converged
    assert found.goals[0].value == pytest.approx(np.abs(dense).max(), rel=1e-5)
    assert found.measures["s21"] == pytest.approx(two_cavities(found.frequency)["s21"], abs=1e-14)


@pytest.mark.parametrize("noise", [1e-6, 1e-3])
def test_solver_noise_causes_no_further_solves(noise):
    rng = np.random.default_rng(0)
    found, calls = verify_counting_calls(
        lambda f: {k: v + noise * rng.normal(size=len(f)) for k, v in two_cavities(f).items()}
    )
    assert len(calls) == 1
    assert found.goals[0].value == pytest.approx(
        verify_counting_calls(two_cavities)[0].goals[0].value, abs=5 * noise
    )


def test_a_resonance_between_the_first_frequencies_is_solved_and_not_interpolated():
    def spurious(frequency):
        return {"s11": 0.1 + 0.8 / (1 + 1j * (frequency - 10.03337e9) / 1e5)}

    found, calls = verify_counting_calls(spurious, GOALS[:1])
    assert found.status == "not_met" and found.goals[0].value == pytest.approx(0.9, rel=1e-3)
    asked = np.concatenate(calls)
    assert len(calls) > 1 and len(np.unique(asked)) == len(asked)


def test_a_group_delay_may_be_limited_up_to_the_ends_of_a_models_own_sweep(search):
    def line(delay):
        sweep = np.linspace(9e9, 11e9, 2001)
        return {"frequency": sweep, "s21": np.exp(-2j * np.pi * sweep * delay)}

    device = {
        "kind": "python",
        "function": line,
        "inputs": {"delay": {"min": "1 ns", "max": "5 ns", "start": "4 ns"}},
    }
    goals = [{"require": "group_delay", "band": ["9 GHz", "11 GHz"], "equals": "2 ns", "within": "0.01 ns"}]
    found = search({"device": device, "goals": goals})
    assert found.verdict.met and found.parameters["inputs.delay"] == pytest.approx(2e-9, abs=1e-11)
