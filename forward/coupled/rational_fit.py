"""Estimates a filter's coupling matrix and its feed lines from a sweep, without any search.

The S parameters of N coupled resonators are rational functions of the low-pass frequency w, with N common
poles. Vector fitting (Gustavsen and Semlyen, 1999) finds those whatever the tuning is. A feed line multiplies
S by a phase that has no poles, so it is first absorbed in a polynomial and then taken out. The poles and the
residues give a matrix with the same response.

`s` has the columns S11, S21 and, if it is known, S22. `x` is the frequency from the centre, in half
bandwidths. The phase of a cable is linear in it.
"""

from typing import NamedTuple

import numpy as np

from ..core.spec import Complexes, Floats
from .topology import fold

# How often S11, S21 and S22 pass through the feed of each port.
PASSES = np.array([[2, 0], [1, 1], [0, 2]])
# The degree of the polynomial and the number of pole relocations in each round. The degree falls as the
# delays become known.
_ROUNDS = ((5, 6), (3, 4), (2, 3), (1, 2), (1, 2), (1, 2))
# The delays that are scanned, as radians over the sweep. The polynomial cannot absorb a larger one.
_SCAN = np.linspace(-3, 3, 121)
# While the rms residual exceeds `_MISFIT`, the feeds are tried shorter by these radians over the sweep.
_MISFIT, _SHORTER = 0.01, ((4, 4), (8, 8), (0, 6), (6, 0))


class RationalFit(NamedTuple):
    """The result of `fit_rational`.

    matrices: complex matrices in folded form, the most nearly real first. Loss makes the diagonal imaginary.
    phases, delays: each feed's phase lag at x = 0, to within π, and its slope with x, in radians.
    residual: the rms of the complex residual, which no matrix of this order can beat by much.
    """

    matrices: list[Complexes]
    phases: Floats
    delays: Floats
    residual: float


class _Fractions(NamedTuple):
    """S = Σ residues/(w − poles) + Σ polynomial[k]·wᵏ, once feeds with these `delays` are taken out."""

    poles: Complexes
    residues: Complexes
    polynomial: Complexes
    delays: Floats
    residual: float


def fit_rational(x: Floats, w: Floats, s: Complexes, design: Floats) -> RationalFit:
    """Fit as many poles as the matrix `design` has resonators, starting from the design's own."""
    ports = design[1:-1, [0, -1]]
    poles = -np.linalg.eigvals(design[1:-1, 1:-1] - 1j * ports @ ports.T).astype(complex)
    outer = outer_phases(x[:, None], w, s)[0]
    # In a narrow sweep the outer samples hold some of the filter's own delay, so shorter feeds are tried too.
    fits = [_fit_with_delays(x, w, s, poles, guess) for guess in (outer, np.zeros(2))]
    for shorter in _SHORTER:
        if min(fit.residual for fit in fits) > _MISFIT:
            fits.append(_fit_with_delays(x, w, s, poles, outer - np.divide(shorter, np.ptp(x))))
    fit = min(fits, key=lambda fit: fit.residual)
    # Far from the band each reflection tends to −1.
    phases = -np.angle(-fit.polynomial[0, ::2]) / 2
    if s.shape[1] == 3:
        residues = fit.residues * np.exp(1j * PASSES @ phases)
    else:
        residues, phases = _without_s22(fit.residues, phases[0])
    return RationalFit(_matrices(fit.poles, residues), phases, fit.delays, fit.residual)


