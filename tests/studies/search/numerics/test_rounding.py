import itertools

import numpy as np
import pytest

from wavefit.studies.search.numerics.minimax import MinimaxProblem
from wavefit.studies.search.numerics.program import NonlinearProgram, unit_box
from wavefit.studies.search.numerics.rounding import (
    StepGrid,
    hill_climb,
    round_minimax,
    round_program,
    round_sequentially,
)

GRID = StepGrid(np.full(3, 0.1), np.ones(3, dtype=bool), lambda cube: np.round(cube * 10) / 10)
EVERY_POINT = np.array(list(itertools.product(np.arange(11) / 10, repeat=3)))
# The response depends mostly on the sum of the variables, so plain rounding adds up three errors.
OPTIMUM, MATRIX = np.array([0.44, 0.54, 0.34]), np.array([[5.0, 5, 5], [1, -0.9, 0], [0, 0.8, -1]])


def errors(cube):
    return (cube - OPTIMUM) @ np.vstack([MATRIX, -MATRIX]).T


def test_minimax_rounding_agrees_with_brute_force():
    def model(point):
        return errors(point) - 0.5, lambda: np.vstack([MATRIX, -MATRIX])

    found = round_minimax(MinimaxProblem(6, np.zeros(6, dtype=bool)), model, OPTIMUM, GRID, worst=-0.5)
    best = errors(EVERY_POINT).max(axis=1).min()
    assert errors(found).max() == pytest.approx(best) and best < errors(GRID.snap(OPTIMUM)).max() / 4


def test_an_integer_linear_programme_agrees_with_brute_force():
    # Maximise 5a + 4b + 3c under three limits.
    matrix = np.array([[-5.0, -4, -3], [2, 3, 1], [4, 1, 2], [3, 4, 2]])
    bounds = np.array([0, 0.53, 1.14, 0.83])
    program = NonlinearProgram([slice(0, 1)], slice(1, 4), np.full(3, 0.05), (1.0,), (np.inf,), (1.0,))
    found = round_program(
        program, lambda x: (matrix @ x - bounds, lambda: matrix), np.array([0.23, 0, 0.07]), GRID
    )
    assert program.rank(matrix @ found - bounds) == min(map(program.rank, EVERY_POINT @ matrix.T - bounds))


def test_sequential_rounding_lets_the_errors_cancel():
    found = round_sequentially(OPTIMUM, MATRIX.T, GRID, unit_box(3))
    assert (found == GRID.snap(found)).all()
    assert np.linalg.norm(errors(found)) < np.linalg.norm(errors(GRID.snap(OPTIMUM))) / 3


def test_hill_climbing_reaches_the_nearest_point_within_its_box():
    box = np.array([[0, 0, 0], [1, 0.3, 1]])
    point, distance = hill_climb(
        lambda points: np.linalg.norm(points - OPTIMUM, axis=1), np.zeros(3), GRID.axis_moves, GRID, box, 30
    )
    assert point == pytest.approx([0.4, 0.3, 0.3]) and distance == np.linalg.norm(point - OPTIMUM)
