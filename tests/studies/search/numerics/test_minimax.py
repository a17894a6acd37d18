import numpy as np
import pytest

from wavefit.studies.search.numerics.minimax import MinimaxProblem, minimax
from wavefit.studies.search.numerics.program import as_model, unit_box


def solve(functions, problem, start, steps=40):
    free = np.ones(len(start), dtype=bool)
    model = as_model(functions, free, has_jacobian=False)
    return minimax(problem, model, np.array(start), free, unit_box(len(start)), steps, 1e-9)


def test_the_best_approximation_of_a_power_leaves_a_chebyshev_polynomial():
    # x⁴ - (x² - 1/8) = T₄(x) / 8, and the grid holds its extrema. Coefficients run from -2 to 2.
    x = np.cos(np.linspace(0, np.pi, 41))

    def errors(cube):
        error = x**4 - (4 * cube - 2) @ x ** np.arange(4)[:, None]
        return np.hstack([error, -error])

    result = solve(errors, MinimaxProblem(82, np.zeros(82, dtype=bool)), [0.4, 0.6, 0.5, 0.3])
    assert result.worst == pytest.approx(1 / 8, abs=1e-7) and not result.needs_curvature
    assert 4 * result.point - 2 == pytest.approx([-1 / 8, 0, 1, 0], abs=1e-6)


def circle(cube):
    """|z - corner| / 0.5 - 1 for the corners of an acute triangle, whose circumcentre is (0.5, 0.425)."""
    return np.abs((cube @ [1, 1j])[:, None] - [0.2 + 0.3j, 0.8 + 0.3j, 0.5 + 0.75j]) / 0.5 - 1


def test_the_smallest_enclosing_circle_is_found():
    result = solve(circle, MinimaxProblem(3, np.ones(3, dtype=bool)), [0.9, 0.9])
    assert result.point == pytest.approx([0.5, 0.425], abs=1e-6)
    assert result.worst == pytest.approx(0.325 / 0.5 - 1, abs=1e-6)


def test_a_hard_constraint_outranks_the_limits():
    problem = MinimaxProblem(3, np.array([True, True, True, False]))
    result = solve(lambda cube: np.column_stack([circle(cube), 0.6 - cube[:, 1]]), problem, [0.3, 0.2])
    assert result.point == pytest.approx([0.5, 0.6], abs=1e-5) and result.point[1] >= 0.6


def test_a_start_that_fails_is_returned_as_infinite():
    result = solve(lambda cube: np.full((len(cube), 1), np.nan), MinimaxProblem(1, np.array([False])), [0.5])
    assert result.worst == np.inf and result.point == [0.5]
