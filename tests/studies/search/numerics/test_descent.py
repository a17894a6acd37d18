import numpy as np
import pytest

from wavefit.studies.search.numerics.descent import IndefiniteStepRule, Quadratic, Schedule, StepRule, descend

RULES = [StepRule(is_corrected=False), StepRule(), IndefiniteStepRule()]
NO_HALVING = Schedule(steps=200, first_halving=200, tolerance=1e-12)
NONE_FROZEN = np.zeros(2, dtype=bool)


def rosenbrock(cube):
    """As least squares on [-2, 2]², so its minimum of 0 lies at (0.75, 0.75) in the cube."""
    x, y = 4 * cube.T - 2
    residuals = np.column_stack([10 * (y - x * x), 1 - x])
    jacobian = 4 * np.array([[-20 * x, 10 + 0 * x], [-1 + 0 * x, 0 * x]]).transpose(2, 0, 1)
    gradient = 2 * np.einsum("br,bri->bi", residuals, jacobian)
    return Quadratic((residuals**2).sum(axis=1), gradient, 2 * jacobian.swapaxes(1, 2) @ jacobian)


def starts(count):
    return np.random.default_rng(0).random((count, 2))


# BFGS is left out: it is meant for functions that have no Gauss–Newton matrix, as in the next test.
@pytest.mark.parametrize("rule", [StepRule(is_corrected=False), IndefiniteStepRule()])
def test_every_start_reaches_rosenbrocks_minimum(rule):
    points, values = descend(rosenbrock, starts(8), NONE_FROZEN, rule, NO_HALVING)
    assert points == pytest.approx(np.full((8, 2), 0.75), abs=1e-6) and values.max() < 1e-12


@pytest.mark.parametrize("rule", RULES[1:])
def test_the_correction_learns_a_hessian_that_gauss_newton_lacks(rule):
    matrix, centre = np.array([[50.0, 49.0], [49.0, 50.0]]), np.array([0.3, 0.6])

    def valley(cube):
        gradient = (cube - centre) @ matrix
        return Quadratic(((cube - centre) * gradient).sum(axis=1) / 2, gradient, np.zeros((len(cube), 2, 2)))

    points, _ = descend(valley, starts(4), NONE_FROZEN, rule, Schedule(25, 25, tolerance=1e-12))
    assert points == pytest.approx(np.tile(centre, (4, 1)), abs=1e-5)


@pytest.mark.parametrize("rule", RULES)
def test_frozen_variables_stay_and_bounds_hold(rule):
    # With x held at 0.4 the best y is 0.16. With x held at -2 it is 4, beyond the bound.
    start, frozen = np.array([[0.6, 0.1], [0.0, 0.2]]), np.array([True, False])
    points, _ = descend(rosenbrock, start, frozen, rule, NO_HALVING)
    assert points == pytest.approx(np.array([[0.6, 0.54], [0.0, 1.0]]), abs=1e-7)


def test_successive_halving_stops_all_but_the_survivors():
    batches = []

    def counted(cube):
        batches.append(len(cube))
        return rosenbrock(cube)

    descend(
        counted, starts(16), NONE_FROZEN, StepRule(), Schedule(5, first_halving=1, interval=1, survivors=2)
    )
    assert batches == [16, 16, 8, 4, 2, 2]


def test_every_evaluated_point_is_projected():
    def project(cube):
        return np.minimum(cube, [0.6, 1.0])

    def checked(cube):
        assert cube[:, 0].max() <= 0.6
        return rosenbrock(cube)

    _, values = descend(checked, starts(4), NONE_FROZEN, StepRule(), NO_HALVING, project=project)
    assert (values < rosenbrock(project(starts(4))).value).all()
