"""The shorted guide: its reflection, natural frequencies and loaded Qs."""

import numpy as np
import pytest
from scipy.optimize import brentq, minimize_scalar

from wavefit.forward import Guide
from wavefit.forward.obstacles import Diaphragm, Post, Strip, WaveguideObstacles
from wavefit.forward.obstacles.complex_zeros import Box, find_zeros

MM = 1e-3
GUIDE = Guide(a=23 * MM, b=10 * MM)
WINDOW = (8.2e9, 12e9)


def shorted(*obstacles, short=100 * MM, **fields):
    return WaveguideObstacles(guide=GUIDE, obstacles=obstacles, short=short, **fields)


def in_metres(fields):
    return {key.removesuffix("_mm"): value if key == "type" else value * MM for key, value in fields.items()}


def poles(design, window=WINDOW):
    values = design.solve(window=window).values
    return values["resonances"] * (1 + 0.5j / values["loaded_q"])


def test_reference_resonators_reproduce(reference):
    for case in reference("obstacles")["resonators"]["cases"]:
        response = shorted(in_metres(case["obstacle"])).solve(window=WINDOW)
        listed = {
            key: np.array([r[key] for r in case["resonances"]]) for key in ("f_GHz", "loaded_q", "fwhm_MHz")
        }
        assert response.error_estimate <= 1e-6
        assert response.values["resonances"] == pytest.approx(listed["f_GHz"] * 1e9, rel=1e-8)
        assert response.values["loaded_q"] == pytest.approx(listed["loaded_q"], rel=response.error_estimate)
        assert response.values["peak_widths"] == pytest.approx(listed["fwhm_MHz"] * 1e6, rel=1e-2)


def test_the_peak_on_the_real_axis_reproduces(reference):
    case = reference("obstacles")["resonators"]["cases"][2]
    design, listed = shorted(in_metres(case["obstacle"]), short=None), case["resonances"][1]

    def power(gigahertz):
        s, beta = design.solve([gigahertz * 1e9]).values, GUIDE.wavenumber(gigahertz * 1e9)
        return abs(s["s21"][0] / (1 + s["s22"][0] * np.exp(-2j * beta * 100 * MM))) ** 2

    peak = minimize_scalar(lambda f: -power(f), bounds=(9.5, 10.2), options={"xatol": 1e-8})
    low, high = (brentq(lambda f: power(f) + peak.fun / 2, peak.x, end) for end in (9.5, 10.2))
    assert (peak.x, 1e3 * (high - low)) == pytest.approx((listed["peak_GHz"], listed["fwhm_MHz"]), rel=1e-6)


@pytest.mark.parametrize("distance", [1 * MM, 1.4 * MM, 6 * MM])
def test_a_short_acts_as_a_mirror(distance):
    frequency, post = np.array([8.2e9, 12e9]), Post(diameter=2 * MM, offset=3 * MM)
    pair = shorted(post, post.replaced({"z": 2 * distance}), short=None).solve(frequency).values
    s11 = shorted(post, short=distance).solve(frequency).values["s11"]
    assert s11 == pytest.approx(pair["s11"] - pair["s21"], abs=1e-6)


def test_a_tiny_window_gives_the_closed_cavity_with_a_very_high_q():
    half_waves = np.array([4, 5, 6])
    closed = GUIDE.cutoff * np.hypot(1, half_waves * GUIDE.a / (100 * MM))
    found = [poles(shorted(Diaphragm(window=w * MM, thickness=0))) for w in (0.2, 0.1)]
    assert found[1].real == pytest.approx(closed, rel=1e-5)
    assert (found[1].real / found[1].imag > 1e10).all()
    # The power through a narrow slit goes as the fourth power of its width.
    assert found[0].imag / found[1].imag == pytest.approx(16, rel=2e-3)


def test_a_sealed_cavity_is_flagged():
    response = shorted(Strip(width=GUIDE.a, thickness=MM)).solve(window=WINDOW)
    assert len(response.values["resonances"]) == 3
    assert "sealed off" in response.warnings[0]


