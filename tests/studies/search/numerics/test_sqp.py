import numpy as np
import pytest

from wavefit.studies.search.numerics.program import NonlinearProgram, as_model, unit_box
from wavefit.studies.search.numerics.sqp import sqp
from wavefit.studies.store.journal import rank_order


def program(objective_rows, limits):
    """One objective, the maximum of the first rows, followed by limits."""
    rows = slice(objective_rows, objective_rows + limits)
    return NonlinearProgram(
        [slice(0, objective_rows)], rows, np.full(limits, 0.05), (1.0,), (np.inf,), (1.0,)
    )


def solve(program, functions, low, high, start):
    """`functions` takes the variables themselves, each of which runs from `low` to `high`."""
    free = np.ones(len(start), dtype=bool)
    model = as_model(lambda cube: np.column_stack(functions(*(low + cube * (high - low)).T)), free, False)
    cube, rank = sqp(
        program, model, (np.array(start) - low) / (high - low), free, unit_box(len(free)), 200, 1e-12
    )
    return low + cube * (high - low), rank


def test_hock_schittkowski_35():
    def functions(a, b, c):
        cost = 9 - 8 * a - 6 * b - 4 * c + 2 * a * a + 2 * b * b + c * c + 2 * a * b + 2 * a * c
        return cost, a + b + 2 * c - 3

    point, rank = solve(program(1, 1), functions, 0, 3, [0.5, 0.5, 0.5])
    assert point == pytest.approx([4 / 3, 7 / 9, 4 / 9], abs=1e-4)
    assert rank.violation == 0 and rank.objective == pytest.approx(1 / 9, abs=1e-6)


def test_hock_schittkowski_43_from_an_infeasible_start():
    def functions(a, b, c, d):
        return (
            a * a + b * b + 2 * c * c + d * d - 5 * a - 5 * b - 21 * c + 7 * d,
            a * a + b * b + c * c + d * d + a - b + c - d - 8,
            a * a + 2 * b * b + c * c + 2 * d * d - a - d - 10,
            2 * a * a + b * b + c * c + 2 * a - b - d - 5,
        )

    point, rank = solve(program(1, 3), functions, -5, 5, [3, 3, 3, 3])
    assert point == pytest.approx([0, 1, 2, -1], abs=1e-3)
    assert rank.violation == 0 and rank.objective == pytest.approx(-44, abs=1e-4)


def test_a_worst_case_is_minimised_at_its_kink():
    def functions(x, y):
        return x**4 + y * y, (2 - x) ** 2 + (2 - y) ** 2, 2 * np.exp(y - x)

    point, rank = solve(program(3, 0), functions, -3, 3, [2, 2])
    assert point == pytest.approx([1, 1], abs=1e-5) and rank.objective == pytest.approx(2, abs=1e-6)


@pytest.mark.parametrize(("gap", "violation", "excess"), [(0.2, 0.0, -0.2), (-0.2, 0.1, 0.2)])
def test_limits_alone_end_on_the_widest_margin_or_the_smallest_violation(gap, violation, excess):
    limits = NonlinearProgram([], slice(0, 2), aims=np.full(2, 0.5))
    point, rank = solve(limits, lambda x: (0.4 - x, x - 0.4 - gap), 0, 1, [0.9])
    assert point == pytest.approx([0.4 + gap / 2], abs=1e-5)
    assert rank == pytest.approx((violation, 0, excess), abs=1e-5)


def test_ranks_sort_as_the_journals_trials_do():
    values = np.random.default_rng(0).integers(-2, 3, (50, 2)) / 100
    by_rank = sorted(range(50), key=lambda row: program(1, 1).rank(values[row]))
    assert by_rank == rank_order(*values.T).tolist()
