"""Rotations into the folded form and into cascades keep the response, and leave only the named couplings."""

import numpy as np
import pytest

from wavefit.forward.coupled.chebyshev import transversal
from wavefit.forward.coupled.response import response
from wavefit.forward.coupled.topology import cascade, fold, section_sizes, transmission_zeros, twins

W = np.linspace(-3, 3, 25)


def cross_couplings(matrix):
    return {(int(i), int(j)) for i, j in np.argwhere(np.abs(np.triu(matrix, 2)) > 1e-9)}


def test_folding_a_complex_matrix_is_a_rotation():
    rng = np.random.default_rng(0)
    half = rng.normal(size=(8, 8)) + 0.05j * rng.normal(size=(8, 8))
    folded, rotation = fold(half + half.T)
    assert rotation.T @ rotation == pytest.approx(np.eye(8), abs=1e-10)
    assert rotation.T @ (half + half.T) @ rotation == pytest.approx(folded, abs=1e-10)
    assert all(i + j in (7, 8) for i, j in cross_couplings(folded))


def test_twins_share_out_the_zeros_and_respond_alike():
    zeros = [-1.6, 1.2, 1.5]
    matrix = cascade(transversal(7, 22, zeros), [zeros[:1], [], zeros[1:]])
    assert cross_couplings(matrix) == {(1, 3), (4, 7), (5, 7)}
    assert section_sizes(np.abs(matrix) > 1e-9) == [1, 0, 2]
    assert np.sort(transmission_zeros(matrix, 3)) == pytest.approx(zeros)
    found = twins(matrix, np.abs(matrix) > 1e-9)
    assert sorted(np.abs(twin - matrix).max() < 1e-8 for twin in found) == [False, False, True]
    for twin in found:
        assert cross_couplings(twin) == cross_couplings(matrix)
        assert np.abs(response(twin, W, 0.01)) == pytest.approx(np.abs(response(matrix, W, 0.01)), abs=1e-9)


def test_a_complex_pair_stays_in_one_section():
    zeros = [1.4, 0.1 + 0.9j, 0.1 - 0.9j]
    matrix = cascade(transversal(6, 20, zeros), [zeros[:1], zeros[1:]])
    (only,) = twins(matrix, np.abs(matrix) > 1e-9)
    assert only == pytest.approx(matrix, abs=1e-8)


def test_the_folded_form_has_no_twins():
    matrix = fold(transversal(8, 22, [-1.5, -1.2, 1.2, 1.5]))[0]
    assert twins(matrix, np.abs(matrix) > 1e-9) == []
