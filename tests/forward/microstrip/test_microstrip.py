import numpy as np
import pytest
import skrf

from wavefit.forward import MicrostripLine
from wavefit.forward.core.constants import C0

MM = 1e-3


def line(*sections, eps_r=4.4, tan_delta=0.0, **fields):
    listed = [{"width": width * MM, "length": length * MM} for width, length in sections]
    return MicrostripLine(
        substrate={"height": MM, "eps_r": eps_r, "tan_delta": tan_delta}, sections=listed, **fields
    )


def medium(frequency, width, eps_r, **fields):
    fields = {"diel": "frequencyinvariant", "rough": 0, "z0_port": 50, **fields}
    return skrf.media.MLine(
        skrf.Frequency.from_f(frequency, unit="Hz"), w=width * MM, h=MM, ep_r=eps_r, **fields
    )


@pytest.mark.parametrize("eps_r", [2.2, 4.4, 10.2, 17])
@pytest.mark.parametrize("width", [0.1, 0.9, 3, 10])
def test_a_line_agrees_with_scikit_rf(width, eps_r):
    frequency = np.linspace(0.1e9, 25e9, 9)
    known = medium(frequency, width, eps_r).line(20, "mm").s
    found = line((width, 20), eps_r=eps_r).solve(frequency).values
    assert np.column_stack([found["s11"], found["s21"]]) == pytest.approx(known[:, :, 0], abs=1e-6)


@pytest.mark.filterwarnings("ignore:Conductor loss")
@pytest.mark.parametrize("width", [0.2, 2, 8])
def test_loss_agrees_with_scikit_rf(width):
    frequency = np.linspace(1e9, 10e9, 4)
    for tan_delta in (0, 0.02):
        known = medium(frequency, width, 4.4, tand=tan_delta, rho=1 / 5.8e7, t=1e-12)
        design = line((width, 1000), tan_delta=tan_delta, conductivity=5.8e7)
        assert -design.rough_model(frequency).elements.angle[:, 0].imag == pytest.approx(
            known.alpha, rel=1e-3
        )
        design = design.replaced({"sections.0.length": 30 * MM})
        assert design.solve(frequency).values["s21"] == pytest.approx(
            known.line(30, "mm").s[:, 1, 0], abs=5e-3
        )


def test_a_step_has_the_capacitance_of_hammerstads_open_end():
    frequency = np.array([1e8])
    wide, narrow = (medium(frequency, width, 4.4) for width in (3, 0.5))
    eps = wide.ep_reff.real
    extension = 0.412 * MM * (eps + 0.3) / (eps - 0.258) * (3 + 0.264) / (3 + 0.8) * (1 - 0.5 / 3)
    step = wide.shunt_capacitor(extension * eps**0.5 / (C0 * wide.z0_characteristic[0].real))
    first, second = wide.line(5, "mm"), narrow.line(5, "mm")
    bare = (first**second).s[0, 0, 0]
    found = line((3, 5), (0.5, 5)).solve(frequency).values["s11"][0]
    # The two fits of the open end differ by this much.
    assert found - bare == pytest.approx((first**step**second).s[0, 0, 0] - bare, rel=0.2)


def test_derivatives_agree_with_differences(check_derivatives):
    design, frequency = line((6, 4), (0.3, 7), (4, 3), tan_delta=0.02, conductivity=1e6), [0, 2e9, 9e9]
    paths = [
        "impedance",
        "conductivity",
        *(f"substrate.{field}" for field in ("height", "eps_r", "tan_delta")),
    ]
    paths += [f"sections.{index}.{field}" for index in range(3) for field in ("width", "length")]
    check_derivatives(design, frequency, paths, rel=1e-5, abs=1e-12)


@pytest.mark.parametrize(
    ("design", "frequency", "message"),
    [
        (line((0.05, 5)), 1e9, "unlike sections.0"),
        (line((2, 5), (1, 0.5)), 1e9, "longer than the substrate's height, unlike sections.1"),
        (line((1, 5), eps_r=40), 1e9, "not 40"),
        (line((1, 5), eps_r=1.03), 9e9, "not 1.03"),
        (line((0.2, 5)), 35e9, "up to 30 GHz"),
        (line((9, 5)), 9e9, "higher mode"),
    ],
)
def test_warns_outside_its_range(design, frequency, message):
    assert any(message in warning for warning in design.solve([frequency]).warnings)


def test_always_says_that_it_is_approximate():
    (warning,) = line((2, 5)).solve([1e9]).warnings
    assert "approximate" in warning
