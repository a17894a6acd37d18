"""The generalised Chebyshev filter: equal ripple for |w| ≤ 1, and transmission zeros at given values of w.

Polynomials in w lose digits from about order 12, so the work is done in z, where w = (z + 1/z)/2 and |z| ≤ 1.
With aₖ the zeros' values of z, and 0 for each zero at infinity, the characteristic function is

    |S11/S21| = ε·|B + 1/B|/2,   B(z) = ∏ (z − aₖ)/(1 − aₖ·z).
"""

import numpy as np
from numpy.typing import ArrayLike

from ..core.spec import Array, Complexes, Floats


def to_disc(w: ArrayLike) -> Complexes:
    """The z with w = (z + 1/z)/2 that lies in the unit disc."""
    w = np.asarray(w, dtype=complex)
    return 1 / (w + np.sqrt(w - 1) * np.sqrt(w + 1))


def ripple_factor(return_loss: float) -> float:
    """ε, the largest |S11/S21| in the passband, for a return loss in dB."""
    return float(np.expm1(return_loss * np.log(10) / 10) ** -0.5)


def transversal(order: int, return_loss: float, zeros: ArrayLike = ()) -> Floats:
    """The filter's matrix in the form in which each resonator couples only to the source and the load.

    `return_loss` is in dB. There are at most `order` zeros, and complex ones come in conjugate pairs.
    """
    finite = to_disc(zeros)
    disc_zeros = np.concatenate([finite, np.zeros(order - len(finite))])
    epsilon = ripple_factor(return_loss)
    poles = _poles(disc_zeros, epsilon)

    # With as many zeros as resonators, S21 stays finite at infinity, and the source couples to the load.
    at_infinity = np.prod(-disc_zeros).real
    ratio = 2 * at_infinity / (epsilon * (1 + at_infinity**2))
    direct = ratio / (1 + np.hypot(1, ratio))

    even_tuning, even_coupling = _all_pass(poles[poles.imag > 0], direct)
    odd_tuning, odd_coupling = _all_pass(poles[poles.imag < 0].conj(), -direct)
    upper = np.zeros((order + 2, order + 2))
    upper[0, 1:] = [*even_coupling, *odd_coupling, direct]
    upper[1:-1, -1] = [*even_coupling, *-odd_coupling]
    return upper + upper.T + np.diag([0, *even_tuning, *odd_tuning, 0])


def magnitudes(disc_zeros: Floats, epsilon: float, w: Floats, loss: float) -> tuple[Floats, Floats]:
    """|S11| and |S21| of the filter whose aₖ are `disc_zeros`, one for each resonator, without its matrix.

    `loss` is the g that all resonators share, which only replaces w by w − jg.
    """
    poles = _poles(disc_zeros.astype(complex), epsilon)
    poles = poles.real + 1j * np.abs(poles.imag)
    # The first point is the band's edge, where the lossless filter's |S11|² + |S21|² = 1 fixes the scale.
    z = to_disc(np.concatenate([[1.0], w - 1j * loss]))[:, None]
    above, below = (z - disc_zeros).prod(axis=1), (1 - z * disc_zeros).prod(axis=1)
    denominator = np.abs(((z**2 + 1) / 2 - poles * z).prod(axis=1))
    s11, s21 = epsilon * np.abs(above**2 + below**2) / (2 * denominator), np.abs(above * below) / denominator
    scale = np.hypot(s11[0], s21[0])
    return s11[1:] / scale, s21[1:] / scale


def _poles(disc_zeros: Complexes, epsilon: float) -> Array:
    """The values of w at which (B + 1/B)/2 = −j/ε.

    Those above the real axis are the poles of one of the all-passes S11 ± S21. The conjugates of the others
    are the poles of the second.
    """
    level = 1j * np.exp(-np.arcsinh(1 / epsilon))
    numerator = np.poly(disc_zeros).real
    z = np.roots(numerator - level * numerator[::-1])
    # Zeros that crowd a band edge make those roots inexact. Newton's method on ln B restores the digits.
    for _ in range(3):
        above, below = z[:, None] - disc_zeros, 1 - z[:, None] * disc_zeros
        slope = (1 / above + disc_zeros / below).sum(axis=1)
        z = z - np.log((above / below).prod(axis=1) / level) / slope
    return (z + 1 / z) / 2


def _all_pass(poles: Complexes, direct: float) -> tuple[Floats, Floats]:
    """The self-couplings and port couplings of uncoupled resonators that make an all-pass with these poles.

    A chain of first-order all-passes has a triangular state matrix. Its Hermitian part is the lossless
    network, whose eigenvectors are the resonators.
    """
    coupling = np.sqrt(poles.imag)
    outer = np.outer(coupling, coupling)
    lossless = np.diag(-poles.real) + 1j * (np.triu(outer, 1) - np.tril(outer, -1)) + direct * outer
    tuning, modes = np.linalg.eigh(lossless)
    return tuning, np.abs(coupling @ modes) * np.sqrt((1 + direct**2) / 2)
