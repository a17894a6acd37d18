"""Rotates a coupling matrix into a topology that can be built: folded, or a cascade of sections.

A rotation QᵀMQ among the resonators leaves the response as it is.
"""

from collections.abc import Iterator, Sequence
from itertools import combinations

import numpy as np

from ..core.spec import Array, Complexes, Floats

# The zeros of each section of a cascade: none for a plain coupling, one for a triplet, two for a quadruplet.
Sections = Sequence[Sequence[complex]]
# Rounding may split a double real zero into a pair whose imaginary parts are below this.
_REAL = 1e-6


def main_line_signs(matrix: Array) -> Floats:
    """The sign s of each node for which sᵢ·M[i, j]·sⱼ has a positive main line."""
    return np.cumprod([1.0, *np.where(np.diag(matrix, 1).real < 0, -1.0, 1.0)])


def fold(matrix: Array) -> tuple[Array, Array]:
    """The folded form QᵀMQ with a positive main line, and Q. M may be complex symmetric.

    The cross couplings are at (i, N + 1 − i) and (i + 1, N + 1 − i). For the mirror image, reverse the nodes
    before and after. Q may reverse the load's sign, and with it that of S21.
    """
    size = len(matrix)
    matrix, rotation = matrix.copy(), np.eye(size, dtype=matrix.dtype)

    def annihilate(row: int, column: int, pivot: int) -> None:
        kept, removed = matrix[row, pivot], matrix[row, column]
        length = np.sqrt(kept**2 + removed**2)
        if length != 0:
            givens, pair = np.array([[kept, -removed], [removed, kept]]) / length, [pivot, column]
            rotation[:, pair] = rotation[:, pair] @ givens
            matrix[:, pair] = matrix[:, pair] @ givens
            matrix[pair] = givens.T @ matrix[pair]

    for top in range(size // 2):
        bottom = size - 1 - top
        for column in range(bottom - 1, top + 1, -1):
            annihilate(top, column, column - 1)
        for column in range(top + 2, bottom - 1):
            annihilate(bottom, column, column + 1)
    signs = main_line_signs(matrix)
    return matrix * np.outer(signs, signs), rotation * signs


def cascade(matrix: Floats, sections: Sections) -> Floats:
    """The cascade with these sections, each of which begins at the resonator at which the last one ended.

    They run from resonator 1 to N, and must hold all of the matrix's finite zeros. A quadruplet has the cross
    couplings (1, 4) and (2, 4). This is the rational Lanczos process: the inner resonators of a section span
    the vectors (z + M)⁻¹·e for its zeros z, where e is its first resonator.
    """
    matrix, load = matrix.copy(), len(matrix) - 1

    def align(first: int, stop: int, vectors: Sequence[Floats]) -> None:
        """Rotate the nodes from `first` up to `stop`, so that the leading ones span `vectors`."""
        basis = np.linalg.qr(np.column_stack(vectors), mode="complete")[0]
        matrix[:, first:stop] = matrix[:, first:stop] @ basis
        matrix[first:stop] = basis.T @ matrix[first:stop]

    align(1, load, [matrix[0, 1:load]])
    first = 1
    for zeros in sections:
        last, rest = first + len(zeros) + 1, matrix[first:load, first:load]
        if len(zeros):
            identity = np.eye(len(rest))
            inner = [np.linalg.solve(rest + zero * identity, identity[0])[1:] for zero in zeros]
            if np.imag(zeros[0]):
                inner = [inner[0].real, inner[0].imag]
            align(first + 1, load, [vector.real for vector in inner])
        # The section couples to the remaining resonators through one combination of them, which ends it.
        align(last, load, [np.linalg.svd(matrix[first:last, last:load])[2][0]])
        if len(zeros) == 2:
            align(first + 1, last, [matrix[first, first + 1 : last]])
        first = last
    signs = main_line_signs(matrix)
    return matrix * np.outer(signs, signs)


def cascade_sections(order: int, zeros: Sequence[float], in_pairs: bool) -> list[list[float]]:
    """Sections for these real zeros, of which there are at most 2(N − 1)/3.

    Each zero gets a triplet as far as there is room. `in_pairs` asks for quadruplets throughout, which need
    no diagonal coupling for zeros at ±w. Spare couplings keep the sections from sharing a resonator.
    """
    ordered = sorted(zeros)
    pairs = len(zeros) // 2 if in_pairs else max(2 * len(zeros) - (order - 1), 0)
    groups = [[ordered[index], ordered[-1 - index]] for index in range(pairs)]
    groups += [[zero] for zero in ordered[pairs : len(zeros) - pairs]]
    spare = order - 1 - len(zeros) - len(groups)
    sections: list[list[float]] = []
    for group in groups:
        if sections and spare:
            sections.append([])
            spare -= 1
        sections.append(group)
    return [*([] for _ in range(spare // 2)), *sections, *([] for _ in range(spare - spare // 2))]


def zero_count(coupled: Array) -> int:
    """The number of finite zeros that a topology gives: the resonators that its shortest path leaves out.

    `coupled` is true for each pair of nodes that couple. The count is 0 if no path leads to the load.
    """
    order, reached = len(coupled) - 2, coupled[0]
    for resonators in range(order + 1):
        if reached[-1]:
            return order - resonators
        reached = coupled[reached].any(axis=0)
    return 0


def transmission_zeros(matrix: Floats, count: int) -> Complexes:
    """The values of w at which the lossless S21 is zero, of which the topology gives `count`."""
    # The numerator of S21 is a minor of A, and a polynomial of that degree. Its values on a circle give its
    # coefficients by a Fourier transform.
    circle = np.exp(2j * np.pi * np.arange(count + 1) / (count + 1))
    resonators = np.diag([0.0, *np.ones(len(matrix) - 2), 0.0])
    minors = np.linalg.det((matrix + circle[:, None, None] * resonators)[:, 1:, :-1])
    zeros = np.roots(np.fft.fft(minors).real[::-1]).astype(complex)
    return np.where(np.abs(zeros.imag) < _REAL, zeros.real, zeros)


def section_sizes(coupled: Array) -> list[int] | None:
    """The number of zeros in each section, or None if the topology is no cascade.

    `coupled` is true for each pair of nodes that couple.
    """
    order, sizes, first = len(coupled) - 2, [], 1
    if coupled[0, 2:].any() or coupled[:order, -1].any():
        return None
    while first < order:
        last = int(np.flatnonzero(coupled[first]).max(initial=0))
        if not first < last <= first + 3 or coupled[first + 1 : last, last + 1 :].any():
            return None
        sizes.append(last - first - 1)
        first = last
    return sizes


def twins(matrix: Floats, coupled: Array) -> list[Floats]:
    """The cascades with the same response and sections, one for each way to share out the zeros.

    The matrix itself is among them, in the form that `cascade` gives. The list is empty if there is no
    choice, as for the folded form.
    """
    sizes = section_sizes(coupled)
    if sizes is None or np.count_nonzero(sizes) < 2:
        return []
    zeros = list(transmission_zeros(matrix, sum(sizes)))
    return [cascade(matrix, sections) for sections in _shares(zeros, sizes)]


def _shares(zeros: list[complex], sizes: list[int]) -> Iterator[list[list[complex]]]:
    """Every way to share the zeros among sections of these sizes that keeps conjugate pairs together."""
    if not sizes:
        yield []
        return
    for chosen in combinations(range(len(zeros)), sizes[0]):
        section = [zeros[index] for index in chosen]
        is_pair = len(section) == 2 and abs(section[0] - np.conj(section[1])) < _REAL
        if is_pair or not np.any(np.imag(section)):
            others = [zero for index, zero in enumerate(zeros) if index not in chosen]
            for rest in _shares(others, sizes[1:]):
                yield [section, *rest]
