import numpy as np
import pytest
from scipy import optimize, special

from wavefit.forward import CoaxialLine, DeviceError, Section, SteppedLine
from wavefit.forward.coaxial.solver import CoaxialModel
from wavefit.forward.core.constants import C0, MU0
from wavefit.forward.network.ladder import SolvedLadder

MM, ETA = 1e-3, MU0 * C0
PORT = 16 * np.exp(-2 * np.pi * 50 / ETA)


def line(*sections, **fields):
    """Each section is (inner diameter, length) in mm, then optionally eps_r and tan_delta."""
    names = ("inner_diameter", "length", "eps_r", "tan_delta")
    listed = [dict(zip(names, (d * MM, length * MM, *rest), strict=False)) for d, length, *rest in sections]
    return CoaxialLine(**{"outer_diameter": 16 * MM, "sections": listed, **fields})


@pytest.mark.parametrize("index", range(2))
def test_agrees_with_finite_elements(index, reference):
    case = reference("line_filters")["coaxial"][index]
    sections = [(each["inner_diameter_mm"], each["length_mm"], each["eps_r"]) for each in case["sections"]]
    response = line(*sections, outer_diameter=case["outer_diameter_mm"] * MM).solve(
        np.array(case["f_GHz"]) * 1e9
    )
    for name in ("s11", "s21", "s22"):
        error = np.abs(response.values[name] - np.array(case[name]) @ [1, 1j]).max()
        assert error < response.error_estimate + case["abs_error"] < 1e-5


def test_a_sleeve_alone_is_an_ideal_line_even_at_0_hz_and_at_half_a_wave():
    frequency = [0, 1e9, C0 / (2 * 2 * 30 * MM), 4e9]
    ideal = SteppedLine(source=50, sections=[Section(impedance=25, delay=60 * MM / C0, tan_delta=0.01)])
    found = line((PORT, 10, 4, 0.01), (PORT, 20, 4, 0.01)).solve(frequency).values
    for name in ("s11", "s21"):
        assert found[name] == pytest.approx(ideal.solve(frequency).values[name], abs=1e-10)


def test_a_uniform_line_has_the_textbook_loss():
    frequency = np.array([0.1e9, 1e9, 4e9])
    s21 = line((PORT, 500), conductivity=5.8e7).solve(frequency).values["s21"]
    surface = np.sqrt(np.pi * frequency * MU0 / 5.8e7)
    assert -np.log(np.abs(s21)) == pytest.approx(
        0.5 * surface / (2 * np.pi * 50) * (1 / PORT + 1 / 16) / MM, rel=2e-3
    )


def test_the_faces_of_a_disc_add_their_resistance():
    # At 1 MHz one current runs through all the metal.
    s = line((14, 3), conductivity=1e6).solve([1e6]).values
    squares = 2 * np.log(14 / PORT) / (2 * np.pi) + 3 * (1 / 14 + 1 / 16) / np.pi
    resistance = np.sqrt(np.pi * 1e6 * MU0 / 1e6) * squares
    assert 1 - abs(s["s11"][0]) ** 2 - abs(s["s21"][0]) ** 2 == pytest.approx(resistance / 50, rel=1e-2)


def test_derivatives_agree_with_differences(check_derivatives):
    design = line((13, 0.6, 2, 0.01), (2, 1, 1.2, 0.02), (13, 3, 3, 0.01), conductivity=1e5, accuracy=1e-4)
    paths = ["outer_diameter", "impedance", "conductivity", "sections.1.length", "sections.1.inner_diameter"]
    paths += [f"sections.0.{field}" for field in ("inner_diameter", "length", "eps_r", "tan_delta")]
    frequency = np.linspace(0, 4e9, 12)
    check_derivatives(design, frequency, paths, rel=1e-4, abs=1e-10)


@pytest.mark.parametrize("top", [4e9, 12e9, 30e9])
def test_a_sweep_equals_its_single_frequencies(top):
    design, frequency = line((13, 2, 2), (3, 4), accuracy=0.1), np.linspace(0, top, 41)
    swept = design.solve(frequency).values["s21"]
    assert swept[::13] == pytest.approx(
        [design.solve([f]).values["s21"][0] for f in frequency[::13]], abs=1e-9
    )


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(6))
def test_the_error_estimate_bounds_the_true_error(seed):
    random, frequency = np.random.default_rng(seed), np.linspace(0.5e9, 4e9, 4)
    design = line(
        *((random.uniform(1, 15), 10 ** random.uniform(-1, 1), random.uniform(1, 6)) for _ in range(3))
    )
    exact = SolvedLadder(CoaxialModel(design, frequency, 36).elements).s[:, 0, 0]
    response = design.solve(frequency)
    assert np.abs(response.values["s11"] - exact).max() < response.error_estimate < 2e-4
    is_flagged = any("did not converge" in warning for warning in response.warnings)
    assert is_flagged == (response.error_estimate > design.accuracy)
    # The basis converges slowly only for a very short section between two different steps.
    assert not is_flagged or design.lengths().min() < 0.02 * design.outer_diameter


def test_warns_where_te11_propagates():
    def cross(k):
        return special.jvp(1, 2 * k) * special.yvp(1, 8 * k) - special.jvp(1, 8 * k) * special.yvp(1, 2 * k)

    cutoff = optimize.brentq(cross, 0.1, 0.3) / MM * C0 / (2 * np.pi * 3)
    design = line((13, 2), (4, 5, 9))
    assert design.check_frequencies(np.array([0.999 * cutoff])) == []
    assert "TE11 mode propagates in sections.1" in design.solve([1.001 * cutoff]).warnings[0]


def test_warns_where_the_missing_dc_resistance_matters():
    thick, thin = (line((diameter, 100), conductivity=5.8e7) for diameter in (5, 0.2))
    assert "only a rough guide" in thick.solve([0]).warnings[0]
    assert "no DC resistance" in thin.solve([0, 1e9]).warnings[0]
    assert thick.solve([0, 1e9]).warnings == thin.solve([1e8, 1e9]).warnings == []


def test_a_conductor_that_does_not_fit_is_refused():
    with pytest.raises(DeviceError, match="sections.0 overlaps the outer conductor"):
        line((16, 2)).solve([1e9])