def test_a_weak_obstacle_gives_its_very_low_q():
    """The poles solve 1 + S22·exp(−2jβL) = 0.

    A very shallow diaphragm has S22 = c/β for a constant c, both on and off the real axis.
    """
    obstacle, length = Diaphragm(window=22.8 * MM, thickness=0), 60 * MM
    s22 = shorted(obstacle, short=None).solve([10e9]).values["s22"][0]
    found = poles(shorted(obstacle, short=length))
    assert len(found) >= 2 and (found.real / (2 * found.imag) < 5).all()
    continued = s22 * GUIDE.wavenumber(10e9) / GUIDE.wavenumber(found)
    assert continued * np.exp(-2j * GUIDE.wavenumber(found) * length) == pytest.approx(-1, abs=0.01)


def test_a_long_guide_has_one_resonance_for_each_half_wave():
    found = poles(shorted(Post(diameter=3 * MM), short=1.0), (6.6e9, 12e9))
    half_waves = GUIDE.wavenumber(found.real) * 1.0 / np.pi
    assert np.round(half_waves).tolist() == list(range(7, 68))


def test_coupled_cavities_show_every_resonance_in_the_phase_of_s11():
    windows = [Diaphragm(window=w * MM, thickness=MM, z=z * MM) for w, z in [(8, 0), (5, 19), (5, 39.2)]]
    design = shorted(*windows, short=20 * MM)
    found, frequency = poles(design, (9e9, 11e9)), np.linspace(9e9, 11e9, 401)
    assert len(found) == 3
    # Dividing out each pole and its mirrored zero must leave a phase with no turn in it.
    column = frequency[:, None]
    rest = design.solve(frequency, ["s11"]).values["s11"] * np.prod(
        (column - found) / (column - found.conj()), 1
    )
    assert np.ptp(np.unwrap(np.angle(rest))) < 0.5


def test_the_inside_of_a_fat_post_is_no_resonator():
    # A hollow cylinder of this size would resonate at 11.47 GHz; the cavity is too short to resonate.
    assert poles(shorted(Post(diameter=20 * MM), short=12 * MM)).size == 0


@pytest.mark.parametrize(
    "obstacle", [Post(diameter=2 * MM, offset=2 * MM), Diaphragm(window=9 * MM, thickness=2 * MM)]
)
def test_derivatives_agree_with_differences(obstacle):
    design, step = shorted(obstacle, short=40 * MM, accuracy=1e-8), 2e-7
    paths = [
        "short",
        "guide.a",
        *(f"obstacles.0.{n}" for n in {obstacle.across, obstacle.along, "offset", "z"}),
    ]
    response = design.solve(window=WINDOW, wrt=paths)
    for column, path in enumerate(paths):
        up, down = (
            design.replaced({path: design.at(path) + h}).solve(window=WINDOW).values for h in (step, -step)
        )
        for name, value in response.values.items():
            expected = (up[name] - down[name]) / (2 * step)
            assert response.derivatives[name][:, column] / value * MM == pytest.approx(
                expected / value * MM, abs=1e-5
            )


@pytest.mark.parametrize("seed", range(5))
def test_all_zeros_are_found_in_clusters_and_near_the_edge(seed):
    rng = np.random.default_rng(seed)
    zeros = rng.uniform(0, 1, 9) + 1j * 10 ** rng.uniform(-12, 0, 9)
    zeros = np.sort_complex(np.append(zeros, [zeros[0] + 1e-6, 1e-5 + 0.3j, 2e-5 + 0.3j]))
    everything = np.append(zeros, [-1e-5 + 0.5j, 1.2])

    def log_function(z):
        return np.log(z[:, None] - everything).sum(axis=1) - 30j * z

    assert find_zeros(log_function, Box(-0.1j, 1 + 1j), lambda z: 30 * z.real) == pytest.approx(
        zeros, abs=1e-10
    )
