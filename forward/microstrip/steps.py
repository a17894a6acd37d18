"""The inductance of a microstrip's steps, by mode matching in the planar waveguide model.

Each strip stands for a parallel-plate guide of width W with magnetic side walls. The strips share a centre
line, so only the even modes cos(2πmy/W) are excited. Relative to the series impedance per length of the
strip, mode m couples the two ends of a guide of length l by the self and mutual impedances
(2/γ)·[coth γl, −csch γl], where γ² = (2πm/W)² − k².

The current across each step is expanded in even Legendre polynomials over the narrower guide's width.
Galerkin's method gives a block-tridiagonal matrix. Eliminating all but the constant polynomial of each step,
which carries its whole current, leaves the impedance matrix of the steps.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..core.spec import Array, Floats


class Resolution(NamedTuple):
    """The numbers of polynomials on each step and of modes in each guide.

    Only the first `dynamic` modes depend on frequency. The rest are so far below cutoff that γ = 2πm/W.
    """

    functions: int
    modes: int
    dynamic: int


class Guides(NamedTuple):
    """The planar waveguides of port 1's feed, of each section and of port 2's feed.

    widths: W at 0 Hz, in metres, as (guide,).
    lengths: in metres, as (guide,). The feeds' are ignored, since they continue without end.
    cutoffs: 2π/W in rad/m, as (frequency, guide).
    wavenumbers: k in rad/m, as (frequency, guide).
    series: the series impedance per metre, as (frequency, guide).
    """

    widths: Floats
    lengths: Floats
    cutoffs: Floats
    wavenumbers: Array
    series: Array


@lru_cache(maxsize=256)
def _overlaps(ratio: float, resolution: Resolution) -> Floats:
    """The mean of each mode times each polynomial over `ratio` of a guide's width, as (mode, function)."""
    from scipy.special import spherical_jn

    orders = np.arange(resolution.functions)
    phases = np.pi * ratio * np.arange(1, resolution.modes + 1)
    return (-1.0) ** orders * spherical_jn(2 * orders, phases[:, None])


class StepImpedances:
    """Computes `matrix`, the steps' self and mutual impedances, as (frequency, step, step).

    Without `feeds`, the first and the last step are ideal ports, which impress a uniform current.
    """

    def __init__(self, guides: Guides, feeds: bool, resolution: Resolution) -> None:
        self._guides, self._resolution = guides, resolution
        size, (points, count) = resolution.functions, guides.series.shape
        apertures = np.pad(np.minimum(guides.widths[:-1], guides.widths[1:]), 1, mode="edge")
        ratios = np.column_stack([apertures[:-1], apertures[1:]]) / guides.widths[:, None]
        # The overlaps at each guide's two ends, as (guide, mode, function).
        self._near, self._far = (
            np.array([_overlaps(ratio, resolution) for ratio in end]) for end in ratios.T.tolist()
        )
        numbers = np.arange(1, resolution.modes + 1)
        cutoffs = guides.cutoffs[..., None] * numbers[: resolution.dynamic]
        self._decays = (
            np.sqrt(cutoffs**2 - guides.wavenumbers[..., None] ** 2 + 0j),
            2 * np.pi / guides.widths[None, :, None] * numbers[resolution.dynamic :],
        )
        near, mutual, far = self._blocks(by_length=False)

        steps = np.arange(count - 1)
        blocks = np.zeros((points, count - 1, count - 1, size, size), dtype=complex)
        blocks[:, steps, steps] = far[:, :-1] + near[:, 1:]
        blocks[:, steps[:-1], steps[1:]] = mutual[:, 1:-1]
        blocks[:, steps[1:], steps[:-1]] = mutual[:, 1:-1].swapaxes(2, 3)
        whole = blocks.swapaxes(2, 3).reshape(points, (count - 1) * size, -1)
        is_free = np.arange(whole.shape[1]) % size > 0
        if not feeds:
            is_free[:size] = is_free[-size:] = False
        # The polynomials' amplitudes for one ampere across each step in turn.
        currents = np.zeros((*whole.shape[:2], count - 1), dtype=complex)
        currents[:, ::size] = np.eye(count - 1)
        rows = whole[:, is_free]
        currents[:, is_free] = -np.linalg.solve(rows[..., is_free], rows[..., ::size])
        self._currents = currents.reshape(points, count - 1, size, count - 1)
        self.matrix: Array = whole[:, ::size] @ currents

    def _blocks(self, by_length: bool) -> list[Array]:
        """Each guide's impedances at its near end, between its ends and at its far end.

        They have the shape (frequency, guide, function, function). With `by_length`, they are differentiated
        with respect to the guide's length.
        """
        lengths, dynamic, parts = self._guides.lengths[1:-1, None], self._resolution.dynamic, []
        for modes, decay in zip((slice(dynamic), slice(dynamic, None)), self._decays, strict=True):
            transmission = np.zeros_like(decay)
            transmission[:, 1:-1] = np.exp(-decay[:, 1:-1] * lengths)
            csch = 2 * transmission / (1 - transmission**2)
            coth = 1 + transmission * csch
            own, mutual = (-(csch**2), csch * coth) if by_length else (coth / decay, -csch / decay)
            near, far = self._near[:, modes], self._far[:, modes]
            parts.append(
                [_mode_sum(*term) for term in ((own, near, near), (mutual, near, far), (own, far, far))]
            )
        scale = 2 * self._guides.series[..., None, None]
        return [scale * (low + high) for low, high in zip(*parts, strict=True)]

    def length_derivatives(self, currents: Array) -> Array:
        """The derivative of Iᵀ·`matrix`·I with respect to each section's length.

        `currents` is I, as (frequency, step, port), and the result is (frequency, port, port, section).
        Galerkin's result is stationary in the polynomials' amplitudes, so they need not be solved again.
        """
        amplitudes = self._currents @ currents[:, None]
        first, second = amplitudes[:, :-1], amplitudes[:, 1:]
        near, mutual, far = (block[:, 1:-1] for block in self._blocks(by_length=True))
        across = first.swapaxes(2, 3) @ mutual @ second
        own = first.swapaxes(2, 3) @ near @ first + second.swapaxes(2, 3) @ far @ second
        return np.moveaxis(own + across + across.swapaxes(2, 3), 1, -1)


def _mode_sum(weights: Array, left: Floats, right: Floats) -> Array:
    """Σ weights[f, g, m]·left[g, m, i]·right[g, m, j] over the modes m, as (f, g, i, j)."""
    if len(weights) == 1:
        return ((left.swapaxes(1, 2) * weights[0, :, None]) @ right)[None]
    products = (left[..., None] * right[..., None, :]).reshape(*left.shape[:2], -1)
    return (weights.swapaxes(0, 1) @ products).swapaxes(0, 1).reshape(*weights.shape[:2], left.shape[2], -1)
