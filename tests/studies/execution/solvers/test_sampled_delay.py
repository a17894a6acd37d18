"""The group delay of the user's own model, against the closed form of a filter behind a cable."""

import numpy as np
import pytest

from wavefit.studies import evaluate, load_study
from wavefit.studies.execution.solvers.sampled_delay import sampled_delay, sampled_delay_jacobian

BAND, CABLE = (1.7e9, 2.3e9), 8e-9
# The poles of a Butterworth filter of order 3, at 2 GHz and 1 GHz wide, as j·f.
POLES = 2e9j + 0.5e9 * np.exp(1j * np.pi * np.array([2, 3, 4]) / 3)


def wave(frequency, poles=POLES):
    factors = np.abs(poles - 2e9j) / (1j * frequency[:, None] - poles)
    return factors.prod(axis=1) * np.exp(-2j * np.pi * frequency * CABLE)


def delay(frequency, poles=POLES):
    return CABLE + (1 / (1j * np.atleast_1d(frequency)[:, None] - poles)).real.sum(axis=1) / (2 * np.pi)


RIPPLE = np.ptp(delay(np.linspace(*BAND, 10001)))
FLAT = {"require": "s21_delay", "band": ["1.7 GHz", "2.3 GHz"], "ripple": "0.2 ns"}
AT_EDGE = {"require": "group_delay", "at": "1.7 GHz", "at_most": "10 ns"}


def assess(goal, digits, own_grid=None, poles=POLES):
    def model(frequency):
        grid = frequency if own_grid is None else own_grid
        return {"frequency": grid, "s21": np.round(wave(grid, poles), digits)}

    return evaluate(load_study({"device": {"kind": "python", "function": model}, "goals": [goal]}))


# Two sweeps that meet repeat a frequency, to within its rounding.
JOINED = np.concatenate([np.linspace(1.7e9, 2e9, 16), np.linspace(2e9 + 1, 2.3e9, 31)])


@pytest.mark.parametrize("own_grid", [None, np.linspace(*BAND, 21), JOINED], ids=["asked", "own", "joined"])
@pytest.mark.parametrize(
    ("goal", "exact"), [(FLAT, RIPPLE), (AT_EDGE, delay(BAND[0])[0])], ids=["band", "at"]
)
def test_six_digits_give_a_sound_delay(goal, exact, own_grid):
    result = assess(goal, 6, own_grid)
    assert result.goals[0].value == pytest.approx(exact, rel=2e-3, abs=0)
    assert (result.status, list(result.warnings)) == ("met", [])


@pytest.mark.parametrize(
    ("goal", "exact", "own_grid"),
    [(FLAT, RIPPLE, None), (FLAT, RIPPLE, np.linspace(*BAND, 201)), (AT_EDGE, delay(BAND[0])[0], None)],
)
def test_too_few_digits_are_flagged_with_an_error_of_the_right_size(goal, exact, own_grid):
    result = assess(goal, 3, own_grid)
    assert any("steep or noisy" in warning for warning in result.warnings)
    assert abs(result.goals[0].value - exact) < result.goals[0].error_estimate


def test_the_step_is_shortened_at_a_resonance_of_high_q():
    pole = np.array([1.7e9j - 1e4])

    def model(frequency):
        return {"s21": 1e4 / (1j * frequency - pole[0])}

    result = evaluate(load_study({"device": {"kind": "python", "function": model}, "goals": [AT_EDGE]}))
    assert result.goals[0].value == pytest.approx(1 / (2 * np.pi * 1e4), rel=2e-3)


def test_a_band_may_not_reach_beyond_the_samples():
    with pytest.raises(Exception, match="reaches outside the data"):
        assess(FLAT, 6, np.linspace(1.7001e9, 2.3e9, 21))


def test_derivatives_agree_with_finite_differences():
    grid, frequency, shift = JOINED, np.linspace(*BAND, 7), 1e3
    waves = [wave(grid, POLES + sign * shift) for sign in (1, -1)]
    above, below = (sampled_delay("delay", grid, each, frequency)["delay"] for each in waves)
    jacobian = ((waves[0] - waves[1]) / (2 * shift))[:, None]
    found = sampled_delay_jacobian(grid, wave(grid), jacobian, frequency)[:, 0]
    np.testing.assert_allclose(found, (above - below) / (2 * shift), rtol=1e-4, atol=1e-24)


def test_a_model_with_its_own_grid_and_a_gradient_gives_the_derivative_of_its_delay():
    """The phase −2πft(1 + f/10 GHz) has a delay of 1.34 t at 1.7 GHz."""
    grid = np.linspace(*BAND, 41)
    slope = -2j * np.pi * grid * (1 + grid / 1e10)

    def model(t):
        return {"frequency": grid, "s21": np.exp(slope * t)}, {"s21": {"t": slope * np.exp(slope * t)}}

    inputs = {"t": {"min": "1 ns", "max": "5 ns"}}
    device = {"kind": "python", "function": model, "gradient": True, "inputs": inputs}
    problem = load_study({"device": device, "goals": [{"minimize": "group_delay", "at": "1.7 GHz"}]}).problem
    (term,) = problem.evaluate(np.array([[2e-9]]), derivatives=True).objectives
    assert (term.value[0] / 2e-9, term.gradient[0, 0]) == pytest.approx((1.34, 1.34))
