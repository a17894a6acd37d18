import numpy as np
import pytest

from wavefit.studies.search.numerics.trust_region import TrustRegion, box_around


def region():
    """Its variables are continuous, continuous and twice as wide, stepped, and fixed."""
    return TrustRegion(0.1, shape=np.array([1, 2, 1, 0.0]), steps=np.array([0, 0, 0.25, 0.5]))


def test_the_box_reaches_the_next_step_and_stays_in_the_cube():
    box = box_around(np.array([0.05, 0.5, 0.5, 0.25]), region().half_widths())
    assert box == pytest.approx(np.array([[0, 0.3, 0.2475, 0.25], [0.15, 0.7, 0.7525, 0.25]]))


@pytest.mark.parametrize(("ratio", "radius"), [(0.9, 0.16), (0.3, 0.1), (-1, 0.05)])
def test_the_radius_follows_the_ratio_of_actual_to_predicted_gain(ratio, radius):
    (trusted := region()).resize_by_ratio(np.array([0.02, 0.16, 0, 0]), ratio)
    assert trusted.radius == pytest.approx(radius)


@pytest.mark.parametrize(("length", "radius"), [(0, 0.1 / 3), (0.04, 0.08), (0.3, 0.4)])
def test_the_radius_follows_the_best_move_of_a_batch(length, radius):
    (trusted := region()).resize_by_move(np.array([length, 0, 0, 0]))
    assert trusted.radius == pytest.approx(radius)
