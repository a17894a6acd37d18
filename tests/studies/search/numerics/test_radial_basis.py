import numpy as np
import pytest

from wavefit.studies.search.numerics.program import NonlinearProgram
from wavefit.studies.search.numerics.radial_basis import RadialBasis, RadialBasisSearch
from wavefit.studies.search.numerics.rounding import StepGrid


def functions(points):
    x, y = points.T
    return np.column_stack([1 + x - 2 * x * y + 3 * y * y, np.sin(3 * x) * np.cos(2 * y)])


@pytest.mark.parametrize("count", [40, 80])
def test_it_interpolates_and_reproduces_a_quadratic(count):
    rng = np.random.default_rng(0)
    sites, between = rng.random((count, 2)), rng.uniform(0.2, 0.8, (20, 2))
    model = RadialBasis(sites, functions(sites))
    assert model(sites) == pytest.approx(functions(sites), abs=1e-8)
    assert (np.abs(model(between) - functions(between)).max(axis=0) < [1e-8, 0.02]).all()
    differences = (model(between[0] + 1e-6 * np.eye(2)) - model(between[0] - 1e-6 * np.eye(2))) / 2e-6
    assert model.jacobian(between[0]) == pytest.approx(differences.T, abs=1e-6)


def test_local_searches_find_the_three_minima_of_branins_function():
    def evaluate(points):
        x, y = 15 * points.T - [[5], [0]]
        valley = y - 5.1 / (4 * np.pi**2) * x * x + 5 / np.pi * x - 6
        return zip(points, (valley**2 + 10 * (1 - 1 / (8 * np.pi)) * np.cos(x) + 10)[:, None], strict=True)

    program = NonlinearProgram([slice(0, 1)], slice(1, 1), np.empty(0), (1.0,), (np.inf,), (1.0,))
    grid, rng = StepGrid(np.zeros(2), np.ones(2, dtype=bool), np.copy), np.random.default_rng(0)
    search = RadialBasisSearch(program, evaluate, grid, 4, rng)
    search.solve(rng.random((12, 2)))
    for _ in range(3):
        search.starts.append(start := search.next_start())
        search.minima.append(search.local_search(start, is_enough=lambda rank: False))
    assert min(search.ranks).objective == pytest.approx(5 / (4 * np.pi), abs=1e-7) and len(search.ranks) < 200
    assert sorted(15 * x - 5 for x, _ in search.minima) == pytest.approx([-np.pi, np.pi, 3 * np.pi], abs=0.05)