def outer_phases(shapes: Floats, w: Floats, s: Complexes) -> Floats:
    """The feeds' phases from the two ends of the sweep, where the filter's own phase is about 2/w.

    The result has the coefficient of each column of `shapes`, in a column for each port. Without S22, the
    second feed is taken to be like the first.
    """
    count = max(len(w) // 6, 4)
    ends = np.r_[:count, len(w) - count : len(w)]
    phases = np.unwrap(np.angle(s[ends, ::2]).reshape(2, count, -1), axis=1).reshape(2 * count, -1)
    own = 2 * w[ends] / np.maximum(w[ends] ** 2, 1)
    is_low = np.arange(2 * count) < count
    slopes = np.linalg.lstsq(np.c_[is_low, ~is_low, shapes[ends]], phases - own[:, None], rcond=None)[0]
    return -slopes[2:, [0, -1]] / 2


def _fit_with_delays(x: Floats, w: Floats, s: Complexes, poles: Complexes, delays: Floats) -> _Fractions:
    """Alternate between the poles and the delays."""
    shifts = _SCAN / np.ptp(x)
    turns = np.exp(2j * np.outer(x, shifts))
    for degree, passes in _ROUNDS:
        bare = s * np.exp(1j * np.outer(x, PASSES[: s.shape[1]] @ delays))
        powers = np.vander(w, degree + 1, increasing=True).astype(float)
        # Without S22, nothing is known of the second feed until S11 has given the poles.
        known = bare[:, :1] if s.shape[1] == 2 and degree > 2 else bare
        for _ in range(passes):
            poles = _relocate(w, known, poles, powers)
        basis = np.c_[1 / (w[:, None] - poles), powers]
        coefficients = np.linalg.lstsq(basis, bare, rcond=None)[0]
        residues, polynomial = np.split(coefficients, [len(poles)])
        if degree > 2:
            # The right delay leaves a reflection that the poles and a constant can describe alone.
            span = np.linalg.qr(basis[:, : len(poles) + 1])[0].conj().T
            kept = [np.linalg.norm(span @ (turns * each[:, None]), axis=0) for each in bare.T[::2]]
            change = shifts[np.argmax(kept, axis=1)]
        else:
            change = -(polynomial[1, ::2] / polynomial[0, ::2]).imag / 2
        if s.shape[1] == 2:
            change = np.r_[change, _transmission_delay(x, w, bare[:, 1], poles) - change]
        delays = delays + change
    residual = np.sqrt(np.mean(np.abs(basis @ coefficients - bare) ** 2))
    return _Fractions(poles, residues, polynomial, delays, float(residual))


def _relocate(w: Floats, s: Complexes, poles: Complexes, powers: Floats) -> Complexes:
    """One step of relaxed vector fitting: the zeros of the weight σ for which σ·S has the present poles."""
    weight_basis = np.c_[1 / (w[:, None] - poles), np.ones(len(w))]
    span = np.linalg.qr(np.c_[weight_basis[:, :-1], powers])[0]
    products = [weight_basis * column[:, None] for column in s.T]
    rows = np.vstack([product - span @ (span.conj().T @ product) for product in products])
    # The last equation sets the mean of σ to 1.
    equations, right = np.vstack([rows, weight_basis.mean(axis=0)]), np.r_[np.zeros(len(rows)), 1]
    weight = np.linalg.lstsq(equations, right, rcond=None)[0]
    zeros = np.linalg.eigvals(np.diag(poles) - weight[:-1] / weight[-1])
    # A passive filter has its poles above the real axis of w.
    return zeros.real + 1j * np.maximum(np.abs(zeros.imag), 1e-9)


def _transmission_delay(x: Floats, w: Floats, s21: Complexes, poles: Complexes) -> float:
    """The delay that is left in S21, whose numerator would otherwise have one phase, to within π."""
    numerator = s21 * np.exp(1j * np.angle(w[:, None] - poles).sum(axis=1))
    steps = numerator[1:] ** 2 * numerator[:-1].conj() ** 2
    weights = np.abs(steps) * np.diff(x)
    return -float(weights @ np.angle(steps) / (weights @ np.diff(x))) / 2


def _without_s22(residues: Complexes, first_phase: float) -> tuple[Complexes, Floats]:
    """The residues of all three S parameters, and both phases, from the residues of S11 and S21.

    Each residue matrix has rank 1, and those of S22 add up to 2j·M[N, N+1]², which fixes the second phase.
    """
    r11, r21 = (residues * np.exp(1j * first_phase * PASSES[:2, 0])).T
    second_phase = -np.angle(1j * np.sum(r21**2 / r11)) / 2
    r21 = r21 * np.exp(1j * second_phase)
    return np.c_[r11, r21, r21**2 / r11], np.array([first_phase, second_phase])


def _matrices(poles: Complexes, residues: Complexes) -> list[Complexes]:
    """Two folded matrices with these poles and residues, the more nearly real first.

    A residue matrix normally has rank 1, and is the square of one resonator's couplings to the ports. But two
    modes that a detuned middle keeps apart can share a pole, whose residue then has rank 2. The second matrix
    allows for that: it has two resonators for each pole, and drops the middle ones after folding.
    """
    order = len(poles)
    r11, r21, r22 = (residues * [0.5j, -0.5j, 0.5j]).T
    is_first = np.abs(r11) > np.abs(r22)
    larger = np.sqrt(np.where(is_first, r11, r22))
    smaller = r21 / larger
    couplings = np.where(is_first[:, None], np.c_[larger, smaller], np.c_[smaller, larger])
    remainder = np.sqrt(np.where(is_first, r22, r11) - smaller**2)[:, None] * np.c_[~is_first, is_first]
    doubled = _folded(np.tile(poles, 2), np.vstack([couplings, remainder]))
    ends = np.r_[: (order + 3) // 2, -(order // 2) - 1 : 0]
    matrices = [_folded(poles, couplings), doubled[np.ix_(ends, ends)]]
    return sorted(matrices, key=lambda matrix: np.abs(matrix.imag).sum())


def _folded(poles: Complexes, couplings: Complexes) -> Complexes:
    """The folded matrix whose loaded modes have these poles, and these couplings to the two ports."""
    matrix = np.zeros((len(poles) + 2, len(poles) + 2), dtype=complex)
    matrix[1:-1, 1:-1] = 1j * couplings @ couplings.T - np.diag(poles)
    matrix[1:-1, [0, -1]], matrix[[0, -1], 1:-1] = couplings, couplings.T
    return fold(matrix)[0]
