"""The table-based exponential of the cascade solver."""

import numpy as np

from wavefit.forward.network.cascade import phasor


def test_the_phasor_is_exact_to_the_rounding_of_its_angle():
    rng = np.random.default_rng(0)
    theta = rng.choice([-1, 1], 20_000) * 10 ** rng.uniform(-12, 7, 20_000)
    for angle in (theta, theta - 1j * rng.uniform(0, 3, len(theta))):
        assert np.all(np.abs(phasor(angle) - np.exp(-1j * angle)) < 4e-16 * (2 + np.abs(theta)))
    assert phasor(np.zeros(1))[0] == 1 and np.isnan(phasor(np.full(1, np.nan))[0])
