"""The `coupling_matrix` device, against circuit theory and finite differences."""

import numpy as np
import pytest
from pydantic import ValidationError

from wavefit.forward import CouplingMatrix, DeviceError
from wavefit.forward.coupled.chebyshev import magnitudes, ripple_factor, to_disc, transversal
from wavefit.forward.coupled.response import response

FREQUENCY = np.linspace(0.9e9, 1.1e9, 21)


def random_filter(seed):
    half = np.random.default_rng(seed).normal(0, 0.4, (6, 6))
    return CouplingMatrix(centre=1e9, bandwidth=5e7, unloaded_q=400, matrix=(half + half.T).tolist())


def test_an_inline_filter_is_a_chain_of_series_resonators_and_inverters():
    couplings, tunings, centre, fraction, q = [1.1, 0.9, 0.7, 1.0], [0.2, -0.1, 0.0], 1e9, 0.05, 300
    matrix = np.diag(couplings, 1) + np.diag(couplings, -1) + np.diag([0, *tunings, 0])
    device = CouplingMatrix(centre=centre, bandwidth=fraction * centre, unloaded_q=q, matrix=matrix.tolist())
    s = device.solve(FREQUENCY).values
    # Each resonator is an R, L and C in series, of reactance slope 1/FBW, between ports of 1 ohm.
    inductance = 1 / (fraction * 2 * np.pi * centre)
    capacitance, resistance = fraction / (2 * np.pi * centre), 1 / (fraction * q)
    for index, omega in enumerate(2 * np.pi * FREQUENCY):
        series = resistance + 1j * omega * inductance + 1 / (1j * omega * capacitance)
        chain = np.array([[0, 1j * couplings[0]], [1j / couplings[0], 0]])
        for coupling, tuning in zip(couplings[1:], tunings, strict=True):
            chain = chain @ [[1, series + 1j * tuning], [0, 1]] @ [[0, 1j * coupling], [1j / coupling, 0]]
        (a, b), (c, d) = chain
        expected = np.array([a + b - c - d, 2, b + d - a - c]) / (a + b + c + d)
        assert [s[name][index] for name in ("s11", "s21", "s22")] == pytest.approx(expected, abs=1e-12)


@pytest.mark.parametrize("seed", range(2))
def test_derivatives_agree_with_finite_differences(seed):
    device = random_filter(seed)
    paths = ["centre", "bandwidth", "unloaded_q", "matrix.0.0", "matrix.4.1", *device.listed_numbers()[::3]]
    for path in paths:
        step = 1e-7 * max(device.at(path), 1)
        up, down = (
            device.replaced({path: device.at(path) + h}).solve(FREQUENCY).values for h in (step, -step)
        )
        for name, slope in device.solve(FREQUENCY, wrt=[path]).derivatives.items():
            assert 2 * step * slope[:, 0] == pytest.approx(up[name] - down[name], rel=1e-5, abs=1e-13), path


def test_mirror_entries_are_one_number():
    device = random_filter(0)
    moved = device.replaced({"matrix.2.1": 0.3, "matrix.1.3": 0.1, "matrix.3.1": 0.9}).array()
    assert np.array_equal(moved, moved.T)
    assert (moved[1, 2], moved[3, 1]) == (0.3, 0.1)
    both = device.solve(FREQUENCY, wrt=["matrix.1.2", "matrix.2.1"]).derivatives["s11"].sum(axis=1)
    assert both == pytest.approx(device.solve(FREQUENCY, wrt=["matrix.1.2"]).derivatives["s11"][:, 0])


def test_a_lossless_filter_conserves_power_down_to_0_hz():
    s = random_filter(1).replaced({"unloaded_q": None}).solve([0, *FREQUENCY]).values
    assert np.abs(s["s11"]) ** 2 + np.abs(s["s21"]) ** 2 == pytest.approx(1)


@pytest.mark.parametrize("loss", [0.0, 0.03])
def test_the_closed_form_of_a_lossy_chebyshev_filter_is_its_matrix_response(loss):
    zeros, w = [-1.7, 1.1, 1.3], np.array([*np.linspace(-3, 3, 40), 1.1])
    found = magnitudes(np.array([*to_disc(zeros).real, 0, 0, 0, 0]), ripple_factor(21), w, loss)
    assert np.transpose(found) == pytest.approx(
        np.abs(response(transversal(7, 21, zeros), w, loss))[:, :2], abs=1e-10
    )


@pytest.mark.parametrize(
    ("matrix", "message"),
    [
        ([[0, 1], [1, 0]], "one for each resonator"),
        ([[0, 1, 0], [1, 0], [0, 1, 0]], "this row has 2 entries"),
        ([[0, 1, 0], [0.9, 0, 1], [0, 1, 0]], "make them equal"),
        ([[0, 1, 0], [1, None, 1], [0, 1, 0]], "has no value"),
    ],
)
def test_a_wrong_matrix_is_refused(matrix, message):
    with pytest.raises(ValidationError, match=message):
        CouplingMatrix(centre=1e9, bandwidth=1e7, matrix=matrix)


def test_a_derivative_by_no_field_is_refused():
    with pytest.raises(DeviceError, match="no number of this filter"):
        random_filter(0).solve(FREQUENCY, wrt=["matrix.9.9"])
