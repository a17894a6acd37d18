"""The generalised Chebyshev filter, against independent matrices and its own definition."""

import numpy as np
import pytest

from wavefit.forward.coupled.chebyshev import transversal
from wavefit.forward.coupled.response import response
from wavefit.forward.coupled.topology import cascade, fold


def complex_zeros(pairs):
    return [complex(*pair) for pair in pairs]


def test_matrices_agree_with_the_reference(reference):
    cases = reference("coupling_matrices")["cases"]
    assert len(cases) == 10
    for case in cases:
        matrix = transversal(case["order"], case["return_loss"], complex_zeros(case["zeros"]))
        if case["topology"] == "cascade":
            matrix = cascade(matrix, [complex_zeros(section) for section in case["sections"]])
        else:
            matrix = fold(matrix)[0]
        assert np.abs(matrix - case["matrix"]).max() < case["tolerance"], case["name"]


@pytest.mark.parametrize("seed", range(12))
def test_the_response_is_the_chebyshev_function_of_its_zeros(seed):
    rng = np.random.default_rng(seed)
    order, return_loss = int(rng.integers(1, 41 if seed % 2 else 6)), rng.uniform(10, 35)
    count = rng.integers(0, min(order, 6) + 1)
    zeros = rng.choice([-1, 1], count) * (1 + 10 ** rng.uniform(-2, 0.5, count))
    w = np.linspace(-1, 1, 41)
    # The textbook form: cos Σ arccos xₖ, where xₖ = (w − 1/wₖ)/(1 − w/wₖ).
    inverse = np.concatenate([1 / zeros, np.zeros(order - count)])[:, None]
    chebyshev = np.cos(np.arccos(np.clip((w - inverse) / (1 - w * inverse), -1, 1)).sum(axis=0))
    matrix = fold(transversal(order, return_loss, zeros))[0]
    s11, s21, _ = response(matrix, w).T
    assert np.abs(s11 / s21) == pytest.approx(
        np.abs(chebyshev) / np.sqrt(10 ** (return_loss / 10) - 1), abs=1e-8
    )
    assert np.all(np.abs(response(matrix, zeros)[:, 1]) < 1e-9)
