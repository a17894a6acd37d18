"""The S parameters of an N + 2 coupling matrix M, and their derivatives, on plain arrays.

Node 0 is the source, nodes 1 to N are the resonators, and node L = N + 1 is the load. With exp(+jωt),

    w = (f/f₀ − f₀/f)/FBW,   g = 1/(FBW·Qu),   A = M + diag(−j, w − jg, …, w − jg, −j),
    S11 = 1 + 2j·A⁻¹[0, 0],   S21 = −2j·A⁻¹[L, 0],   S22 = 1 + 2j·A⁻¹[L, L].

So S11 tends to −1 far from the band. Resonator i alone rings at w = −M[i, i]: a positive entry is a low one.
Arrays of S parameters have the columns S11, S21 and S22.
"""

import numpy as np
from numpy.typing import ArrayLike

from ..core.spec import Array, Complexes, Floats

# For S11, S21 and S22: the two ports, and the factor of that entry of A⁻¹.
_FIRST, _SECOND, _FACTOR = [0, 0, 1], [0, 1, 1], np.array([2j, -2j, 2j])
# w is infinite at 0 Hz. This fraction of the centre frequency gives the limit there, to rounding error.
_LOWEST = 1e-20


def lowpass_frequency(frequency: ArrayLike, centre: float, bandwidth: float) -> Floats:
    """The prototype's frequency w, which is ±1 at the edges of the band. The arguments are in Hz."""
    frequency = np.maximum(frequency, _LOWEST * centre)
    return (frequency - centre**2 / frequency) / bandwidth


def bandpass_frequency(w: ArrayLike, centre: float, bandwidth: float) -> Floats:
    """The frequency in Hz that `lowpass_frequency` maps to w."""
    return centre * np.exp(np.arcsinh(np.asarray(w, dtype=float) * bandwidth / (2 * centre)))


def port_solutions(matrix: Array, w: Floats, loss: ArrayLike = 0.0) -> Complexes:
    """The source's and the load's rows of A⁻¹, of shape (frequencies, 2, nodes).

    `loss` is g, for all the resonators or for each.
    """
    size = len(matrix)
    resonators = np.arange(1, size - 1)
    system = np.tile(matrix.astype(complex), (len(w), 1, 1))
    system[:, resonators, resonators] += w[:, None] - 1j * np.asarray(loss)
    system[:, [0, -1], [0, -1]] -= 1j
    return np.linalg.solve(system, np.eye(size, dtype=complex)[None][:, :, [0, -1]]).transpose(0, 2, 1)


def scattering(solutions: Complexes) -> Complexes:
    """S11, S21 and S22 from `port_solutions`, of shape (frequencies, 3)."""
    return np.array([1, 0, 1]) + _FACTOR * solutions[:, _FIRST, [0, -1, -1]]


def response(matrix: Array, w: Floats, loss: ArrayLike = 0.0) -> Complexes:
    """S11, S21 and S22 at the prototype's frequencies w, of shape (frequencies, 3)."""
    return scattering(port_solutions(matrix, w, loss))


def entry_derivatives(solutions: Complexes, rows: Array, columns: Array) -> Complexes:
    """∂S/∂M[i, j] for each i in `rows` and j in `columns`, of shape (frequencies, 3, entries).

    M[j, i] moves with M[i, j]. It follows from dA⁻¹ = −A⁻¹·dA·A⁻¹, and needs no further solve.
    """
    first, second = solutions[:, _FIRST], solutions[:, _SECOND]
    products = first[..., rows] * second[..., columns] + first[..., columns] * second[..., rows]
    return -_FACTOR[:, None] * products / np.where(rows == columns, 2, 1)


def frequency_derivative(solutions: Complexes) -> Complexes:
    """∂S/∂w, of shape (frequencies, 3). For a loss that all resonators share, ∂S/∂g is −j times this."""
    return -_FACTOR * (solutions[:, _FIRST, 1:-1] * solutions[:, _SECOND, 1:-1]).sum(axis=-1)
