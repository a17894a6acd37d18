"""Solves a batch of `coupling_matrix` designs, with exact derivatives for every field."""

from collections.abc import Collection
from typing import TYPE_CHECKING

import numpy as np

from ..core.batch import Request, Response
from ..core.errors import SolverError
from ..core.spec import Array, Floats
from .response import (
    bandpass_frequency,
    entry_derivatives,
    frequency_derivative,
    lowpass_frequency,
    port_solutions,
    scattering,
)

if TYPE_CHECKING:
    from .device import CouplingMatrix

_COLUMNS = {"s11": 0, "s21": 1, "s12": 1, "s22": 2}


def governing_entries(paths: Collection[str]) -> dict[str, tuple[int, int]]:
    """The row and column of each path such as `matrix.1.2`. Of two mirror entries, the upper one counts."""
    entries = {}
    for path in paths:
        field, *indices = path.split(".")
        if field == "matrix" and len(indices) == 2:
            i, j = map(int, indices)
            if i <= j or f"matrix.{j}.{i}" not in paths:
                entries[path] = i, j
    return entries


def solve_filter(device: "CouplingMatrix", request: Request) -> Response:
    """Solve one design."""
    matrix, w = device.array(), lowpass_frequency(request.frequency, device.centre, device.bandwidth)
    try:
        solutions = port_solutions(matrix, w, device.loss)
    except np.linalg.LinAlgError:
        raise SolverError(
            "a lossless resonance that couples to neither port lies on a frequency; give an unloaded_q"
        ) from None
    s = scattering(solutions)
    # The solve is direct, so its only error is rounding, which the stored energy magnifies.
    error = np.finfo(float).eps * len(matrix) * float(np.abs(solutions).max(initial=1.0)) ** 2
    result = Response({name: s[:, column] for name, column in _COLUMNS.items()}, error_estimate=error)
    if request.wrt:
        slopes = _s_derivatives(device, w, solutions, request.wrt)
        result.derivatives = {name: slopes[:, column] for name, column in _COLUMNS.items()}
    return result


def _s_derivatives(device: "CouplingMatrix", w: Floats, solutions: Array, wrt: tuple[str, ...]) -> Array:
    """The derivatives of S11, S21 and S22, of shape (frequencies, 3, fields)."""
    centre, bandwidth, loss = device.centre, device.bandwidth, device.loss
    # These fields act only through the term w − jg that is added to each resonator's entry.
    diagonal_slopes = {
        "centre": -2 * centre / (bandpass_frequency(w, centre, bandwidth) * bandwidth) - 1j * loss / centre,
        "bandwidth": -(w - 1j * loss) / bandwidth,
        "unloaded_q": np.full(len(w), 1j * loss / (device.unloaded_q or 1.0)),
    }
    by_diagonal = frequency_derivative(solutions)
    slopes = np.zeros((len(w), 3, len(wrt)), dtype=complex)
    for index, path in enumerate(wrt):
        if path in diagonal_slopes:
            slopes[..., index] = by_diagonal * diagonal_slopes[path][:, None]
    governing = governing_entries(wrt)
    if places := [index for index, path in enumerate(wrt) if path in governing]:
        rows, columns = np.transpose([governing[wrt[index]] for index in places])
        slopes[..., places] = entry_derivatives(solutions, rows, columns)
    return slopes
