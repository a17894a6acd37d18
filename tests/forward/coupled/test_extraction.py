"""The extraction of a coupling matrix, on sweeps that are made here from the circuit's equations."""

from dataclasses import replace

import numpy as np
import pytest

from wavefit.forward.core.errors import SolverError
from wavefit.forward.coupled.chebyshev import transversal
from wavefit.forward.coupled.extraction import extract, samples_of, topology_of
from wavefit.forward.coupled.matrix_fit import FilterModel, covariance, stacked
from wavefit.forward.coupled.topology import cascade, fold

CENTRE, BANDWIDTH, LOSS = 4e9, 80e6, 0.0125


def measured(matrix, generator, noise=1e-3, span=3.0, points=201, longest=5e-9):
    """The sweep of a filter between two cables, each with a random phase and a delay of up to `longest`."""
    frequency = CENTRE + np.linspace(-span, span, points) * BANDWIDTH / 2
    w = (frequency / CENTRE - CENTRE / frequency) * CENTRE / BANDWIDTH
    diagonals = [np.diag([-1j, *[each - 1j * LOSS] * (len(matrix) - 2), -1j]) for each in w]
    inverse = np.linalg.inv(matrix + np.array(diagonals))
    phases = generator.uniform(0, 7, 2) + 2 * np.pi * np.outer(frequency, generator.uniform(0, longest, 2))
    first, second = np.exp(-1j * phases).T
    s11, s21, s22 = 1 + 2j * inverse[:, 0, 0], -2j * inverse[:, -1, 0], 1 + 2j * inverse[:, -1, -1]
    s = np.c_[s11 * first**2, s21 * first * second, s22 * second**2]
    s += noise * generator.normal(size=(*s.shape, 2)) @ [1, 1j] / np.sqrt(2)
    return samples_of(frequency, s, CENTRE, BANDWIDTH)


def detuned(design, generator, by=1.0):
    """Each resonator off by up to `by` half bandwidths, and each coupling by up to a tenth."""
    upper = np.triu(design * generator.uniform(-0.1, 0.1, design.shape), 1)
    return design + upper + upper.T + np.diag([0, *generator.uniform(-by, by, len(design) - 2), 0])


def folded(order, zeros=()):
    return fold(transversal(order, 22, zeros))[0].round(12)


def test_the_jacobian_agrees_with_finite_differences():
    generator = np.random.default_rng(0)
    design = folded(4, [-1.5, 2])
    samples = measured(design, generator, points=21)
    model = FilterModel(design, topology_of(design), 0.02, generator.normal(0, 0.3, (4, 2)), 0.03, True)
    jacobian = model.jacobian(samples)
    for column, step in zip(jacobian.T, 1e-6 * np.eye(jacobian.shape[1]), strict=True):
        change = model.moved(step).response(samples) - model.moved(-step).response(samples)
        assert stacked(change) / 2e-6 == pytest.approx(column, abs=1e-6)


@pytest.mark.parametrize(("order", "zeros"), [(1, []), (2, []), (5, []), (6, [-1.4, 1.4]), (7, [1.3])])
@pytest.mark.parametrize("waves", [2, 3])
def test_a_sweep_without_noise_gives_its_matrix(order, zeros, waves):
    generator, design = np.random.default_rng(order), folded(order, zeros)
    built = detuned(design, generator, 0.6)
    samples = measured(built, generator, noise=0, points=61, longest=2e-9)
    found = extract(samples._replace(s=samples.s[:, :waves]), design)
    assert found.model.matrix == pytest.approx(built, abs=1e-6)
    assert found.model.loss == pytest.approx(LOSS, rel=1e-4)


def test_the_twin_of_a_cascade_is_listed_and_the_one_near_the_design_is_chosen():
    generator = np.random.default_rng(1)
    design = cascade(transversal(6, 22, [-1.5, 1.8]), [[-1.5], [], [1.8]]).round(12)
    built = detuned(design, generator, 0.2)
    found = extract(measured(built, generator, points=101), design)
    assert found.model.matrix == pytest.approx(built, abs=0.01)
    (twin,) = found.twins
    assert twin[1, 3] * built[1, 3] < 0
    assert replace(found.model, matrix=twin).residual(found.samples) < 2e-3


def test_a_smooth_misfit_does_not_average_out():
    count, generator = 2000, np.random.default_rng(0)
    white = generator.normal(size=(count, 1, 2)) @ [1, 1j]
    mean = stacked(np.ones((count, 1, 1), dtype=complex))
    assert covariance(mean, white)[0, 0] == pytest.approx(1 / count, rel=0.2)
    assert covariance(mean, np.repeat(white[:100], 20, axis=0))[0, 0] == pytest.approx(1 / 100, rel=0.4)


def test_too_few_samples_are_refused():
    with pytest.raises(SolverError, match="needs 22 frequencies"):
        extract(measured(folded(5), np.random.default_rng(0), points=15), folded(5))


@pytest.mark.slow
def test_the_standard_errors_are_the_scatter_of_repeated_sweeps():
    generator, design = np.random.default_rng(2), folded(5, [1.6])
    built = detuned(design, generator, 0.5)
    fits = [extract(measured(built, generator), design) for _ in range(25)]
    free = topology_of(design)
    scores = [(fit.model.matrix - built)[free] / fit.standard_errors()[free] for fit in fits]
    assert np.sqrt(np.mean(np.square(scores))) == pytest.approx(1, abs=0.2)
