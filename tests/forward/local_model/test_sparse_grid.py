import numpy as np
import pytest

from wavefit.forward import SolverError
from wavefit.forward.local_model.sparse_grid import interpolate, newton_basis


def test_the_sparse_grid_spends_its_samples_where_the_function_varies():
    def function(x):
        return np.array([np.exp(0.5j * x[0] + 0.2 * (1 + x[0]) * x[1] + 1e-8 * x[2])])

    fitted, points = interpolate(function, 3, 1e-6, 100), np.random.default_rng(0).uniform(-1, 1, (20, 3))
    assert newton_basis(fitted.degrees, points) @ fitted.surpluses == pytest.approx(
        function(points.T).T, abs=1e-5
    )
    assert fitted.degrees[:, 2].sum() == 1
    with pytest.raises(SolverError):
        interpolate(np.abs, 1, 1e-6, 100)


def test_variables_that_move_different_entries_are_never_sampled_together():
    assert (np.count_nonzero(interpolate(np.sin, 6, 1e-3, 100).degrees, axis=1) <= 1).all()
