import numpy as np
import pytest

from wavefit.studies.search.numerics.sensitivities import SensitivityModel


def test_the_model_meets_its_points_and_its_jacobian_matches_differences():
    rng = np.random.default_rng(0)
    sites, mixing, point = rng.random((7, 4)), rng.normal(size=(4, 5)), rng.random(4)
    values = np.sin(sites @ mixing)
    model = SensitivityModel(sites, values, np.ones((5, 4)), 1e-6)
    assert np.array([model(site)[0] for site in sites]) == pytest.approx(values, abs=1e-5)
    differences = [(model(point + move)[0] - model(point - move)[0]) / 2e-6 for move in 1e-6 * np.eye(4)]
    assert model(point)[1] == pytest.approx(np.transpose(differences), abs=1e-6)


def test_the_pattern_separates_variables_that_moved_together():
    slopes, sites = np.diag([2.0, -5.0, 0.5]), np.array([[0.5] * 3, [0.54] * 3])
    model = SensitivityModel(sites, sites @ slopes, np.eye(3) + 0.01, 1e-5)
    assert model(sites[0])[1] == pytest.approx(slopes, abs=0.02)
