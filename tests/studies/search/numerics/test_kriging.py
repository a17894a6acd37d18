import numpy as np
import pytest

from wavefit.studies.search.numerics.kriging import Kriging, PassiveKriging, unexplored_axes

SWEEP = np.linspace(0.6e9, 1.4e9, 41)


def reflection(z1, z2, l1, l2):
    """Of two lines before a load of 4, with their lengths in quarter waves at 1 GHz."""
    z = 4.0
    for impedance, length in ((z2, l2), (z1, l1)):
        t = np.tan(np.pi / 2 * length * SWEEP / 1e9)
        z = impedance * (z + 1j * impedance * t) / (impedance + 1j * z * t)
    return (z - 1) / (z + 1)


def test_the_models_jacobian_agrees_with_differences():
    rng = np.random.default_rng(0)
    sites = rng.uniform(1, 1.3, (12, 4))
    samples = np.array([reflection(*site) for site in sites])
    model = PassiveKriging(sites, samples, np.ones(41), np.eye(4), np.arange(41) < 30)
    point, steps = sites.mean(axis=0), 1e-5 * np.eye(4)
    differences = [(model(point + step)[0] - model(point - step)[0]) / 2e-5 for step in steps]
    assert model(point)[1]() == pytest.approx(np.array(differences), abs=1e-6)
    assert model(point)[0] == pytest.approx(reflection(*point), abs=0.01)


def test_exact_samples_are_interpolated_and_noise_is_recognised():
    rng = np.random.default_rng(0)
    sites = rng.uniform(1, 1.1, (40, 4))
    samples = np.array([reflection(*site) for site in sites])
    exact = Kriging(sites, samples, np.ones(41), np.eye(4))
    assert exact(sites[7])[0] == pytest.approx(samples[7], abs=1e-5)
    noisy = Kriging(sites, samples + 3e-3 * rng.standard_normal(samples.shape), np.ones(41), np.eye(4))
    assert noisy.noise > 100 * exact.noise


def test_the_least_certain_direction_is_the_one_never_sampled():
    sites = np.column_stack([np.random.default_rng(0).random((8, 2)) / 10, np.zeros(8)])
    model = Kriging(sites, np.exp(1j * sites), np.ones(3), np.eye(3))
    assert np.abs(model.uncertain_moves(sites[0], np.full(3, 0.1))[0]) == pytest.approx([0, 0, 0.1], abs=1e-9)


def test_only_axes_without_a_short_move_are_unexplored():
    assert unexplored_axes(np.array([[0, 1.0, 0], [0, 0, 9.0]])) == [0, 2]
    assert unexplored_axes(np.eye(3)) == []
