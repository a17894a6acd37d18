"""A full-wave solution of a lossless stepped microstrip in a metal box, for the benchmark in `line_filters`.

It shares no formula with the planar waveguide model. The strip's current is expanded in rooftop functions on
a grid that is graded towards every edge, and Galerkin's method is applied with the box's modes (the spectral
method of moments). Each port is a voltage gap at an end wall. Two plain lines calibrate its capacitance away.
"""

from itertools import pairwise
from typing import Any

import numpy as np
from scipy.linalg import block_diag

from wavefit.forward.core.constants import C0, EPS0, MU0

# The smallest cell along the line and across it, in substrate heights, and the growth from cell to cell.
ALONG, ACROSS, GROWTH = 0.04, 0.012, 3.0
# The highest mode has this many half waves in the smallest cell.
MODES = 1
# The modes' reactances are smooth in ky, so they are computed at up to this many values and interpolated.
NODES = 200


def _grid(edges: Any, smallest: float) -> Any:
    """Grid lines through all the `edges`, with cells that grow away from each."""
    lines = [edges[0]]
    for low, high in pairwise(edges):
        sizes = [smallest]
        while 2 * sum(sizes) + (size := min(sizes[-1] * GROWTH, 2.0)) < high - low:
            sizes.append(size)
        cells = np.array([*sizes, *sizes[::-1]])
        lines += list(low + (high - low) * np.cumsum(cells) / cells.sum())
    return np.array(lines)


def _sum(kernel: Any, spread: Any, first: Any, second: Any) -> Any:
    """The reactions between two sets of functions, each given as (x spectra, y spectra, which are metal)."""
    (x1, y1, on1), (x2, y2, on2) = first, second
    across = (y1[:, None] * y2).reshape(-1, len(spread)) @ spread @ kernel.T
    across = across.reshape(len(y1), len(y2), -1)
    matrix = np.zeros((on1.sum(), on2.sum()))
    rows, columns = (np.cumsum(on).reshape(on.shape) - 1 for on in (on1, on2))
    for i, j in np.ndindex(across.shape[:2]):
        block = (x1[on1[:, i]] * across[i, j]) @ x2[on2[:, j]].T
        matrix[np.ix_(rows[on1[:, i], i], columns[on2[:, j], j])] = block
    return matrix


def _chain_matrix(widths: Any, lengths: Any, eps: float, k0: float, box: tuple[float, float]) -> Any:
    """The chain matrix in ohms between the two gaps. Lengths are in substrate heights, as is 1/`k0`."""
    faces = np.cumsum([0, *lengths])
    x, y = _grid(faces, ALONG), _grid(np.unique([0, *widths / 2]), ACROSS)
    metal = (y[:-1] + y[1:]) < widths[np.searchsorted(faces, (x[:-1] + x[1:]) / 2) - 1, None]
    # The first kx stands for 0, by which the spectra below could not be divided.
    kx = np.pi / x[-1] * np.maximum(np.arange(MODES * x[-1] / np.diff(x).min()), 1e-4)
    ky = np.pi / box[0] * np.arange(1, MODES * box[0] / np.diff(y).min(), 2)
    # The cells' means of sin(kx·x) and cos(ky·y). A rooftop's slope is the difference of two such pulses.
    x_pulses = -np.diff(np.cos(np.outer(x, kx)), axis=0) / np.outer(np.diff(x), kx)
    y_pulses = np.diff(np.sin(np.outer(y, ky)), axis=0) / np.outer(np.diff(y), ky)
    x_roofs = np.diff(np.pad(x_pulses, ((1, 1), (0, 0))), axis=0) / kx
    x_roofs[:, 0] = np.convolve(np.diff(x), [0.5, 0.5]) / np.sqrt(2)
    x_pulses[:, 0] = 0
    padded = np.pad(metal, ((1, 1), (0, 0)), "edge")
    along = x_roofs, y_pulses, padded[:-1] & padded[1:]
    across = x_pulses, -np.diff(y_pulses, axis=0) / ky, metal[:, :-1] & metal[:, 1:]
    charges = (along[0] * kx, *along[1:]), (across[0], across[1] * ky, across[2])

    # Each mode's reactance at the strip, with the substrate and the air as shorted lines in parallel.
    nodes = ky[np.unique(np.geomspace(1, len(ky), NODES).round().astype(int)) - 1]
    spread = np.column_stack([np.interp(ky, nodes, unit) for unit in np.eye(len(nodes))])
    kx, ky, te, tm = kx[:, None], nodes, 0, 0
    square = kx**2 + ky**2
    for permittivity, depth in ((eps, 1.0), (1.0, box[1] - 1)):
        decay2 = square - permittivity * k0**2
        decay = np.sqrt(np.abs(decay2))
        ratio = decay / np.where(
            decay2 > 0, np.tanh(decay * depth), np.tan(np.minimum(decay, k0 * eps) * depth)
        )
        te, tm = te + ratio / (k0 * C0 * MU0), tm - k0 * C0 * EPS0 * permittivity * ratio / decay2
    # Currents and charges are summed apart, so that the interpolation gives a loop of current no charge.
    scale = 4 / (x[-1] * box[0])
    by_current, by_charge = scale / te, scale * (1 / tm - 1 / te) / square
    reactance = np.block([[_sum(by_charge, spread, one, other) for other in charges] for one in charges])
    reactance += block_diag(*(_sum(by_current, spread, each, each) for each in (along, across)))
    gaps, count = np.zeros((len(reactance), 2)), along[2].sum()
    gaps[: metal[0].sum(), 0], gaps[count - metal[-1].sum() : count, 1] = 1, -1
    y = gaps.T @ np.linalg.solve(reactance, gaps) / 1j
    return -np.array([[y[1, 1], 1], [np.linalg.det(y), y[0, 0]]]) / y[1, 0]


def moment_scattering(line: Any, frequency: Any, box: tuple[float, float]) -> Any:
    """S11 and S21 as (frequency, 2) of a line whose first and last sections are feeds of one width.

    `box` holds the box's width and height in metres.
    """
    height, eps, rows = line.substrate.height, line.substrate.eps_r, []
    widths, box = line.widths() / height, (box[0] / height, box[1] / height)
    for k0 in 2 * np.pi * np.asarray(frequency) * height / C0:
        short, long = (_chain_matrix(widths[:1], [length], eps, k0, box) for length in (20.0, 40.0))
        gap = np.array([[1, 0], [-(short @ np.linalg.inv(long) @ short)[1, 0] / 2, 1]])
        (a, b), (c, d) = gap @ _chain_matrix(widths, line.lengths() / height, eps, k0, box) @ gap
        b, c = b / line.impedance, c * line.impedance
        rows.append(np.array([a + b - c - d, 2]) / (a + b + c + d))
    return np.array(rows)
