"""Compares the layer stack with slabs that were measured in WR-90, whose files lie beside the project."""

import numpy as np
import pytest
import skrf
from scipy.optimize import least_squares

from wavefit.forward import Layer, LayerStack


@pytest.mark.parametrize(
    "name, before, thickness, after",
    [
        ("FR4_d1_82_d2_81_delta_2", 82, 2, 81),
        ("TPU_d1_82_d2_81.6_delta_1.4", 82, 1.4, 81.6),
        ("GLASS_d1_82_d2_70.15_delta_5.85", 82, 5.85, 70.15),
    ],
)
def test_two_constants_fit_a_measured_slab(name, before, thickness, after, touchstone):
    """The permittivities were not published, so they are fitted, to the magnitudes of S11 and S21."""
    network = skrf.Network(touchstone.parent / "measured" / "wr90_slabs" / f"{name}.S2P")[::16]

    def residuals(constants):
        air = [Layer(thickness=1e-3 * length, eps_r=1) for length in (before, after)]
        slab = Layer(thickness=1e-3 * thickness, eps_r=constants[0], tan_delta=constants[1])
        solved = LayerStack(guide="WR-90", layers=[air[0], slab, air[1]]).solve(network.f).values
        return np.abs([solved["s11"], solved["s21"]]).ravel() - np.abs(network.s[:, :, 0]).T.ravel()

    fits = [least_squares(residuals, [eps, 0.01], bounds=([1, 0], [12, 1])) for eps in (2, 4, 6, 9)]
    best = min(fits, key=lambda fit: fit.cost)
    assert np.sqrt(np.mean(best.fun**2)) < 0.01
